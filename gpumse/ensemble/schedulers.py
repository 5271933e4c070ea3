"""Running numbered tasks on Dask, and taking their results in order."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import cloudpickle
import dask.threaded

from gpumse.compute import most_sharers
from gpumse.errors import BackendError, GpumseWarning

T = TypeVar("T")
Task = Callable[[int, threading.Event], T]
"""Computes one numbered piece, and gives up once the event is set."""

_WAVE = 64
"""Tasks per worker in one graph. It bounds the graph, and the results that wait their turn."""
_PATIENCE_SECONDS = 2


def on_threads(task: Task[T], count: int, take: Callable[[int, T], None], workers: int) -> None:
    """Returns or raises only once every thread has stopped, so that none writes afterwards."""
    stop = threading.Event()
    with ThreadPoolExecutor(workers, thread_name_prefix="gpumse") as pool:
        try:
            for first in range(0, count, _WAVE * workers):
                numbers = range(first, min(first + _WAVE * workers, count))
                _wave(lambda number: task(number, stop), numbers, take, pool)
        finally:
            stop.set()


def _wave(
    task: Callable[[int], T], numbers: range, take: Callable[[int, T], None], pool: Any
) -> None:
    waiting: dict[int, T] = {}
    unstarted = deque(numbers)
    turn = numbers.start
    lock = threading.Lock()

    def step() -> None:
        nonlocal turn
        # Whatever order Dask picks, the lowest number goes first, so few results have to wait.
        number = unstarted.popleft()
        result = task(number)
        with lock:
            waiting[number] = result
            while turn in waiting:
                take(turn, waiting.pop(turn))
                turn += 1

    graph = {("chunk", number): (step,) for number in numbers}
    dask.threaded.get(graph, list(graph), pool=pool)


def on_cluster(task: Task[T], count: int, take: Callable[[int, T], None], client: Any) -> None:
    """Keeps a few tasks per worker thread in flight. Dask reruns those of a worker that dies."""
    futures: deque[Any] = deque()
    with _explained(client):
        # Submitted rather than scattered, so that the scheduler can make it again after a loss.
        shared = client.submit(cloudpickle.loads, cloudpickle.dumps(task), pure=False)
        recount = time.monotonic()
        try:
            for number in range(count):
                if time.monotonic() >= recount:  # a cluster may grow
                    ahead = 4 * cluster_threads(client)
                    recount = time.monotonic() + 1
                for next_number in range(number + len(futures), min(number + ahead, count)):
                    futures.append(client.submit(_on_worker, shared, next_number, pure=False))
                take(number, _result(futures[0], client))
                futures.popleft()
        finally:
            if client.status == "running":
                client.cancel([shared, *futures])


def on_a_worker(function: Callable[[], T], client: Any) -> T:
    """Waits for a worker, if there is none yet."""
    with _explained(client):
        result: T = _result(client.submit(_call, cloudpickle.dumps(function), pure=False), client)
    return result


def cluster_threads(client: Any) -> int:
    return max(int(sum(client.nthreads().values())), 1)


def cluster_sharers(card: Callable[[], str | None], client: Any) -> int:
    """The most worker threads on one GPU, where `card` names a worker's."""
    if on_a_worker(card, client) is None:
        return 1
    with _explained(client):
        return most_sharers(client.run(card, on_error="ignore"), client.nthreads())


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


def _on_worker(task: Task[T], number: int) -> T:
    return task(number, threading.Event())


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
