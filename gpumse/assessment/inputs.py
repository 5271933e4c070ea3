"""What an assessment takes and gives as bare arrays, lane last."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Backend, Broadcast, Lanes, get_backend
from gpumse.errors import InputError, brief
from gpumse.parameters import Parameter

BiomassMeasure = Literal["ssb", "catch", "exploited_biomass", "biomass", "numbers", "fbar"]
"""What an index without ages may follow."""
CATCH = "catch"
"""The name of the catch, where it stands beside the tuning fleets."""
_NO_REPLICATE = -1
BIOLOGY_TABLES = (
    "stock_weight",
    "catch_weight",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
"""The tables of `Inputs.biology`."""


@dataclass(frozen=True)
class Accepts:
    """The data that a method can use, beyond a full table of catches at age."""

    index: bool = False
    """Whether it is tuned to indices at age. Only then can it serve in a closed loop."""
    biomass_index: bool = False
    """Whether indices without ages are among its series. If not, a warning names each of them."""
    plus_group_index: bool = False
    """Whether a fleet's index of its plus group is among them."""
    gaps: bool = False
    """Whether catches and the weights of observations may be missing, and reach it as NaN. If
    not, a last year without catch is left out, any other gap is refused, and a weight is 1."""
    zero_catches: bool = False
    """Whether it can cross a year without catches. If not, a closed loop gives it small ones."""
    biology: bool = False
    """Whether it reads `Inputs.biology`."""


@dataclass(frozen=True)
class Series:
    """An index of one fleet at one age."""

    fleet: int
    """The fleet's position in `Layout.fleets`."""
    age: int
    """The age's position in `Layout.ages`."""
    start: float = 0.0
    """When the fleet begins to fish, as a share of the year."""
    end: float = 1.0
    """When it stops, as a share of the year."""
    has_ages: bool = True
    """If not, it is of the whole stock, and stands at the first age."""
    is_plus_group: bool = False
    """Whether the data say that it also counts all older fish."""
    is_ahead: bool = False
    """Whether it reaches the year after the last of the catch table."""


@dataclass(frozen=True)
class Layout:
    """The labels of the ages and the tuning fleets, and what each row of the index is."""

    ages: tuple[int, ...]
    """The ages, youngest first, in years."""
    fleets: tuple[str, ...] = ()
    """The names of the tuning fleets."""
    series: tuple[Series, ...] = ()
    """What each row of `Inputs.index` is."""
    uncaught: tuple[int, ...] = ()
    """The positions of any ages that are never caught."""

    @property
    def cells(self) -> tuple[list[int], list[int]]:
        """Where the series lie in an array by (fleet, age)."""
        return [series.fleet for series in self.series], [series.age for series in self.series]

    def by_fleet_and_age(self, backend: Backend, values: Array, blank: Array = None) -> Array:
        """Place values by (series, ..., lane) in an array by (fleet, ..., age, lane), with NaN.

        The lanes in which `blank` is true are all NaN; by default none is.
        """
        lanes = max(values.shape[-1], 1 if blank is None else len(blank))
        shape = (len(self.fleets), *values.shape[1:-1], len(self.ages), lanes)
        placed = backend.full(shape, math.nan)
        for series, row in zip(self.series, values, strict=True):
            kept = row if blank is None else backend.xp.where(blank, math.nan, row)
            placed[series.fleet, ..., series.age, :] = kept
        return placed


def lanes_over(labels: Mapping[str, Any]) -> Lanes:
    """Make a lane for each combination of labels. Replicates vary fastest, then the last named."""
    grid = {dim: at for dim, at in labels.items() if dim != "replicate"}
    mesh = np.meshgrid(*grid.values(), indexing="ij")
    points = {dim: at.ravel() for dim, at in zip(grid, mesh, strict=True)}
    replicates = np.asarray(labels.get("replicate", [_NO_REPLICATE]))
    return Lanes(get_backend("numpy"), {}, points, replicates, seed=0)


@dataclass(frozen=True)
class Settings:
    """The lanes of an assessment, along which a method's real-valued settings may vary."""

    lanes: Lanes = field(default_factory=lambda: lanes_over({}))
    """Their labels; by default there is one lane, without any."""

    @classmethod
    def of(cls, lanes: Lanes | Broadcast) -> Self:
        """Return the settings of a block of a run, or of inputs that were broadcast."""
        return cls(lanes if isinstance(lanes, Lanes) else lanes_over(lanes.lane_labels))

    def take(self, parameter: Parameter, **along: Sequence[Any]) -> NDArray[np.float64]:
        """Return a parameter by (*along, lane) on the host, with one lane if all lanes share it."""
        key = id(parameter), *((dim, *labels) for dim, labels in along.items())
        if key not in self._taken:
            for dim in set(parameter.dims) - set(along):
                self.positions(parameter, dim)
            values = replace(self.lanes, axes=along).on_host(parameter, *along)
            values.flags.writeable = False
            self._taken[key] = parameter, values
        return self._taken[key][1]

    @cached_property
    def _taken(self) -> dict[Hashable, tuple[Parameter, NDArray[np.float64]]]:
        """A closed loop takes the same every year. Holding a parameter keeps its id its own."""
        return {}

    def positions(self, parameter: Parameter, dim: str) -> NDArray[np.intp]:
        """Return where each lane lies along one of a parameter's dimensions."""
        lanes = self.lanes
        held = parameter.array.get_index(dim)
        labels = lanes.replicates if dim == "replicate" else lanes.points.get(dim)
        if labels is None or ((found := held.get_indexer(labels)) < 0).any():
            raise InputError(f"an input has {dim} {brief(held)}, unlike the lanes")
        if dim == "replicate":
            return np.tile(found, lanes.point_count)
        return np.repeat(found, len(lanes.replicates))

    def weights(self, parameter: Parameter, dim: str, labels: Sequence[Any]) -> NDArray[np.float64]:
        """Take weights along one dimension, with 1 for each label that they leave out."""
        if dim not in parameter.dims:
            return self.take(parameter)[None].repeat(len(labels), axis=0)
        named = parameter.labels(dim)
        if named is None:
            return self.take(parameter, **{dim: labels})
        given = dict(zip(named, self.take(parameter, **{dim: named}), strict=True))
        one = np.ones_like(given[named[0]])
        return np.array([given.get(label, one) for label in labels])


