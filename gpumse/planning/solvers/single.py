"""One plan at a time, by SciPy with exact gradients: L-BFGS-B, or SLSQP under constraints.

If the problem has several lanes, the one plan serves them all. It minimises their mean loss,
penalties included, and keeps to its true constraints on average.
"""

import functools
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from gpumse.planning.constraints import TOLERANCE
from gpumse.planning.problem import LAST_RESORT, Iterate, Problem, Solution

Vector = NDArray[np.float64]

_KINK_WIDTH = 1e-4
"""Over so much excess, the kink of each lane's penalty is rounded off in a shared plan."""
_SLSQP_TOLERANCE = {64: 1e-12, 32: 1e-6}
_LEAST_GAIN = {64: 1e-12, 32: 1e-6}
"""A new search that gains less than this share of the loss confirms the last."""
_ONE_AT_A_TIME = threading.Lock()
"""The limit on threads holds for the whole process. The search holds the GIL in any case."""


class _Functions:
    """The problem as functions of a host vector, which share their latest projection."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.backend = problem.backend
        self.evaluations = 0
        self.guess = self.mean(problem.guess)
        self._latest: tuple[bytes, Iterate] | None = None
        start = self.at(self.guess)
        self.lanes = max(values.shape[-1] for values in (start.loss, *start.excesses))
        self.size = float(self.mean(start.size()))
        kinds = [(c.price is not None, c.is_firm) for c in problem.constraints]
        rows = np.repeat(np.array(kinds, bool).reshape(-1, 2), list(map(len, start.excesses)), 0)
        self.soft, self.firm = rows.T
        self.rounded = self.soft & (self.lanes > 1)
        if problem.constraints:
            self._prices = start.prices(self.backend.full(1, self.size))
            self.prices = self.mean(self._prices)
            self._prices = self._prices * self.backend.asarray(self.rounded[:, None] * self.size)

    def mean(self, values: Any) -> Vector:
        return np.asarray(self.backend.to_host(values).mean(axis=-1, dtype=np.float64))

    def at(self, point: Vector) -> Iterate:
        if self._latest is None or self._latest[0] != point.tobytes():
            self.evaluations += 1
            placed = self.backend.asarray(point.clip(0, 1)[:, None])
            self._latest = point.tobytes(), self.problem.at(placed)
        return self._latest[1]

    def loss(self, point: Vector) -> tuple[float, Vector]:
        at = self.at(point)
        weights = None
        loss = at.loss
        if self.rounded.any():
            share = self.backend.xp.clip(at.excess / _KINK_WIDTH + 1, 0, 1)
            weights = self._prices * share
            rows = weights * (at.excess + _KINK_WIDTH * (1 - share / 2))
            loss = loss + self.problem.setting.total(rows)
        return float(self.mean(loss)), self.mean(at.gradient(weights))

    def jacobian(self, point: Vector, rows: NDArray[np.intp]) -> Vector:
        at = self.at(point)
        picks = np.eye(len(self.soft))[:, rows]
        if self.lanes == 1:  # one launch, with a lane for each row
            slopes = at.gradient(self.backend.asarray(picks), of_loss=False)
            return self.backend.to_host(slopes).T.astype(float)
        columns = (self.backend.asarray(pick[:, None]) for pick in picks.T)
        return np.array([self.mean(at.gradient(column, of_loss=False)) for column in columns])

    def breaks(self, point: Vector) -> bool:
        return bool((self.mean(self.at(point).excess)[~self.soft] > TOLERANCE).any())

    def miss(self, point: Vector) -> float:
        return float(self.mean(self.at(point).excess)[~self.soft].clip(0).sum())


def solve_single(problem: Problem, max_evaluations: int) -> Solution:
    functions = _Functions(problem.smoothed())
    if functions.rounded.all():
        point, converged = _within_bounds(functions, max_evaluations)
    else:
        point, converged = _constrained(functions, functions.guess, max_evaluations)
        # A stock that the guess has wiped out shows no slope towards its target.
        least = np.zeros_like(point)
        if functions.breaks(point) and functions.miss(point) > functions.miss(least) + TOLERANCE:
            point, converged = _constrained(functions, least, max_evaluations)
    backend = problem.backend
    return Solution(
        backend.asarray(np.where(point < 1e-12, 0, point.clip(max=1))[:, None]),  # closed is closed
        backend.asarray([converged], bool),
        backend.full(1, functions.evaluations),
    )


def _minimize(loss: Callable[[Vector], Any], guess: Vector, method: str, **options: Any) -> Any:
    from scipy.optimize import minimize  # slow to import

    # Threads only slow algebra this small, and would make its rounding depend on their number.
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1, user_api="blas"):
        return minimize(loss, guess, jac=True, method=method, **options)


@functools.cache
def _thread_pools() -> Any:
    return ThreadpoolController()


def _within_bounds(functions: _Functions, most: int) -> tuple[Vector, bool]:
    precise = functions.backend.precision == 64
    tolerances = {"ftol": 1e-14 if precise else 1e-7, "gtol": 1e-10}

    def loss(point: Vector) -> tuple[float, Vector]:
        """Return the loss without units, as the search compares its slopes with the unit box."""
        value, gradient = functions.loss(point)
        return value / functions.size, gradient / functions.size

    def search(start: Vector) -> Any:
        left = max(most - functions.evaluations, 1)
        options = {"maxfun": left, "maxiter": left, "maxcor": 30, **tolerances}
        return _minimize(loss, start, "L-BFGS-B", bounds=[(0, 1)] * len(start), options=options)

    # One poor step ends a search, which on a flat loss may be far from the optimum.
    found = search(functions.guess)
    while functions.evaluations < most:
        again = search(found.x)
        if not found.fun - again.fun > _LEAST_GAIN[functions.backend.precision]:
            break
        found = again
    # A line search also fails at an optimum, when rounding hides any further gain.
    steepest = abs(np.clip(found.x - found.jac, 0, 1) - found.x).max()
    return found.x, bool(found.success or steepest <= (1e-5 if precise else 1e-2))


def _constrained(functions: _Functions, guess: Vector, most: int) -> tuple[Vector, bool]:
    """Search under the constraints, and loosen them at a price if they cannot all hold."""
    penalised = functions.soft & ~functions.rounded
    point, converged = _slsqp(functions, guess, penalised, 1, most)
    if converged and not functions.breaks(point):
        return point, True
    loose = ~functions.firm & ~functions.rounded
    return _slsqp(functions, guess, loose, LAST_RESORT, most)


def _slsqp(
    functions: _Functions, guess: Vector, loose: NDArray[np.bool_], unit: float, most: int
) -> tuple[Vector, bool]:
    """Search by SLSQP, with the loss in `unit` sizes and a priced slack for each `loose` row."""
    rows = np.flatnonzero(~functions.rounded)
    count = len(guess)
    size = functions.size * unit
    slack = np.eye(len(loose))[rows][:, loose]
    prices = functions.prices[loose] / unit

    def loss(x: Vector) -> tuple[float, Vector]:
        value, gradient = functions.loss(x[:count])
        return value / size + float(prices @ x[count:]), np.concatenate([gradient / size, prices])

    def excess(point: Vector) -> Vector:
        return functions.mean(functions.at(point).excess)

    room = {
        "type": "ineq",
        "fun": lambda x: slack @ x[count:] - excess(x[:count])[rows],
        "jac": lambda x: np.hstack([-functions.jacobian(x[:count], rows), slack]),
    }
    found = _minimize(
        loss,
        np.concatenate([guess, excess(guess)[loose].clip(0)]),
        "SLSQP",
        bounds=[(0, 1)] * count + [(0, None)] * len(prices),
        constraints=room,
        options={"maxiter": min(most, 1000), "ftol": _SLSQP_TOLERANCE[functions.backend.precision]},
    )
    return found.x[:count], bool(found.success)
