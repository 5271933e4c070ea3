"""The stages of a management procedure, and what passes between them.

A stage is a frozen value. Its `init` returns its state for a block of lanes: its parameters as
arrays, and its memory. Its `step` returns the next state with its output, and changes nothing that
it is given. A step is array code that never waits for the device.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NoReturn

from gpumse.assessment import Accepts
from gpumse.compute import Array, Lanes
from gpumse.errors import InputError, suggest
from gpumse.management.assumptions import Assumptions
from gpumse.parameters import Choice
from gpumse.population.biology import Biology, Conventions, Quantity
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.model import OperatingModel, Response
from gpumse.population.recent import Recent

_SURVEYS = ("procedure", "observer", "surveys")

Catches = Callable[[Quantity], Array]
"""One year's catch or landings in weight, over (fleet, lane)."""
SurveyValues = Callable[[str], tuple[Array, ...]]
"""A named survey's biomass index in up to `Context.index_years` of its latest years, oldest first,
and NaN where it is missing."""


def unknown_survey(name: str, known: Mapping[str, Any] | tuple[()] = ()) -> NoReturn:
    """Refuse a survey that a rule asks for."""
    cure = suggest(name, known) if known else "add it"
    raise InputError(f"lacks '{name}', which the rule reads; {cure}", _SURVEYS)


@dataclass(frozen=True)
class Context:
    """What every stage knows from the start. None of it is the true state."""

    lanes: Lanes
    dynamics: Dynamics
    """With the curve that the manager assumes."""
    conventions: Conventions
    start_effort: Array
    """The effort of the year before the first."""
    data_lag: int
    index_years: int
    """How many years of a biomass index the rule reads."""
    forgets: bool = False
    """Whether each state is dropped once it has been stepped, so that its arrays may be reused."""
    accepts: Accepts = field(default_factory=Accepts)
    """The data that the estimator can use."""
    assumptions: Assumptions = field(default_factory=Assumptions)
    """An observer reports all biology as these have it."""

    def to_write_in(self, array: Array) -> Array:
        """Return a state's array as one that a step may write in."""
        return array if self.forgets else array.copy()


@dataclass(frozen=True)
class Truth:
    """The stock as a year opens. Only an observer sees it."""

    model: OperatingModel
    population: Population
    biology: Biology
    fished: Recent[FishedYear]
    """The latest simulated years, back to the last data year and the observer's `delay`."""
    response: Response | None = None
    reported: Recent[Array] | None = None
    """Under misreporting, their reported catch over the true, by (fleet, lane)."""

    def expected_biology(self, year: int) -> Biology:
        """Return a recent year's biology, with whatever is resampled at its mean."""
        known = self.response and self.response.expected.get(year)
        return known or self.model.expected_biology(year)

    def as_surveyed(self, year: int) -> tuple[Array, Array, Biology]:
        """Return a year's numbers, F and biology. Until it is fished, last year's F stands in."""
        if fished := self.fished.get(year):
            return fished.population.numbers, fished.fishing_mortality, fished.biology
        last = self.fished.get(year - 1)
        f = last.fishing_mortality if last else self.biology.selectivity * self.model.start_effort
        return self.population.numbers, f, self.biology


@dataclass(frozen=True)
class Observation:
    """The data at hand in a year. Each observer has its own subclass."""

    year: int
    latest_biology: Biology
    """Of the last data year, with whatever is resampled at its mean. Forecasts hold it."""
    last_catch: Catches
    """Of the latest year that the data show to have been fished."""
    survey: SurveyValues = field(default=unknown_survey, kw_only=True)
    recruits_ahead: Callable[[], Mapping[int, Array]] = field(default=dict, kw_only=True)
    """The recruits after the last data year that an index has seen, by year."""


@dataclass(frozen=True)
class Estimate:
    """The manager's view of the stock."""

    population: Population
    """On the 1 January after the last data year, or with no data lag this year's."""
    biology: Biology
    """What the manager expects of every year to come."""
    last_catch: Catches
    """Of the year before `population`."""
    status_quo: Target
    """The effort of the last data year."""
    ssb: Array
    """Of the last data year."""
    fbar: Array | None = None
    """Of the last data year, if that has been fished."""
    indices: tuple[Array, ...] = ()
    """A biomass index for each of the last `Context.index_years` data years, oldest first."""
    status: Array | None = None
    """How a fit ended. In a lane where it failed, the last advice stands."""
    beyond_bounds: Array | None = None
    """How many of a fit's parameters ended past a soft bound."""
    has_stock: bool = True
    """If not, its numbers, effort and SSB are NaN, and nothing can be forecast."""


@dataclass(frozen=True)
class Advice:
    target: Target
    status: Array | None = None
    """How the rule's own solve ended, if it has one."""
    on_slope: Array | None = None
    """Whether the rule has cut its F because the stock is low."""
    reference_ratio: Array | None = None
    """The rule's reference F over the status quo F, if it estimates one."""
    ssb: Array | None = None
    """The SSB that the rule set against its trigger, if it has one."""


class Observer(Choice):
    """The stage that turns the truth into data. No other stage is shown the truth."""

    makes: ClassVar[type[Observation]]

    @property
    def delay(self) -> int:
        """The most years before the last data year that it may yet have to report."""
        return 0

    @abstractmethod
    def init(self, context: Context, truth: Truth) -> Any:
        """Return its first state, from the stock as it starts."""

    @abstractmethod
    def step(self, state: Any, context: Context, truth: Truth) -> tuple[Any, Observation]:
        """Return its next state and the data at hand. It is called every year."""

    def working_values(self, years: int, ages: int, fleets: int) -> int:
        """Roughly how many numbers a lane holds for these data and their assessment."""
        return 0

    def data_sizes(self, years: int, ages: int, fleets: int) -> tuple[int, int, int]:
        """Return about how many years, ages and series it has sampled after so many years."""
        return years, ages, 0


class Estimator(Choice):
    """The stage that turns data into the manager's view of the stock."""

    needs: ClassVar[type[Observation]]
    least_data_lag: ClassVar[int] = 0
    needs_years_of_data: ClassVar[bool] = True
    """If not, it also estimates the years before the first decision."""

    @property
    def remembers(self) -> bool:
        """Whether one estimate depends on the last. If not, years without advice may be skipped."""
        return True

    @property
    def accepts(self) -> Accepts:
        """The sampled data that it can use."""
        return Accepts()

    def fit_cost(self, years: int, ages: int, series: int) -> tuple[int, float]:
        """Return roughly the numbers and CPU seconds that a lane's fit adds to its data's."""
        return 0, 0

    def init(self, context: Context) -> Any:
        """Return its first state."""
        return None

    @abstractmethod
    def step(self, state: Any, context: Context, data: Observation) -> tuple[Any, Estimate]:
        """Return its next state and an estimate."""


class Implementation(Choice):
    """The stage that turns the advice in force into what the fishery aims at."""

    def init(self, context: Context) -> Any:
        """Return its first state."""
        return None

    @abstractmethod
    def step(self, state: Any, target: Target, year: int) -> tuple[Any, Target]:
        """Return its next state and the year's aim. It is called in each year that has advice."""
