"""Symbolic arrays whose length goes by the years. A kernel loops over them in memory."""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpumse.compute.tracing.graph import Cells, Graph
from gpumse.compute.tracing.memory import Region
from gpumse.compute.tracing.refusal import Untraceable
from gpumse.compute.tracing.symbolic import DType, Symbolic
from gpumse.compute.tracing.traced import Traced, constant


class Row(NamedTuple):
    """A position along a series: `first`, plus `step` times the counter of any loop."""

    first: int
    step: int = 0
    counter: Traced | None = None

    def within(self, part: range) -> "Row":
        """Return this position in a part of a series, as one in the whole."""
        return Row(part.start + part.step * self.first, part.step * self.step, self.counter)


def in_a_loop(graph: Graph, length: int, read: Callable[[Row], Traced]) -> list[Traced]:
    """Begin a loop, and return its row and its counter: the operands of the node that ends it."""
    counter = Traced.made(graph, "loop", (), (), graph.dtype, (length,))
    return [read(Row(0, 1, counter)), counter]


class Yearly(Symbolic):
    """Nothing is computed until a row is asked for, so a whole expression takes one loop."""

    precedence: ClassVar[int] = 2

    def __init__(
        self, graph: Graph, rows: tuple[int, ...], dtype: DType, at: Callable[[Row], Any]
    ) -> None:
        self.graph = graph
        self.dtype = dtype
        self._rows = rows
        self._at = at
        self._is_frozen = False

    @staticmethod
    def full(graph: Graph, rows: tuple[int, ...], value: Any, dtype: DType) -> "Yearly":
        """Return an array with the same values in every year."""
        values = Traced.of(graph, value, dtype).broadcast(rows[1:])
        return Yearly(graph, rows, dtype, lambda row: values)

    @property
    def rows(self) -> tuple[int, ...]:
        return self._rows

    def reader(self) -> Callable[[Row], Any]:
        """Return the function that gives a row of its values as they are now."""
        return self._at

    def apply(
        self, operation: str, operands: Sequence[Any], given: Sequence[DType], result: DType
    ) -> "Yearly":
        graph = self.graph
        rows = np.broadcast_shapes(*(np.shape(operand)[:-1] for operand in operands))
        readers = [_reader(graph, *pair, rows) for pair in zip(operands, given, strict=True)]

        def at(row: Row) -> Traced:
            values = [read(row) for read in readers]
            return values[0].apply(operation, values, given, result)  # type: ignore[no-any-return]

        return Yearly(graph, rows, result, at)

    def fold(self, ufunc: np.ufunc, axis: int) -> Symbolic:
        if axis:
            return self._each_row(lambda values: values.fold(ufunc, axis - 1), axis=axis)
        if not len(self):
            return Traced.of(self.graph, ufunc.reduce(np.zeros((*self.rows, 1), self.dtype)))
        if self.dtype == bool and ufunc in (np.minimum, np.maximum):
            ufunc = np.logical_and if ufunc is np.minimum else np.logical_or
        operands = in_a_loop(self.graph, len(self), self.reader())
        return Traced.made(
            self.graph, f"fold {ufunc.__name__}", operands, self.rows[1:], self.dtype
        )

    def positions(self, axis: int) -> Any:
        shape = [-1 if other == axis else 1 for other in range(self.ndim)]
        return np.arange(self.rows[axis], dtype=self.graph.dtype).reshape(shape)

    def astype(self, dtype: Any, copy: bool = True) -> "Yearly":
        if dtype == self.dtype and not copy:
            return self
        read = self.reader()
        return Yearly(self.graph, self.rows, np.dtype(dtype), lambda row: read(row).astype(dtype))

    def filled(self, value: Any, dtype: Any = None) -> "Yearly":
        return Yearly.full(self.graph, self.rows, value, np.dtype(dtype or self.dtype))

    def stored(self) -> "InMemory":
        """Return its values in memory, in rows that are evenly spaced."""
        target = InMemory.new(self.graph, self.rows, self.dtype, grows=True)
        target[...] = self
        return target

    def __getitem__(self, index: Any) -> Symbolic:
        first, *rest = self.row_index(index) or (slice(None),)
        if isinstance(first, slice):
            return _Part(self, first, tuple(rest))
        if not isinstance(first, int | np.integer):
            raise Untraceable("this index among the years")
        # In NumPy the row is a view, so neither it nor the series may be written in from now on.
        self._freeze()
        values: Traced = self.reader()(Row(range(len(self))[first]))[tuple(rest)].copy()
        values.cells.flags.writeable = False
        return values

    def __setitem__(self, index: Any, value: Any) -> None:
        first, *rest = self.row_index(index) or (slice(None),)
        if self._is_frozen:
            raise Untraceable("writing in an array of years from which one has been taken")
        if not isinstance(first, slice) or first != slice(None):
            raise Untraceable("writing in some years of an array")
        old = self.reader()
        new = _reader(self.graph, value, self.dtype, self[index].rows)

        def at(row: Row) -> Traced:
            values: Traced = old(row).copy()
            values[tuple(rest)] = new(row)
            return values

        self._at = at

    def _freeze(self) -> None:
        self._is_frozen = True

    def _each_row(self, reduce: Callable[[Traced], Any], axis: int) -> "Yearly":
        read = self.reader()
        rows = self.rows[:axis] + self.rows[axis + 1 :]
        return Yearly(self.graph, rows, self.dtype, lambda row: reduce(read(row)))


