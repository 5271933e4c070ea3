import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.population.curves import Mixture
from gpumse.resources import EXAMPLES
from tests.conditioning.pasts import BREAKPOINT, PLATEAU, simulated_past

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
EXACT, NEXT_NUMBERS = simulated_past()
NOISY, _ = simulated_past(sigma=0.4)


def conditioned(source=EXACT, replicates=1000, **options):
    options = gm.Conditioning(**{"fbar_ages": (2, 4)} | options)
    return gm.condition(source, options, replicates=replicates)


def simulated(stock, f=0.3, **options):
    options = {"years": 5, "replicates": 4, "backend": "numpy"} | options
    return gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=f)), **options)


def test_the_future_carries_on_from_the_past():
    """Conditioned on all years but the last, and fished as that year was, it repeats that year."""
    last = EXACT.isel(year=-1)
    before = EXACT.isel(year=slice(-1))
    stock = conditioned(before, recruitment={"residuals": "none"})
    stock = stock.replace(stock_weight=last.stock_weight.drop_vars("year"))
    fbar = float(last.fishing_mortality.sel(age=[2, 3, 4]).mean())
    result = simulated(stock, fbar, save=["numbers", "fishing_mortality"]).isel(replicate=0)
    np.testing.assert_allclose(result.numbers.sel(year=2019), last.numbers, 1e-9)
    np.testing.assert_allclose(result.fishing_mortality.sel(year=2019), last.fishing_mortality)
    np.testing.assert_allclose(result.numbers.sel(year=2020), NEXT_NUMBERS, 1e-9)
    curve = stock.recruitment.curve
    np.testing.assert_allclose([curve.a.values, curve.b.values], [PLATEAU, BREAKPOINT], 1e-9)


def test_the_last_age_is_what_the_assessment_took_it_for():
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    assessed = gm.assess(hake, gm.LaurecShepherd(plus_group="none"))
    assert conditioned([hake, assessed]).plus_group == "none"
    both = gm.assess(hake, gm.LaurecShepherd(plus_group=gm.each("last", ["none", "lifetime"])))
    with pytest.raises(gm.InputError, match=r"plus_group: is required.* none or lifetime"):
        conditioned([hake, both])
    one = [hake, both.sel(last="lifetime", drop=True)]
    assert conditioned(one, plus_group="lifetime").plus_group == "lifetime"


def test_history_and_means():
    stock = conditioned(biology_years=(2000, 2004), selectivity_years=2)
    np.testing.assert_allclose(stock.stock_weight.values, EXACT.stock_weight.sel(year=2002))
    np.testing.assert_allclose(stock.catch_weight.values, EXACT.catch_weight[-2:].mean("year"))
    np.testing.assert_allclose(stock.selectivity.values, [0.3, 0.8, 1.2, 1, 1])
    first = EXACT.isel(year=0)
    z = first.fishing_mortality + 0.2
    caught = first.numbers * first.fishing_mortality / z * (1 - np.exp(-z))
    assert stock.history.catch.values[0] == pytest.approx(float(caught @ first.catch_weight))
    assert stock.history.fbar.values[0] == pytest.approx(0.2)
    assert stock.start.f.values == stock.history.fbar.values[-1]


def test_resampled_years_are_the_chosen_ones():
    stock = conditioned(biology="resample", biology_years=4, selectivity="resample")
    assert stock.stock_weight.labels("past_year") == [2016, 2017, 2018, 2019]
    assert stock.selectivity.labels("past_year") == [2017, 2018, 2019]
    result = simulated(stock, replicates=60, save=["biomass", "numbers"]).isel(year=0)
    drawn = result.biomass / (result.numbers @ EXACT.stock_weight[0].drop_vars("year"))
    np.testing.assert_allclose(np.unique(drawn.round(9)), np.linspace(1, 1.2, 30)[-4:], 1e-8)


