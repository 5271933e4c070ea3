"""Computing one chunk, a block at a time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpumse.compute import Array, Backend, Lanes, on_device
from gpumse.ensemble import bands
from gpumse.ensemble.job import COUNTED
from gpumse.ensemble.layout import Chunk
from gpumse.ensemble.plan import Plan
from gpumse.ensemble.statistic import Outcome
from gpumse.ensemble.totals import SAMPLES, Reducer, Settled, Totals, merge
from gpumse.errors import BackendError


@dataclass(frozen=True)
class Computed:
    saved: Mapping[str, Array]
    """Over (*tile, replicate, *dims). They may still be on a GPU."""
    totals: Totals

    def on_host(self) -> Self:
        saved = {name: Backend.to_host(values) for name, values in self.saved.items()}
        return replace(self, saved=saved)


@dataclass
class Blocks:
    """`size` is in replicates. Running out of memory halves it, for later chunks too."""

    plan: Plan
    size: int
    on_device: bool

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
        if len(chunk.replicates) == self.plan.replicates:
            for name, part in totals.items():
                if isinstance(part, bands.Unsorted):
                    totals[name] = Settled(part.quantiles())
        if len(parts) == 1:
            return Computed(parts[0], totals)
        xp, axis = backend.xp if self.on_device else np, len(chunk.tile)
        saved = {name: xp.concatenate([part[name] for part in parts], axis) for name in parts[0]}
        return Computed(saved, totals)

    def _block(self, block: Chunk, backend: Backend) -> Computed:
        plan = self.plan
        lanes = plan.lanes(block, backend)
        wanted = plan.case(block).wanted
        if block.replicates.start == 0 and backend.name == "cuda":
            # On a GPU a second pass for the samples would cost as many launches as the first.
            wanted = wanted.union(plan.case(block).job.variables().keys() & plan.sampled)
        variables = self._variables(block, lanes, wanted)
        totals = self._statistics(block, lanes, variables)
        few, counted = plan.replicates <= bands.FEW_REPLICATES, variables.get(COUNTED)
        for name in plan.banded:
            if name in variables:
                totals[f"band/{name}"] = bands.gather(lanes, variables[name], counted, few)
        if block.replicates.start == 0:
            totals |= self._samples(block, backend, variables)
        saved = {
            name: self._replicates_first(name, variables.get(name), block, backend)
            for name in plan.saved
        }
        return Computed(saved, totals)

    def _variables(self, block: Chunk, lanes: Lanes, wanted: Collection[str]) -> dict[str, Array]:
        computed = self.plan.case(block).job.compute(lanes, wanted)
        return {name: lanes.spread(values) for name, values in computed.items()}

    def _statistics(self, block: Chunk, lanes: Lanes, variables: Mapping[str, Array]) -> Totals:
        reducer = Reducer(lanes, block.replicates.start, variables.get(COUNTED))
        yearly = frozenset(n for n, known in self.plan.variables.items() if "year" in known.dims)
        totals: Totals = {}
        for name, statistic in self.plan.case(block).statistics.items():
            outcome = Outcome(lanes, variables, statistic.rows(lanes.axes), yearly)
            counter = replace(reducer, counted=None) if statistic.counts_failures else reducer
            totals |= counter.tallies(f"statistic/{name}", statistic.tally(outcome))
        return totals

    def _samples(self, block: Chunk, backend: Backend, variables: Mapping[str, Array]) -> Totals:
        """What only the samples need is computed for them alone, not for every replicate."""
        plan, count = self.plan, min(SAMPLES, self.plan.replicates)
        names = [name for name in plan.sampled if name in plan.case(block).job.variables()]
        if names and (len(block.replicates) < count or not variables.keys() >= set(names)):
            block = replace(block, replicates=range(count))
            variables = self._variables(block, plan.lanes(block, backend), names)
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
        plan = self.plan
        shape = plan.shape(name)
        xp = backend.xp
        dims, axes = plan.variables[name].dims, plan.case(block).axes
        if values is None or plan.place(dims, axes):
            padded = xp.full((*shape, block.lanes), plan.missing(name), plan.dtype(name))
            if values is not None:
                padded[plan.place(dims, axes)] = values
            values = padded
        values = xp.moveaxis(values, -1, 0)
        if on_device(values):  # a GPU reorders them far faster than the host
            values = xp.ascontiguousarray(values)
        return values.reshape(*block.shape, len(block.replicates), *shape)
