"""How large a run's chunks and blocks should be, and whether its results will fit."""

import math
import sys
from dataclasses import replace

import numpy as np
from dask.utils import format_bytes

from gpumse.compute import free_memory
from gpumse.ensemble.chunking import Chunking
from gpumse.ensemble.statistics.bands import BAND_BINS, BAND_QUANTILES, FEW_REPLICATES
from gpumse.ensemble.statistics.totals import GROUPS, SAMPLES
from gpumse.ensemble.workload import Workload
from gpumse.errors import StoreError

_MORE_PYTHON = {"native": 1, "numpy": 10, "cuda": math.inf}
"""How far Python's share of a step exceeds what it is on `native`."""
_MIN_LANES = (32, 4160)
"""Whatever a step costs, the smallest chunk lies between these."""
_CHUNK_SECONDS = 2
"""On a CPU, so that progress shows and an interruption loses little."""
_WIDEST_VECTOR = 16
_FILE_LANES = 16_000
_MAX_CHUNK_BYTES = 1 << 30
_MAX_TOTALS_BYTES = 192 << 20
_TOTALS_COMPRESSION = 8
_SUMMARY_COPIES = 3
"""It is copied as it is stored, and again for the tables."""


def choose_chunking(
    workload: Workload, backend: str, lanes: int, block: int | None, workers: int
) -> Chunking:
    """Size a run's chunks, given the `lanes` that suit the backend and any `block` asked for."""
    lanes = min(lanes, _lanes_by_cost(workload, backend, workers))
    lanes = max(lanes, min(block or 0, workload.replicates))
    lanes = min(lanes, max(_MAX_CHUNK_BYTES // max(workload.bytes_per_lane(workload.saved), 1), 1))
    points = max(_MAX_TOTALS_BYTES // max(_totals_bytes(workload), 1), 1)
    chunking = Chunking.fit(
        workload.grid, workload.replicates, min(lanes, points * workload.replicates)
    )
    if not block:  # equal chunks, so that the last one is not mostly padding
        count = math.ceil(workload.replicates / chunking.replicates)
        chunking = replace(chunking, replicates=math.ceil(workload.replicates / count))
    if not block and workload.cost().fit_seconds:  # a part of a vector takes as long as a whole one
        whole = math.ceil(chunking.replicates / _WIDEST_VECTOR) * _WIDEST_VECTOR
        chunking = replace(chunking, replicates=min(whole, workload.replicates))
    if chunking.lanes <= 2 * _FILE_LANES or not workload.saved:
        return chunking
    return chunking.in_files(_FILE_LANES, math.floor if block else math.ceil)


def _lanes_by_cost(workload: Workload, backend: str, workers: int) -> int:
    """Return so few lanes that every worker has a chunk, and that none takes long."""
    cost = workload.cost()
    lanes = workload.grid.size * workload.replicates / workers
    if backend != "cuda":
        lanes = min(lanes, _CHUNK_SECONDS / cost.seconds)
    # With fewer, threads would spend their time waiting for the interpreter.
    fewest = _MORE_PYTHON[backend] * cost.python_seconds / cost.step_seconds
    return math.ceil(max(lanes, np.clip(fewest, *_MIN_LANES)))


def affordable_lanes(workload: Workload, workers: int) -> int:
    """How many lanes each of so many threads may hold, leaving half the memory free."""
    return max(free_memory() // (2 * workers * workload.working_bytes()), 1)


def check_disk(workload: Workload, chunking: Chunking, free: int) -> None:
    """Refuse a run unless a little more than its store will take is `free`."""
    sizes = zip((*workload.grid.shape, workload.replicates), chunking.file_shape, strict=True)
    lanes = math.prod(math.ceil(size / step) * step for size, step in sizes)
    saved = workload.bytes_per_lane(workload.saved) * lanes
    records = workload.grid.size * math.ceil(workload.replicates / chunking.replicates)
    totals = _totals_bytes(workload) * records // _TOTALS_COMPRESSION
    _check(saved + totals + 2 * _summary_bytes(workload), free, "on disk", "a larger disk")


def check_memory(workload: Workload, with_saved: bool) -> None:
    """Refuse a run whose statistics, with any saved variables, would not fit in memory."""
    free = free_memory()
    if (needed := _SUMMARY_COPIES * _summary_bytes(workload)) > free:
        raise StoreError(
            f"the statistics of {workload.grid.size:,} grid points would take {_size(needed)} in "
            f"memory, but {_size(free)} is free; run a smaller grid or fewer years"
        )
    if with_saved:
        needed += workload.bytes_per_lane(workload.saved) * workload.grid.size * workload.replicates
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


def _totals_bytes(workload: Workload) -> int:
    """Return the memory that the totals of one grid point take."""
    case = max(workload.cases, key=lambda case: len(case.axes.get("year", ())))
    tallies = sum(
        statistic.tally_size(case.axes) * case.foldings[name].size
        for name, statistic in case.statistics.items()
    )
    bins = BAND_BINS if workload.replicates > FEW_REPLICATES else len(BAND_QUANTILES)
    return 8 * (GROUPS * tallies + bins * _cells(workload, workload.banded))


def _summary_bytes(workload: Workload) -> int:
    values = sum(
        (2 if "year" in dims else 3 + GROUPS) * math.prod(len(workload.axes[dim]) for dim in dims)
        for dims in workload.statistics.values()
    )
    values += len(BAND_QUANTILES) * _cells(workload, workload.banded)
    values += SAMPLES * _cells(workload, workload.sampled)
    return 8 * values * workload.grid.size


def _cells(workload: Workload, names: tuple[str, ...]) -> int:
    return sum(math.prod(workload.shape(name)) for name in names)
