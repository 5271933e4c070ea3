"""Catching whatever is above a spawning stock that must be left."""

from typing import Any, ClassVar

from gpumse.compute import Array
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Positive
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Quantity, Scale
from gpumse.population.constant_tac import constant_tac
from gpumse.population.dynamics import Target


class Escapement(Rule):
    """A rule that catches whatever is above a spawning stock that must be left."""

    kind: ClassVar[str] = "escapement"
    escapement: Positive
    """The forecast SSB to leave in the next year, in the stock's mass unit. The fishery closes
    if even no fishing leaves less."""
    f_cap: Positive | None = None
    """The most F that the TAC may take, per year; by default the stock's `max_f`."""
    scale: Scale = "fbar"
    """What the F is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    quantity: Quantity = "catch"
    """Whether the TAC counts the "catch" or the "landings"."""

    @property
    def years_past_advice(self) -> int:
        return 1

    def idle_keys(self) -> IdleKeys:
        if self.f_cap is None:
            yield ("scale",), "without a cap on F; give f_cap"

    def init(self, context: Context) -> tuple[Array, Array | None]:
        return context.lanes.take(self.escapement), self.f_cap and context.lanes.take(self.f_cap)

    def step(self, state: tuple[Array, Array | None], outlook: Outlook) -> tuple[Any, Advice]:
        escapement, f_cap = state
        biology = outlook.biology
        if f_cap is not None:
            share = biology.effort_at(f_cap, self.scale) / biology.max_effort
            biology = biology.changed(max_f=biology.max_f * outlook.xp.minimum(share, 1))
        tac, status = constant_tac(
            outlook.context.dynamics, outlook.population, biology, escapement, 1, self.quantity
        )
        return state, Advice(Target(self.quantity, tac), status)
