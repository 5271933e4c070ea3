"""Running a task for each chunk, on threads or a Dask cluster, and taking the results in order."""

import threading
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

import cloudpickle

from gpumse.compute import get_backend
from gpumse.ensemble.chunking import Chunk
from gpumse.errors import BackendError, GpumseWarning

T = TypeVar("T")
Task = Callable[[Chunk, threading.Event], T]
"""Computes one chunk, and gives up once the event is set."""
Take = Callable[[Chunk, T], None]

_AHEAD = 4
"""Tasks in flight for each thread. It bounds the results that wait their turn."""
_PATIENCE_SECONDS = 2


def on_threads(task: Task[T], chunks: Sequence[Chunk], take: Take[T], workers: int) -> None:
    """Run the tasks here. Every thread has stopped when this ends, so none writes afterwards."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(workers, thread_name_prefix="gpumse")
    ahead = 1 + _AHEAD * (workers - 1)  # a lone thread never waits for another
    try:
        for chunk, future in _in_turn(lambda c: pool.submit(task, c, stop), chunks, lambda: ahead):
            while not future.done():  # on Windows, Ctrl-C cannot end a wait
                wait([future], timeout=0.1)
            take(chunk, future.result())
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def on_cluster(task: Task[T], chunks: Sequence[Chunk], take: Take[T], client: Any) -> None:
    """Run the tasks on a cluster's workers. Dask reruns those of a worker that dies."""
    threads_in = lru_cache(1)(lambda second: cluster_threads(client))  # a cluster may grow
    with _explained(client):
        # Submitted rather than scattered, so that the scheduler can make it again after a loss.
        shared = client.submit(cloudpickle.loads, cloudpickle.dumps(task), pure=False)
        try:
            for chunk, future in _in_turn(
                lambda chunk: client.submit(_on_worker, shared, chunk, pure=False),
                chunks,
                lambda: _AHEAD * threads_in(int(time.monotonic())),
            ):
                take(chunk, _result(future, client))
        finally:
            if client.status == "running":
                client.cancel(shared)  # and with it every task that needs it


def _in_turn(
    submit: Callable[[Chunk], Any], chunks: Sequence[Chunk], ahead: Callable[[], int]
) -> Iterator[tuple[Chunk, Any]]:
    """Yield each chunk with its future, having submitted so many `ahead`, counting that one."""
    futures: deque[Any] = deque()
    for number, chunk in enumerate(chunks):
        futures.extend(map(submit, chunks[number + len(futures) : number + ahead()]))
        yield chunk, futures.popleft()


def on_a_worker(function: Callable[[], T], client: Any) -> T:
    """Call a function on a worker, waiting for one if there is none yet."""
    with _explained(client):
        result: T = _result(client.submit(_call, cloudpickle.dumps(function), pure=False), client)
    return result


def cluster_threads(client: Any) -> int:
    return max(int(sum(client.nthreads().values())), 1)


def cluster_sharers(backend: str, precision: int, client: Any) -> int:
    """Count the most worker threads that compute on one GPU, or return 1 for a CPU's backend."""

    def card() -> str | None:
        return get_backend(backend, precision).card

    if on_a_worker(card, client) is None:
        return 1
    with _explained(client):
        cards = client.run(card, on_error="ignore")
        sharers = Counter[str]()
        for worker, threads in client.nthreads().items():
            if cards.get(worker):
                sharers[cards[worker]] += threads
    return max(sharers.values(), default=1)


def _result(future: Any, client: Any) -> Any:
    """Wait for a task, and say so whenever the cluster comes to have no worker."""
    has_said = False
    while True:
        try:
            return future.result(timeout=_PATIENCE_SECONDS)
        except TimeoutError:
            if future.done():  # the error may be the task's own
                return future.result()
        is_empty = not client.nthreads()
        if is_empty and not has_said:
            message = (
                f"{client.scheduler.address} has no worker, so the run waits for one to join. "
                "If batch jobs have reached their walltime, submit more, or interrupt and resume"
            )
            warnings.warn(message, GpumseWarning, stacklevel=2)
        has_said = is_empty


def _call(pickled: bytes) -> Any:
    return cloudpickle.loads(pickled)()


def _on_worker(task: Task[T], chunk: Chunk) -> T:
    return task(chunk, threading.Event())


@contextmanager
def _explained(client: Any) -> Iterator[None]:
    """Turn a cluster's failure into its cause and cure."""
    from distributed import KilledWorker
    from distributed.comm.core import CommClosedError

    try:
        yield
    except KilledWorker as error:
        cure = "give them more memory, a longer walltime or a smaller --block, and resume"
        raise BackendError(f"several workers died on the same chunk; {cure}") from error
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise BackendError("the cluster has gone away; start it again, and resume") from error
