"""Limits that can be put on any rule's TAC: change caps, and banking and borrowing."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from gpumse.compute import Array, lowered, raised, total
from gpumse.errors import InputError
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook, WhichSsb
from gpumse.management.stages import Advice, Context
from gpumse.parameters import NonNegative, Parameter, Positive, Share, Spec, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Quantity
from gpumse.population.dynamics import Target

Limit = Callable[[Advice, Outlook], Target]
"""The TAC that is left of some advice, given the outlook in which it was set."""


class TacCap(Spec):
    """Holds a new TAC within `lower` and `upper` times the last TAC.

    A year that had no TAC counts with its catch, as the manager forecasts it. The cap is lifted
    below the rule's trigger, or else below `while_ssb_above`; and after a TAC of zero, so that a
    closed fishery can reopen. It judges the same SSB as the rule, unless `ssb` names one. A rule's
    `closure` "wins" over the cap, or where the cap applies is "capped" like any other cut.
    """

    lower: Share = Parameter(0.8)
    upper: Annotated[Parameter, Values(least=1)] = Parameter(1.25)
    while_ssb_above: NonNegative | None = None
    ssb: WhichSsb | None = None
    closure: Literal["wins", "capped"] = "wins"

    def least_ssb(self, rule: Rule) -> Parameter | None:
        """Return the SSB below which the cap is lifted, or None if the rule itself says when."""
        return self.while_ssb_above or (rule.ssb_trigger if self.ssb else None)

    def start(self, context: Context, rule: Rule) -> Limit:
        lanes = context.lanes
        xp = context.lanes.xp
        lower = lanes.take(self.lower)
        upper = lanes.take(self.upper)
        least_ssb = self.least_ssb(rule)
        threshold = least_ssb and lowered(lanes.take(least_ssb))

        def cap(advice: Advice, outlook: Outlook) -> Target:
            target = advice.target
            before = _last_tacs_like(target, outlook)
            applies = before > 0
            if self.closure == "wins":
                applies = applies & (target.value > 0)
            if threshold is not None:
                applies = applies & (_ssb(self.ssb, advice, outlook) >= threshold)
            elif advice.on_slope is not None:
                applies = applies & ~advice.on_slope
            held = xp.minimum(xp.maximum(target.value, lower * before), upper * before)
            return replace(target, value=xp.where(applies, held, target.value))

        return cap


def _last_tacs_like(target: Target, outlook: Outlook) -> Array:
    """The TACs of the year before, summed or shared out over the fleets as the new ones are."""
    xp = outlook.xp
    last = outlook.last_tacs(_quantity(target, "cap"))
    if last.by_fleet == target.by_fleet:
        return last.value
    if last.by_fleet:
        return total(last.value)
    # If the new TACs are all zero, the shares are those in which the fleets would fish it.
    caught = outlook.fished(last).as_target(last.kind, by_fleet=True).value
    shares = xp.where(total(target.value) > 0, target.value, caught)
    summed = total(shares)
    return last.value * shares / xp.where(summed > 0, summed, 1)


class Banking(Spec):
    """Takes TAC[y] + r[y] TAC[y] - r[y - 1] TAC[y - 1]: a positive r borrows from the next year.

    r goes through `rates` again and again, from the first advice on. It is 0, though the last
    balance still settles, while the SSB is below `suspend_ssb_below` or the forecast Fbar is above
    `suspend_f_above`; or with `suspend="both"`, only while both hold. It judges the same SSB as
    the rule, unless `ssb` names one.
    """

    rates: Annotated[tuple[Annotated[float, Field(ge=-1, le=1)], ...], Field(min_length=1)]
    suspend_ssb_below: NonNegative | None = None
    suspend_f_above: Positive | None = None
    suspend: Literal["either", "both"] = "either"
    ssb: WhichSsb | None = None

    def idle_keys(self) -> IdleKeys:
        if self.suspend_ssb_below is None or self.suspend_f_above is None:
            yield ("suspend",), "without two tests; give suspend_ssb_below and suspend_f_above"
        if self.suspend_ssb_below is None and self.ssb == "advice_year":
            yield ("ssb",), "as no SSB is judged; give suspend_ssb_below"

    def start(self, context: Context) -> Limit:
        """The function takes each year's advice in turn."""
        lanes = context.lanes
        xp = context.lanes.xp
        least_ssb = self.suspend_ssb_below and lowered(lanes.take(self.suspend_ssb_below))
        most_f = self.suspend_f_above and raised(lanes.take(self.suspend_f_above))
        rates = itertools.cycle(self.rates)
        owed = 0.0

        def bank(advice: Advice, outlook: Outlook) -> Target:
            nonlocal owed
            target = advice.target
            _quantity(target, "banking")
            borrowed = next(rates) * target.value
            settled = target.value - owed
            tests = []
            if least_ssb is not None:
                tests.append(_ssb(self.ssb, advice, outlook) < least_ssb)
            if most_f is not None:
                taken = replace(target, value=xp.maximum(settled + borrowed, 0))
                tests.append(outlook.fished(taken).fbar > most_f)
            if tests:
                first = tests[0]
                last = tests[-1]
                borrowed = xp.where(
                    first | last if self.suspend == "either" else first & last, 0, borrowed
                )
            owed = xp.where(target.value > 0, borrowed, 0)  # a NaN is not handed on
            # A debt that the TAC cannot pay is forgiven, and a closed fishery takes nothing.
            return replace(target, value=xp.maximum(settled + borrowed, 0) * (target.value > 0))

        return bank


def _ssb(which: WhichSsb | None, advice: Advice, outlook: Outlook) -> Array:
    """The SSB that is named; else the one that the rule judged; else the last data year's."""
    if which == "advice_year":
        return outlook.fished(advice.target).ssb
    return advice.ssb if which is None and advice.ssb is not None else outlook.ssb


def _quantity(target: Target, name: str) -> Quantity:
    """What the TAC counts. Only a TAC can be limited."""
    if target.kind == "effort":
        message = 'needs a rule that sets a TAC; give the rule control = "catch" or "landings"'
        raise InputError(message, ("procedure", name))
    return target.kind
