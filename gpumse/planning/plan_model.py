"""A plan's stocks and fisheries in a block of lanes, and how an F on one counts on another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError
from gpumse.parameters import Parameter
from gpumse.planning.constraints import TOLERANCE
from gpumse.planning.projection.twins import StockShape
from gpumse.planning.spec import Rebuilding
from gpumse.planning.stock_model import Pattern, SteadyStock, StockModel, stack
from gpumse.population.biology import Scale
from gpumse.population.fleets import Fishery

MIN_F = 1e-20

Aim = tuple[str, Pattern]
"""A stock's name, and one of its patterns."""


@dataclass(frozen=True)
class FishedStock:
    """One stock, and the patterns that it is fished with. Every F is on the plan's `scale`."""

    model: StockModel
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

    def as_drawn(self) -> Self:
        """Return the stock with every F measured on the year's own selectivity."""
        return replace(self, model=self.model.as_drawn())

    def f_per_effort(self, pattern: Pattern) -> Array:
        """Return the F of an effort of 1 over (year, lane), with one year if all are alike."""
        return self._each(self.years, lambda y: self.model.f_per_effort(y, pattern, self.scale))

    def fbar_per_f(self, pattern: Pattern) -> Array:
        """Return the stock's Fbar from a unit of a pattern's F, shaped as `f_per_effort`."""
        fbar = self._each(self.years, lambda y: self.model.stock_fbar_per_effort(y, pattern))
        return fbar / self.model.lanes.xp.maximum(self.f_per_effort(pattern), MIN_F)

    def yearly_f(self, pattern: Pattern, years: range, effort: Array | None = None) -> Array:
        """Return the F of an effort, by default the greatest, over (year, lane)."""

        def f(year: int) -> Array:
            per_effort = self.model.f_per_effort(year, pattern, self.scale)
            return per_effort * (self.model.max_effort(year) if effort is None else effort)

        return self._each(years, f) * self.model.lanes.backend.full((len(years), 1), 1)

    def total_f_shares(self, pattern: Pattern) -> Array:
        """Return how much of each pattern's F counts in this one's, over (pattern, year, lane).

        A fleet bears its part of the F on the whole stock, and the whole bears the fleets' Fbar.
        """
        xp = self.model.lanes.xp
        full = self.model.lanes.backend.full
        rows = []
        for other in self.patterns:
            part = full(1, other == pattern)
            whole = full(1, 1)
            if other is None and pattern is not None:
                part, whole = map(self.f_per_effort, (pattern, other))
            elif pattern is None and other is not None:
                part, whole = map(self.fbar_per_f, (other, pattern))
            rows.append(part / xp.maximum(whole, MIN_F) * full((len(self.years), 1), 1))
        return stack(xp, rows)

    def _each(self, years: range, value: Callable[[int], Array]) -> Array:
        years = years if self.model.varies_by_year else years[:1]
        return stack(self.model.lanes.xp, list(map(value, years)))


@dataclass(frozen=True)
class AimedFishery:
    """A fishery, and the patterns on which its F falls."""

    spec: Fishery
    stock: str
    pattern: Pattern
    shares: Mapping[Aim, Parameter]
    """The share of its directed F that falls on each stock and pattern."""

    @classmethod
    def of(cls, spec: Fishery, models: Mapping[str, StockModel], with_bycatch: bool) -> Self:
        stock = str(spec.stock)
        fleets = list(models[stock].lanes.axes.get("fleet", ()))
        pattern = None if spec.fleet is None or len(fleets) == 1 else fleets.index(spec.fleet)
        shares = {(stock, pattern): Parameter(1)}
        if with_bycatch:
            shares |= {(name, None): share for name, share in spec.bycatch.items()}
        return cls(spec, stock, pattern, shares)

    @property
    def aim(self) -> Aim:
        return self.stock, self.pattern


@dataclass(frozen=True)
class PlanModel:
    """What a plan is made for. The lanes' years run from the stocks' first to the plan's last."""

    plan: Rebuilding
    stock_models: Mapping[str, StockModel]
    lanes: Lanes
    planned: range
    known_steady: dict[str, SteadyStock] | None = None
    """The target equilibria, if an earlier plan has found them."""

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
            name: AimedFishery.of(spec, self.stock_models, self.plan.bycatch)
            for name, spec in self.plan.fisheries_for(self.stock_models).items()
        }

    @cached_property
    def stocks(self) -> dict[str, FishedStock]:
        fisheries = self.fisheries.values()
        stocks: dict[str, FishedStock] = {}
        first_cell = 0
        for name, model in self.stock_models.items():
            holds = all(f.spec.current_f is None for f in fisheries if f.stock == name)
            patterns = [pattern for f in fisheries for k, pattern in f.shares if k == name]
            if not patterns or (self.rows.start and holds):
                patterns.append(None)
            classes = self.plan.recruit_classes.get(name)
            stocks[name] = FishedStock(
                model,
                position=len(stocks),
                shape=model.layout(first_cell)._replace(classes=len(classes.ssb) if classes else 0),
                patterns=tuple(dict.fromkeys(patterns)),
                holds_status_quo=holds,
                scale=self.plan.scale,
                years=self.years,
            )
            first_cell = stocks[name].shape.last + 1
        return stocks

    @cached_property
    def steady(self) -> dict[str, SteadyStock]:
        """Each stock's target equilibrium, without predation, under the last year's biology."""
        if self.known_steady is not None:
            return self.known_steady
        found = {}
        for name, model in self.stock_models.items():
            try:
                found[name] = model.steady(self.planned[-1], self.plan.target_f, self.plan.quantity)
            except InputError as error:
                raise InputError(f"target_f: for {name}, {error.message}") from None
        return found

    @cached_property
    def catchability(self) -> Array:
        """Over (fishery, planned year, lane)."""
        rows = [self.by_year(fishery.spec.catchability) for fishery in self.fisheries.values()]
        return stack(self.lanes.xp, rows)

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
        effort = self.steady[fishery.stock].effort
        return self.stocks[fishery.stock].yearly_f(fishery.pattern, self.planned, effort)

    def years_to_reach(self, amount: Array, level: Array) -> Array:
        """Count the planned years until a (year, lane) amount is at a level; infinity if never."""
        backend = self.lanes.backend
        later = amount[self.rows.start :]
        elapsed = backend.asarray(np.arange(len(later))[:, None])
        there = later >= level * (1 - TOLERANCE)
        return backend.xp.where(there, elapsed, backend.full(1, np.inf)).min(axis=0)
