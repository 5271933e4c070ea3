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
"""The curvature of the penalty beyond a soft bound."""
_RIDGE = 0.1
_SHORTEST_STEP = 1e-4
_BACKTRACK = 0.3
_MOST_NOISE = 0.1
_NOISY = 30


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
        is_cold = ~(self._given["is_warm"] > 0)
        cold = self._cold_start()
        best, has_converged = self._minimise(cold.where(is_cold, self._warm_start(cold)), True)
        again = ~is_cold & ~has_converged & bool(self._given["retries"])
        if again.any():
            second, converges = self._minimise(cold, again)
            best = second.where(again, best)
            has_converged |= converges

        model = self._model
        years = len(self._given["catch_numbers"])
        is_found = np.isfinite(best.value)
        shown = np.where(is_found[:, None, None], np.exp(best.states), math.nan)
        catches = model.residuals.first_term[model.states :][: model.ages]
        following = -model.predict(best.states, best.parameters).errors[:, -1]
        following = best.states[:, years] if years < model.years else following
        excess = self._excess(best.parameters)
        return [
            best.states,
            shown[:, :years, : model.ages],
            shown[:, :years] @ model.of_f[catches].T,
            np.where(is_found[:, None], np.exp(following[:, : model.ages]), math.nan),
            best.parameters,
            best.gradient - _WALL * excess,
            best.value - _WALL / 2 * (excess**2).sum(1),
            (excess != 0).sum(1),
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

    def _excess(self, parameters: Array) -> Array:
        return parameters - np.clip(parameters, *self._bounds)

    def _evaluate(self, parameters: Array, states: Array, active: Array) -> Point:
        tolerance = self._given["state_tolerance"]
        expansion, is_found = find_mode(self._model, states, parameters, active, tolerance)
        value, gradient = expansion.value_and_gradient()
        excess = self._excess(parameters)
        value += _WALL / 2 * (excess**2).sum(1)
        value[~(is_found & np.isfinite(value + gradient.sum(1)))] = math.inf
        self._evaluations += active
        return Point(parameters, stepped(expansion, active), value, gradient + _WALL * excess)

    def _inverse_information(self, at: Point) -> Array:
        model = self._model
        is_exact = np.zeros(len(at.value), bool)
        expansion = Expansion(
            model, at.states, at.parameters, model.spread(at.parameters), is_exact
        )
        unit = np.eye(model.parameter_count)
        ridge = _RIDGE + _WALL * (self._excess(at.parameters) != 0)
        inverse, log_determinant = inverted(expansion.information() + ridge[:, None] * unit)
        return np.where(np.isnan(log_determinant)[:, None, None], unit / 100, inverse)

    def _minimise(self, start: Point, wanted: Array) -> tuple[Point, Array]:
        """Return the best point of some lanes, and those that have converged."""
        given = self._given
        active = np.broadcast_to(wanted, start.value.shape)
        best = self._evaluate(start.parameters, start.states, active)
        active = is_accepted = np.isfinite(best.value)
        if not given["most_steps"]:
            return best, active
        # An unfinished mode can leave so much in the value. Within it, the gradients judge a step.
        noise = min(1000 * float(given["state_tolerance"]), _MOST_NOISE)
        has_converged = np.zeros_like(active)
        length = np.ones(len(active))
        curvature: Any = 0
        for steps in range(given["most_steps"] + 1):
            if steps % given["refresh"] == 0:
                fresh = self._inverse_information(best)
                curvature = np.where(is_accepted[:, None, None], fresh, curvature)
            step = -times(curvature, best.gradient)
            decrement = -(step * best.gradient).sum(1)
            # If so small a fall could not be made, it is lost in the noise of the gradient.
            least = np.where(is_accepted, 1, _NOISY) * float(given["tolerance"])
            has_converged = has_converged | (active & (abs(decrement) <= least))
            active = active & ~has_converged & (length > _SHORTEST_STEP)
            if not active.any() or steps == given["most_steps"]:
                break
            share = length / np.maximum(abs(step).max(1), 1)
            step = np.where(active[:, None], share[:, None] * step, 0)
            tried = self._evaluate(best.parameters + step, best.states, active)
            expected = share * decrement
            has_fallen = tried.value <= best.value - 1e-4 * expected
            is_downhill = (step * tried.gradient).sum(1) < 0.8 * expected
            is_accepted = active & (has_fallen | (is_downhill & (tried.value <= best.value + noise)))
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
