"""The symbolic array that is one of a few known ones in each lane, as a resampled biology is."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpumse.compute.tracing.graph import Cells
from gpumse.compute.tracing.symbolic import DType, Symbolic
from gpumse.compute.tracing.traced import Traced

_MAX_VALUES = 50_000
"""With more, working on every option each year would cost the trace more than it saves."""


class Picked(Traced):
    """What follows from it and from constants is worked out for each option, by the `library`.

    Each step that reads it picks afresh, so that only the index passes from year to year.
    """

    precedence: ClassVar[int] = 1

    def __init__(self, options: NDArray[Any], index: Traced, library: Any) -> None:
        self.graph = index.graph
        self.dtype = options.dtype
        self.kind = self.graph.kind(self.dtype)
        self._options = options
        self._index = index
        self._library = library
        self._cells: dict[int, Cells] = {}
        self._written: Cells | None = None

    @property
    def cells(self) -> Cells:  # type: ignore[override]
        if self._written is not None:
            return self._written
        graph = self.graph
        step = len(graph.steps)
        if step not in self._cells:
            place = graph.constants.place(self._options)
            index = self._index.astype(graph.dtype)
            picked = Traced.made(graph, "pick", [index], self.rows, self.dtype, (place,))
            self._cells = {step: picked.cells}
        return self._cells[step]

    @property
    def rows(self) -> tuple[int, ...]:
        return self._options.shape[1:-1]

    def apply(
        self, operation: str, operands: Sequence[Any], given: Sequence[DType], result: DType
    ) -> Traced:
        is_real = all(dtype == self.dtype for dtype in (*given, result))
        if not (is_real and all(map(self._goes_with, operands))):
            return super().apply(operation, operands, given, result)
        rank = max(map(np.ndim, operands))
        arrays = [
            np.expand_dims(x._options, tuple(range(1, 1 + rank - x.ndim)))
            if isinstance(x, Picked)
            else np.asarray(x).astype(self.dtype)
            for x in operands
        ]
        with np.errstate(all="ignore"):
            options = getattr(self._library, operation)(*arrays)
        return Picked(np.asarray(options), self._index, self._library)

    def __getitem__(self, index: Any) -> Traced:
        parts = self.row_index(index)
        if self._written is not None or not all(isinstance(x, int | slice) for x in parts):
            return super().__getitem__(index)
        return Picked(self._options[(slice(None), *parts)], self._index, self._library)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._written = self.cells
        super().__setitem__(index, value)

    def _goes_with(self, operand: Any) -> bool:
        if not isinstance(operand, Symbolic):
            return np.size(operand) * len(self._options) <= _MAX_VALUES
        is_alike = isinstance(operand, Picked) and operand._index is self._index
        return is_alike and operand._written is None and operand._options.size <= _MAX_VALUES
