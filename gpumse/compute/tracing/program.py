"""A traced function as one kernel with its tables, ready for any block of its lanes."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute.compiled import CompiledBackend
from gpumse.compute.kernel import Array
from gpumse.compute.lanes import Lanes
from gpumse.compute.source import FusedSource
from gpumse.compute.tracing.cases import find_cases
from gpumse.compute.tracing.source import write_source
from gpumse.compute.tracing.tracer import Export, LaneFunction, trace


@dataclass(frozen=True, eq=False)
class Program:
    """It returns what the function would, with the same bits."""

    source: FusedSource
    memory_rows: int
    by_replicate: bool
    exports: dict[Any, Export]
    steps: Array
    """Each step's case, followed by its integers."""
    shared: Array
    varying: Array
    """The constants that differ by lane, by (column, row). A grid point has one column, or
    `by_replicate` one for each replicate."""
    words: Array

    @classmethod
    def of(cls, function: LaneFunction, lanes: Lanes, by_replicate: bool = False) -> Self:
        """Trace a function at some lanes' grid points, or `by_replicate` in those very lanes."""
        backend = lanes.backend
        assert isinstance(backend, CompiledBackend)
        graph, exports = trace(function, lanes, by_replicate)
        cases = find_cases(graph.steps)
        source, numbers = write_source(cases, backend.precision)
        steps = []
        for step, case in zip(graph.steps, cases, strict=True):
            steps += [numbers[case], *(step.integers[at] for at in case.work.integers)]
        shared, varying, words = graph.constants.tables()
        return cls(
            source,
            graph.memory.rows,
            by_replicate,
            exports,
            backend.asarray([*steps, -1], np.int64),
            backend.splatted(shared),
            backend.asarray(varying),
            backend.asarray(words, np.int32),
        )

    @property
    def nbytes(self) -> int:
        return sum(table.nbytes for table in (self.steps, self.shared, self.varying, self.words))

    def __call__(self, lanes: Lanes, columns: NDArray[np.int64]) -> dict[Any, Array]:
        """Run some lanes. `columns` holds that of each grid point's first lane."""
        backend = lanes.backend
        assert isinstance(backend, CompiledBackend)
        xp = backend.xp
        padded = max(lanes.size, backend.lanes_at_once(self.source.tile))
        types = [backend.dtype, np.dtype(np.float64), np.dtype(np.int8)]
        rows: dict[np.dtype[Any], int] = dict.fromkeys(types, 1)
        for export in self.exports.values():
            rows[export.buffer] = export.first_row + math.prod(export.rows)
        buffers = {dtype: xp.empty((max(count, 1), padded), dtype) for dtype, count in rows.items()}
        varying_rows = self.varying.shape[1]
        arguments = [
            lanes.size,
            len(lanes.replicates),
            lanes.addresses,
            backend.asarray(columns, np.int64),
            int(self.by_replicate),
            self.steps,
            self.shared,
            self.varying,
            varying_rows,
            self.words,
            backend.scratch(varying_rows, 1, self.source.tile),
            backend.scratch(max(self.memory_rows, 1), padded, self.source.tile),
            self.memory_rows,
            *(buffers[dtype] for dtype in types),
        ]
        backend.run_fused(self.source, padded, arguments)
        return {
            name: _exported(export, buffers[export.buffer], lanes)
            for name, export in self.exports.items()
        }


def _exported(export: Export, buffer: Array, lanes: Lanes) -> Array:
    padded = buffer.shape[-1]
    values = buffer[export.first_row : export.first_row + math.prod(export.rows)].view(export.dtype)
    if export.is_lanes_first:
        return lanes.xp.moveaxis(values.reshape(padded, *export.rows)[: lanes.size], 0, -1)
    return lanes.xp.ascontiguousarray(values.reshape(*export.rows, padded)[..., : lanes.size])
