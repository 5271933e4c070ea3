"""The fused engine's part in a run: one kernel a block, for its variables and its tallies."""

import itertools
import math
import threading
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpumse.compute import Array, Backend, Lanes
from gpumse.compute.tracing.program import Program
from gpumse.compute.tracing.tracer import LanesFirst, trace
from gpumse.ensemble.chunking import Chunk
from gpumse.ensemble.statistics.base import Pooled
from gpumse.ensemble.workload import Case, Workload

_SPAN_POINTS = 1024
_SPAN_LANES = 1 << 16
"""One trace covers so many grid points, or so many lanes if parameters differ by replicate."""
_KEPT_BYTES = 256 << 20
_MOST_PARTS = 16
"""A statistic of more stocks, fleets or ages is tallied after the kernel, which would else grow."""


class LaneValues(NamedTuple):
    """What a block's lanes come to, before anything is added up over replicates."""

    variables: Mapping[str, Array]
    saved: Mapping[str, Array]
    tallies: Iterator[tuple[str, Mapping[str, Array | Pooled]]]
    """Pairs of a statistic's name and its tallies."""


@dataclass(frozen=True)
class _Traced:
    span: Chunk
    device: int | None
    program: Program


class Fusion:
    """The programs of a run. Each is traced once, over a span that may hold many chunks."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._by_replicate = workload.grid.replicates is not None
        self._traced: list[_Traced] = []
        self._tracing = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._workload,)  # a worker traces for its own device

    def program(self, block: Chunk, backend: Backend) -> Program:
        """Return the program of a block. It raises whatever stops the trace."""
        return self._covering(block, backend).program

    def check_parameters(self, block: Chunk, backend: Backend) -> None:
        """Raise if a user's function reads one lane's parameter for another, as `f[0]` does."""
        workload = self._workload
        function = partial(_lane_values, workload, workload.case(block))
        lanes = workload.lanes(self._span(block), backend)
        trace(function, lanes, self._by_replicate, hides_parameters=True)

    def values(self, block: Chunk, lanes: Lanes) -> LaneValues:
        """Run a block as one kernel."""
        traced = self._covering(block, lanes.backend)
        found = traced.program(lanes, self._columns(block, traced.span))
        named: dict[str, dict[str, Array]] = {"variable": {}, "saved": {}}
        parts: dict[str, dict[tuple[str, str], list[Array]]] = {}
        for (role, name, *tally), values in found.items():
            if tally:
                parts.setdefault(name, {}).setdefault((role, tally[0]), []).append(values)
            else:
                named[role][name] = values
        tallies = (
            (name, {part: _joined(lanes, role, arrays) for (role, part), arrays in own.items()})
            for name, own in parts.items()
        )
        case = self._workload.case(block)
        later = (
            (name, case.tally(name, lanes, named["variable"], case.foldings[name]))
            for name in _tallied_later(case)
        )
        return LaneValues(named["variable"], named["saved"], itertools.chain(tallies, later))

    def _covering(self, block: Chunk, backend: Backend) -> _Traced:
        workload = self._workload
        with self._tracing:
            for traced in reversed(self._traced):
                if traced.device == backend.device and self._covers(traced.span, block):
                    return traced
            span = self._span(block)
            function = partial(_lane_values, workload, workload.case(block))
            program = Program.of(function, workload.lanes(span, backend), self._by_replicate)
            while sum(traced.program.nbytes for traced in self._traced) > _KEPT_BYTES:
                del self._traced[0]
            self._traced.append(_Traced(span, backend.device, program))
            return self._traced[-1]

    def _covers(self, span: Chunk, block: Chunk) -> bool:
        pairs = zip(span.region, block.region, strict=True)
        within = [outer.start <= part.start and part.stop <= outer.stop for outer, part in pairs]
        return all(within if self._by_replicate else within[:-1])

    def _span(self, block: Chunk) -> Chunk:
        """Widen a block within its case, the last dimensions first, as the chunks to come go."""
        workload = self._workload
        sizes = (*workload.grid.shape, workload.replicates)
        region = list(block.region if self._by_replicate else block.tile)
        most = _SPAN_LANES if self._by_replicate else _SPAN_POINTS
        for axis in reversed(range(len(workload.grid.structural), len(region))):
            part = region[axis]
            length = part.stop - part.start
            room = length * max(most // math.prod(cut.stop - cut.start for cut in region), 1)
            start = 0 if room >= sizes[axis] else part.start
            region[axis] = slice(start, min(start + room, sizes[axis]))
        replicates = region.pop() if self._by_replicate else slice(0, 1)
        return Chunk(tuple(region), range(replicates.start, replicates.stop))

    def _columns(self, block: Chunk, span: Chunk) -> Any:
        """Return the column of constants at which each of a block's grid points starts."""
        cuts: list[Any] = [
            slice(part.start - outer.start, part.stop - outer.start)
            for part, outer in zip(block.tile, span.tile, strict=True)
        ]
        points = np.arange(math.prod(span.shape)).reshape(span.shape)[(*cuts, ...)].ravel()
        if not self._by_replicate:
            return points
        return points * len(span.replicates) + block.replicates.start - span.replicates.start


def _tallied_later(case: Case) -> list[str]:
    return [name for name, folding in case.foldings.items() if folding.size > _MOST_PARTS]


def _lane_values(workload: Workload, case: Case, lanes: Lanes) -> Iterator[tuple[Any, Any]]:
    """Compute a case on symbols, and name all that must leave the kernel."""
    variables = case.variables(lanes, case.wanted.union(case.sampled))
    later = _tallied_later(case)
    needed = {key for name in later for key in case.statistics[name].needs()}
    for name, values in variables.items():
        if name in workload.saved:
            yield ("saved", name), LanesFirst(values)
        if name in workload.banded or name in case.sampled or name in needed:
            yield ("variable", name), values
    for name in (name for name in case.statistics if name not in later):
        for number, folding in enumerate(case.foldings[name].parts()):
            for part, tally in case.tally(name, lanes, variables, folding).items():
                is_pooled = isinstance(tally, Pooled)
                role = "pooled" if is_pooled else "tally"
                yield (role, name, part, number), tally.values if is_pooled else tally


def _joined(lanes: Lanes, role: str, parts: list[Array]) -> Array | Pooled:
    values = parts[0] if len(parts) == 1 else lanes.xp.concatenate(parts, axis=-1)
    return Pooled(values) if role == "pooled" else values
