"""The tables for a working group, on made-up statistics whose answers can be read off."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.evaluation.strategies import Evaluation, Verdict
from gpumse.management.simulation import Simulation
from gpumse.reporting.best_rules import best_rule_frames, best_rule_tables
from gpumse.reporting.simulation import sentences
from gpumse.reporting.two_way import two_way_tables
from tests.stocks import cod

F = [0.3, 0.1, 0.2]
TRIGGERS = [1000, 2000, 3000, 4000]
CAPS = gm.each("cap", none=None, capped=gm.TacCap(lower=0.8), stiff=gm.TacCap(lower=0.99))
RULE = gm.AdviceRule(f_target=gm.each("f_target", F), trigger=gm.each("trigger", TRIGGERS))
STATISTICS = gm.Performance(
    limit=900,
    names=["prob3", "median_catch", "median_ssb", "catch_iav", "catch_variability"],
    windows={"short": (1, 2), "medium": (2, 3), "long": (3, 4)},
)
REGIMES = cod(natural_mortality=gm.each("regime", usual=0.2, poor=0.3))


def evaluation(stock=REGIMES, statistics=STATISTICS, verdict=None, **procedure):
    """Return a grid whose statistics are simple sums, and half as large in the short term."""
    procedure = gm.Procedure(**{"rule": RULE, "cap": CAPS} | procedure)
    job = Simulation(stock=stock, procedure=procedure, years=4, statistics=statistics)
    grid = xr.Dataset(coords=job.grid().labels)
    f = grid.get("f_target", 0.1)
    trigger = grid.get("trigger", 1000)
    is_poor = grid.get("regime", "usual") == "poor"
    cap = grid.get("cap", "none")
    long = {
        "prob3": (f / 8 - trigger / 1e6) * (1 + is_poor) + 0.01 * (cap == "capped"),
        "median_catch": 1000 * f - trigger / 1000 - 50 * is_poor + 5 * (cap == "none"),
        "median_ssb": 600 / f,
        "catch_iav": 0.25 - 0.1 * (cap != "none"),
    }
    long["prob3"] += 0.5 * (cap == "stiff")
    zero = xr.DataArray(np.zeros(job.grid().shape), grid.coords)
    first = next(job.grid().cases(job)).statistics
    results = xr.Dataset(attrs={"grid": list(grid.dims), "statistics": list(first.expanded())})
    for full, (name, window) in first.expanded().items():
        results[full] = zero + long.get(name, 9) / (2 if window == "short" else 1)
        results[f"{full}_se"] = zero + 0.001
    return Evaluation(job, first.described(results, mass="t"), verdict=verdict)


def test_managers_get_each_options_best_rule_on_each_model():
    table, _ = best_rule_tables(evaluation())
    assert list(table.frame) == [
        *("Cap", "Rule", "Regime"),
        *("Short-term risk (Prob3) (%)", "Long-term risk (Prob3) (%)"),
        *("Short-term catch (t)", "Long-term catch (t)", "Short-term SSB (t)", "Long-term SSB (t)"),
        *("Short-term catch variability (IAV) (%)", "Long-term catch variability (IAV) (%)"),
    ]
    assert table.frame.iloc[:, :3].values.tolist() == [
        ["none", "F target 0.2, trigger 1000", "usual"],
        ["none", "F target 0.2, trigger 1000", "poor"],
        ["capped", "F target 0.1, trigger 1000", "usual"],
        ["capped", "F target 0.1, trigger 1000", "poor"],
        ["stiff", "No safe rule", ""],
    ]
    poor = [2.4, 4.8, 77, 154, 1500, 3000, 12.5, 25]
    assert table.frame.iloc[1, 3:].tolist() == pytest.approx(poor)
    assert table.frame.iloc[4, 3:].isna().all()
    assert table.marks == {(0, 1): "winner", (1, 1): "winner", (4, 1): "unsafe"}


def test_options_stand_side_by_side_in_a_table_a_file_and_sentences():
    found = evaluation()
    _, table = best_rule_tables(found)
    expected = [[4.8, 204, 3000, 25], [3.3, 99, 6000, 15], [np.nan] * 4]
    np.testing.assert_allclose(table.frame.iloc[:, 2:], expected)
    assert "worst operating model" in table.caption
    assert "(regime usual)" in table.caption
    frame = best_rule_frames(found)["best_by_option"]
    assert frame.has_safe_rule.tolist() == [True] * 4 + [False] * 2
    np.testing.assert_allclose(frame.f_target, [0.2, 0.2, 0.1, 0.1, np.nan, np.nan])
    np.testing.assert_allclose(frame.prob3_long[:4], [0.024, 0.048, 0.0215, 0.033])
    *_, capped, stiff = sentences(found)
    assert capped.startswith("With cap capped, the best safe rule is F target 0.1, trigger 1000: ")
    assert stiff == "With cap stiff, no rule is safe."


def test_f_target_goes_down_and_trigger_across_with_the_winner_boxed():
    tables = list(two_way_tables(evaluation()))
    assert len(tables) == 3 * 4
    risk, catch = tables[:2]
    assert catch.title == "Long-term catch (t) by F target and trigger, with cap none"
    assert list(risk.frame) == ["F target", *(f"Trigger {trigger}" for trigger in TRIGGERS)]
    np.testing.assert_allclose(risk.frame.iloc[:, :2], [[0.1, 2.3], [0.2, 4.8], [0.3, 7.3]])
    np.testing.assert_allclose(catch.frame.iloc[1], [0.2, 204, 203, 202, 201])
    unsafe = {(2, column): "unsafe" for column in (1, 2, 3, 4)}
    assert risk.marks == catch.marks == unsafe | {(1, 1): "winner"}
    assert list(tables[-1].marks.values()) == ["unsafe"] * 12


def test_a_tunings_verdict_prevails_over_the_grid():
    grid = evaluation().results
    is_safe = (grid.trigger > 2000).broadcast_like(grid.f_target).broadcast_like(grid.cap)
    winner = {"cap": "stiff", "f_target": 0.3, "trigger": 4000}
    found = evaluation(verdict=Verdict(["cap"], is_safe, [winner], "a bound of its own"))
    _, table = best_rule_tables(found)
    assert table.frame["Rule"].tolist() == [*["No safe rule"] * 2, "F target 0.3, trigger 4000"]
    assert "a bound of its own" in table.caption
    unsafe = {(row, column): "unsafe" for row in range(3) for column in (1, 2)}
    assert list(two_way_tables(found))[-1].marks == unsafe | {(2, 4): "winner"}


def test_one_number_gets_one_table_and_an_option_only_its_own_numbers():
    cap = gm.each("cap", none=None, capped=gm.TacCap(lower=gm.each("lower", [0.7, 0.8])))
    found = evaluation(cod(), rule=RULE.replace(trigger=1000), cap=cap)
    managers, _ = best_rule_tables(found)
    assert managers.frame["Rule"].tolist() == ["F target 0.3", "F target 0.3, lower 0.7"]
    alone, with_lower, *_ = two_way_tables(found)
    np.testing.assert_allclose(alone.frame.iloc[0], [0.1, 1.15, 104, 6000, 25])
    assert alone.marks == {(2, column): "winner" for column in (1, 2, 3, 4)}
    assert list(with_lower.frame) == ["F target", "Lower 0.7", "Lower 0.8"]


def test_a_single_unsafe_procedure_keeps_its_figures():
    rule = RULE.replace(f_target=0.3, trigger=1000)
    found = evaluation(cod(), rule=rule, cap=gm.each("cap", stiff=gm.TacCap(lower=0.99)))
    (table,) = best_rule_tables(found)
    assert table.frame.iloc[0, 1:4].tolist() == ["As given, which is not safe", 25.575, 51.15]
    assert not list(two_way_tables(found))


def test_other_studies_get_no_such_tables():
    riskless = evaluation(statistics=gm.Performance(names=["median_catch"]))
    assert not [*best_rule_tables(riskless), *two_way_tables(riskless)]
    assert not best_rule_frames(riskless)
    rule = gm.MultiannualTac(period=1, target_ssb=gm.each("target", [1e4, 2e4]))
    assert not list(two_way_tables(evaluation(statistics=gm.Performance(limit=9), rule=rule)))
