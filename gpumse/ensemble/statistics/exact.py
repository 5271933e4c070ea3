"""Exact quantiles, means and histograms of replicates that were saved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumse.ensemble.statistics.distribution import WIDEST_REACH

Floats = NDArray[np.float64]
BIN_MEASURES = ("from", "to", "share", "share_se", "prob_below", "prob_below_se")
"""A bin holds its lower edge, and `prob_below` is the share strictly below its upper one."""
_BINS = 30
MAX_BINS = _BINS + 4
"""Rounding outward may add a bin at either end, and the tails have one each."""
_STEPS = (1, 2, 2.5, 5, 10)
_TAIL = 0.005


@dataclass(frozen=True)
class Sample:
    """The values of replicates, sorted along the last axis. Infinities count, and NaN does not."""

    values: Floats

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        numbers = np.asarray(values, dtype=np.float64)
        return cls(np.sort(numbers[~np.isnan(numbers)]))

    @classmethod
    def of_rows(cls, values: ArrayLike) -> Iterator[tuple[NDArray[np.bool_], Self]]:
        """Yield each set of rows that have equally many values, with their sample."""
        ordered = np.array(values, dtype=np.float64, order="C")
        ordered.sort()
        counts = (~np.isnan(ordered)).sum(axis=1)
        for count in np.unique(counts[counts > 0]):
            yield counts == count, cls(ordered[counts == count, :count])

    @property
    def count(self) -> int:
        return int(self.values.shape[-1])

    def quantiles(self, shares: ArrayLike) -> Floats:
        """Return the least value that so many replicates do not exceed.

        >>> Sample.of([3, 1, math.inf, 2, math.nan]).quantiles([0.5, 0.51, 0.9]).tolist()
        [2.0, 3.0, inf]
        """
        return self.values[..., self._positions(shares)]

    def quantile_errors(self, shares: ArrayLike) -> Floats:
        """Return each share's binomial error, times the slope over two such errors either way."""
        shares = np.asarray(shares, dtype=np.float64)
        errors = self._share_errors(shares)
        reach = np.minimum(2 * errors, WIDEST_REACH * np.minimum(shares, 1 - shares))
        reach = np.fmax(reach, 1 / self.count)
        low = self._positions(shares - reach)
        high = self._positions(shares + reach)
        with np.errstate(invalid="ignore"):  # infinity less infinity, or a single value
            slopes = (self.values[..., high] - self.values[..., low]) * self.count / (high - low)
        return np.asarray(errors * slopes)

    def mean(self) -> tuple[Floats, Floats]:
        """Return the mean, and its standard error."""
        with np.errstate(invalid="ignore"):
            mean = self.values.mean(axis=-1)
            squares = ((self.values - mean[..., None]) ** 2).sum(axis=-1)
            return mean, np.sqrt(squares / (self.count - 1)) / math.sqrt(self.count)

    def histogram(self) -> Floats:
        """Return one row's `BIN_MEASURES` by bin, and then NaN. The outer bins hold the tails.

        >>> Sample.of([1, 1, 2, math.inf]).histogram()[:4, :3].tolist()
        [[-inf, 1.0, 0.0], [1.0, 2.0, 0.5], [2.0, 3.0, 0.25], [3.0, inf, 0.25]]
        """
        inner = self._edges()
        edges = [-math.inf, *inner, math.inf]
        ranks = np.array([0, *np.searchsorted(self.values, inner), self.count])
        shares = np.diff(ranks) / (self.count or np.nan)
        below = ranks[1:] / (self.count or np.nan)
        errors = self._share_errors
        columns = edges[:-1], edges[1:], shares, errors(shares), below, errors(below)
        bins = np.full((MAX_BINS, len(columns)), np.nan)
        bins[: len(shares)] = np.column_stack(columns)
        return bins

    def _positions(self, shares: ArrayLike) -> NDArray[np.int64]:
        ranks = np.ceil(np.asarray(shares) * self.count - 1e-9).astype(np.int64)
        return np.asarray(np.clip(ranks - 1, 0, self.count - 1))

    def _share_errors(self, shares: Floats) -> Floats:
        return np.sqrt(shares * (1 - shares) / (self.count - 1 if self.count > 1 else np.nan))

    def _edges(self) -> list[float]:
        """Return round values that span all but the far tails, or none if no value is finite."""
        finite = Sample(self.values[np.isfinite(self.values)])
        if not finite.count:
            return []
        low, high = finite.quantiles([_TAIL, 1 - _TAIL])
        span = high - low if high - low > 1e-6 * abs(high) else abs(high) or 1.0
        power = 10.0 ** math.floor(math.log10(span / _BINS))
        step = next((power * size for size in _STEPS if power * size >= span / _BINS), 10 * power)
        if (finite.values % 1 == 0).all():
            step = max(math.ceil(step), 1)
        steps = range(math.floor(low / step), math.floor(high / step) + 2)
        return [float(f"{step * number:.12g}") for number in steps]
