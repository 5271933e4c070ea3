"""One stock's part in the closed loop: its truth, its observer and its manager."""

from typing import Any, NamedTuple

from gpumse.compute import Lanes
from gpumse.management.manager import Manager, ManagerState
from gpumse.management.procedure import Procedure
from gpumse.management.stages import Advice, Context, Estimate, Truth
from gpumse.population.dynamics import FishedYear, Target
from gpumse.population.model import OperatingModel, StockState
from gpumse.population.noise import Innovations
from gpumse.population.stock import Stock


class ManagedState(NamedTuple):
    """One stock on a 1 January, with all that its observer and its manager remember."""

    truth: StockState
    observer: Any
    manager: ManagerState


class Decided(NamedTuple):
    """One stock once the year's advice is known, and before it is fished."""

    state: ManagedState
    """Its truth is still that of 1 January."""
    advice: Advice
    aim: Target
    estimate: Estimate | None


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
        innovations: Innovations | None = None,
    ) -> None:
        self.model = model = OperatingModel(stock, lanes, innovations)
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
        truth = self.model.init(max(self._context.data_lag + self._observer.delay, 1))
        observer = self._observer.init(self._context, self._shown(truth))
        return ManagedState(truth, observer, self._manager.init())

    def decide(self, state: ManagedState, year: int) -> Decided:
        """Observe, estimate, decide and implement."""
        observer, data = self._observer.step(
            state.observer, self._context, self._shown(state.truth)
        )
        manager, estimate, in_force = self._manager.step(state.manager, data)
        advice, aim = in_force or self._manager.interim(year, self.model.expected_biology(year))
        return Decided(ManagedState(state.truth, observer, manager), advice, aim, estimate)

    def fish(self, decided: Decided) -> FishedYear:
        """Fish the year to its own aim, as where no fleet ties the stock to others."""
        truth = decided.state.truth
        return self.model.dynamics.fish(truth.population, truth.biology, decided.aim)

    def close(self, decided: Decided, fished: FishedYear) -> tuple[ManagedState, RecordedYear]:
        """Age and recruit, once the year has been fished."""
        truth, fished = self.model.advance(decided.state.truth, fished)
        recorded = RecordedYear(fished, decided.advice, decided.estimate)
        return decided.state._replace(truth=truth), recorded

    def _shown(self, truth: StockState) -> Truth:
        return Truth(self.model, truth.population, truth.biology, truth.fished)
