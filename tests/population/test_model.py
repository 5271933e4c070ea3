import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import gpumse as gm
from tests.stocks import COD, CURVES, baranov, cod, multiannual

UNFISHED = gm.Procedure(rule=gm.ConstantF(f=0))


def small(ages=(1, 2, 3), recruitment=None, **changes):
    fields = {"natural_mortality": 0.2, "stock_weight": 1, "maturity": [0, 0, 1], "selectivity": 1}
    recruitment = recruitment or gm.Recruitment(curve=gm.Constant(recruits=1000))
    return gm.Stock(ages=ages, recruitment=recruitment, **fields | changes)


def once(stock, procedure, years, *save, **options):
    return gm.simulate(stock, procedure, years=years, replicates=1, save=save, **options).squeeze(
        "replicate"
    )


@pytest.mark.parametrize(
    ("plus_group", "oldest"), [("accumulating", 3697.92), ("none", 670.32), ("lifetime", 670.32)]
)
def test_plus_groups(backend_name, plus_group, oldest):
    for start in (gm.Equilibrium(), gm.Numbers(numbers=1)):
        result = once(
            small(plus_group=plus_group, start=start),
            UNFISHED,
            120,
            "numbers",
            backend=backend_name,
        )
        assert result.numbers[-1, -1] == pytest.approx(oldest, abs=0.005)


def test_a_lifetime_catch_equals_an_accumulating_groups_at_equilibrium(backend_name):
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=600))
    for plus_group in ("lifetime", "accumulating"):
        stock = small(plus_group=plus_group, start=gm.Equilibrium(f=0.3))
        result = once(stock, procedure, 3, "fbar", "catch_numbers", backend=backend_name)
        np.testing.assert_allclose(result.fbar, 0.3, rtol=1e-12)  # 1000 x 0.3 / 0.5 = 600
        np.testing.assert_allclose(result.catch_numbers.sum("age"), 600, rtol=1e-12)


@pytest.mark.parametrize(
    ("first_age", "lag", "delay"),
    [(0, None, 0), (1, None, 1), (2, None, 2), (3, None, 3), (0, 1, 1)],
)
def test_recruits_answer_an_ssb_pulse_after_the_lag(backend_name, first_age, lag, delay):
    weight = xr.DataArray(np.where(np.arange(1, 11) == 5, 3.0, 1), coords={"year": range(1, 11)})
    recruitment = gm.Recruitment(curve=gm.BevertonHolt(a=1000, b=2000), lag=lag)
    stock = small(range(first_age, first_age + 3), recruitment, stock_weight=weight)
    result = once(stock, UNFISHED, 10, "recruits", "ssb", backend=backend_name)
    changed = result.year[abs(result.recruits / result.recruits[0] - 1) > 1e-9]
    assert changed[0] == 5 + delay
    pulse = float(result.ssb.sel(year=5))
    assert result.recruits.sel(year=5 + delay) == pytest.approx(1000 * pulse / (2000 + pulse))


def test_lag_zero_with_fishing_before_spawning():
    stock = small(
        (0, 1, 2), gm.Recruitment(curve=gm.BevertonHolt(a=1000, b=200)), f_before_spawning=0.5
    )
    result = once(
        stock, gm.Procedure(rule=gm.ConstantF(f=[0, 0.9, 0.1, 0.5])), 4, "recruits", "ssb"
    )
    np.testing.assert_allclose(result.recruits[1:], (1000 * result.ssb / (200 + result.ssb))[1:])
    with pytest.raises(gm.InputError, match=r"circular under a TAC.*use lag = 1"):
        once(stock, gm.Procedure(rule=gm.ConstantCatch(tac=10)), 4)


def test_a_season_against_quadrature(backend_name):
    stock = small(season=[0.25, 0.75], start=gm.Numbers(numbers=[1000, 0, 0]))
    result = once(
        stock,
        gm.Procedure(rule=gm.ConstantF(f=0.6)),
        2,
        "catch",
        "catch_numbers",
        "numbers",
        backend=backend_name,
    )
    caught, _ = integrate.quad(
        lambda t: 1.2 * 1000 * np.exp(-0.2 * t - 1.2 * (t - 0.25)), 0.25, 0.75
    )
    assert (result.catch[0], result.catch_numbers[0, 0]) == pytest.approx((caught, caught))
    assert result.numbers[1, 1] == pytest.approx(1000 * np.exp(-0.8))


