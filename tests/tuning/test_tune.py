import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats
from scipy.optimize import brentq

import gpumse as gm
from gpumse.reporting.tuning import TuningResults
from tests.stocks import COD, CURVES, baranov, cod

SAFE = gm.Constraint(statistic="prob3", window="long", at_most=0.05)
MAX_CATCH = gm.Tuning(maximise="mean_catch", window="long", subject_to=[SAFE], refinements=2)
ONE_GRID = MAX_CATCH.replace(widenings=0)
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
        subject_to=[SAFE.replace(models=models)], over=["f_target", "trigger", "lag"], widenings=0
    )
    tuned = gm.tune(stock, rules(4, advice_lag=lags), tuning, **OPTIONS)
    every = gm.simulate(stock, rules(16, advice_lag=lags), save=["fishing_status"], **OPTIONS)
    safe = ((every.prob3_long + 2 * every.prob3_long_se).sel(models) <= 0.05).all("model")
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
        "With no fishing, the bound: long-term risk (Prob3) 0%"
        in TuningResults(tuning, tuned).findings().results[-1]
    )


def said(tuning, tuned):
    return TuningResults(tuning, tuned).findings()


def test_without_widening_no_rule_qualifies_or_the_best_is_on_the_edge():
    tuning = MAX_CATCH.replace(widenings=0)
    hopeless = gm.tune(cod(), rules(2, f=(1.5, 2.5)), tuning, **OPTIONS)
    assert not hopeless.qualifies
    assert said(tuning, hopeless).results[0].startswith("No rule qualifies: none of those tried")
    timid = gm.tune(cod(), rules(2, f=(0.01, 0.03)), tuning, **OPTIONS)
    assert (timid.best_f_target, timid.on_edge[0]) == (0.03, "f_target")
    assert "lies on the edge" in said(tuning, timid).cautions[0]


def constant_f(*values):
    return gm.Procedure(rule=gm.ConstantF(f=gm.each("f", values)))


@pytest.mark.parametrize("given", [(0.0, 0.05, 0.1), (0.7, 0.8, 0.9)])
def test_a_grid_is_widened_until_it_holds_the_peak(given):
    tuning = gm.Tuning(maximise="mean_catch", window="long", widenings=5, refinements=1)
    steps = np.arange(0, 0.91, (given[1] - given[0]) / 2).round(12)
    every = gm.simulate(cod(), constant_f(*steps), **OPTIONS).mean_catch_long
    tuned = gm.tune(cod(), constant_f(*given), tuning, **OPTIONS)
    assert not given[0] <= tuned.best_f <= given[-1]
    assert (tuned.best_f, tuned.on_edge) == (every.idxmax(), [])
    assert tuned.f.values.tolist() == list(given)
    searched = tuned.searched_mean_catch_long
    np.testing.assert_allclose(searched, every.sel(f=searched.searched_f), rtol=1e-9)


def test_widening_stops_at_its_bounds_and_at_invalid_rules():
    tuning = gm.Tuning(maximise="mean_catch", window="long", widest={"f": [0, 0.125]})
    tuned = gm.tune(cod(), constant_f(0, 0.05, 0.1), tuning, **OPTIONS)
    assert (tuned.best_f, tuned.on_edge) == (0.125, [])
    trigger = gm.each("trigger", [30_000, 40_000, 50_000])
    rule = gm.HockeyStickRule(f_target=0.3, limit=20_000, trigger=trigger)
    least = gm.Tuning(minimise="trigger")
    tuned = gm.tune(cod(), gm.Procedure(rule=rule), least, **OPTIONS)
    assert (tuned.best_trigger, tuned.on_edge) == (20_000, [])


