"""Mergeable histograms with logarithmic bins, and quantiles from them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumse.compute import Array, Counters, Kernel, Lanes, Reals, Words

OCTAVES = 20
"""Below 2^-20 of a grid point's greatest value, a value counts as zero."""


def bin_count(leading_bits: int) -> int:
    return (OCTAVES << leading_bits) + 2


@dataclass(frozen=True)
class Histogram:
    """Counts over (row, grid point, group, bin), where a row is one year or all years pooled.

    The first bin is for zero and the last for infinity. Those between end at 2^`top`, which each
    grid point sets by its own greatest value, so merging in any order gives the same counts.
    """

    counts: NDArray[Any]
    top: NDArray[np.int64]
    least: NDArray[np.float64]
    most: NDArray[np.float64]

    @classmethod
    def of(
        cls,
        lanes: Lanes,
        values: Array,
        groups: NDArray[np.int64],
        group_count: int,
        leading_bits: int,
        pooled: bool,
        counted: Array | None,
    ) -> Self:
        """Bin (year, lane) values, 2^leading_bits bins an octave. `groups` is by replicate."""
        backend, xp, points = lanes.backend, lanes.xp, lanes.point_count
        values = backend.asarray(values)
        least, most = _extremes(lanes, values, counted, pooled)
        finite_most = most
        if not np.isfinite(most).all():
            finite = xp.where(xp.isfinite(values), values, 0)
            _, finite_most = _extremes(lanes, finite, counted, pooled)
        top = np.frexp(np.fmax(finite_most.max(axis=0), 2.0**-100))[1].astype(np.int64)
        cells = points * group_count
        cell = backend.asarray(np.add.outer(np.arange(points) * group_count, groups), np.uint32)
        cell = cell.ravel()
        if counted is not None:
            cell = xp.where(counted, cell, np.uint32(cells))  # a spare cell takes the rest
        (counts,) = backend.launch(
            HISTOGRAM,
            values=values,
            scale=backend.asarray(np.repeat(2.0 ** (OCTAVES - top), len(groups))),
            cell=cell,
            rows=len(least),
            cells=cells + (counted is not None),
            bins=bin_count(leading_bits),
            octaves=OCTAVES,
            leading_bits=leading_bits,
        )
        counts = backend.to_host(counts)[:, :cells].reshape(len(least), points, group_count, -1)
        return cls(counts, top, least, most)

    @property
    def per_octave(self) -> int:
        return int(self.counts.shape[-1] - 2) // OCTAVES

    def __add__(self, other: Self) -> Self:
        top = np.maximum(self.top, other.top)
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return type(self)(self._up_to(top) + other._up_to(top), top, least, most)

    def _up_to(self, top: NDArray[np.int64]) -> NDArray[np.int64]:
        """The counts in bins that end higher. What falls off the low end counts as zero."""
        counts = self.counts.astype(np.int64)
        for point in np.flatnonzero(top > self.top):
            shift = min(top[point] - self.top[point], OCTAVES) * self.per_octave
            bins = counts[:, point, :, 1:-1]
            counts[:, point, :, 0] += bins[..., :shift].sum(axis=-1)
            bins[..., :shift] = 0
            bins[...] = np.roll(bins, -shift, axis=-1)
        return counts

    def leaving_out_each_group(self) -> Self:
        """Groups become subsets: everything, and then everything but each group."""
        whole = self.counts.sum(axis=2, keepdims=True, dtype=np.int64)
        # There are many bins, so they are kept as narrow as their counts allow.
        shape = (*whole.shape[:2], self.counts.shape[2] + 1, whole.shape[3])
        subsets = np.empty(shape, np.min_scalar_type(whole.max()))
        subsets[...] = whole
        np.subtract(subsets[:, :, 1:], self.counts, out=subsets[:, :, 1:], casting="unsafe")
        return replace(self, counts=subsets)

    def quantile_of_subsets(self, probability: float) -> NDArray[np.float64]:
        """Over (grid point, subset), for pooled rows after `leaving_out_each_group`.

        A subset's own quantile jumps from value to value, which a jackknife takes for error. So it
        is moved from the whole's by its share below that, at the mean slope nearby (Woodruff).
        """
        whole = replace(self, counts=self.counts[:, :, :1])
        moves = np.array([_shares_below(counts, probability) for counts in self.counts[0]])
        moves = np.where(abs(moves - moves[:, :1]) < 1e-12, 0, moves[:, :1] - moves)
        reach = np.maximum(2 * np.sqrt(np.nansum(moves**2, axis=-1)), 1e-9)
        # Near the least or greatest value there is no slope to be read.
        too_few = reach >= min(probability, 1 - probability) * 0.8
        low, value, high = whole.quantiles(probability + np.outer([-1, 0, 1], reach))[:, 0]
        moved = np.where(moves == 0, value, value + (high - low) * moves / (2 * reach[:, None]))
        if too_few.any():
            moved[too_few] = self.quantiles([probability])[0, 0, too_few]
        return np.asarray(moved)

    def quantiles(self, probabilities: ArrayLike) -> NDArray[np.float64]:
        """Of shape (probability, row, grid point, group), spreading a bin's values evenly.

        A second axis of `probabilities` gives each row, point and group its own.
        NaN where a row holds a NaN, or where the quantile may be negative.
        """
        bins = self.counts.shape[-1]
        # Most bins are empty, so search one running total of those that are not.
        filled = np.flatnonzero(self.counts.ravel() != 0)
        running = np.concatenate([[0], np.cumsum(self.counts.ravel()[filled], dtype=np.int64)])
        ends = running[np.searchsorted(filled, np.arange(0, self.counts.size + 1, bins))]
        sizes = np.diff(ends)
        probabilities = np.asarray(probabilities)
        shape = (len(probabilities), *self.counts.shape[:-1])
        if not filled.size:
            return np.full(shape, np.nan)
        ranks = ends[:-1] + probabilities.reshape(len(probabilities), -1) * sizes
        found = np.clip(np.searchsorted(running, ranks), 1, len(filled))
        within = (ranks - running[found - 1]) / (running[found] - running[found - 1])
        index = filled[found - 1] % bins
        octave, step = np.divmod(index - 1, self.per_octave)
        values = np.ldexp(1 + (step + within) / self.per_octave, octave - OCTAVES)
        values = np.select([sizes == 0, index == 0, index == bins - 1], [np.nan, 0, np.inf], values)
        values = np.ldexp(values.reshape(shape), self.top[:, None])
        least, most = self.least[..., None], self.most[..., None]
        return np.where((values == 0) & (least < 0), np.nan, np.clip(values, least, most))


