"""A backend and lanes that record what array code does with them."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from gpumse.compute.backend import Backend
from gpumse.compute.elementary import Library
from gpumse.compute.kernel import Array, Kernel, Scalar
from gpumse.compute.lanes import Lanes
from gpumse.compute.random import draw
from gpumse.compute.reproducible import array_type
from gpumse.compute.tracing.calls import Replicates, record_call
from gpumse.compute.tracing.graph import Graph
from gpumse.compute.tracing.picked import Picked
from gpumse.compute.tracing.refusal import Untraceable, even_if_caught
from gpumse.compute.tracing.symbolic import Symbolic
from gpumse.compute.tracing.traced import Traced
from gpumse.compute.tracing.yearly import InMemory, Yearly, in_a_loop
from gpumse.parameters import Parameter

STAND_INS = 2
"""Replicates at each grid point, unless parameters differ by replicate. With one, an array with
a value in each lane would pass for one that all lanes share."""


class LanesFirst(NamedTuple):
    """Asks for a (..., lane) result in memory that holds each lane's values together."""

    values: Array


class Export(NamedTuple):
    """Where a result lies among the rows of the buffer of its type."""

    buffer: np.dtype[Any]
    first_row: int
    rows: tuple[int, ...]
    dtype: np.dtype[Any]
    is_lanes_first: bool


LaneFunction = Callable[[Lanes], Iterable[tuple[Any, Array | LanesFirst]]]
"""Yields named results. Each leaves the kernel as it comes, and so holds no register for long."""


class Tracer(Backend):
    """Works out on the host whatever is known, and records whatever depends on a random number."""

    def __init__(self, backend: Backend, graph: Graph, hides_parameters: bool) -> None:
        super().__init__(backend.precision)
        self._stop = backend._stop
        self.graph = graph
        self.real = backend
        self.hides_parameters = hides_parameters
        self.xp = _HostLibrary(np, self)
        self._launched: dict[Any, tuple[Array, ...]] = {}
        self._switches: tuple[str, ...] = ()

    def for_user_code(self) -> Self:
        return self._handing_out(array_type(self))

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        if isinstance(values, Symbolic):
            return (
                values
                if values.dtype == (dtype or self.dtype)
                else values.astype(dtype or self.dtype)
            )
        return super().asarray(values, dtype)

    def sum_rows(self, values: Array, dtype: Any) -> Array:
        if isinstance(values, Symbolic):
            return values.sum(axis=0, dtype=dtype)
        return super().sum_rows(values, dtype)

    def launch(self, kernel: Kernel, /, **arguments: Any) -> tuple[Array, ...]:
        self._switches = tuple([n for n in kernel.integers if type(arguments.get(n)) is bool])
        return super().launch(kernel, **arguments)

    @staticmethod
    def _form(value: Any) -> Any:
        return (value.rows, value.dtype) if isinstance(value, Symbolic) else Backend._form(value)

    def _check_storage(self, value: Any) -> None:
        if not isinstance(value, Symbolic):
            super()._check_storage(value)

    def _run(
        self, kernel: Kernel, inputs: dict[str, Any], sizes: dict[str, int], lanes: int
    ) -> tuple[Array, ...]:
        if any(isinstance(value, Symbolic) for value in inputs.values()):
            return record_call(self.graph, kernel, inputs, sizes, self._switches)
        # Most years repeat these launches, and on a GPU each is a round trip.
        key = kernel, *sizes.items(), *((x.shape, x.tobytes()) for x in inputs.values())
        if key not in self._launched:
            real = self.real
            placed = {
                name: x if isinstance(kernel.inputs[name], Scalar) else real.asarray(x, x.dtype)
                for name, x in inputs.items()
            }
            integers = {name: sizes[name] for name in kernel.integers}
            self._launched[key] = tuple(
                map(real.to_host, real.launch(kernel, **placed, **integers))
            )
        return tuple(output.copy() for output in self._launched[key])


class _HostLibrary(Library):
    """These two would ask an array for its values, though nothing is left for them to do."""

    def ascontiguousarray(self, values: Any, dtype: Any = None) -> Array:
        if isinstance(values, Symbolic):
            return values if dtype is None else values.astype(dtype)
        return np.ascontiguousarray(values, dtype)

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        if isinstance(values, Symbolic):
            return values if dtype is None else values.astype(dtype)
        return np.asarray(values, dtype)


