"""Statistics that mean something only for a fishery."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, lowered, raised
from gpumse.ensemble import Average, Outcome, Statistic
from gpumse.parameters import Positive
from gpumse.variables import Status

Quadrant = Literal["green", "yellow", "orange", "red"]


class Kobe(Average):
    """The share of replicate-years in a quadrant of the Kobe plot.

    Green: SSB at least `ssb_msy` and Fbar at most `fmsy`. Yellow: only the SSB is too low.
    Orange: only the F is too high. Red: both.
    """

    kind: ClassVar[str] = "kobe"
    quadrant: Quadrant
    ssb_msy: Positive
    fmsy: Positive

    def needs(self) -> set[str]:
        return {"ssb", "fbar"}

    def of_replicate(self, outcome: Outcome) -> Array:
        low = outcome["ssb"] < lowered(outcome.lanes.take(self.ssb_msy))
        high = outcome["fbar"] > raised(outcome.lanes.take(self.fmsy))
        inside = (low == (self.quadrant in ("yellow", "red"))) & (
            high == (self.quadrant in ("orange", "red"))
        )
        return outcome.mean(inside)


class Rebuilt(Average):
    """The share of replicate-years with an SSB of at least `target`."""

    target: Positive

    def needs(self) -> set[str]:
        return {"ssb"}

    def of_replicate(self, outcome: Outcome) -> Array:
        return outcome.mean(outcome["ssb"] >= lowered(outcome.lanes.take(self.target)))


class Recovery(Statistic):
    """Whether the SSB is ever at least `target` in the window, or else the mean `years` until it
    first is, among the replicates that get there. The window's first year counts as 0."""

    kind: ClassVar[str] = "recovery"
    target: Positive
    measure: Literal["probability", "years"]

    def needs(self) -> set[str]:
        return {"ssb"}

    def tally(self, outcome: Outcome) -> Mapping[str, Array]:
        reached = outcome["ssb"] >= lowered(outcome.lanes.take(self.target))
        return {"recovered": reached.any(axis=0), "years": reached.argmax(axis=0)}

    def value(self, means: Mapping[str, Any]) -> NDArray[np.float64]:
        if self.measure == "probability":
            return np.asarray(means["recovered"])
        return np.asarray(means["years"] / means["recovered"])


class Failure(Average):
    """The share of replicate-years in which a solve did not converge or a fit failed."""

    kind: ClassVar[str] = "failure"

    def needs(self) -> set[str]:
        return {"fishing_status", "advice_status", "estimate_status"}

    def of_replicate(self, outcome: Outcome) -> Array:
        failed = outcome["estimate_status"] != int(Status.SOLVED)
        for name in ("fishing_status", "advice_status"):
            failed |= outcome[name] == int(Status.NOT_CONVERGED)
        return outcome.mean(failed)
