"""Statistics of any variable. They pool the years of their window, but not stocks or fleets."""

import functools
import itertools
import operator
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from gpumse.compute import Array, lowered, raised
from gpumse.ensemble.statistics.base import (
    SHARE,
    Average,
    Outcome,
    Pooled,
    Statistic,
    StatisticEstimate,
    group_sizes,
    variance,
)
from gpumse.ensemble.statistics.distribution import FINE_BITS, GROUPED_BITS, Distribution
from gpumse.ensemble.statistics.folding import Folding
from gpumse.ensemble.statistics.histogram import bin_count
from gpumse.ensemble.statistics.totals import GROUPS
from gpumse.errors import InputError, brief, section, suggest
from gpumse.parameters import MODEL_DIMENSIONS, Axes, Count, Parameter, Values
from gpumse.parameters.by_name import ALONG_STOCKS
from gpumse.variables import GAPPY, Status, Variable

# A count seldom needs more than 4 bytes.
_DISTRIBUTION_SIZE = (bin_count(GROUPED_BITS) + bin_count(FINE_BITS) // GROUPS) // 2
_LARGEST_STEP = 10
"""Without a bound, one step up from almost nothing would set the scale of the histogram."""


class OfVariable(Statistic):
    """A statistic of one variable."""

    of: str
    """The name of the variable, such as "ssb" or "fleet_catch"."""
    at: dict[str, Hashable] = Field(default_factory=dict)
    """One label along some of its dimensions, as in `{ fleet = "trawl" }`. By default the
    statistic has a value for every label."""

    def needs(self) -> set[str]:
        return {self.of}

    def dims_given(self, variables: Mapping[str, Variable]) -> tuple[str, ...]:
        return tuple(dim for dim in super().dims_given(variables) if dim not in self.at)

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        variable = variables.get(self.of)
        return self.unit or (variable.unit if variable and not variable.is_status else "")

    def folding(self, variables: Mapping[str, Variable], axes: Axes) -> Folding:
        folding = super().folding(variables, axes)
        for dim, label in self.at.items():
            if dim not in folding.dims:
                cure = "set years" if dim == "year" else suggest(dim, folding.dims)
                raise InputError(f"cannot be chosen for '{self.of}'; {cure}", ("at", dim))
            if label not in axes[dim]:
                raise InputError(f"{label} is not one of {brief(axes[dim])}", ("at", dim))
        return replace(folding, at=self.at)


class Mean(OfVariable, Average):
    """The mean of all replicate-years, in the variable's unit."""

    kind: ClassVar[str] = "mean"

    def of_replicate(self, outcome: Outcome) -> Array:
        return outcome.mean(outcome[self.of])


class Ratio(OfVariable):
    """The total of a variable over that of another, in the replicate-years that have both.

    It is NaN where there is nothing to divide by.
    """

    kind: ClassVar[str] = "ratio"
    over: str
    """The name of the variable below the line, such as "tac"."""

    def needs(self) -> set[str]:
        return {self.of, self.over}

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        return SHARE if super().unit_given(variables) == SHARE else ""

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        parts = {"above": outcome[self.of], "below": outcome[self.over]}
        if self.needs().intersection(GAPPY):
            xp = outcome.lanes.xp
            is_known = ~xp.isnan(parts["above"] + parts["below"])
            parts = {name: xp.where(is_known, values, 0) for name, values in parts.items()}
        return {name: outcome.mean(values) for name, values in parts.items()}

    def tally_size(self, axes: Axes) -> int:
        return 3

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.where(means["below"] > 0, means["above"] / means["below"], np.nan)


class StandardDeviation(OfVariable):
    """The standard deviation of all replicate-years, dividing by their number."""

    kind: ClassVar[str] = "sd"

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        values = outcome[self.of].astype(np.float64, copy=False)
        return {"value": outcome.mean(values), "square": outcome.mean(values * values)}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.sqrt(variance(means["value"], means["square"]))


class Quantile(OfVariable):
    """A quantile of all replicate-years, read from a histogram to within 0.05%."""

    kind: ClassVar[str] = "quantile"
    probability: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The share of the values that lie below the quantile; 0.5 gives the median."""

    def tally(self, outcome: Outcome) -> Mapping[str, Pooled]:
        return {"values": Pooled(outcome[self.of])}

    def tally_size(self, axes: Axes) -> int:
        return _DISTRIBUTION_SIZE

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["values"].fine.quantiles([self.probability]).values[0].T)

    def estimate(self, means: Mapping[str, Any], counts: NDArray[np.float64]) -> StatisticEstimate:
        distribution: Distribution = means["values"]
        if (distribution.fine.extremes.least < 0).any():
            raise InputError(f"{self.of} can be negative; save it and take its quantiles exactly")
        return distribution.estimate(self.probability, group_sizes(counts))


class Threshold(OfVariable):
    """Compares a variable with a limit. A value within rounding of the limit counts as equal."""

    unit: ClassVar[str] = SHARE
    limit: Annotated[Parameter, Values(over=("stock", "fleet")), ALONG_STOCKS]
    """In the variable's unit. It may differ by stock or fleet, if the variable does."""
    side: Literal["below", "above", "at_least", "at_most"] = "below"
    """Which values count, as against the limit."""
    relative_to: str | None = None
    """Another variable, of which the limit is a multiple. By default the limit stands alone."""
    of_any: Literal["stock", "fleet"] | None = None
    """Whether a year counts once any "stock", or any "fleet", is beyond its limit. By default each
    has a value of its own."""

    def needs(self) -> set[str]:
        return {self.of, self.relative_to or self.of}

    def dims_given(self, variables: Mapping[str, Variable]) -> tuple[str, ...]:
        return tuple(dim for dim in super().dims_given(variables) if dim != self.of_any)

    def folding(self, variables: Mapping[str, Variable], axes: Axes) -> Folding:
        folding = super().folding(variables, axes)
        lined_up = {variables[name].dims for name in self.needs()} == {("year", self.of_any)}
        if self.of_any and (self.at or not lined_up):
            message = f"needs variables by year and {self.of_any} alone, as a mixed fishery has"
            raise InputError(f"{message}, and no `at`", ("of_any",))
        for dim in self.limit.dims:
            with section("limit"):
                if dim in folding.dims:
                    self.limit.positions(dim, axes[dim])
                elif dim in MODEL_DIMENSIONS:
                    cure = "give one number, or a grid as { each = [...] }"
                    raise InputError(f"cannot vary by {dim}, since '{self.of}' does not; {cure}")
        return Folding(axes) if self.of_any else folding

    def beyond(self, outcome: Outcome) -> Array:
        """Return whether each value counts, over (year, lane)."""
        found = self._compared(outcome)
        return found.any(axis=1) if self.of_any else found

    def _limit(self, outcome: Outcome) -> Array:
        limit = outcome.take(self.limit)
        return limit * outcome[self.relative_to] if self.relative_to else limit

    def _compared(self, outcome: Outcome) -> Array:
        values = outcome[self.of]
        limit = self._limit(outcome)
        match self.side:
            case "below":
                return values < lowered(limit)
            case "above":
                return values > raised(limit)
            case "at_least":
                return values >= lowered(limit)
            case "at_most":
                return values <= raised(limit)

    def unless_unknown(self, found: Array, outcome: Outcome) -> Array:
        """Put NaN where a year has no value, which is on neither side."""
        for name in self.needs().intersection(GAPPY):
            gaps = 0 * (outcome[name].sum(axis=1) if self.of_any else outcome[name])
            found = found + (gaps if found.ndim == 2 else gaps.sum(axis=0))
        return found


class Probability(Threshold, Average):
    """The share of replicate-years on one side of a limit."""

    kind: ClassVar[str] = "probability"

    def of_replicate(self, outcome: Outcome) -> Array:
        return self.unless_unknown(outcome.mean(self.beyond(outcome)), outcome)


class ProbabilityEver(Threshold, Average):
    """The share of replicates beyond the limit at least once."""

    kind: ClassVar[str] = "probability_ever"

    def of_replicate(self, outcome: Outcome) -> Array:
        return self.unless_unknown(self.beyond(outcome).any(axis=0), outcome)


class YearlyProbability(Threshold):
    """The share of replicates beyond the limit, in each year."""

    kind: ClassVar[str] = "yearly_probability"
    dims: ClassVar[tuple[str, ...]] = ("year",)

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        return {"beyond": self.unless_unknown(self.beyond(outcome), outcome)}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["beyond"])


