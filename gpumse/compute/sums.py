"""Sums over ages, fleets or years, in a fixed order.

NumPy's `sum` and `@` change their order with an array's shape, which would make a lane's bits
depend on the size of its block.
"""

import functools
import operator
from collections.abc import Iterable

from gpumse.compute.backend import Backend
from gpumse.compute.kernel import Array, Kernel, Reals


def total(rows: Iterable[Array]) -> Array:
    """The sum over the first axis, first row first. On a GPU, each row costs a launch."""
    return functools.reduce(operator.add, rows)


def weighted_sum(backend: Backend, values: Array, weights: Array) -> Array:
    """The sum over the first axis of a product of two (row, lane) arrays, in one launch."""
    return backend.launch(WEIGHTED_SUM, values=values, weights=weights)[0]


WEIGHTED_SUM = Kernel(
    "weighted_sum",
    "core/sums.h",
    inputs={"values": Reals("rows"), "weights": Reals("rows")},
    outputs={"total": Reals()},
    twin=lambda values, weights: (total(values * weights),),
    example=lambda rng, lanes: {"values": rng.random((13, lanes)), "weights": rng.random((13, 1))},
)
