"""Statistics that mean something only for a fishery, or for the assessment that guides it."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from gpumse.compute import Array, lowered, raised, total
from gpumse.ensemble import Average, Outcome, Statistic
from gpumse.ensemble.statistics.base import SHARE
from gpumse.ensemble.statistics.folding import Folding
from gpumse.errors import InputError, suggest
from gpumse.parameters import Axes, Parameter, Positive, Values
from gpumse.parameters.by_name import ALONG_STOCKS
from gpumse.variables import Variable

ByStock = Annotated[Parameter, Values(over=("stock",), above=0), ALONG_STOCKS]


class Kobe(Average):
    """The share of replicate-years in a quadrant of the Kobe plot.

    Green: SSB at least `ssb_msy` and Fbar at most `fmsy`. Yellow: only the SSB is too low.
    Orange: only the F is too high. Red: both.
    """

    kind: ClassVar[str] = "kobe"
    unit: ClassVar[str] = SHARE
    quadrant: Literal["green", "yellow", "orange", "red"]
    """The quadrant whose replicate-years are counted."""
    ssb_msy: ByStock
    """The SSB below which the stock is overfished, in the stock's mass unit."""
    fmsy: ByStock
    """The Fbar above which there is overfishing, per year."""

    def needs(self) -> set[str]:
        return {"ssb", "fbar"}

    def of_replicate(self, outcome: Outcome) -> Array:
        low = outcome["ssb"] < lowered(outcome.take(self.ssb_msy))
        high = outcome["fbar"] > raised(outcome.take(self.fmsy))
        inside = (low == (self.quadrant in ("yellow", "red"))) & (
            high == (self.quadrant in ("orange", "red"))
        )
        return outcome.mean(inside)


class Recovery(Statistic):
    """The chance that the SSB reaches a target within the window, or the time that it takes."""

    kind: ClassVar[str] = "recovery"
    target: ByStock
    """The SSB to reach, in the stock's mass unit."""
    measure: Literal["probability", "years"]
    """The share of replicates that ever reach it, or the mean years until those first do.

    The window's first year counts as 0.
    """

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        return SHARE if self.measure == "probability" else "years"

    def needs(self) -> set[str]:
        return {"ssb"}

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        reached = outcome["ssb"] >= lowered(outcome.take(self.target))
        return {"recovered": reached.any(axis=0), "years": reached.argmax(axis=0)}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        if self.measure == "probability":
            return np.asarray(means["recovered"])
        return np.asarray(means["years"] / means["recovered"])


class TargetMissed(Average):
    """The share of replicate-years in which some stocks of a mixed fishery fall short together."""

    kind: ClassVar[str] = "target_missed"
    unit: ClassVar[str] = SHARE
    stocks: Annotated[tuple[str, ...], Field(min_length=1)]
    """The stocks that count together."""
    level: Positive
    """What their sum must reach, in their mass unit."""
    of: Literal["ssb", "biomass"] = "ssb"
    """Whether the level is of the SSB at spawning time, or of the biomass on 1 January."""

    def needs(self) -> set[str]:
        return {self.of}

    def dims_given(self, variables: Mapping[str, Variable]) -> tuple[str, ...]:
        return ()

    def folding(self, variables: Mapping[str, Variable], axes: Axes) -> Folding:
        known = axes.get("stock", ())
        for name in (name for name in self.stocks if name not in known):
            raise InputError(f"there is no stock '{name}'; {suggest(name, known)}", ("stocks",))
        return Folding(axes)

    def of_replicate(self, outcome: Outcome) -> Array:
        known = list(outcome.lanes.axes["stock"])
        summed = total(outcome[self.of][:, known.index(name)] for name in self.stocks)
        return outcome.mean(summed < lowered(outcome.take(self.level)))


