"""Bringing a chunk's saved values to the host, a piece at a time."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from dask.system import cpu_count
from numpy.typing import NDArray

from gpumse.compute import Array, on_device
from gpumse.compute.cuda import copied_aside

Where = TypeVar("Where")
Result = TypeVar("Result")

MAX_THREADS = 8


def fetch(
    pieces: Sequence[tuple[Where, Array]], put: Callable[[Where, NDArray[Any]], Result]
) -> list[Result]:
    """Call `put` with where each piece belongs and its values on the host; return the results.

    A GPU computes faster than one thread can write, so several share its pieces. All have stopped
    by the time that this returns or raises.
    """

    def move(piece: tuple[Where, Array]) -> Result:
        where, values = piece
        return put(where, copied_aside(values) if on_device(values) else np.asarray(values))

    if not any(on_device(values) for _, values in pieces):
        return list(map(move, pieces))
    with ThreadPoolExecutor(min(cpu_count(), MAX_THREADS), "gpumse-fetch") as pool:
        return list(pool.map(move, pieces))