def two_fleets(**changes):
    labels = {"fleet": ["trawl", "net"], "age": [1, 2, 3]}
    return small(
        selectivity=xr.DataArray([[0.4, 0.4, 0.2], [0, 0.2, 0.6]], coords=labels),
        catch_weight=xr.DataArray(
            [[2, 3, 4], [1, 2, 3]], coords=labels | {"fleet": ["net", "trawl"]}
        ),
        landed_share=[0.5, 1, 1],
        discard_weight=0.4,
        start=gm.Numbers(numbers=[1000, 500, 200]),
        **changes,
    )


def test_fleets_landings_and_discards(backend_name):
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=500, quantity="landings"))
    names = ("landings", "discards", "catch", "fleet_landings", "fleet_catch", "f_multiplier")
    year = once(two_fleets(), procedure, 1, *names, backend=backend_name).isel(year=0)
    f = np.array([[0.4, 0.4, 0.2], [0, 0.2, 0.6]]) * float(year.f_multiplier)
    z = f.sum(axis=0) + 0.2
    caught = f / z * -np.expm1(-z) * [1000, 500, 200]
    landed = (caught * [0.5, 1, 1] * [[1, 2, 3], [2, 3, 4]]).sum(axis=1)
    np.testing.assert_allclose(year.fleet_landings, landed)
    assert (landed.sum(), year.landings) == pytest.approx((500, 500))
    assert year.discards == pytest.approx(caught[0, 0] * 0.5 * 0.4)
    assert year.fleet_catch.sum() == pytest.approx(float(year.catch))


def test_a_tac_for_each_fleet(backend_name):
    tac = xr.DataArray([100, 400], coords={"fleet": ["net", "trawl"]})
    result = once(
        two_fleets(),
        gm.Procedure(rule=gm.ConstantCatch(tac=tac)),
        3,
        "fleet_catch",
        "tac",
        backend=backend_name,
    )
    np.testing.assert_allclose(result.fleet_catch.sel(fleet=["net", "trawl"]), [[100, 400]] * 3)
    np.testing.assert_array_equal(result.tac, 500)


@pytest.mark.parametrize(
    ("scale", "effort"), [("fbar", 0.3 / 0.988), ("apical", 0.3), ("multiplier", 0.3)]
)
def test_an_f_names_its_scale(scale, effort):
    stock = cod(noise=None, fbar_ages=[2, 4], start=gm.Numbers(numbers=100))
    result = once(stock, gm.Procedure(rule=gm.ConstantF(f=0.3, scale=scale)), 1, "catch")
    assert result.catch[0] == pytest.approx(
        baranov(100, COD["selectivity"] * effort, 0.2, COD["catch_weight"])
    )


@pytest.mark.parametrize("ages", [2, 60])
def test_few_and_many_ages(ages):
    target = 200 if ages == 2 else 30_000
    stock = cod(ages, start=gm.Equilibrium(ssb=target))
    native, twin = (
        gm.simulate(stock, multiannual(2, target), years=6, replicates=9, backend=name)
        for name in ("native", "numpy")
    )
    assert native.ssb[0, 0] == pytest.approx(target)
    np.testing.assert_allclose(native.catch, twin.catch, rtol=1e-9)


def test_units_do_not_matter(precision):
    heavy = {name: COD[name] * 1000 for name in ("catch_weight", "stock_weight")}
    usual, scaled = (
        gm.simulate(
            stock,
            multiannual(),
            years=30,
            replicates=200,
            precision=precision,
            statistics=gm.Performance(limit=12_000),
        )
        for stock in (cod(), cod(curve=gm.Constant(recruits=3), **heavy))
    )
    assert np.quantile(abs(scaled.fbar - usual.fbar), 0.99) < (1e-11 if precision == 64 else 1e-4)
    assert scaled.prob_below == usual.prob_below > 0


