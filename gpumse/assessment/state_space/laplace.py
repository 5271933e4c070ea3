"""Laplace's approximation in plain NumPy: the mode of the states, and derivatives there."""

from functools import cached_property

import numpy as np

from gpumse.assessment.state_space.likelihood import Likelihood, Spread, inverted, times
from gpumse.compute import Array

_MOST_NEWTON_STEPS = 100
_LEAST_RADIUS = 1 / 32
_CLEAR_RISE = 0.02


class Expansion:
    """The joint density about some states, to second order, with its Hessian factorised.

    In the lanes that are not `is_exact`, the Hessian is Gauss and Newton's.
    """

    def __init__(
        self, model: Likelihood, states: Array, parameters: Array, spread: Spread, is_exact: Array
    ) -> None:
        self.model = model
        self.states = states
        self.parameters = parameters
        self.spread = spread
        self.predicted = predicted = model.predict(states, parameters)
        self.weighted = times(spread.precision, predicted.errors)
        self.slope = self._pulled(self.weighted)
        size = model.states
        pulls = spread.precision @ predicted.jacobian
        self._joints = pulls[:, :, :size]  # minus the blocks that join each year to the next
        blocks = predicted.jacobian.mT @ pulls - is_exact[:, None, None, None] * self._curvature()
        blocks[:, 1:] += spread.precision[:, :-1, :size, :size]
        self.pivots = np.empty_like(blocks)
        self.gains = np.empty_like(blocks)
        """How each year's states follow the next year's."""
        self.squares = (predicted.errors * self.weighted).sum((1, 2))
        self.value = model.constant + spread.half_log_determinant + self.squares / 2
        for t in range(model.years):
            if t:
                blocks[:, t] -= self._joints[:, t - 1] @ self.gains[:, t - 1]
            self.pivots[:, t], log_determinant = inverted(blocks[:, t])
            self.gains[:, t] = self.pivots[:, t] @ self._joints[:, t].mT
            self.value += log_determinant / 2

    def _pulled(self, weighted: Array) -> Array:
        """Return the residuals' transposed Jacobian times some values of them."""
        pulled = -times(self.predicted.jacobian.mT, weighted)
        pulled[:, 1:] += weighted[:, :-1, : self.model.states]
        return pulled

    def _curvature(self) -> Array:
        """Return the Hessians of the predictions, summed with the weighted errors."""
        model = self.model
        at = self.predicted
        pull = self.weighted @ model.in_residual
        own = (pull * at.link[1]) @ model.in_pool * at.share
        shared = pull * (at.link[2] - at.link[1])
        return (
            at.term_slopes.mT @ (own[..., None] * at.term_slopes)
            + model.of_f.T @ ((own * at.second)[..., None] * model.of_f)
            + at.level_slopes.mT @ (shared[..., None] * at.level_slopes)
        )

    def _forwards(self, sides: Array) -> Array:
        """Eliminate the earlier years from sides by (lane, year, state, column)."""
        sides = sides.copy()
        for t in range(1, self.model.years):
            sides[:, t] += self.gains[:, t - 1].mT @ sides[:, t - 1]
        return sides

    def backwards(self, parts: Array) -> Array:
        """Add to each year of (lane, year, state, column) what follows from the later ones."""
        parts = parts.copy()
        for t in reversed(range(self.model.years - 1)):
            parts[:, t] += self.gains[:, t] @ parts[:, t + 1]
        return parts

    def solve(self, side: Array) -> Array:
        return self.backwards(self.pivots @ self._forwards(side[..., None]))[..., 0]

    @cached_property
    def newton_step(self) -> Array:
        return self.solve(self.slope)

    @cached_property
    def covariance(self) -> Array:
        """That of each year's states under known parameters, and zeros for one more year."""
        covariance = np.pad(self.pivots, ((0, 0), (0, 1), (0, 0), (0, 0)))
        for t in reversed(range(self.model.years)):
            covariance[:, t] += self.gains[:, t] @ covariance[:, t + 1] @ self.gains[:, t].mT
        return covariance

    def value_and_gradient(self) -> tuple[Array, Array]:
        """Return the negative log likelihood and its gradient, as they would be at the mode."""
        model = self.model
        at = self.predicted
        precision = self.spread.precision
        later = np.eye(precision.shape[-1], model.states)  # the residuals by next year's states
        cross = self.gains @ self.covariance[:, 1:]
        with_errors = cross @ later.T - self.covariance[:, :-1] @ at.jacobian.mT
        moments = later @ (self.covariance[:, 1:] @ later.T - cross.mT @ at.jacobian.mT)
        moments -= at.jacobian @ with_errors
        expected, pull, by_shape = self._pull((with_errors @ precision @ model.in_residual).mT)
        pull += self._pulled(times(precision, expected))
        value = self.value - ((pull + self.slope / 2) * self.newton_step).sum((1, 2))

        moved = self.solve(pull + self.slope)
        expected += times(at.jacobian, moved)
        expected[:, :-1] -= moved[:, 1:] @ later.T
        whole = at.errors + expected
        moments += at.errors[..., None] * whole[..., None, :]
        moments += expected[..., None] * at.errors[..., None, :]
        weighted = times(precision, whole)
        by_shape -= at.link_by_shape[0] * (weighted @ model.in_residual)
        by_shape += (
            at.link_by_shape[1]
            * (self.weighted @ model.in_residual)
            * times(at.level_slopes, moved)
        )
        products = precision @ moments
        excess = 1 - np.diagonal(products, axis1=-2, axis2=-1)
        parts = (
            self._by_parameter(by_shape, model.pools.shape),
            self._by_parameter(-model.residuals.shift_sign * weighted, model.shift),
            self._by_parameter(model.follows_sd * excess, model.residuals.sd),
            self._by_parameter(model.follows_extra * excess, model.extra_sd),
        )
        gradient: Array = sum(part.sum((1, 2)) for part in parts)
        sd = self.spread.sd
        by_correlation = (
            sd[..., None] * sd[..., None, :] * (precision - products @ precision)
        ).sum(1)
        for one in model.correlations:
            rows = model.block(one.first)
            slopes = by_correlation[:, rows, rows] * model.correlation_slope(one, self.parameters)
            gradient[:, one.parameter] += slopes.sum((1, 2)) / 2
        return value, gradient

    def _pull(self, with_errors: Array) -> tuple[Array, Array, Array]:
        """Return what the predictions' curvature does to the errors, the states and the shapes.

        `with_errors` is the covariance of each pool's weighted residual with the states.
        """
        model = self.model
        at = self.predicted
        _, first, second, third = at.link
        covariance = self.covariance[:, :-1]
        weighted = self.weighted @ model.in_residual
        f_variance = np.diagonal(covariance, axis1=-2, axis2=-1) @ model.of_f.T
        with_terms = at.term_slopes @ covariance
        with_levels = at.level_slopes @ covariance
        bends = at.second * f_variance + (with_terms * at.term_slopes).sum(-1)
        mean_bend = (at.share * bends) @ model.in_pool.T
        variance = (with_levels * at.level_slopes).sum(-1)
        shared = (with_errors * at.level_slopes).sum(-1)
        expected = -(first * mean_bend + (second - first) * variance) @ model.in_residual.T / 2
        bend = at.link_by_shape[1] * (mean_bend - variance) + at.link_by_shape[2] * variance
        by_shape = -at.link_by_shape[1] * shared - weighted * bend / 2

        direction = first[..., None] * with_errors
        direction += (weighted * (second - first))[..., None] * with_levels
        common = second * shared + weighted * (second * mean_bend + (third - second) * variance) / 2
        common -= (direction * at.level_slopes).sum(-1) + weighted * first * mean_bend / 2
        direction = model.in_pool.T @ direction
        half = (weighted * first / 2) @ model.in_pool
        along = common @ model.in_pool + (direction * at.term_slopes).sum(-1) + half * bends
        twist = at.third * f_variance + 2 * at.second * (with_terms * model.of_f).sum(-1)
        of_f = at.second * (direction * model.of_f).sum(-1) + half * twist
        pull = -times(at.term_slopes.mT, at.share * along) - (at.share * of_f) @ model.of_f
        return expected, pull, by_shape

    def _by_parameter(self, values: Array, places: Array) -> Array:
        """Return values with a last axis of parameters, along which each lies at its place."""
        return values[..., None] * (places[..., None] == np.arange(self.model.parameter_count))

    def information(self) -> Array:
        """Return the average information, which stands in for the parameters' Hessian."""
        model = self.model
        at = self.predicted
        sd = self.spread.sd
        covariance = sd[..., None] * self.spread.correlation[:, None] * sd[..., None, :]
        widened = self._by_parameter(1.0 * model.follows_sd, model.residuals.sd)
        widened += self._by_parameter(1.0 * model.follows_extra, model.extra_sd)
        responses = widened * at.errors[..., None] + covariance @ (
            widened * self.weighted[..., None]
        )
        responses -= self._by_parameter(model.residuals.shift_sign, model.shift)
        responses -= model.in_residual @ self._by_parameter(at.link_by_shape[0], model.pools.shape)
        for one in model.correlations:
            rows = model.block(one.first)
            slope = model.correlation_slope(one, self.parameters)[:, None]
            moved = sd[..., rows] * times(slope, (sd * self.weighted)[..., rows])
            responses[:, :, rows, one.parameter] += moved
        weighted = self.spread.precision @ responses
        sides = -at.jacobian.mT @ weighted
        sides[:, 1:] += weighted[:, :-1, : model.states]
        sides = self._forwards(sides)
        information = (responses.mT @ weighted - sides.mT @ self.pivots @ sides).sum(1)
        shifts = np.add.outer(model.reaches.is_shift, model.reaches.is_shift)
        return information * np.array([0.5, -0.5, 1])[shifts]


