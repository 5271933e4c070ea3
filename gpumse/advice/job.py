"""The forecast of every option, as a job."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gpumse.advice.options import CatchOptions
from gpumse.advice.short_term import Consequence, ShortTerm
from gpumse.compute import Array, Lanes, lowered
from gpumse.ensemble import Job, LaneCost
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.errors import InputError, section
from gpumse.management.rules.base import Rule
from gpumse.management.rules.controls import fleets_on_effort
from gpumse.parameters import Axes, leaves
from gpumse.population.curves import Curve
from gpumse.population.noise import Noise
from gpumse.population.stock import Stock
from gpumse.variables import Variable

YEARS = 3
_BY_OPTION = ("option",)

CONSEQUENCES = {
    "catch": Variable(_BY_OPTION, "mass", "Catch"),
    "landings": Variable(_BY_OPTION, "mass", "Landings"),
    "discards": Variable(_BY_OPTION, "mass", "Discards"),
    "fbar": Variable(_BY_OPTION, "rate", "Fbar"),
    "ssb_advice": Variable(_BY_OPTION, "mass", "SSB in the advice year"),
    "ssb_after": Variable(_BY_OPTION, "mass", "SSB in the year after the advice"),
}
ASSUMPTIONS = {
    "intermediate_fbar": Variable((), "rate", "Fbar in the intermediate year"),
    "intermediate_catch": Variable((), "mass", "Catch in the intermediate year"),
    "intermediate_landings": Variable((), "mass", "Landings in the intermediate year"),
    "intermediate_discards": Variable((), "mass", "Discards in the intermediate year"),
    "intermediate_ssb": Variable((), "mass", "SSB in the intermediate year"),
    "intermediate_recruits": Variable((), "count", "Recruits in the intermediate year"),
    "advice_recruits": Variable((), "count", "Recruits in the advice year"),
    "status_quo_ssb": Variable((), "mass", "SSB in the advice year, at the status quo F"),
    "last_tac": Variable((), "mass", "The TAC from which changes are reckoned"),
}
STATUSES = {
    "status": Variable(_BY_OPTION, "status", "Whether the option was reached"),
    "intermediate_status": Variable(
        (), "status", "Whether the intermediate year's aim was reached"
    ),
}
OF_A_LIMIT = {
    "below": Variable(_BY_OPTION, "share", "1 where the SSB after the advice is below the limit"),
    "ssb_limit": Variable((), "mass", "The limit of SSB"),
}
TACS = {
    "tac": Variable(_BY_OPTION, "mass", "What is taken, as a TAC counts it"),
    "fleet_tac": Variable(("option", "fleet"), "mass", "Each fleet's catch, if it has its own aim"),
}
DERIVED = {
    "ssb_after_low": Variable(_BY_OPTION, "mass", "5th percentile of the SSB after the advice"),
    "ssb_after_high": Variable(_BY_OPTION, "mass", "95th percentile of the SSB after the advice"),
    "ssb_change": Variable(_BY_OPTION, "share", "Change in SSB from the advice year to the next"),
    "tac_change": Variable(_BY_OPTION, "share", "Change from the last TAC"),
    "prob_below": Variable(_BY_OPTION, "share", "Chance that the SSB after is below the limit"),
    "prob_capped": Variable(_BY_OPTION, "share", "Chance that the cap on F holds the catch back"),
    "prob_failed": Variable(_BY_OPTION, "share", "Share of replicates in which a solve failed"),
    "intermediate_prob_capped": Variable(
        (), "share", "Chance that the cap on F holds the intermediate year's catch back"
    ),
}
"""They are taken over the replicates, and so are no variables of the job."""


class OptionForecast(Job):
    """A stock's intermediate year, and then each option, met in every replicate on its own."""

    kind: ClassVar[str] = "catch_options"
    reserved: ClassVar[tuple[str, ...]] = (
        *with_errors([*CONSEQUENCES, *ASSUMPTIONS, *DERIVED, *OF_A_LIMIT, *STATUSES, *TACS]),
        *("basis", "reached", "note", "section"),
    )

    stock: Stock
    """The operating model."""
    catch_options: CatchOptions
    """The options, of which there is at least one."""

    @property
    def is_uncertain(self) -> bool:
        """Whether replicates can differ, anywhere in the grid."""
        return self.grid().replicates is not None or any(
            isinstance(leaf, Noise)
            or (isinstance(leaf, Curve) and leaf.scatter() is not None)
            or (isinstance(leaf, Stock) and leaf.is_resampled)
            for _, leaf in leaves(self.stock)
        )

    def check(self) -> None:
        self.stock.check_years(self.axes()["year"])
        for name, option in self.catch_options.options.items():
            if option.rule:
                with section("catch_options", "options", name, "rule"):
                    self._check_rule(option.rule)

    def axes(self) -> Axes:
        stock = self.stock
        return {
            "year": range(stock.first_year, stock.first_year + YEARS),
            "age": stock.ages,
            "fleet": stock.fleets,
            "option": list(self.catch_options.options),
        }

    def variables(self) -> Mapping[str, Variable]:
        of_a_limit = OF_A_LIMIT if self.catch_options.limit else {}
        return CONSEQUENCES | ASSUMPTIONS | STATUSES | TACS | of_a_limit

    def units(self) -> dict[str, Any]:
        return {"mass": self.stock.mass_unit, "count": self.stock.count_unit}

    def working_values(self) -> int:
        return 30 * YEARS * len(self.stock.ages) * len(self.stock.fleets)

    def cost(self) -> LaneCost:
        return LaneCost(steps=YEARS * len(self.catch_options.options))

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        lanes = replace(lanes.of_stock(self.stock.name), axes=self.axes())
        given = self.catch_options
        ahead = ShortTerm(self.stock, given, lanes)
        rows = [self._row(ahead.follow(option), lanes) for option in given.options.values()]
        values = {n: lanes.xp.stack([lanes.spread(row[n]) for row in rows]) for n in rows[0]}
        if given.limit:
            values["ssb_limit"] = lanes.take(given.limit)
            is_below = values["ssb_after"] < lowered(values["ssb_limit"])
            values["below"] = is_below.astype(lanes.backend.dtype)
        return values | _assumptions(ahead)

    def dry_run(self, lanes: Lanes) -> None:
        self.compute(lanes, ())

    def _check_rule(self, rule: Rule) -> None:
        fleets_on_effort(rule.fleet_controls, self.stock.fleets)
        history = self.stock.history
        known = len(history.ssb.labels("past_year") or []) if history else 0
        # A user's function is offered an index whether or not it reads one.
        if rule.index_years > known and not rule.user_code():
            cure = "start from [data], or add stock.history.ssb"
            raise InputError(f"needs the SSB of {rule.index_years} past years; {cure}")

    def _row(self, consequence: Consequence, lanes: Lanes) -> dict[str, Array]:
        fished = consequence.fished
        quantity = self.catch_options.quantity
        fleet_tac = lanes.backend.full((len(self.stock.fleets), 1), np.nan)
        if fished.fleet_efforts is not None:
            fleet_tac = fished.fleet_yield("catch")
        return {
            "catch": fished.catch,
            "landings": fished.landings,
            "discards": fished.catch - fished.landings,
            "fbar": fished.fbar,
            "ssb_advice": fished.ssb,
            "ssb_after": consequence.ssb_after,
            "status": consequence.status.astype(np.int8),
            "tac": fished.as_target(quantity, by_fleet=False).value,
            "fleet_tac": fleet_tac,
        }


def _assumptions(ahead: ShortTerm) -> dict[str, Array]:
    fished = ahead.intermediate
    following = ahead.under(ahead.status_quo).fished
    return {
        "intermediate_fbar": fished.fbar,
        "intermediate_catch": fished.catch,
        "intermediate_landings": fished.landings,
        "intermediate_discards": fished.catch - fished.landings,
        "intermediate_ssb": fished.ssb,
        "intermediate_recruits": fished.population.recruits,
        "intermediate_status": fished.status.astype(np.int8),
        "advice_recruits": following.population.recruits,
        "status_quo_ssb": following.ssb,
        "last_tac": ahead.last_tac,
    }