@pytest.mark.parametrize(
    ("options", "sd", "mean", "rho"),
    [
        ({}, 0.5, -0.125, 0),
        ({"centre": "median", "rho": 0.6}, 0.5, 0, 0.6),
        ({"sigma_of": "innovation", "rho": 0.6}, 0.625, -(0.625**2) / 2, 0.6),
    ],
)
def test_lognormal_conventions(options, sd, mean, rho):
    stock = cod(noise=gm.Lognormal(sigma=0.5, **options))
    errors = np.log(
        gm.simulate(stock, UNFISHED, years=4, replicates=40_000).recruits.values[:, 1:] / 3000
    )
    np.testing.assert_allclose(errors.std(axis=0), sd, rtol=0.015)
    np.testing.assert_allclose(errors.mean(axis=0), mean, atol=0.012)
    assert np.corrcoef(errors[:, 1], errors[:, 2])[0, 1] == pytest.approx(rho, abs=0.02)


def test_clipped_noise_and_a_known_last_residual():
    def errors(**options):
        stock = cod(noise=gm.Lognormal(centre="median", **options), start=gm.Equilibrium())
        return np.log(
            gm.simulate(stock, UNFISHED, years=4, replicates=500).recruits.values[:, 1:] / 3000
        )

    assert abs(errors(sigma=0.5, clip=1)).max() == pytest.approx(0.5)
    np.testing.assert_allclose(errors(sigma=0, rho=0.5, previous=0.8)[0], [0.2, 0.1, 0.05])


def test_resampled_recruits_and_blocks():
    past = np.array([10.0, 20, 40, 80, 160])
    stock = cod(noise=None, curve=gm.Resampled(recruits=past))
    drawn = gm.simulate(stock, UNFISHED, years=9, replicates=1000).recruits.values[:, 1:]
    values, counts = np.unique(drawn.round(9), return_counts=True)
    np.testing.assert_allclose(values, past)
    np.testing.assert_allclose(counts, 1600, rtol=0.1)
    noise = gm.ResampledResiduals(residuals=np.arange(5.0), block=3)
    stock = cod(noise=noise, curve=gm.Constant(recruits=1), start=gm.Equilibrium())
    years = np.log(gm.simulate(stock, UNFISHED, years=9, replicates=200).recruits.values).round()
    follows = (np.diff(years[:, 1:]) % 5 == 1).mean(axis=0)
    np.testing.assert_array_equal(follows == 1, [1, 0, 1, 1, 0, 1, 1])


def test_given_recruits_a_temporary_multiplier_and_past_ssb():
    recruitment = gm.Recruitment(
        curve=gm.HockeyStick(a=1000, b=100), lag=2, given={"year": [2025], "values": [7]},
        multiplier=0.5, multiplier_years=[2023, 2024],
    )  # fmt: skip
    stock = small(
        recruitment=recruitment, first_year=2020, start=gm.Numbers(numbers=1000, recruits="drawn"),
        history=gm.History(ssb={"year": [2018, 2019], "values": [10, 30]}),
    )  # fmt: skip
    np.testing.assert_allclose(
        once(stock, UNFISHED, 7, "recruits").recruits, [100, 300, 1000, 500, 500, 7, 1000]
    )


def test_survival_noise_spares_the_recruits():
    stock = small(survival_noise=gm.Lognormal(sigma=0.2))
    numbers = gm.simulate(
        stock, UNFISHED, years=2, replicates=20_000, save=["numbers"]
    ).numbers.values
    np.testing.assert_array_equal(numbers[:, 1, 0], 1000)
    survival = numbers[:, 1, 1] / 1000
    assert (survival.mean(), np.log(survival).std()) == pytest.approx(
        (np.exp(-0.2), 0.2), rel=0.015
    )


def test_resampled_weights_are_known_to_the_manager_only_as_means():
    past = xr.DataArray([1.0, 3.0], coords={"past_year": [2001, 2002]})
    stock = small(stock_weight=past, catch_weight=past, start=gm.Numbers(numbers=1000))
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.3, control="catch"))
    year = gm.simulate(
        stock, procedure, years=1, replicates=2000, save=["ssb", "tac", "fbar"]
    ).isel(year=0)
    np.testing.assert_allclose(year.tac, baranov(np.full(3, 1000), 0.3, 0.2, 2))
    light_fish = year.ssb.values == 1000
    light_catch = year.fbar.values > 0.3
    for share, expected in (
        (light_fish, 0.5),
        (light_catch, 0.5),
        (light_fish & light_catch, 0.25),
    ):
        assert share.mean() == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("spawning", [0, 0.5])
