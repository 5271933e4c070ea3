"""How long a plan is followed before the next is made."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpumse as gm
from tests.planning.cases import stock

OBJECTIVE = ["target_harvest", {"kind": "end_point", "weight": 10}]
NOISY = stock(noise=gm.Lognormal(sigma=0.6))
YEARS = 6


def simulated(cod=NOISY, estimator=None, backend="native", **fields):
    rule = gm.Replanning(objective=OBJECTIVE, **{"horizon": YEARS} | fields)
    procedure = gm.Procedure(rule=rule, estimator=estimator or gm.TrueNumbers())
    save = ["fbar", "numbers"]
    return gm.simulate(cod, procedure, years=YEARS, replicates=2, save=save, backend=backend)


def planned_from(numbers, years=YEARS):
    cod = stock(start=gm.Numbers(numbers=numbers.values.tolist(), f=0.5))
    return gm.plan(cod, gm.Rebuilding(objective=OBJECTIVE), years=years).directed_f.values.ravel()


@settings(max_examples=4)
@given(every=st.integers(1, YEARS))
def test_each_plan_is_that_of_the_stock_as_it_then_is_and_is_followed_till_the_next(every):
    result = simulated(plan_every=every).isel(replicate=1)
    plans = [planned_from(result.numbers[row])[:every] for row in range(0, YEARS, every)]
    np.testing.assert_allclose(result.fbar, np.concatenate(plans)[:YEARS], atol=1e-3)


def test_one_plan_takes_no_notice_of_the_recruits(backend_name):
    once = simulated(plan_every=3, horizon=3, backend=backend_name).fbar
    np.testing.assert_allclose(once[0, :3], once[1, :3], rtol=1e-9)
    assert abs(once[0, 3] - once[1, 3]) > 1e-3


def test_a_plan_that_ends_in_the_last_year_is_followed_by_a_new_one():
    result = simulated(plan_every=5, last_year=2).isel(replicate=0)
    plans = planned_from(result.numbers[0], 2), planned_from(result.numbers[2])[:4]
    np.testing.assert_allclose(result.fbar, np.concatenate(plans), atol=1e-3)


class FailsOnce(gm.TrueNumbers):
    """In the second replicate's first year, it fails, and sees a tenth of the stock."""

    def step(self, state, context, data):
        state, estimate = super().step(state, context, data)
        fails = np.array([False, data.year == 1])
        numbers = estimate.population.numbers * np.where(fails, 0.1, 1)
        return state, replace(
            estimate,
            population=replace(estimate.population, numbers=numbers),
            status=fails * np.int8(gm.Status.NOT_CONVERGED),
        )


def test_a_plan_from_a_failed_assessment_is_not_followed():
    result = simulated(estimator=FailsOnce(), plan_every=YEARS)
    np.testing.assert_allclose(result.fbar[0], planned_from(result.numbers[0, 0]), atol=1e-3)
    mended = [0.5, *planned_from(result.numbers[1, 1])[:-1]]
    np.testing.assert_allclose(result.fbar[1], mended, atol=1e-3)


def test_a_plan_cannot_be_followed_beyond_its_end():
    with pytest.raises(gm.InputError, match=r"plan_every: is longer than the horizon of 5 years"):
        gm.Replanning(objective=OBJECTIVE, horizon=5, plan_every=6)
