"""A block of lanes: the bridge from labelled parameters to bare arrays."""

import bisect
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute.backend import Backend
from gpumse.compute.kernel import Array
from gpumse.compute.random import draw, seed_for
from gpumse.parameters import MODEL_DIMENSIONS, Axes, Parameter


@dataclass(frozen=True, eq=False)
class YearTable:
    """An input for every year. Call it with a year; outside its years the nearest value stands."""

    lanes: "Lanes"
    years: Sequence[int]
    """None at all if the input is the same every year."""
    values: Array
    """Over (year, *dims, point, replicate); or without years, as `Lanes.take` gives them."""

    def __call__(self, year: int) -> Array:
        if not self.years:
            return self.values
        row = self.values[min(bisect.bisect_left(self.years, year), len(self.years) - 1)]
        return self.lanes.of_this_year(_flattened(row, self.lanes, self.lanes.xp))


@dataclass(frozen=True)
class Lanes:
    """Some replicates under each of some grid points. The replicate varies fastest."""

    backend: Backend
    """Where the arrays live, and in what precision."""
    axes: Axes
    """The labels of the model's own dimensions: age, year, fleet and so on."""
    points: Mapping[str, NDArray[Any]]
    """For each grid dimension, the label at each point."""
    replicates: NDArray[np.int64] | range
    """The label of each replicate, by which its random numbers are addressed."""
    seed: int
    """The key of every random number."""

    @cached_property
    def point_count(self) -> int:
        return max(map(len, self.points.values()), default=1)

    @cached_property
    def size(self) -> int:
        return self.point_count * len(self.replicates)

    @property
    def xp(self) -> Any:
        return self.backend.xp

    def take(self, parameter: Parameter, *dims: str) -> Array:
        """A parameter as an array of shape (*dims, lane), with one lane if all lanes share it."""
        return self.backend.asarray(self.on_host(parameter, *dims))

    def on_host(self, parameter: Parameter, *dims: str) -> NDArray[np.float64]:
        """As `take`, but in float64 on the host."""
        return np.asarray(_flattened(self._picked(parameter, dims), self, np))

    def _picked(self, parameter: Parameter, dims: Sequence[str]) -> NDArray[np.float64]:
        """Return values over (*dims, point, replicate), with one of either if all share it."""
        rank = len(dims) + 2
        axes = {dim: self._labels(parameter, dim) for dim in dims}
        picks = []
        for dim in parameter.dims:
            if dim in dims:
                axis = dims.index(dim)
                positions = parameter.positions(dim, axes[dim])
            elif dim in MODEL_DIMENSIONS:
                raise TypeError(f"the parameter varies by {dim}, which was not asked for")
            else:
                axis = rank - 1 if dim == "replicate" else rank - 2
                wanted = self.replicates if dim == "replicate" else self.points[dim]
                positions = parameter.array.indexes[dim].get_indexer(wanted)
            picks.append(positions.reshape([-1 if i == axis else 1 for i in range(rank)]))
        values = np.array(parameter.values[tuple(picks)], ndmin=rank, copy=None)
        return np.broadcast_to(values, (*(len(axes[dim]) for dim in dims), *values.shape[-2:]))

    def _labels(self, parameter: Parameter, dim: str) -> Sequence[Any]:
        """Along a dimension that the model does not have, a parameter keeps its own labels."""
        if dim in self.axes:
            return self.axes[dim]
        return parameter.labels(dim) or range(parameter.array.sizes.get(dim, 1))

    def by_year(self, parameter: Parameter, *dims: str) -> YearTable:
        """As `take`, for every year. The table is no larger than the parameter."""
        if "year" not in parameter.dims:
            return YearTable(self, (), self.take(parameter, *dims))
        labels = parameter.labels("year")
        own = replace(self, axes={**self.axes, "year": labels or range(len(parameter.array.year))})
        rows = self.backend.asarray(own._picked(parameter, ("year", *dims)))
        return YearTable(self, labels or self.axes["year"], rows)

    def of_this_year(self, values: Array) -> Array:
        """Return an input that holds only in the year at hand."""
        return self.backend.asarray(values)

    def steps(self, count: int) -> Iterable[int]:
        """Count through the years of a loop. A fused kernel has a step for each."""
        return range(count)

    def history(self, *shape: int, fill: float | None = None, dtype: Any = None) -> Array:
        """Return a new (*shape, lane) array that is written year by year."""
        if fill is not None:
            return self.backend.full((*shape, self.size), fill, dtype)
        return self.backend.adopted(self.xp.empty((*shape, self.size), dtype or self.backend.dtype))

    def unchanging(self, *shape: int, value: float, dtype: Any) -> Array:
        """Return a history that has one value throughout, and cannot be written in."""
        return self.xp.broadcast_to(self.backend.full((), value, dtype), (*shape, self.size))

    def for_user_code(self) -> Self:
        """Return the same lanes, with arrays on which a user's code has a fused kernel's bits."""
        return replace(self, backend=self.backend.for_user_code())

    def shown_to_user(self, values: Array) -> Array:
        """Return a copy of an argument of a user's function, which may work in place."""
        return values.copy()

    def need_values(self, user: str) -> None:
        """Say that what follows looks at its arrays' values, and so cannot be fused."""

    def own_draws(self, purpose: str) -> Self:
        """Return the same lanes with random numbers of their own, for some purpose."""
        return replace(self, seed=seed_for(self.seed, purpose))

    def of_stock(self, name: str | None) -> Self:
        """Return the same lanes with the random numbers of a stock, which its name keys."""
        return self if name is None else self.own_draws(f"stock {name}")

    def by_point(self, values: NDArray[Any], dtype: Any = None) -> Array:
        """Give each lane its grid point's value, from (..., point) values on the host."""
        placed = self.backend.asarray(values, dtype)
        if self.point_count == 1:
            return placed
        return self.xp.repeat(placed, len(self.replicates), axis=-1)

    def narrowed(self, *parameters: Parameter | None) -> Self:
        """One grid point's lanes if the grid touches none of the parameters, or else all."""
        dims = {dim for parameter in parameters if parameter for dim in parameter.dims}
        return self if dims & set(self.points) else replace(self, points={})

    def widened(self, array: Array) -> Array:
        """An array over narrowed lanes, repeated for every grid point."""
        is_wide = array.shape[-1] in (1, self.size)
        return array if is_wide else self.xp.tile(array, self.point_count)

    def spread(self, array: Array) -> Array:
        """An array with a value of its own in every lane."""
        shape = (*array.shape[:-1], self.size)
        return array if array.shape == shape else self.xp.broadcast_to(array, shape).copy()

    def normal(self, stream: str, year: int, *shape: int) -> Array:
        """Standard normals of shape (*shape, lane), the same at every grid point."""
        return self._draw(stream, year, shape, normal=True)

    def uniform(self, stream: str, year: int, *shape: int) -> Array:
        """Uniforms on (0, 1] of shape (*shape, lane), the same at every grid point."""
        return self._draw(stream, year, shape, normal=False)

    def choice(self, stream: str, year: int, options: int, *shape: int) -> Array:
        """Indices below `options`, of shape (*shape, lane)."""
        scaled = self.uniform(stream, year, *shape) * options
        return self.xp.minimum(scaled.astype(np.int32), options - 1)

    def pick(self, options: Array, index: Array) -> Array:
        """In each lane, one entry along the first axis of an (option, ..., lane) array."""
        xp = self.xp
        if options.shape[-1] == 1:
            return xp.ascontiguousarray(xp.moveaxis(options[..., 0], 0, -1).take(index, axis=-1))
        index = xp.broadcast_to(index, (1, *options.shape[1:]))
        return xp.ascontiguousarray(xp.take_along_axis(options, index, axis=0)[0])

    def _draw(self, stream: str, year: int, shape: tuple[int, ...], normal: bool) -> Array:
        count = math.prod(shape)
        values = draw(self.backend, self.addresses, self.seed, stream, year, count, normal)
        if self.point_count > 1:
            values = self.xp.tile(values, (1, self.point_count))
        return values.reshape(*shape, self.size)

    @cached_property
    def addresses(self) -> Array:
        """Each replicate's label, on the backend."""
        labels = self.replicates
        if isinstance(labels, range):
            return self.xp.arange(labels.start, labels.stop, dtype=np.uint32)
        return self.backend.asarray(labels, np.uint32)


def _flattened(values: Array, lanes: Lanes, xp: Any) -> Array:
    """Turn (..., point, replicate) values into (..., lane), with one lane if all share them."""
    *sizes, points, replicates = values.shape
    if points * replicates > 1:
        values = xp.broadcast_to(values, (*sizes, lanes.point_count, len(lanes.replicates)))
    return values.reshape(*sizes, -1)