class Payback(Statistic):
    """The years until the mean yield has recovered from a cut at the start of the window.

    Years are interpolated: 4.6 is met in the window's fifth year, and 0 means that the first has
    no loss. It is NaN if that day does not come within the window.

    >>> Payback(measure="repay", years=(1, 20)).of
    'catch'
    """

    kind: ClassVar[str] = "payback"
    is_smooth: ClassVar[bool] = False
    unit: ClassVar[str] = "years"
    of: Literal["catch", "landings"] = "catch"
    """What counts as yield."""
    measure: Literal["regain", "repay"] = "regain"
    """Until it regains that of the year before the window, or has repaid its shortfalls too."""

    def needs(self) -> set[str]:
        return {self.of}

    def rows(self, axes: Axes) -> slice:
        rows = super().rows(axes)
        if self.years and rows.start == 0:
            raise InputError("needs the yield of the year before its window; start that later")
        if rows.stop < 2:
            raise InputError("needs at least two years")
        return rows

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        before, after = outcome.steps(self.of)
        return {"gain": after - before[0]}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        return years_to_break_even(means["gain"], cumulative=self.measure == "repay")


def years_to_break_even(gain: NDArray[np.float64], cumulative: bool) -> NDArray[np.float64]:
    """When a loss first turns into a gain, along a first axis of the years from 1; or else NaN."""
    balance = gain.cumsum(axis=0) if cumulative else gain
    year = (balance >= 0).argmax(axis=0)
    before, after = (np.take_along_axis(balance, row[None], 0)[0] for row in (year - 1, year))
    part = np.divide(before, before - after, out=np.zeros(year.shape), where=year > 0)
    return np.where(after >= 0, year + part, np.nan)


class EstimationError(Statistic):
    """Estimated over true SSB or Fbar, less 1, in each year as it was the last data year.

    Years with no estimate, or with a true value of zero, are left out.
    """

    kind: ClassVar[str] = "estimation_error"
    of: Literal["ssb", "fbar"]
    """The quantity that is estimated."""
    size: Literal["mean", "root_mean_square"] = "mean"
    """The mean of the relative errors, which is the bias, or the root of their mean square."""

    def needs(self) -> set[str]:
        return {self.of, f"estimated_{self.of}"}

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        xp = outcome.lanes.xp
        true = outcome[self.of]
        estimate = outcome[f"estimated_{self.of}"]
        counted = (true > 0) & xp.isfinite(estimate)
        error = xp.where(counted, estimate - true, 0).astype(np.float64)
        error /= xp.where(counted, true, 1)
        size = error if self.size == "mean" else error * error
        return {"size": outcome.mean(size), "years": outcome.mean(counted)}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        size = np.asarray(means["size"] / means["years"])
        return size if self.size == "mean" else np.sqrt(size)


class ShortCutError(Statistic):
    """A setting of the short cut that would stand in for an assessment, from its error in log SSB.

    The errors of all replicates and years are pooled, as `measure_short_cut` pools them.
    """

    kind: ClassVar[str] = "short_cut_error"
    measure: Literal["bias", "sigma", "rho"]
    """The "bias" as a ratio, the SD "sigma", or the correlation "rho" from one year to the next."""

    def needs(self) -> set[str]:
        return {"ssb", "estimated_ssb"}

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        xp = outcome.lanes.xp
        is_counted = (outcome["ssb"] > 0) & (outcome["estimated_ssb"] > 0)
        ratio = xp.where(is_counted, outcome["estimated_ssb"], 1) / xp.where(
            is_counted, outcome["ssb"], 1
        )
        error = xp.log(ratio).astype(np.float64)
        tallies = {"years": is_counted, "error": error, "square": error * error}
        if self.measure == "rho":
            are_counted = is_counted[1:] & is_counted[:-1]
            tallies |= {
                "pairs": are_counted,
                "ends": xp.where(are_counted, error[1:] + error[:-1], 0),
                "product": error[1:] * error[:-1],
            }
        return {name: outcome.mean(values) for name, values in tallies.items()}

    def rows(self, axes: Axes) -> slice:
        rows = super().rows(axes)
        if self.measure == "rho" and rows.stop - rows.start < 2:
            raise InputError("a correlation needs at least two years")
        return rows

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        mean = means["error"] / means["years"]
        variance = np.maximum(means["square"] / means["years"] - mean**2, 0)
        if self.measure != "rho":
            return np.asarray(np.exp(mean) if self.measure == "bias" else np.sqrt(variance))
        covariance = (means["product"] - mean * means["ends"]) / means["pairs"] + mean**2
        return np.asarray(covariance / (variance + 1e-20))
