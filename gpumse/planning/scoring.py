"""What a solved plan brings about, as the variables of `outputs`."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpumse.compute import Array, total, weighted_sum
from gpumse.planning.assembly import LEAST_F, Assembly
from gpumse.planning.constraints import TOLERANCE, LimitChange, ReachLevel
from gpumse.planning.course import Pattern, stack
from gpumse.planning.outputs import BANDED, own
from gpumse.planning.parts import Profile
from gpumse.planning.posing import Posed
from gpumse.planning.problem import Evaluation, Solution
from gpumse.planning.projection import pick
from gpumse.planning.reference import Point
from gpumse.planning.terms import end_miss
from gpumse.variables import Status

_CLOSED_SHARE = 0.01
_PROFILE_LANES = 8192
_POINTS: dict[str, Point] = {"f01": "f0.1", "fmsy": "fmsy", "fcrash": "fcrash"}


def verdict(planned: Evaluation, solution: Solution) -> dict[str, Array]:
    """How a search ended, and how near the planner expects to come to each constraint."""
    problem, paths = planned.problem, planned.paths
    xp, dtype = problem.backend.xp, problem.backend.dtype
    broken, reached, worst, missed = xp.zeros(1, bool), [], [], []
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

    posed: Posed
    """The stocks as the planner knew them. They set the deadlines."""
    truth: Posed
    planned: Evaluation
    tac: Array
    """(stock, planned year, lane): the catch that the planner expects."""

    @cached_property
    def outcome(self) -> Evaluation:
        """The plan on the true stocks, with the implementation error that it did not foresee."""
        posed, plan, lanes = self.posed, self.posed.plan, self.posed.lanes
        is_biased = (plan.implementation_bias.values != 1).any()
        if self.truth is posed and not (is_biased or plan.implementation_noise):
            return self.planned
        f = self.planned.paths.directed_f[:, posed.rows] * lanes.take(plan.implementation_bias)
        if plan.implementation_noise:
            draw = plan.implementation_noise.start(lanes, "implementation", len(f))
            f = f * stack(lanes.xp, [draw(year) for year in posed.planned], 1)
        return replace(posed.problem, projection=self.truth.tables).under(posed.controls.pad(f))

    def variables(self, wanted: Collection[str]) -> dict[str, Array]:
        found = self._paths() | self._harvest() | self._targets()
        for variable, dim in BANDED.items():
            names = self.posed.lanes.axes[dim]
            found |= {own(variable, name): found[variable][:, i] for i, name in enumerate(names)}
        if self.posed.plan.needs_goal:
            found |= self._goal()
        for name, point in _POINTS.items():
            if name in wanted:
                found[name] = self._reference_fbar(point)
        if self.posed.plan.profile and "profile" in wanted:
            found["profile"] = self._profile(self.posed.plan.profile)
        return found

    def _paths(self) -> dict[str, Array]:
        posed, paths, xp = self.posed, self.outcome.paths, self.posed.lanes.xp
        fisheries, directed_f = posed.fisheries.values(), self.planned.paths.directed_f
        found = {name: getattr(paths, name) for name in ("ssb", "biomass", "recruits", "catch")}
        found |= {
            "fbar": stack(xp, [self._fbar(name) for name in posed.courses]),
            "total_f": stack(xp, [self._total_f(*posed.aim(fishery)) for fishery in fisheries]),
            "unfished_ssb": self.truth.unfished.ssb,
        }
        found = {name: values[:, :-1] for name, values in found.items()}
        planned = {
            "tac": self.tac,
            "directed_f": directed_f[:, posed.rows],
            "effort": directed_f[:, posed.rows] / posed.catchability,
            "f_limit": stack(xp, [posed.max_f(fishery) for fishery in fisheries]),
        }
        for name, values in planned.items():
            shape = (len(values), posed.rows.stop, values.shape[-1])
            found[name] = posed.lanes.backend.full(shape, np.nan)
            found[name][:, posed.rows] = values
        by_year = {name: values.swapaxes(0, 1) for name, values in found.items()}
        return by_year | {"loss": self.outcome.penalised_loss}

    @cached_property
    def _drawn(self) -> Assembly:
        courses = {name: course.as_drawn() for name, course in self.truth.courses.items()}
        return replace(self.truth, courses=courses)

    def _realised_f(self, name: str) -> Array:
        """(pattern, year, lane): the F that the efforts give under each year's own selectivity."""
        truth = self.truth
        xp = truth.lanes.xp
        aims = self.outcome.paths.total_f[truth.position(name)]
        rows = []
        for aim, pattern in zip(aims, truth.patterns[name], strict=True):
            expected = xp.maximum(truth.f_per_effort(name, pattern), LEAST_F)
            rows.append(aim * (self._drawn.f_per_effort(name, pattern) / expected))
        return stack(xp, rows)

    def _fbar(self, name: str) -> Array:
        pairs = zip(self._realised_f(name), self.truth.patterns[name], strict=True)
        return total(f * self._drawn.fbar_per_f(name, pattern) for f, pattern in pairs)

    def _total_f(self, name: str, pattern: Pattern) -> Array:
        return total(self._realised_f(name) * self._drawn.total_f_shares(name, pattern))

    def _reference_fbar(self, point: Point) -> Array:
        year, quantity = self.posed.planned[-1], self.posed.plan.quantity
        rows = [c.reference_fbar(year, point, quantity) for c in self.posed.courses.values()]
        return stack(self.posed.lanes.xp, rows)

    def _harvest(self) -> dict[str, Array]:
        posed, xp, catch = self.posed, self.posed.lanes.xp, self.outcome.paths.catch
        add, count, harvest = posed.problem.setting.total, len(posed.planned), total(catch)
        summed = add(harvest[posed.rows])
        spread = xp.sqrt(add((harvest[posed.rows] - summed / count) ** 2) / max(count - 1, 1))
        usual = stack(xp, [posed.usual_f(fishery) for fishery in posed.fisheries.values()])
        usual = xp.minimum(usual, posed.controls.floor + posed.controls.span)
        fished = self.planned.paths.directed_f[:, posed.rows] > _CLOSED_SHARE * usual
        is_open = fished.any(axis=0).astype(catch.dtype)
        opening = posed.years_to_reach(posed.controls.pad(is_open[None])[0], 1)
        by_stock = zip(posed.courses, catch[:, posed.rows], strict=True)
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
        years, xp = self.posed.years_to_reach(amount, level), self.posed.lanes.xp
        return xp.where(xp.isfinite(years), years, xp.full_like(years, np.nan))

    def _targets(self) -> dict[str, Array]:
        posed, xp, backend = self.posed, self.posed.lanes.xp, self.posed.lanes.backend
        years, found, rows = backend.asarray(np.array(posed.years)[:, None]), {}, []
        for name, target in posed.targets.items():
            achieved = 1 - target.excess(self.outcome.paths)[0]
            short = target.level - target.amount(self.outcome.paths)
            short = short * (short > TOLERANCE * target.level) + 0.0
            final = weighted_sum(backend, short, target.deadline)
            found[own("shortfall", name)], found[own("final_shortfall", name)] = short[:-1], final
            found[own("falls_short", name)] = (final > 0).astype(backend.dtype)
            closure = self._closure(target.amount(self.truth.unfished), target.level)
            deadline = weighted_sum(backend, years, target.deadline)
            rows.append((target.level, deadline, achieved, closure))
        names = ("target_level", "deadline", "achieved", "shortest_time")
        columns = (stack(xp, column) for column in zip(*rows, strict=True))
        return found | dict(zip(names, columns, strict=False))

    def _goal(self) -> dict[str, Array]:
        posed, xp, states = self.posed, self.posed.lanes.xp, self.posed.steady.values()
        squares, _ = end_miss(self.outcome.paths, posed.problem.setting)
        distances = [posed.problem.setting.total(squares[cells.cells]) for cells in posed.layouts]
        closures = map(self._closure, self.truth.unfished.ssb, (state.ssb for state in states))
        return {
            "goal_ssb": stack(xp, [state.ssb for state in states]),
            "goal_catch": stack(xp, [state.catch for state in states]),
            "years_to_goal": stack(xp, list(closures)),
            "end_miss": xp.sqrt(stack(xp, distances)),
        }

    def _profile(self, profile: Profile) -> Array:
        """Each multiplier takes a lane of its own, as many at a time as fit a block."""
        lanes, backend = self.posed.lanes, self.posed.lanes.backend
        price, targets = lanes.take(profile.penalty), self.posed.targets.values()
        charged = tuple(t if t.penalty is not None else replace(t, penalty=price) for t in targets)
        problem, scores = replace(self.posed.problem, constraints=charged), []
        multipliers, step = profile.multipliers, max(_PROFILE_LANES // lanes.size, 1)
        for first in range(0, len(multipliers), step):
            some = multipliers[first : first + step]
            copies = backend.asarray(np.tile(np.arange(lanes.size), len(some)), np.int64)
            factor = backend.asarray(np.repeat(some, lanes.size))
            at = problem.only(copies).under(pick(self.planned.paths.directed_f, copies) * factor)
            scores.append(-at.penalised_loss.reshape(len(some), -1))
        return lanes.xp.concatenate(scores)
