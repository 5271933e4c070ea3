"""The observer that reports the true stock, once the data lag has passed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

from gpumse.compute import Array, total
from gpumse.management.assumptions import AssumedBiology
from gpumse.management.observation.hindcast import raised_to_history
from gpumse.management.observation.survey_series import LatestValues, SurveySeries
from gpumse.management.observation.surveys import Survey
from gpumse.management.stages import Catches, Context, Observation, Observer, Truth, unknown_survey
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Biology, Quantity
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.model import OperatingModel
from gpumse.population.recent import Recent


@dataclass(frozen=True)
class TrueState(Observation):
    """The true stock of the last data year, and how that year was fished if it has been.

    Its biology and SSBs are as the manager assumes them, and its catch as that was reported.
    """

    population: Population
    biology: Biology
    fished: FishedYear | None
    last_effort: Target
    past_ssb: tuple[Array, ...] = ()
    """While `population` is the start: the stock's history as far as the data go, oldest first."""

    def ssb_at_last_effort(self, numbers: Array) -> Array:
        """The SSB of some numbers, were they fished as in the year before."""
        pattern, effort = self.last_effort.pattern(self.biology)
        return pattern.ssb(numbers, effort)


class SsbScales(NamedTuple):
    """The SSB under the biology that the manager assumes, over the true SSB."""

    start: Array
    """It stands for every year before the first."""
    recent: Recent[Array]

    def parents_in(self, population: Population) -> Population:
        """Return a stock with its past SSBs as the manager reckons them."""
        past = enumerate(population.past_ssb, population.year - len(population.past_ssb))
        scales = ((ssb, self.recent.get(year)) for year, ssb in past)
        scaled = tuple(ssb * (self.start if scale is None else scale) for ssb, scale in scales)
        return replace(population, past_ssb=scaled)


class Census(NamedTuple):
    start: Population
    assumed: AssumedBiology
    scales: SsbScales | None
    surveys: SurveySeries
    values: LatestValues


class PerfectObserver(Observer):
    """An observer that sees the true stock of the last data year, or before that as it started.

    >>> PerfectObserver(surveys={"autumn": Survey(catchability=0.1, sigma=0.3, lag=1)}).delay
    1
    """

    kind: ClassVar[str] = "census"
    makes: ClassVar[type[Observation]] = TrueState

    surveys: dict[str, Survey] = {}  # noqa: RUF012 (pydantic copies it)
    """Research surveys by name, for a rule that reads them; by default none. Before the first
    year, one without a `past` sees the starting numbers, scaled to any SSB in the history,
    and nothing before that history."""

    @property
    def delay(self) -> int:
        return max([0, *(survey.lag for survey in self.surveys.values())])

    def idle_keys(self) -> IdleKeys:
        reason = "without an assessment; weigh it in the rule's surveys"
        for name in self.surveys:
            yield ("surveys", name, "weight"), reason
            yield ("surveys", name, "past_weight"), reason

    def init(self, context: Context, truth: Truth) -> Census:
        model = truth.model
        start = truth.population
        assumed = AssumedBiology(context.assumptions, model.stock, context.lanes)
        scales = None
        if assumed.changes_ssb:
            stock = model.start_biology, model.start_numbers, model.start_effort
            years = context.data_lag + len(start.past_ssb)
            scales = SsbScales(_ssb_scale(assumed, start.year, *stock), Recent.empty(years))
        data_year = start.year - context.data_lag
        latest = assumed(truth.expected_biology(data_year), data_year)
        # A survey is of the fish that there are, whatever the manager expects.
        surveyed = _start_as_seen(start, truth.expected_biology(data_year), context, model.dynamics)
        surveys = SurveySeries(self.surveys, context, assumed, surveyed.numbers)
        start = scales.parents_in(start) if scales else start
        start = _start_as_seen(start, latest, context, context.dynamics)
        return Census(start, assumed, scales, surveys, surveys.init(truth))

    def step(self, state: Census, context: Context, truth: Truth) -> tuple[Census, Observation]:
        year = truth.population.year
        state = state._replace(values=state.surveys.step(state.values, truth))
        if state.scales and (last := truth.fished.get(year - 1)):
            stock = last.biology, last.population.numbers, last.effort
            recent = state.scales.recent.then(year - 1, _ssb_scale(state.assumed, year - 1, *stock))
            state = state._replace(scales=state.scales._replace(recent=recent))
        return state, _true_state(state, context, truth)


