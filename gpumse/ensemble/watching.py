"""Telling a watcher how much of each run is computed, from which it can tell the time left."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from gpumse.ensemble.chunking import Chunk
from gpumse.ensemble.store.writing import Store
from gpumse.ensemble.workload import Workload


@dataclass(frozen=True)
class WatchedRun:
    """A run that has its kernel, and is about to compute."""

    stage: str
    """Its name among a study's stages, if it has one."""
    points: int
    replicates: int
    workers: int
    """How many chunks it computes at once."""


Watcher = Callable[[WatchedRun], Callable[[float], None]]
"""Told of a run, it returns what is told the share of the work that is done, after each chunk.

The chunks that a resumed run already has are no work, and those of a dearer case are more.
"""

_WATCHER: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


@contextmanager
def watching(watcher: Watcher) -> Iterator[None]:
    """Tell a watcher of every run inside, even those that make a stock or derive a figure."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def watched(
    workload: Workload, chunks: Sequence[Chunk], store: Store | None, stage: str, workers: int
) -> Callable[[Chunk], None]:
    """Tell any watcher that a run begins. Return what is to be called with each chunk in turn."""
    if (watcher := _WATCHER.get()) is None:
        return lambda chunk: None
    costs = {id(case): case.job.cost().seconds for case in workload.cases}
    shares = {}
    work = 0.0
    for chunk in chunks:
        if not (store and store.has(chunk)):
            work += chunk.lanes * costs[id(workload.case(chunk))]
            shares[chunk.name] = work
    name = stage.rpartition("/")[2].replace("-", " ")
    tell = watcher(WatchedRun(name, workload.grid.size, workload.replicates, workers))
    return lambda chunk: tell(shares[chunk.name] / work) if chunk.name in shares else None
