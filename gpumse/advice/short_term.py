"""The three years of a catch option in a block of lanes, as the operating model steps them."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from gpumse.advice.options import CatchOption, CatchOptions, YearOfFishing
from gpumse.compute import Array, Lanes, lowered, raised
from gpumse.management.rules.base import Rule, by_fleet_if_given
from gpumse.management.rules.controls import fleets_on_effort
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Context, Estimate
from gpumse.population.biology import Biology, Quantity
from gpumse.population.dynamics import FishedYear, Target
from gpumse.population.model import OperatingModel
from gpumse.population.stock import Stock
from gpumse.variables import Status

_HALVINGS = 24
"""A straight line through so short a bracket then meets the root to the last few bits."""


class Consequence(NamedTuple):
    """What follows from one way of fishing the advice year."""

    fished: FishedYear
    ssb_after: Array
    """At spawning time in the next year, which is fished at the same Fbar."""
    status: Array
    """CAPPED where the aim needs more than the cap on F, and CLOSED where less than no fishing."""


class ShortTerm:
    """A stock whose intermediate year has been fished, from which any option can be followed."""

    def __init__(self, stock: Stock, assumed: CatchOptions, lanes: Lanes) -> None:
        self._lanes = lanes
        self._quantity = assumed.quantity
        self._model = model = OperatingModel(stock, lanes)
        first = model.init()
        before = _carried(Target("effort", model.start_effort), model.start_biology, first.biology)
        target = self._target(assumed.intermediate, first.biology, before)
        self._opening, fished = model.step(first, target)
        self.intermediate = replace(fished, status=_unless_closed(fished.status, lanes))
        self.status_quo = _carried(fished.applied, first.biology, self._opening.biology)
        self.last_tac = fished.as_target(assumed.quantity, by_fleet=False).value
        if assumed.last_tac:
            self.last_tac = lanes.take(assumed.last_tac)

    def follow(self, option: CatchOption) -> Consequence:
        """Meet an option in each lane, or come as near as the lane allows."""
        take = self._lanes.take
        if option.rule:
            return self._by_rule(option.rule)
        if option.ssb:
            ssb = take(option.ssb)
            return self._leaving(lambda fished: ssb)
        if option.ssb_change:
            factor = 1 + take(option.ssb_change)
            return self._leaving(lambda fished: factor * fished.ssb)
        if option.tac_change:
            return self.under(Target(self._quantity, self.last_tac * (1 + take(option.tac_change))))
        return self.under(self._target(option, self._opening.biology, self.status_quo))

    def under(self, target: Target) -> Consequence:
        """Fish the advice year to a target."""
        after, fished = self._model.step(self._opening, target)
        same_f = _carried(fished.applied, self._opening.biology, after.biology)
        ssb = self._model.dynamics.fish(after.population, after.biology, same_f).ssb
        return Consequence(fished, ssb, _unless_closed(fished.status, self._lanes))

    def _target(self, fishing: YearOfFishing, biology: Biology, status_quo: Target) -> Target:
        given = getattr(fishing, fishing.aim)
        value = self._lanes.take(given, *by_fleet_if_given(given))
        if fishing.f_change:
            return replace(status_quo, value=status_quo.value * (1 + value))
        if fishing.f:
            return Target("effort", biology.effort_at(value, "fbar", by_fleet=value.ndim == 2))
        quantity: Quantity = "catch" if fishing.catch else "landings"
        return Target(quantity, value)

    def _leaving(self, goal: Callable[[FishedYear], Array]) -> Consequence:
        """Find the effort that leaves an SSB.

        The search steps the model itself, since `constant_tac` would hold one year's biology and
        know nothing of the recruits' multipliers.
        """
        lanes = self._lanes
        xp = lanes.xp

        def excess(effort: Array) -> Array:
            trial = self.under(Target("effort", effort))
            return trial.ssb_after - goal(trial.fished)

        cap = lanes.spread(self._opening.biology.max_effort)
        effort = _root(excess, xp.zeros_like(cap), cap, lanes)
        found = self.under(Target("effort", effort))
        wanted = goal(found.fished)
        is_capped = (effort == cap) & (found.ssb_after > raised(wanted))
        is_closed = (effort == 0) & (found.ssb_after < lowered(wanted))
        missed = is_capped * int(Status.CAPPED) + is_closed * int(Status.CLOSED)
        return found._replace(status=xp.maximum(missed, found.status))

    def _by_rule(self, rule: Rule) -> Consequence:
        lanes = self._lanes
        model = self._model
        opening = self._opening
        dynamics = replace(model.dynamics, known_recruits=model.given_recruits)
        context = Context(
            lanes,
            dynamics,
            model.conventions,
            model.start_effort,
            data_lag=1,
            index_years=rule.index_years,
        )
        stop = model.stock.first_year
        start = max(min([stop - 1, *model.real_ssb]), stop - max(rule.index_years, 1))
        past_ssb = model.past_ssb(range(start, stop))
        estimate = Estimate(
            replace(opening.population, deviation=None),
            opening.biology,
            self.intermediate.fleet_yield,
            self.status_quo,
            past_ssb[-1],
            model.start_effort * model.start_biology.fbar_per_effort,
        )
        outlook = Outlook(
            context,
            estimate,
            opening.population.year,
            intermediate={},
            last_advice=Target(self._quantity, self.last_tac),
            indices=past_ssb,
            on_effort=fleets_on_effort(rule.fleet_controls, lanes.axes["fleet"]),
        )
        # On the class, since a user's rule may well have a parameter called `step`.
        _, advice = type(rule).step(rule, type(rule).init(rule, context), outlook)
        found = self.under(advice.target)
        xp = lanes.xp
        # The rule's own forecast has already held its TAC to the cap, and said nothing.
        is_at_cap = found.fished.effort >= lowered(found.fished.biology.max_effort)
        status = xp.maximum(found.status, is_at_cap * int(Status.CAPPED))
        if advice.status is not None:  # a cap of the rule's own is part of the rule
            status = xp.where(advice.status > int(Status.CAPPED), advice.status, status)
        return found._replace(status=status)


def _carried(effort: Target, old: Biology, new: Biology) -> Target:
    """Return the effort that gives the same Fbar under another year's selectivity."""
    if new is old:
        return effort
    xp = new.backend.xp
    was, now = (effort.pattern(biology)[0].fbar_per_effort for biology in (old, new))
    return replace(effort, value=effort.value * (was / xp.where(now > 0, now, 1)))


def _unless_closed(status: Array, lanes: Lanes) -> Array:
    """Return a fishery's status, in which an aim of no fishing has been met like any other."""
    return lanes.xp.where(status == int(Status.CLOSED), int(Status.SOLVED), status)


def _root(falling: Callable[[Array], Array], low: Array, high: Array, lanes: Lanes) -> Array:
    """Return where a falling function is zero, or else the nearer end. No lane stops early."""
    xp = lanes.xp
    above = falling(low)
    below = falling(high)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        value = falling(middle)
        is_short = value > 0
        low = xp.where(is_short, middle, low)
        above = xp.where(is_short, value, above)
        high = xp.where(is_short, high, middle)
        below = xp.where(is_short, below, value)
    is_between = (above > 0) & (below < 0)
    crossing = low + (high - low) * above / xp.where(is_between, above - below, 1)
    return xp.where(is_between, crossing, xp.where(above > 0, high, low))
