"""The observer that reports the true stock, once the data lag has passed."""

from dataclasses import dataclass
from typing import Any, ClassVar

from gpumse.compute import Array
from gpumse.management.observation.hindcast import raised_to_history
from gpumse.management.stages import Catches, Context, Observation, Observer, Truth
from gpumse.population.biology import Biology, Quantity
from gpumse.population.dynamics import FishedYear, Population, Target
from gpumse.population.model import OperatingModel


@dataclass(frozen=True)
class TrueState(Observation):
    """The true stock of the last data year, and how that year was fished if it has been."""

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


class PerfectObserver(Observer):
    """An observer that sees the true stock of the last data year, or before that as it started."""

    kind: ClassVar[str] = "census"
    makes: ClassVar[type[Observation]] = TrueState

    def init(self, context: Context, truth: Truth) -> Population:
        latest = truth.model.expected_biology(truth.population.year - context.data_lag)
        return _start_as_seen(truth.population, latest, context)

    def step(self, state: Population, context: Context, truth: Truth) -> tuple[Any, Observation]:
        year = truth.population.year
        latest = truth.model.expected_biology(year - context.data_lag)
        past_ssb = _known_history(year - context.data_lag, context, truth.model)
        if last := truth.fished.get(year - max(context.data_lag, 1)):
            seen = last if context.data_lag else truth
            return None, TrueState(
                year=year,
                latest_biology=latest,
                last_catch=last.fleet_yield,
                population=seen.population,
                biology=seen.biology,
                fished=last if context.data_lag else None,
                last_effort=last.applied,
                past_ssb=past_ssb,
            )
        return state, TrueState(
            year=year,
            latest_biology=latest,
            last_catch=_catch_before_the_start(state, latest, truth.model),
            population=state,
            biology=latest if context.data_lag else truth.biology,
            fished=None,
            last_effort=Target("effort", context.start_effort),
            past_ssb=past_ssb,
        )


def _start_as_seen(population: Population, biology: Biology, context: Context) -> Population:
    """The starting stock. Under a data lag, the curve stands for recruits that were drawn."""
    if not context.data_lag or population.deviation is None:
        return population
    parents = population.past_ssb[0]
    if not context.dynamics.lag:
        parents = biology.ssb(population.numbers, context.start_effort)
    return population.with_recruits(context.dynamics.curve.recruits(context.lanes.xp, parents))


def _catch_before_the_start(start: Population, biology: Biology, model: OperatingModel) -> Catches:
    """The catch that last year's effort takes from the start, raised to any in the history."""

    def catches(quantity: Quantity) -> Array:
        fished = model.dynamics.fish(start, biology, Target("effort", model.start_effort))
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