def test_each_option_has_the_rule_that_it_would_have_alone():
    caps = {"none": None, "capped": gm.TacCap(lower=0.9, upper=1.1)}
    plain = rules(3).replace(cap=None)
    alone = {n: gm.tune(cod(), plain.replace(cap=c), ONE_GRID, **OPTIONS) for n, c in caps.items()}
    for over in (None, ["f_target", "trigger"]):
        tuning = ONE_GRID.replace(over=over)
        both = gm.tune(cod(), plain.replace(cap=gm.each("cap", caps)), tuning, **OPTIONS)
        best = both.isel(finalist=both.finalist_verdict == "best").set_coords("finalist_cap")
        for cap, rule in best.groupby("finalist_cap"):
            assert rule.finalist_f_target.item() == alone[cap].best_f_target
            assert rule.finalist_trigger.item() == alone[cap].best_trigger
        assert sorted(best.finalist_cap.values) == ["capped", "none"]
        assert both.best_cap == max(caps, key=lambda cap: alone[cap].tuned_mean_catch_long[0])
        assert any(text.startswith("With cap ") for text in said(tuning, both).results)
    assert alone["none"].best_f_target != alone["capped"].best_f_target


def overstating(bias):
    """A full loop whose assessment has an error that the search does not know."""
    return gm.FullLoop(observer=gm.PerfectObserver(), estimator=gm.ShortCut(bias=bias))


def test_a_winner_that_fails_in_the_full_loop_gives_way_to_one_that_passes():
    tuning = ONE_GRID.replace(full_loop=overstating(1.6))
    first = gm.tune(cod(), rules(6), ONE_GRID, **OPTIONS)
    tuned = gm.tune(cod(), rules(6), tuning, **OPTIONS)
    assert tuned.qualifies
    assert tuned.tuned_mean_catch_long[0] < first.tuned_mean_catch_long[0]
    failed = tuned.isel(finalist=1)
    assert (failed.finalist_verdict, failed.finalist_f_target) == ("failed", first.best_f_target)
    assert failed.finalist_prob3_long.sel(trial="full loop") > 0.05
    trigger = 1000 * float(tuned.best_trigger)
    rule = gm.AdviceRule(f_target=float(tuned.best_f_target), trigger=trigger)
    cap = gm.TacCap(while_ssb_above=trigger)
    winner = gm.Procedure(estimator=gm.ShortCut(bias=1.6), rule=rule, cap=cap)
    assert gm.simulate(cod(), winner, seed=2, **OPTIONS).prob3_long <= 0.05
    assert any("had first chosen" in text for text in said(tuning, tuned).results)
    is_safe = TuningResults(tuning, tuned).is_safe()
    assert is_safe.sel(f_target=tuned.best_f_target, trigger=tuned.best_trigger)
    safe_catch = tuned.searched_mean_catch_long.values[is_safe.values]
    assert safe_catch.max() == pytest.approx(tuned.tuned_mean_catch_long[0])
    assert (tuned.searched_prob3_long.values[~is_safe.values] <= 0.02).any()


def test_the_nearest_rule_misses_by_the_least_share_of_a_bound():
    rich = gm.Constraint(statistic="mean_catch", window="long", at_least=20_000)
    tuning = ONE_GRID.replace(subject_to=[SAFE, rich], refinements=0)
    tuned = gm.tune(cod(), constant_f(0.1, 0.2, 0.3, 0.4, 0.5), tuning, **OPTIONS)
    risk = tuned.prob3_long + 2 * tuned.prob3_long_se
    catch = tuned.mean_catch_long - 2 * tuned.mean_catch_long_se
    assert (
        tuned.best_f == np.maximum(risk / 0.05 - 1, 1 - catch / 20_000).idxmin() != catch.idxmax()
    )


def test_where_every_rule_fails_none_is_called_best():
    tuning = ONE_GRID.replace(full_loop=overstating(30))
    tuned = gm.tune(cod(), rules(3), tuning, **OPTIONS)
    assert not tuned.qualifies
    assert set(tuned.finalist_verdict.values) == {"nearest", "failed"}
    sentences = said(tuning, tuned).results
    assert "did not do so with an assessment in the loop" in sentences[0]
    assert "best" not in " ".join(sentences)


def test_a_limit_that_no_closure_can_keep_or_only_a_closure():
    def outcome(limit):
        statistics = OPTIONS["statistics"].replace(limit=limit)
        options = OPTIONS | {"statistics": statistics}
        tuning = ONE_GRID.replace(refinements=0)
        return said(tuning, gm.tune(cod(noise=None), constant_f(0, 0.5), tuning, **options))

    assert "even a closed fishery" in outcome(1e7).results[0]
    assert "only a closed fishery" in outcome(60_000).results[0]