def test_discards_have_their_own_weights_and_a_zero_weight_is_no_weight():
    share = xr.DataArray([0.2, 0.6, 1, 1, 1], coords={"age": EXACT.age})
    thin = xr.full_like(EXACT.catch_weight, 0.1).where(EXACT.year != 2018, 0)
    source = EXACT.assign(landed_share=share, landings_weight=2.0, discard_weight=thin)
    result = simulated(conditioned(source), save=["landings", "discards", "catch_numbers"])
    np.testing.assert_allclose(result.landings, 2 * result.catch_numbers @ share)
    np.testing.assert_allclose(result.discards, 0.1 * result.catch_numbers @ (1 - share))
    assert conditioned(source, discards=False).landed_share.values == 1


def test_fleets_split_the_ages_and_change_no_total():
    split = conditioned(fleets={"young": (1, 1), "old": (2, 5)})
    assert split.fleets == ["young", "old"]
    np.testing.assert_allclose(split.selectivity.array.sel(fleet="young"), [0.3, 0, 0, 0, 0])
    xr.testing.assert_allclose(simulated(split).catch, simulated(conditioned()).catch)


def test_a_fleet_may_leave_some_of_its_ages_unfished_in_some_years():
    patchy = EXACT.copy(deep=True)
    patchy.fishing_mortality[-1, 1] = 0
    fleets = {"young": (1, 2), "old": (3, 5)}
    stock = conditioned(patchy, fleets=fleets, selectivity="resample", fbar_ages=(2, 4))
    assert stock.fleet_fbar_ages == {"young": (2, 4), "old": (2, 4)}
    stock = conditioned(patchy, fleets=fleets, selectivity="resample", fbar_ages=(3, 4))
    assert stock.fleet_fbar_ages == {"young": (1, 2), "old": (3, 4)}


def test_replaced_year_classes_come_from_the_curve():
    spoilt = EXACT.copy(deep=True)
    spoilt.numbers[-1, 0] = np.nan
    spoilt.numbers[-1, 1] = 1e6
    spoilt.numbers[-2, 0] = 1e6
    spoilt["maturity"] = spoilt.maturity.where((spoilt.year < 2019) | (spoilt.age > 2), 0)
    stock = conditioned(spoilt, replaced_recruits=2)
    np.testing.assert_allclose(stock.start.numbers.values[1:], NEXT_NUMBERS[1:], 1e-9)


def test_a_source_with_next_years_numbers_starts_from_them():
    longer = EXACT.reindex(year=range(1990, 2021)).copy(deep=True)
    longer.numbers[-1] = [50, 40, 30, 20, 10]
    result = simulated(conditioned(longer), save=["numbers"])
    np.testing.assert_allclose(result.numbers.sel(year=2020, replicate=1), [50, 40, 30, 20, 10])


def test_a_sigma_by_year_leaves_one_curve_that_is_every_years_mean():
    sigma = np.array([0.2, 0.2, 0.6, 0.6, 0.6])
    median, mean = (
        conditioned(recruitment={"sigma": sigma, "rho": 0, "centre": centre, "curve": "constant"})
        for centre in ("median", "mean")
    )
    level = float(median.recruitment.curve.recruits) * np.exp(sigma**2 / 2).mean()
    recruits = simulated(mean, f=0, replicates=20_000).recruits[:, 2:]
    np.testing.assert_allclose(recruits.mean("replicate"), level, 0.02)
    np.testing.assert_allclose(np.log(recruits).std("replicate"), sigma[2:], 0.02)


def test_years_that_are_left_out_have_no_say():
    spoilt = EXACT.copy(deep=True)
    spoilt.numbers[[2, 12], 0] *= 50
    options = {"years": (1995, 2019), "excluded_years": [2002]}
    assert conditioned(spoilt, recruitment=options).recruitment.noise.sigma.values < 1e-9
    assert conditioned(spoilt).recruitment.noise.sigma.values > 0.5


@pytest.mark.parametrize("residuals", ["lognormal", "resampled"])
def test_simulated_recruits_are_like_the_past_under_either_centre(residuals):
    options = {
        "curve": "constant",
        "residuals": residuals,
        "centre": gm.each("c", ["median", "mean"]),
    }
    recruits = simulated(
        conditioned(NOISY, recruitment=options), years=200, replicates=2000
    ).recruits
    xr.testing.assert_allclose(
        recruits.sel(c="mean", drop=True), recruits.sel(c="median", drop=True)
    )
    logs = np.log(recruits.values[0, :, 100:])
    past = np.log(NOISY.numbers.values[1:, 0])
    assert logs.mean() == pytest.approx(past.mean(), abs=0.05)
    assert logs.std() == pytest.approx(past.std(), rel=0.05)


