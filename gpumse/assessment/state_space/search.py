"""The kernel's twin: BFGS with backtracking, from a cold start or from an earlier fit."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gpumse.assessment.state_space.laplace import Expansion, find_mode, stepped
from gpumse.assessment.state_space.likelihood import Likelihood, inverted, lanes_first, times
from gpumse.assessment.state_space.tables import Link
from gpumse.compute import Array
from gpumse.variables import Status

_WALL = 10
"""The curvature of the penalty at a soft bound. It steepens from there."""
_RIDGE = 0.1
_SHORTEST_STEP = 1e-4
_BACKTRACK = 0.3
_MOST_NOISE = 0.1
_NOISY = 3


class Point(NamedTuple):
    """Parameters, with the mode of the states, and the penalised value and gradient there."""

    parameters: Array
    states: Array
    value: Array
    gradient: Array

    def where(self, is_chosen: Array, other: "Point") -> "Point":
        """Return this point in some lanes, and another in the rest."""
        return Point(*(np.where(is_chosen, a.T, b.T).T for a, b in zip(self, other, strict=True)))


class ParameterSearch:
    """The fit of a few lanes, from the arguments of the kernel."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self._given = arguments
        self._model = Likelihood(arguments)
        self._bounds = lanes_first(arguments["lower"]), lanes_first(arguments["upper"])
        self._evaluations = np.zeros(len(self._bounds[0]))

    def outputs(self) -> list[Array]:
        """Fit, and return the kernel's outputs, each with its lanes first."""
        is_warm = self._given["is_warm"] > 0
        best = cold = self._cold_start()
        has_converged = np.zeros_like(is_warm)
        if is_warm.any():
            best, has_converged = self._minimise(self._warm_start(cold), is_warm, is_warm=True)
        is_cold = ~has_converged if self._given["retries"] else ~is_warm
        if is_cold.any():
            second, converges = self._minimise(cold, is_cold, is_warm=False)
            best = second.where(is_cold, best)
            has_converged = has_converged | converges

        model = self._model
        years = len(self._given["catch_numbers"])
        is_found = np.isfinite(best.value)
        shown = np.where(is_found[:, None, None], np.exp(best.states), math.nan)
        catches = model.residuals.first_term[model.states :][: model.ages]
        following = -model.predict(best.states, best.parameters).errors[:, -1]
        following = best.states[:, years] if years < model.years else following
        penalty, slope, curvature = self._penalty(best.parameters)
        return [
            best.states,
            shown[:, :years, : model.ages],
            shown[:, :years] @ model.of_f[catches].T,
            np.where(is_found[:, None], np.exp(following[:, : model.ages]), math.nan),
            best.parameters,
            best.gradient - slope,
            best.value - penalty,
            (curvature > 0).sum(1),
            self._evaluations,
            np.select(
                [has_converged, is_found], [Status.SOLVED, Status.NOT_CONVERGED], Status.CLOSED
            ),
        ]

    def _cold_start(self) -> Point:
        """Return flat states, with each level and any curve set to suit them."""
        model = self._model
        log_f = lanes_first(self._given["initial_log_f"])
        catches = (..., slice(model.states, model.states + model.ages))
        usual = model.logs[catches].sum((1, 2)) / model.is_seen[catches].sum((1, 2))
        is_f = np.arange(model.states) >= model.ages
        state = np.where(is_f, log_f[:, None], (usual + 0.3 - log_f)[:, None])
        states = np.repeat(state[:, None], model.years, axis=1)
        parameters = lanes_first(self._given["initial"]).copy()
        curves = model.pools.link >= Link.RICKER
        level = model.predict(states, parameters).level[:, 0, curves]
        parameters[:, model.pools.shape[curves]] -= level + 1
        errors = model.predict(states, parameters).errors
        for place in np.flatnonzero(model.reaches.is_level):
            is_own = model.is_seen & (model.shift == place)
            parameters[:, place] += (errors * is_own).sum((1, 2)) / is_own.sum((1, 2)).clip(1)
        return Point(parameters, states, np.full(len(states), math.inf), 0 * parameters)

    def _warm_start(self, cold: Point) -> Point:
        """Return an earlier fit, with its states predicted for any later years."""
        parameters = lanes_first(self._given["earlier_parameters"])
        earlier = lanes_first(self._given["earlier_states"])
        if not earlier.shape[1]:
            return cold._replace(parameters=parameters)
        rows = np.arange(self._model.years) + self._given["earlier_offset"]
        states = earlier[:, rows.clip(0, earlier.shape[1] - 1)]
        for t in np.flatnonzero(rows[1:] >= earlier.shape[1]):
            errors = self._model.predict(states, parameters).errors
            states[:, t + 1] -= errors[:, t, : self._model.states]
        return cold._replace(parameters=parameters, states=states)

    def _penalty(self, parameters: Array) -> tuple[Array, Array, Array]:
        """Return that beyond the soft bounds, with its slope and curvature by each parameter."""
        over = parameters - np.clip(parameters, *self._bounds)
        steep = _WALL * over**2
        curvature = _WALL * (1 + 3 * steep) * (over != 0)
        return (steep * (2 + steep) / 4).sum(1), _WALL * over * (1 + steep), curvature

    def _evaluate(self, parameters: Array, states: Array, active: Array, tolerance: float) -> Point:
        expansion, is_found = find_mode(self._model, states, parameters, active, tolerance)
        value, gradient = expansion.value_and_gradient()
        penalty, slope, _ = self._penalty(parameters)
        value += penalty
        value[~(is_found & np.isfinite(value + gradient.sum(1)))] = math.inf
        self._evaluations += active
        return Point(parameters, stepped(expansion, active), value, gradient + slope)

    def _after_last_step(self, best: Point, step: Array, moves: Array) -> Point:
        """Take a step that is so small that it needs no evaluation, if the states follow it."""
        parameters = best.parameters + step
        tolerance = self._given["state_tolerance"]
        expansion, is_found = find_mode(self._model, best.states, parameters, moves, tolerance)
        return best._replace(parameters=parameters, states=stepped(expansion, moves)).where(
            is_found, best
        )

    def _inverse_information(self, at: Point, is_near: bool) -> Array:
        model = self._model
        # Far from the optimum, only Gauss and Newton's Hessian is sure to leave it positive.
        is_exact = np.full(len(at.value), is_near)
        expansion = Expansion(
            model, at.states, at.parameters, model.spread(at.parameters), is_exact
        )
        unit = np.eye(model.parameter_count)
        ridge = _RIDGE + self._penalty(at.parameters)[2]
        inverse, log_determinant = inverted(expansion.information() + ridge[:, None] * unit)
        return np.where(np.isnan(log_determinant)[:, None, None], unit / 100, inverse)

    def _minimise(self, start: Point, active: Array, is_warm: bool) -> tuple[Point, Array]:
        """Return the best point of some lanes, and those that have converged."""
        given = self._given
        # A cold start takes more care, since it is also the last resort.
        tolerance = float(given["state_tolerance"]) / (1 if is_warm else 10)
        best = self._evaluate(start.parameters, start.states, active, tolerance)
        active = is_accepted = np.isfinite(best.value)
        if not given["most_steps"]:
            return best, active
        # An unfinished mode can leave so much in the value. Within it, the gradients judge a step.
        noise = min(1000 * tolerance, _MOST_NOISE)
        has_converged = np.zeros_like(active)
        length = np.ones(len(active))
        curvature: Any = 0
        for steps in range(given["most_steps"] + 1):
            if steps % given["refresh"] == 0:
                fresh = self._inverse_information(best, is_warm and not steps)
                curvature = np.where(is_accepted[:, None, None], fresh, curvature)
            step = -times(curvature, best.gradient)
            decrement = -(step * best.gradient).sum(1)
            # If so small a fall could not be made, it is lost in the noise of the gradient.
            least = np.where(is_accepted, 1, _NOISY) * float(given["tolerance"])
            ends = active & (abs(decrement) <= least)
            has_converged = has_converged | ends
            active = active & ~ends & (length > _SHORTEST_STEP) & (steps < given["most_steps"])
            share = length / np.maximum(abs(step).max(1), 1)
            step = np.where((active | ends)[:, None], share[:, None] * step, 0)
            if (ends & is_accepted).any():
                best = self._after_last_step(best, step, ends & is_accepted)
            if not active.any():
                break
            tried = self._evaluate(best.parameters + step, best.states, active, tolerance)
            expected = share * decrement
            has_fallen = tried.value <= best.value - 1e-4 * expected
            is_downhill = (step * tried.gradient).sum(1) < 0.8 * expected
            is_accepted = active & (
                has_fallen | (is_downhill & (tried.value <= best.value + noise))
            )
            change = tried.gradient - best.gradient
            is_due = is_accepted & ((step * change).sum(1) > 1e-3 * share * expected)
            curvature = np.where(
                is_due[:, None, None], _updated(curvature, step, change), curvature
            )
            best = tried.where(is_accepted, best)
            length = np.where(is_accepted, 1, length * _BACKTRACK)
        return best, has_converged


def _updated(curvature: Array, step: Array, change: Array) -> Array:
    """Return an inverse curvature after BFGS's update for a step and the gradient's change."""
    scaled = step / (step * change).sum(1, keepdims=True)
    kept = np.eye(step.shape[1]) - scaled[:, :, None] * change[:, None]
    return kept @ curvature @ kept.mT + scaled[:, :, None] * step[:, None]
