"""A gradual move from the present F to a reference F (Pelletier and Laurec 1992)."""

from dataclasses import replace
from typing import ClassVar, Literal

from gpumse.compute import Array
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Parameter, Share
from gpumse.population.biology import Quantity
from gpumse.population.dynamics import Target
from gpumse.population.equilibrium import Equilibria
from gpumse.variables import Status

_SLOPES = {"fmax": 0.0, "f0.1": 0.1}
_MAX_REFERENCE_F = 5


class Transition(Rule):
    """A rule that moves gradually from the present F to a reference F.

    TAC = `blend` x the forecast catch at the status quo F + (1 - `blend`) x that at the
    `reference` F, which is found afresh each year from the estimated yield per recruit.

    >>> Transition(reference="f0.1", blend=0.6).quantity
    'catch'
    """

    kind: ClassVar[str] = "transition"
    reference: Literal["fmax", "f0.1"] = "fmax"
    """The first peak of yield per recruit, "fmax", or where its slope has fallen to a tenth,
    "f0.1". If there is none up to an F of 5, the status quo stands in and the advice's status is
    "capped"."""
    blend: Share = Parameter(0)
    """The weight of the status quo, Pelletier and Laurec's lambda. 1 keeps it, and 0 goes to the
    reference at once."""
    quantity: Quantity = "catch"
    """Whether the TAC and the yield count the "catch" or the "landings"."""

    def init(self, context: Context) -> Array:
        return context.lanes.take(self.blend)

    def step(self, blend: Array, outlook: Outlook) -> tuple[Array, Advice]:
        xp = outlook.xp
        status_quo = outlook.estimate.status_quo
        pattern, effort = status_quo.pattern(outlook.biology)
        top = pattern.effort_at(_MAX_REFERENCE_F, "apical")
        per_recruit = Equilibria.per_recruit(pattern, self.quantity)
        reference, status = per_recruit.effort_at_slope(_SLOPES[self.reference], top)
        reference = xp.where(status == int(Status.SOLVED), reference, effort)
        aim = status_quo.value * reference if status_quo.by_fleet else reference
        steady, changed = (
            outlook.fished(target).as_target(self.quantity, by_fleet=False).value
            for target in (status_quo, replace(status_quo, value=aim))
        )
        tac = blend * steady + (1 - blend) * changed
        ratio = reference / xp.where(effort > 0, effort, xp.nan)
        return blend, Advice(Target(self.quantity, tac), status, reference_ratio=ratio)
