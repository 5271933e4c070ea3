"""How large a run's chunks and blocks should be, and whether its results will fit."""

import math
import sys
from dataclasses import replace

import psutil
from dask.utils import format_bytes

from gpumse.ensemble.bands import BAND_BINS, BAND_QUANTILES, FEW_REPLICATES
from gpumse.ensemble.layout import Layout
from gpumse.ensemble.plan import Plan
from gpumse.ensemble.totals import GROUPS, SAMPLES
from gpumse.errors import StoreError

_LEAST_SHARED_LANES = 4160
"""With fewer, threads spend their time waiting for the interpreter."""
_MOST_CHUNK_BYTES = 1 << 30
_MOST_TOTALS_BYTES = 192 << 20
_TOTALS_COMPRESSION = 8


def choose_layout(plan: Plan, lanes: int, block: int | None, workers: int) -> Layout:
    """`lanes` is the block that the backend likes, and `block` the replicates asked for."""
    shared_out = math.ceil(plan.grid.size * plan.replicates / workers)
    lanes = max(min(lanes, max(shared_out, _LEAST_SHARED_LANES)), min(block or 0, plan.replicates))
    lanes = min(lanes, max(_MOST_CHUNK_BYTES // max(plan.bytes_per_lane(plan.saved), 1), 1))
    points = max(_MOST_TOTALS_BYTES // max(_totals_bytes(plan), 1), 1)
    layout = Layout.fit(plan.grid, plan.replicates, min(lanes, points * plan.replicates))
    if block:
        return layout
    # Equal chunks, so that the last one is not mostly padding.
    count = math.ceil(plan.replicates / layout.replicates)
    return replace(layout, replicates=math.ceil(plan.replicates / count))


def affordable_lanes(plan: Plan, workers: int) -> int:
    """How many lanes each of so many threads may hold, leaving half the memory free."""
    return max(int(psutil.virtual_memory().available) // (2 * workers * plan.working_bytes()), 1)


def disk_bytes(plan: Plan, layout: Layout) -> int:
    """A little over what a store will take."""
    sizes = zip((*plan.grid.shape, plan.replicates), layout.shape, strict=True)
    *points, replicates = (math.ceil(size / step) * step for size, step in sizes)
    saved = plan.bytes_per_lane(plan.saved) * math.prod(points) * replicates
    totals = _totals_bytes(plan) * plan.grid.size * (replicates // layout.replicates)
    return saved + totals // _TOTALS_COMPRESSION + 2 * _summary_bytes(plan)


def check_disk(plan: Plan, layout: Layout, free: int) -> None:
    _check(disk_bytes(plan, layout), free, "on disk", "a larger disk")


def check_memory(plan: Plan, with_saved: bool) -> None:
    free = psutil.virtual_memory().available
    if (needed := _summary_bytes(plan)) > free:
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
        2 * math.prod(len(plan.axes[dim]) for dim in known.dims) if known.dims else 2 + GROUPS
        for known in plan.statistics.values()
    )
    values += len(BAND_QUANTILES) * years * len(plan.banded)
    values += SAMPLES * sum(math.prod(plan.shape(name)) for name in plan.sampled)
    return 8 * values * plan.grid.size
