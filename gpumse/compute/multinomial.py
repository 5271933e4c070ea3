"""Multinomial counts from addressed random numbers. kernels/core/multinomial.h has the method."""

from typing import Any

import numpy as np

from gpumse.compute.kernel import Array, Kernel, Reals
from gpumse.compute.lanes import Lanes


def multinomial(lanes: Lanes, stream: str, year: int, weights: Array, trials: Array) -> Array:
    """Share out whole `trials` over rows, with chances in proportion to (row, lane) weights."""
    uniform = lanes.uniform(stream, year, len(weights))
    return lanes.backend.launch(MULTINOMIAL, weights=weights, trials=trials, uniform=uniform)[0]


def _twin(weights: Array, trials: Array, uniform: Array) -> tuple[Array]:
    from scipy.stats import binom  # slow to import

    rest = np.cumsum(weights[::-1], axis=0)[::-1]
    chances = np.divide(weights, rest, out=np.zeros_like(weights), where=rest > 0)
    edge = np.finfo(uniform.dtype).eps
    counts = np.zeros_like(weights)
    for row, chance in enumerate(chances):
        left = trials - counts.sum(axis=0)
        counts[row] = binom.ppf(np.clip(uniform[row], edge, 1 - edge), left, chance)
    return (counts,)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    return {
        "weights": rng.lognormal(0, 2, (6, lanes)) * (rng.random((6, lanes)) > 0.2),
        "trials": rng.integers(1, 1000, lanes).astype(float),
        "uniform": rng.random((6, lanes)),
    }


MULTINOMIAL = Kernel(
    "multinomial",
    "core/multinomial.h",
    inputs={"weights": Reals("rows"), "trials": Reals(), "uniform": Reals("rows")},
    outputs={"counts": Reals("rows")},
    twin=_twin,
    example=_example,
    tolerance=(0, 2e-3),  # in float32, rounding may move one of the trials to another row
)
