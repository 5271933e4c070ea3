"""A statistic's value with its standard error, and the jackknife that gives most errors."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Estimate:
    """A statistic over (..., grid point)."""

    value: NDArray[np.float64]
    error: NDArray[np.float64]
    """The whole standard error."""
    jackknife: NDArray[np.float64]
    """The value with each group of replicates left out, along a further axis."""
    bin_error: NDArray[np.float64]
    """The part of the error that a histogram's bins hide from the jackknife."""


def group_sizes(counts: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the replicates in each group, from those in the whole and in all but each group."""
    return counts[..., :1] - counts[..., 1:]


def smoothed_jackknife(
    value_at: Callable[[NDArray[np.float64]], NDArray[np.float64]], sizes: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the left-out values of a statistic that picks a year, as a maximum does.

    Leaving out a group seldom changes the pick, as a new run would, and the plain jackknife then
    overstates the error. So each group's effect on the inputs is stretched to the size of a new
    run's, either way, and the effect on the statistic is shrunk back. `value_at` takes that
    stretch for each group along the last axis: 0 gives the whole, and 1 the plain jackknife.
    """
    others = sizes.sum(axis=-1, keepdims=True) - sizes
    stretch = np.sqrt(np.maximum(others, 1) / np.maximum(sizes, 1))
    moves = (value_at(stretch) - value_at(-stretch)) / (2 * stretch)
    smoothed = value_at(np.zeros_like(stretch)) + moves
    is_undefined = np.isnan(smoothed)
    if is_undefined.any():
        return np.where(is_undefined, value_at(np.ones_like(stretch)), smoothed)
    return np.asarray(smoothed)


def jackknife_error(
    value: NDArray[np.float64], left_out: NDArray[np.float64], sizes: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return the delete-a-group jackknife error, for groups of unequal size along the last axis."""
    used = sizes > 0
    count = sizes.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = count / sizes - 1
        pseudo = np.where(used, weight * (value[..., None] - left_out), 0)
        centre = (pseudo * sizes / count).sum(axis=-1, keepdims=True)
        squares = np.where(used, (pseudo - centre) ** 2 / weight, 0)
        return np.asarray(np.sqrt(squares.sum(axis=-1) / used.sum(axis=-1)))
