"""Every output variable, declared once: its dimensions, unit and meaning."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any


class Status(IntEnum):
    """How a solve ended in one lane."""

    SOLVED = 0
    """The goal was met."""
    CAPPED = 1
    """A limit, such as the greatest F, was reached before the goal."""
    CLOSED = 2
    """The answer is no fishing."""
    NOT_CONVERGED = 3
    """The search ran out of steps, or broke down."""


@dataclass(frozen=True)
class Variable:
    """The declaration of one variable of the results."""

    dims: tuple[str, ...]
    """Its own dimensions, any `year` first. The grid's and `replicate` come before them."""
    unit: str
    """A word that a stock turns into its own: mass, count, money, weight, rate, or none."""
    meaning: str

    @property
    def is_status(self) -> bool:
        return self.unit == "status"

    def attributes(
        self, mass: str = "t", count: str = "thousands", money: str = "money"
    ) -> dict[str, Any]:
        """Metadata after the CF conventions."""
        if self.is_status:
            return {
                "long_name": self.meaning,
                "flag_values": [int(status) for status in Status],
                "flag_meanings": " ".join(status.name.lower() for status in Status),
            }
        units = {"mass": mass, "count": count, "rate": "per year", "weight": f"{mass} / {count}"}
        units |= {"money": money, "share": ""}
        return {"long_name": self.meaning, "units": units.get(self.unit, self.unit)}


_YEARLY = ("year",)
_AT_AGE = ("year", "age")
_BY_FLEET = ("year", "fleet")

GAPPY = (
    *("tac", "estimated_ssb", "estimated_fbar", "f_multiplier", "reference_ratio"),
    *("uptake", "need"),
)
"""These can be NaN in a year that was simulated."""

VARIABLES = {
    "ssb": Variable(_YEARLY, "mass", "SSB at spawning time"),
    "biomass": Variable(_YEARLY, "mass", "Biomass on 1 January"),
    "recruits": Variable(_YEARLY, "count", "Recruits"),
    "catch": Variable(_YEARLY, "mass", "Catch"),
    "landings": Variable(_YEARLY, "mass", "Landings"),
    "discards": Variable(_YEARLY, "mass", "Discards"),
    "fbar": Variable(_YEARLY, "rate", "Fbar"),
    "f_multiplier": Variable(_YEARLY, "", "Effort, as a multiplier on selectivity"),
    "tac": Variable(_YEARLY, "mass", "TAC"),
    "on_slope": Variable(_YEARLY, "", "1 where the advice was cut because the stock was low"),
    "new_advice": Variable(_YEARLY, "", "1 in the first year of each period of advice"),
    "out_of_reach": Variable(
        _YEARLY, "share", "1 where new advice could not meet its aim within the F cap"
    ),
    "reference_ratio": Variable(_YEARLY, "", "Estimated reference F / status quo F"),
    "estimated_ssb": Variable(_YEARLY, "mass", "SSB as estimated when this was the last data year"),
    "estimated_fbar": Variable(
        _YEARLY, "rate", "Fbar as estimated when this was the last data year"
    ),
    "estimate_status": Variable(_YEARLY, "status", "How the assessment made in this year ended"),
    "beyond_bounds": Variable(_YEARLY, "", "Parameters of this year's fit past a soft bound"),
    "fishing_status": Variable(_YEARLY, "status", "How the fishery met its advice"),
    "advice_status": Variable(_YEARLY, "status", "How the rule reached the advice in force"),
    "numbers": Variable(_AT_AGE, "count", "Numbers on 1 January"),
    "fishing_mortality": Variable(_AT_AGE, "rate", "F at age"),
    "catch_numbers": Variable(_AT_AGE, "count", "Catch in numbers"),
    "effort": Variable(_BY_FLEET, "", "Multiplier on the fleet's selectivity"),
    "fleet_fbar": Variable(_BY_FLEET, "rate", "The fleet's own F, over its Fbar ages"),
    "fleet_catch": Variable(_BY_FLEET, "mass", "Catch by fleet"),
    "fleet_landings": Variable(_BY_FLEET, "mass", "Landings by fleet"),
}

_BY_STOCK = ("year", "stock")
_BY_FLEET_AND_STOCK = ("year", "fleet", "stock")