@dataclass(frozen=True)
class Inputs:
    """The data of one assessment in each lane. Any array may have one lane for all.

    The index may begin before the catches and end after them; such years are passed over. So a
    closed loop can hand over one buffer for all its years, and slice only the catches and M.
    """

    catch_numbers: Array
    """The catch in numbers by (year, age, lane). It is NaN in a gap, if the method accepts any."""
    natural_mortality: Array
    """M by (year, age, lane), per year."""
    index: Array
    """Catch over effort by (series, index year, lane), NaN where missing."""
    layout: Layout
    """What the ages and the series are."""
    first_year: int = 0
    """The year of the first catches."""
    first_index_year: int = 0
    """The year of the index's first column."""
    index_weight: Array | None = None
    """A weight on each value of the index, on top of the method's own; by default none."""
    settings: Settings = field(default_factory=Settings)
    """The lanes' labels, so that real-valued settings can vary by lane; by default none."""
    nominal_last_year: tuple[Array, Array] | None = None
    """The catch and M by (age, lane) that set a search's start and bounds; by default the last
    year's own."""
    catch_numbers_weight: Array | None = None
    """A weight on each catch, or NaN; by default none."""
    biology: Mapping[str, Array] = field(default_factory=dict)
    """For a method that accepts them: weights, maturity and the shares before spawning, by (year,
    age, lane) from the first year on."""
    is_observed: NDArray[np.bool_] | None = None
    """Whether every lane has a positive value, by (catch or index, year, age) on the host. By
    default every catch is taken to be positive."""
    fbar_rows: slice | None = None
    """The positions of the Fbar ages; by default all ages but the youngest and the last."""

    @property
    def years(self) -> range:
        """The years of the catches."""
        return range(self.first_year, self.first_year + len(self.catch_numbers))

    def up_to(self, year: int) -> Self:
        """Return the same inputs, with a catch table that ends in some year at the latest."""
        kept = slice(max(min(year + 1, self.years.stop) - self.first_year, 0))
        weight = self.catch_numbers_weight
        return replace(
            self,
            catch_numbers=self.catch_numbers[kept],
            natural_mortality=self.natural_mortality[kept],
            catch_numbers_weight=None if weight is None else weight[kept],
        )

    def take(self, backend: Backend, parameter: Parameter, **along: Sequence[Any]) -> Array:
        """Return a setting on the backend, of shape (*along, lane)."""
        return backend.asarray(self.settings.take(parameter, **along))


@dataclass(frozen=True)
class Fit:
    """An assessment in each lane, and the state from which the next can start.

    A method may return a subclass, with further results and whatever else its warm start needs.
    What a method does not return is None.
    """

    first_year: int
    """The year of the first row."""
    numbers: Array
    """Numbers on 1 January by (year, age, lane), in the unit of the catches."""
    fishing_mortality: Array
    """F by (year, age, lane), per year."""
    survivors: Array
    """Numbers on 1 January after the last year, by (age, lane). The youngest age holds 0."""
    status: Array
    """Each lane's `Status`: SOLVED; CAPPED at a bound; NOT_CONVERGED; or CLOSED where the data
    cannot fix the stock, which is then NaN."""
    iterations: Array | None = None
    """How many iterations each lane took."""
    untuned: Array | None = None
    """By (age, lane), 1 where no index bears on the last year's F."""
    catchability: Array | None = None
    """Catchability by (series, lane), NaN for a series that was left out."""
    index_sd: Array | None = None
    """The standard deviation of the residuals, by (series, lane)."""
    residuals: Array | None = None
    """Observed less fitted indices by (series, index year, lane), NaN for those left out."""
    catchability_power: Array | None = None
    """By (series, lane): the index is catchability times numbers to this power."""
    objective: Array | None = None
    """What the fit minimised, in each lane."""
    next_recruits: Array | None = None
    """The recruits of the year after the last, if a survey has already seen them."""
    beyond_bounds: Array | None = None
    """How many parameters ended past a soft bound. That is no failure."""

    def result(self, name: str) -> Array:
        """Return one of the results that its method declares."""
        return getattr(self, name)
