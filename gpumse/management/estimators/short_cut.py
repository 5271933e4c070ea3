"""Short-cut estimators: the true numbers with an error, in place of an assessment."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, NamedTuple

import xarray as xr

from gpumse.compute import Array, Lanes, weighted_sum
from gpumse.conditioning.measured_error import measured_error
from gpumse.management.observation.perfect import TrueState
from gpumse.management.stages import Context, Estimate, Estimator, Observation
from gpumse.parameters import Parameter, Values
from gpumse.population.dynamics import Population
from gpumse.population.noise import Lognormal, Noise, Noises


class ShortCutState(NamedTuple):
    errors: Any
    survey: Array | None
    indices: tuple[Array, ...]
    """Those of the latest data years, oldest first: at most `Context.index_years`."""


class ShortCutEstimator(Estimator):
    """An estimator that puts an error on the true numbers, in place of an assessment.

    In a data year that has been fished, the known catch is taken from the estimated numbers. So
    an estimate that is too high comes with an F that is too low, as in a real assessment.
    """

    needs: ClassVar[type[Observation]] = TrueState
    needs_years_of_data: ClassVar[bool] = False
    survey: Annotated[Parameter, Values(over=("age",), least=0)] | None = None
    """A catchability at age; the biomass that it sees is the index for an index rule. By default
    the index is the estimated SSB."""

    def init_errors(self, lanes: Lanes) -> Any:
        """Return the first state of its errors."""
        return None

    def step_errors(self, state: Any, lanes: Lanes, year: int) -> tuple[Any, Array | None]:
        """Return their next state, and any multipliers of the year's numbers at age."""
        return state, None

    def init(self, context: Context) -> ShortCutState:
        survey = self.survey and context.lanes.take(self.survey, "age")
        return ShortCutState(self.init_errors(context.lanes), survey, ())

    def step(
        self, state: ShortCutState, context: Context, data: Observation
    ) -> tuple[ShortCutState, Estimate]:
        assert isinstance(data, TrueState)
        errors, error = self.step_errors(state.errors, context.lanes, data.year)
        population = _with_errors(data, error, context)
        estimate = _estimate(population, data, context)
        if not context.index_years:
            return state._replace(errors=errors), estimate
        index = estimate.ssb
        if state.survey is not None:
            weight = state.survey * data.biology.stock_weight
            index = weighted_sum(data.biology.backend, population.numbers, weight)
        since_first = data.year - context.data_lag - context.lanes.axes["year"][0]
        # Until the data pass the first year, every estimate is of the starting numbers.
        indices = state.indices if since_first > 0 else _past_indices(index, data)
        if not indices or since_first >= 0:
            indices = (*indices, index)
        indices = indices[-context.index_years :]
        return ShortCutState(errors, state.survey, indices), replace(estimate, indices=indices)


def _with_errors(state: TrueState, error: Array | None, context: Context) -> Population:
    """The stock of the last data year as it is estimated."""
    true = state.population
    population = Population(true.year, true.numbers, true.past_ssb, survivors=true.survivors)
    if error is not None:
        numbers = true.numbers * error
        survivors = None if true.survivors is None else (true.survivors[None] * error)[0]
        population = replace(population, numbers=numbers, survivors=survivors)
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


def _past_indices(index: Array, state: TrueState) -> tuple[Array, ...]:
    """The real past's SSBs, on the scale of the `index` of the starting numbers.

    So neither a bias nor a survey's catchability makes a step where the past meets the future.
    """
    if not state.past_ssb:
        return ()
    xp = state.biology.backend.xp
    ssb = state.ssb_at_last_effort(state.population.numbers)
    scale = xp.where(ssb > 0, index / xp.where(ssb > 0, ssb, 1), 1)
    return tuple(past * scale for past in state.past_ssb)


def _with_estimated_parents(estimated: Population, state: TrueState) -> Population:
    """The past SSBs that have yet to give recruits are as far off as the latest."""
    biology = state.biology
    xp = biology.backend.xp
    true = biology.ssb(state.population.numbers)
    error = xp.where(true > 0, biology.ssb(estimated.numbers) / xp.where(true > 0, true, 1), 1)
    return replace(estimated, past_ssb=tuple(ssb * error for ssb in estimated.past_ssb))


class TrueNumbers(ShortCutEstimator):
    """An estimator that knows the true numbers."""

    kind: ClassVar[str] = "true_numbers"

    @property
    def remembers(self) -> bool:
        return False


class NoisyNumbers(ShortCutEstimator):
    """An estimator that gives N (1 + `cv` e), with a normal e for each age and year, and never
    below 0."""

    kind: ClassVar[str] = "noisy_numbers"
    cv: Annotated[Parameter, Values(over=("age",), least=0)]
    """The coefficient of variation, at age."""

    @property
    def remembers(self) -> bool:
        return False

    def init_errors(self, lanes: Lanes) -> tuple[Lanes, Array]:
        narrow = lanes.narrowed(self.cv)
        return narrow, narrow.take(self.cv, "age")

    def step_errors(self, state: tuple[Lanes, Array], lanes: Lanes, year: int) -> tuple[Any, Array]:
        narrow, cv = state
        error = narrow.normal("estimation", year, len(cv))
        error *= cv
        error += 1
        return state, lanes.widened(lanes.xp.maximum(error, 0, out=error))


class ShortCut(ShortCutEstimator):
    """An estimator that gives N x `bias` x `noise` x `age_noise`."""

    kind: ClassVar[str] = "short_cut"
    noise: Noise | None = None
    """A random multiplier that all ages share; by default none."""
    age_noise: Noise | None = None
    """A random multiplier for each age; by default none."""
    bias: Annotated[Parameter, Values(over=("age",), above=0)] = Parameter(1)
    """A constant multiplier, at age. With a lognormal noise whose centre is the median, it is
    the bias of the median."""

    def init_errors(self, lanes: Lanes) -> tuple[Array, Noises]:
        bias = lanes.take(self.bias, "age")
        shared = self.noise, "estimation of the stock"
        return bias, Noises.of(lanes, shared, (self.age_noise, "estimation", len(bias)))

    def step_errors(self, state: tuple[Array, Noises], lanes: Lanes, year: int) -> tuple[Any, Any]:
        bias, noises = state
        noises, error = noises.step(year, bias)
        return (bias, noises), error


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
