"""What a solved plan brings about, as the variables of `outputs`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumse.compute import Array, total, weighted_sum
from gpumse.compute.joining import stack
from gpumse.planning.constraints import TOLERANCE, LimitChange, ReachLevel
from gpumse.planning.goal import reference_fbar
from gpumse.planning.objective import end_miss
from gpumse.planning.outputs import CATCHES_BY_FISHERY, REFERENCE_FS
from gpumse.planning.plan_model import MIN_F, PlanModel, fleet_of
from gpumse.planning.problem import Iterate, Problem, Solution
from gpumse.planning.projection.paths import Paths, Projection, pick
from gpumse.planning.spec import Profile
from gpumse.planning.tables import pack_tables
from gpumse.variables import Status

_CLOSED_SHARE = 0.01
_PROFILE_LANES = 8192


def solve_status(planned: Iterate, solution: Solution) -> dict[str, Array]:
    """Return the plan, how its search ended, and how near it comes to each constraint."""
    problem = planned.problem
    paths = planned.paths
    xp = problem.backend.xp
    dtype = problem.backend.dtype
    broken = xp.zeros(1, bool)
    reached = []
    worst = []
    missed = []
    for constraint, excess in planned.by_constraint:
        misses = excess.max(axis=0) > TOLERANCE
        if constraint.price is None:
            broken = broken | misses
        if isinstance(constraint, ReachLevel):
            reached.append(1 - excess[0])
        if isinstance(constraint, LimitChange):
            worst.append(constraint.worst_ratio(paths))
            missed.append(misses.astype(dtype))
    status = broken * np.int8(Status.CAPPED)
    status = xp.where(solution.converged, status, np.int8(Status.NOT_CONVERGED))
    rows = {"reached": reached, "worst_change": worst, "change_missed": missed}
    found = {name: stack(xp, values) for name, values in rows.items() if values}
    found |= {"directed_f": paths.directed_f, "status": status, "evaluations": solution.evaluations}
    return found | {"tac": paths.catch[:, problem.controls.rows]}


@dataclass(frozen=True)
class Score:
    """Works out a solved plan's variables. Yearly ones leave out the year after the plan."""

    model: PlanModel
    """The stocks as the planner knew them. They set the deadlines."""
    truth: PlanModel
    planned: Iterate
    tac: Array
    """(stock, planned year, lane): the catch that the planner expects."""

    @property
    def problem(self) -> Problem:
        return self.planned.problem

    @cached_property
    def true_projection(self) -> Projection:
        return self.problem.projection if self.truth is self.model else pack_tables(self.truth)

    @cached_property
    def outcome(self) -> Iterate:
        """The plan on the true stocks, with the implementation error that it did not foresee."""
        model = self.model
        plan = model.plan
        lanes = model.lanes
        is_biased = (plan.implementation_bias.values != 1).any()
        if self.truth is model and not (is_biased or plan.implementation_noise):
            return self.planned
        f = self.planned.paths.directed_f[:, model.rows] * lanes.take(plan.implementation_bias)
        if noise := plan.implementation_noise:
            errors = noise.series(lanes, "implementation", model.planned, len(f))
            f = f * stack(lanes.xp, errors, 1)
        problem = replace(self.problem, projection=self.true_projection)
        return problem.under(problem.controls.pad(f))

    def variables(self, wanted: Collection[str]) -> dict[str, Array]:
        model = self.model
        plan = model.plan
        found = self._paths() | self._harvest()
        if not CATCHES_BY_FISHERY.keys().isdisjoint(wanted):
            found |= self._catches_by_fishery()
        if "bycatch_share" in wanted:
            found["bycatch_share"] = self._bycatch_shares()
        if plan.targets:
            found |= self._targets()
        if plan.needs_goal:
            found |= self._goal()
        for name, point in REFERENCE_FS.items():
            if name in wanted:
                outsets = model.outsets.values()
                rows = [reference_fbar(o, model.planned[-1], point, plan.quantity) for o in outsets]
                found[name] = stack(model.lanes.xp, rows)
        if "start_numbers" in wanted:
            found["start_numbers"] = self._start_numbers()
        if plan.profile and "profile" in wanted:
            found["profile"] = self._profile(plan.profile)
        return found

    def _paths(self) -> dict[str, Array]:
        model = self.model
        paths = self.outcome.paths
        xp = model.lanes.xp
        directed_f = self.planned.paths.directed_f[:, model.rows]
        found = {name: getattr(paths, name) for name in ("ssb", "biomass", "recruits", "catch")}
        found |= _realised_fs(self.truth, paths)
        found["unfished_ssb"] = self.true_projection.unfished.ssb
        found = {name: values[:, :-1] for name, values in found.items()}
        planned = {
            "tac": self.tac,
            "directed_f": directed_f,
            "effort": directed_f / model.catchability,
            "f_limit": stack(xp, list(map(model.max_f, model.fisheries.values()))),
        }
        if model.plan.needs_goal:
            planned["goal_f"] = stack(xp, list(map(model.usual_f, model.fisheries.values())))
        for name, values in planned.items():
            shape = (len(values), model.rows.stop, values.shape[-1])
            found[name] = model.lanes.backend.full(shape, np.nan)
            found[name][:, model.rows] = values
        by_year = {name: values.swapaxes(0, 1) for name, values in found.items()}
        return by_year | {"loss": self.outcome.penalised_loss}

    def _start_numbers(self) -> Array:
        """Return them over the ages of all the stocks, with NaN where a stock has no such age."""
        lanes = self.truth.lanes
        ages = list(lanes.axes["age"])
        found = lanes.backend.full((len(self.truth.outsets), len(ages), lanes.size), np.nan)
        for position, outset in enumerate(self.truth.outsets.values()):
            if outset.production:
                continue
            numbers = outset.lanes.spread(outset.population.numbers)
            population = replace(outset.population, numbers=numbers)
            if outset.first_deviation is not None:
                population = population.with_recruits(self.outcome.paths.recruits[position, 0])
            first = ages.index(outset.lanes.axes["age"][0])
            found[position, first : first + len(numbers)] = population.numbers
        return found

    def _harvest(self) -> dict[str, Array]:
        model = self.model
        controls = self.problem.controls
        xp = model.lanes.xp
        catch = self.outcome.paths.catch
        add = self.problem.setting.total
        count = len(model.planned)
        harvest = total(catch)
        summed = add(harvest[model.rows])
        spread = xp.sqrt(add((harvest[model.rows] - summed / count) ** 2) / max(count - 1, 1))
        usual = stack(xp, list(map(model.usual_f, model.fisheries.values())))
        usual = xp.minimum(usual, controls.floor + controls.span)
        fished = self.planned.paths.directed_f[:, model.rows] > _CLOSED_SHARE * usual
        is_open = fished.any(axis=0).astype(catch.dtype)
        opening = model.years_to_reach(controls.pad(is_open[None])[0], 1)
        return {
            "harvest": harvest[:-1],
            "summed_harvest": summed,
            "summed_catch": stack(xp, list(map(add, catch[:, model.rows]))),
            "harvest_cv": 100 * count * spread / xp.maximum(summed, 1e-30),
            "years_closed": count - add(is_open),
            "first_closure": xp.minimum(opening, count),
            "fishery_years_closed": count - total(fished.astype(catch.dtype).swapaxes(0, 1)),
        }

    def _catches_by_fishery(self) -> dict[str, Array]:
        """Share out the catch of each pattern among the fisheries, by their F on it."""
        model = self.truth
        xp = model.lanes.xp
        add = self.problem.setting.total
        paths = self.outcome.paths
        by_pattern = self.true_projection.catch_by_pattern(paths)[:, :, model.rows]
        directed_f = dict(zip(model.fisheries, paths.directed_f, strict=True))
        own = {}
        others = dict.fromkeys(model.fisheries, model.lanes.backend.full(1, 0))
        for name, stock in model.stocks.items():
            for pattern, catch in zip(stock.patterns, by_pattern[:, stock.position], strict=False):
                fs = {
                    fishery: (share * directed_f[fishery])[model.rows]
                    for (fishery, aim), share in model.shares.items()
                    if aim == (name, pattern)
                }
                for fishery, f in fs.items():
                    taken = add(catch * (f / xp.maximum(total(fs.values()), MIN_F)))
                    if model.fisheries[fishery].stock == name:
                        own[fishery] = taken
                    else:
                        others[fishery] = others[fishery] + taken
        aimed = [model.stocks[fishery.stock].position for fishery in model.fisheries.values()]
        return {
            "summed_directed_catch": stack(xp, [own[name] for name in model.fisheries]),
            "summed_bycatch": stack(xp, list(others.values())),
            "summed_stock_catch": stack(xp, [add(paths.catch[k, model.rows]) for k in aimed]),
        }

    def _bycatch_shares(self) -> Array:
        """Return the planned years' means, by Fbar if by age, before any abundance effect."""
        model = self.truth
        xp = model.lanes.xp
        full = model.lanes.backend.full
        found = {name: dict.fromkeys(model.stocks, full(1, 0)) for name in model.fisheries}
        for (fishery, (name, pattern)), share in model.shares.items():
            stock = model.stocks[name]
            counted = stock.total_f_shares(fleet_of(pattern))[stock.patterns.index(pattern)]
            found[fishery][name] = total((share * counted)[model.rows]) / len(model.planned)
        return stack(xp, [stack(xp, list(row.values())) for row in found.values()])

    def _closure(self, amount: Array, level: Array) -> Array:
        """Count the years of closure that reach a level; NaN if the whole plan's do not."""
        years = self.model.years_to_reach(amount, level)
        xp = self.model.lanes.xp
        return xp.where(xp.isfinite(years), years, xp.full_like(years, np.nan))

    def _targets(self) -> dict[str, Array]:
        rows = list(map(self._target, self.problem.constraints_of(ReachLevel)))
        xp = self.model.lanes.xp
        return {name: stack(xp, [row[name] for row in rows], -2) for name in rows[0]}

    def _target(self, target: ReachLevel) -> dict[str, Array]:
        backend = self.model.lanes.backend
        years = backend.asarray(np.array(self.model.years)[:, None])
        paths = self.outcome.paths
        unfished = target.amount(self.true_projection.unfished)
        short = target.level - target.amount(paths)
        short = short * (short > TOLERANCE * target.level) + 0.0
        final = weighted_sum(backend, short, target.deadline)
        return {
            "target_level": target.level,
            "deadline": weighted_sum(backend, years, target.deadline),
            "achieved": 1 - target.excess(paths)[0],
            "shortest_time": self._closure(unfished, target.level),
            "shortfall": short[:-1],
            "final_shortfall": final,
            "falls_short": (final > 0).astype(backend.dtype),
        }

    def _goal(self) -> dict[str, Array]:
        xp = self.model.lanes.xp
        setting = self.problem.setting
        squares, _ = end_miss(self.outcome.paths, setting)
        distances = [setting.total(squares[s.shape.cells]) for s in self.model.stocks.values()]
        levels = setting.goal.ssb[:, 0]
        closures = map(self._closure, self.true_projection.unfished.ssb, levels)
        return {
            "goal_ssb": levels,
            "goal_catch": setting.goal.catch[:, 0],
            "years_to_goal": stack(xp, list(closures)),
            "end_miss": xp.sqrt(stack(xp, distances)),
        }

    def _profile(self, profile: Profile) -> Array:
        """Score each multiplier in a lane of its own, as many at a time as fit a block."""
        lanes = self.model.lanes
        backend = lanes.backend
        price = lanes.take(profile.penalty)
        targets = self.problem.constraints_of(ReachLevel)
        charged = tuple(t if t.penalty is not None else replace(t, penalty=price) for t in targets)
        problem = replace(self.problem, constraints=charged)
        scores = []
        multipliers = profile.multipliers
        step = max(_PROFILE_LANES // lanes.size, 1)
        for first in range(0, len(multipliers), step):
            some = multipliers[first : first + step]
            copies = backend.asarray(np.tile(np.arange(lanes.size), len(some)), np.int64)
            factor = backend.asarray(np.repeat(some, lanes.size))
            at = problem.only(copies).under(pick(self.planned.paths.directed_f, copies) * factor)
            scores.append(-at.penalised_loss.reshape(len(some), -1))
        return lanes.xp.concatenate(scores)


def _realised_fs(truth: PlanModel, paths: Paths) -> dict[str, Array]:
    """Return the `fbar` and `total_f` that the efforts give under each year's own selectivity."""
    xp = truth.lanes.xp
    drawn = {name: stock.as_drawn() for name, stock in truth.stocks.items()}
    by_pattern = {}
    fbar = []
    for name, stock in truth.stocks.items():
        realised = {}
        for pattern, aim in zip(stock.patterns, paths.total_f[stock.in_total_f], strict=True):
            expected = xp.maximum(stock.f_per_effort(pattern), MIN_F)
            realised[pattern] = aim * (drawn[name].f_per_effort(pattern) / expected)
        by_pattern[name] = stack(xp, list(realised.values()))
        fbar.append(total(f * drawn[name].fbar_per_f(pattern) for pattern, f in realised.items()))
    total_f = [
        total(by_pattern[fishery.stock] * drawn[fishery.stock].total_f_shares(fishery.pattern))
        for fishery in truth.fisheries.values()
    ]
    return {"fbar": stack(xp, fbar), "total_f": stack(xp, total_f)}
