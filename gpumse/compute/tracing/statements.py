"""The C++ of one case.

Each node's result is a local array. The statements between two calls share one loop over the tile,
which is a function of its own. Most cases and statistics have such sections in common, and so they
are compiled only once.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumse.compute.tracing.calls import INTEGERS, Call
from gpumse.compute.tracing.cases import Placed, StepCase
from gpumse.compute.tracing.graph import Cells, Kind
from gpumse.compute.tracing.operations import EXPRESSIONS

STATE: dict[Kind, str] = {"Real": "state.reals", "Mask": "state.masks", "Total": "state.totals"}
_FEW = 10
"""A loop over so many cells is unrolled on a CPU too."""


@dataclass(eq=False)
class _Array:
    """Where some cells lie. `element` is the C++ of one, with {} for its index."""

    element: str
    name: str | None = None
    """That of a variable, as against an expression."""
    kind: Kind = "Real"
    size: int = 0
    section: int | None = None
    """The loop over the tile that alone has used it so far, or None if it needs every vector's."""
    picked: tuple[str, Cells] | None = None
    """The place of the options that it was picked from, and the cell of the index."""


class Statements:
    """Writes a case. `callee(call)` names a call's function, and the outputs that it takes."""

    def __init__(self, case: StepCase, callee: Callable[[Call], tuple[str, set[str]]]) -> None:
        self._callee = callee
        self._sections: list[list[str] | str] = [[]]
        self._arrays: list[_Array] = []
        self._places: dict[int, tuple[_Array, int]] = {}
        self._gathered: dict[bytes, _Array] = {}
        self._counters: set[int] = set()
        self._integers = (f"n[{position}]" for position in itertools.count())
        state = {kind: _Array(f"{name}[v][{{}}]", name, kind) for kind, name in STATE.items()}
        before = [(state[kind], at) for kind, at in _positions(case.kinds)]
        self._places |= {~source: before[at] for source, at in case.sources.items()}
        for placed in case.work.nodes:
            self._node(placed, [next(self._integers) for _ in placed.integers])
        sources = [*(before[at] for at in case.kept), *(self._places[cell] for cell in case.made)]
        # Cells only move down, so none is written over before it has been read.
        self._copy([(state[kind], at) for kind, at in _positions(case.next_kinds)], sources)

    def text(self, name_of: Callable[[str], str]) -> str:
        """Return the case's body. `name_of` names a function by its parameters and its body."""
        shared = {array.name: array for array in self._arrays if array.section is None}
        lines = [f"{array.kind} {name}[TILE][{array.size}];" for name, array in shared.items()]
        for number, section in enumerate(self._sections):
            if isinstance(section, str):
                lines.append(section)
            elif section:
                own = {array.name: array for array in self._arrays if array.section == number}
                function, arguments = _section(section, shared, own)
                lines.append(f"{name_of(function)}({arguments});")
        return "\n".join(f"    {line}" for line in lines)

    def _node(self, placed: Placed, integers: list[str]) -> None:
        node = placed.node
        operation = node.operation
        if isinstance(operation, Call):
            self._call(operation, placed, iter(integers))
            return
        verb, _, detail = str(operation).partition(" ")
        operands = list(placed.operands)
        in_loop = bool(operands) and not operands[-1].ndim and int(operands[-1]) in self._counters
        counter = "year" if in_loop else None
        operands = operands[:-1] if in_loop else operands
        kind, shape = node.results[0] if node.results else node.operands[0]
        values = [self._element(cells, shape) for cells in operands]
        each = _loops(shape)
        flat = _index(0, _strides(shape))
        in_turn = flat if counter is None else f"{counter} * {math.prod(shape)} + {flat}"
        match verb:
            case "number" | "constant":
                row = "{}" if counter is None else f"{counter} * {math.prod(shape)} + {{}}"
                self._place(
                    placed.results[0], _Array(_known(verb, kind, integers[0], row), kind=kind)
                )
            case "loop":
                self._sections.append([])
                self._counters.add(placed.results[0].start)
                self._add(f"for (Size year = 0; year < {integers[0]}; year++) {{")
            case "pick":
                result = self._new(placed)
                result.picked = integers[0], operands[0]
                arguments = f"v, {integers[0]}, {values[0]}, {result.name}@"
                self._add(f"frame.pick<{result.size}>({arguments});")
            case "load":
                value = f"memory[{_address(integers, counter, shape)}]"
                value += " != 0" * (kind == "Mask")
                self._add(f"{each}{self._new(placed).element.format(flat)} = {value};")
            case "store":
                value = EXPRESSIONS["Mask to Real"].format(*values) if kind == "Mask" else values[0]
                self._add(f"{each}memory[{_address(integers, counter, shape)}] = {value};")
            case "export":
                buffer, _, order = detail.partition(" ")
                arguments = ", ".join([f"frame.{buffer}", "v", *integers, in_turn, *values])
                self._add(f"{each}frame.{'by_lane' if order else 'by_row'}({arguments});")
            case "fold":
                total = self._new(placed).element.format(flat)
                folded = EXPRESSIONS[detail].format(total, *values)
                self._add(f"{each}{total} = {counter} ? {folded} : {values[0]};")
            case _:
                value = EXPRESSIONS[str(operation)].format(*values)
                self._add(f"{each}{self._new(placed).element.format(flat)} = {value};")
        if in_loop and verb in ("store", "export", "fold"):
            self._add("}")
            self._sections.append([])

    def _call(self, call: Call, placed: Placed, integers: Iterator[str]) -> None:
        name, taken = self._callee(call)
        operands = iter(placed.operands)
        results = iter(placed.results)
        arguments = []
        for key, route in call.routes:
            given = [next(integers) for _ in range(INTEGERS.get(route, 1))]
            if key not in call.kernel.outputs:
                arguments.append(
                    self._rows(next(operands))
                    if route == "cells"
                    else _ROUTES[route].format(*given)
                )
            elif route == "memory":
                arguments.append(f"frame.new_history({given[0]})")
            elif key in taken:
                array = self._declare("Real", len(cells := next(results)))
                array.section = None
                self._place(cells, array)
                arguments.append(f"results_in({array.name})")
            else:
                next(results)
        self._sections += [f"{name}({', '.join(arguments)});", []]

    def _rows(self, cells: Cells) -> str:
        """Return the C++ of some cells as rows that lie side by side."""
        if not cells.size:
            return "Rows{}"
        places = [self._places[cell] for cell in cells.ravel().tolist()]
        array, first = places[0]
        if array.name is None or places != [(array, first + at) for at in range(len(places))]:
            array = self._gather(cells)
            first = 0
        array.section = None
        rows = f"rows_of({array.name}, {first})"
        if array.picked is None:
            return rows
        place, index = array.picked
        return f"frame.picked({rows}, {place}, {self._rows(index)}, {array.size}, {first})"

    def _element(self, cells: Cells, shape: tuple[int, ...]) -> str:
        """Return the C++ of one of some cells, within the loops over a shape."""
        places = [self._places[cell] for cell in cells.ravel().tolist()]
        if not places:
            return "splat(0)"
        array, first = places[0]
        indices = np.array([at for _, at in places]).reshape(cells.shape)
        strides = [
            indices.take(1, axis).item(0) - first if size > 1 else 0
            for axis, size in enumerate(cells.shape)
        ]
        expected = first + sum(map(np.multiply, strides, np.indices(cells.shape, sparse=True)))
        if any(other is not array for other, _ in places) or (indices != expected).any():
            array = self._gather(cells)
            first = 0
            strides = _strides(cells.shape)
        return self._use(array).format(_index(first, [0] * (len(shape) - cells.ndim) + strides))

    def _gather(self, cells: Cells) -> _Array:
        key = cells.tobytes()
        if key not in self._gathered:
            array = self._gathered[key] = self._declare(
                self._places[cells.item(0)][0].kind, cells.size
            )
            sources = [self._places[cell] for cell in cells.ravel().tolist()]
            self._copy([(array, at) for at in range(cells.size)], sources)
        return self._gathered[key]

    def _copy(
        self, targets: Sequence[tuple[_Array, int]], sources: Sequence[tuple[_Array, int]]
    ) -> None:
        """Copy cells, in one loop for each run of them."""
        moves = [
            (to, source, at - position, start - position)
            for position, ((to, at), (source, start)) in enumerate(
                zip(targets, sources, strict=True)
            )
        ]
        position = 0
        for (to, source, at, start), run in itertools.groupby(moves):
            count = len(list(run))
            if (to, at) != (source, start):
                strides = _strides((count,))
                target = self._use(to).format(_index(at + position, strides))
                value = self._use(source).format(_index(start + position, strides))
                self._add(f"{_loops((count,))}{target} = {value};")
            position += count

    def _use(self, array: _Array) -> str:
        if array.section != len(self._sections) - 1:
            array.section = None
        return array.element

    def _new(self, placed: Placed) -> _Array:
        array = self._declare(placed.node.results[0][0], len(placed.results[0]))
        self._place(placed.results[0], array)
        return array

    def _declare(self, kind: Kind, size: int) -> _Array:
        name = f"t{len(self._arrays)}"
        array = _Array(f"{name}@[{{}}]", name, kind, max(size, 1), len(self._sections) - 1)
        self._arrays.append(array)
        return array

    def _place(self, cells: range, array: _Array) -> None:
        self._places |= {cell: (array, at) for at, cell in enumerate(cells)}

    def _add(self, line: str) -> None:
        section = self._sections[-1]
        assert isinstance(section, list)
        section.append(line)


