import runpy

import numpy as np
import pytest
import xarray as xr
from scipy.optimize import brentq

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.stocks import COD, CURVES, baranov, cod

SSBS = [0, 50, 150, 250, 400, 800, 1000]


def at_ssbs(rule, *save, **changes):
    """The first year of stocks with one age, whose SSB on 1 January is each of SSBS."""
    stock = gm.Stock(
        ages=[1], natural_mortality=0.2, stock_weight=1, maturity=1, selectivity=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=100)),
        start=gm.Numbers(numbers=gm.each("start", SSBS)), **changes,
    )  # fmt: skip
    return gm.simulate(stock, gm.Procedure(rule=rule), years=2, replicates=1, save=save).isel(
        replicate=0
    )


def run(procedure, *save, stock=None, years=12, replicates=1, **options):
    stock = stock or cod(noise=None)
    result = gm.simulate(stock, procedure, years=years, replicates=replicates, save=save, **options)
    return result.squeeze("replicate") if replicates == 1 else result


@pytest.mark.parametrize(
    ("below_limit", "shares"),
    [
        ("slope", [0, 1 / 16, 3 / 16, 5 / 16]),
        ("close", [0, 0, 0, 0]),
        ("quarter", [0.25] * 4),
        ("floor", [0.25, 0.25, 0.25, 5 / 16]),
    ],
)
def test_the_advice_rule_below_the_limit(below_limit, shares):
    rule = gm.AdviceRule(
        f_target=0.4, trigger=800, limit=400, below_limit=below_limit, control="effort"
    )
    first = at_ssbs(rule, "fbar", "on_slope").isel(year=0)
    np.testing.assert_allclose(first.fbar, 0.4 * np.array([*shares, 0.5, 1, 1]))
    np.testing.assert_array_equal(first.on_slope, [1, 1, 1, 1, 1, 0, 0])


def test_rebuilding_cuts_the_catch_until_the_limit_is_regained():
    rule = gm.AdviceRule(f_target=1, trigger=400, limit=260, below_limit="rebuild")
    result = at_ssbs(rule, "fbar", "ssb")
    # From 250, 250 exp(-0.2 - F) + 100 = 260; from 150 and below not even a closure is enough.
    np.testing.assert_allclose(result.fbar[:, 0], [0, 0, 0, np.log(250 / 160) - 0.2, 1, 1, 1])
    assert result.ssb.sel(start=250, year=2) == pytest.approx(260)


def test_the_advice_years_ssb_is_the_one_that_its_own_f_leaves():
    rule = gm.AdviceRule(f_target=0.8, trigger=600)
    first = at_ssbs(rule, "fbar", "ssb", f_before_spawning=0.7, m_before_spawning=0.7).isel(year=0)
    expected = [
        brentq(lambda f, n=n: f - 0.8 * min(1, n * np.exp(-0.7 * (f + 0.2)) / 600), 0, 0.8)
        for n in SSBS
    ]
    np.testing.assert_allclose(first.fbar, expected, atol=1e-6)


@pytest.mark.parametrize(
    ("options", "shares"),
    [
        ({}, [0, 0, 1 / 6, 1 / 2, 1]),
        ({"floor": 0.1}, [0.1, 0.1, 0.25, 0.55, 1]),
        ({"falls": "catch"}, [0, 0, (50 / 300) * (400 / 150), (150 / 300) * (400 / 250), 1]),
    ],
)
def test_the_hockey_stick_and_forty_ten(options, shares):
    rule = gm.HockeyStickRule(f_target=0.3, limit=100, trigger=400, control="effort", **options)
    np.testing.assert_allclose(at_ssbs(rule, "fbar").fbar[:, 0], 0.3 * np.array([*shares, 1, 1]))


def test_escapement():
    result = at_ssbs(gm.Escapement(escapement=260, f_cap=1), "fbar", "ssb")
    free = np.log(np.array([250, 400]) / 160) - 0.2
    np.testing.assert_allclose(result.fbar[:, 0], [0, 0, 0, *free, 1, 1])


@pytest.mark.parametrize("advice_lag", [0, 1, 2])
@pytest.mark.parametrize("data_lag", [0, 1, 3])
@pytest.mark.parametrize("control", ["catch", "landings"])
def test_with_exact_data_the_forecast_tac_realises_the_target(control, data_lag, advice_lag):
    stock = cod(
        noise=None,
        curve=CURVES["beverton_holt"],
        lag=2,
        landed_share=0.7,
        start=gm.Numbers(numbers=900),
    )
    procedure = gm.Procedure(
        rule=gm.AdviceRule(f_target=0.35, trigger=0, control=control),
        interim=gm.ConstantCatch(tac=4000) if advice_lag else None,
        data_lag=data_lag, advice_lag=advice_lag,
    )  # fmt: skip
    result = run(procedure, "fbar", "catch", "landings", "tac", stock=stock)
    np.testing.assert_allclose(result.catch[:advice_lag], 4000)
    np.testing.assert_allclose(result.fbar[advice_lag:], 0.35, rtol=1e-11)
    np.testing.assert_allclose(result[control][advice_lag:], result.tac[advice_lag:])