def _shares_below(counts: NDArray[Any], probability: float) -> NDArray[np.float64]:
    """The share of each row of (subset, bin) counts that lies below the first row's quantile."""
    running = np.cumsum(counts[0], dtype=np.int64)
    rank = probability * running[-1]
    found = np.searchsorted(running, rank)
    beyond = (running[found] - rank) / counts[0, found]
    up_to, above = (part.sum(axis=1) for part in np.split(counts, [found + 1], axis=1))
    return np.asarray((up_to - beyond * counts[:, found]) / (up_to + above))


def _extremes(
    lanes: Lanes, values: Array, counted: Array | None, pooled: bool
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    def extreme(reduce: Any, neutral: float) -> NDArray[np.float64]:
        kept = values if counted is None else lanes.xp.where(counted, values, neutral)
        found = reduce(kept.reshape(len(values), lanes.point_count, -1), axis=-1)
        found = reduce(found, axis=0, keepdims=True) if pooled else found
        return lanes.backend.to_host(found).astype(np.float64)

    return extreme(lanes.xp.min, np.inf), extreme(lanes.xp.max, -np.inf)


def _histogram(
    values: Array,
    scale: Array,
    cell: Array,
    rows: int,
    cells: int,
    bins: int,
    octaves: int,
    leading_bits: int,
) -> tuple[Array]:
    scaled = np.minimum(np.fmax(values * scale, 0), 2.0**octaves)
    mantissa, exponent = np.frexp(scaled)
    step = ((2 * mantissa - 1) * 2**leading_bits).astype(np.int64)
    index = np.where(scaled < 1, 0, ((exponent - 1) << leading_bits) + step + 1)
    row = np.arange(len(values))[:, None] % rows
    counts = np.bincount(((row * cells + cell) * bins + index).ravel(), None, rows * cells * bins)
    return (counts.reshape(rows, cells, bins),)


HISTOGRAM = Kernel(
    "histogram",
    "histogram.h",
    inputs={"values": Reals("years"), "scale": Reals(), "cell": Words()},
    integers=("rows", "cells", "bins", "octaves", "leading_bits"),
    outputs={"counts": Counters("rows", "cells", "bins")},
    twin=_histogram,
    example=lambda rng, lanes: {
        "values": rng.lognormal(0, 3, (5, lanes)),
        "scale": np.array([8.0]),
        "cell": rng.integers(3, size=lanes, dtype=np.uint32),
        "rows": 5,
        "cells": 3,
        "bins": 8 * 4 + 2,
        "octaves": 8,
        "leading_bits": 2,
    },
    tolerance=(0, 0),
)
