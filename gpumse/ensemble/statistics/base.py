"""A statistic: a function of totals that add up over replicates, with its standard error."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Lanes, total
from gpumse.ensemble.statistics.folding import Folding, further_dims
from gpumse.errors import InputError, brief
from gpumse.parameters import Axes, Choice, Parameter
from gpumse.variables import Variable

SHARE = "share"
"""The unit of a probability, or of any other fraction from 0 to 1."""


@dataclass(frozen=True)
class StatisticEstimate:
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


@dataclass(frozen=True)
class Outcome:
    """The variables of one block as (year, lane) arrays, cut to a statistic's window of years.

    Each stock or fleet of a variable has lanes of its own; see `Folding`.
    """

    lanes: Lanes
    variables: Mapping[str, Array]
    rows: slice
    yearly: frozenset[str]
    take: Callable[[Parameter], Array]
    """Gives a parameter's value in each lane. Unlike `lanes.take`, by stock or fleet too."""

    def __getitem__(self, name: str) -> Array:
        values = self.variables[name]
        return values[self.rows] if name in self.yearly else values[None]

    def steps(self, name: str, base_years: int = 1) -> tuple[Array, Array]:
        """Each year of the window with so many years before it: their mean, and its own values."""
        values = self.variables[name]
        first = max(self.rows.start, base_years)
        stop = self.rows.stop
        before = total(values[first - lag : stop - lag] for lag in range(1, base_years + 1))
        return before / base_years if base_years > 1 else before, values[first:stop]

    def mean(self, values: Array) -> Array:
        """Average over the first axis, in float64."""
        return self.lanes.backend.sum_rows(values, np.float64) / len(values)


@dataclass(frozen=True)
class Pooled:
    """Asks for the `Distribution` of (year, lane) values, in place of their total."""

    values: Array


class Statistic(Choice):
    """A figure taken over replicates, with its standard error.

    It has a value for each stock, fleet or age that its variables have.
    """

    dims: ClassVar[tuple[str, ...]] = ()
    """("year",) for a statistic with a value in each year of its window."""
    counts_failures: ClassVar[bool] = False
    """Whether the replicates that a job marks as failed are included."""
    is_smooth: ClassVar[bool] = True
    """False if it picks a year by its means, as a maximum or a first crossing does."""
    unit: ClassVar[str] = ""
    """Either "share", a `Variable`'s unit such as "mass", or a word such as "years"."""

    years: tuple[int, int] | None = None
    """The first and last year of its window. By default it is taken over all years."""

    @abstractmethod
    def needs(self) -> set[str]:
        """The variables that `tally` reads."""

    @abstractmethod
    def tally(self, outcome: Outcome) -> Mapping[str, Array | Pooled]:
        """Named values of each lane, to be added up over replicates."""

    @abstractmethod
    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        """The statistic, from each tally's mean over replicates, or its `Distribution`.

        The last two axes are the grid point and the subset of replicates; keep them.
        """

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        """Return its unit, which may follow from its fields or from the job's variables."""
        return self.unit

    def tally_size(self, axes: Axes) -> int:
        """At most about how many totals of 8 bytes it keeps for a group of replicates."""
        return 2 * math.prod(len(axes.get(dim, [0])) for dim in self.dims or ("year",))

    def error(self, means: Mapping[str, Any], count: Any) -> NDArray[np.float64] | None:
        """Its standard error from so many replicates, if a formula beats the jackknife."""
        return None

    def estimate(self, means: Mapping[str, Any], counts: NDArray[np.float64]) -> StatisticEstimate:
        """Return the value and its error. The subsets are all replicates, then all but each group.

        `counts` holds the replicates in each (grid point, subset).
        """
        values = self.value(means)
        value = values[..., 0]
        left_out = values[..., 1:]
        sizes = group_sizes(counts)
        if not self.is_smooth:
            left_out = smoothed_jackknife(partial(self._stretched, means), sizes)
        if (errors := self.error(means, counts)) is not None:
            error = errors[..., 0]
        else:
            error = jackknife_error(value, left_out, sizes)
        return StatisticEstimate(value, error, left_out, np.zeros_like(value))

    def rows(self, axes: Axes) -> slice:
        """Return the positions of its window among the years, or raise `InputError`."""
        known = axes.get("year", [0])
        first, last = self.years or (known[0], known[-1])
        if not known[0] <= first <= last <= known[-1]:
            raise InputError(f"the window {first}-{last} is not within the years {brief(known)}")
        return slice(first - known[0], last - known[0] + 1)

    def dims_given(self, variables: Mapping[str, Variable]) -> tuple[str, ...]:
        """Return the dimensions that its results have after the grid's."""
        return (*self.dims, *further_dims(self.needs(), variables))

    def folding(self, variables: Mapping[str, Variable], axes: Axes) -> Folding:
        """Return the folding of its variables, or raise `InputError` for a label that they lack."""
        return Folding(axes, further_dims(self.needs(), variables))

    def _stretched(self, means: Mapping[str, Any], by: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the value with the effect of leaving out each group multiplied `by` so much."""
        stretched = {}
        for name, subsets in means.items():
            whole = subsets[..., :1]
            stretched[name] = whole + by * (subsets[..., 1:] - whole)
        return self.value(stretched)


class Average(Statistic):
    """The mean over replicates of one value from each. Its standard error is exact."""

    @abstractmethod
    def of_replicate(self, outcome: Outcome) -> Array:
        """Return the value of each lane."""

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        values = self.of_replicate(outcome).astype(np.float64, copy=False)
        return {"value": values, "square": values * values}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["value"])

    def error(self, means: Mapping[str, Any], count: Any) -> NDArray[np.float64]:
        return np.asarray(np.sqrt(variance(means["value"], means["square"]) / (count - 1)))

    def tally_size(self, axes: Axes) -> int:
        return super().tally_size(axes) if self.dims else 3


def variance(mean: Any, mean_square: Any) -> NDArray[np.float64]:
    """Return the variance from two means. Within rounding error of zero, it is zero."""
    left = mean_square - mean * mean
    return np.where(left <= 1e-14 * mean_square, 0, left)
