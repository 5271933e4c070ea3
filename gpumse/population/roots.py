"""The first root of a function in every lane, for the twins of the searching kernels."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from gpumse.compute import Array
from gpumse.variables import Status


def first_root(excess: Callable[[Array, Array], Array], scan: Array) -> tuple[Array, Array]:
    """Find where `excess(x, lanes)` first stops being positive along a (step, lane) `scan`.

    A lane is CLOSED at the start of the scan if it is never positive, and CAPPED at the end if it
    always is.
    """
    root = scan[-1].copy()
    status = np.full(scan.shape[1], Status.CAPPED)
    low = scan[0].copy()
    searching = np.arange(scan.shape[1])
    for step, trial in enumerate(scan):
        crossed = ~(excess(trial[searching], searching) > 0)
        lanes = searching[crossed]
        searching = searching[~crossed]
        root[lanes] = trial[lanes]
        status[lanes] = Status.SOLVED if step else Status.CLOSED
        low[searching] = trial[searching]
        if not searching.size:
            break
    (lanes,) = np.nonzero(status == Status.SOLVED)
    if lanes.size:
        found = find_root(
            lambda x, some: excess(x, some.astype(int)),
            (low[lanes].astype(float), root[lanes].astype(float)),
            args=(lanes,),
            tolerances={"xrtol": 4 * np.finfo(scan.dtype).eps},
        )
        root[lanes] = found.x
        status[lanes[~found.success]] = Status.NOT_CONVERGED
    return root, status
