"""Limits moved just far enough that rounding cannot decide a comparison with them.

A rule may aim exactly at a reference point. Its solves then land a few roundings to either side.
"""

import numpy as np

from gpumse.compute.kernel import Array

_MARGIN_BY_BYTES = {8: 1e-9, 4: 1e-5}


def lowered(limit: Array) -> Array:
    """Move a limit down by a rounding error, for `values < lowered(limit)`."""
    return limit * (1 - np.sign(limit) * _MARGIN_BY_BYTES[limit.itemsize])


def raised(limit: Array) -> Array:
    """Move a limit up by a rounding error, for `values > raised(limit)`."""
    return -lowered(-limit)