class WorstProbability(YearlyProbability):
    """The greatest yearly probability. A maximum of noisy values: small runs overstate it."""

    kind: ClassVar[str] = "worst_probability"
    dims: ClassVar[tuple[str, ...]] = ()
    is_smooth: ClassVar[bool] = False

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["beyond"].max(axis=0))

    def error(self, means: Mapping[str, Any], count: Any) -> NDArray[np.float64]:
        """Return the worst year's binomial error, which is not zero where two years tie."""
        worst = self.value(means)
        return np.asarray(np.sqrt(worst * (1 - worst) / (count - 1)))


class Severity(Threshold):
    """How far a variable is beyond a limit, on average over the replicate-years in which it is.

    Times the probability, it gives the mean shortfall of all. It is 0 if none is beyond.
    """

    kind: ClassVar[str] = "severity"
    unit: ClassVar[str] = ""

    def check(self) -> None:
        if self.of_any:
            raise InputError("has no one limit to be measured from; remove this", ("of_any",))

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        beyond = self.beyond(outcome)
        distance = outcome.lanes.xp.where(beyond, abs(outcome[self.of] - self._limit(outcome)), 0)
        found = {"distance": distance, "beyond": beyond}
        return found if self.dims else {name: outcome.mean(one) for name, one in found.items()}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.where(means["beyond"] > 0, means["distance"] / means["beyond"], 0.0)


class YearlySeverity(Severity):
    """How far a variable is beyond a limit in each year, on average where it is."""

    kind: ClassVar[str] = "yearly_severity"
    dims: ClassVar[tuple[str, ...]] = ("year",)