_ROUTES = {
    "constant": "frame.constants({})",
    "memory": "frame.history({}, {})",
    "number": "with_bits<real>({})",
    "indices": "frame.words + {}",
    "replicates": "frame.replicates()",
    "scratch": "frame.scratch({})",
    "size": "{}",
}


def _section(
    lines: list[str], shared: Mapping[Any, _Array], own: Mapping[Any, _Array]
) -> tuple[str, str]:
    """Return the function of some statements without its name, and the arguments of its call.

    It numbers its arrays and integers afresh, so that the same work has the same text in any case.
    """
    names: dict[str, str] = {}
    integers: dict[str, str] = {}

    def renamed(found: re.Match[str]) -> str:
        if found[1] is None:
            return integers.setdefault(found[0], f"n{len(integers)}")
        return names.setdefault(found[1], f"a{len(names)}") + "[v]" * (found[1] in shared)

    body = re.sub(r"(t\d+)@|n\[\d+\]", renamed, "\n        ".join(lines))
    passed = [name for name in names if name in shared]
    declared = [
        f"{own[name].kind} {new}[{own[name].size}];" for name, new in names.items() if name in own
    ]
    declared += ["Scratch memory = frame.scratch(0)[v];"] * ("memory[" in body)
    parameters = [
        *(f"{shared[name].kind} (*{names[name]})[{shared[name].size}]" for name in passed),
        *(f"Size {name}" for name in integers.values()),
    ]
    head = f"({', '.join(['State& state', 'const Frame& frame', *parameters])})"
    function = (
        f"{head} {{\n    FOR_TILE(v) {{\n        {' '.join(declared)}\n        {body}\n    }}\n}}"
    )
    return function, ", ".join(["state", "frame", *passed, *integers])


