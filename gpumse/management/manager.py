"""A procedure at work in a block of lanes: which stage acts in which year."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from gpumse.compute import Array
from gpumse.management.outlook import Outlook
from gpumse.management.procedure import Procedure
from gpumse.management.rules import ConstantCatch, ConstantF
from gpumse.management.shortcut import ShortCutEstimator
from gpumse.management.stages import Advice, Estimate, Setting, Truth
from gpumse.population.dynamics import Target
from gpumse.variables import Status


class Manager:
    """`advise` takes the years in order. `estimate` is that year's, if one was made."""

    def __init__(self, procedure: Procedure, setting: Setting, estimate_yearly: bool) -> None:
        self._procedure, self._setting = procedure, setting
        self._observe = procedure.observer.start(setting)
        self._assess = procedure.estimator.start(setting)
        self._decide = procedure.rule.start(setting)
        self._cap = procedure.cap and procedure.cap.start(setting)
        self._bank = procedure.banking and procedure.banking.start(setting)
        self._implement = procedure.implementation.start(setting)
        self._estimate_yearly = estimate_yearly or procedure.estimator.remembers
        self._indices: deque[Array] = deque(maxlen=procedure.rule.index_years)
        self._short_cut = isinstance(procedure.estimator, ShortCutEstimator)
        start = setting.lanes.axes["year"][0]
        self._first_decision = start if procedure.first_year is None else procedure.first_year
        self._interim: Callable[[int], Target] = lambda year: Target("effort", setting.start_effort)
        if isinstance(procedure.interim, ConstantF | ConstantCatch):
            self._interim = procedure.interim.targets(setting)
        self._advice: dict[int, Advice] = {}
        self._allowed: dict[int, Target] = {}  # after banking and borrowing
        self.estimate: Estimate | None = None

    def advise(self, truth: Truth) -> tuple[Advice, Target]:
        """The advice in force this year, and what the fishery then aims at."""
        year, observation = truth.population.year, self._observe(truth)
        since_first = year - self._first_decision
        decides = since_first >= 0 and since_first % self._procedure.period == 0
        self.estimate = None
        # Before the first decision, a full assessment may lack the data for a fit.
        possible = since_first >= 0 or self._short_cut
        if decides or (possible and (self._estimate_yearly or self._indices.maxlen)):
            self.estimate = self._assess(observation)
            self._note_index(year - self._setting.data_lag, self.estimate)
            if decides:
                self._set_advice(year + self._procedure.advice_lag, self.estimate, truth)
        forgotten = year - self._setting.data_lag - 1
        self._advice.pop(forgotten, None)
        self._allowed.pop(forgotten, None)
        if year not in self._advice:
            interim = self._interim(year)
            return Advice(interim), interim
        return self._advice[year], self._implement(self._allowed[year], year)

    def _note_index(self, data_year: int, estimate: Estimate) -> None:
        if self._short_cut and data_year <= self._setting.lanes.axes["year"][0]:
            self._indices.clear()  # every estimate so far was of the first year
        self._indices.append(estimate.ssb if estimate.index is None else estimate.index)

    def _set_advice(self, year: int, estimate: Estimate, truth: Truth) -> None:
        intermediate = {}
        if self._procedure.intermediate_year == "advice":
            between = range(estimate.population.year, year)
            intermediate = {y: self._allowed.get(y) or self._interim(y) for y in between}
        last = self._advice.get(year - 1) or Advice(self._interim(year - 1))
        outlook = Outlook(
            self._setting, estimate, year, intermediate, last.target, tuple(self._indices)
        )
        advice = self._decide(outlook)
        if self._cap:
            advice = replace(advice, target=self._cap(advice.target, outlook))
        if estimate.status is not None:
            advice = self._unless_failed(advice, outlook, truth)
        for covered in range(year, year + self._procedure.period):
            self._advice[covered] = advice
            self._allowed[covered] = (
                self._bank(advice.target, outlook) if self._bank else advice.target
            )

    def _unless_failed(self, advice: Advice, outlook: Outlook, truth: Truth) -> Advice:
        """Where the fit failed, the last advice stands."""
        setting, last, new = self._setting, outlook.last_advice, advice.target
        kept = last.value
        if (last.kind, kept.ndim) != (new.kind, new.value.ndim):
            # The interim advice was of another kind, so what it brings about stands instead.
            fished = setting.dynamics.fish(truth.population, truth.biology, last)
            kept = fished.as_target(new.kind, by_fleet=new.by_fleet).value
        failed = outlook.estimate.status != int(Status.SOLVED)
        value = setting.lanes.xp.where(failed, kept, new.value)
        return replace(advice, target=replace(new, value=value))
