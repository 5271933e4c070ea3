"""How much more of the host's memory this process may take."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_CGROUPS = Path("/sys/fs/cgroup")
_CGROUP_LIMITS = (
    *("memory/memory.limit_in_bytes", "memory/memory.soft_limit_in_bytes"),
    *("memory.max", "memory.high", "memory.low"),
)


def free_memory() -> int:
    """Return the bytes that the machine, a container, a batch job and a Dask worker all allow."""
    used = psutil.Process().memory_info()
    limits = [*_job_limits(), _worker_limit()]
    room = [psutil.virtual_memory().available, *(limit - used.rss for limit in limits if limit)]
    if sys.platform == "linux":  # as `ulimit -v` and `ulimit -d` set them
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            limit, _ = psutil.Process().rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                room.append(limit - taken)
    return max(int(min(room)), 0)


def _job_limits() -> Iterator[int]:
    """Yield the limits that `distributed.system` heeds, which is too slow to import for them."""
    for name in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):  # there is no such limit, or it is "max"
            yield max(int((_CGROUPS / name).read_text()), 0)
    if sys.platform != "win32":
        import resource

        yield max(resource.getrlimit(resource.RLIMIT_RSS)[1], 0)


def _worker_limit() -> int | None:
    if "distributed" not in sys.modules:  # as it is in any worker
        return None
    from distributed import get_worker

    try:
        return get_worker().memory_manager.memory_limit
    except ValueError:  # this is no worker
        return None
