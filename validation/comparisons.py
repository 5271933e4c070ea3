"""Others' results beside ours: each row is both a check and a line of docs/validation.md.

A row is within its tolerance, or else has a `mismatch` that says why not. A mismatch that has
gone fails too, so that the page never explains what no longer happens.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

ROUNDING = 1e-12
"""Smaller differences depend on the processor, so the page does not tell them apart."""


@dataclass(frozen=True)
class Figure:
    """One of their figures, or the range that they give, and ours."""

    quantity: str
    theirs: float | tuple[float, float]
    ours: float
    within: float
    is_relative: bool = field(default=False, kw_only=True)
    digits: int = field(default=3, kw_only=True)
    """The significant digits of ours that are shown."""
    mismatch: str = field(default="", kw_only=True)

    @property
    def is_met(self) -> bool:
        nearest = np.clip(float(self.ours), np.min(self.theirs), np.max(self.theirs))
        allowed = self.within * (abs(nearest) if self.is_relative else 1)
        return bool(abs(float(self.ours) - nearest) <= allowed)

    def cells(self) -> tuple[str, str, str]:
        theirs = " to ".join(number(one, 10) for one in np.atleast_1d(self.theirs))
        within = f"{number(100 * self.within, 2)}%" if self.is_relative else number(self.within, 2)
        return theirs, number(float(self.ours), self.digits), within


@dataclass(frozen=True)
class Finding:
    """What they say in words, and what we find, which is worded from our results."""

    quantity: str
    theirs: str
    ours: str
    is_met: bool
    mismatch: str = field(default="", kw_only=True)

    def cells(self) -> tuple[str, str, str]:
        return self.theirs, self.ours, ""


@dataclass(frozen=True)
class Agreement:
    """Many of their values and ours, of which the page gives the largest difference."""

    quantity: str
    theirs: ArrayLike
    ours: ArrayLike
    within: float
    is_relative: bool = field(default=True, kw_only=True)
    mismatch: str = field(default="", kw_only=True)

    @property
    def largest(self) -> float:
        """NaN if only one side has a value, or if nothing is compared."""
        theirs = np.asarray(self.theirs, float)
        ours = np.asarray(self.ours, float)
        if theirs.shape != ours.shape or np.isnan(theirs).all():
            return math.nan
        is_same = (theirs == ours) | (np.isnan(theirs) & np.isnan(ours))
        with np.errstate(all="ignore"):
            gaps = abs(ours - theirs) / (abs(theirs) if self.is_relative else 1)
        return float(np.where(is_same, 0, gaps).max())

    @property
    def is_met(self) -> bool:
        return self.largest <= self.within

    def cells(self) -> tuple[str, str, str]:
        count = int((~np.isnan(np.asarray(self.theirs, float))).sum())
        largest = self.largest
        if math.isfinite(largest):
            unit = 10.0 ** math.floor(math.log10(max(largest, ROUNDING)))
            largest = max(math.ceil(largest / unit), 1) * unit
        within = number(self.within, 2) + " relative" * self.is_relative
        return f"{count:,} value{'s' * (count != 1)}", f"within {number(largest, 1)}", within


Row = Figure | Finding | Agreement


def number(value: float, digits: int) -> str:
    """Write a number to so many significant digits, but keep every digit of a whole number."""
    if not math.isfinite(value) or value == 0:
        return f"{value:g}"
    if abs(value) < 1e-3:
        return np.format_float_scientific(value, min(digits, 3) - 1, trim="-", exp_digits=1)
    decimals = max(digits - 1 - math.floor(math.log10(abs(value))), 0)
    written = f"{value:,.{decimals}f}"
    return written.rstrip("0").rstrip(".") if decimals else written


def faults(rows: Sequence[Row]) -> list[str]:
    """Name each row that is out of tolerance with no reason, or has a reason and is within it."""
    return [
        f"{row.quantity}: {' | '.join(row.cells())} "
        + ("is met, so its mismatch must go" if row.is_met else "is not met")
        for row in rows
        if bool(row.is_met) == bool(row.mismatch)
    ]


def markdown(source: str, rows: Sequence[Row]) -> str:
    """Return the table, and under it a numbered line for each cause of a mismatch."""
    causes = list(dict.fromkeys(row.mismatch for row in rows if row.mismatch))
    lines = [f"| Quantity | {source} | gpumse | Tolerance |", "| --- | --- | --- | --- |"]
    for row in rows:
        theirs, ours, within = row.cells()
        if row.mismatch:
            ours = f"**{ours}** ({causes.index(row.mismatch) + 1})"
        lines.append(f"| {row.quantity} | {theirs} | {ours} | {within} |")
    notes = [f"{place}. {cause}" for place, cause in enumerate(causes, 1)]
    return "\n".join([*lines, *([""] if notes else []), *notes])