def test_a_status_quo_intermediate_year_ignores_the_tac_in_force():
    def second_tac(intermediate_year, first_tac):
        rule = gm.ConstantF(f=0.25, control="catch")
        interim = gm.ConstantCatch(tac=first_tac)
        procedure = gm.Procedure(
            rule=rule, interim=interim, advice_lag=1, intermediate_year=intermediate_year
        )
        return float(run(procedure, "tac").tac[1])

    steady = float(gm.equilibrium(cod(), 0.25).catch)
    assert second_tac("status_quo", 20_000) == pytest.approx(steady)
    assert second_tac("advice", 20_000) < 0.8 * steady


def test_f_targets_by_age_group(backend_name):
    juvenile = np.arange(7) < 1
    selectivity = xr.DataArray(
        [COD["selectivity"] * juvenile, COD["selectivity"] * ~juvenile],
        coords={"fleet": ["juvenile", "adult"], "age": range(1, 8)},
    )
    stock = cod(noise=None, selectivity=selectivity, fbar_ages=[2, 4])
    f_target = xr.DataArray([0.3, 0.02], coords={"fleet": ["adult", "juvenile"]})
    procedure = gm.Procedure(
        rule=gm.AdviceRule(f_target=f_target, trigger=1),
        data_lag=1,
        advice_lag=1,
        cap=gm.TacCap(lower=0, upper=9),
        interim=gm.ConstantCatch(tac=7000),
    )
    result = run(
        procedure, "fishing_mortality", "fleet_fbar", stock=stock, backend=backend_name
    ).isel(year=slice(1, None))
    np.testing.assert_allclose(result.fishing_mortality.sel(age=1), 0.02)
    np.testing.assert_allclose(result.fishing_mortality.sel(age=[2, 3, 4]).mean("age"), 0.3)
    np.testing.assert_allclose(result.fleet_fbar, [[0.02, 0.3]] * 11)


def test_caps_follow_the_last_tac_and_a_closed_fishery_reopens():
    wanted = gm.ConstantCatch(tac=[1000, 2000, 2000, 100, 100])
    before = gm.ConstantCatch(tac=1000)
    halved = gm.ImplementationError(bias=0.5)
    capped = gm.Procedure(rule=wanted, cap=gm.TacCap(), interim=before, implementation=halved)
    np.testing.assert_allclose(run(capped, "tac", years=5).tac, [1000, 1250, 1562.5, 1250, 1000])
    closed = gm.ConstantCatch(tac=[1000, 0, 3000, 5000])
    closing = gm.Procedure(rule=closed, cap=gm.TacCap(), interim=before)
    np.testing.assert_allclose(run(closing, "tac", years=4).tac, [1000, 0, 3000, 3750])
    lifted = gm.Procedure(rule=wanted, cap=gm.TacCap(while_ssb_above=1e6))
    np.testing.assert_allclose(run(lifted, "tac", years=5).tac, [1000, 2000, 2000, 100, 100])
    with pytest.raises(gm.InputError, match=r"procedure\.cap: needs a rule that sets a TAC"):
        run(gm.Procedure(rule=gm.ConstantF(f=0.2), cap=gm.TacCap()))


def test_banking_and_borrowing():
    def catches(stock=None, **suspension):
        banking = gm.Banking(rates=[-0.1, 0.1], **suspension)
        return run(
            gm.Procedure(rule=gm.ConstantCatch(tac=100), banking=banking),
            "catch",
            years=4,
            stock=stock,
        ).catch

    np.testing.assert_allclose(catches(), [90, 120, 80, 120])
    # The SSB dips in the second year alone: nothing is borrowed, but what was banked is taken.
    dip = cod(noise=None, maturity=xr.DataArray([1, 0.01, 1, 1], dims="year"))
    np.testing.assert_allclose(catches(dip, suspend_ssb_below=5000), [90, 110, 90, 120])
    np.testing.assert_allclose(catches(suspend_f_above=1e-6), 100)
    np.testing.assert_allclose(
        catches(dip, suspend_ssb_below=5000, suspend_f_above=1, suspend="both"), [90, 120, 80, 120]
    )


def test_multi_annual_advice_on_any_rule():
    procedure = gm.Procedure(
        rule=gm.AdviceRule(f_target=0.4, trigger=0), advice_period=3, advice_lag=1
    )
    result = run(procedure, "tac", "fbar", years=10)
    np.testing.assert_array_equal(np.diff(result.tac[1:]) != 0, [0, 0, 1, 0, 0, 1, 0, 0])
    np.testing.assert_allclose(result.fbar[1::3], 0.4)


