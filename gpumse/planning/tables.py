"""From a plan's stocks and fisheries to the tables of the projection kernels."""

import numpy as np

from gpumse.compute import Array
from gpumse.compute.joining import join, stack
from gpumse.planning.outset import Outset
from gpumse.planning.plan_model import MIN_F, FishedStock, OwnBycatch, PlanModel, selected
from gpumse.planning.projection.paths import Projection
from gpumse.planning.projection.twins import PlanBiology, PredatorLink
from gpumse.population.fleets import Predation


def pack_tables(model: PlanModel) -> Projection:
    """Return the projection of a plan's stocks. `projection/kernels.py` describes its tables."""
    xp = model.lanes.xp
    backend = model.lanes.backend
    stocks = model.stocks.values()
    outsets = model.outsets.values()
    periods = model.years if any(stock.varies_by_year for stock in stocks) else model.years[:1]
    biology_rows = [join(xp, [_biology_rows(o, year) for o in outsets]) for year in periods]
    selection = [join(xp, [_selection(model, s, year) for s in stocks]) for year in periods]
    deviation, known = zip(*(_recruitment(outset, model.years) for outset in outsets), strict=True)
    tables = {
        "bycatch": xp.moveaxis(stack(xp, [_bycatch(model, name) for name in model.stocks]), 3, 0),
        "fixed_f": stack(xp, [fixed_f(model, name) for name in model.stocks]),
        "start": join(xp, list(map(_start, outsets))),
        "biology_rows": stack(xp, biology_rows),
        "selection": stack(xp, selection),
        "stock_parameters": stack(xp, [_stock_parameters(model, name) for name in model.stocks]),
        "deviation": stack(xp, deviation),
        "known": stack(xp, known),
        "predation": _predation(model),
        "abundance": stack(xp, [_abundance(model, stock) for stock in stocks]),
    }
    tables = {name: xp.ascontiguousarray(table) for name, table in tables.items()}
    layout = backend.asarray([stock.shape for stock in stocks], np.int32)
    follows = any(isinstance(p, OwnBycatch) and p.effect for s in stocks for p in s.patterns)
    return Projection(backend, tables, layout, len(model.plan.predation), follows)


def _start(outset: Outset) -> Array:
    """Return the numbers on the first 1 January, without recruits that are still to come."""
    population = outset.population
    return (population if outset.first_deviation is None else population.with_recruits(0)).numbers


def _biology_rows(outset: Outset, year: int) -> Array:
    """Return a year's `PlanBiology`, over (age, field, lane)."""
    xp = outset.lanes.xp
    biology = outset.biology(year)
    off_season = biology.off_season_survival
    if (draws := outset.survival.get(year)) is not None:
        off_season = off_season * xp.concatenate([draws[1:], draws[-1:]])
    late_weight = biology.opening_survival * biology.stock_weight
    rows = PlanBiology(
        biology.season_mortality,
        off_season,
        biology.spawner_weight,
        biology.f_before_spawning,
        biology.m_before_spawning,
        biology.stock_weight,
        late_weight,
        late_weight * biology.maturity,
    )
    return stack(xp, rows, 1)


def _stack_patterns(model: PlanModel, rows: list[Array], axis: int = 0) -> Array:
    """Stack a stock's patterns, with zeros until it has as many as the stock with most."""
    spare = max(len(stock.patterns) for stock in model.stocks.values()) - len(rows)
    zeros = model.lanes.backend.full((*rows[0].shape[:-1], 1), 0)
    return stack(model.lanes.xp, rows + [zeros] * spare, axis)


def _selection(model: PlanModel, stock: FishedStock, year: int) -> Array:
    """Return what a unit of F selects, over (age, pattern, 3, lane)."""
    xp = model.lanes.xp
    price = stock.outset.price
    rows = []
    for pattern in stock.patterns:
        biology = selected(stock.outset.biology(year), year, pattern)
        landed = biology.yields["landings"]
        value = landed if price is None else landed * price(year)
        taken = stack(xp, [biology.selectivity, biology.yields[model.plan.quantity], value], 1)
        rows.append(taken / xp.maximum(stock.unit_f(year, pattern), MIN_F))
    return _stack_patterns(model, rows, 1)


