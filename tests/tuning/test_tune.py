import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.optimize import brentq

import gpumse as gm
from gpumse.report.tuning import TuningResults
from tests.stocks import COD, CURVES, baranov, cod

SAFE = gm.Constraint(statistic="prob3", window="long", at_most=0.05)
MAX_CATCH = gm.Tuning(maximise="mean_catch", window="long", subject_to=[SAFE], refinements=2)
OPTIONS = {
    "years": 15,
    "replicates": 200,
    "statistics": gm.Performance(
        limit=16_000, names=["prob3", "mean_catch"], windows={"long": [8, 15]}
    ),
}
MODELS = gm.each("model", good=CURVES["hockey_stick"], poor=gm.HockeyStick(a=2600, b=8000))


def rules(steps, f=(0.05, 0.65), **fields):
    f_target = gm.each("f_target", np.linspace(*f, steps + 1).round(12))
    trigger = gm.each("trigger", {x: 1000 * x for x in np.linspace(10, 50, steps + 1).tolist()})
    rule = gm.AdviceRule(f_target=f_target, trigger=trigger)
    estimator = gm.ShortCut(noise=gm.Lognormal(sigma=0.2))
    return gm.Procedure(
        estimator=estimator, rule=rule, cap=gm.TacCap(while_ssb_above=trigger), **fields
    )


@pytest.mark.parametrize("models", [{}, {"model": ["good"]}])
def test_the_same_optimum_as_an_exhaustive_search(models):
    stock = cod(curve=MODELS)
    lags = gm.each("lag", [0, 1])
    tuning = MAX_CATCH.replace(
        subject_to=[SAFE.replace(models=models)], over=["f_target", "trigger", "lag"]
    )
    tuned = gm.tune(stock, rules(4, advice_lag=lags), tuning, **OPTIONS)
    every = gm.simulate(stock, rules(16, advice_lag=lags), save=["fishing_status"], **OPTIONS)
    safe = (every.prob3_long.sel(models) <= 0.05).all("model")
    catch = every.mean_catch_long.mean("model").where(safe)
    best = catch.isel(catch.argmax(...))
    assert tuned.qualifies
    assert tuned.rules_tried < safe.size / 2
    for dim in ("f_target", "trigger", "lag"):
        assert tuned[f"best_{dim}"] == pytest.approx(float(best[dim]))
    assert tuned.tuned_mean_catch_long.sel(trial="search").mean() == pytest.approx(
        float(best), rel=1e-9
    )


def test_the_winner_is_confirmed_on_fresh_numbers_beside_no_fishing():
    tuning = MAX_CATCH.replace(confirm_replicates=500)
    tuned = gm.tune(cod(curve=MODELS), rules(4), tuning, **OPTIONS)
    trigger = 1000 * float(tuned.best_trigger)
    rule = gm.AdviceRule(f_target=float(tuned.best_f_target), trigger=trigger)
    winner = rules(1).replace(rule=rule, cap=gm.TacCap(while_ssb_above=trigger))
    fresh = gm.simulate(cod(curve=MODELS), winner, seed=2, **OPTIONS | {"replicates": 500})
    np.testing.assert_allclose(
        tuned.tuned_mean_catch_long.sel(trial="fresh"), fresh.mean_catch_long
    )
    np.testing.assert_array_equal(tuned.tuned_mean_catch_long.sel(trial="no fishing"), [0, 0])
    assert (
        "With no fishing, the bound: prob3_long 0"
        in TuningResults(tuning, tuned).findings().results[-1]
    )


def test_no_rule_qualifies_or_the_best_is_on_the_edge():
    hopeless = gm.tune(cod(), rules(2, f=(1.5, 2.5)), MAX_CATCH, **OPTIONS)
    assert not hopeless.qualifies
    assert TuningResults(MAX_CATCH, hopeless).findings().results[0].startswith("No rule qualifies")
    timid = gm.tune(cod(), rules(2, f=(0.01, 0.03)), MAX_CATCH, **OPTIONS)
    assert (timid.best_f_target, timid.on_edge[0]) == (0.03, "f_target")
    assert "lies on the edge" in TuningResults(MAX_CATCH, timid).findings().cautions[0]


def uncertain_start():
    """Every age shares one lognormal error, so any quantile of the future is a plain projection."""
    scale = np.exp(0.3 * stats.norm.ppf((np.arange(1000) + 0.5) / 1000))
    numbers = xr.DataArray(np.outer(scale, np.full(7, 300.0)), dims=["replicate", "age"])
    return cod(noise=None, start=gm.Numbers(numbers=numbers))


def test_the_f_that_rebuilds_by_a_year():
    def ssb_in_year_6(f):
        numbers = np.full(7, 300 * np.exp(0.3 * stats.norm.ppf(0.2505)))
        for _ in range(5):
            alive = numbers * np.exp(-0.2 - f * COD["selectivity"])
            numbers = np.array([3000, *alive[:-2], alive[-2] + alive[-1]])
        return numbers @ (COD["maturity"] * COD["stock_weight"])

    rebuilt = gm.Constraint(statistic="prob_rebuilt", window="deadline", at_least=0.75)
    tuned = gm.tune(
        uncertain_start(),
        gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0, 0.5, 1]), scale="apical")),
        gm.Tuning(maximise="f", subject_to=[rebuilt], refinements=14),
        years=6,
        statistics=gm.Performance(recovery_ssb=20_000, windows={"deadline": [6, 6]}),
    )
    assert tuned.best_f == pytest.approx(
        brentq(lambda f: ssb_in_year_6(f) - 20_000, 0, 1), abs=4e-5
    )


def test_the_tac_with_a_set_chance_of_overfishing():
    tuned = gm.tune(
        uncertain_start(),
        gm.Procedure(rule=gm.ConstantCatch(tac=gm.each("quota", [0, 5000, 10_000]))),
        gm.Tuning(
            maximise="quota",
            subject_to=[{"statistic": "prob_overfishing", "at_most": 0.4}],
            refinements=16,
        ),
        years=1,
        statistics=gm.Performance(fmsy=0.25),
    )
    numbers = 300 * np.exp(0.3 * stats.norm.ppf(0.4005))
    f = 0.25 * COD["selectivity"] / COD["selectivity"].mean()
    assert tuned.best_quota == pytest.approx(baranov(numbers, f, 0.2, COD["catch_weight"]), abs=0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"maximise": "mean_cach"},
            "tuning.maximise: 'mean_cach' is unknown; did you mean 'mean_catch'",
        ),
        ({"window": None}, "tuning.window: there is no mean_catch; name one of the windows"),
        ({"over": ["f"]}, "tuning.over: 'f' is no dimension"),
        ({"models": {"model": ["bad"]}}, "tuning.models.model: must be some of good, poor"),
        (
            {"subject_to": [{"statistic": "prob3", "window": "long", "at_most": 5}]},
            "write 5% as 0.05",
        ),
        ({"minimise": "prob3"}, "give either maximise or minimise"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(gm.InputError, match=message):
        gm.tune(cod(curve=MODELS), rules(1), MAX_CATCH.replace(**changes), **OPTIONS)
