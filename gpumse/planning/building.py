"""From a plan's stocks and fisheries to the problem that the optimisers solve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpumse.compute import Array, total
from gpumse.compute.joining import stack
from gpumse.errors import InputError, section
from gpumse.planning.constraints import TOLERANCE, LimitChange, LimitTotalF, ReachLevel
from gpumse.planning.objective import TermContext
from gpumse.planning.plan_model import MIN_F, AimedFishery, PlanModel, fleet_of
from gpumse.planning.problem import Controls, Problem
from gpumse.planning.projection.paths import Projection
from gpumse.planning.tables import pack_tables

_MIN_LIMIT = 1e-3


def build_problem(model: PlanModel) -> Problem:
    """Return a plan's unknowns, loss and constraints, unchecked."""
    bounds = zip(*(_bounds(model, fishery) for fishery in model.fisheries.values()), strict=True)
    floor, span, guess = (stack(model.lanes.xp, rows) for rows in bounds)
    controls = Controls(model.lanes.backend, floor, span, guess, model.rows)
    projection = pack_tables(model)
    constraints = (
        *_targets(model, projection),
        *_limits_on_change(model, projection, controls),
        *_limits_on_total_f(model),
    )
    return Problem(projection, controls, _term_context(model), model.plan.objective, constraints)


def check_problem(model: PlanModel, problem: Problem) -> None:
    """Raise `InputError` for what only the arrays show. It waits for the device."""
    controls = problem.controls
    for (name, fishery), span in zip(model.fisheries.items(), controls.span, strict=True):
        with section("plan", "fisheries", name):
            _check_fishery(model, fishery, span)
    least = problem.projection.paths(controls.pad(controls.floor))
    for limit in problem.constraints_of(LimitTotalF):
        if (problem.backend.to_host(limit.excess(least)) > TOLERANCE).any():
            raise InputError(
                f"their min_f put more F on {list(model.stocks)[limit.where[0]]} than its "
                "max_f allows; lower them, or set limit_total_f = false",
                ("plan", "fisheries"),
            )
    for position, term in enumerate(problem.terms):
        if term.user_code() and not replace(problem, terms=(term,)).slopes_agree():
            message = f"the slopes that {type(term).__name__} returns are not those of its loss"
            raise InputError(f"{message}; check its derivatives", ("plan", "objective", position))


def _check_fishery(model: PlanModel, fishery: AimedFishery, span: Array) -> None:
    to_host = model.lanes.backend.to_host
    stock = model.stocks[fishery.stock]
    if (to_host(stock.yearly_f(fishery.pattern, model.planned)) <= 0).any():
        message = f"its selectivity gives no F on the scale '{stock.scale}'"
        raise InputError(f'{message}; set the plan\'s scale to "apical" or "multiplier"')
    if (to_host(span) < 0).any():
        raise InputError("is above what max_f and max_effort allow", ("min_f",))
    if stock.outset.production and (to_host(model.max_f(fishery)) > 1).any():
        message = "must be at most 1, as F is the share of a production stock that is caught"
        raise InputError(message, ("max_f",))


def _bounds(model: PlanModel, fishery: AimedFishery) -> tuple[Array, Array, Array]:
    """Return one fishery's floor, span and guess of the `Controls`."""
    xp = model.lanes.xp
    spec = fishery.spec
    low = model.by_year(spec.min_f)
    high = model.max_f(fishery)
    if spec.max_effort is not None:
        high = xp.minimum(high, model.by_year(spec.max_effort) * model.by_year(spec.catchability))
    usual = model.usual_f(fishery)
    is_open = ~np.isin(model.planned, spec.closed_years)
    fished = model.lanes.backend.asarray(is_open[:, None])
    if model.plan.control == "constant":
        low = (low * fished).max(axis=0)[None]
        usual = usual[:1]
        high = xp.where(fished > 0, high, high.max(axis=0)).min(axis=0)[None]
    guess = xp.clip((usual - low) / xp.maximum(high - low, MIN_F), 0, 1)
    return low * fished, (high - low) * fished, guess


def _term_context(model: PlanModel) -> TermContext:
    lanes = replace(model.lanes, axes={"stock": list(model.stocks), "year": model.planned})
    elapsed = np.arange(len(model.planned))[:, None]
    discount = lanes.backend.asarray((1 + lanes.on_host(model.plan.discount_rate)) ** -elapsed)
    cells = [len(outset.population.numbers) for outset in model.outsets.values()]
    owners = lanes.backend.asarray(np.repeat(np.arange(len(cells)), cells), np.int32)
    cost = stack(lanes.xp, [model.by_year(f.spec.cost) for f in model.fisheries.values()])
    return TermContext(lanes, owners, discount, cost / model.catchability, lambda: model.goal)


def _targets(model: PlanModel, projection: Projection) -> Iterator[ReachLevel]:
    lanes = model.lanes
    planned = model.planned
    elapsed = lanes.backend.asarray(np.array(model.years)[:, None] - planned.start)
    for name, target in model.plan.targets.items():
        stocks = tuple(model.stocks[k].position for k in model.plan.stocks_of(name, model.stocks))
        level = lanes.take(target.level)
        penalty = target.penalty and lanes.take(target.penalty)
        reach = ReachLevel(lanes.backend, target.of, stocks, level, elapsed, penalty)
        if target.year == "earliest":
            wait = model.years_to_reach(reach.amount(projection.unfished), level) + target.grace
            wait = lanes.xp.minimum(wait, len(planned))
        else:
            wait = (planned[-1] if target.year is None else target.year) - planned[0]
        yield replace(reach, deadline=(elapsed == wait).astype(lanes.backend.dtype))


def _limits_on_change(
    model: PlanModel, projection: Projection, controls: Controls
) -> Iterator[LimitChange]:
    if not (change := model.plan.catch_change):
        return
    lanes = model.lanes
    first = model.rows.start - change.anchored
    last = model.rows.stop - 1
    catches = projection.paths(controls.pad(controls.floor + controls.span / 2)).catch
    for position, catch in enumerate(catches[:, model.rows]):
        usual = total(catch) / len(catch)
        unit = lanes.xp.where(usual > 0, usual, lanes.xp.ones_like(usual))
        yield LimitChange(lanes.backend, position, first, last, lanes.take(change.most), unit)


def _limits_on_total_f(model: PlanModel) -> Iterator[LimitTotalF]:
    """Yield one for each pattern that more than its own fishery catches; bounds hold the others.

    The limit is the greatest `max_f` of the fisheries that are aimed there, or else the stock's.
    """
    xp = model.lanes.xp
    fisheries = model.fisheries.values()
    for name, stock in model.stocks.items() if model.plan.limit_total_f else ():
        aimed = [fishery.pattern for fishery in fisheries if fishery.stock == name]
        caught = [fleet_of(p) for fishery in fisheries for k, p in fishery.shares if k == name]
        for pattern in dict.fromkeys(aimed or caught):
            overlapping = [p for p in caught if p == pattern or None in (p, pattern)]
            if len(overlapping) > 1 or not aimed:
                own = [model.max_f(f) for f in fisheries if f.aim == (name, pattern)]
                limit = stack(xp, own or [stock.yearly_f(pattern, model.planned)]).max(axis=0)
                yield LimitTotalF(
                    model.lanes.backend,
                    where=(*stock.in_total_f, model.rows),
                    shares=stock.total_f_shares(pattern)[:, model.rows],
                    limit=limit,
                    unit=xp.maximum(limit, _MIN_LIMIT),
                )