def stepped(expansion: Expansion, moves: Array, radius: Array = 1) -> Array:
    """Return the states after the Newton step of some lanes, by at most `radius` in any state."""
    length = abs(expansion.newton_step).max((1, 2))
    share = radius / np.maximum(length, radius)
    moved = expansion.states - share[:, None, None] * expansion.newton_step
    return np.where((moves & np.isfinite(length))[:, None, None], moved, expansion.states)


def find_mode(
    model: Likelihood, states: Array, parameters: Array, active: Array, tolerance: float
) -> tuple[Expansion, Array]:
    """Return the expansion once the next Newton step is short, and the lanes in which it is."""
    spread = model.spread(parameters)
    is_open = active
    is_exact = np.ones(len(states), bool)
    radius = np.ones(len(states))
    squares = np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        expansion = Expansion(model, states, parameters, spread, is_exact)
        # Gauss and Newton's steps can swing to and fro for ever, unless they are shortened.
        has_risen = expansion.squares > squares + _CLEAR_RISE
        radius = np.clip(radius * np.where(has_risen, 0.5, 1.125), _LEAST_RADIUS, 1)
        squares = expansion.squares
        is_sound = np.isfinite(expansion.value)
        length = abs(expansion.newton_step).max((1, 2))
        is_open = is_open & ~(is_exact & is_sound & (length < tolerance))
        if not (is_open & (is_exact | is_sound)).any():
            break
        states = stepped(expansion, is_open & is_sound, radius)
        is_exact = ~is_open | (is_sound & (has_risen | (length <= 1)))
    return expansion, active & ~is_open
