"""From an assembly of stocks and fisheries to the problem that the optimisers solve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumse.compute import Array, total, weighted_sum
from gpumse.errors import InputError
from gpumse.planning.constraints import (
    TOLERANCE,
    LimitChange,
    LimitTotalF,
    PlanConstraint,
    ReachLevel,
)
from gpumse.planning.objective import Goal, TermContext
from gpumse.planning.problem import Controls, Problem
from gpumse.planning.projection.paths import Paths, Projection
from gpumse.planning.spec import Fishery
from gpumse.planning.stock_model import Pattern, ProductionModel, SteadyStock, stack
from gpumse.planning.tables import MIN_F, PlanTables

_MIN_LIMIT = 1e-3


@dataclass(frozen=True)
class ProblemBuilder(PlanTables):
    known_steady: dict[str, SteadyStock] | None = None
    """The target equilibria, if an earlier plan has found them."""

    @cached_property
    def problem(self) -> Problem:
        lanes = replace(self.lanes, axes={"stock": list(self.stock_models), "year": self.planned})
        elapsed = np.arange(len(self.planned))[:, None]
        discount = lanes.backend.asarray((1 + lanes.on_host(self.plan.discount_rate)) ** -elapsed)
        owners = tuple(
            k for k, own in enumerate(self.layouts) for _ in range(own.first, own.last + 1)
        )
        cost = stack(lanes.xp, [self.by_year(f.cost) for f in self.fisheries.values()])
        setting = TermContext(lanes, owners, lambda: self.goal, discount, cost / self.catchability)
        constraints = (*self.targets.values(), *self._changes(), *self._limits())
        return Problem(self.tables, self.controls, setting, self.plan.objective, constraints)

    @cached_property
    def tables(self) -> Projection:
        return self.projection()

    @cached_property
    def catchability(self) -> Array:
        return stack(self.lanes.xp, [self.by_year(f.catchability) for f in self.fisheries.values()])

    @cached_property
    def steady(self) -> dict[str, SteadyStock]:
        """Each stock's target equilibrium, without predation, under the last year's biology."""
        if self.known_steady is not None:
            return self.known_steady
        found = {}
        for name, stock_model in self.stock_models.items():
            try:
                found[name] = stock_model.steady(
                    self.planned[-1], self.plan.target_f, self.plan.quantity
                )
            except InputError as error:
                raise InputError(f"target_f: for {name}, {error.message}") from None
        return found

    @cached_property
    def goal(self) -> Goal:
        xp = self.lanes.xp
        states = self.steady.values()
        by_stock = {
            name: stack(xp, [getattr(state, name) for state in states])[:, None]
            for name in ("catch", "late_biomass", "late_spawners")
        }
        numbers = [state.numbers for state in states]
        squares = [
            xp.broadcast_to(weighted_sum(self.lanes.backend, n, n), n.shape) for n in numbers
        ]
        return Goal(**by_stock, numbers=self.join(numbers), numbers_squared=self.join(squares))

    def max_f(self, fishery: Fishery) -> Array:
        """(year, lane)."""
        if fishery.max_f is None:
            return self.yearly_f(*self.aim(fishery))
        return self.by_year(fishery.max_f)

    def usual_f(self, fishery: Fishery) -> Array:
        """(year, lane): the F of the target equilibrium, if there is one, or half the limit."""
        if not self.plan.needs_goal:
            return self.max_f(fishery) / 2
        return self.yearly_f(*self.aim(fishery), self.steady[str(fishery.stock)].effort)

    @cached_property
    def controls(self) -> Controls:
        parts = zip(*map(self._bounds, self.fisheries.values()), strict=True)
        floor, span, guess = (stack(self.lanes.xp, part) for part in parts)
        return Controls(self.lanes.backend, floor, span, guess, self.rows)

    def check(self) -> None:
        """Raise `InputError` for what only the arrays show. It waits for the device."""
        to_host = self.lanes.backend.to_host
        for (name, fishery), span in zip(self.fisheries.items(), self.controls.span, strict=True):
            key = ("plan", "fisheries", name)
            if (to_host(self.yearly_f(*self.aim(fishery))) <= 0).any():
                message = f"its selectivity gives no F on the scale '{self.plan.scale}'"
                raise InputError(
                    f'{message}; set the plan\'s scale to "apical" or "multiplier"', key
                )
            if (to_host(span) < 0).any():
                raise InputError("is above what max_f and max_effort allow", (*key, "min_f"))
            stock = self.stock_models[str(fishery.stock)]
            if isinstance(stock, ProductionModel) and (to_host(self.max_f(fishery)) > 1).any():
                message = (
                    "must be at most 1, as F is the share of a production stock that is caught"
                )
                raise InputError(message, (*key, "max_f"))
        self._check_least_f()
        for position, term in enumerate(self.plan.objective):
            if term.user_code() and not replace(self.problem, terms=(term,)).slopes_agree():
                message = f"the slopes that {type(term).__name__} returns are not those of its loss"
                raise InputError(
                    f"{message}; check its derivatives", ("plan", "objective", position)
                )

    def _check_least_f(self) -> None:
        least = self.tables.paths(self.controls.pad(self.controls.floor))
        for limit in self._limits():
            if (self.lanes.backend.to_host(limit.excess(least)) > TOLERANCE).any():
                raise InputError(
                    f"their min_f put more F on {list(self.stock_models)[limit.where[0]]} than its "
                    "max_f allows; lower them, or set limit_total_f = false",
                    ("plan", "fisheries"),
                )

    def _bounds(self, fishery: Fishery) -> tuple[Array, Array, Array]:
        xp = self.lanes.xp
        low = self.by_year(fishery.min_f)
        high = self.max_f(fishery)
        if fishery.max_effort is not None:
            most = self.by_year(fishery.max_effort) * self.by_year(fishery.catchability)
            high = xp.minimum(high, most)
        usual = self.usual_f(fishery)
        is_open = ~np.isin(self.planned, fishery.closed_years)
        fished = self.lanes.backend.asarray(is_open[:, None])
        if self.plan.control == "constant":
            low = (low * fished).max(axis=0)[None]
            usual = usual[:1]
            high = xp.where(fished > 0, high, high.max(axis=0)).min(axis=0)[None]
        guess = xp.clip((usual - low) / xp.maximum(high - low, MIN_F), 0, 1)
        return low * fished, (high - low) * fished, guess

    @cached_property
    def unfished(self) -> Paths:
        """With every fishery closed from the plan's first year."""
        shape = (len(self.fisheries), len(self.years), 1)
        return self.tables.paths(self.lanes.backend.full(shape, 0))

    def years_to_reach(self, amount: Array, level: Array) -> Array:
        """After how many planned years a (year, lane) amount is first at a level; else infinity."""
        xp = self.lanes.xp
        backend = self.lanes.backend
        later = amount[self.rows.start :]
        elapsed = backend.asarray(np.arange(len(later))[:, None])
        there = later >= level * (1 - TOLERANCE)
        return xp.where(there, elapsed, backend.full(1, np.inf)).min(axis=0)

    @cached_property
    def targets(self) -> dict[str, ReachLevel]:
        lanes = self.lanes
        names = list(self.stock_models)
        found = {}
        elapsed = lanes.backend.asarray(np.array(self.years)[:, None] - self.planned.start)
        for name, target in self.plan.targets.items():
            stocks = tuple(map(names.index, self.plan.stocks_of(name, names)))
            level = lanes.take(target.level)
            penalty = target.penalty and lanes.take(target.penalty)
            reach = ReachLevel(lanes.backend, target.of, stocks, level, elapsed, penalty)
            if target.year == "earliest":
                wait = self.years_to_reach(reach.amount(self.unfished), level) + target.grace
                wait = lanes.xp.minimum(wait, len(self.planned))
            else:
                wait = (self.planned[-1] if target.year is None else target.year) - self.planned[0]
            found[name] = replace(reach, deadline=(elapsed == wait).astype(lanes.backend.dtype))
        return found

    def _changes(self) -> Iterator[PlanConstraint]:
        if not (change := self.plan.catch_change):
            return
        lanes = self.lanes
        controls = self.controls
        first = self.rows.start - change.anchored
        last = self.rows.stop - 1
        catches = self.tables.paths(controls.pad(controls.floor + controls.span / 2)).catch
        for k, catch in enumerate(catches[:, self.rows]):
            usual = total(catch) / len(catch)
            unit = lanes.xp.where(usual > 0, usual, lanes.xp.ones_like(usual))
            yield LimitChange(lanes.backend, k, first, last, lanes.take(change.most), unit)

    def _limits(self) -> Iterator[LimitTotalF]:
        """For each pattern that more than its own fishery catches; bounds hold the others."""
        fisheries = self.fisheries.values()
        for name in self.stock_models if self.plan.limit_total_f else ():
            aimed = [self.aim(fishery)[1] for fishery in fisheries if fishery.stock == name]
            caught = [p for fishery in fisheries for k, p in self.shares(fishery) if k == name]
            for pattern in dict.fromkeys(aimed or caught):
                overlapping = [p for p in caught if p == pattern or None in (p, pattern)]
                if len(overlapping) > 1 or not aimed:
                    limit = self.total_f_limit(name, pattern)
                    yield LimitTotalF(
                        self.lanes.backend,
                        (*self.position(name), self.rows),
                        self.total_f_shares(name, pattern)[:, self.rows],
                        limit,
                        self.lanes.xp.maximum(limit, _MIN_LIMIT),
                    )

    def total_f_limit(self, name: str, pattern: Pattern) -> Array:
        """(year, lane): the greatest `max_f` of the fisheries aimed there, or else the stock's."""
        own = [self.max_f(f) for f in self.fisheries.values() if self.aim(f) == (name, pattern)]
        return stack(self.lanes.xp, own or [self.yearly_f(name, pattern)]).max(axis=0)
