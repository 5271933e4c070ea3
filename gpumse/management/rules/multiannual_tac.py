"""A TAC held for several years, aimed at a target SSB (Marchal and Horwood 1995)."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gpumse.compute import Array
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Count, Positive
from gpumse.population.biology import Quantity
from gpumse.population.constant_tac import constant_tac
from gpumse.population.dynamics import Target


class MultiannualTac(Rule):
    """A rule that holds for several years the TAC that brings the forecast SSB to a target.

    The TAC is zero if even no fishing misses the target, and at most the first year's catch at
    the stock's `max_f`.
    """

    kind: ClassVar[str] = "multiannual_tac"
    period: Annotated[Count, Field(le=1000)]
    """The years for which each TAC stands."""
    target_ssb: Positive
    """The SSB to reach, in the stock's mass unit."""
    method: Literal["I", "II"] = "II"
    """Method "II" aims at the end of the period, and Method "I" at the end of its first year."""
    quantity: Quantity = "catch"
    """Whether the TAC counts the "catch" or the "landings"."""

    @property
    def own_period(self) -> int:
        return self.period

    @property
    def years_past_advice(self) -> int:
        return self.period if self.method == "II" else 1

    def init(self, context: Context) -> Array:
        return context.lanes.take(self.target_ssb)

    def step(self, target_ssb: Array, outlook: Outlook) -> tuple[Array, Advice]:
        dynamics = outlook.context.dynamics
        horizon = self.years_past_advice
        tac, status = constant_tac(
            dynamics, outlook.population, outlook.biology, target_ssb, horizon, self.quantity
        )
        return target_ssb, Advice(Target(self.quantity, tac), status)
