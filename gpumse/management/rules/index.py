"""A rule that follows a biomass index, with no model of the stock."""

from typing import Annotated, Any, ClassVar

from pydantic import Field

from gpumse.compute import Array, lowered, total
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Count, NonNegative, Parameter, Positive
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Quantity
from gpumse.population.dynamics import Target

_MIN_INDEX = 1e-30
_MIN_TAC = 1e-30
"""Repeated cuts stop here. A TAC that was rounded to zero would close the fishery for good."""


class IndexRule(Rule):
    """A rule that follows a biomass index, with no model of the stock.

    TAC = the last TAC x ratio^`gain` x `multiplier` x min(1, latest index / `trigger`). The
    ratio is the mean index of the `recent` years over `target`; or without a target, over the
    mean of the `earlier` years before them, as in ICES's two-over-three rule. The series starts
    with the stock's history; while it is short, the years at hand are used. With no last TAC,
    that year's forecast catch stands in.
    """

    kind: ClassVar[str] = "index_rule"
    recent: Annotated[Count, Field(le=100)] = 2
    """The latest years, whose mean index is judged."""
    earlier: Annotated[Count, Field(le=100)] = 3
    """The years before those, with whose mean it is compared."""
    target: Positive | None = None
    """An index to compare it with instead, in the index's unit; by default none."""
    gain: NonNegative = Parameter(1)
    """The power of the ratio."""
    multiplier: NonNegative = Parameter(1)
    """A factor on each new TAC, such as a precautionary 0.95."""
    trigger: Positive | None = None
    """The index below which the TAC is cut in proportion; by default none."""
    quantity: Quantity = "catch"
    """Whether the TAC counts the "catch" or the "landings"."""

    @property
    def index_years(self) -> int:
        return self.recent + self.earlier

    def idle_keys(self) -> IdleKeys:
        if self.target is not None:
            yield ("earlier",), "as the index is compared with the target; drop the target"

    def init(self, context: Context) -> tuple[Array | None, ...]:
        given = self.gain, self.multiplier, self.target, self.trigger
        return tuple(value and context.lanes.take(value) for value in given)

    def step(self, state: tuple[Array, ...], outlook: Outlook) -> tuple[Any, Advice]:
        gain, multiplier, target, trigger = state
        xp = outlook.xp

        def log_mean(indices: tuple[Array, ...]) -> Array:
            return xp.log(xp.maximum(total(indices) / len(indices), _MIN_INDEX))

        recent = outlook.indices[-self.recent :]
        earlier = outlook.indices[: -self.recent]
        base = (earlier or recent) if target is None else (target,)
        change = multiplier * xp.exp(gain * (log_mean(recent) - log_mean(base)))
        low = None
        if trigger is not None:
            low = recent[-1] < lowered(trigger)
            change = change * xp.minimum(recent[-1] / trigger, 1)
        last = outlook.last(self.quantity)
        is_open = (last > 0) & (change > 0)
        tac = xp.where(is_open, xp.maximum(last * change, _MIN_TAC), last * change)
        return state, Advice(Target(self.quantity, tac), on_slope=low)
