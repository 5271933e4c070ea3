"""Computing one chunk, a block at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpumse.compute import Array, Backend, on_device
from gpumse.ensemble.chunking import Chunk
from gpumse.ensemble.fusion import Fusion
from gpumse.ensemble.job import COUNTED
from gpumse.ensemble.statistics import bands
from gpumse.ensemble.statistics.totals import SAMPLES, Reducer, Settled, Totals, merge
from gpumse.ensemble.workload import Case, Workload
from gpumse.errors import BackendError


@dataclass(frozen=True)
class Computed:
    """What a chunk or a block comes to: its saved variables, and its totals."""

    saved: Mapping[str, Array]
    """Over (*tile, replicate, *dims). They may still be on a GPU."""
    totals: Totals

    def on_host(self) -> Self:
        saved = {name: Backend.to_host(values) for name, values in self.saved.items()}
        return replace(self, saved=saved)


@dataclass
class Blocks:
    """Computes chunks in blocks of `size` replicates. Running out of memory halves it for good."""

    workload: Workload
    size: int
    on_device: bool
    fusion: Fusion | None = None

    def compute(self, chunk: Chunk, backend: Backend) -> Computed:
        parts: list[Mapping[str, Array]] = []
        totals: Totals = {}
        left = chunk.replicates
        while left:
            block = replace(chunk, replicates=left[: self.size])
            try:
                with backend.checked():
                    computed = self._block(block, backend)
                    if block != chunk and not self.on_device:  # leave room for the next block
                        computed = computed.on_host()
            except MemoryError:  # CuPy's error is one too
                if len(block.replicates) == 1:
                    raise BackendError("one replicate does not fit in memory; save less") from None
                self.size = len(block.replicates) // 2
                continue
            parts.append(computed.saved)
            totals = merge(totals, computed.totals)
            left = left[len(block.replicates) :]
        if len(chunk.replicates) == self.workload.replicates:
            for name, part in totals.items():
                if isinstance(part, bands.Unsorted):
                    totals[name] = Settled(part.quantiles())
        if len(parts) == 1:
            return Computed(parts[0], totals)
        xp = backend.xp if self.on_device else np
        axis = len(chunk.tile)
        saved = {name: xp.concatenate([part[name] for part in parts], axis) for name in parts[0]}
        return Computed(saved, totals)

    def _block(self, block: Chunk, backend: Backend) -> Computed:
        workload = self.workload
        lanes = workload.lanes(block, backend)
        case = workload.case(block)
        if self.fusion:
            variables, saved, tallies = self.fusion.values(block, lanes)
        else:
            wanted = case.wanted
            # A second pass for the samples would cost a closed loop or a GPU more than they do.
            if block.replicates.start == 0 and (case.job.can_fuse or backend.device is not None):
                wanted = wanted.union(case.sampled)
            variables = saved = case.variables(lanes, wanted)
            tallies = (
                (name, case.tally(name, lanes, variables, case.foldings[name]))
                for name in case.statistics
            )
        reducer = Reducer(lanes, block.replicates.start, variables.get(COUNTED))
        totals: Totals = {}
        for name, own in tallies:
            counts_all = case.statistics[name].counts_failures and reducer.counted is not None
            counter = replace(reducer, counted=None) if counts_all else reducer
            totals |= counter.folded(case.foldings[name]).tallies(f"statistic/{name}", own)
        totals |= self._bands(case, reducer, variables)
        if block.replicates.start == 0:
            totals |= self._samples(block, backend, variables)
        kept = {
            name: self._replicates_first(name, saved.get(name), block, backend)
            for name in workload.saved
        }
        return Computed(kept, totals)

    def _bands(self, case: Case, reducer: Reducer, variables: Mapping[str, Array]) -> Totals:
        workload = self.workload
        few = workload.replicates <= bands.FEW_REPLICATES
        totals: Totals = {}
        for name in workload.banded:
            if name in variables:
                folding = workload.band_folding(name, case)
                values = folding.fold(reducer.lanes, variables[name], workload.variables[name].dims)
                folded = reducer.folded(folding)
                totals[f"band/{name}"] = bands.gather(folded.lanes, values, folded.counted, few)
        return totals

    def _samples(self, block: Chunk, backend: Backend, variables: Mapping[str, Array]) -> Totals:
        """Keep the first few replicates, computing them again for whatever the block lacks."""
        workload = self.workload
        count = min(SAMPLES, self.workload.replicates)
        names = workload.case(block).sampled
        if names and (len(block.replicates) < count or not variables.keys() >= set(names)):
            block = replace(block, replicates=range(count))
            variables = workload.case(block).variables(workload.lanes(block, backend), names)
        totals: Totals = {}
        for name in names:
            values = variables[name]
            by_point = values.reshape(*values.shape[:-1], -1, len(block.replicates))
            first = np.moveaxis(backend.to_host(by_point[..., :count]), -1, 0)
            totals[f"sample/{name}"] = Settled(first.copy())
        return totals

    def _replicates_first(
        self, name: str, values: Array | None, block: Chunk, backend: Backend
    ) -> Array:
        workload = self.workload
        shape = workload.shape(name)
        xp = backend.xp
        dims = workload.variables[name].dims
        axes = workload.case(block).axes
        if values is None or workload.place(dims, axes):
            padded = xp.full((*shape, block.lanes), workload.missing(name), workload.dtype(name))
            if values is not None:
                padded[workload.place(dims, axes)] = values
            values = padded
        values = xp.moveaxis(values, -1, 0)
        if on_device(values):  # a GPU reorders them far faster than the host
            values = xp.ascontiguousarray(values)
        return values.reshape(*block.shape, len(block.replicates), *shape)
