"""A biology that follows the state of the stock."""

import runpy

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.conditioning.pasts import simulated_past
from tests.data.made_up import ssb
from tests.engines.comparing import assert_same_values
from tests.stocks import COD, CURVES, baranov, cod

F = 0.3 * COD["selectivity"]
BY_EFFORT = gm.Procedure(rule=gm.ConstantF(f=0.3, scale="apical"))
BY_TAC = gm.ConstantF(f=0.3, scale="apical", control="catch")
SAVED = ["numbers", "ssb", "catch", "tac", "fishing_status"]
RESAMPLED = xr.DataArray(np.outer([0.9, 1.2], COD["stock_weight"]), dims=["past_year", "age"])


@gm.biology
def crowding(stock, deaths=2e-6, thinning=1e-5):
    return {
        "natural_mortality": stock.base.natural_mortality + deaths * stock.last_ssb,
        "stock_weight": stock.base.stock_weight / (1 + thinning * stock.biomass),
    }


def crowded(numbers, last_ssb):
    """The same for one replicate: M, and the weights."""
    weight = COD["stock_weight"]
    return 0.2 + 2e-6 * last_ssb, weight / (1 + 1e-5 * numbers @ weight)


def simulate(stock, procedure=BY_EFFORT, **options):
    return gm.simulate(stock, procedure, **{"years": 6, "replicates": 2, "save": SAVED} | options)


@pytest.mark.parametrize("lag", [0, 1])
def test_each_year_has_the_biology_of_its_own_state(backend_name, lag):
    curve = CURVES["beverton_holt"]
    stock = cod(noise=None, curve=curve, lag=lag, catch_weight=None, feedback=crowding())
    start = gm.Numbers(numbers=2000 * 0.6 ** np.arange(7))
    history = {"ssb": {"year": [0], "values": [9000]}}
    run = simulate(stock.replace(start=start, history=history), backend=backend_name)
    numbers, spawned = start.numbers.values.copy(), 9000
    for year in range(1, 7):
        born = numbers * (np.arange(7) >= 1 - lag)  # with no lag, the recruits are yet to come
        m, weight = crowded(born, spawned)
        spawned = numbers @ (weight * COD["maturity"])
        if year > 1 and not lag:
            numbers[0] = 3500 * spawned / (5000 + spawned)
        got = run.sel(year=year, replicate=1)
        assert_allclose([got.ssb, got.catch], [spawned, baranov(numbers, F, m, weight)])
        alive = numbers * np.exp(-F - m)
        numbers = np.r_[3500 * spawned / (5000 + spawned), alive[:5], alive[5:].sum()]


def steady_ssb(f, deaths):
    def excess(spawners):
        z = f * COD["selectivity"] + 0.2 + deaths * spawners
        numbers = 3000 * np.exp(z - z.cumsum()) / np.r_[np.ones(6), -np.expm1(-z[-1])]
        return numbers @ (COD["stock_weight"] * COD["maturity"]) - spawners

    return brentq(excess, 0, 1e6, xtol=1e-9)


def test_an_equilibrium_is_that_of_the_feedback_too():
    deaths = [2e-6, 1e-3]  # plain iteration swings for ever at the second
    feedback = crowding(deaths=gm.each("deaths", deaths), thinning=0)
    stock = cod(noise=None, feedback=feedback, start=gm.Equilibrium(f=0.3, scale="apical"))
    curve = gm.equilibrium(stock, [0, 0.3], scale="apical").ssb.transpose("deaths", "f")
    assert_allclose(curve, [[steady_ssb(f, d) for f in (0, 0.3)] for d in deaths], rtol=1e-9)
    first_years = simulate(stock, years=2).ssb
    assert_allclose(first_years / curve.sel(f=0.3), 1, rtol=1e-9)
    by_ssb = simulate(cod(noise=None, feedback=crowding(), start=gm.Equilibrium(ssb=20_000)))
    assert_allclose(by_ssb.ssb.sel(year=1), 20_000, rtol=1e-8)


@pytest.mark.parametrize("stages", [{}, {"observer": "catch_at_age", "first_year": 5}])
def test_a_feedback_that_changes_nothing_changes_no_bit(stages):
    if stages:
        stages = stages | {"estimator": gm.FullAssessment(method=gm.Adapt())}
    procedure = gm.Procedure(rule=BY_TAC, data_lag=1, advice_lag=1, **stages)
    stock = cod(stock_weight=RESAMPLED)
    neutral = stock.replace(feedback=crowding(deaths=0, thinning=0))
    assert_same_values(simulate(neutral, procedure, years=7), simulate(stock, procedure, years=7))


def test_the_forecast_holds_the_feedback_of_the_last_data_year():
    stock = cod(noise=None, catch_weight=None, feedback=crowding(), start=gm.Equilibrium(f=0.8))
    run = simulate(stock, gm.Procedure(rule=BY_TAC, data_lag=1)).sel(replicate=0)
    for year in (3, 4, 5):
        m, weight = crowded(
            run.numbers.sel(year=year - 1).values, run.ssb.sel(year=year - 2).item()
        )
        forecast = baranov(run.numbers.sel(year=year).values, F, m, weight)
        assert run.tac.sel(year=year) == pytest.approx(forecast, rel=1e-8)


