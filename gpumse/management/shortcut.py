"""Short-cut estimators: the true numbers with an error, in place of an assessment."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, ClassVar

from gpumse.compute import Array, weighted_sum
from gpumse.management.census import TrueState
from gpumse.management.stages import Assess, Estimate, Estimator, Observation, Setting
from gpumse.parameters import Parameter, Values
from gpumse.population.dynamics import Population
from gpumse.population.noise import Noise

Errors = Callable[[int], Array | None]
"""A year's multipliers of the numbers at age."""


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
        errors = self.errors(setting)
        survey = None if self.survey is None else setting.lanes.take(self.survey, "age")
        indices: deque[Array] = deque(maxlen=setting.index_years)
        first_year = setting.lanes.axes["year"][0]

        def assess(state: Observation) -> Estimate:
            assert isinstance(state, TrueState)
            population = _with_errors(state, errors(state.year), setting)
            estimate = _estimate(population, state, setting)
            if not setting.index_years:
                return estimate
            index = estimate.ssb
            if survey is not None:
                weight = survey * state.biology.stock_weight
                index = weighted_sum(state.biology.backend, population.numbers, weight)
            if state.year - setting.data_lag <= first_year:
                indices.clear()  # every estimate so far was of the starting numbers
                indices.extend(_past_indices(index, state))
            if not indices or state.year - setting.data_lag >= first_year:
                indices.append(index)
            return replace(estimate, indices=tuple(indices))

        return assess


def _with_errors(state: TrueState, error: Array | None, setting: Setting) -> Population:
    """The stock of the last data year as it is estimated."""
    numbers = state.population.numbers if error is None else state.population.numbers * error
    population = Population(state.population.year, numbers, state.population.past_ssb)
    if error is not None and setting.dynamics.lag > 1:
        return _with_estimated_parents(population, state)
    return population


def _estimate(population: Population, state: TrueState, setting: Setting) -> Estimate:
    """What follows from the estimated numbers of the last data year."""
    biology = state.latest_biology
    if state.fished is None:
        ssb = state.ssb_at_last_effort(population.numbers)
        return Estimate(population, biology, state.last_catch, state.last_effort, ssb)
    fished = setting.dynamics.refish(state.fished, population)
    survivors = setting.dynamics.advance(fished, biology)
    return Estimate(survivors, biology, state.last_catch, fished.applied, fished.ssb, fished.fbar)


def _past_indices(index: Array, state: TrueState) -> list[Array]:
    """The real past's SSBs, on the scale of the `index` of the starting numbers.

    So neither a bias nor a survey's catchability makes a step where the past meets the future.
    """
    if not state.past_ssb:
        return []
    xp = state.biology.backend.xp
    ssb = state.ssb_at_last_effort(state.population.numbers)
    scale = xp.where(ssb > 0, index / xp.where(ssb > 0, ssb, 1), 1)
    return [past * scale for past in state.past_ssb]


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