def _true_state(state: Census, context: Context, truth: Truth) -> TrueState:
    year = truth.population.year
    data_year = year - context.data_lag
    latest = state.assumed(truth.expected_biology(data_year), data_year)
    past_ssb = _known_history(data_year, context, truth.model)
    if state.scales:
        past_ssb = tuple(ssb * state.scales.start for ssb in past_ssb)
    survey = partial(_survey_values, state.values)
    true_state = partial(TrueState, year, latest, past_ssb=past_ssb, survey=survey)
    if last := truth.fished.get(year - max(context.data_lag, 1)):
        seen = last if context.data_lag else truth
        population = state.scales.parents_in(seen.population) if state.scales else seen.population
        reported, last_catch = _as_reported(last, state.assumed, truth)
        return true_state(
            last_catch=last_catch,
            population=population,
            biology=reported.biology if context.data_lag else state.assumed(truth.biology, year),
            fished=reported if context.data_lag else None,
            last_effort=last.applied,
        )
    return true_state(
        last_catch=_catch_before_the_start(state.start, latest, context, truth.model),
        population=state.start,
        biology=latest if context.data_lag else state.assumed(truth.biology, year),
        fished=None,
        last_effort=Target("effort", context.start_effort),
    )


def _survey_values(values: LatestValues, name: str) -> tuple[Array, ...]:
    return values[name] if name in values else unknown_survey(name, values)


def _ssb_scale(
    assumed: AssumedBiology, year: int, biology: Biology, numbers: Array, effort: Array
) -> Array:
    xp = biology.backend.xp
    true = biology.ssb(numbers, effort)
    reckoned = assumed(biology, year).ssb(numbers, effort)
    return xp.where(true > 0, reckoned / xp.where(true > 0, true, 1), 1)


def _as_reported(
    fished: FishedYear, assumed: AssumedBiology, truth: Truth
) -> tuple[FishedYear, Catches]:
    """Return a year with the assumed biology, and the reported fish at the assumed weights."""
    year = fished.population.year
    biology = assumed(fished.biology, year)
    share = truth.reported.get(year) if truth.reported else None
    if share is None and not assumed.changes_catch:
        seen = fished if biology is fished.biology else replace(fished, biology=biology)
        return seen, fished.fleet_yield
    weights = {name: getattr(biology, name) for name in ("catch_weight", "discard_weight")}
    weighed = replace(fished, biology=fished.biology.changed(**weights))

    def catches(quantity: Quantity) -> Array:
        caught = weighed.fleet_yield(quantity)
        return caught if share is None else caught * share

    # As a ratio, so that a true report leaves every bit of the catch as it is.
    true = total(fished.fleet_yield("catch"))
    ratio = total(catches("catch")) / biology.backend.xp.where(true > 0, true, 1)
    return replace(fished, biology=biology, catch=fished.catch * ratio), catches


def _start_as_seen(
    population: Population, biology: Biology, context: Context, dynamics: Dynamics
) -> Population:
    """The starting stock. Under a data lag, the curve stands for recruits that were drawn."""
    if not context.data_lag or population.deviation is None:
        return population
    parents = population.past_ssb[0]
    if not dynamics.lag:
        parents = biology.ssb(population.numbers, context.start_effort)
    return population.with_recruits(dynamics.curve.recruits(context.lanes.xp, parents))


def _catch_before_the_start(
    start: Population, biology: Biology, context: Context, model: OperatingModel
) -> Catches:
    """The catch that last year's effort takes from the start, raised to any in the history."""

    def catches(quantity: Quantity) -> Array:
        fished = context.dynamics.fish(start, biology, Target("effort", model.start_effort))
        return fished.fleet_yield(quantity)

    return raised_to_history(catches, start.year - 1, model)


def _known_history(data_year: int, context: Context, model: OperatingModel) -> tuple[Array, ...]:
    """Return the real SSBs that the rule reads, until the data have passed the first year."""
    is_needed = context.index_years and data_year <= model.stock.first_year
    history = model.real_ssb if is_needed else {}
    if not history:
        return ()
    stop = min(data_year + 1, model.stock.first_year)
    return model.past_ssb(range(max(min(history), stop - context.index_years), stop))