@pytest.mark.parametrize(
    "options", [{}, {"gain": 0.5, "multiplier": 0.9, "trigger": 3e4}, {"target": 3e4}]
)
def test_the_index_rule(options):
    survey = np.array([0, 0.5, 1, 1, 1, 1, 1])
    rule = gm.IndexRule(**options)
    procedure = gm.Procedure(
        estimator=gm.TrueNumbers(survey=survey), rule=rule, data_lag=1, advice_lag=1
    )
    result = run(procedure, "tac", "numbers", stock=cod(), years=10)
    index = result.numbers.values @ (survey * COD["stock_weight"])
    # The TAC of year 10 is set in year 9, from the index up to year 8.
    ratio = index[6:8].mean() / options.get("target", index[3:6].mean())
    change = (
        ratio ** options.get("gain", 1)
        * options.get("multiplier", 1)
        * min(1, index[7] / options.get("trigger", 1))
    )
    assert result.tac[9] / result.tac[8] == pytest.approx(change)


def test_the_short_cuts_error_has_its_bias_spread_and_autocorrelation():
    noise = gm.Lognormal(sigma=0.2, rho=0.6, centre="median")
    procedure = gm.Procedure(
        estimator=gm.ShortCut(noise=noise, bias=1.1), rule=gm.ConstantF(f=0.2), data_lag=1
    )
    result = run(
        procedure, "ssb", "estimated_ssb", "fbar", "estimated_fbar", years=5, replicates=20_000
    )
    errors = np.log(result.estimated_ssb / result.ssb).values
    assert np.isnan(errors[:, -1]).all()
    assert (errors[:, 2].mean(), errors[:, 2].std()) == pytest.approx((np.log(1.1), 0.2), abs=0.005)
    assert np.corrcoef(errors[:, 1], errors[:, 2])[0, 1] == pytest.approx(0.6, abs=0.02)
    np.testing.assert_array_equal(result.estimated_fbar[:, 2] < 0.2, errors[:, 2] > 0)


def test_implementation_error():
    error = gm.ImplementationError(noise=gm.Lognormal(sigma=0.1), bias=1.2)
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=1000), implementation=error)
    catch = run(procedure, "catch", years=2, replicates=20_000).catch
    assert (catch.mean(), np.log(catch).std()) == pytest.approx((1200, 0.1), rel=0.015)


def errors_of_size(sigma):
    noise = gm.Lognormal(sigma=sigma, rho=0.5)
    stages = {
        "estimator": gm.ShortCut(noise=noise, age_noise=noise),
        "implementation": gm.ImplementationError(noise=noise),
        "cap": gm.TacCap(lower=0, upper=1e9),
        "banking": gm.Banking(rates=[0]),
    }
    return cod(survival_noise=noise), stages


def test_neutral_stages_change_no_bit_and_a_tiny_error_agrees_with_none(backend_name):
    def catches(stock, stages):
        procedure = gm.Procedure(
            rule=gm.AdviceRule(f_target=0.5, trigger=25_000), data_lag=1, advice_lag=1, **stages
        )
        return run(procedure, "catch", stock=stock, replicates=30, backend=backend_name).catch

    plain = catches(cod(), {})
    tiny = catches(*errors_of_size(1e-9))
    np.testing.assert_array_equal(catches(*errors_of_size(0)), plain)
    np.testing.assert_allclose(tiny, plain, rtol=1e-6)
    assert not np.array_equal(tiny, plain)


def test_a_users_rule_equals_the_built_in_one_that_it_spells_out(backend_name, precision):
    @gm.rule
    def spelled_out(outlook, f, trigger=25_000):
        return outlook.catch_at(f * np.minimum(1, outlook.ssb / trigger))

    f = gm.each("f", [0.2, 0.6])
    rules = gm.each(
        "rule",
        own=spelled_out(f=f),
        ours=gm.AdviceRule(f_target=f, trigger=25_000, ssb="data_year"),
    )
    procedure = gm.Procedure(
        estimator=gm.NoisyNumbers(cv=0.2), rule=rules, data_lag=1, advice_lag=1
    )
    catch = run(
        procedure, "catch", stock=cod(), replicates=9, backend=backend_name, precision=precision
    ).catch
    np.testing.assert_allclose(*catch, rtol=1e-11 if precision == 64 else 1e-4)


def test_a_users_rule_may_set_an_f_or_a_plain_number():
    @gm.rule(sets="fbar")
    def by_parity(outlook, step: int = 2):
        return 0.1 * (outlook.year % step)

    np.testing.assert_allclose(
        run(gm.Procedure(rule=by_parity(step=3)), "fbar", years=4).fbar, [0.1, 0.2, 0, 0.1]
    )


