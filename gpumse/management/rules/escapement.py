"""Catching whatever is above a spawning stock that must be left."""

from typing import ClassVar

from gpumse.management.rules.base import Decide, Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Positive
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Quantity, Scale
from gpumse.population.constant_tac import constant_tac
from gpumse.population.dynamics import Target


class Escapement(Rule):
    """The TAC that leaves a forecast SSB of `escapement` in the next year, at no more than `f_cap`.

    The fishery closes if even no fishing leaves less.
    """

    kind: ClassVar[str] = "escapement"
    escapement: Positive
    f_cap: Positive | None = None
    scale: Scale = "fbar"
    quantity: Quantity = "catch"

    def idle_keys(self) -> IdleKeys:
        if self.f_cap is None:
            yield ("scale",), "without a cap on F; give f_cap"

    def start(self, context: Context) -> Decide:
        lanes = context.lanes
        escapement = lanes.take(self.escapement)
        f_cap = None if self.f_cap is None else lanes.take(self.f_cap)

        def decide(outlook: Outlook) -> Advice:
            biology = outlook.biology
            if f_cap is not None:
                share = biology.effort_at(f_cap, self.scale) / biology.max_effort
                biology = biology.changed(max_f=biology.max_f * lanes.xp.minimum(share, 1))
            tac, status = constant_tac(
                context.dynamics, outlook.population, biology, escapement, 1, self.quantity
            )
            return Advice(Target(self.quantity, tac), status)

        return decide
