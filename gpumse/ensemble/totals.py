"""What outlives a block: totals by group of replicates, and the estimates made from them."""

import json
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np
from numcodecs import Blosc
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes
from gpumse.ensemble.bands import Unsorted
from gpumse.ensemble.histogram import Histogram
from gpumse.ensemble.statistic import Pooled, Statistic

GROUPS = 32
"""Replicates are dealt into so many groups in turn, for the jackknife."""
SAMPLES = 5
_CODEC = Blosc(cname="lz4", shuffle=Blosc.NOSHUFFLE)


@dataclass(frozen=True)
class Settled:
    """Values over (..., grid point), to which no other block has anything to add."""

    values: NDArray[Any]


@dataclass(frozen=True)
class Sums:
    """Over (..., grid point, group)."""

    values: NDArray[np.float64]

    def __add__(self, other: Self) -> Self:
        return type(self)(self.values + other.values)

    def leaving_out_each_group(self) -> NDArray[np.float64]:
        whole = self.values.sum(axis=-1, keepdims=True)
        return np.concatenate([whole, whole - self.values], axis=-1)


_PARTS: dict[str, Any] = {part.__name__: part for part in (Sums, Histogram, Unsorted, Settled)}
Totals = dict[str, Any]
"""Sums, histograms, bands and samples by name."""


def merge(first: Totals, later: Totals) -> Totals:
    return first | {
        name: first[name] + part if name in first else part for name, part in later.items()
    }


def to_bytes(totals: Totals) -> bytes:
    """A checksum, and then compressed: a line that lists the arrays, and their contents."""
    listing, contents = [], []
    for name, part in totals.items():
        for field in fields(part):
            array = np.ascontiguousarray(getattr(part, field.name))
            if isinstance(part, Histogram) and field.name == "counts":
                array = array.astype(np.min_scalar_type(array.max()))
            listing.append((name, type(part).__name__, field.name, array.dtype.str, array.shape))
            contents.append(array.data)
    packed = bytes(_CODEC.encode(b"".join([json.dumps(listing).encode(), b"\n", *contents])))
    return _checksum(packed) + packed


def from_bytes(content: bytes) -> Totals:
    """Raises `ValueError` if they are damaged."""
    if not content[4:] or content[:4] != _checksum(content[4:]):
        raise ValueError("the checksum does not match")
    listing, _, contents = bytes(_CODEC.decode(content[4:])).partition(b"\n")
    parts: dict[tuple[str, str], dict[str, Any]] = {}
    offset = 0
    for name, kind, field, dtype, shape in json.loads(listing):
        array = np.frombuffer(contents, dtype, math.prod(shape), offset)
        parts.setdefault((name, kind), {})[field] = array.reshape(shape).copy()
        offset += array.nbytes
    return {name: _PARTS[kind](**arrays) for (name, kind), arrays in parts.items()}


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4, "little")


@dataclass(frozen=True)
class Reducer:
    """Reduces a block's lanes where they are, so that only the totals come to the host."""

    lanes: Lanes
    first: int
    """The position in the run of the block's first replicate."""
    counted: Array | None

    def tallies(self, name: str, tallies: Mapping[str, Array | Pooled]) -> Totals:
        totals: Totals = {name: self._counts}
        for part, tally in tallies.items():
            reduce = self._histogram if isinstance(tally, Pooled) else self._sums
            totals[f"{name}/{part}"] = reduce(tally)
        return totals

    @cached_property
    def _counts(self) -> Sums:
        return self._sums(self.lanes.xp.ones(self.lanes.size, bool))

    def _histogram(self, pooled: Any) -> Histogram:
        groups = (self.first + np.arange(len(self.lanes.replicates))) % GROUPS
        values = self.lanes.spread(pooled.values)
        return Histogram.of(
            self.lanes, values, groups, GROUPS, pooled.leading_bits, True, self.counted
        )

    def _sums(self, values: Array) -> Sums:
        lanes, xp = self.lanes, self.lanes.xp
        values = lanes.spread(values)
        if self.counted is not None:
            values = xp.where(self.counted, values, values.dtype.type(0))
        shape, count = (*values.shape[:-1], lanes.point_count), len(lanes.replicates)
        values = values.reshape(*shape, count)
        if count % GROUPS:
            padding = xp.zeros((*shape, -count % GROUPS), values.dtype)
            values = xp.concatenate([values, padding], axis=-1)
        sums = values.reshape(*shape, -1, GROUPS).sum(axis=-2, dtype=np.float64)
        return Sums(np.roll(lanes.backend.to_host(sums), self.first, axis=-1))


@dataclass(frozen=True)
class Estimate:
    """A statistic over (..., grid point), and over groups too with each left out in turn."""

    value: NDArray[np.float64]
    error: NDArray[np.float64]
    jackknife: NDArray[np.float64]

    @classmethod
    def of(cls, name: str, statistic: Statistic, totals: Totals) -> Self:
        counts, means = totals[name].leaving_out_each_group(), {}
        # With too few replicates a statistic or its error is not defined, and is NaN.
        with np.errstate(invalid="ignore", divide="ignore"):
            for key, part in totals.items():
                if key.startswith(f"{name}/"):
                    subsets = part.leaving_out_each_group()
                    means[key[len(name) + 1 :]] = (
                        subsets / counts if isinstance(part, Sums) else subsets
                    )
            values = statistic.value(means)
            value, jackknife = values[..., 0], values[..., 1:]
            if (errors := statistic.error(means, counts)) is not None:
                return cls(value, errors[..., 0], jackknife)
        return cls(value, jackknife_error(value, jackknife, totals[name].values), jackknife)


def jackknife_error(
    value: NDArray[np.float64], left_out: NDArray[np.float64], sizes: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The delete-a-group jackknife, for groups of unequal size along the last axis."""
    used, count = sizes > 0, sizes.sum(axis=-1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        weight = count / sizes - 1
        pseudo = np.where(used, weight * (value[..., None] - left_out), 0)
        centre = (pseudo * sizes / count).sum(axis=-1, keepdims=True)
        squares = np.where(used, (pseudo - centre) ** 2 / weight, 0)
        return np.asarray(np.sqrt(squares.sum(axis=-1) / used.sum(axis=-1)))