def test_faults_in_a_users_rule_are_named_or_counted():
    @gm.rule
    def branching(outlook):
        return 1 if outlook.ssb > 0 else 0

    @gm.rule
    def undefined(outlook):
        return np.nan

    with pytest.raises(gm.GpumseError, match=r"branching\(\) failed at line \d+ .*use np.where"):
        run(gm.Procedure(rule=branching()), replicates=2)
    result = run(gm.Procedure(rule=undefined()), "ssb")
    assert result.prob_failed == 1
    assert np.isfinite(result.ssb).all()


def test_the_custom_rule_example(backend_name):
    results = runpy.run_path(str(EXAMPLES / "custom_rule.py"))["compare"](50, backend_name)
    assert (
        results.tac_variability.sel(rule="own") < results.tac_variability.sel(rule="ices")
    ).all()
    np.testing.assert_allclose(
        results.lean_years, (results.catch < 5000).sum("year").mean("replicate")
    )


def test_the_forecast_catch_is_baranovs():
    stock = cod(noise=None, start=gm.Numbers(numbers=500))
    tac = run(
        gm.Procedure(rule=gm.ConstantF(f=0.4, scale="apical", control="catch")), "tac", stock=stock
    ).tac
    assert tac[0] == pytest.approx(baranov(500, 0.4 * COD["selectivity"], 0.2, COD["catch_weight"]))


@pytest.mark.parametrize("data_lag", [1, 2])
def test_the_first_decisions_do_not_see_recruits_that_no_data_hold_yet(data_lag):
    def first_tacs(first_age, recruits):
        start = gm.Numbers(numbers=[first_age, *[500] * 6], f=0.3, recruits=recruits)
        rule = gm.ConstantF(f=0.3, control="catch")
        procedure = gm.Procedure(rule=rule, data_lag=data_lag, advice_lag=1)
        result = gm.simulate(cod(start=start), procedure, years=3, replicates=5, save=["tac"])
        return result.tac[:, 1 : 1 + data_lag]

    np.testing.assert_allclose(first_tacs(0, "drawn"), first_tacs(3000, "given"), rtol=1e-13)


@pytest.mark.parametrize("scale", ["apical", "fbar", "multiplier"])
def test_naming_the_only_fleet_changes_nothing_even_at_the_cap(scale):
    def simulated(f):
        estimator = gm.ShortCut(noise=gm.Lognormal(sigma=0.5))
        rule = gm.ConstantF(f=f, control="catch")
        procedure = gm.Procedure(estimator=estimator, rule=rule, data_lag=1, advice_lag=1)
        stock = cod(max_f=0.7, max_f_scale=scale)
        save = ["estimated_fbar", "catch"]
        return gm.simulate(stock, procedure, years=8, replicates=40, save=save)

    plain = simulated(0.5)
    named = simulated(xr.DataArray([0.5], {"fleet": ["all"]}))
    assert plain.prob_capped > 0
    xr.testing.assert_allclose(named, plain, rtol=1e-9, atol=1e-12)


def test_an_interim_tac_needs_only_its_own_years():
    def catches(years, advice_lag):
        interim = gm.ConstantCatch(tac={"year": years, "values": [900, 800][: len(years)]})
        rule = gm.ConstantCatch(tac=500)
        procedure = gm.Procedure(rule=rule, interim=interim, advice_lag=advice_lag)
        return gm.simulate(cod(first_year=2025), procedure, years=4, replicates=1).catch[0]

    np.testing.assert_allclose(catches([2025, 2026], 2), [900, 800, 500, 500])
    with pytest.raises(gm.InputError, match=r"procedure\.interim\.tac: has year 2025, which"):
        catches([2025], 2)


def test_a_rule_reopens_after_a_tac_that_was_no_number():
    @gm.rule
    def test_slips_once(outlook):
        return np.nan if outlook.year == 1 else outlook.last_tac + 100

    result = gm.simulate(cod(), gm.Procedure(rule=test_slips_once()), years=3, replicates=1)
    np.testing.assert_allclose(result.catch[0], [0, 100, 200])


def test_a_users_parameters_may_be_called_init_and_step():
    @gm.rule
    def rising(outlook, init, step=100):
        return init + step * outlook.year

    with pytest.raises(gm.InputError, match="init: is required"):
        rising()
    rule = rising(init=1000, step=gm.each("step", [10, 20]))
    result = gm.simulate(cod(), gm.Procedure(rule=rule), years=3, replicates=1)
    np.testing.assert_allclose(result.catch.squeeze(), [[1010, 1020, 1030], [1020, 1040, 1060]])
