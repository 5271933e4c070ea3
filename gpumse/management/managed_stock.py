"""One stock's part in the closed loop: its truth, its observer and its manager."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from gpumse.compute import Lanes
from gpumse.management.assumptions import Assumptions
from gpumse.management.manager import Manager, ManagerState
from gpumse.management.observation.misreporting import Reporting
from gpumse.management.observation.recruit_index import YearClasses
from gpumse.management.procedure import Procedure
from gpumse.management.stages import Advice, Context, Estimate, Observation, Truth
from gpumse.population.dynamics import FishedYear, Target
from gpumse.population.model import OperatingModel, StockState
from gpumse.population.noise import Innovations
from gpumse.population.stock import Stock


class ManagedState(NamedTuple):
    """One stock on a 1 January, with all that its observer and its manager remember."""

    truth: StockState
    observer: Any
    manager: ManagerState
    reporting: Reporting | None
    year_classes: YearClasses | None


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
    is_new_advice: bool
    """Whether it is the first year of a period of advice."""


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
        self._procedure = procedure
        assumptions = procedure.assumes or Assumptions()
        self._context = Context(
            lanes,
            assumptions.dynamics(model.dynamics, lanes),
            model.conventions,
            model.start_effort,
            procedure.years_of_data_lag,
            procedure.rule.index_years,
            forgets,
            procedure.estimator.accepts,
            assumptions,
        )
        self._manager = Manager(procedure, self._context, estimate_yearly)

    def init(self) -> ManagedState:
        procedure = self._procedure
        context = self._context
        misreporting = procedure.misreporting
        truth = self.model.init(max(context.data_lag + procedure.observer.delay, 1))
        return ManagedState(
            truth,
            procedure.observer.init(context, self._shown(truth, None)),
            self._manager.init(),
            misreporting.init(context.lanes, context.data_lag) if misreporting else None,
            procedure.recruit_index.init(context.lanes) if procedure.recruit_index else None,
        )

    def decide(self, state: ManagedState, year: int) -> Decided:
        """Observe, estimate, decide and implement."""
        state, data = self._observe(state, year)
        manager, estimate, in_force = self._manager.step(state.manager, data)
        advice, aim = in_force or self._manager.interim(year, self.model.expected_biology(year))
        return Decided(state._replace(manager=manager), advice, aim, estimate)

    def fish(self, decided: Decided) -> FishedYear:
        """Fish the year to its own aim, as where no fleet ties the stock to others."""
        truth = decided.state.truth
        return self.model.dynamics.fish(truth.population, truth.biology, decided.aim)

    def close(self, decided: Decided, fished: FishedYear) -> tuple[ManagedState, RecordedYear]:
        """Age and recruit, once the year has been fished."""
        truth, fished = self.model.advance(decided.state.truth, fished)
        is_new = self._manager.begins_period(decided.state.truth.population.year)
        recorded = RecordedYear(fished, decided.advice, decided.estimate, is_new)
        return decided.state._replace(truth=truth), recorded

    def _observe(self, state: ManagedState, year: int) -> tuple[ManagedState, Observation]:
        procedure = self._procedure
        truth, observer, manager, reporting, classes = state
        if procedure.misreporting and reporting:
            reporting = procedure.misreporting.step(reporting, year)
        shown = self._shown(truth, reporting)
        observer, data = procedure.observer.step(observer, self._context, shown)
        if procedure.recruit_index and classes:
            data_year = year - self._context.data_lag
            classes = procedure.recruit_index.step(classes, data_year)
            seen = partial(procedure.recruit_index.seen, classes, data_year, self.model, truth)
            data = replace(data, recruits_ahead=seen)
        return ManagedState(truth, observer, manager, reporting, classes), data

    def _shown(self, truth: StockState, reporting: Reporting | None) -> Truth:
        shares = reporting.shares if reporting else None
        return Truth(
            self.model, truth.population, truth.biology, truth.fished, truth.response, shares
        )
