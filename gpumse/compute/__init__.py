"""Backends, the checked launcher, and addressed random numbers."""

from gpumse.compute.backend import Backend, Interrupted, on_device
from gpumse.compute.broadcast import Broadcast
from gpumse.compute.choose import BackendName, Precision, get_backend
from gpumse.compute.kernel import (
    Array,
    Counters,
    Indices,
    Kernel,
    Reals,
    Scalar,
    Statuses,
    Words,
)
from gpumse.compute.lanes import Lanes, YearTable
from gpumse.compute.margins import lowered, raised
from gpumse.compute.memory import free_memory
from gpumse.compute.sharing import card_in_use, most_sharers
from gpumse.compute.sums import total, weighted_sum

__all__ = [
    "Array",
    "Backend",
    "BackendName",
    "Broadcast",
    "Counters",
    "Indices",
    "Interrupted",
    "Kernel",
    "Lanes",
    "Precision",
    "Reals",
    "Scalar",
    "Statuses",
    "Words",
    "YearTable",
    "card_in_use",
    "free_memory",
    "get_backend",
    "lowered",
    "most_sharers",
    "on_device",
    "raised",
    "total",
    "weighted_sum",
]