def _recruitment(outset: Outset, years: range) -> tuple[Array, Array]:
    """Return a stock's rows of the tables `deviation` and `known`."""
    xp = outset.lanes.xp
    zero, one = (outset.lanes.backend.full(1, value) for value in (0, 1))
    deviations = [zero if outset.first_deviation is None else outset.first_deviation]
    given = [zero]
    for year in years[1:]:
        is_given = year in outset.given_recruits
        deviations.append(zero if is_given else outset.deviations.get(year, one))
        given.append(outset.given_recruits.get(year, zero))
    parents = [*outset.population.past_ssb, *[zero] * len(years)][: len(years)]
    return stack(xp, deviations), stack(xp, [stack(xp, given), stack(xp, parents)], 1)


def _bycatch(model: PlanModel, name: str) -> Array:
    """Return the F on a stock from a unit of directed F, over (pattern, fishery, period, lane)."""
    none = model.lanes.backend.full((1, 1), 0)
    rows = []
    for pattern in model.stocks[name].patterns:
        shares = [model.shares.get((one, (name, pattern)), none) for one in model.fisheries]
        rows.append(stack(model.lanes.xp, shares))
    return _stack_patterns(model, rows)


def _abundance(model: PlanModel, stock: FishedStock) -> Array:
    """Return the power and the biomass of any `AbundanceEffect`, over (pattern, 2, lane)."""
    lanes = model.lanes
    none = lanes.backend.asarray([[0], [1]])
    rows = [none] * max(len(one.patterns) for one in model.stocks.values())
    for row, pattern in enumerate(stock.patterns):
        if isinstance(pattern, OwnBycatch) and (effect := pattern.effect):
            rows[row] = stack(lanes.xp, [lanes.take(effect.power), lanes.take(effect.biomass)])
    return stack(lanes.xp, rows)


def fixed_f(model: PlanModel, name: str) -> Array:
    """Return the F of the years before the plan, over (pattern, year, lane)."""
    stock = model.stocks[name]
    lanes = model.lanes
    patterns = []
    for pattern in stock.patterns:
        rows = [lanes.backend.full(1, 0)] * len(model.years)
        for row, year in enumerate(model.years[: model.rows.start]):
            if pattern is None and stock.holds_status_quo:
                rows[row] = stock.outset.start_effort * stock.unit_f(year, None)
            for fishery in model.fisheries.values():
                if fishery.spec.current_f is not None and fishery.aim == (name, pattern):
                    rows[row] = rows[row] + lanes.by_year(fishery.spec.current_f)(year)
        patterns.append(stack(lanes.xp, rows))
    return _stack_patterns(model, patterns)


def _stock_parameters(model: PlanModel, name: str) -> Array:
    """Return a stock's curve, when its season opens and how long it lasts, and its classes."""
    outset = model.outsets[name]
    opens, ends = outset.biology(model.years[0]).conventions.season
    edges = np.zeros((max(stock.shape.classes for stock in model.stocks.values()), 2))
    if classes := model.plan.recruit_classes.get(name):
        edges[: len(classes.ssb)] = np.transpose([classes.ssb, classes.recruits])
    shared = model.lanes.backend.asarray(np.array([opens, ends - opens, *edges.ravel()])[:, None])
    return join(model.lanes.xp, [outset.dynamics.curve.rows, shared])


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
    ages = np.array(predator.outset.lanes.axes.get("age", [0]))
    first, last = predation.predator_ages or ages[[0, -1]]
    mortality = prey.outset.lanes.on_host(predation.mortality, "age")
    on_recruits = prey.outset.lanes.on_host(predation.on_recruits)
    link = PredatorLink(
        predators=np.zeros((cells, 1)),
        mortality=np.zeros((cells, mortality.shape[-1])),
        on_recruits=np.zeros((cells, on_recruits.shape[-1])),
    )
    link.predators[predator.shape.cells, 0] = (ages >= first) & (ages <= last)
    link.mortality[prey.shape.cells] = mortality
    link.on_recruits[prey.shape.first] = on_recruits
    return link