def test_an_assessment_is_given_each_data_years_own_biology():
    shown = []

    @gm.estimator
    def keeps_its_data(data):
        shown.append(data)

    procedure = gm.Procedure(
        observer=gm.CatchAtAge(), estimator=keeps_its_data(), rule=BY_TAC, first_year=6
    )
    run = simulate(cod(feedback=crowding()), procedure, replicates=1).sel(replicate=0)
    for year in (2, 5):
        m, weight = crowded(run.numbers.sel(year=year).values, run.ssb.sel(year=year - 1).item())
        assert_allclose(shown[-1].natural_mortality.sel(year=year), m)
        assert_allclose(shown[-1].stock_weight.sel(year=year), weight)


@pytest.mark.parametrize("wrong", [np.nan, -1])
def test_an_impossible_value_is_counted_as_a_failure(wrong):
    @gm.biology
    def slips(stock):
        return {"natural_mortality": wrong if stock.year == 3 else 0.2}

    run = simulate(cod(feedback=slips()))
    assert_array_equal(run.fishing_status.sel(replicate=0), [0, 0, 3, 0, 0, 0])
    assert np.isfinite(run.ssb).all()


@pytest.mark.parametrize(
    ("result", "cure"),
    [
        (0.2, "must return a dict"),
        ({"natural_mortalty": 0.2}, "did you mean 'natural_mortality'"),
        ({"maturity": np.ones(7)}, r"maturity by \(age, replicate\)"),
    ],
)
def test_a_wrong_result_is_refused(result, cure):
    @gm.biology
    def mistaken(stock):
        return result

    with pytest.raises(gm.GpumseError, match=cure):
        simulate(cod(feedback=mistaken()))


def test_values_at_age_are_not_taken_for_those_of_as_many_replicates():
    @gm.biology
    def flat(stock):
        return {"maturity": np.linspace(0, 1, 7)}

    stock = cod(feedback=flat(), start=gm.Numbers(numbers=900, f=0.3))
    with pytest.raises(gm.GpumseError, match=r"maturity by \(age, replicate\)"):
        gm.simulate(stock, gm.Procedure(rule=gm.ConstantF(f=0.2)), years=2, replicates=7)


def test_what_cannot_follow_a_feedback_refuses_it():
    @gm.biology
    def restless(stock):
        return {"natural_mortality": np.where(stock.last_ssb > 20_000, 2.0, 0.1)[None]}

    stock = cod(feedback=crowding())
    refusals = {
        r"stock\.feedback: these reference": lambda: gm.reference_points(stock),
        r"stock\.feedback: no plan": lambda: gm.plan(stock, gm.Rebuilding(), years=3),
        "start: has no reference point": lambda: stock.replace(start=gm.Depleted()),
        r"stock\.start: no equilibrium": lambda: simulate(cod(feedback=restless())),
        r"feedback\.kind: .* --code": lambda: cod(feedback={"kind": "unheard_of"}),
    }
    for message, call in refusals.items():
        with pytest.raises(gm.InputError, match=message):
            call()


@pytest.mark.parametrize("lag", [0, 1])
def test_a_replay_and_the_table_for_flr_have_the_true_biology(tmp_path, lag):
    run = simulate(cod(lag=lag, stock_weight=RESAMPLED, feedback=crowding()), replicates=3)
    assert_array_equal(gm.replay(run, 2).ssb, run.ssb.sel(replicate=2))
    again = gm.Data(path=gm.write_flr(run, tmp_path / "stock.csv")).load()
    assert_allclose(ssb(again).transpose("replicate", "year"), run.ssb, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
def test_a_conditioned_stock_takes_a_feedback():
    past, _ = simulated_past(sigma=0.4)
    assert gm.condition(past, gm.Conditioning(feedback=crowding())).feedback == crowding()


def test_the_example():
    results = runpy.run_path(str(EXAMPLES / "density_dependence.py"))["compare"](30)
    ratio = results.median_ssb.sel(strength=0.3) / results.median_ssb.sel(strength=0)
    assert ratio.sel(f_target=0.15) < 0.9
    assert (ratio.diff("f_target") > 0).all()  # a stock that is thinned grows faster


def test_a_study_file_names_it_by_kind(tmp_path, gpumse):
    (tmp_path / "own.py").write_text(
        "import gpumse as gm\n"
        "@gm.biology\n"
        "def shrinking(stock, share=1.0):\n"
        "    return {'stock_weight': stock.last.stock_weight * share}\n"
    )
    (tmp_path / "study.toml").write_text("""
        years = 3
        procedure.rule = { kind = "transition" }
        [stock]
        ages = [1]
        natural_mortality = 0.2
        stock_weight = 8
        maturity = 1
        selectivity = 1
        plus_group = "none"
        recruitment.curve = { kind = "constant", recruits = 10 }
        start = { kind = "numbers", numbers = 10 }
        feedback = { kind = "shrinking", share = { each = [1, 0.5] } }
    """)
    flags = ["--replicates", 2, "--backend", "numpy", "--code", tmp_path / "own.py", "--no-report"]
    assert gpumse("run", tmp_path / "study.toml", "--out", tmp_path / "out", *flags)[0] == 0
    run = gm.open_results(tmp_path / "out")
    assert_allclose(run.ssb.sel(replicate=0), [[80, 80, 80], [40, 20, 10]])
