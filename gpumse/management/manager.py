"""A procedure at work in a block of lanes: which stage acts in which year."""

from collections.abc import Callable
from dataclasses import replace

from gpumse.compute import Array, total
from gpumse.management.estimators.short_cut import ShortCutEstimator
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantCatch, ConstantF
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context, Estimate, Observation
from gpumse.population.biology import Biology
from gpumse.population.dynamics import Target
from gpumse.variables import Status

Interim = Callable[[int, Biology], Target]
"""The fishing of a year to which no advice applies yet, under some biology."""


def interim_fishing(procedure: Procedure, context: Context) -> Interim:
    """The procedure's `interim`, or else the effort of the year before the first."""
    if isinstance(procedure.interim, ConstantF | ConstantCatch):
        return procedure.interim.targets(context)
    return lambda year, biology: Target("effort", context.start_effort)


class Manager:
    """Turns observations into advice, and never sees the truth.

    `advise` takes the years in order. `estimate` is that year's, if one was made.
    """

    def __init__(self, procedure: Procedure, context: Context, estimate_yearly: bool) -> None:
        self._procedure = procedure
        self._context = context
        self._assess = procedure.estimator.start(context)
        self._decide = procedure.rule.start(context)
        self._cap = procedure.cap and procedure.cap.start(context, procedure.rule)
        self._bank = procedure.banking and procedure.banking.start(context)
        self._implement = procedure.implementation.start(context)
        self._interim = interim_fishing(procedure, context)
        self._estimate_yearly = (
            estimate_yearly or procedure.estimator.remembers or context.index_years > 0
        )
        start = context.lanes.axes["year"][0]
        self._first_decision = start if procedure.first_year is None else procedure.first_year
        self._advice: dict[int, Advice] = {}
        self._allowed: dict[int, Target] = {}  # after banking and borrowing
        self.estimate: Estimate | None = None

    def advise(self, observation: Observation) -> tuple[Advice, Target] | None:
        """The advice in force this year and what the fishery then aims at; None if none is."""
        year = observation.year
        since_first = year - self._first_decision
        decides = since_first >= 0 and since_first % self._procedure.period == 0
        self.estimate = None
        # Before the first decision, a full assessment may lack the data for a fit.
        possible = since_first >= 0 or isinstance(self._procedure.estimator, ShortCutEstimator)
        if decides or (possible and self._estimate_yearly):
            self.estimate = self._assess(observation)
            if decides:
                self._set_advice(year + self._procedure.advice_lag, self.estimate)
        forgotten = year - self._context.data_lag - 1
        self._advice.pop(forgotten, None)
        self._allowed.pop(forgotten, None)
        if year not in self._advice:
            return None
        return self._advice[year], self._implement(self._allowed[year], year)

    def _set_advice(self, year: int, estimate: Estimate) -> None:
        intermediate = {}
        if self._procedure.intermediate_year == "advice":
            intermediate = {
                between: self._allowed.get(between) or self._interim(between, estimate.biology)
                for between in range(estimate.population.year, year)
            }
        last = self._advice.get(year - 1) or Advice(self._interim(year - 1, estimate.biology))
        outlook = Outlook(
            self._context, estimate, year, intermediate, last.target, estimate.indices
        )
        advice = self._decide(outlook)
        if self._cap:
            advice = replace(advice, target=self._cap(advice, outlook))
        if estimate.status is not None:
            advice = _unless_failed(advice, last, outlook)
        for covered in range(year, year + self._procedure.period):
            self._advice[covered] = advice
            self._allowed[covered] = self._bank(advice, outlook) if self._bank else advice.target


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
    if (last.kind, last.by_fleet) == (new.kind, new.by_fleet):
        return last.value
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
