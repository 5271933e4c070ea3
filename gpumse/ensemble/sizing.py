"""How large a run's chunks and blocks should be, and whether its results will fit."""

import math
import sys
from dataclasses import replace

import numpy as np
from dask.utils import format_bytes

from gpumse.compute import free_memory
from gpumse.ensemble.bands import BAND_BINS, BAND_QUANTILES, FEW_REPLICATES
from gpumse.ensemble.layout import Layout
from gpumse.ensemble.plan import Plan
from gpumse.ensemble.totals import GROUPS, SAMPLES
from gpumse.errors import StoreError

_MORE_PYTHON = {"native": 1, "numpy": 10, "cuda": math.inf}
"""How far Python's share of a step exceeds what it is on `native`."""
_FEWEST_LANES = (32, 4160)
"""Whatever a step costs, the smallest chunk lies between these."""
_CHUNK_SECONDS = 2
"""On a CPU, so that progress shows and an interruption loses little."""
_FILE_LANES = 16_000
_MOST_CHUNK_BYTES = 1 << 30
_MOST_TOTALS_BYTES = 192 << 20
_TOTALS_COMPRESSION = 8
_SUMMARY_COPIES = 3
"""It is copied as it is stored, and again for the tables."""


def choose_layout(plan: Plan, backend: str, lanes: int, block: int | None, workers: int) -> Layout:
    """`lanes` is the block that the backend likes, and `block` the replicates asked for."""
    lanes = min(lanes, _lanes_by_cost(plan, backend, workers))
    lanes = max(lanes, min(block or 0, plan.replicates))
    lanes = min(lanes, max(_MOST_CHUNK_BYTES // max(plan.bytes_per_lane(plan.saved), 1), 1))
    points = max(_MOST_TOTALS_BYTES // max(_totals_bytes(plan), 1), 1)
    layout = Layout.fit(plan.grid, plan.replicates, min(lanes, points * plan.replicates))
    if not block:  # equal chunks, so that the last one is not mostly padding
        count = math.ceil(plan.replicates / layout.replicates)
        layout = replace(layout, replicates=math.ceil(plan.replicates / count))
    if layout.lanes <= 2 * _FILE_LANES or not plan.saved:
        return layout
    return layout.in_files(_FILE_LANES, math.floor if block else math.ceil)


def _lanes_by_cost(plan: Plan, backend: str, workers: int) -> int:
    """Few enough that every worker has a chunk, and that none takes long."""
    cost = plan.cost()
    lanes = plan.grid.size * plan.replicates / workers
    if backend != "cuda":
        lanes = min(lanes, _CHUNK_SECONDS / cost.seconds)
    # With fewer, threads would spend their time waiting for the interpreter.
    fewest = _MORE_PYTHON[backend] * cost.python_seconds / cost.step_seconds
    return math.ceil(max(lanes, np.clip(fewest, *_FEWEST_LANES)))


def affordable_lanes(plan: Plan, workers: int) -> int:
    """How many lanes each of so many threads may hold, leaving half the memory free."""
    return max(free_memory() // (2 * workers * plan.working_bytes()), 1)


def disk_bytes(plan: Plan, layout: Layout) -> int:
    """A little over what a store will take."""
    sizes = zip((*plan.grid.shape, plan.replicates), layout.file_shape, strict=True)
    lanes = math.prod(math.ceil(size / step) * step for size, step in sizes)
    saved = plan.bytes_per_lane(plan.saved) * lanes
    totals = _totals_bytes(plan) * plan.grid.size * math.ceil(plan.replicates / layout.replicates)
    return saved + totals // _TOTALS_COMPRESSION + 2 * _summary_bytes(plan)


def check_disk(plan: Plan, layout: Layout, free: int) -> None:
    _check(disk_bytes(plan, layout), free, "on disk", "a larger disk")


def check_memory(plan: Plan, with_saved: bool) -> None:
    free = free_memory()
    if (needed := _SUMMARY_COPIES * _summary_bytes(plan)) > free:
        raise StoreError(
            f"the statistics of {plan.grid.size:,} grid points would take {_size(needed)} in "
            f"memory, but {_size(free)} is free; run a smaller grid or fewer years"
        )
    if with_saved:
        needed += plan.bytes_per_lane(plan.saved) * plan.grid.size * plan.replicates
        _check(needed, free, "in memory", "a folder (out)")


def _check(needed: int, free: int, where: str, cure: str) -> None:
    if needed > free:
        raise StoreError(
            f"the results would take {_size(needed)} {where}, but {_size(free)} is free; "
            "save fewer variables (--save none keeps the statistics), run fewer replicates, "
            f"use --precision 32, or use {cure}"
        )


def _size(count: int) -> str:
    return format_bytes(min(count, sys.maxsize))


def _totals_bytes(plan: Plan) -> int:
    """Of one grid point, in memory."""
    case = max(plan.cases, key=lambda case: len(case.axes.get("year", ())))
    tallies = sum(statistic.tally_size(case.axes) for statistic in case.statistics.values())
    bins = BAND_BINS if plan.replicates > FEW_REPLICATES else len(BAND_QUANTILES)
    return 8 * (GROUPS * tallies + bins * sum(math.prod(plan.shape(n)) for n in plan.banded))


def _summary_bytes(plan: Plan) -> int:
    years = len(plan.axes.get("year", ()))
    values = sum(
        2 * math.prod(len(plan.axes[dim]) for dim in known.dims) if known.dims else 3 + GROUPS
        for known in plan.statistics.values()
    )
    values += len(BAND_QUANTILES) * years * len(plan.banded)
    values += SAMPLES * sum(math.prod(plan.shape(name)) for name in plan.sampled)
    return 8 * values * plan.grid.size
