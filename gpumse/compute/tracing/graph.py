"""The record of a trace: what was computed in each step, and from what.

A *cell* is one number in every lane, and has a serial number. A node makes an array of new cells.
Whatever may differ between two years or two runs of the same code is no part of a node: real values
lie in the `Constants`, and offsets, lengths and years among each step's integers.
"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from gpumse.compute.tracing.constants import Constants
from gpumse.compute.tracing.memory import Memory
from gpumse.compute.tracing.refusal import Untraceable

Cells = NDArray[np.int64]
Kind = Literal["Real", "Mask", "Total"]
"""The C++ type of a cell. A `Total` is a float64 in a kernel of float32."""
Form = tuple[Kind, tuple[int, ...]]
"""The kind and the shape of an array of cells."""


class Operand(Protocol):
    cells: Cells
    kind: Kind


class Node(NamedTuple):
    """One operation on arrays of cells."""

    operation: Hashable
    operands: tuple[Form, ...]
    results: tuple[Form, ...]
    integers: int
    """How many of its step's integers are its own."""


@dataclass(frozen=True, eq=False)
class Pattern:
    """The nodes of a step, which all steps that did the same share."""

    nodes: tuple[Node, ...]
    cells: Cells
    """Those of every operand in turn. The step's own count from 0, and its imports from -1 down."""


class Step(NamedTuple):
    """A year, or what comes before the first or after the last."""

    pattern: Pattern
    first_cell: int
    imports: list[int]
    """The cells of earlier steps that it reads."""
    integers: list[int]


class Graph:
    """A trace in the making, on some stand-in lanes."""

    def __init__(self, dtype: np.dtype[Any], lanes: int, repeats: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        self.constants = Constants(dtype, lanes, repeats)
        self.memory = Memory()
        self.steps: list[Step] = []
        self._patterns: dict[Hashable, Pattern] = {}
        self._cell_count = 0
        wide: Kind = "Real" if dtype == np.float64 else "Total"
        self._kinds: dict[np.dtype[Any], Kind] = {
            np.dtype(bool): "Mask",
            **{np.dtype(name): "Real" for name in ("int8", "uint8", "int16", "uint16")},
            **{np.dtype(name): wide for name in ("int32", "uint32", "int64", "uint64", "float64")},
            dtype: "Real",
        }
        self._begin_step()

    def kind(self, dtype: np.dtype[Any]) -> Kind:
        """Return the kind of cell that holds every value of a type."""
        try:
            return self._kinds[dtype]
        except KeyError:
            raise Untraceable(f"an array of {dtype}") from None

    def add(
        self,
        operation: Hashable,
        operands: Sequence[Operand],
        results: tuple[Form, ...],
        integers: Sequence[int] = (),
    ) -> list[Cells]:
        """Record a node, and return the cells of its results."""
        forms = tuple([(operand.kind, operand.cells.shape) for operand in operands])
        self._nodes.append(Node(operation, forms, results, len(integers)))
        self._read += [operand.cells.tobytes() for operand in operands]
        self._integers += integers
        made = []
        for _, shape in results:
            first = self._cell_count
            self._cell_count += math.prod(shape)
            made.append(
                np.arange(first, self._cell_count).reshape(shape) if shape else np.array(first)
            )
        return made

    def end_step(self) -> None:
        first = self._first_cell
        read = np.frombuffer(b"".join(self._read), np.int64)
        is_imported = read < first
        imported = read[is_imported].tolist()
        numbers = {cell: ~position for position, cell in enumerate(dict.fromkeys(imported))}
        cells = read - first
        cells[is_imported] = [numbers[cell] for cell in imported]
        nodes = tuple(self._nodes)
        pattern = self._patterns.setdefault((nodes, cells.tobytes()), Pattern(nodes, cells))
        self.steps.append(Step(pattern, first, list(numbers), self._integers))
        self._begin_step()

    def _begin_step(self) -> None:
        self._first_cell = self._cell_count
        self._nodes: list[Node] = []
        self._read: list[bytes] = []
        self._integers: list[int] = []
