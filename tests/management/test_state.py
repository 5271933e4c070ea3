"""A `State` holds everything that passes from year to year, and `step` changes nothing."""

import copy
import dataclasses

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.compute import Lanes, get_backend
from gpumse.management.implementation.error import ImplementationError
from gpumse.management.loop import ClosedLoop
from gpumse.management.managed_stock import ManagedStock
from tests.stocks import COD, CURVES, cod

YEARS = 14
REPLICATES = 5
AR1 = gm.Lognormal(sigma=0.3, rho=0.6)
SURVEY = {"catchability": [0.1] * 6 + [0], "sigma": 0.2}
STOCK = cod(
    noise=AR1,
    curve=CURVES["beverton_holt"],
    lag=2,
    survival_noise=gm.Lognormal(sigma=0.05, rho=0.5),
    natural_mortality=xr.DataArray(np.linspace(0.2, 0.3, YEARS), {"year": range(1, YEARS + 1)}),
    stock_weight=xr.DataArray(np.outer([0.9, 1.1], COD["stock_weight"]), dims=["past_year", "age"]),
)
PROCEDURES = {
    "every memory of a short cut": gm.Procedure(
        estimator=gm.ShortCut(noise=AR1, age_noise=AR1),
        rule=gm.IndexRule(),
        cap=gm.TacCap(),
        banking=gm.Banking(rates=(0.1, -0.1, 0.05)),
        implementation=ImplementationError(noise=AR1),
        data_lag=2,
        advice_lag=1,
        advice_period=2,
    ),
    "an assessment of early and late surveys": gm.Procedure(
        observer=gm.CatchAtAge(
            catch_cv=0.1, surveys={"early": SURVEY | {"lag": -1}, "late": SURVEY | {"lag": 2}}
        ),
        estimator=gm.FullAssessment(method=gm.Adapt()),
        rule=gm.AdviceRule(f_target=0.3, trigger=20_000),
        first_year=6,
        advice_lag=1,
    ),
    "a manager who is misled, on surveys": gm.Procedure(
        observer=gm.PerfectObserver(surveys={"late": SURVEY | {"lag": 1}}),
        assumes=gm.Assumptions(stock_weight_factor=1.1),
        misreporting=gm.Misreporting(noise=AR1),
        recruit_index=gm.RecruitIndex(years_ahead=2, noise=AR1),
        rule=gm.IndexRule(surveys={"late": 1}),
        data_lag=1,
        advice_lag=1,
    ),
    "replanning": gm.Procedure(
        estimator=gm.NoisyNumbers(cv=0.2),
        rule=gm.Replanning(objective=["target_harvest", "end_point"], horizon=3),
    ),
}
every_procedure = pytest.mark.parametrize("procedure", PROCEDURES.values(), ids=PROCEDURES)


def lanes_of(stock, backend="native"):
    axes = {"year": range(1, YEARS + 1), "age": stock.ages, "fleet": stock.fleets}
    return Lanes(get_backend(backend, 64), axes, {}, np.arange(REPLICATES), seed=1)


def future(loop, state):
    """The SSB and catch of each stock to the last year, over (year, stock, 2, replicate)."""
    years = []
    while state.year <= YEARS:
        state, recorded = loop.step(state)
        years.append([[year.fished.ssb, year.fished.catch] for year in recorded.stocks])
    return np.array(years)


def arrays_in(value, seen):
    """Every array that can be reached from a value."""
    if id(value) in seen or isinstance(value, gm.Stock | gm.Procedure):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple | list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from arrays_in(item, seen)
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from arrays_in([getattr(value, f.name) for f in dataclasses.fields(value)], seen)


@every_procedure
def test_a_state_copied_in_mid_run_has_the_same_future(procedure):
    loop = ClosedLoop((ManagedStock(STOCK, procedure, lanes_of(STOCK)),))
    state = loop.init()
    for _ in range(7):
        state, _ = loop.step(state)
    copied = copy.deepcopy(state)
    expected = future(loop, state)
    np.testing.assert_array_equal(future(loop, copied), expected)
    np.testing.assert_array_equal(future(loop, state), expected)

    # Nothing of the first seven years has stayed in the loop, and `simulate` is the same loop.
    fresh = ClosedLoop((ManagedStock(STOCK, procedure, lanes_of(STOCK)),))
    np.testing.assert_array_equal(future(fresh, state), expected)
    whole = gm.simulate(STOCK, procedure, years=YEARS, replicates=REPLICATES, backend="native")
    np.testing.assert_array_equal(whole.catch.values.T[7:], expected[:, 0, 1])
    assert (expected.std(axis=-1) > 0).any()


@every_procedure
def test_a_step_changes_no_array_and_the_state_stops_growing(procedure):
    loop = ClosedLoop((ManagedStock(STOCK, procedure, lanes_of(STOCK)),))
    state = loop.init()
    counts = []
    while state.year <= YEARS:
        arrays = list(arrays_in(state, {}))
        before = [array.tobytes() for array in arrays]
        state, _ = loop.step(state)
        assert [array.tobytes() for array in arrays] == before
        counts.append(len(arrays))
    assert counts[-1] == counts[-3] > 10


def test_each_of_several_stocks_has_the_future_that_it_has_alone():
    other = cod(ages=4)
    yearly = gm.Procedure(rule=gm.ConstantF(f=0.3))
    stocks = (
        ManagedStock(STOCK, PROCEDURES["every memory of a short cut"], lanes_of(STOCK)),
        ManagedStock(other, yearly, lanes_of(other).own_draws("stock other")),
    )
    together = ClosedLoop(stocks)
    both = future(together, together.init())
    for position, stock in enumerate(stocks):
        alone = ClosedLoop((stock,))
        np.testing.assert_array_equal(future(alone, alone.init())[:, 0], both[:, position])
