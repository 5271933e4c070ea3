"""Mergeable histograms with logarithmic bins, and quantiles from them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpumse.compute import Array, Counters, Kernel, Lanes, Reals, Words
from gpumse.ensemble.statistics.extremes import Extremes

OCTAVES = 20
"""Values below 2^-20 of a grid point's greatest share the first bin."""


def bin_count(leading_bits: int) -> int:
    return (OCTAVES << leading_bits) + 2


class Quantiles(NamedTuple):
    """Quantiles read from a histogram."""

    values: NDArray[np.float64]
    errors: NDArray[np.float64]
    """How far each may be from the exact quantile of the same values."""


@dataclass(frozen=True)
class Histogram:
    """Counts over (row, grid point, group, bin), where a row is one year or all years pooled.

    The first bin is for zero and the last for infinity. Those between end at a power of two that
    each grid point sets by its own greatest value, so merging in any order gives the same counts.
    """

    counts: NDArray[Any]
    extremes: Extremes

    @classmethod
    def of(
        cls,
        lanes: Lanes,
        values: Array,
        counted: Array | None,
        extremes: Extremes,
        leading_bits: int,
        groups: Array = 0,
        group_count: int = 1,
    ) -> Self:
        """Bin (year, lane) values, 2^leading_bits bins an octave. `groups` is by replicate."""
        backend = lanes.backend
        rows, points = extremes.most.shape
        cells = points * group_count
        first_cell = lanes.by_point(np.arange(points) * group_count, np.uint32)
        cell = (lanes.spread(first_cell).reshape(points, -1) + groups).astype(np.uint32).ravel()
        if counted is not None:
            cell = lanes.xp.where(counted, cell, np.uint32(cells))  # a spare cell takes the rest
        (counts,) = backend.launch(
            HISTOGRAM,
            values=values,
            scale=lanes.by_point(2.0 ** (OCTAVES - extremes.top)),
            cell=cell,
            rows=rows,
            cells=cells + (counted is not None),
            bins=bin_count(leading_bits),
            octaves=OCTAVES,
            leading_bits=leading_bits,
        )
        # There are many bins, so they are fetched and kept as narrow as their counts allow.
        counts = counts[:, :cells]
        narrow = backend.to_host(counts.astype(np.min_scalar_type(int(counts.max()))))
        return cls(narrow.reshape(rows, points, group_count, -1), extremes)

    @property
    def per_octave(self) -> int:
        return int(self.counts.shape[-1] - 2) // OCTAVES

    def __add__(self, other: Self) -> Self:
        extremes = self.extremes + other.extremes
        mine = self._up_to(extremes.top)
        theirs = other._up_to(extremes.top)
        dtype = np.min_scalar_type(int(mine.max()) + int(theirs.max()))
        return type(self)(np.add(mine, theirs, dtype=dtype, casting="unsafe"), extremes)

    def finite(self) -> Self:
        """Return the histogram without its infinite values, which then only bound the others."""
        counts = self.counts.copy()
        counts[..., -1] = 0
        high = self.extremes.high
        high = replace(high, counts=np.where(np.isinf(high.value), 0, high.counts))
        return type(self)(counts, replace(self.extremes, high=high))

    def _up_to(self, top: NDArray[np.int64]) -> NDArray[Any]:
        """Return the counts in bins that end higher. What falls off the low end joins the first."""
        rises = np.minimum(top - self.extremes.top, OCTAVES)
        if not rises.any():
            return self.counts
        counts = self.counts.astype(np.uint64)
        for point in np.flatnonzero(rises):
            shift = rises[point] * self.per_octave
            bins = counts[:, point, :, 1:-1]
            counts[:, point, :, 0] += bins[..., :shift].sum(axis=-1)
            bins[..., :shift] = 0
            bins[...] = np.roll(bins, -shift, axis=-1)
        return counts

    def quantiles(self, probabilities: ArrayLike) -> Quantiles:
        """Read quantiles over (probability, row, grid point) from a histogram of one group.

        A second axis of `probabilities` gives each grid point its own. Ties with the least or
        greatest value are exact, and a bin's other values are taken to be spread evenly.
        A quantile is NaN where its row holds a NaN, or where it may be negative.
        """
        probabilities = np.asarray(probabilities)
        rows, points, _, bins = self.counts.shape
        filled, running = self._running
        if not filled.size:
            unknown = np.full((len(probabilities), rows, points), np.nan)
            return Quantiles(unknown, unknown)
        first_bins = np.arange(0, self.counts.size, bins).reshape(rows, points)
        before = running[np.searchsorted(filled, first_bins)]
        sizes = running[np.searchsorted(filled, first_bins + bins)] - before
        ranks = probabilities.reshape(len(probabilities), 1, -1) * sizes
        # Whole ranks, since adding the rows before would round a fraction.
        found = np.searchsorted(running, before + np.ceil(ranks).astype(np.int64))
        found = np.clip(found, 1, len(filled))
        index = filled[found - 1] % bins

        ends = self.extremes
        first_untied = ends.low.ties
        last_untied = sizes - ends.high.ties
        below = np.maximum(running[found - 1] - before, first_untied)
        count = np.maximum(np.minimum(running[found] - before, last_untied) - below, 1)
        lower = np.maximum(self._lower_edge(index), ends.least)
        upper = np.minimum(self._lower_edge(index + 1), ends.most)
        with np.errstate(invalid="ignore"):  # the last bin has no width
            values = np.where(index == 0, lower, lower + (upper - lower) * (ranks - below) / count)
            # What a bin holds beyond its neighbour may be a tie, which could lie anywhere in it.
            uneven = np.maximum(1 - self._emptier_neighbour(filled[found - 1]) / count, 0)
            errors = np.maximum(values - lower, upper - values) * np.where(index == 0, 1, uneven)

        unknown = (sizes == 0) | np.isnan(ends.most) | ((index == 0) & (ends.least < 0))
        cases = [unknown, index == bins - 1, ranks <= first_untied, ranks > last_untied]
        return Quantiles(
            np.select(cases, [np.nan, np.inf, ends.least, ends.most], values),
            np.select(cases, [np.nan, 0, 0, 0], errors),
        )

    @cached_property
    def _running(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The few bins that are not empty, and one running total of them all, from zero."""
        counts = self.counts.ravel()
        filled = np.flatnonzero(counts != 0)
        return filled, np.concatenate([[0], np.cumsum(counts[filled], dtype=np.int64)])

    def _lower_edge(self, index: NDArray[np.int64]) -> NDArray[np.float64]:
        octave, step = np.divmod(index - 1, self.per_octave)
        edge = np.ldexp(1 + step / self.per_octave, octave - OCTAVES + self.extremes.top)
        return np.where(index == 0, 0, edge)

    def _emptier_neighbour(self, positions: NDArray[np.int64]) -> NDArray[Any]:
        return np.asarray(self.counts.take([positions - 1, positions + 1], mode="clip").min(axis=0))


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
    "core/histogram.h",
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
