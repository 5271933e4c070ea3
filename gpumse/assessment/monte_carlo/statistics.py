"""The probabilities of a Monte Carlo assessment."""

from typing import ClassVar, Literal

from gpumse.compute import Array, lowered, raised
from gpumse.ensemble import Average, Outcome, Statistic
from gpumse.variables import Status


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
