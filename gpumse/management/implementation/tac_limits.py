"""Limits that can be put on any rule's TAC: change caps, and banking and borrowing."""

from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple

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


class TacCap(Spec):
    """Holds each new TAC within bounds around the last one.

    A year that had no TAC counts with its catch, as the manager forecasts it. No cap applies
    after a TAC of zero, so that a closed fishery can reopen.
    """

    lower: Share = Parameter(0.8)
    """The least TAC, as a multiple of the last."""
    upper: Annotated[Parameter, Values(least=1)] = Parameter(1.25)
    """The greatest TAC, as a multiple of the last."""
    while_ssb_above: NonNegative | None = None
    """The SSB below which the cap is lifted, in the stock's mass unit; with 0 it never is. By
    default it is the rule's trigger, as at ICES, or an index rule's trigger on its index. A rule
    without a trigger is always capped."""
    ssb: WhichSsb | None = None
    """The SSB that is judged: the "advice_year"'s or the "data_year"'s. By default it is the one
    that the rule judges, or for a rule without that key the data year's."""
    closure: Literal["wins", "capped"] = "wins"
    """Whether a TAC of zero "wins", or is "capped" like any other cut unless the cap is lifted."""

    def least_ssb(self, rule: Rule) -> Parameter | None:
        """Return the SSB below which the cap is lifted, or None if the rule itself says when."""
        return self.while_ssb_above or (rule.ssb_trigger if self.ssb else None)

    def init(self, context: Context, rule: Rule) -> tuple[Array, Array, Array | None]:
        lanes = context.lanes
        least_ssb = self.least_ssb(rule)
        threshold = least_ssb and lowered(lanes.take(least_ssb))
        return lanes.take(self.lower), lanes.take(self.upper), threshold

    def step(self, bounds: Any, advice: Advice, outlook: Outlook) -> tuple[Any, Advice]:
        """Return the advice with its TAC held within the bounds."""
        lower, upper, threshold = bounds
        xp = outlook.xp
        tac = advice.target.value
        before = _last_tacs_like(advice.target, outlook)
        applies = before > 0
        if self.closure == "wins":
            applies = applies & (tac > 0)
        if threshold is not None:
            applies = applies & (_ssb(self.ssb, advice, outlook) >= threshold)
        elif advice.on_slope is not None:
            applies = applies & ~advice.on_slope
        held = xp.minimum(xp.maximum(tac, lower * before), upper * before)
        target = advice.target.with_tacs(xp.where(applies, held, tac))
        return bounds, replace(advice, target=target)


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


class Account(NamedTuple):
    least_ssb: Array | None
    most_f: Array | None
    owed: Array = 0.0
    """Borrowed last year; negative if banked."""
    turn: int = 0
    """Which of the rates is next."""


class Banking(Spec):
    """Moves catch between years: it takes TAC[y] + r[y] TAC[y] - r[y - 1] TAC[y - 1].

    While it is suspended r is 0, though the last balance still settles.
    """

    rates: Annotated[tuple[Annotated[float, Field(ge=-1, le=1)], ...], Field(min_length=1)]
    """The values through which r goes again and again, from the first advice on. A positive one
    borrows from the next year."""
    suspend_ssb_below: NonNegative | None = None
    """An SSB below which it is suspended, in the stock's mass unit; by default none."""
    suspend_f_above: Positive | None = None
    """A forecast Fbar above which it is suspended, per year; by default none."""
    suspend: Literal["either", "both"] = "either"
    """Whether "either" test suspends it, or only "both" together."""
    ssb: WhichSsb | None = None
    """The SSB that is judged: the "advice_year"'s or the "data_year"'s. By default it is the one
    that the rule judges, or for a rule without that key the data year's."""

    def idle_keys(self) -> IdleKeys:
        if self.suspend_ssb_below is None or self.suspend_f_above is None:
            yield ("suspend",), "without two tests; give suspend_ssb_below and suspend_f_above"
        if self.suspend_ssb_below is None and self.ssb == "advice_year":
            yield ("ssb",), "as no SSB is judged; give suspend_ssb_below"

    def init(self, context: Context) -> Account:
        take = context.lanes.take
        return Account(
            self.suspend_ssb_below and lowered(take(self.suspend_ssb_below)),
            self.suspend_f_above and raised(take(self.suspend_f_above)),
        )

    def step(self, account: Account, advice: Advice, outlook: Outlook) -> tuple[Account, Target]:
        """Return next year's account, and the catch allowed after banking and borrowing."""
        xp = outlook.xp
        target = advice.target
        _quantity(target, "banking")
        borrowed = self.rates[account.turn] * target.value
        settled = target.value - account.owed
        tests = []
        if account.least_ssb is not None:
            tests.append(_ssb(self.ssb, advice, outlook) < account.least_ssb)
        if account.most_f is not None:
            taken = target.with_tacs(xp.maximum(settled + borrowed, 0))
            tests.append(outlook.fished(taken).fbar > account.most_f)
        if tests:
            suspended = tests[0] | tests[-1] if self.suspend == "either" else tests[0] & tests[-1]
            borrowed = xp.where(suspended, 0, borrowed)
        is_open = target.value > 0
        owed = xp.where(is_open, borrowed, 0)  # a NaN is not handed on
        # A debt that the TAC cannot pay is forgiven, and a closed fishery takes nothing.
        allowed = target.with_tacs(xp.maximum(settled + borrowed, 0) * is_open)
        return account._replace(owed=owed, turn=(account.turn + 1) % len(self.rates)), allowed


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
