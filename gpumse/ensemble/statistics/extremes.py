"""The least and greatest of some values, and how many values tie with each."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes

_TIE_BITS_BY_BYTES = {8: 31, 4: 17}
"""Values tie if they agree to about so many bits: 1e-9 in float64, and 1e-5 in float32."""


@dataclass(frozen=True)
class Peak:
    """The greatest value of each (row, grid point), and how many reach it but for rounding.

    A margin below the peak would move from block to block. So ties are counted from the two
    nearest steps of a fixed ladder, and merging in any order gives the same counts.
    """

    value: NDArray[np.float64]
    steps: NDArray[np.float64]
    """Along a first axis, the highest step that the peak reaches, and the one below."""
    counts: NDArray[np.int64]
    """How many values reach each of those steps."""

    @classmethod
    def of(
        cls, lanes: Lanes, values: Array, counted: Array | None, pooled: bool, sign: Literal[1, -1]
    ) -> Self:
        """Find the peak of `sign` x (year, lane) values, in each year or in all `pooled`."""
        backend = lanes.backend
        if counted is not None:
            values = lanes.xp.where(counted, values, -sign * np.inf)
        values = values.reshape(len(values), lanes.point_count, -1)
        extreme = values.max(axis=-1) if sign > 0 else values.min(axis=-1)
        peak = sign * backend.to_host(extreme).astype(np.float64)
        if pooled:
            peak = peak.max(axis=0, keepdims=True)
        bits = _TIE_BITS_BY_BYTES[values.itemsize]
        with np.errstate(over="ignore"):  # beside an infinite peak
            highest = _step_at_or_below(peak, bits)
            steps = np.stack([highest, _step_at_or_below(np.nextafter(highest, -np.inf), bits)])
            limits = backend.asarray(sign * steps[..., None])
        reached = values >= limits if sign > 0 else values <= limits
        by_year = backend.to_host(reached.view(np.uint8).sum(axis=-1, dtype=np.uint32))
        counts = by_year.reshape(2, len(peak), -1, lanes.point_count).sum(axis=2, dtype=np.int64)
        return cls(peak, steps, counts)

    @property
    def ties(self) -> NDArray[np.int64]:
        return np.asarray(self.counts[1])

    def __add__(self, other: Self) -> Self:
        steps = np.maximum(self.steps, other.steps)
        counts = self._reaching(steps) + other._reaching(steps)
        return type(self)(np.maximum(self.value, other.value), steps, counts)

    def _reaching(self, steps: NDArray[np.float64]) -> NDArray[np.int64]:
        """Count the values that reach the steps of a peak that is no lower."""
        return np.select([steps == own for own in self.steps], list(self.counts), 0)


def _step_at_or_below(values: NDArray[np.float64], bits: int) -> NDArray[np.float64]:
    mantissa, exponent = np.frexp(values)
    return np.asarray(np.ldexp(np.floor(mantissa * 2.0**bits), exponent - bits))


@dataclass(frozen=True)
class Extremes:
    """Both ends of each (row, grid point), where a row is one year or all years pooled."""

    low: Peak
    """The peak of the negated values."""
    high: Peak
    top: NDArray[np.int64]
    """For each grid point, the power of two that is next above all its finite values."""

    @classmethod
    def of(cls, lanes: Lanes, values: Array, counted: Array | None, pooled: bool) -> Self:
        """Find the ends of the (year, lane) values that are `counted`."""
        low = Peak.of(lanes, values, counted, pooled, -1)
        high = Peak.of(lanes, values, counted, pooled, 1)
        greatest = high.value
        if not np.isfinite(greatest).all():
            finite = lanes.xp.where(lanes.xp.isfinite(values), values, 0)
            greatest = Peak.of(lanes, finite, counted, pooled, 1).value
        _, top = np.frexp(np.fmax(greatest.max(axis=0), 2.0**-100))
        return cls(low, high, top.astype(np.int64))

    @property
    def least(self) -> NDArray[np.float64]:
        return -self.low.value

    @property
    def most(self) -> NDArray[np.float64]:
        return self.high.value

    def __add__(self, other: Self) -> Self:
        top = np.maximum(self.top, other.top)
        return type(self)(self.low + other.low, self.high + other.high, top)
