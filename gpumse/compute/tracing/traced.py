"""The symbolic array of a fixed shape, whose cells a kernel keeps in registers."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpumse.compute.tracing.constants import bits_of
from gpumse.compute.tracing.graph import Cells, Graph, Kind
from gpumse.compute.tracing.refusal import Untraceable
from gpumse.compute.tracing.symbolic import DType, Symbolic, common_type

_FLOAT64 = np.dtype(np.float64)


class Traced(Symbolic):
    """Its cells are a NumPy array, so views of it and writing in place need no code of ours."""

    def __init__(self, graph: Graph, cells: Cells, dtype: DType) -> None:
        self.graph = graph
        self.cells = cells
        self.dtype = dtype
        self.kind: Kind = graph.kind(dtype)

    @classmethod
    def made(
        cls,
        graph: Graph,
        operation: str,
        operands: Sequence["Traced"],
        rows: tuple[int, ...],
        dtype: DType,
        integers: Sequence[int] = (),
    ) -> "Traced":
        """Record a node with one result, and return that."""
        (cells,) = graph.add(operation, operands, ((graph.kind(dtype), rows),), integers)
        return cls(graph, cells, dtype)

    @classmethod
    def of(cls, graph: Graph, value: Any, dtype: DType | None = None) -> "Traced":
        """Return a number or any array as one of these, by default of its own type."""
        if isinstance(value, Traced):
            if value.graph is not graph:
                raise Untraceable("an array that it has kept from another run")
            return value if dtype is None or dtype == value.dtype else value.astype(dtype)
        if isinstance(value, Symbolic):
            raise Untraceable("an array of years as one of a fixed shape")
        array = np.asarray(value)
        dtype = dtype or array.dtype
        if array.ndim:
            return constant(graph, array, dtype)
        held = _FLOAT64 if graph.kind(dtype) == "Total" else graph.dtype
        return cls.made(graph, "number", (), (), dtype, (bits_of(array.astype(dtype), held),))

    @property
    def rows(self) -> tuple[int, ...]:
        return self.cells.shape

    def apply(
        self, operation: str, operands: Sequence[Any], given: Sequence[DType], result: DType
    ) -> "Traced":
        graph = self.graph
        arrays = [Traced.of(graph, *pair) for pair in zip(operands, given, strict=True)]
        rows = _broadcast(*[array.cells.shape for array in arrays])
        return Traced.made(graph, operation, arrays, rows, result)

    def fold(self, ufunc: np.ufunc, axis: int) -> Symbolic:
        if not self.rows[axis]:
            return Traced.of(self.graph, ufunc.reduce(np.zeros((*self.rows, 1), self.dtype), axis))
        rows = (self[(slice(None),) * axis + (row,)] for row in range(self.rows[axis]))
        return functools.reduce(ufunc, rows).copy()

    def positions(self, axis: int) -> Any:
        shape = [-1 if other == axis else 1 for other in range(self.ndim)]
        return np.arange(self.rows[axis], dtype=self.graph.dtype).reshape(shape)

    def astype(self, dtype: Any, copy: bool = True) -> "Traced":
        dtype = np.dtype(dtype)
        graph = self.graph
        value = self
        if self.dtype.kind == "f" and dtype.kind in "iu":
            whole = self.apply("trunc", (self,), (self.dtype,), self.dtype)
            value = self.apply("add", (whole, 0), (self.dtype,) * 2, self.dtype)  # never -0
        if (kind := graph.kind(dtype)) != self.kind:
            return Traced.made(graph, f"{self.kind} to {kind}", (value,), self.rows, dtype)
        return (
            self if dtype == self.dtype and not copy else Traced(graph, value.cells.copy(), dtype)
        )

    def filled(self, value: Any, dtype: Any = None) -> "Traced":
        one = Traced.of(self.graph, value, np.dtype(dtype or self.dtype))
        return one.broadcast(self.rows).astype(one.dtype)

    def broadcast(self, rows: tuple[int, ...]) -> "Traced":
        return self if rows == self.rows else self._with(np.broadcast_to(self.cells, rows))

    def reshape(self, *shape: Any) -> "Traced":
        *rows, lanes = shape[0] if isinstance(shape[0], tuple | list) else shape
        if lanes not in (-1, self.graph.lanes) or (
            lanes == -1 and math.prod(rows) != self.cells.size
        ):
            raise Untraceable("a reshaping of the replicates")
        return self._with(self.cells.reshape(rows))

    def rearranged(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if function.__name__ not in _REARRANGEMENTS:
            return super().rearranged(function)
        return _REARRANGEMENTS[function.__name__](self.graph, *arguments, **options)

    def __getitem__(self, index: Any) -> "Traced":
        if type(index) is int and self.cells.ndim:
            return self._with(self.cells[index, ...])
        return self._with(self.cells[(*self.row_index(index), ...)])

    def __setitem__(self, index: Any, value: Any) -> None:
        if not self.cells.flags.writeable:
            raise Untraceable("writing in a view of another array")
        self.cells[(*self.row_index(index), ...)] = Traced.of(self.graph, value, self.dtype).cells

    def _with(self, cells: Cells) -> "Traced":
        return Traced(self.graph, cells, self.dtype)


def constant(graph: Graph, array: Any, dtype: DType, counter: Traced | None = None) -> Traced:
    """Return a (..., lane) array that is known; or with a loop's `counter`, that row of it."""
    rows = array.shape[:-1] if counter is None else array.shape[1:-1]
    operands = () if counter is None else (counter,)
    if graph.kind(dtype) != "Total":
        place = graph.constants.place(array.astype(dtype, copy=False))
        return Traced.made(graph, "constant", operands, rows, dtype, (place,))
    if np.can_cast(array.dtype, graph.dtype):
        return constant(graph, array, array.dtype, counter).astype(dtype)
    if array.shape[-1] > 1 and (array != array[..., :1]).any():
        raise Untraceable(f"an array of {array.dtype} in a run of {graph.dtype}")
    place = graph.constants.place_words(array[..., :1].astype(dtype).astype(_FLOAT64))
    return Traced.made(graph, "constant", operands, rows, dtype, (place,))


_broadcast = functools.cache(np.broadcast_shapes)


def _joined(graph: Graph, arrays: Any, axis: int = 0, *, join: Any) -> Traced:
    dtype = common_type(*arrays)
    parts = [Traced.of(graph, array, dtype) for array in arrays]
    if not 0 <= axis < parts[0].ndim - (join is np.concatenate):
        raise Untraceable(f"np.{join.__name__} across the replicates")
    return Traced(graph, join([part.cells for part in parts], axis), dtype)


def _broadcast_to(graph: Graph, array: Traced, shape: Sequence[int]) -> Traced:
    return array.broadcast(tuple(shape[:-1]))


def _broadcast_arrays(graph: Graph, *arrays: Any) -> list[Traced]:
    parts = [Traced.of(graph, array) for array in arrays]
    rows = _broadcast(*(part.rows for part in parts))
    return [part.broadcast(rows) for part in parts]


def _tile(graph: Graph, array: Traced, times: Any) -> Traced:
    if np.ravel(times)[-1] != 1:
        raise Untraceable("np.tile across the replicates")
    return Traced(graph, np.tile(array.cells, np.ravel(times)[:-1]), array.dtype)


_REARRANGEMENTS: dict[str, Callable[..., Any]] = {
    "stack": functools.partial(_joined, join=np.stack),
    "concatenate": functools.partial(_joined, join=np.concatenate),
    "broadcast_to": _broadcast_to,
    "broadcast_arrays": _broadcast_arrays,
    "tile": _tile,
}