@pytest.mark.parametrize("curve", CURVES)
def test_a_noiseless_run_at_fmsy_settles_at_msy(curve, spawning):
    stock = cod(
        noise=None, curve=CURVES[curve], f_before_spawning=spawning, m_before_spawning=spawning
    )
    msy = gm.reference_points(stock).sel(point="msy")
    around = gm.each("factor", {share: share * float(msy.fbar) for share in (0.99, 1.0, 1.01)})
    last = once(stock, gm.Procedure(rule=gm.ConstantF(f=around)), 400, "catch", "ssb").isel(year=-1)
    assert (last.catch[1], last.ssb[1]) == pytest.approx(
        (float(msy.catch), float(msy.ssb)), rel=1e-9
    )
    assert last.catch.argmax("factor") == 1


@pytest.mark.parametrize("precision", [64, 32])
def test_a_hockey_stick_has_no_fish_at_fcrash(backend_name, precision):
    breakpoints = gm.each("breakpoint", np.linspace(5000, 60_000, 60).round().tolist())
    stock = cod(noise=None, curve=gm.HockeyStick(a=3000, b=breakpoints))
    points = gm.reference_points(stock, backend=backend_name, precision=precision)
    assert (points.ssb.sel(point="crash") == 0).all()
    assert (points.ssb.sel(point="msy") > 0).all()


@pytest.mark.parametrize(("sigma", "clip"), [(1, 2), (0.6, 1.5), (0.3, 100)])
def test_a_clipped_noise_still_has_a_mean_of_one(sigma, clip):
    def recruits(centre):
        stock = cod(noise=gm.Lognormal(sigma=sigma, clip=clip, centre=centre))
        procedure = gm.Procedure(rule=gm.ConstantF(f=0))
        return gm.simulate(stock, procedure, years=2, replicates=3).recruits[:, 1]

    def weighted(z):
        return np.exp(sigma * np.clip(z, -clip, clip) - z * z / 2) / np.sqrt(2 * np.pi)

    mean, _ = integrate.quad(weighted, -12, 12, points=[-min(clip, 1e1), min(clip, 1e1)])
    np.testing.assert_allclose(recruits("median") / recruits("mean"), mean, rtol=1e-9)


@pytest.mark.parametrize(
    "fields",
    [
        {"multiplier": 0.1, "multiplier_years": (2025, 2030)},
        {"given": {"year": [2025], "values": [10]}},
    ],
)
def test_recruitment_in_years_that_are_not_simulated_is_refused(fields):
    stock = cod(recruitment=gm.Recruitment(curve=CURVES["ricker"], **fields))
    with pytest.raises(gm.InputError, match="none of the simulated years, 1-9; check first_year"):
        gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.3)), years=9)


def test_a_history_must_come_before_the_first_year():
    with pytest.raises(gm.InputError, match="has no year before the first, 1"):
        cod(history={"ssb": {"year": [2023, 2024], "values": [10, 10]}})


@pytest.mark.parametrize("dim", ["gear", "year", "replicate"])
def test_a_fleet_whose_ages_vary_needs_its_fbar_ages_named(dim):
    adults = [0, 0, 1, 1, 1, 1, 1]
    patterns = [[[1, 1, third, 0, 0, 0, 0], adults] for third in (0, 0.5)]
    labels = {dim: [1, 2], "fleet": ["young", "old"], "age": range(1, 8)}
    fields = {"selectivity": xr.DataArray(patterns, labels), "fbar_ages": (3, 5)}
    with pytest.raises(gm.InputError, match=r"fleet_fbar_ages\.young: is required"):
        cod(**fields)
    stock = cod(fleet_fbar_ages={"young": (1, 2)}, **fields)
    f = xr.DataArray([0.05, 0.25], {"fleet": ["young", "old"]})
    procedure = gm.Procedure(rule=gm.ConstantF(f=f))
    result = gm.simulate(stock, procedure, years=2, replicates=2, save=["effort"])
    np.testing.assert_allclose(result.effort - f, 0, atol=1e-15)
