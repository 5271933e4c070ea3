"""Statistics of any variable. Those of a yearly one pool the years of their window."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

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
from gpumse.ensemble.statistics.histogram import bin_count
from gpumse.ensemble.statistics.totals import GROUPS
from gpumse.errors import InputError
from gpumse.parameters import Axes, Parameter, Values
from gpumse.variables import GAPPY, Status, Variable


class OfVariable(Statistic):
    of: str

    def needs(self) -> set[str]:
        return {self.of}

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        variable = variables.get(self.of)
        return self.unit or (variable.unit if variable and not variable.is_status else "")


class Mean(OfVariable, Average):
    kind: ClassVar[str] = "mean"

    def of_replicate(self, outcome: Outcome) -> Array:
        return outcome.mean(outcome[self.of])


class StandardDeviation(OfVariable):
    """Of all replicate-years, dividing by their number."""

    kind: ClassVar[str] = "sd"

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        values = outcome[self.of]
        # A few years at a time, so that the squares stay in the cache.
        pieces = (values[i : i + 8].astype(np.float64) for i in range(0, len(values), 8))
        sums = [(piece.sum(axis=0), (piece * piece).sum(axis=0)) for piece in pieces]
        value, square = (sum(part) / len(values) for part in zip(*sums, strict=True))
        return {"value": value, "square": square}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.sqrt(variance(means["value"], means["square"]))


class Quantile(OfVariable):
    """A quantile of all replicate-years, read from a histogram to within 0.05%."""

    kind: ClassVar[str] = "quantile"
    probability: Annotated[float, Field(gt=0, lt=1)] = 0.5

    def tally(self, outcome: Outcome) -> Mapping[str, Pooled]:
        return {"values": Pooled(outcome[self.of])}

    def tally_size(self, axes: Axes) -> int:
        bins = bin_count(GROUPED_BITS) + bin_count(FINE_BITS) // GROUPS
        return bins // 2  # a count seldom needs more than 4 bytes

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["values"].fine.quantiles([self.probability]).values[0].T)

    def estimate(self, means: Mapping[str, Any], counts: NDArray[np.float64]) -> StatisticEstimate:
        distribution: Distribution = means["values"]
        if (distribution.fine.extremes.least < 0).any():
            raise InputError(f"{self.of} can be negative; save it and take its quantiles exactly")
        return distribution.estimate(self.probability, group_sizes(counts))


class Threshold(OfVariable):
    """Compares a variable with a limit: `below` it or `above`, by more than rounding."""

    unit: ClassVar[str] = SHARE
    limit: Annotated[Parameter, Values()]
    side: Literal["below", "above"] = "below"

    def beyond(self, outcome: Outcome) -> Array:
        values = outcome[self.of]
        limit = outcome.lanes.take(self.limit)
        return values < lowered(limit) if self.side == "below" else values > raised(limit)

    def unless_unknown(self, found: Array, outcome: Outcome) -> Array:
        """NaN where a year has no value, which is on neither side."""
        if self.of not in GAPPY:
            return found
        gaps = 0 * outcome[self.of]
        return found + (gaps if found.ndim == 2 else gaps.sum(axis=0))


class Probability(Threshold, Average):
    """The share of replicate-years beyond the limit."""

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


class YearlyMean(OfVariable):
    kind: ClassVar[str] = "yearly_mean"
    dims: ClassVar[tuple[str, ...]] = ("year",)

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        return {"value": outcome[self.of]}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return np.asarray(means["value"])


class StatusShare(Average):
    """The share of replicate-years in which any of some status variables has a status."""

    kind: ClassVar[str] = "status_share"
    unit: ClassVar[str] = SHARE
    counts_failures: ClassVar[bool] = True
    of: Annotated[tuple[str, ...], Field(min_length=1)]
    status: Literal["solved", "capped", "closed", "not_converged"]

    def needs(self) -> set[str]:
        return set(self.of)

    def of_replicate(self, outcome: Outcome) -> Array:
        first, *others = (outcome[name] == int(Status[self.status.upper()]) for name in self.of)
        for other in others:
            first |= other
        return outcome.mean(first)


class Change(OfVariable):
    """The typical size of the step into each year of the window from the year before.

    A `relative` step is a share of the year before, and steps from zero are left out. The `size`
    is the root of the mean square of all steps, or their mean absolute value; or their absolute
    total as a "share_of_total" of the window, which no step up from almost nothing can swamp.
    It is NaN where there is nothing to divide by, as in a window without any catch.
    """

    kind: ClassVar[str] = "change"
    relative: bool = False
    size: Literal["root_mean_square", "mean_absolute", "share_of_total"] = "root_mean_square"

    def check(self) -> None:
        if self.relative and self.size == "share_of_total":
            raise InputError("a share of the total is relative already", ("relative",))

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        is_ratio = self.relative or self.size == "share_of_total"
        return "" if is_ratio else super().unit_given(variables)

    def rows(self, axes: Axes) -> slice:
        rows = super().rows(axes)
        if rows.stop < 2:
            raise InputError("a change needs at least two years")
        return rows

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        xp = outcome.lanes.xp
        before, after = outcome.steps(self.of)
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
