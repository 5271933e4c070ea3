"""What a solved plan brings about, as the variables of `outputs`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumse.compute import Array, total, weighted_sum
from gpumse.planning.constraints import TOLERANCE, LimitChange, ReachLevel
from gpumse.planning.objective import end_miss
from gpumse.planning.outputs import BANDED, own
from gpumse.planning.problem import Iterate, Solution
from gpumse.planning.problem_builder import ProblemBuilder
from gpumse.planning.projection.paths import pick
from gpumse.planning.reference import ReferenceName
from gpumse.planning.spec import Profile
from gpumse.planning.stock_model import Pattern, stack
from gpumse.planning.tables import MIN_F, PlanTables
from gpumse.variables import Status

_CLOSED_SHARE = 0.01
_PROFILE_LANES = 8192
_POINTS: dict[str, ReferenceName] = {"f01": "f0.1", "fmsy": "fmsy", "fcrash": "fcrash"}


def solve_status(planned: Iterate, solution: Solution) -> dict[str, Array]:
    """How a search ended, and how near the planner expects to come to each constraint."""
    problem = planned.problem
    paths = planned.paths
    xp = problem.backend.xp
    dtype = problem.backend.dtype
    broken = xp.zeros(1, bool)
    reached = []
    worst = []
    missed = []
    for constraint, excess in zip(problem.constraints, planned.excesses, strict=True):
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
    """Yearly variables leave out the year after the plan."""

    builder: ProblemBuilder
    """The stocks as the planner knew them. They set the deadlines."""
    truth: ProblemBuilder
    planned: Iterate
    tac: Array
    """(stock, planned year, lane): the catch that the planner expects."""

    @cached_property
    def outcome(self) -> Iterate:
        """The plan on the true stocks, with the implementation error that it did not foresee."""
        builder = self.builder
        plan = self.builder.plan
        lanes = self.builder.lanes
        is_biased = (plan.implementation_bias.values != 1).any()
        if self.truth is builder and not (is_biased or plan.implementation_noise):
            return self.planned
        f = self.planned.paths.directed_f[:, builder.rows] * lanes.take(plan.implementation_bias)
        if plan.implementation_noise:
            errors = plan.implementation_noise.series(
                lanes, "implementation", builder.planned, len(f)
            )
            f = f * stack(lanes.xp, errors, 1)
        return replace(builder.problem, projection=self.truth.tables).under(builder.controls.pad(f))

    def variables(self, wanted: Collection[str]) -> dict[str, Array]:
        found = self._paths() | self._harvest() | self._targets()
        for variable, dim in BANDED.items():
            names = self.builder.lanes.axes[dim]
            found |= {own(variable, name): found[variable][:, i] for i, name in enumerate(names)}
        if self.builder.plan.needs_goal:
            found |= self._goal()
        for name, point in _POINTS.items():
            if name in wanted:
                found[name] = self._reference_fbar(point)
        if self.builder.plan.profile and "profile" in wanted:
            found["profile"] = self._profile(self.builder.plan.profile)
        return found

    def _paths(self) -> dict[str, Array]:
        builder = self.builder
        paths = self.outcome.paths
        xp = self.builder.lanes.xp
        fisheries = builder.fisheries.values()
        directed_f = self.planned.paths.directed_f
        found = {name: getattr(paths, name) for name in ("ssb", "biomass", "recruits", "catch")}
        found |= {
            "fbar": stack(xp, [self._fbar(name) for name in builder.stock_models]),
            "total_f": stack(xp, [self._total_f(*builder.aim(fishery)) for fishery in fisheries]),
            "unfished_ssb": self.truth.unfished.ssb,
        }
        found = {name: values[:, :-1] for name, values in found.items()}
        planned = {
            "tac": self.tac,
            "directed_f": directed_f[:, builder.rows],
            "effort": directed_f[:, builder.rows] / builder.catchability,
            "f_limit": stack(xp, [builder.max_f(fishery) for fishery in fisheries]),
        }
        for name, values in planned.items():
            shape = (len(values), builder.rows.stop, values.shape[-1])
            found[name] = builder.lanes.backend.full(shape, np.nan)
            found[name][:, builder.rows] = values
        by_year = {name: values.swapaxes(0, 1) for name, values in found.items()}
        return by_year | {"loss": self.outcome.penalised_loss}

    @cached_property
    def _drawn(self) -> PlanTables:
        stock_models = {
            name: stock_model.as_drawn() for name, stock_model in self.truth.stock_models.items()
        }
        return replace(self.truth, stock_models=stock_models)

    def _realised_f(self, name: str) -> Array:
        """(pattern, year, lane): the F that the efforts give under each year's own selectivity."""
        truth = self.truth
        xp = truth.lanes.xp
        aims = self.outcome.paths.total_f[truth.position(name)]
        rows = []
        for aim, pattern in zip(aims, truth.patterns[name], strict=True):
            expected = xp.maximum(truth.f_per_effort(name, pattern), MIN_F)
            rows.append(aim * (self._drawn.f_per_effort(name, pattern) / expected))
        return stack(xp, rows)

    def _fbar(self, name: str) -> Array:
        pairs = zip(self._realised_f(name), self.truth.patterns[name], strict=True)
        return total(f * self._drawn.fbar_per_f(name, pattern) for f, pattern in pairs)

    def _total_f(self, name: str, pattern: Pattern) -> Array:
        return total(self._realised_f(name) * self._drawn.total_f_shares(name, pattern))

    def _reference_fbar(self, point: ReferenceName) -> Array:
        year = self.builder.planned[-1]
        quantity = self.builder.plan.quantity
        rows = [c.reference_fbar(year, point, quantity) for c in self.builder.stock_models.values()]
        return stack(self.builder.lanes.xp, rows)

    def _harvest(self) -> dict[str, Array]:
        builder = self.builder
        xp = self.builder.lanes.xp
        catch = self.outcome.paths.catch
        add = builder.problem.setting.total
        count = len(builder.planned)
        harvest = total(catch)
        summed = add(harvest[builder.rows])
        spread = xp.sqrt(add((harvest[builder.rows] - summed / count) ** 2) / max(count - 1, 1))
        usual = stack(xp, [builder.usual_f(fishery) for fishery in builder.fisheries.values()])
        usual = xp.minimum(usual, builder.controls.floor + builder.controls.span)
        fished = self.planned.paths.directed_f[:, builder.rows] > _CLOSED_SHARE * usual
        is_open = fished.any(axis=0).astype(catch.dtype)
        opening = builder.years_to_reach(builder.controls.pad(is_open[None])[0], 1)
        by_stock = zip(builder.stock_models, catch[:, builder.rows], strict=True)
        return {
            "harvest": harvest[:-1],
            "summed_harvest": summed,
            "harvest_cv": 100 * count * spread / xp.maximum(summed, 1e-30),
            "years_closed": count - add(is_open),
            "first_closure": xp.minimum(opening, count),
            **{own("summed_catch", name): add(values) for name, values in by_stock},
        }

    def _closure(self, amount: Array, level: Array) -> Array:
        """NaN if even the whole plan's closure does not do."""
        years = self.builder.years_to_reach(amount, level)
        xp = self.builder.lanes.xp
        return xp.where(xp.isfinite(years), years, xp.full_like(years, np.nan))

    def _targets(self) -> dict[str, Array]:
        builder = self.builder
        xp = self.builder.lanes.xp
        backend = self.builder.lanes.backend
        years = backend.asarray(np.array(builder.years)[:, None])
        found = {}
        rows = []
        for name, target in builder.targets.items():
            achieved = 1 - target.excess(self.outcome.paths)[0]
            short = target.level - target.amount(self.outcome.paths)
            short = short * (short > TOLERANCE * target.level) + 0.0
            final = weighted_sum(backend, short, target.deadline)
            found[own("shortfall", name)] = short[:-1]
            found[own("final_shortfall", name)] = final
            found[own("falls_short", name)] = (final > 0).astype(backend.dtype)
            closure = self._closure(target.amount(self.truth.unfished), target.level)
            deadline = weighted_sum(backend, years, target.deadline)
            rows.append((target.level, deadline, achieved, closure))
        names = ("target_level", "deadline", "achieved", "shortest_time")
        columns = (stack(xp, column) for column in zip(*rows, strict=True))
        return found | dict(zip(names, columns, strict=False))

    def _goal(self) -> dict[str, Array]:
        builder = self.builder
        xp = self.builder.lanes.xp
        states = self.builder.steady.values()
        squares, _ = end_miss(self.outcome.paths, builder.problem.setting)
        distances = [
            builder.problem.setting.total(squares[cells.cells]) for cells in builder.layouts
        ]
        closures = map(self._closure, self.truth.unfished.ssb, (state.ssb for state in states))
        return {
            "goal_ssb": stack(xp, [state.ssb for state in states]),
            "goal_catch": stack(xp, [state.catch for state in states]),
            "years_to_goal": stack(xp, list(closures)),
            "end_miss": xp.sqrt(stack(xp, distances)),
        }

    def _profile(self, profile: Profile) -> Array:
        """Each multiplier takes a lane of its own, as many at a time as fit a block."""
        lanes = self.builder.lanes
        backend = self.builder.lanes.backend
        price = lanes.take(profile.penalty)
        targets = self.builder.targets.values()
        charged = tuple(t if t.penalty is not None else replace(t, penalty=price) for t in targets)
        problem = replace(self.builder.problem, constraints=charged)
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