class YearlyMean(OfVariable):
    """The mean over replicates, in each year."""

    kind: ClassVar[str] = "yearly_mean"
    dims: ClassVar[tuple[str, ...]] = ("year",)

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        return {"value": outcome[self.of]}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["value"])


StatusName = Literal["solved", "capped", "closed", "not_converged", "unsolved"]
_LISTED = BeforeValidator(lambda value: (value,) if isinstance(value, str) else value)


class StatusShare(Average):
    """The share of replicate-years in which any of some status variables has a status."""

    kind: ClassVar[str] = "status_share"
    unit: ClassVar[str] = SHARE
    counts_failures: ClassVar[bool] = True
    of: Annotated[tuple[str, ...], _LISTED, Field(min_length=1)]
    """The name of a status variable, or a list of them."""
    status: Annotated[tuple[StatusName, ...], _LISTED]
    """One status for all the variables, or a list with one for each. "unsolved" is any status
    but "solved"."""

    def check(self) -> None:
        if len(self.status) not in (1, len(self.of)):
            raise InputError("needs one status, or one for each variable", ("status",))

    def needs(self) -> set[str]:
        return set(self.of)

    def of_replicate(self, outcome: Outcome) -> Array:
        pairs = zip(self.of, itertools.cycle(self.status))
        found = (_has_status(outcome[name], status) for name, status in pairs)
        return outcome.mean(functools.reduce(operator.or_, found))


def _has_status(values: Array, status: StatusName) -> Array:
    if status == "unsolved":
        return values != int(Status.SOLVED)
    return values == int(Status[status.upper()])


class Variability(OfVariable):
    """A statistic of the step into each year of the window from the year before."""

    def rows(self, axes: Axes) -> slice:
        rows = super().rows(axes)
        if rows.stop < 2:
            raise InputError("a change needs at least two years")
        return rows


class Change(Variability):
    """The typical size of the step into each year of the window from the year before.

    It is NaN where there is nothing to divide by, as in a window without any catch.
    """

    kind: ClassVar[str] = "change"
    relative: bool = False
    """Whether a step is a share of the year before. Steps from zero are then left out."""
    size: Literal["root_mean_square", "mean_absolute", "share_of_total"] = "root_mean_square"
    """The root of the mean square of all steps, or their mean absolute value; or their absolute
    total as a share of the window's total, which no step up from almost nothing can swamp."""
    base_years: Count = 1
    """How many years before it a step is measured from, by their mean. With 3, a relative step in
    Fbar is the multiplier on the usual status quo F, less 1. Years with fewer before them are left
    out."""

    def check(self) -> None:
        if self.relative and self.size == "share_of_total":
            raise InputError("a share of the total is relative already", ("relative",))

    def rows(self, axes: Axes) -> slice:
        rows = super().rows(axes)
        if rows.stop <= self.base_years:
            cause = f"no year of the window has {self.base_years} simulated years before it"
            raise InputError(f"{cause}; lower base_years, or end the window later")
        return rows

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        is_ratio = self.relative or self.size == "share_of_total"
        return "" if is_ratio else super().unit_given(variables)

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        xp = outcome.lanes.xp
        before, after = outcome.steps(self.of, self.base_years)
        counted = (before > 0 if self.relative else before == before) & (after == after)
        step = xp.where(counted, after - before, 0).astype(np.float64)
        if self.relative:
            step /= xp.where(counted, before, 1)
        size = step * step if self.size == "root_mean_square" else abs(step)
        weight = xp.where(counted, after, 0) if self.size == "share_of_total" else counted
        return {"size": outcome.mean(size), "steps": outcome.mean(weight)}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        size = np.where(means["steps"] > 0, means["size"] / means["steps"], np.nan)
        return np.sqrt(size) if self.size == "root_mean_square" else size


class MedianChange(Variability):
    """The median of |x[y] / x[y - 1] - 1| in all replicate-years: ICES's interannual variability.

    A step counts as at most 10, and so does a step up from zero. A step from zero to zero is left
    out, so that a closed fishery does not pass for a steady one. It is NaN if no step is left.
    """

    kind: ClassVar[str] = "median_change"

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        return ""

    def tally(self, outcome: Outcome) -> Mapping[str, Pooled]:
        xp = outcome.lanes.xp
        before, after = (x.astype(outcome.lanes.backend.dtype) for x in outcome.steps(self.of))
        change = abs(after - before)
        is_bounded = change < _LARGEST_STEP * abs(before)
        step = xp.where(is_bounded, change / xp.where(is_bounded, abs(before), 1), _LARGEST_STEP)
        # A solve meets the same TAC twice only to within rounding.
        step = xp.where((after >= lowered(before)) & (after <= raised(before)), 0, step)
        is_counted = abs(before) + abs(after) > 0
        return {"steps": Pooled(xp.where(is_counted, step, np.inf))}

    def tally_size(self, axes: Axes) -> int:
        return _DISTRIBUTION_SIZE

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["steps"].finite().fine.quantiles([0.5]).values[0].T)

    def estimate(self, means: Mapping[str, Any], counts: NDArray[np.float64]) -> StatisticEstimate:
        distribution: Distribution = means["steps"]
        return distribution.finite().estimate(0.5, group_sizes(counts))
