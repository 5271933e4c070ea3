"""From stocks and a plan's description to the tables of the projection kernels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumse.compute import Array, Lanes
from gpumse.parameters import Parameter
from gpumse.planning.projection.paths import Projection
from gpumse.planning.projection.twins import StockShape
from gpumse.planning.spec import Fishery, Predation, Rebuilding
from gpumse.planning.stock_model import Pattern, StockModel, stack

MIN_F = 1e-20


@dataclass(frozen=True)
class PlanTables:
    """The lanes' years run from the stocks' first to the plan's last."""

    plan: Rebuilding
    stock_models: Mapping[str, StockModel]
    lanes: Lanes
    planned: range

    @cached_property
    def years(self) -> range:
        """All that are projected."""
        return range(self.lanes.axes["year"][0], self.planned.stop + 1)

    @property
    def rows(self) -> slice:
        return slice(self.planned.start - self.years.start, len(self.years) - 1)

    @cached_property
    def fisheries(self) -> dict[str, Fishery]:
        return self.plan.fisheries_for(self.stock_models)

    def aim(self, fishery: Fishery) -> tuple[str, Pattern]:
        """The stock and the pattern that a fishery is aimed at."""
        name = str(fishery.stock)
        fleets = list(self.stock_models[name].lanes.axes.get("fleet", ()))
        whole = fishery.fleet is None or len(fleets) == 1
        return name, None if whole else fleets.index(fishery.fleet)

    def shares(self, fishery: Fishery) -> dict[tuple[str, Pattern], Parameter]:
        """The share of its directed F that falls on each stock and pattern."""
        bycatch = fishery.bycatch if self.plan.bycatch else {}
        return {self.aim(fishery): Parameter(1)} | {(k, None): b for k, b in bycatch.items()}

    @cached_property
    def patterns(self) -> dict[str, list[Pattern]]:
        used = [key for fishery in self.fisheries.values() for key in self.shares(fishery)]
        for name in self.stock_models:
            is_fished = any(stock == name for stock, _ in used)
            if not is_fished or (self.rows.start and self._holds_status_quo(name)):
                used.append((name, None))
        return {k: [p for name, p in dict.fromkeys(used) if name == k] for k in self.stock_models}

    def position(self, name: str) -> tuple[int, slice]:
        """Of a stock's patterns in the paths' `total_f`."""
        return list(self.stock_models).index(name), slice(len(self.patterns[name]))

    @cached_property
    def layouts(self) -> list[StockShape]:
        layouts: list[StockShape] = []
        for name, stock_model in self.stock_models.items():
            classes = self.plan.recruit_classes.get(name)
            layout = stock_model.layout(layouts[-1].last + 1 if layouts else 0)
            layouts.append(layout._replace(classes=len(classes.ssb) if classes else 0))
        return layouts

    def by_year(self, parameter: Parameter) -> Array:
        """(year, lane), over the planned years."""
        return replace(self.lanes, axes={"year": self.planned}).take(parameter, "year")

    def yearly_f(self, name: str, pattern: Pattern, effort: Array | None = None) -> Array:
        """(year, lane): the F of an effort, by default the greatest, on the plan's scale."""
        stock_model = self.stock_models[name]
        years = self.planned if stock_model.varies_by_year else self.planned[:1]
        rows = [
            stock_model.f_per_effort(year, pattern, self.plan.scale)
            * (stock_model.max_effort(year) if effort is None else effort)
            for year in years
        ]
        return stack(self.lanes.xp, rows) * self.lanes.backend.full((len(self.planned), 1), 1)

    def fbar_per_f(self, name: str, pattern: Pattern) -> Array:
        """(year, lane) over all years, or one for all: the stock's Fbar from a pattern's F."""
        stock_model = self.stock_models[name]
        fbar = self._each_year(name, lambda year: stock_model.stock_fbar_per_effort(year, pattern))
        return fbar / self.lanes.xp.maximum(self.f_per_effort(name, pattern), MIN_F)

    def total_f_shares(self, name: str, pattern: Pattern) -> Array:
        """(pattern, year, lane): how much of each pattern's F counts in the total F of this one.

        A fleet bears its part of the F on the whole stock, and the whole bears the fleets' Fbar.
        """
        xp = self.lanes.xp
        full = self.lanes.backend.full
        rows = []
        for other in self.patterns[name]:
            part = full(1, other == pattern)
            whole = full(1, 1)
            if other is None and pattern is not None:
                part, whole = (self.f_per_effort(name, p) for p in (pattern, other))
            elif pattern is None and other is not None:
                part, whole = (self.fbar_per_f(name, p) for p in (other, pattern))
            rows.append(part / xp.maximum(whole, MIN_F) * full((len(self.years), 1), 1))
        return stack(xp, rows)

    def f_per_effort(self, name: str, pattern: Pattern) -> Array:
        """(year, lane) over all years, or one for all: the F of an effort of 1."""
        stock_model = self.stock_models[name]
        scale = self.plan.scale
        return self._each_year(name, lambda year: stock_model.f_per_effort(year, pattern, scale))

    def _each_year(self, name: str, value: Callable[[int], Array]) -> Array:
        years = self.years if self.stock_models[name].varies_by_year else self.years[:1]
        return stack(self.lanes.xp, list(map(value, years)))

    def projection(self) -> Projection:
        xp = self.lanes.xp
        backend = self.lanes.backend
        stock_models = self.stock_models.values()
        periods = self.years if any(c.varies_by_year for c in stock_models) else self.years[:1]
        biology_rows = [
            self.join([stack(xp, c.biology_rows(y), 1) for c in stock_models]) for y in periods
        ]
        selection = [
            self.join([self._selection(name, y) for name in self.stock_models]) for y in periods
        ]
        recruitment = [
            [stock_model.recruitment(y) for y in self.years] for stock_model in stock_models
        ]
        tables = {
            "bycatch": self._by_pattern([self._bycatch(name) for name in self.stock_models]),
            "fixed_f": self._by_pattern([self._fixed_f(name) for name in self.stock_models]),
            "start": self.join([stock_model.numbers for stock_model in stock_models]),
            "biology_rows": stack(xp, biology_rows),
            "selection": stack(xp, selection),
            "stock_parameters": stack(
                xp, [self._stock_parameters(name) for name in self.stock_models]
            ),
            "deviation": stack(xp, [stack(xp, [r[0] for r in own]) for own in recruitment]),
            "known": stack(xp, [stack(xp, [stack(xp, r[1:]) for r in own]) for own in recruitment]),
            "predation": self._predation(),
        }
        tables = {name: xp.ascontiguousarray(table) for name, table in tables.items()}
        layout = backend.asarray(self.layouts, np.int32)
        return Projection(backend, tables, layout, len(self.plan.predation))

    def join(self, parts: Sequence[Array]) -> Array:
        """The cells of each stock in turn."""
        xp = self.lanes.xp
        lanes = max(part.shape[-1] for part in parts)
        return xp.concatenate([xp.broadcast_to(part, (*part.shape[:-1], lanes)) for part in parts])

    def _holds_status_quo(self, name: str) -> bool:
        return all(f.current_f is None for f in self.fisheries.values() if f.stock == name)

    def _padded(self, rows: list[Array]) -> list[Array]:
        """Every stock has as many patterns as the one with most."""
        spare = max(map(len, self.patterns.values())) - len(rows)
        return rows + [self.lanes.backend.full((*rows[0].shape[:-1], 1), 0)] * spare

    def _by_pattern(self, stocks: list[list[Array]]) -> Array:
        return stack(self.lanes.xp, [stack(self.lanes.xp, self._padded(rows)) for rows in stocks])

    def _selection(self, name: str, year: int) -> Array:
        """(age, pattern, 3, lane), per unit of F."""
        xp = self.lanes.xp
        stock_model = self.stock_models[name]
        rows = []
        for pattern in self.patterns[name]:
            f = xp.maximum(stock_model.f_per_effort(year, pattern, self.plan.scale), MIN_F)
            rows.append(stack(xp, stock_model.selection(year, pattern, self.plan.quantity), 1) / f)
        return stack(xp, self._padded(rows), 1)

    def _bycatch(self, name: str) -> list[Array]:
        shares = list(map(self.shares, self.fisheries.values()))
        none = Parameter(0)
        return [
            stack(
                self.lanes.xp, [self.lanes.take(own.get((name, pattern), none)) for own in shares]
            )
            for pattern in self.patterns[name]
        ]

    def _fixed_f(self, name: str) -> list[Array]:
        """The F of the years before the plan."""
        stock_model = self.stock_models[name]
        lanes = self.lanes
        patterns = []
        for pattern in self.patterns[name]:
            rows = [lanes.backend.full(1, 0)] * len(self.years)
            for row, year in enumerate(self.years[: self.rows.start]):
                if pattern is None and self._holds_status_quo(name):
                    per_effort = stock_model.f_per_effort(year, None, self.plan.scale)
                    rows[row] = stock_model.start_effort * per_effort
                for fishery in self.fisheries.values():
                    if fishery.current_f is not None and self.aim(fishery) == (name, pattern):
                        rows[row] = rows[row] + lanes.by_year(fishery.current_f)(year)
            patterns.append(stack(lanes.xp, rows))
        return patterns

    def _stock_parameters(self, name: str) -> Array:
        edges = np.zeros((max(layout.classes for layout in self.layouts), 2))
        if classes := self.plan.recruit_classes.get(name):
            edges[: len(classes.ssb)] = np.transpose([classes.ssb, classes.recruits])
        steps = [self.lanes.backend.full(1, value) for value in edges.ravel().tolist()]
        return stack(self.lanes.xp, [*self.stock_models[name].stock_parameters(), *steps])

    def _predation(self) -> Array:
        if not self.plan.predation:
            return self.lanes.backend.full((1, self.layouts[-1].last + 1, 3, 1), 0)
        return stack(self.lanes.xp, [self._roles(one) for one in self.plan.predation])

    def _roles(self, predation: Predation) -> Array:
        """(cell, 3, lane)."""
        names = list(self.stock_models)
        predator, prey = (
            self.layouts[names.index(k)] for k in (predation.predator, predation.prey)
        )
        ages = np.array(self.stock_models[predation.predator].lanes.axes.get("age", [0]))
        first, last = predation.predator_ages or ages[[0, -1]]
        of_prey = self.stock_models[predation.prey].lanes
        rates = of_prey.on_host(predation.mortality, "age"), of_prey.on_host(predation.on_recruits)
        roles = np.zeros((self.layouts[-1].last + 1, 3, max(rate.shape[-1] for rate in rates)))
        roles[predator.cells, 0] = ((ages >= first) & (ages <= last))[:, None]
        roles[prey.cells, 1], roles[prey.first, 2] = rates
        return self.lanes.backend.asarray(roles)
