"""A statistic's unit is declared, whatever it is called."""

from typing import ClassVar

import pytest

import gpumse as gm
from gpumse.ensemble import Average
from gpumse.ensemble.statistics.general import Change, Mean, Probability, Quantile
from gpumse.evaluation.strategies import Evaluation
from gpumse.management.simulation import Simulation
from gpumse.reporting.simulation import sentences
from gpumse.reporting.tuning import TuningResults
from tests.stocks import cod

RULES = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.3])))
ALWAYS = Probability(of="ssb", limit=1e12)


class YearsFished(Average):
    unit: ClassVar[str] = "years"

    def needs(self):
        return {"catch"}

    def of_replicate(self, outcome):
        return (outcome["catch"] > 0).sum(axis=0)


def tune(own, objective="mean_catch", **bound):
    tuning = gm.Tuning(maximise=objective, subject_to=[gm.Constraint(**bound)], refinements=0)
    statistics = gm.Performance(names=[], own=own)
    results = gm.tune(cod(), RULES, tuning, years=3, replicates=2, statistics=statistics)
    return TuningResults(tuning, results)


@pytest.mark.parametrize("name", ["problem_years", "kobe_years", "years_to_regain"])
def test_an_own_statistic_may_be_bounded_above_one_whatever_it_is_called(name):
    tuned = tune({name: YearsFished()}, statistic=name, at_most=3).results
    assert tuned.qualifies
    assert tuned[f"tuned_{name}"].sel(trial="fresh") == 3
    assert tuned[f"tuned_{name}"].units == "years"


@pytest.mark.parametrize("name", ["danger", "prob_on_slope", "prob_failed", "prob_closed"])
def test_a_bound_on_any_probability_is_a_fraction(name):
    with pytest.raises(gm.InputError, match=f"subject_to.0: {name} is a fraction"):
        tune({"danger": ALWAYS}, statistic=name, at_most=5)


def test_an_objective_is_said_with_the_unit_of_its_variable():
    own = {"young": Mean(of="recruits")}
    said = tune(own, "young", statistic="prob_closed", at_most=1).findings().results[0]
    assert " thousands; share of years closed" in said


def test_own_statistics_are_said_in_their_units():
    own = {
        "danger": ALWAYS,
        "probable_take": Quantile(of="catch"),
        "pressure": Mean(of="fbar"),
        "swing": Change(of="catch", relative=True),
    }
    job = Simulation(
        stock=cod(mass_unit="kt"),
        procedure=gm.Procedure(rule=gm.ConstantCatch(tac=[100, 200, 400])),
        years=3,
        statistics=gm.Performance(names=[], own=own),
    )
    results = gm.simulate(
        job.stock, job.procedure, years=3, replicates=2, statistics=job.statistics
    )
    results = job.statistics.described(results, **job.units())
    said = [line.partition(" (s.e.")[0] for line in sentences(Evaluation(job, results))]
    assert said[:2] == ["Danger 100%", "Probable take 200 kt"]
    assert said[2].endswith(" per year")
    assert said[3] == "Swing 1"
