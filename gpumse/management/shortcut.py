"""Short-cut estimators: the true numbers with an error, in place of an assessment."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar

from gpumse.compute import Array, weighted_sum
from gpumse.management.stages import (
    Assess,
    Estimate,
    Estimator,
    Observation,
    Observe,
    Observer,
    Setting,
    Truth,
)
from gpumse.parameters import Parameter, Values
from gpumse.population.biology import Biology
from gpumse.population.dynamics import FishedYear, Population, Target
from gpumse.population.noise import Noise

Errors = Callable[[int], Array | None]
"""A year's multipliers of the numbers at age."""


@dataclass(frozen=True)
class TrueState(Observation):
    """The true stock of the last data year, and how that year was fished if it has been."""

    population: Population
    biology: Biology
    fished: FishedYear | None
    last_effort: Target


class Census(Observer):
    """Sees the true stock as it was `data_lag` years ago; or, before that, as it started."""

    kind: ClassVar[str] = "census"
    makes: ClassVar[type[Observation]] = TrueState

    def start(self, setting: Setting) -> Observe:
        opening: list[Truth] = []

        def observe(truth: Truth) -> TrueState:
            year = truth.population.year
            if setting.data_lag and not opening:
                opening.append(_before_recruits_are_seen(truth, setting))
            last = truth.fished.get(year - max(setting.data_lag, 1))
            effort = last.applied if last else Target("effort", setting.start_effort)
            if setting.data_lag and last:
                return TrueState(year, last.population, last.biology, last, effort)
            seen = opening[0] if setting.data_lag else truth
            return TrueState(year, seen.population, seen.biology, None, effort)

        return observe


def _before_recruits_are_seen(truth: Truth, setting: Setting) -> Truth:
    """Drawn recruits are in no data yet, so the curve stands for them."""
    population, dynamics = truth.population, setting.dynamics
    if population.deviation is None:
        return truth
    numbers, parents = population.numbers.copy(), population.past_ssb[0]
    if not dynamics.lag:
        parents = truth.biology.ssb(numbers, setting.start_effort)
    numbers[0] = dynamics.curve.recruits(setting.lanes.xp, parents)
    return replace(truth, population=replace(population, numbers=numbers))


class ShortCutEstimator(Estimator):
    """In a data year that has been fished, the known catch is taken from the estimated numbers.

    So an estimate that is too high comes with an F that is too low, as in a real assessment.
    With a `survey` catchability at age, the biomass that it sees is the index for empirical rules.
    """

    needs: ClassVar[type[Observation]] = TrueState
    survey: Annotated[Parameter, Values(over=("age",), least=0)] | None = None

    @abstractmethod
    def errors(self, setting: Setting) -> Errors: ...

    def start(self, setting: Setting) -> Assess:
        errors, dynamics, expected = (
            self.errors(setting),
            setting.dynamics,
            setting.expected_biology,
        )

        survey = None if self.survey is None else setting.lanes.take(self.survey, "age")

        def assess(state: Observation) -> Estimate:
            assert isinstance(state, TrueState)
            population, error = state.population, errors(state.year)
            numbers = population.numbers if error is None else population.numbers * error
            population = replace(population, numbers=numbers, deviation=None)
            if error is not None and dynamics.lag > 1:
                population = _with_estimated_parents(population, state)
            index = None
            if survey is not None:
                index = weighted_sum(
                    state.biology.backend, numbers, survey * state.biology.stock_weight
                )
            if state.fished is None:
                pattern, effort = state.last_effort.pattern(state.biology)
                ssb = pattern.ssb(population.numbers, effort)
                return Estimate(population, expected, state.last_effort, ssb, index=index)
            fished = dynamics.refish(state.fished, population)
            survivors = dynamics.advance(fished, expected(population.year + 1))
            return Estimate(survivors, expected, fished.applied, fished.ssb, fished.fbar, index)

        return assess


def _with_estimated_parents(estimated: Population, state: TrueState) -> Population:
    """The past SSBs that have yet to give recruits are as far off as the latest."""
    biology = state.biology
    xp, true = biology.backend.xp, biology.ssb(state.population.numbers)
    error = xp.where(true > 0, biology.ssb(estimated.numbers) / xp.where(true > 0, true, 1), 1)
    return replace(estimated, past_ssb=tuple(ssb * error for ssb in estimated.past_ssb))


class TrueNumbers(ShortCutEstimator):
    """No error at all."""

    kind: ClassVar[str] = "true_numbers"

    @property
    def remembers(self) -> bool:
        return False

    def errors(self, setting: Setting) -> Errors:
        return lambda year: None


class NoisyNumbers(ShortCutEstimator):
    """N (1 + cv e), with a normal e for each age and year. A negative estimate is zero."""

    kind: ClassVar[str] = "noisy_numbers"
    cv: Annotated[Parameter, Values(over=("age",), least=0)]

    @property
    def remembers(self) -> bool:
        return False

    def errors(self, setting: Setting) -> Errors:
        lanes = setting.lanes.narrowed(self.cv)
        cv = lanes.take(self.cv, "age")

        def errors(year: int) -> Array:
            error = lanes.normal("estimation", year, len(cv))
            error *= cv
            error += 1
            return setting.lanes.widened(lanes.xp.maximum(error, 0, out=error))

        return errors


class ShortCut(ShortCutEstimator):
    """N times `bias`, times a `noise` that all ages share, times an `age_noise` for each age.

    With a lognormal noise whose centre is the median, the bias is that of the median.
    """

    kind: ClassVar[str] = "short_cut"
    noise: Noise | None = None
    age_noise: Noise | None = None
    bias: Annotated[Parameter, Values(over=("age",), above=0)] = Parameter(1)

    def errors(self, setting: Setting) -> Errors:
        lanes = setting.lanes
        bias = lanes.take(self.bias, "age")
        shared = self.noise and self.noise.start(lanes, "estimation of the stock")
        by_age = self.age_noise and self.age_noise.start(lanes, "estimation", len(bias))

        def errors(year: int) -> Array:
            error = bias * shared(year) if shared else bias
            return error * by_age(year) if by_age else error

        return errors
