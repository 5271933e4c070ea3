"""A plan's stocks and fisheries in a block of lanes, and how an F on one counts on another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpumse.compute import Array, Lanes, YearTable
from gpumse.compute.joining import join, stack
from gpumse.errors import InputError
from gpumse.parameters import Parameter
from gpumse.planning.constraints import TOLERANCE
from gpumse.planning.goal import Goal, goal_of
from gpumse.planning.outset import Outset
from gpumse.planning.projection.twins import KINDS, StockShape
from gpumse.planning.spec import Rebuilding
from gpumse.population.biology import Biology, Scale
from gpumse.population.curves import Form
from gpumse.population.fleets import AbundanceEffect, Fishery
from gpumse.population.schedule import Schedule

MIN_F = 1e-20


@dataclass(frozen=True, eq=False)
class OwnBycatch:
    """One fishery's bycatch of a stock, which goes by age or follows the stock's biomass."""

    at_age: Parameter | None
    """A factor on the whole stock's selectivity."""
    yearly: YearTable | None
    """The same in the lanes."""
    effect: AbundanceEffect | None


Pattern = int | OwnBycatch | None
"""One fleet's selectivity, by its position; a bycatch's own; or None for the sum of the fleets'."""


def fleet_of(pattern: Pattern) -> int | None:
    """Return the fleet on whose scale a pattern's F is, or None for the whole stock's."""
    return pattern if isinstance(pattern, int) else None


def selected(biology: Biology, year: int, pattern: Pattern) -> Biology:
    """Return a year's biology with only the selectivity of one pattern."""
    if isinstance(pattern, OwnBycatch) and pattern.yearly:
        return biology.with_factor(pattern.yearly(year))
    return biology.of_fleet(fleet_of(pattern))


Aim = tuple[str, Pattern]
"""A stock's name, and one of its patterns."""


@dataclass(frozen=True)
class FishedStock:
    """One stock, and the patterns that it is fished with. Every F is on the plan's `scale`."""

    outset: Outset
    known_biology: Schedule
    """That under which an F stands for an effort: as expected, or with foresight as drawn."""
    position: int
    """Among the plan's stocks."""
    shape: StockShape
    patterns: tuple[Pattern, ...]
    holds_status_quo: bool
    """Whether it is fished at the F of its start in any years before the plan."""
    scale: Scale
    years: range
    """All that are projected."""

    @property
    def in_total_f(self) -> tuple[int, slice]:
        """The place of its patterns in the paths' `total_f`."""
        return self.position, slice(len(self.patterns))

    @cached_property
    def varies_by_year(self) -> bool:
        """Whether its biology or any of its patterns does."""
        tables = (p.yearly for p in self.patterns if isinstance(p, OwnBycatch))
        return self.outset.varies_by_year or any(table and table.years for table in tables)

    def as_drawn(self) -> Self:
        """Return the stock with every F measured on the year's own selectivity."""
        return replace(self, known_biology=self.outset.biology)

    def unit_f(self, year: int, pattern: Pattern) -> Array:
        """Return the F of an effort of 1 in one year. A fleet's Fbar is over its own ages."""
        fleet = fleet_of(pattern)
        if fleet is not None and self.scale == "fbar":
            return self.known_biology(year).fleet_fbar_per_effort[fleet]
        return self.known_biology(year).of_fleet(fleet).f_per_effort(self.scale)

    def f_per_effort(self, pattern: Pattern) -> Array:
        """Return the F of an effort of 1 over (year, lane), with one year if all are alike."""
        return self._each(self.years, lambda y: self.unit_f(y, pattern))

    def fbar_per_f(self, pattern: Pattern) -> Array:
        """Return the stock's Fbar from a unit of a pattern's F, shaped as `f_per_effort`."""
        known = self.known_biology
        fbar = self._each(self.years, lambda y: selected(known(y), y, pattern).fbar_per_effort)
        return fbar / self.outset.lanes.xp.maximum(self.f_per_effort(pattern), MIN_F)

    def yearly_f(self, pattern: Pattern, years: range, effort: Array | None = None) -> Array:
        """Return the F of an effort, by default the greatest, over (year, lane)."""

        def f(year: int) -> Array:
            applied = self.known_biology(year).max_effort if effort is None else effort
            return self.unit_f(year, pattern) * applied

        return self._each(years, f) * self.outset.lanes.backend.full((len(years), 1), 1)

    def total_f_shares(self, pattern: int | None) -> Array:
        """Return how much of each pattern's F counts in this one's, over (pattern, year, lane).

        A fleet bears its part of the F on the whole stock, and the whole bears the fleets' Fbar.
        Bycatch by age counts as the F that would give the same Fbar.
        """
        xp = self.outset.lanes.xp
        full = self.outset.lanes.backend.full
        rows = []
        for other in self.patterns:
            fleet = fleet_of(other)
            part = full(1, fleet == pattern)
            whole = full(1, 1)
            if fleet is None and pattern is not None:
                part, whole = map(self.f_per_effort, (pattern, fleet))
            elif pattern is None and fleet is not None:
                part, whole = map(self.fbar_per_f, (fleet, pattern))
            if isinstance(other, OwnBycatch) and other.yearly:
                part = part * self._mean_factor(other, pattern)
            rows.append(part / xp.maximum(whole, MIN_F) * full((len(self.years), 1), 1))
        return stack(xp, rows)

    def _mean_factor(self, bycatch: OwnBycatch, fleet: int | None) -> Array:
        """Return what a bycatch's factor at age does to a fleet's Fbar, or to the whole stock's."""

        def factor(year: int) -> Array:
            plain = self.known_biology(year)
            changed, usual = (
                one.fbar_per_effort if fleet is None else one.fleet_fbar_per_effort[fleet]
                for one in (selected(plain, year, bycatch), plain)
            )
            return changed / self.outset.lanes.xp.maximum(usual, MIN_F)

        return self._each(self.years, factor)

    def _each(self, years: range, value: Callable[[int], Array]) -> Array:
        years = years if self.varies_by_year else years[:1]
        return stack(self.outset.lanes.xp, list(map(value, years)))


