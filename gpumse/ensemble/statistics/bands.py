"""Yearly quantiles: exact for a few replicates, and from histograms for more."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes
from gpumse.ensemble.statistics.extremes import Extremes
from gpumse.ensemble.statistics.histogram import Histogram, bin_count

BAND_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
FEW_REPLICATES = 256
"""So many values are smaller than their histogram, and quicker to sort than to bin."""
_LEADING_BITS = 5
BAND_BINS = bin_count(_LEADING_BITS)


@dataclass(frozen=True)
class Unsorted:
    """Values over (year, grid point, replicate). One that is not counted is infinite."""

    values: NDArray[np.floating]
    counts: NDArray[np.int64]

    @classmethod
    def of(cls, lanes: Lanes, values: Array, counted: Array | None) -> Self:
        to_host = lanes.backend.to_host
        points = lanes.point_count
        counts = np.full(points, len(lanes.replicates))
        if counted is not None:
            values = lanes.xp.where(counted, values, np.inf)
            counts = to_host(counted).reshape(points, -1).sum(axis=-1)
        return cls(to_host(values).reshape(len(values), points, -1), counts)

    def __add__(self, later: Self) -> Self:
        values = np.concatenate([self.values, later.values], axis=-1)
        return type(self)(values, self.counts + later.counts)

    def quantiles(self) -> NDArray[np.float64]:
        """Return the band's quantiles, as `numpy.quantile` has them."""
        ordered = np.sort(self.values, axis=-1)
        points = np.arange(len(self.counts))
        ranks = np.multiply.outer(BAND_QUANTILES, np.maximum(self.counts - 1, 0))
        low, high = (
            ordered[:, points, to_whole(ranks).astype(int)].astype(np.float64)
            for to_whole in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            between = np.where(low == high, low, low + (high - low) * (ranks % 1))
        undefined = np.isnan(ordered[..., -1]) | (self.counts == 0)
        return np.where(undefined, np.nan, between.swapaxes(0, 1))


def gather(lanes: Lanes, values: Array, counted: Array | None, few: bool) -> Unsorted | Histogram:
    """Return what a block of (year, lane) values adds to a band."""
    if few:
        return Unsorted.of(lanes, values, counted)
    values = lanes.backend.asarray(values)
    extremes = Extremes.of(lanes, values, counted, pooled=False)
    return Histogram.of(lanes, values, counted, extremes, _LEADING_BITS)


def band(gathered: Unsorted | Histogram) -> NDArray[np.float64]:
    """Return the band over (quantile, year, grid point)."""
    if isinstance(gathered, Unsorted):
        return gathered.quantiles()
    return gathered.quantiles(BAND_QUANTILES).values
