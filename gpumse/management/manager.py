"""A procedure at work in a block of lanes: which stage acts in which year."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from gpumse.compute import Array, total
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantCatch, ConstantF
from gpumse.management.rules.controls import fleets_on_effort
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context, Estimate, Observation
from gpumse.population.biology import Biology
from gpumse.population.dynamics import Target
from gpumse.population.recent import Recent
from gpumse.variables import Status


class InForce(NamedTuple):
    """A year's advice."""

    advice: Advice
    target: Target
    """What it allows after banking and borrowing, or then what the fishery aims at."""


class ManagerState(NamedTuple):
    """The state of each stage that never sees the truth, and the advice that has been given."""

    estimator: Any
    rule: Any
    cap: Any
    banking: Any
    implementation: Any
    given: Recent[InForce]
    """From the last data year to the last year that has advice."""


class Manager:
    """Turns observations into advice, and never sees the truth."""

    def __init__(self, procedure: Procedure, context: Context, estimate_yearly: bool) -> None:
        self._procedure = procedure
        self._context = context
        self._interim: Any = procedure.interim and procedure.interim.init(context)
        self._estimate_yearly = (
            estimate_yearly or procedure.estimator.remembers or context.index_years > 0
        )
        years = context.lanes.axes["year"]
        self._periods = procedure.periods(range(years[0], years[-1] + 1))
        self._first_decision = min(self._periods)
        self._on_effort = fleets_on_effort(
            procedure.rule.fleet_controls, context.lanes.axes["fleet"]
        )

    def init(self) -> ManagerState:
        procedure = self._procedure
        context = self._context
        return ManagerState(
            procedure.estimator.init(context),
            type(procedure.rule).init(procedure.rule, context),
            procedure.cap and procedure.cap.init(context, procedure.rule),
            procedure.banking and procedure.banking.init(context),
            procedure.implementation.init(context),
            Recent.empty(context.data_lag + procedure.advice_lag + max(self._periods.values())),
        )

    def step(
        self, state: ManagerState, data: Observation
    ) -> tuple[ManagerState, Estimate | None, InForce | None]:
        """Return the next state, any estimate that was made, and any advice that is in force."""
        procedure = self._procedure
        decides = data.year in self._periods
        has_begun = data.year >= self._first_decision
        can_estimate = has_begun or not procedure.estimator.needs_years_of_data
        estimate = None
        if decides or (can_estimate and self._estimate_yearly):
            estimator, estimate = procedure.estimator.step(state.estimator, self._context, data)
            state = state._replace(estimator=estimator)
            if decides:
                state = self._decide(state, data, estimate)
        if (given := state.given.get(data.year)) is None:
            return state, estimate, None
        implementation, aim = procedure.implementation.step(
            state.implementation, given.target, data.year
        )
        return state._replace(implementation=implementation), estimate, InForce(given.advice, aim)

    def begins_period(self, year: int) -> bool:
        """Whether new advice comes into force in a year."""
        return year - self._procedure.advice_lag in self._periods

    def interim(self, year: int, biology: Biology) -> InForce:
        """Return the fishing of a year to which no advice applies yet, under some biology."""
        target = Target("effort", self._context.start_effort)
        if isinstance(self._procedure.interim, ConstantF | ConstantCatch):
            target = self._procedure.interim.target(self._interim, year, biology)
        return InForce(Advice(target), target)

    def _decide(self, state: ManagerState, data: Observation, estimate: Estimate) -> ManagerState:
        """Return the state with advice for the period that this year decides."""
        procedure = self._procedure
        year = data.year + procedure.advice_lag
        context, estimate = _with_recruits(data.recruits_ahead(), self._context, estimate)

        def in_force(year: int) -> InForce:
            return state.given.get(year) or self.interim(year, estimate.biology)

        between = range(estimate.population.year, year)
        is_followed = procedure.intermediate_year == "advice"
        assumed = {year: in_force(year).target for year in between if is_followed}
        last = in_force(year - 1).advice
        indices = estimate.indices, data.survey
        outlook = Outlook(context, estimate, year, assumed, last.target, *indices, self._on_effort)
        # On the class, since a user's rule may well have a parameter called `step`.
        rule, advice = type(procedure.rule).step(procedure.rule, state.rule, outlook)
        cap = state.cap
        if procedure.cap:
            cap, advice = procedure.cap.step(cap, advice, outlook)
        if estimate.status is not None:
            advice = _unless_failed(advice, last, outlook)
        banking = state.banking
        covered = []
        for _ in range(self._periods[data.year]):
            allowed = advice.target
            if procedure.banking:
                banking, allowed = procedure.banking.step(banking, advice, outlook)
            covered.append(InForce(advice, allowed))
        given = state.given.then(year, *covered)
        return state._replace(rule=rule, cap=cap, banking=banking, given=given)


def _with_recruits(
    seen: Mapping[int, Array], context: Context, estimate: Estimate
) -> tuple[Context, Estimate]:
    """Return both with the recruits that an index has seen, in place of those expected."""
    if not seen:
        return context, estimate
    population = estimate.population
    if population.year in seen:
        estimate = replace(estimate, population=population.with_recruits(seen[population.year]))
    return replace(context, dynamics=replace(context.dynamics, known_recruits=seen)), estimate


def _unless_failed(advice: Advice, last: Advice, outlook: Outlook) -> Advice:
    """The advice, with the last advice in its place wherever the fit failed."""
    new = advice.target
    failed = outlook.estimate.status != int(Status.SOLVED)
    value = outlook.xp.where(failed, _last_advice_as(new, outlook), new.value)
    on_slope = advice.on_slope
    if on_slope is not None:
        was_on_slope = False if last.on_slope is None else last.on_slope
        on_slope = outlook.xp.where(failed, was_on_slope, on_slope)
    return replace(advice, target=replace(new, value=value), on_slope=on_slope)


def _last_advice_as(new: Target, outlook: Outlook) -> Array:
    """The last advice in the terms of the new, from the data alone.

    The two differ only after an interim, when a lane whose fit has failed has no estimate at all.
    """
    last = outlook.last_advice
    if (last.kind, last.by_fleet, last.on_effort) == (new.kind, new.by_fleet, new.on_effort):
        return last.value
    if new.on_effort:
        tacs, efforts = (
            _last_advice_as(Target(k, new.value), outlook) for k in (new.kind, "effort")
        )
        return Target(new.kind, tacs).with_efforts(efforts, new.on_effort).value
    if new.kind == "effort":
        if last.kind != "effort":
            return outlook.context.start_effort
        pattern, effort = last.pattern(outlook.biology)
        return outlook.biology.effort_at(effort * pattern.fbar_per_effort, "fbar")
    tacs = outlook.estimate.last_catch(new.kind)
    if last.kind != "effort":
        reported = outlook.estimate.last_catch(last.kind)
        reported = reported if last.by_fleet else total(reported)
        tacs = tacs * last.value / outlook.xp.where(reported > 0, reported, 1)
    return tacs if new.by_fleet else total(tacs)
