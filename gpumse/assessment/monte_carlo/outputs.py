"""The variables and the probabilities of a Monte Carlo assessment."""

from typing import ClassVar, Literal

from gpumse.compute import Array, lowered, raised
from gpumse.ensemble import Average, Outcome, Statistic
from gpumse.variables import VARIABLES, Status, Variable

_FORECAST = ("option", "forecast_year")

PERTURBED = {
    "natural_mortality": Variable(("year", "age"), "rate", "M"),
    "catch_numbers": VARIABLES["catch_numbers"],
    "index": Variable(("fleet", "index_year", "age"), "", "Index"),
}
WEIGHTED = {"weighted_fbar": Variable(("year",), "rate", "Fbar, weighted by numbers")}
PREDICTED = {
    "last_ssb": Variable((), "mass", "SSB in the last year"),
    "last_fbar": Variable((), "rate", "Fbar in the last year"),
    "recent_ssb": Variable((), "mass", "Mean SSB of recent years"),
    "limit": Variable((), "mass", "SSB limit"),
    "geometric_mean_recruits": Variable((), "count", "Geometric mean recruits"),
    "ricker_log_a": Variable((), "", "Ricker intercept, ln a"),
    "ricker_log_a_corrected": Variable((), "", "Ricker intercept plus half the variance"),
    "ricker_b": Variable((), "", "Ricker b"),
    "ricker_variance": Variable((), "", "Variance of the Ricker residuals"),
    "status_quo_f": Variable(("age",), "rate", "Status quo F"),
    "yield_per_recruit": Variable((), "weight", "Landings per recruit at status quo"),
    "spr_ratio": Variable((), "", "SSB per recruit at status quo, over unfished"),
    "fmax_factor": Variable((), "", "F factor at Fmax"),
    "f01_factor": Variable((), "", "F factor at F0.1"),
    "spr_factor": Variable((), "", "F factor at the SPR target"),
    "fmax_gain": Variable((), "", "Gain in landings at Fmax"),
    "f01_gain": Variable((), "", "Gain in landings at F0.1"),
    "spr_gain": Variable((), "", "Gain in landings at the SPR target"),
    "tac_factor": Variable(("tac",), "", "F factor that lands the TAC"),
    "tac_fbar": Variable(("tac",), "rate", "Fbar that lands the TAC"),
    "tac_ssb": Variable(("tac",), "mass", "SSB in the year after the TAC"),
    "forecast_ssb": Variable(_FORECAST, "mass", "Predicted SSB"),
    "forecast_recruits": Variable(_FORECAST, "count", "Predicted recruits"),
    "forecast_landings": Variable(_FORECAST, "mass", "Predicted landings"),
    "forecast_catch": Variable(_FORECAST, "mass", "Predicted catch"),
    "forecast_fbar": Variable(_FORECAST, "rate", "Predicted Fbar"),
    "mean_landings": Variable(("option",), "mass", "Mean predicted landings"),
    "years_below_recent_ssb": Variable(("option",), "", "Years with SSB below its recent mean"),
}
YARDSTICKS = {"last_ssb_limit": Variable((), "mass", "SSB limit for the last year")}
"""What only a chance needs."""
QUANTITIES = ("ssb", "biomass", "recruits", "fbar", "weighted_fbar", "survivors", *PREDICTED)
"""What is saved by default, and tabulated."""
DETERMINISTIC = "deterministic_"
"""Begins the name of a variable of the run without any noise."""


class Chance(Average):
    """The share of replicates beyond a number or another variable, by more than rounding."""

    of: str
    limit: float | str
    side: Literal["below", "above"] = "below"

    def needs(self) -> set[str]:
        return {self.of, self.limit} if isinstance(self.limit, str) else {self.of}

    def of_replicate(self, outcome: Outcome) -> Array:
        values = outcome.variables[self.of]
        if isinstance(self.limit, str):
            limit = outcome.variables[self.limit]
        else:
            limit = outcome.lanes.backend.full(1, self.limit)
        return values < lowered(limit) if self.side == "below" else values > raised(limit)


class ChanceByTac(Chance):
    dims: ClassVar[tuple[str, ...]] = ("tac",)


class ChanceByOption(Chance):
    dims: ClassVar[tuple[str, ...]] = ("option", "forecast_year")


class FailedShare(Average):
    counts_failures: ClassVar[bool] = True

    def needs(self) -> set[str]:
        return {"status"}

    def of_replicate(self, outcome: Outcome) -> Array:
        return outcome.variables["status"] != int(Status.SOLVED)


OF_THE_FIT: dict[str, Statistic] = {"failed_share": FailedShare()}
OF_THE_PREDICTIONS: dict[str, Statistic] = {
    "prob_above_fmax": Chance(of="fmax_factor", limit=1),
    "prob_above_f01": Chance(of="f01_factor", limit=1),
    "prob_above_fspr": Chance(of="spr_factor", limit=1),
    "prob_last_ssb_below": Chance(of="last_ssb", limit="last_ssb_limit"),
    "negative_ricker_b_share": Chance(of="ricker_b", limit=0),
    "prob_above_status_quo_f": ChanceByTac(of="tac_factor", limit=1, side="above"),
    "prob_tac_ssb_below": ChanceByTac(of="tac_ssb", limit="limit"),
    "prob_forecast_ssb_below": ChanceByOption(of="forecast_ssb", limit="limit"),
}
