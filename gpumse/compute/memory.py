"""How much more of the host's memory this process may take."""

import sys

import psutil


def free_memory() -> int:
    """Return the bytes that the machine, a container, a batch job and a Dask worker all allow."""
    from distributed.system import memory_limit  # slow to import

    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available, memory_limit() - used.rss]
    if limit := _worker_limit():
        room.append(limit - used.rss)
    if sys.platform == "linux":  # as `ulimit -v` and `ulimit -d` set them
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = psutil.Process().rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(int(min(room)), 0)


def _worker_limit() -> int | None:
    from distributed import get_worker

    try:
        return get_worker().memory_manager.memory_limit
    except ValueError:  # this is no worker
        return None