@dataclass(frozen=True)
class AimedFishery:
    """A fishery, and the patterns on which its F falls."""

    spec: Fishery
    stock: str
    pattern: int | None
    shares: Mapping[Aim, Parameter]
    """The share of its directed F that falls on each stock and pattern, perhaps by year."""

    @classmethod
    def of(
        cls, spec: Fishery, outsets: Mapping[str, Outset], planned: range, with_bycatch: bool
    ) -> Self:
        stock = str(spec.stock)
        fleets = list(outsets[stock].lanes.axes.get("fleet", ()))
        pattern = None if spec.fleet is None or len(fleets) == 1 else fleets.index(spec.fleet)
        shares: dict[Aim, Parameter] = {(stock, pattern): Parameter(1)}
        for name, share in spec.bycatch.items() if with_bycatch else ():
            effect = spec.abundance_effect.get(name)
            if "age" in share.dims:
                lanes = outsets[name].lanes
                yearly = replace(lanes, axes={**lanes.axes, "year": planned}).by_year(share, "age")
                shares[name, OwnBycatch(share, yearly, effect)] = Parameter(1)
            else:
                shares[name, OwnBycatch(None, None, effect) if effect else None] = share
        return cls(spec, stock, pattern, shares)

    @property
    def aim(self) -> tuple[str, int | None]:
        return self.stock, self.pattern