MIXED_VARIABLES = {
    name: replace(variable, dims=(*_BY_STOCK, *variable.dims[1:]))
    for name, variable in VARIABLES.items()
    if "fleet" not in variable.dims
} | {
    "counted_catch": Variable(_BY_STOCK, "mass", "Catch that counts against the TAC"),
    "over_quota_discards": Variable(_BY_STOCK, "mass", "Marketable fish discarded beyond quotas"),
    "total_catch": Variable(_YEARLY, "mass", "Catch of all stocks"),
    "total_landings": Variable(_YEARLY, "mass", "Landings of all stocks"),
    "total_revenue": Variable(_YEARLY, "money", "Revenue of all fleets"),
    "total_profit": Variable(_YEARLY, "money", "Profit of all fleets"),
    "effort": Variable(_BY_FLEET, "", "Effort, relative to the base year"),
    "fleet_status": Variable(_BY_FLEET, "status", "How the effort was found; capped at capacity"),
    "revenue": Variable(_BY_FLEET, "money", "Value of the landings"),
    "profit": Variable(_BY_FLEET, "money", "Revenue less costs"),
    "fleet_catch": Variable(_BY_FLEET_AND_STOCK, "mass", "Catch by fleet"),
    "fleet_landings": Variable(_BY_FLEET_AND_STOCK, "mass", "Landings by fleet"),
    "fleet_fbar": Variable(_BY_FLEET_AND_STOCK, "rate", "The fleet's part of the stock's Fbar"),
    "quota": Variable(_BY_FLEET_AND_STOCK, "mass", "Quota"),
    "quota_used": Variable(_BY_FLEET_AND_STOCK, "mass", "Catch that counts against the quota"),
    "uptake": Variable(_BY_FLEET_AND_STOCK, "", "Catch that counts, over the quota"),
    "need": Variable(_BY_FLEET_AND_STOCK, "", "Effort that would take the quota"),
    "has_quota": Variable(_BY_FLEET_AND_STOCK, "", "1 where it catches the stock under a TAC"),
    "choked": Variable(_BY_FLEET_AND_STOCK, "share", "1 where this quota was the first to run out"),
}

_BY_SERIES = ("fleet", "age")
_OF_THE_STOCK = ("numbers", "fishing_mortality", "ssb", "biomass", "recruits", "fbar", "catch")

ASSESSMENT_VARIABLES = {name: VARIABLES[name] for name in _OF_THE_STOCK} | {
    "survivors": Variable(("age",), "count", "Numbers on 1 January after the last year"),
    "catchability": Variable(_BY_SERIES, "", "Catchability"),
    "catchability_power": Variable(_BY_SERIES, "", "Power of numbers that the index follows"),
    "index_sd": Variable(_BY_SERIES, "", "Standard deviation of the residuals"),
    "residuals": Variable(("fleet", "index_year", "age"), "", "Observed less fitted index"),
    "untuned": Variable(("age",), "", "1 where no index bears on the last year's F"),
    "objective": Variable((), "", "Weighted sum of squared residuals"),
    "iterations": Variable((), "", "Iterations of the fit"),
    "status": Variable((), "status", "How the fit ended"),
}
RETROSPECTIVE_VARIABLES = {
    f"mohn_rho_{name}": Variable((), "", f"Mohn's rho of {words}")
    for name, words in (("ssb", "SSB"), ("fbar", "Fbar"), ("recruits", "recruits"))
}

_STEADY = ("fbar", "f_multiplier", "recruits", "ssb", "biomass", "catch", "landings")
EQUILIBRIUM_VARIABLES = {
    name: Variable((), VARIABLES[name].unit, VARIABLES[name].meaning) for name in _STEADY
} | {
    "yield_per_recruit": Variable((), "weight", "Landings per recruit"),
    "ssb_per_recruit": Variable((), "weight", "SSB per recruit"),
}

RECRUITMENT_VARIABLES = {
    "form": Variable((), "", "1 constant, 2 Beverton-Holt, 4 Ricker, 8 hockey stick, 16 Shepherd"),
    "a": Variable((), "", "The curve's a"),
    "b": Variable((), "", "The curve's b"),
    "c": Variable((), "", "A Shepherd curve's c, or else 1"),
    "sigma": Variable((), "", "Marginal SD of the log residuals"),
    "rho": Variable((), "", "Correlation of the log residuals from year to year"),
    "status": Variable((), "status", "How the fit ended"),
}