def test_blocks_repeat_runs_of_the_past_under_a_multiplier():
    options = {"curve": "constant", "residuals": "resampled", "block": 3}
    options |= {"multiplier": 0.5, "multiplier_years": (2020, 2022)}
    past = NOISY.numbers.values[1:, 0]
    for run in simulated(conditioned(NOISY, recruitment=options), years=3).recruits.values:
        start = np.abs(past - 2 * run[0]).argmin()
        np.testing.assert_allclose(2 * run, past.take(range(start, start + 3), mode="wrap"))


def test_replicates_of_the_source_are_each_their_own_stock():
    pasts = [simulated_past(0.3, seed)[0] for seed in range(3)]
    pasts[1] = pasts[1].assign(natural_mortality=pasts[1].natural_mortality * 1.5)
    together = simulated(conditioned(xr.concat(pasts, "replicate")), replicates=3)
    for replicate, past in enumerate(pasts):
        alone = simulated(conditioned(past), replicates=3)
        np.testing.assert_allclose(together.ssb[replicate], alone.ssb[replicate], 1e-9)


def test_a_bootstrap_over_curves_is_a_mixture_by_replicate():
    options = {"curve": ["ricker", "beverton_holt", "hockey_stick"], "bootstrap": True}
    stock = conditioned(NOISY, replicates=50, recruitment=options)
    assert isinstance(stock.recruitment.curve, Mixture)
    assert stock.recruitment.noise.sigma.dims == ("replicate",)
    assert simulated(stock, replicates=None).ssb.notnull().sum() == 50 * 5


def test_grids_of_options_are_dimensions():
    options = {"years": gm.each("regime", all=30, late=12), "breakpoint": gm.each("at", [400, 800])}
    result = simulated(conditioned(NOISY, recruitment=options))
    alone = simulated(conditioned(NOISY, recruitment={"years": 12, "breakpoint": 800}))
    np.testing.assert_allclose(result.ssb.sel(regime="late", at=800), alone.ssb, 1e-12)


def test_a_noise_from_a_few_years_is_warned_of():
    with pytest.warns(gm.GpumseWarning, match="Only 7 years"):
        conditioned(NOISY, recruitment={"years": 7, "curve": "constant"})


