"""A problem in every lane: projected L-BFGS inside an augmented Lagrangian, on any backend.

A multiplier is capped at its constraint's price, which makes a linear penalty exact without a
kink. Each lane moves its multipliers as soon as its own inner search settles.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Backend
from gpumse.compute.lbfgs import DESCEND
from gpumse.planning.constraints import TOLERANCE
from gpumse.planning.problem import LAST_RESORT, Iterate, Problem, Solution
from gpumse.planning.projection.paths import picked

CHECK_EVERY = 8
"""Evaluations between two looks from the host, at which finished lanes are dropped."""

_TOLERANCE = {64: 1e-6, 32: 5e-5}
_MIN_SECANTS = 6
_MAX_SECANTS = 20
_MAX_STIFFNESS = 1e7
_SLOW_FALL = 0.7
"""A row's stiffness doubles when its gap is still this share of the last greatest gap."""
_INNER_SHARE = 0.05
"""An inner search ends when its gradient is this share of the gap in the multipliers."""


@dataclass
class _Search:
    """The state of the lanes that are at work. Values are in units of `size`."""

    size: Array
    point: Array
    value: Array
    gradient: Array
    trial: Array
    stride: Array
    settled: Array
    history: Array
    multipliers: Array
    prices: Array
    stiffness: Array
    last_gap: Array
    done: Array
    evaluations: Array

    @classmethod
    def begin(cls, problem: Problem, point: Array, stiffness: float) -> Self:
        full = problem.backend.full
        lanes = point.shape[-1]
        start = problem.at(point)
        size = start.size()
        memory = int(np.clip(len(point) // 3, _MIN_SECANTS, _MAX_SECANTS))
        prices = start.prices(size) if problem.constraints else full((1, 1), 0)
        return cls(
            size=size,
            point=point,
            value=full(lanes, 0),
            gradient=full(point.shape, 0),
            trial=point,
            stride=full(lanes, 1),
            settled=full(lanes, 1),
            history=full((memory, 2, *point.shape), 0),
            multipliers=full((len(prices), lanes), 0),
            prices=prices,
            # Many rows share the loss between them, so each needs only a soft start.
            stiffness=full((len(prices), lanes), stiffness * len(prices) ** -0.75),
            last_gap=full(lanes, np.inf),
            done=problem.backend.xp.zeros(lanes, bool),
            evaluations=full(lanes, 0),
        )

    def step(self, problem: Problem, count: int) -> None:
        """Evaluate and step each lane. A settled one ends, or else moves its multipliers."""
        backend = problem.backend
        at = problem.at(self.trial)
        least = _TOLERANCE[backend.precision]
        fresh = self.settled
        value = at.loss / self.size
        weights = None
        tolerance = backend.full(1, least)
        if problem.constraints:
            penalty, weights, gap = self._augment(at, (fresh > 0) & (count > 0), least)
            value = value + penalty
            tolerance = backend.xp.maximum(_INNER_SHARE * gap, least)
        elif count:
            self.done |= fresh > 0
        self.evaluations += ~self.done
        self.point, self.value, self.gradient, self.trial, self.stride, self.settled, secant = (
            backend.launch(
                DESCEND,
                point=self.point,
                value=self.value,
                gradient=self.gradient,
                trial=self.trial,
                trial_value=value,
                trial_gradient=at.gradient(weights) / self.size,
                stride=self.stride,
                fresh=fresh,
                tolerance=backend.xp.maximum(tolerance, self.done),  # no step is longer than 1
                history=self.history,
                newest=(count - 1) % len(self.history),
            )
        )
        self.history[count % len(self.history)] = secant

    def _augment(self, at: Iterate, settled: Array, least: float) -> tuple[Array, Array, Array]:
        """Return the constraints' part of the value, the weights of their slopes, and the gap."""
        xp = at.problem.backend.xp
        excess = at.excess
        wanted, gaps = self._wanted(xp, excess)
        gap = gaps.max(axis=0)
        self.done |= settled & (gap <= least)
        moves = settled & ~self.done
        self.multipliers = xp.where(moves, wanted, self.multipliers)
        stiffer = xp.minimum(2 * self.stiffness, _MAX_STIFFNESS)
        self.stiffness = xp.where(
            moves & (gaps > _SLOW_FALL * self.last_gap), stiffer, self.stiffness
        )
        self.last_gap = xp.where(moves, gap, self.last_gap)
        wanted, gaps = self._wanted(xp, excess)
        shift = wanted - self.multipliers
        rows = wanted * excess - shift * shift / (2 * self.stiffness)
        return at.problem.setting.total(rows), wanted * self.size, gaps.max(axis=0)

    def _wanted(self, xp: Array, excess: Array) -> tuple[Array, Array]:
        """Return the next multipliers, and how far the plan is from feasible and complementary."""
        wanted = xp.minimum(xp.maximum(self.multipliers + self.stiffness * excess, 0), self.prices)
        return wanted, abs(wanted - self.multipliers) / self.stiffness


def solve_batch(problem: Problem, max_evaluations: int) -> Solution:
    """Solve every lane's plan. None depends on the other lanes, nor on when they are dropped."""
    backend = problem.backend
    xp = problem.backend.xp
    problem = problem.smoothed()
    guess = problem.setting.lanes.spread(problem.guess)
    first = _solve_from(problem, guess, 1, max_evaluations)
    if all(constraint.price is not None for constraint in problem.constraints):
        return first
    # A stock that the guess has wiped out shows no slope towards its target.
    least = xp.zeros_like(guess)
    miss = problem.at(first.point).miss
    astray = backend.to_host(miss > TOLERANCE)
    if astray.any():
        astray = backend.to_host(miss > problem.at(least).miss + TOLERANCE)
    if not astray.any():
        return first
    again = backend.asarray(np.flatnonzero(astray), np.int64)
    start = least.take(again, axis=-1)
    # Under soft constraints, the first steps would lead back there.
    second = _solve_from(problem.only(again), start, LAST_RESORT, max_evaluations)
    places = np.arange(len(astray))
    places[astray] = len(astray) + np.arange(astray.sum())
    return _gathered(backend, [first, second], places)


def _solve_from(problem: Problem, start: Array, stiffness: float, max_evaluations: int) -> Solution:
    backend = problem.backend
    search = _Search.begin(problem, start, stiffness)
    places = np.arange(start.shape[-1])
    finished = []
    order = []
    for count in range(max_evaluations):
        search.step(problem, count)
        is_last = count == max_evaluations - 1
        if (count + 1) % CHECK_EVERY and not is_last:
            continue
        leaving = backend.to_host(search.done) | is_last
        if leaving.sum() < len(places) / 8:
            continue
        gone, kept = (backend.asarray(np.flatnonzero(m), np.int64) for m in (leaving, ~leaving))
        results = search.point, search.done & backend.xp.isfinite(search.value), search.evaluations
        finished.append(Solution(*(array.take(gone, axis=-1) for array in results)))
        order.append(places[leaving])
        if leaving.all():
            break
        problem = problem.only(kept)
        search = picked(search, kept)
        places = places[~leaving]
    return _gathered(backend, finished, np.concatenate(order).argsort())


def _gathered(backend: Backend, parts: list[Solution], places: NDArray[np.intp]) -> Solution:
    """Return some lanes of solutions that are laid end to end."""
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    lanes = backend.asarray(places, np.int64)
    return Solution(*(backend.xp.concatenate(c, axis=-1).take(lanes, axis=-1) for c in columns))
