"""The values of all replicate-years pooled, and a quantile of them with its error."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes
from gpumse.ensemble.statistics.base import StatisticEstimate, jackknife_error
from gpumse.ensemble.statistics.extremes import Extremes
from gpumse.ensemble.statistics.histogram import Histogram

FINE_BITS = 11
"""A bin is at most 2^-11 of its values wide, which is under 0.05%."""
GROUPED_BITS = 7
WIDEST_REACH = 0.7
"""A slope is read over at most this much of the way to the least or greatest value."""


@dataclass(frozen=True)
class Distribution:
    """Two histograms of the same values over the grid."""

    fine: Histogram
    """Of all replicates, for a quantile's value."""
    grouped: Histogram
    """Of each group of replicates in wider bins, for its error."""

    @classmethod
    def of(
        cls,
        lanes: Lanes,
        values: Array,
        counted: Array | None,
        groups: Array,
        group_count: int,
    ) -> Self:
        """Bin (year, lane) values. `groups` is by replicate."""
        values = lanes.backend.asarray(values)
        extremes = Extremes.of(lanes, values, counted, pooled=True)
        return cls(
            Histogram.of(lanes, values, counted, extremes, FINE_BITS),
            Histogram.of(lanes, values, counted, extremes, GROUPED_BITS, groups, group_count),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(self.fine + other.fine, self.grouped + other.grouped)

    def finite(self) -> Self:
        """Return the distribution of the values that are not infinite."""
        return type(self)(self.fine.finite(), self.grouped.finite())

    def estimate(self, probability: float, sizes: NDArray[np.float64]) -> StatisticEstimate:
        """Estimate a quantile, given the number of replicates in each (grid point, group).

        A subset's own quantile jumps from value to value, which a jackknife takes for error. So it
        is moved from the whole's by its share below that, at the mean slope nearby (Woodruff).
        """
        by_point = self.grouped.counts[0]
        replicates = sizes.sum(axis=-1)
        shares = [
            _share_errors(counts, probability, size)
            for counts, size in zip(by_point, replicates, strict=True)
        ]
        moves, hidden = map(np.array, zip(*shares, strict=True))
        seen = np.sqrt(np.nansum(moves**2, axis=-1))
        tail = min(probability, 1 - probability)
        reach = np.clip(2 * np.hypot(seen, np.nan_to_num(hidden)), 1e-9, WIDEST_REACH * tail)
        found = self.fine.quantiles(probability + np.outer([-1, 0, 1], reach))
        low, value, high = found.values[:, 0]
        slope = (high - low) / (2 * reach)
        left_out = value[:, None] + np.where(moves == 0, 0, slope[:, None] * moves)
        # With less than one replicate beyond the quantile there is no slope to be read.
        too_few = (tail * replicates < 1) & (replicates > 1)
        if too_few.any():
            ranks = np.full(moves.shape, probability)
            ranks[too_few] = [_ranks_left_out(counts, probability) for counts in by_point[too_few]]
            left_out[too_few] = self.fine.quantiles(ranks.T).values[:, 0].T[too_few]
        bin_error = np.hypot(found.errors[1, 0], slope * hidden)
        error = np.hypot(jackknife_error(value, left_out, sizes), bin_error)
        return StatisticEstimate(value, error, left_out, bin_error)


def _share_errors(
    counts: NDArray[Any], probability: float, replicates: float
) -> tuple[NDArray[np.float64], float]:
    """Work out from (group, bin) counts how sure the share below the quantile is.

    Return how far the share falls as each group is left out, and the standard error that this
    misses, because the counts do not say how a group's values lie within the quantile's own bin.
    """
    whole = counts.sum(axis=0, dtype=np.int64)
    running = np.cumsum(whole)
    total = running[-1]
    found = np.searchsorted(running, probability * total)
    inside = whole[found]
    within = 1 - (running[found] - probability * total) / inside
    lower = counts[:, :found].sum(axis=1, dtype=np.int64)
    sizes = lower + counts[:, found:].sum(axis=1, dtype=np.int64)
    moves = (lower + within * counts[:, found] - probability * sizes) / (total - sizes)
    # A binomial error for the bin's share, which matters only where that is large.
    hidden = inside / total * np.sqrt(within * (1 - within) / replicates)
    return np.where(abs(moves) < 1e-12, 0, moves), hidden


def _ranks_left_out(counts: NDArray[Any], probability: float) -> NDArray[np.float64]:
    """Return the share of all values that lie below the quantile of all groups but each."""
    counts = counts[:, counts.any(axis=0)].astype(np.int64)
    whole = counts.sum(axis=0)
    subsets = whole - counts
    running = subsets.cumsum(axis=1)
    ranks = probability * running[:, -1]
    found = (running >= ranks[:, None]).argmax(axis=1)
    groups = np.arange(len(counts))
    beyond = (running[groups, found] - ranks) / np.maximum(subsets[groups, found], 1)
    return np.asarray((whole.cumsum()[found] - beyond * whole[found]) / whole.sum())