def test_a_straight_line_is_warned_of():
    fished_out, _ = simulated_past(effort=np.full(30, 1.5))
    with pytest.warns(gm.GpumseWarning, match="in proportion to SSB"):
        conditioned(fished_out, recruitment={"years": 20, "curve": "beverton_holt"})


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (EXACT.drop_vars("maturity"), {}, "have no maturity"),
        (EXACT.drop_sel(year=2001), {}, "is missing in 2001"),
        (EXACT.assign(maturity=EXACT.maturity * 100), {}, "maturity: is above 1"),
        (EXACT.assign(fishing_mortality=EXACT.fishing_mortality[:, :4]), {}, "same plus group"),
        (EXACT, {"biology_years": 31}, "biology_years: 1989-2019 go beyond"),
        (EXACT, {"biology_years": [2005, 2001]}, "biology_years: expected a number"),
        (EXACT, {"fbar_ages": (2, 9)}, "fbar_ages: expected"),
        (EXACT, {"fleets": {"a": (1, 2), "b": (2, 4)}}, "fleets: age 2, 5 is in no fleet"),
        (EXACT, {"replaced_recruits": 4}, "replaced_recruits: is too many"),
        (EXACT, {"recruitment": {"excluded_years": 1902}}, "excluded_years: 1902 is not"),
        (EXACT, {"recruitment": {"block": 3}}, "recruitment.block: has no effect"),
        (EXACT, {"recruitment": {"years": 2}}, "recruitment: a fit needs 3 years"),
        (EXACT.assign(maturity=1.0), {"recruit_lag": 0}, "recruit_lag: with a lag of 0"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(gm.InputError, match=message):
        conditioned(source, **options)


@pytest.mark.parametrize(
    "given",
    [
        ("landings_numbers", "discard_numbers"),
        ("landings_numbers", "catch_numbers"),
        ("discard_numbers", "catch_numbers"),
    ],
)
def test_discards_are_kept_apart_however_the_files_split_the_catch(given):
    share = xr.DataArray([0.1, 0.5, 0.9, 1, 1], {"age": EXACT.age})
    catch = EXACT.numbers / 5
    tables = {
        "landings_numbers": catch * share,
        "discard_numbers": catch * (1 - share),
        "catch_numbers": catch,
    }
    never_filled = {"discard_weight": np.nan * catch, "landed_share": np.nan * catch}
    stock = conditioned(EXACT.assign({name: tables[name] for name in given} | never_filled))
    np.testing.assert_allclose(stock.landed_share.values, share)
    np.testing.assert_allclose(stock.discard_weight.values, conditioned().catch_weight.values)


def test_a_files_numbers_for_the_year_after_its_last_f_are_the_start(tmp_path):
    row = xr.DataArray([[5000, 900, 400, 200, 100]], {"year": [2020], "age": EXACT.age})
    tables = EXACT.reindex(year=range(1990, 2021))
    tables["numbers"] = xr.concat([EXACT.numbers, row], "year")
    tables.to_dataframe().to_csv(tmp_path / "past.csv")
    data = gm.Data(path=tmp_path / "past.csv", plus_group=4).load()
    assert conditioned(data, fbar_ages=(2, 3)).start.numbers.values.tolist() == [
        5000,
        900,
        400,
        300,
    ]
    shorter = conditioned(data.isel(year=slice(-2)), fbar_ages=(2, 3))
    assert (shorter.first_year, shorter.start.recruits) == (2018, "drawn")


def test_biology_beyond_the_plus_group_must_be_folded_unless_it_is_level():
    estimates = EXACT[["numbers", "fishing_mortality"]].isel(age=slice(4))
    with pytest.raises(gm.InputError, match="_weight: goes on beyond the plus group, age 4"):
        conditioned([EXACT, estimates])
    level = EXACT.assign(stock_weight=1 + 0 * EXACT.maturity).drop_vars("catch_weight")
    assert conditioned([level, estimates]).ages == (1, 2, 3, 4)


def test_replaced_year_classes_owe_nothing_to_their_rejected_estimates():
    def start(factor):
        rejected = NOISY.year - NOISY.age >= 2016
        numbers = NOISY.numbers.where(~rejected, factor * NOISY.numbers)
        options = {"replaced_recruits": 3, "recruitment": {"curve": "ricker"}}
        return conditioned(NOISY.assign(numbers=numbers), **options).start.numbers.values

    np.testing.assert_allclose(start(10), start(1), rtol=1e-12)


def test_the_recruits_of_a_stock_of_one_age_leave_out_its_survivors():
    numbers = [5000.0]
    for _ in range(12):
        numbers.append(numbers[-1] * np.exp(-0.5) + 1000)
    counted = xr.DataArray(np.array(numbers)[:, None], {"year": range(2000, 2013), "age": [1]})
    f = xr.full_like(counted, 0.3).where(counted.year < 2012)
    biology = {"natural_mortality": 0.2, "stock_weight": 1.0, "maturity": 1.0}
    past = xr.Dataset({"numbers": counted, "fishing_mortality": f, **biology})
    options = gm.Conditioning(recruitment={"curve": "constant", "residuals": "none"})
    stock = gm.condition(past, options)
    np.testing.assert_allclose(stock.history.recruits.values, [1000] * 11)
    assert stock.recruitment.curve.recruits.values == pytest.approx(1000)
    assert stock.start.recruits == "given"
    assert stock.start.numbers.values == pytest.approx([numbers[-1]])
    start = gm.condition(past.isel(year=slice(-1)), options).start
    assert start.recruits == "drawn"
    assert start.numbers.values == pytest.approx([numbers[-1] - 1000])
