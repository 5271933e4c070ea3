"""What a report says about a grid: which dimensions are choices, and which rule wins."""

import numpy as np
import pytest

import gpumse as gm
from gpumse.evaluation.strategies import Evaluation
from gpumse.management.simulation import Simulation
from gpumse.reporting.tuning import TuningResults
from tests.stocks import cod

F = gm.each("f", [0.1, 0.7])
SAFE = gm.Constraint(statistic="prob3", at_most=0.05)
MAX_CATCH = gm.Tuning(maximise="mean_catch", subject_to=[SAFE], refinements=7, widenings=0)
RISK = gm.Performance(limit=16_000, names=["prob3", "mean_catch"])


def doubt(mild, harsh):
    return gm.each("doubt", mild=mild, harsh=harsh)


@pytest.mark.parametrize(
    "changes",
    [
        {"stock": cod(natural_mortality=doubt(0.1, 0.3))},
        {"statistics": RISK.replace(limit=doubt(100, 16_000))},
        {"implementation": gm.ImplementationError(bias=doubt(1, 1.5))},
        {"estimator": gm.ShortCut(bias=doubt(1, 1.5))},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_no_circumstance_is_chosen_even_if_the_rule_follows_it(changes):
    rule = gm.AdviceRule(f_target=F, trigger=doubt(1000, 2000))
    parts = {"stock": cod(), "statistics": RISK, "years": 6} | changes
    stages = {name: parts.pop(name) for name in ("implementation", "estimator") if name in parts}
    parts["procedure"] = gm.Procedure(rule=rule, **stages)
    tuned = gm.tune(tuning=MAX_CATCH.replace(refinements=0), replicates=4, **parts)
    assert tuned.tuned == ["f"]
    assert Evaluation(Simulation(**parts), tuned).models == ["doubt"]


def tune(procedure, tuning=MAX_CATCH, statistics=RISK):
    return gm.tune(cod(), procedure, tuning, years=10, replicates=4, statistics=statistics)


def test_whole_procedures_are_tuned_only_if_their_rules_differ():
    one = gm.Procedure(rule=gm.ConstantF(f=F))
    tuning = MAX_CATCH.replace(refinements=0)
    rules = gm.each("p", a=one, b=one.replace(rule=gm.ConstantF(f=0.2)))
    errors = gm.each("p", a=one, b=one.replace(estimator=gm.NoisyNumbers(cv=0.2)))
    assert (tune(rules, tuning).tuned, tune(errors, tuning).tuned) == (["p", "f"], ["f"])


@pytest.mark.parametrize(
    ("f", "objective", "message"),
    [
        (gm.each("trial", [0.1, 0.2]), "mean_catch", "rename that dimension"),
        (gm.each("f", low=0.1, high=0.2), "f", "the labels of f are names"),
        (F, "yearly", "many values for each rule"),
    ],
)
def test_what_cannot_be_tuned(f, objective, message):
    statistics = RISK.replace(own={"yearly": {"kind": "yearly_mean", "of": "catch"}})
    with pytest.raises(gm.InputError, match=message):
        tune(gm.Procedure(rule=gm.ConstantF(f=f)), gm.Tuning(maximise=objective), statistics)


def test_a_winner_has_only_its_own_dimensions():
    quota = gm.ConstantCatch(tac=gm.each("quota", [10, 20]))
    rules = gm.each("rule", effort=gm.ConstantF(f=F), quota=quota, closed=gm.ConstantF(f=0))
    alone, among = (tune(gm.Procedure(rule=rule)) for rule in (gm.ConstantF(f=F), rules))
    assert (among.best_rule, among.best_f, among.on_edge) == ("effort", alone.best_f, [])
    assert np.isnan(among.best_quota)
    quotas = tune(gm.Procedure(rule=quota))
    assert among.rules_tried == alone.rules_tried + quotas.rules_tried + 1
    said = TuningResults(MAX_CATCH, among).findings().results[0]
    assert f"is rule effort, F {float(alone.best_f):.4g}: " in said
