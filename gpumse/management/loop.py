"""The closed loop: a `State`, and the `step` from one year to the next."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from gpumse.compute import Lanes
from gpumse.management.manager import Manager, ManagerState
from gpumse.management.procedure import Procedure
from gpumse.management.stages import Advice, Context, Estimate, Truth
from gpumse.population.dynamics import FishedYear
from gpumse.population.model import OperatingModel, StockState
from gpumse.population.stock import Stock


class ManagedState(NamedTuple):
    """One stock on a 1 January, with all that its observer and its manager remember."""

    truth: StockState
    observer: Any
    manager: ManagerState


class State(NamedTuple):
    """Everything that passes from one year to the next."""

    year: int
    stocks: tuple[ManagedState, ...]


class RecordedYear(NamedTuple):
    """What happened to one stock in a year."""

    fished: FishedYear
    advice: Advice
    estimate: Estimate | None


class ManagedStock:
    """What never changes of a stock and its procedure in a block of lanes.

    With `estimate_yearly`, an estimate is also made in the years without a decision.
    `forgets` promises that no state is used again once it has been stepped.
    """

    def __init__(
        self,
        stock: Stock,
        procedure: Procedure,
        lanes: Lanes,
        estimate_yearly: bool = False,
        forgets: bool = False,
    ) -> None:
        self._model = model = OperatingModel(stock, lanes)
        self._observer = procedure.observer
        self._context = Context(
            lanes,
            model.dynamics,
            model.conventions,
            model.start_effort,
            procedure.years_of_data_lag,
            procedure.rule.index_years,
            forgets,
            procedure.estimator.accepts,
        )
        self._manager = Manager(procedure, self._context, estimate_yearly)

    def init(self) -> ManagedState:
        truth = self._model.init(max(self._context.data_lag + self._observer.delay, 1))
        observer = self._observer.init(self._context, self._shown(truth))
        return ManagedState(truth, observer, self._manager.init())

    def step(self, state: ManagedState, year: int) -> tuple[ManagedState, RecordedYear]:
        """Observe, estimate, decide, implement, fish, age and recruit."""
        observer, data = self._observer.step(
            state.observer, self._context, self._shown(state.truth)
        )
        manager, estimate, in_force = self._manager.step(state.manager, data)
        advice, aim = in_force or self._manager.interim(year, self._model.expected_biology(year))
        truth, fished = self._model.step(state.truth, aim)
        return ManagedState(truth, observer, manager), RecordedYear(fished, advice, estimate)

    def _shown(self, truth: StockState) -> Truth:
        return Truth(self._model, truth.population, truth.biology, truth.fished)


@dataclass(frozen=True)
class ClosedLoop:
    """Stocks that start in the same year. Give each of several its lanes' `own_draws`."""

    stocks: tuple[ManagedStock, ...]

    def init(self) -> State:
        """Return the state of the first 1 January."""
        stocks = tuple(stock.init() for stock in self.stocks)
        (year,) = {stock.truth.population.year for stock in stocks}
        return State(year, stocks)

    def step(self, state: State) -> tuple[State, tuple[RecordedYear, ...]]:
        """Return the state a year later, and what happened to each stock. Nothing is changed."""
        pairs = zip(self.stocks, state.stocks, strict=True)
        stocks, years = zip(*(stock.step(own, state.year) for stock, own in pairs), strict=True)
        return State(state.year + 1, stocks), years
