"""A manager whose biology or recruitment curve is wrong, or whose catches are misreported."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import gpumse as gm
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from tests.engines.comparing import assert_same_values
from tests.fisheries import GEARS
from tests.stocks import COD, CURVES, baranov, cod

SELECTIVITY = COD["selectivity"]
BY_TAC = gm.ConstantF(f=0.3, scale="apical", control="catch")
SAVED = ["numbers", "ssb", "catch", "tac", "estimated_ssb", "estimated_fbar", "catch_numbers"]
OGIVE = np.array([0, 0.4, 0.8, 1, 1, 1, 1])
ASSESSED = {"observer": gm.CatchAtAge(), "estimator": gm.FullAssessment(method=gm.Adapt())}
ESTIMATORS = {
    "no lag": {"estimator": gm.NoisyNumbers(cv=0.2), "advice_lag": 2},
    "short cut": {"estimator": gm.ShortCut(bias=1.1), "data_lag": 2, "advice_lag": 1},
    "assessed": ASSESSED | {"first_year": 5, "advice_lag": 1},
}
every_estimator = pytest.mark.parametrize("stages", ESTIMATORS.values(), ids=ESTIMATORS)


def simulate(stock, rule=BY_TAC, years=8, **procedure):
    procedure = gm.Procedure(rule=rule, **procedure)
    return gm.simulate(stock, procedure, years=years, replicates=2, save=SAVED, workers=1)


def f_that_takes(catch, numbers, m, weight):
    return SELECTIVITY * brentq(
        lambda f: baranov(numbers, f * SELECTIVITY, m, weight) - catch, 0, 3
    )


def older(numbers, z, recruits):
    alive = numbers * np.exp(-z)
    return np.r_[recruits, alive[:5], alive[5:].sum()]


def test_a_short_cut_reckons_everything_with_what_it_assumes_and_is_told():
    assumes = gm.Assumptions(
        natural_mortality=0.4,
        natural_mortality_factor=gm.each("m", [0.5, 0.75]),
        stock_weight_factor=1.2,
        catch_weight=COD["stock_weight"],
        maturity=OGIVE,
        curve=CURVES["ricker"],
        recruitment_factor=0.9,
    )
    told = gm.Misreporting(factor=np.linspace(0.9, 0.55, 8))
    run = simulate(cod(), assumes=assumes, misreporting=told, data_lag=1).sel(m=0.75, replicate=1)
    weight = COD["stock_weight"]
    for year, share in {1: 0.9, 5: 0.7}.items():
        true = run.sel(year=year)
        numbers = true.numbers.values
        ssb = numbers @ (1.2 * weight * OGIVE)
        f = f_that_takes(share * true.catch_numbers.values @ weight, numbers, 0.3, weight)
        following = older(numbers, f + 0.3, 0.9 * 0.4 * ssb * np.exp(-4e-5 * ssb))
        assert_allclose([true.estimated_ssb, true.estimated_fbar], [ssb, f.mean()])
        tac = baranov(following, 0.3 * SELECTIVITY, 0.3, weight)
        assert run.tac.sel(year=year + 1) == pytest.approx(tac)


@every_estimator
def test_assuming_the_truth_and_reporting_it_change_no_bit(stages):
    curve = CURVES["beverton_holt"]
    stock = cod(curve=curve, lag=2, landed_share=0.8, f_before_spawning=0.3, m_before_spawning=0.2)
    truth = {name: COD[name] for name in ("stock_weight", "catch_weight", "maturity")}
    assumes = gm.Assumptions(natural_mortality=0.2, curve=curve, **truth)
    limited = {"cap": gm.TacCap()} | stages
    same = simulate(stock, assumes=assumes, misreporting=gm.Misreporting(), **limited)
    assert_same_values(same, simulate(stock, **limited))


@every_estimator
def test_no_truth_leaks_through_what_is_assumed(stages):
    """Two stocks have the same numbers and catches, but other SSBs and curves."""
    assumes = gm.Assumptions(stock_weight=1, maturity=OGIVE, curve=gm.Ricker(a=1, b=2e-4))
    given = {"year": range(1, 9), "values": np.linspace(2000, 4000, 8)}

    def run(curve, **biology):
        recruitment = gm.Recruitment(curve=curve, lag=3, given=given)
        stock = cod(recruitment=recruitment, start=gm.Numbers(numbers=900, f=0.3), **biology)
        return simulate(stock, gm.AdviceRule(f_target=0.3, trigger=9000), assumes=assumes, **stages)

    first = run(CURVES["ricker"])
    second = run(CURVES["shepherd"], stock_weight=np.arange(7, 0, -1), maturity=0.5)
    assert (second.ssb / first.ssb).sel(year=1).max() < 0.5
    for name in ("tac", "estimated_ssb"):
        assert_allclose(second[name], first[name], rtol=1e-9)


def test_an_index_makes_no_step_where_the_history_ends():
    history = {"ssb": {"year": range(-4, 1), "values": [20e3, 22e3, 24e3, 26e3, 28e3]}}
    stock = cod(history=history)
    wrong = simulate(stock, gm.IndexRule(), assumes={"stock_weight_factor": 2})
    assert_allclose(wrong.tac, simulate(stock, gm.IndexRule()).tac)


def shown_in_the_last_year(stock, observer, years=5, **procedure):
    shown = []

    @gm.estimator
    def keeps_what_it_is_shown(data):
        shown.append(data)

    estimator = keeps_what_it_is_shown()
    run = simulate(stock, years=years, observer=observer, estimator=estimator, **procedure)
    return shown[-1], run.sel(replicate=1)


def test_an_assessment_is_given_the_assumed_biology_and_the_reported_catch():
    fleets = xr.DataArray([0.75, 0.25], {"fleet": ["trawl", "net"]})
    stock = cod(selectivity=xr.DataArray(SELECTIVITY, dims="age") * fleets)
    wrong = {
        "assumes": {"natural_mortality_factor": 0.8, "maturity_factor": 3, "catch_weight": 2},
        "misreporting": {"factor": {"fleet": ["trawl", "net"], "values": [0.6, 1]}},
    }
    data, run = shown_in_the_last_year(stock, gm.CatchAtAge(), first_year=5, **wrong)
    honest, _ = shown_in_the_last_year(stock, gm.CatchAtAge(), first_year=5)
    assert_allclose(data.natural_mortality, 0.16)
    assert_allclose(data.maturity.sel(year=4), [0, 0.15, 1, 1, 1, 1, 1])
    assert_allclose(data.catch_weight, 2)
    assert_allclose(data.catch_numbers, 0.7 * run.catch_numbers.sel(year=data.year))
    ratio = (data["index"] / honest["index"]).mean(["index_year", "age"])
    assert_allclose(ratio.sel(fleet=["trawl", "net"]), [0.6, 1])


@pytest.mark.parametrize("observer", [gm.PerfectObserver(), gm.CatchAtAge()])
def test_each_fleet_is_charged_with_its_own_report(observer):
    @gm.rule
    def repeats_the_trawl(outlook):
        return outlook.estimate.last_catch("catch")[0]

    told = gm.Misreporting(factor={"fleet": ["trawl", "nets"], "values": [0.9, 0.1]})
    stages = {"observer": observer, "estimator": gm.NoAssessment(), "misreporting": told}
    procedure = gm.Procedure(rule=repeats_the_trawl(), first_year=2, **stages)
    stock = cod(selectivity=GEARS)
    run = gm.simulate(stock, procedure, years=2, replicates=2, save=["tac", "fleet_catch"])
    assert_allclose(run.tac.sel(year=2), 0.9 * run.fleet_catch.sel(year=1, fleet="trawl"))


def test_the_real_catch_weights_are_kept_after_a_vpa():
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    hake["catch_weight"] = hake["catch_weight"] * (hake["year"] - hake["year"][0].item() + 1)
    past = gm.observer_from_fit(hake, gm.Adapt(), gm.assess(hake, gm.Adapt())).past
    assert_allclose(past.catch_weight.array.transpose("past_year", "age"), hake["catch_weight"])


def test_the_noise_of_a_report_has_its_stated_size_and_memory():
    @gm.rule
    def repeats_the_report(outlook):
        return outlook.estimate.last_catch("catch")[0] * 0.7

    told = gm.Misreporting(factor=0.8, noise=gm.Lognormal(sigma=0.2, rho=0.6, centre="median"))
    procedure = gm.Procedure(rule=repeats_the_report(), misreporting=told, data_lag=1)
    run = gm.simulate(cod(noise=None), procedure, years=3, replicates=3000, save=["tac", "catch"])
    errors = np.log(run.tac.values[:, 1:] / run.catch.values[:, :-1] / 0.7 / 0.8)
    assert_allclose([errors.mean(), errors.std()], [0, 0.2], atol=0.01)
    assert np.corrcoef(errors.T)[0, 1] == pytest.approx(0.6, abs=0.04)


def test_an_overshoot_that_is_not_reported_looks_like_the_tac():
    hidden = {
        "implementation": gm.ImplementationError(bias=1.25),
        "misreporting": gm.Misreporting(factor=0.8),
    }
    run = simulate(cod(), data_lag=1, **hidden).sel(year=4, replicate=0)
    f = f_that_takes(run.tac.item(), run.numbers.values, 0.2, COD["catch_weight"])
    assert_allclose([run.catch, run.estimated_fbar], [1.25 * run.tac, f.mean()])


@pytest.mark.parametrize(("real_years", "factor"), [("kept", 1), ("assumed", 2)])
def test_a_real_past_keeps_its_own_tables_unless_told_otherwise(real_years, factor):
    ones = xr.DataArray(np.ones((3, 7)), {"past_year": [-2, -1, 0], "age": range(1, 8)})
    past = gm.Past(catch_numbers=50 * ones, natural_mortality=0.25 * ones, catch_weight=ones)
    factors = {
        f"{name}_factor": 2 for name in ("natural_mortality", "stock_weight", "catch_weight")
    }
    wrong = {"assumes": factors | {"real_years": real_years}, "misreporting": {"factor": 0.5}}
    observer = gm.CatchAtAge(past=past, natural_mortality=0.3)
    data, _ = shown_in_the_last_year(cod(), observer, years=2, **wrong)
    assert_allclose(data.natural_mortality.sel(age=3), [*[0.25 * factor] * 3, 0.6])
    assert_allclose(data.catch_weight.sel(age=3), [*[factor] * 3, 2 * COD["catch_weight"][2]])
    assert_allclose(data.stock_weight.sel(age=3), 2 * COD["stock_weight"][2])  # it has no table
    assert_array_equal(data.catch_numbers.sel(year=0), 50)


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
def test_an_assumed_m_takes_the_place_of_the_one_that_hides_a_perturbed_m(tmp_path):
    (tmp_path / "study.toml").write_text(f"""
        years = 2
        data.path = '{EXAMPLES / "hake_like"}'
        assessment.method = "adapt"
        uncertainty.natural_mortality.cv = 0.2
        run.replicates = 2
        [procedure]
        observer = "real_history"
        estimator = {{ kind = "full_assessment", method = "adapt" }}
        rule = {{ kind = "index_rule" }}
        assumes.natural_mortality = {{ each = [0.15, 0.3] }}
    """)
    assert read_study(tmp_path / "study.toml").job.procedure.observer.natural_mortality is None


@pytest.mark.parametrize(
    ("stock", "assumes", "message"),
    [
        ({}, {"maturity": [0, 1]}, "maturity: has 2 values"),
        ({"plus_group": "lifetime"}, {"natural_mortality": 0}, "natural_mortality: a lifetime"),
        ({"lag": 0, "maturity": 1}, {"curve": CURVES["ricker"]}, "curve: with a lag of 0"),
        ({"lag": 0, "curve": CURVES["ricker"]}, {"maturity": 1}, "maturity: with a lag of 0"),
    ],
)
def test_what_no_stock_could_have_is_refused(stock, assumes, message):
    with pytest.raises(gm.InputError, match=rf"^procedure\.assumes\.{message}"):
        simulate(cod(**stock), assumes=assumes, data_lag=1)