def _known(verb: str, kind: Kind, integer: str, row: str) -> str:
    """Return the C++ of an element of a constant, or of a plain number."""
    if kind == "Total":
        is_number = verb == "number"
        return (
            f"total_of(with_bits<double>({integer}))"
            if is_number
            else f"frame.wide_constant({integer}, {row})"
        )
    value = f"frame.constant(v, {integer})[{row}]"
    if verb == "number":
        value = f"splat(with_bits<real>({integer}))"
    return f"({value} != 0)" if kind == "Mask" else value


def _positions(kinds: Sequence[Kind]) -> Iterator[tuple[Kind, int]]:
    """Yield each cell's kind, and its position among those of that kind."""
    seen = Counter[Kind]()
    for kind in kinds:
        yield kind, seen[kind]
        seen[kind] += 1


def _loops(shape: Sequence[int]) -> str:
    loop = "FOR_FEW" if math.prod(shape) <= _FEW else "FOR"
    return "".join(f"{loop}(i{axis}, {size}) " for axis, size in enumerate(shape) if size != 1)


def _strides(shape: Sequence[int]) -> list[int]:
    """Return those of C order, but 0 along an axis that has no loop."""
    return [math.prod(shape[axis + 1 :]) * (size > 1) for axis, size in enumerate(shape)]


def _index(first: int, strides: Sequence[int]) -> str:
    terms = [f"i{axis}" + f" * {by}" * (by != 1) for axis, by in enumerate(strides) if by]
    return " + ".join([str(first), *terms] if first or not terms else terms)


def _address(integers: Sequence[str], counter: str | None, shape: Sequence[int]) -> str:
    first, *strides = integers
    in_loop = [] if counter is None else [f"{counter} * {strides.pop(0)}"]
    others = (f"i{axis} * {strides[axis]}" for axis, size in enumerate(shape) if size != 1)
    return " + ".join([first, *in_loop, *others])