@dataclass(frozen=True)
class PlanModel:
    """What a plan is made for. The lanes' years run from the stocks' first to the plan's last."""

    plan: Rebuilding
    outsets: Mapping[str, Outset]
    lanes: Lanes
    planned: range
    known_goal: Goal | None = None
    """The `goal`, if an earlier plan has found it."""

    @cached_property
    def years(self) -> range:
        """All that are projected, which include the year after the plan."""
        return range(self.lanes.axes["year"][0], self.planned.stop + 1)

    @property
    def rows(self) -> slice:
        """The planned years, among all that are projected."""
        return slice(self.planned.start - self.years.start, len(self.years) - 1)

    @cached_property
    def fisheries(self) -> dict[str, AimedFishery]:
        return {
            name: AimedFishery.of(spec, self.outsets, self.planned, self.plan.bycatch)
            for name, spec in self.plan.fisheries_for(self.outsets).items()
        }

    @cached_property
    def stocks(self) -> dict[str, FishedStock]:
        fisheries = self.fisheries.values()
        stocks: dict[str, FishedStock] = {}
        first_cell = 0
        for name, outset in self.outsets.items():
            holds = all(f.spec.current_f is None for f in fisheries if f.stock == name)
            patterns = [pattern for f in fisheries for k, pattern in f.shares if k == name]
            if not patterns or (self.rows.start and holds):
                patterns.append(None)
            classes = self.plan.recruit_classes.get(name)
            stocks[name] = FishedStock(
                outset,
                known_biology=outset.biology if self.plan.foresight else outset.expected_biology,
                position=len(stocks),
                shape=_shape(outset, first_cell, len(classes.ssb) if classes else 0),
                patterns=tuple(dict.fromkeys(patterns)),
                holds_status_quo=holds,
                scale=self.plan.scale,
                years=self.years,
            )
            first_cell = stocks[name].shape.last + 1
        return stocks

    @cached_property
    def goal(self) -> Goal:
        """The stocks' target equilibria, without predation, under the last year's biology."""
        if self.known_goal is not None:
            return self.known_goal
        goals = []
        for name, outset in self.outsets.items():
            try:
                goal = goal_of(outset, self.planned[-1], self.plan.target_f, self.plan.quantity)
            except InputError as error:
                raise InputError(f"target_f: for {name}, {error.message}") from None
            goals.append(vars(goal).values())
        return Goal(*(join(self.lanes.xp, parts) for parts in zip(*goals, strict=True)))

    @cached_property
    def catchability(self) -> Array:
        """Over (fishery, planned year, lane)."""
        rows = [self.by_year(fishery.spec.catchability) for fishery in self.fisheries.values()]
        return stack(self.lanes.xp, rows)

    @cached_property
    def shares(self) -> dict[tuple[str, Aim], Array]:
        """The share of each fishery's F that falls on an aim, with any noise, over (year, lane).

        There is one year if all are alike. The first and last planned years stand for the others.
        """
        xp = self.lanes.xp
        lanes = replace(self.lanes, axes={"year": self.planned})
        rows = np.clip(np.arange(len(self.years)) - self.rows.start, 0, len(self.planned) - 1)
        found = {}
        for name, fishery in self.fisheries.items():
            for aim, share in fishery.shares.items():
                values = self.by_year(share) if "year" in share.dims else lanes.take(share)[None]
                if (noise := self.plan.bycatch_noise) and aim != fishery.aim:
                    stream = f"bycatch of {aim[0]} by {name}"
                    values = values * stack(xp, noise.series(lanes, stream, self.planned))
                if len(values) > 1:
                    values = values.take(lanes.backend.asarray(rows, np.int64), axis=0)
                found[name, aim] = values
        return found

    def by_year(self, parameter: Parameter) -> Array:
        """Return a parameter over (planned year, lane)."""
        return replace(self.lanes, axes={"year": self.planned}).take(parameter, "year")

    def max_f(self, fishery: AimedFishery) -> Array:
        """Return a fishery's limit on F over (planned year, lane)."""
        if fishery.spec.max_f is None:
            return self.stocks[fishery.stock].yearly_f(fishery.pattern, self.planned)
        return self.by_year(fishery.spec.max_f)

    def usual_f(self, fishery: AimedFishery) -> Array:
        """Return a fishery's F at the target equilibrium, or without one half its limit."""
        if not self.plan.needs_goal:
            return self.max_f(fishery) / 2
        stock = self.stocks[fishery.stock]
        return stock.yearly_f(fishery.pattern, self.planned, self.goal.effort[stock.position, 0])

    def years_to_reach(self, amount: Array, level: Array) -> Array:
        """Count the planned years until a (year, lane) amount is at a level; infinity if never."""
        backend = self.lanes.backend
        later = amount[self.rows.start :]
        elapsed = backend.asarray(np.arange(len(later))[:, None])
        there = later >= level * (1 - TOLERANCE)
        return backend.xp.where(there, elapsed, backend.full(1, np.inf)).min(axis=0)


def _shape(outset: Outset, first: int, classes: int) -> StockShape:
    conventions = outset.biology(outset.population.year).conventions
    last = first + len(outset.population.numbers) - 1
    kind = KINDS.index("production" if outset.production else conventions.plus_group)
    # Constant recruits need no parents, so they can arrive before the spawning.
    lag = outset.dynamics.lag or int(outset.dynamics.curve.forms == Form.CONSTANT)
    fished_first = conventions.fished_before_spawning
    return StockShape(first, last, kind, lag, classes, fished_first, outset.dynamics.lag == 0)