@dataclass(frozen=True)
class TracedLanes(Lanes):
    """Stand-in lanes, whose random numbers and histories are symbols."""

    backend: Tracer

    def of_this_year(self, values: Array) -> Array:
        values = super().of_this_year(values)
        # On a GPU, working out what follows from them would take launches for every year.
        is_stepping = self.backend.graph.steps and self.backend.real.device is not None
        return self.spread(values) if is_stepping else values

    def shown_to_user(self, values: Array) -> Array:
        is_hidden = self.backend.hides_parameters and values.shape[-1] > 1
        return (self.spread(values) if is_hidden else values).copy()

    def steps(self, count: int) -> Iterator[int]:
        for step in range(count):
            self.backend.graph.end_step()
            yield step
        self.backend.graph.end_step()

    def history(self, *shape: int, fill: float | None = None, dtype: Any = None) -> Array:
        backend = self.backend
        array = InMemory.new(backend.graph, shape, np.dtype(dtype or backend.dtype), grows=False)
        if fill is not None:
            array[...] = fill
        return array

    def unchanging(self, *shape: int, value: float, dtype: Any) -> Array:
        return Yearly.full(self.backend.graph, shape, value, np.dtype(dtype))

    def need_values(self, user: str) -> None:
        raise Untraceable(user)

    def narrowed(self, *parameters: Parameter | None) -> Self:
        return self

    def spread(self, array: Array) -> Array:
        return array if isinstance(array, Symbolic) else Traced.of(self.backend.graph, array)

    def pick(self, options: Array, index: Array) -> Array:
        if isinstance(options, Symbolic):
            raise Untraceable("a choice among arrays that are random themselves")
        return Picked(np.asarray(options), index, self.xp)

    def _draw(self, stream: str, year: int, shape: tuple[int, ...], normal: bool) -> Array:
        values = draw(
            self.backend, self.addresses, self.seed, stream, year, math.prod(shape), normal
        )
        return values.reshape(*shape, self.size)

    @cached_property
    def addresses(self) -> Array:
        return Replicates(self.backend.graph)


def trace(
    function: LaneFunction, lanes: Lanes, by_replicate: bool, hides_parameters: bool = False
) -> tuple[Graph, dict[Any, Export]]:
    """Run a function on symbols at some lanes' grid points, or `by_replicate` in those lanes.

    If it `hides_parameters`, those of a user's function that differ by lane are symbols too.
    """
    replicates = lanes.replicates if by_replicate else np.arange(STAND_INS)
    size = lanes.point_count * len(replicates)
    graph = Graph(lanes.backend.dtype, size, 1 if by_replicate else STAND_INS)
    tracer = Tracer(lanes.backend, graph, hides_parameters)
    stand_ins = TracedLanes(tracer, lanes.axes, lanes.points, replicates, lanes.seed)
    exports: dict[Any, Export] = {}
    try:
        rows: dict[np.dtype[Any], int] = {}
        with even_if_caught():
            for name, values in function(stand_ins):
                exports[name] = _export(stand_ins, values, rows)
    finally:
        graph.constants.thaw()
    graph.end_step()
    return graph, exports


def _export(
    lanes: TracedLanes, given: Array | LanesFirst, rows: dict[np.dtype[Any], int]
) -> Export:
    """Record the writing of a result. `rows` counts those that each buffer has so far."""
    graph = lanes.backend.graph
    is_lanes_first = isinstance(given, LanesFirst)
    values = lanes.spread(given.values if isinstance(given, LanesFirst) else given)
    is_byte = values.dtype in (np.dtype(bool), np.dtype(np.int8))
    is_wide = graph.kind(values.dtype) == "Total"
    buffer = np.dtype(np.int8) if is_byte else np.dtype(np.float64) if is_wide else graph.dtype
    first_row = rows.get(buffer, 0)
    count = math.prod(values.rows)
    rows[buffer] = first_row + count
    if isinstance(values, Yearly):
        operands = in_a_loop(graph, len(values), values.astype(buffer).reader())
    else:
        operands = [values.astype(buffer)]
    operation = f"export {'bytes' if is_byte else 'totals' if is_wide else 'reals'}"
    graph.add(operation + " by lane" * is_lanes_first, operands, (), (first_row, count))
    return Export(
        buffer, first_row, values.rows, values.dtype if is_byte else buffer, is_lanes_first
    )
