"""A plan as an optimisation: unknowns in the unit box, a loss, and constraints."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np

from gpumse.compute import Array, Backend, total
from gpumse.compute.joining import join
from gpumse.planning.constraints import PlanConstraint
from gpumse.planning.objective import Term, TermContext
from gpumse.planning.projection.paths import Paths, Projection, Seed, Slopes, picked

C = TypeVar("C", bound=PlanConstraint)

LAST_RESORT = 1e3
"""The price of missing a true constraint, in units of the loss's own size. It makes a problem
that cannot be solved give the plan that comes nearest."""
_ROUNDING = 2e-3
"""Lowers a hockey stick by 0.05% at its breakpoint, and not at all 0.2% away."""


@dataclass(frozen=True)
class Controls:
    """Directed F is `floor` + `span` x an unknown. Arrays are (fishery, year, lane).

    `guess` has one year if F is constant. The year after the plan repeats its last.
    """

    backend: Backend
    floor: Array
    span: Array
    guess: Array
    rows: slice
    """The planned years, among all that are projected."""

    def common(self) -> Self:
        """Return the bounds that hold in every lane, so that one point is one F in them all."""
        floor = self.floor.max(axis=-1, keepdims=True)
        span = (self.floor + self.span).min(axis=-1, keepdims=True) - floor
        guess = self.guess.mean(axis=-1, keepdims=True)
        return replace(self, floor=floor, span=self.backend.xp.maximum(span, 0), guess=guess)

    def directed_f(self, point: Array) -> Array:
        return self.pad(self.floor + self.span * point.reshape(*self.guess.shape[:2], -1))

    def pad(self, planned: Array) -> Array:
        shape = (len(planned), self.rows.stop + 1, planned.shape[-1])
        directed_f = self.backend.xp.zeros(shape, planned.dtype)
        directed_f[:, self.rows] = planned
        directed_f[:, -1] = planned[:, -1]
        return directed_f

    def slope(self, by_directed_f: Array) -> Array:
        by_directed_f[:, -2] += by_directed_f[:, -1]
        slope = by_directed_f[:, self.rows] * self.span
        if self.guess.shape[1] == 1:
            slope = total(slope.swapaxes(0, 1))
        return self.backend.xp.ascontiguousarray(slope).reshape(-1, slope.shape[-1])


@dataclass(frozen=True)
class Solution:
    """Where a search ended in each lane, whether it converged, and the projections that it took."""

    point: Array
    converged: Array
    evaluations: Array


@dataclass(frozen=True)
class Problem:
    """The unknowns of a plan, their projection, and the terms and constraints on its paths."""

    projection: Projection
    controls: Controls
    setting: TermContext
    terms: tuple[Term, ...]
    constraints: tuple[PlanConstraint, ...] = ()

    @property
    def backend(self) -> Backend:
        return self.projection.backend

    @property
    def guess(self) -> Array:
        return self.controls.guess.reshape(-1, self.controls.guess.shape[-1])

    def constraints_of(self, kind: type[C]) -> list[C]:
        return [constraint for constraint in self.constraints if isinstance(constraint, kind)]

    def only(self, lanes: Array) -> "Problem":
        constraints = tuple(picked(constraint, lanes) for constraint in self.constraints)
        parts = self.projection.only(lanes), picked(self.controls, lanes), self.setting.only(lanes)
        return Problem(*parts, self.terms, constraints)

    def common(self) -> Self:
        """Return the problem of one plan that serves every lane."""
        constraints = tuple(constraint.common() for constraint in self.constraints)
        return replace(self, controls=self.controls.common(), constraints=constraints)

    def smoothed(self) -> Self:
        """Return the problem with a hockey stick's corner, where a search stalls, rounded off."""
        return replace(self, projection=replace(self.projection, rounding=_ROUNDING))

    def at(self, point: Array) -> "Iterate":
        return self.under(self.controls.directed_f(point))

    def under(self, directed_f: Array) -> "Iterate":
        paths = self.projection.paths(directed_f)
        planned = paths.during(self.controls.rows)
        losses, slopes = zip(*(t.evaluate(planned, self.setting) for t in self.terms), strict=True)
        excesses = tuple(constraint.excess(paths) for constraint in self.constraints)
        return Iterate(self, paths, total(losses), slopes, excesses)

    def slopes_agree(self) -> bool:
        """Return whether the gradient, in one direction, agrees with finite differences."""
        backend = self.backend
        step = 1e-5 if self.backend.precision == 64 else 1e-2
        point = backend.xp.clip(self.guess, 0.1, 0.9)
        direction = backend.asarray(np.linspace(0.5, 1, len(point))[:, None])
        at = self.at(point)
        sides = [(self.at(point + h * direction).loss - at.loss) / h for h in (step, -step)]
        given = self.setting.total(at.gradient() * direction)
        slack = abs(sides[0] - sides[1]) + 10 * step * at.size()
        return bool(backend.to_host(abs(given - (sides[0] + sides[1]) / 2) <= slack).all())


@dataclass(frozen=True)
class Iterate:
    """A problem evaluated at one point."""

    problem: Problem
    paths: Paths
    loss: Array
    """Of the terms alone."""
    slopes: tuple[Slopes, ...]
    excesses: tuple[Array, ...]

    @property
    def by_constraint(self) -> Iterator[tuple[PlanConstraint, Array]]:
        """Each constraint with its excess."""
        return zip(self.problem.constraints, self.excesses, strict=True)

    @property
    def excess(self) -> Array:
        """The rows of all the constraints."""
        return self._rows(self.excesses)

    @property
    def penalised_loss(self) -> Array:
        xp = self.problem.backend.xp
        loss = self.loss
        for constraint, excess in self.by_constraint:
            if constraint.price is not None:
                loss = loss + constraint.price * total(xp.maximum(excess, 0))
        return loss

    @property
    def miss(self) -> Array:
        """The summed excess of the true constraints."""
        backend = self.problem.backend
        rows = (total(backend.xp.maximum(e, 0)) for c, e in self.by_constraint if c.price is None)
        return sum(rows, backend.full(1, 0))

    def prices(self, size: Array) -> Array:
        """Return the most that a unit of each row's excess may cost, in units of `size`."""
        backend = self.problem.backend
        rows = []
        for constraint, excess in self.by_constraint:
            most = LAST_RESORT**2 if constraint.is_firm else LAST_RESORT
            price = most if constraint.price is None else constraint.price / size
            rows.append(backend.full((len(excess), 1), 1) * price)
        return self._rows(rows)

    def size(self) -> Array:
        """Return how large the loss is, or how much it changes across the box."""
        xp = self.problem.backend.xp
        size = xp.maximum(abs(self.loss), abs(self.gradient()).max(axis=0))
        return xp.where(size > 1e-20, size, xp.ones_like(size))

    def gradient(self, weights: Array | None = None, of_loss: bool = True) -> Array:
        """Return the slope by the unknowns of the loss, plus the excess times any weights."""
        problem = self.problem
        planned = (..., problem.controls.rows, slice(None))
        seeds: list[Seed] = [
            (path, ... if path == "final_numbers" else planned, slope)
            for slopes in (self.slopes if of_loss else ())
            for path, slope in vars(slopes).items()
            if slope is not None
        ]
        if weights is not None:
            for constraint, excess in self.by_constraint:
                seeds += constraint.seeds(weights[: len(excess)])
                weights = weights[len(excess) :]
        return problem.controls.slope(problem.projection.slope(self.paths, seeds))

    def _rows(self, parts: Sequence[Array]) -> Array:
        return parts[0] if len(parts) == 1 else join(self.problem.backend.xp, parts)
