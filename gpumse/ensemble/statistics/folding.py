"""Statistics and bands by stock, by fleet, or along any other dimension of a variable."""

import itertools
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError, suggest
from gpumse.parameters import MODEL_DIMENSIONS, Axes, Parameter
from gpumse.variables import Variable

_FROM_FLEETS = {"revenue": "it needs fleets with prices", "profit": "it needs fleets with costs"}


def further_dims(names: Collection[str], variables: Mapping[str, Variable]) -> tuple[str, ...]:
    """Return the dimensions of some variables but `year`. They must all line up with the widest."""
    further = {}
    for name in sorted(names):
        if name not in variables:
            cure = _FROM_FLEETS.get(name.removeprefix("total_")) or suggest(name, variables)
            raise InputError(f"'{name}' is not at hand; {cure}")
        further[name] = tuple(dim for dim in variables[name].dims if dim != "year")
    widest = max(further.values(), key=len, default=())
    for name, dims in further.items():
        if dims != tuple(dim for dim in widest if dim in dims):
            message = f"'{name}' goes by {', '.join(dims)}, and another of its variables by"
            raise InputError(f"{message} {', '.join(widest)}; choose variables that line up")
    return widest


@dataclass(frozen=True)
class Folding:
    """Lays the labels along some dimensions side by side, as if they were further grid points.

    So (year, stock, lane) values become (year, lane) values, in the first stock's lanes and then
    the next one's. No statistic need know of stocks, and each stock's histogram has its own scale.
    """

    axes: Axes
    dims: tuple[str, ...] = ()
    """Those that are folded into the lanes."""
    at: Mapping[str, Hashable] = field(default_factory=dict)
    """The one label that is kept along some of them, which then leave the results."""

    @cached_property
    def labels(self) -> dict[str, Sequence[Any]]:
        """Along each dimension that the results have."""
        return {dim: self.axes[dim] for dim in self.dims if dim not in self.at}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def parts(self) -> list[Self]:
        """Return a folding for each combination of labels, in the order of their lanes."""
        combinations = itertools.product(*self.labels.values())
        chosen = (dict(zip(self.labels, labels, strict=True)) for labels in combinations)
        return [replace(self, at={**self.at, **at}) for at in chosen]

    def lanes(self, block: Lanes) -> Lanes:
        """Return a block's lanes once for each combination of labels."""
        if not self.dims:
            return block
        points = {dim: np.tile(labels, self.size) for dim, labels in block.points.items()}
        combinations = np.arange(self.size).repeat(block.point_count)
        return replace(block, points=points | {self.dims[0]: combinations})

    def fold(self, block: Lanes, values: Array, dims: Sequence[str]) -> Array:
        """Fold values over (*dims, lane). They are repeated along a dimension that they lack."""
        if not self.dims:
            return values
        chosen = [
            self.axes[dim].index(self.at[dim]) if dim in self.at else slice(None) for dim in dims
        ]
        if not self.labels:
            return values[tuple(chosen)]
        leading = values.shape[: len(set(dims) - set(self.dims))]
        own = [len(labels) if dim in dims else 1 for dim, labels in self.labels.items()]
        values = values[tuple(chosen)].reshape(*leading, *own, -1)
        values = block.xp.broadcast_to(values, (*leading, *self.shape, block.size))
        return values.reshape(*leading, -1)

    def take(self, block: Lanes, parameter: Parameter) -> Array:
        """Return a parameter in the folded lanes, after any other model dimension that it has."""
        others = (dim for dim in MODEL_DIMENSIONS if dim not in self.dims)
        dims = [dim for dim in (*others, *self.dims) if dim in parameter.dims]
        return self.fold(block, block.take(parameter, *dims), dims)

    def unfold(self, values: NDArray[Any]) -> NDArray[Any]:
        """Turn results over (..., folded point) into results over (..., *labels, grid point)."""
        return values.reshape(*values.shape[:-1], *self.shape, -1)