class _Part(Yearly):
    """A view of a series."""

    def __init__(self, whole: Yearly, years: slice, rest: tuple[Any, ...]) -> None:
        if not _is_basic(rest):
            raise Untraceable("this index among the years")
        self.graph = whole.graph
        self.dtype = whole.dtype
        self._whole = whole
        self._index = years, *rest
        self._rows = np.broadcast_to(0, whole.rows)[self._index].shape

    def reader(self) -> Callable[[Row], Any]:
        years, *rest = self._index
        read = self._whole.reader()
        part = range(len(self._whole))[years]
        return lambda row: read(row.within(part))[tuple(rest)]

    def __setitem__(self, index: Any, value: Any) -> None:
        if index is not Ellipsis:
            raise Untraceable("writing in some years of an array")
        self._whole[self._index] = value

    def _freeze(self) -> None:
        self._whole._freeze()


class InMemory(Yearly):
    """A view of a region of memory, as the address of each of its cells."""

    def __init__(self, graph: Graph, region: Region, addresses: Cells, dtype: DType) -> None:
        if graph.kind(dtype) == "Total":
            raise Untraceable(f"a history of {dtype} in a run of {graph.dtype}")
        self.graph = graph
        self.dtype = dtype
        self.region = region
        self.addresses = addresses

    @classmethod
    def new(cls, graph: Graph, rows: tuple[int, ...], dtype: DType, grows: bool) -> "InMemory":
        region = graph.memory.allocate(math.prod(rows), grows=grows)
        addresses = np.arange(region.first, region.first + math.prod(rows)).reshape(rows)
        return cls(graph, region, addresses, dtype)

    @property
    def rows(self) -> tuple[int, ...]:
        return self.addresses.shape

    def reader(self) -> Callable[[Row], Traced]:
        writes = self.region.writes

        def at(row: Row) -> Traced:
            if self.region.writes != writes:
                raise Untraceable("an array of years that has been written in since it was read")
            operands = () if row.counter is None else (row.counter,)
            place = self._place(row)
            return Traced.made(self.graph, "load", operands, self.rows[1:], self.dtype, place)

        return at

    def stored(self) -> "InMemory":
        is_even = self.addresses.ndim == 1 or self.addresses.flags.c_contiguous
        return self if is_even else super().stored()

    def spacing(self) -> tuple[int, int]:
        """Return the first address of evenly spaced rows, and the distance between them."""
        first, *strides = _layout(self.addresses)
        return first, strides[0] if len(strides) == 1 else 1

    def reshape(self, *shape: int) -> "InMemory":
        addresses = self.addresses.reshape(shape[:-1], copy=False)
        return InMemory(self.graph, self.region, addresses, self.dtype)

    def __getitem__(self, index: Any) -> Symbolic:
        parts = self.row_index(index)
        if parts and not isinstance(parts[0], slice):
            return super().__getitem__(index)
        return InMemory(self.graph, self.region, self._view(parts), self.dtype)

    def __setitem__(self, index: Any, value: Any) -> None:
        graph = self.graph
        addresses = self.addresses[index, ...] if type(index) is int else None
        if addresses is None:
            addresses = self._view(self.row_index(index))
        is_one_row = type(index) is int and not isinstance(value, Yearly)
        if isinstance(value, Traced) or not addresses.ndim or is_one_row:
            values = Traced.of(graph, value, self.dtype).broadcast(addresses.shape)
            graph.add("store", [values], (), _layout(addresses))
        elif addresses.size:
            if addresses.flags.c_contiguous and not np.ndim(value):
                addresses = addresses.reshape(-1)  # so that no size is compiled in
            read = _reader(graph, value, self.dtype, addresses.shape)
            values, counter = in_a_loop(graph, len(addresses), read)
            operands = [values.broadcast(addresses.shape[1:]), counter]
            graph.add("store", operands, (), _layout(addresses))
        self.region.writes += 1

    def _view(self, parts: tuple[Any, ...]) -> Cells:
        if not _is_basic(parts):
            raise Untraceable("this index among the years")
        return self.addresses[(*parts, ...)]

    def _place(self, row: Row) -> list[int]:
        """Return a row's first address, any loop's stride, and then each other axis's."""
        first, stride, *others = _layout(self.addresses)
        in_loop = [] if row.counter is None else [stride * row.step]
        return [first + stride * row.first, *in_loop, *others]


def _is_basic(index: tuple[Any, ...]) -> bool:
    """Whether an index gives a view."""
    return all(part is None or isinstance(part, slice | int | np.integer) for part in index)


def _layout(addresses: Cells) -> list[int]:
    first = addresses.item(0) if addresses.size else 0
    return [first, *(stride // addresses.itemsize for stride in addresses.strides)]


def _reader(graph: Graph, value: Any, dtype: DType, rows: tuple[int, ...]) -> Callable[[Row], Any]:
    """Return the function that gives a row of any operand, once broadcast to some rows."""
    own = np.shape(value)[:-1]
    is_as_long = len(own) == len(rows) and own[0] == rows[0]
    if isinstance(value, Yearly):
        if len(own) < len(rows):
            raise Untraceable("an array of years along a later axis")
        read = value.astype(dtype).reader()
        return read if is_as_long else lambda row: read(Row(0))
    if not is_as_long or rows[0] == 1:
        same = Traced.of(graph, value, dtype)
        same = (same[0] if len(own) == len(rows) else same).astype(dtype)
        return lambda row: same
    if isinstance(value, Traced):
        target = InMemory.new(graph, own, value.dtype, grows=False)
        target[...] = value
        return target.astype(dtype).reader()
    known = np.array(value)

    def at(row: Row) -> Traced:
        if row.counter is None:
            return constant(graph, known[row.first], dtype)
        return constant(graph, known[row.first :: row.step], dtype, row.counter)

    return at
