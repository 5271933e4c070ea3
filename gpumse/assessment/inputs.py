"""What an assessment takes and gives as bare arrays, lane last."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.compute import Array, Backend, Broadcast, Lanes
from gpumse.errors import InputError, brief
from gpumse.parameters import Parameter


@dataclass(frozen=True)
class Series:
    """One fleet at one age. `fleet` and `age` are positions; the times are shares of the year."""

    fleet: int
    age: int
    start: float = 0.0
    end: float = 1.0


@dataclass(frozen=True)
class Layout:
    """The labels of the ages and the tuning fleets, and what each row of the index is."""

    ages: tuple[int, ...]
    fleets: tuple[str, ...] = ()
    series: tuple[Series, ...] = ()

    @property
    def cells(self) -> tuple[list[int], list[int]]:
        """Where the series lie in an array by (fleet, age)."""
        return [series.fleet for series in self.series], [series.age for series in self.series]


@dataclass(frozen=True)
class Settings:
    """Lays a method's parameters along lanes, given each lane's label on every grid dimension."""

    labels: Mapping[str, NDArray[Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, lanes: Lanes | Broadcast) -> Self:
        if isinstance(lanes, Lanes):
            labels = {dim: np.repeat(at, len(lanes.replicates)) for dim, at in lanes.points.items()}
            return cls(labels | {"replicate": np.tile(lanes.replicates, lanes.point_count)})
        sizes = {dim: lanes.sizes[dim] for dim in lanes.lane_dims}
        return cls.over({dim: lanes.labels.get(dim, range(n)) for dim, n in sizes.items()})

    @classmethod
    def over(cls, axes: Mapping[str, Any], block: range | None = None) -> Self:
        """A lane for each combination of labels, the last varying fastest; or a block of them."""
        shape = tuple(map(len, axes.values()))
        lanes = np.arange(math.prod(shape)) if block is None else np.arange(block.start, block.stop)
        positions = np.unravel_index(lanes, shape) if axes else ()
        return cls(
            {dim: np.asarray(axes[dim])[at] for dim, at in zip(axes, positions, strict=True)}
        )

    def take(self, parameter: Parameter, **along: Sequence[Any]) -> NDArray[np.float64]:
        """Shape (*along, lane) on the host, with one lane if all lanes share it."""
        rank = len(along) + 1
        picks = []
        for dim in parameter.dims:
            if dim in along:
                axis = list(along).index(dim)
                positions = parameter.positions(dim, along[dim])
            else:
                axis = rank - 1
                positions = self.positions(parameter.array, dim)
            picks.append(positions.reshape([-1 if i == axis else 1 for i in range(rank)]))
        values = np.array(parameter.values[tuple(picks)], ndmin=rank)
        return np.broadcast_to(values, (*map(len, along.values()), values.shape[-1]))

    def weights(self, parameter: Parameter, dim: str, labels: Sequence[Any]) -> NDArray[np.float64]:
        """As `take` along one dimension, with 1 for each label that the parameter leaves out."""
        if parameter.labels(dim) is not None:
            parameter = Parameter(parameter.array.reindex({dim: list(labels)}, fill_value=1.0))
        return self.take(parameter, **{dim: labels})

    def positions(self, array: xr.DataArray, dim: str) -> NDArray[np.intp]:
        """Where each lane lies along a dimension of an array."""
        if dim not in self.labels:
            raise InputError(f"an input varies by {dim}, but the lanes do not")
        positions: NDArray[np.intp] = array.indexes[dim].get_indexer(self.labels[dim])
        if (positions < 0).any():
            absent = np.unique(self.labels[dim][positions < 0])
            raise InputError(f"an input has no value for {dim} {brief(absent)}")
        return positions


@dataclass(frozen=True)
class Inputs:
    """The data of one assessment in each lane. Any array may have one lane for all.

    The index may begin before the catches and end after them; such years are passed over. So a
    closed loop can hand over one buffer for all its years, and slice only the catches and M.
    """

    catch_numbers: Array
    """(year, age, lane)"""
    natural_mortality: Array
    """(year, age, lane)"""
    index: Array
    """(series, index year, lane): catch over effort, NaN where missing."""
    layout: Layout
    first_year: int = 0
    first_index_year: int = 0
    index_weight: Array | None = None
    """(series, index year, lane): a weight for each value, on top of the method's own."""
    settings: Settings = field(default_factory=Settings)
    nominal_last_year: tuple[Array, Array] | None = None
    """The catch and M by (age, lane) that set ADAPT's start and bounds, if not the lane's own."""

    @property
    def years(self) -> range:
        return range(self.first_year, self.first_year + len(self.catch_numbers))

    def take(self, backend: Backend, parameter: Parameter, **along: Sequence[Any]) -> Array:
        """A setting on the backend, of shape (*along, lane)."""
        return backend.asarray(self.settings.take(parameter, **along))


@dataclass(frozen=True)
class Fit:
    """An assessment in each lane.

    The status is SOLVED; CAPPED at a bound; NOT_CONVERGED; or CLOSED where the data cannot fix
    every cohort, as with no catch at the oldest true age. The stock of a CLOSED lane is NaN.
    """

    first_year: int
    numbers: Array
    """(year, age, lane), on 1 January."""
    fishing_mortality: Array
    """(year, age, lane)"""
    survivors: Array
    """(age, lane), on 1 January after the last year. The youngest age holds 0."""
    status: Array
    iterations: Array | None = None
    untuned: Array | None = None
    """(age, lane): 1 where no index bears on the last year's F."""
    catchability: Array | None = None
    """(series, lane), NaN for a series that was left out."""
    index_sd: Array | None = None
    """(series, lane): the standard deviation of the residuals."""
    residuals: Array | None = None
    """(series, index year, lane), if asked for. NaN for a value that was left out."""
    catchability_power: Array | None = None
    """(series, lane): the index is catchability times numbers to this power."""
    objective: Array | None = None
