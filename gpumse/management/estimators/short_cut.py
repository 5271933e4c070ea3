"""Short-cut estimators: the true numbers with an error, in place of an assessment."""

from abc import abstractmethod
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, ClassVar

import xarray as xr

from gpumse.compute import Array, weighted_sum
from gpumse.conditioning.measured_error import measured_error
from gpumse.management.observation.perfect import TrueState
from gpumse.management.stages import Assess, Context, Estimate, Estimator, Observation
from gpumse.parameters import Parameter, Values
from gpumse.population.dynamics import Population
from gpumse.population.noise import Lognormal, Noise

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
    def errors(self, context: Context) -> Errors: ...

    def start(self, context: Context) -> Assess:
        errors = self.errors(context)
        survey = None if self.survey is None else context.lanes.take(self.survey, "age")
        indices: deque[Array] = deque(maxlen=context.index_years)
        first_year = context.lanes.axes["year"][0]

        def assess(state: Observation) -> Estimate:
            assert isinstance(state, TrueState)
            population = _with_errors(state, errors(state.year), context)
            estimate = _estimate(population, state, context)
            if not context.index_years:
                return estimate
            index = estimate.ssb
            if survey is not None:
                weight = survey * state.biology.stock_weight
                index = weighted_sum(state.biology.backend, population.numbers, weight)
            if state.year - context.data_lag <= first_year:
                indices.clear()  # every estimate so far was of the starting numbers
                indices.extend(_past_indices(index, state))
            if not indices or state.year - context.data_lag >= first_year:
                indices.append(index)
            return replace(estimate, indices=tuple(indices))

        return assess


def _with_errors(state: TrueState, error: Array | None, context: Context) -> Population:
    """The stock of the last data year as it is estimated."""
    numbers = state.population.numbers if error is None else state.population.numbers * error
    population = Population(state.population.year, numbers, state.population.past_ssb)
    if error is not None and context.dynamics.lag > 1:
        return _with_estimated_parents(population, state)
    return population


def _estimate(population: Population, state: TrueState, context: Context) -> Estimate:
    """What follows from the estimated numbers of the last data year."""
    biology = state.latest_biology
    if state.fished is None:
        ssb = state.ssb_at_last_effort(population.numbers)
        return Estimate(population, biology, state.last_catch, state.last_effort, ssb)
    fished = context.dynamics.refish(state.fished, population)
    survivors = context.dynamics.advance(fished, biology)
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
    xp = biology.backend.xp
    true = biology.ssb(state.population.numbers)
    error = xp.where(true > 0, biology.ssb(estimated.numbers) / xp.where(true > 0, true, 1), 1)
    return replace(estimated, past_ssb=tuple(ssb * error for ssb in estimated.past_ssb))


class TrueNumbers(ShortCutEstimator):
    """No error at all."""

    kind: ClassVar[str] = "true_numbers"

    @property
    def remembers(self) -> bool:
        return False

    def errors(self, context: Context) -> Errors:
        return lambda year: None


class NoisyNumbers(ShortCutEstimator):
    """N (1 + cv e), with a normal e for each age and year. A negative estimate is zero."""

    kind: ClassVar[str] = "noisy_numbers"
    cv: Annotated[Parameter, Values(over=("age",), least=0)]

    @property
    def remembers(self) -> bool:
        return False

    def errors(self, context: Context) -> Errors:
        lanes = context.lanes.narrowed(self.cv)
        cv = lanes.take(self.cv, "age")

        def errors(year: int) -> Array:
            error = lanes.normal("estimation", year, len(cv))
            error *= cv
            error += 1
            return context.lanes.widened(lanes.xp.maximum(error, 0, out=error))

        return errors


class ShortCut(ShortCutEstimator):
    """N times `bias`, times a `noise` that all ages share, times an `age_noise` for each age.

    With a lognormal noise whose centre is the median, the bias is that of the median.
    """

    kind: ClassVar[str] = "short_cut"
    noise: Noise | None = None
    age_noise: Noise | None = None
    bias: Annotated[Parameter, Values(over=("age",), above=0)] = Parameter(1)

    def errors(self, context: Context) -> Errors:
        lanes = context.lanes
        bias = lanes.take(self.bias, "age")
        shared = self.noise and self.noise.start(lanes, "estimation of the stock")
        by_age = self.age_noise and self.age_noise.start(lanes, "estimation", len(bias))

        def errors(year: int) -> Array:
            error = bias * shared(year) if shared else bias
            return error * by_age(year) if by_age else error

        return errors


def measure_short_cut(results: xr.Dataset) -> ShortCut:
    """The short cut with the bias, SD and autocorrelation of an assessment's log error in SSB.

    `results` are those of `retrospective`, in which each peel's last year is set against the full
    run; or of a simulation that saved `estimated_ssb` and `ssb`. Years and replicates are pooled,
    failed fits are left out, and other dimensions stay. A retrospective sees only how estimates
    are revised, so it understates the error, and a few peels say little about `rho`.

    >>> ssb = xr.DataArray([100.0] * 4, coords={"year": range(4)})
    >>> short_cut = measure_short_cut(xr.Dataset({"ssb": ssb, "estimated_ssb": 1.25 * ssb}))
    >>> round(float(short_cut.bias.values), 6)
    1.25
    """
    error = measured_error(results)
    noise = Lognormal(sigma=error["sigma"], rho=error["rho"], centre="median")
    return ShortCut(bias=error["bias"], noise=noise)