def test_auto_is_the_search_on_the_first_count_that_decides_it():
    tuning = MAX_CATCH.replace(refinements=5, max_replicates=4000, widenings=0)
    statistics = OPTIONS["statistics"].replace(limit=60_000, windows={"long": [9, 10]})
    options = {"years": 10, "statistics": statistics}
    auto = gm.tune(cod(), constant_f(0, 0.1, 0.2), tuning, replicates="auto", **options)
    fixed = gm.tune(cod(), constant_f(0, 0.1, 0.2), tuning, replicates=4000, **options)
    assert (auto.replicates, auto.best_f) == (4000, fixed.best_f)
    xr.testing.assert_equal(auto.prob3_long, fixed.prob3_long)
    options["statistics"] = statistics.replace(limit=100)
    clear = gm.tune(cod(), constant_f(0, 0.1, 0.2), tuning, replicates="auto", **options)
    assert (clear.replicates, clear.is_undecided) == (1000, 0)


def test_auto_is_refused_where_nothing_is_to_be_decided():
    with pytest.raises(gm.InputError, match="this is no tuning"):
        gm.simulate(cod(), constant_f(0.1), years=2, replicates="auto")


def test_the_figures_and_tables_are_of_the_winner_itself():
    tuned = gm.tune(cod(), rules(2), ONE_GRID, **OPTIONS)
    f_target, trigger = float(tuned.best_f_target), float(tuned.best_trigger)
    assert f_target not in tuned.f_target or trigger not in tuned.trigger
    rule = gm.AdviceRule(f_target=f_target, trigger=1000 * trigger)
    winner = rules(1).replace(rule=rule, cap=gm.TacCap(while_ssb_above=1000 * trigger))
    risk = gm.simulate(cod(), winner, **OPTIONS).risk
    drawn = gm.plot(tuned, "risk", Figure().subplots())
    np.testing.assert_allclose(drawn.lines[0].get_ydata(), risk)
    first = gm.simulate(cod(), winner, **OPTIONS | {"replicates": 1}).ssb[0]
    np.testing.assert_allclose(gm.replay(tuned, 0, f_target=f_target, trigger=trigger).ssb, first)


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
        ({"options": ["cap"]}, "tuning.options: 'cap' is no dimension"),
        ({"widest": {"model": [0, 1]}}, "tuning.widest.model: is no dimension that can be widened"),
        ({"widest": {"f_target": [1, 0]}}, "widest.f_target: expected"),
        ({"minimise": "prob3"}, "give either maximise or minimise"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(gm.InputError, match=message):
        gm.tune(cod(curve=MODELS), rules(1), MAX_CATCH.replace(**changes), **OPTIONS)


def test_a_larger_search_is_stored_resumed_and_replayed(tmp_path):
    tuning = MAX_CATCH.replace(refinements=5, max_replicates=2000)
    statistics = OPTIONS["statistics"].replace(limit=60_000, windows={"long": [9, 10]})
    scale = xr.DataArray(np.linspace(0.9, 1.1, 2500), dims="replicate")
    stock = cod(natural_mortality=0.2 * scale)
    procedure = constant_f(0, 0.1, 0.2).replace(advice_lag=gm.each("lag", soon=0, late=1))
    arguments = stock, procedure, tuning.replace(over=["f", "lag"])
    options = {"years": 10, "statistics": statistics, "replicates": "auto"}
    in_memory = gm.tune(*arguments, **options)
    assert in_memory.replicates == 2000
    for resume in (False, True):
        gm.tune(*arguments, out=tmp_path, resume=resume, **options)
        stored = gm.open_results(tmp_path)
        xr.testing.assert_allclose(stored[list(in_memory)], in_memory)
    second = gm.replay(stored, 1, f=0.1, lag="soon").ssb
    np.testing.assert_allclose(second, stored.ssb_sample.sel(f=0.1, lag="soon", sample=1))
