"""The stages of a management procedure, and what passes between them.

A stage is a frozen value. Its `start` binds it to a block of lanes and returns a function, which
holds any state. That function is array code that never waits for the device.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from gpumse.compute import Array, Lanes
from gpumse.parameters import Choice
from gpumse.population.biology import Biology, Conventions, Quantity
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.model import OperatingModel

Catches = Callable[[Quantity], Array]
"""One year's catch or landings in weight, over (fleet, lane)."""


@dataclass(frozen=True)
class Context:
    """What every stage knows from the start. None of it is the true state."""

    lanes: Lanes
    dynamics: Dynamics
    conventions: Conventions
    start_effort: Array
    """The effort of the year before the first."""
    data_lag: int
    index_years: int
    """How many years of a biomass index the rule reads."""


@dataclass(frozen=True)
class Truth:
    """The stock as a year opens. Only an observer sees it."""

    population: Population
    biology: Biology
    fished: Mapping[int, FishedYear]
    """The latest simulated years, back to `data_lag` years ago."""


@dataclass(frozen=True)
class Observation:
    """The data at hand in a year. Each observer has its own subclass."""

    year: int
    latest_biology: Biology
    """Of the last data year, with whatever is resampled at its mean. Forecasts hold it."""
    last_catch: Catches
    """Of the latest year that the data show to have been fished."""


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


Observe = Callable[[Truth], Observation]
Assess = Callable[[Observation], Estimate]
Implement = Callable[[Target, int], Target]
"""What the fishery aims at, from the advice in force and the year."""


class Observer(Choice):
    makes: ClassVar[type[Observation]]

    @abstractmethod
    def start(self, context: Context, model: OperatingModel) -> Observe:
        """The function is called every year. No other stage is given the true `model`."""

    def working_values(self, years: int, ages: int, fleets: int) -> int:
        """Roughly how many numbers a lane holds for these data and their assessment."""
        return 0


class Estimator(Choice):
    needs: ClassVar[type[Observation]]
    least_data_lag: ClassVar[int] = 0

    @property
    def remembers(self) -> bool:
        """Whether one estimate depends on the last. If not, years without advice may be skipped."""
        return True

    @abstractmethod
    def start(self, context: Context) -> Assess: ...


class Implementation(Choice):
    @abstractmethod
    def start(self, context: Context) -> Implement: ...
