"""Limits that can be put on any rule's TAC: change caps, and banking and borrowing."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Literal

from pydantic import Field

from gpumse.compute import Array, lowered, raised, total
from gpumse.errors import InputError
from gpumse.management.outlook import Outlook, WhichSsb
from gpumse.management.stages import Setting
from gpumse.parameters import NonNegative, Parameter, Positive, Share, Spec, Values
from gpumse.population.biology import Quantity
from gpumse.population.dynamics import Target


class TacCap(Spec):
    """Holds a new TAC within `lower` and `upper` times the last TAC.

    With `while_ssb_above`, only while the SSB is at least that. No cap applies after a TAC of
    zero, so a closed fishery can reopen; nor to the first TAC, unless an interim one came before.
    """

    lower: Share = Parameter(0.8)
    upper: Annotated[Parameter, Values(least=1)] = Parameter(1.25)
    while_ssb_above: NonNegative | None = None
    ssb: WhichSsb = "data_year"

    def start(self, setting: Setting) -> Callable[[Target, Outlook], Target]:
        lanes, xp = setting.lanes, setting.lanes.xp
        lower, upper = lanes.take(self.lower), lanes.take(self.upper)
        threshold = self.while_ssb_above and lowered(lanes.take(self.while_ssb_above))

        def cap(target: Target, outlook: Outlook) -> Target:
            last = outlook.last_tacs(_quantity(target, "cap"))
            if last is None:
                return target
            before = last.value
            if last.by_fleet and not target.by_fleet:
                before = total(before)
            elif target.by_fleet and not last.by_fleet:
                # Shared out as the new TACs are; if they are all zero, as the fleets would fish it.
                caught = outlook.fished(last).as_target(last.kind, by_fleet=True).value
                shares = xp.where(total(target.value) > 0, target.value, caught)
                summed = total(shares)
                before = before * shares / xp.where(summed > 0, summed, 1)
            applies = before > 0
            if threshold is not None:
                applies = applies & (_ssb(self.ssb, target, outlook) >= threshold)
            held = xp.minimum(xp.maximum(target.value, lower * before), upper * before)
            return replace(target, value=xp.where(applies, held, target.value))

        return cap


class Banking(Spec):
    """Takes TAC[y] + r[y] TAC[y] - r[y - 1] TAC[y - 1]: a positive r borrows from the next year.

    r goes through `rates` again and again, from the first advice on. It is 0, though the last
    balance still settles, while the SSB is below `suspend_ssb_below` or the forecast Fbar is above
    `suspend_f_above`; or with `suspend="both"`, only while both hold.
    """

    rates: Annotated[tuple[Annotated[float, Field(ge=-1, le=1)], ...], Field(min_length=1)]
    suspend_ssb_below: NonNegative | None = None
    suspend_f_above: Positive | None = None
    suspend: Literal["either", "both"] = "either"
    ssb: WhichSsb = "data_year"

    def start(self, setting: Setting) -> Callable[[Target, Outlook], Target]:
        """The function takes each year's TAC in turn, with the outlook in which it was set."""
        lanes, xp = setting.lanes, setting.lanes.xp
        least_ssb = self.suspend_ssb_below and lowered(lanes.take(self.suspend_ssb_below))
        most_f = self.suspend_f_above and raised(lanes.take(self.suspend_f_above))
        rates, owed = itertools.cycle(self.rates), 0.0

        def bank(target: Target, outlook: Outlook) -> Target:
            nonlocal owed
            _quantity(target, "banking")
            borrowed, settled = next(rates) * target.value, target.value - owed
            tests = []
            if least_ssb is not None:
                tests.append(_ssb(self.ssb, target, outlook) < least_ssb)
            if most_f is not None:
                taken = replace(target, value=xp.maximum(settled + borrowed, 0))
                tests.append(outlook.fished(taken).fbar > most_f)
            if tests:
                first, last = tests[0], tests[-1]
                borrowed = xp.where(
                    first | last if self.suspend == "either" else first & last, 0, borrowed
                )
            owed = xp.where(target.value > 0, borrowed, 0)  # a NaN is not handed on
            # A debt that the TAC cannot pay is forgiven, and a closed fishery takes nothing.
            return replace(target, value=xp.maximum(settled + borrowed, 0) * (target.value > 0))

        return bank


def _ssb(which: WhichSsb, target: Target, outlook: Outlook) -> Array:
    return outlook.estimate.ssb if which == "data_year" else outlook.fished(target).ssb


def _quantity(target: Target, name: str) -> Quantity:
    """What the TAC counts. Only a TAC can be limited."""
    if target.kind == "effort":
        message = 'needs a rule that sets a TAC; give the rule control = "catch" or "landings"'
        raise InputError(message, ("procedure", name))
    return target.kind
