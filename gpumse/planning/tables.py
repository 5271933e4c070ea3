"""From a plan's stocks and fisheries to the tables of the projection kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpumse.compute import Array
from gpumse.parameters import Parameter
from gpumse.planning.plan_model import MIN_F, FishedStock, PlanModel
from gpumse.planning.projection.paths import Projection
from gpumse.planning.projection.twins import PredatorLink
from gpumse.planning.stock_model import stack
from gpumse.population.fleets import Predation


def pack_tables(model: PlanModel) -> Projection:
    """Return the projection of a plan's stocks. `projection/kernels.py` describes its tables."""
    xp = model.lanes.xp
    backend = model.lanes.backend
    stocks = model.stocks.values()
    varies = any(stock.model.varies_by_year for stock in stocks)
    periods = model.years if varies else model.years[:1]
    biology_rows = [
        join_cells(xp, [stack(xp, stock.model.biology_rows(year), 1) for stock in stocks])
        for year in periods
    ]
    selection = [
        join_cells(xp, [_selection(model, stock, year) for stock in stocks]) for year in periods
    ]
    deviation, known = zip(*(_recruitment(xp, stock) for stock in stocks), strict=True)
    tables = {
        "bycatch": stack(xp, [_bycatch(model, name) for name in model.stocks]),
        "fixed_f": stack(xp, [_fixed_f(model, name) for name in model.stocks]),
        "start": join_cells(xp, [stock.model.numbers for stock in stocks]),
        "biology_rows": stack(xp, biology_rows),
        "selection": stack(xp, selection),
        "stock_parameters": stack(xp, [_stock_parameters(model, name) for name in model.stocks]),
        "deviation": stack(xp, deviation),
        "known": stack(xp, known),
        "predation": _predation(model),
    }
    tables = {name: xp.ascontiguousarray(table) for name, table in tables.items()}
    layout = backend.asarray([stock.shape for stock in stocks], np.int32)
    return Projection(backend, tables, layout, len(model.plan.predation))


def join_cells(xp: Any, parts: Sequence[Array]) -> Array:
    """Join the cells of each stock in turn. Some may have one lane for all."""
    lanes = max(part.shape[-1] for part in parts)
    return xp.concatenate([xp.broadcast_to(part, (*part.shape[:-1], lanes)) for part in parts])


def _stack_patterns(model: PlanModel, rows: list[Array], axis: int = 0) -> Array:
    """Stack a stock's patterns, with zeros until it has as many as the stock with most."""
    spare = max(len(stock.patterns) for stock in model.stocks.values()) - len(rows)
    zeros = model.lanes.backend.full((*rows[0].shape[:-1], 1), 0)
    return stack(model.lanes.xp, rows + [zeros] * spare, axis)


def _selection(model: PlanModel, stock: FishedStock, year: int) -> Array:
    """Return what a unit of F selects, over (age, pattern, 3, lane)."""
    xp = model.lanes.xp
    rows = []
    for pattern in stock.patterns:
        f = xp.maximum(stock.model.f_per_effort(year, pattern, stock.scale), MIN_F)
        rows.append(stack(xp, stock.model.selection(year, pattern, model.plan.quantity), 1) / f)
    return _stack_patterns(model, rows, 1)


def _recruitment(xp: Any, stock: FishedStock) -> tuple[Array, Array]:
    """Return a stock's rows of the tables `deviation` and `known`."""
    deviations = []
    known = []
    for deviation, given, parents in map(stock.model.recruitment, stock.years):
        deviations.append(deviation)
        known.append(stack(xp, [given, parents]))
    return stack(xp, deviations), stack(xp, known)


def _bycatch(model: PlanModel, name: str) -> Array:
    """Return the F on a stock from a unit of directed F, over (pattern, fishery, lane)."""
    lanes = model.lanes
    none = Parameter(0)
    rows = []
    for pattern in model.stocks[name].patterns:
        shares = (fishery.shares.get((name, pattern), none) for fishery in model.fisheries.values())
        rows.append(stack(lanes.xp, list(map(lanes.take, shares))))
    return _stack_patterns(model, rows)


def _fixed_f(model: PlanModel, name: str) -> Array:
    """Return the F of the years before the plan, over (pattern, year, lane)."""
    stock = model.stocks[name]
    lanes = model.lanes
    patterns = []
    for pattern in stock.patterns:
        rows = [lanes.backend.full(1, 0)] * len(model.years)
        for row, year in enumerate(model.years[: model.rows.start]):
            if pattern is None and stock.holds_status_quo:
                per_effort = stock.model.f_per_effort(year, None, stock.scale)
                rows[row] = stock.model.start_effort * per_effort
            for fishery in model.fisheries.values():
                if fishery.spec.current_f is not None and fishery.aim == (name, pattern):
                    rows[row] = rows[row] + lanes.by_year(fishery.spec.current_f)(year)
        patterns.append(stack(lanes.xp, rows))
    return _stack_patterns(model, patterns)


def _stock_parameters(model: PlanModel, name: str) -> Array:
    edges = np.zeros((max(stock.shape.classes for stock in model.stocks.values()), 2))
    if classes := model.plan.recruit_classes.get(name):
        edges[: len(classes.ssb)] = np.transpose([classes.ssb, classes.recruits])
    steps = [model.lanes.backend.full(1, value) for value in edges.ravel().tolist()]
    return stack(model.lanes.xp, [*model.stock_models[name].stock_parameters(), *steps])


def _predation(model: PlanModel) -> Array:
    """Return a `PredatorLink` for each predation, over (link, cell, field, lane)."""
    backend = model.lanes.backend
    cells = max(stock.shape.last for stock in model.stocks.values()) + 1
    if not model.plan.predation:
        return backend.full((1, cells, len(PredatorLink._fields), 1), 0)
    links = [stack(np, _link(model, predation, cells), 1) for predation in model.plan.predation]
    return backend.asarray(stack(np, links))


def _link(model: PlanModel, predation: Predation, cells: int) -> PredatorLink:
    predator = model.stocks[predation.predator]
    prey = model.stocks[predation.prey]
    ages = np.array(predator.model.lanes.axes.get("age", [0]))
    first, last = predation.predator_ages or ages[[0, -1]]
    mortality = prey.model.lanes.on_host(predation.mortality, "age")
    on_recruits = prey.model.lanes.on_host(predation.on_recruits)
    link = PredatorLink(
        predators=np.zeros((cells, 1)),
        mortality=np.zeros((cells, mortality.shape[-1])),
        on_recruits=np.zeros((cells, on_recruits.shape[-1])),
    )
    link.predators[predator.shape.cells, 0] = (ages >= first) & (ages <= last)
    link.mortality[prey.shape.cells] = mortality
    link.on_recruits[prey.shape.first] = on_recruits
    return link
