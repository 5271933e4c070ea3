"""The uncertainty of a fit: standard errors, and joint draws of its parameters and states.

These arrays are on the host, with their lanes first.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpumse.assessment.state_space.design import Design
from gpumse.assessment.state_space.fitting import at_parameters, solve_each
from gpumse.assessment.state_space.kernel import Arguments, Optimum, in_batches
from gpumse.assessment.state_space.laplace import Expansion
from gpumse.assessment.state_space.likelihood import Likelihood, lanes_first
from gpumse.compute import Array, Backend, on_device

_STEP = 1e-4
_LEAST_CURVATURE = 1e-3
"""Less would be a standard error of over 30, on a log scale."""
_WIDEST_DRAWN = 1
"""The likelihood of a log SD or a correlation that is less sure than this is far from normal."""


class Curvature:
    """How a likelihood bends about its optimum, in each lane."""

    def __init__(self, backend: Backend, design: Design, arguments: Arguments, at: Optimum) -> None:
        self._backend = backend
        self._design = design
        self._arguments = arguments
        self._at = at
        self.parameters = self._on_host(at.parameters)
        self.states = self._on_host(at.states)

    def _on_host(self, values: Array) -> Array:
        return lanes_first(self._backend.to_host(values))

    @cached_property
    def _differences(self) -> tuple[Array, Array]:
        """The Hessian, and the slope of the mode, by central differences."""
        backend = self._backend
        unit = np.eye(len(self._design.unknowns))[..., None]
        moved = [
            self._at.parameters + backend.asarray(h * one) for one in unit for h in (_STEP, -_STEP)
        ]
        arguments = self._arguments | at_parameters(backend, self._design, self._at)
        found = solve_each(backend, arguments, [{"earlier_parameters": one} for one in moved])
        rows, slopes = [], []
        for up, down in zip(found, found, strict=True):
            rows.append(self._on_host(up.gradient - down.gradient) / (2 * _STEP))
            slopes.append(self._on_host(up.states - down.states) / (2 * _STEP))
        hessian = np.stack(rows, axis=-1)
        return (hessian + hessian.mT) / 2, np.stack(slopes, axis=-1)

    @cached_property
    def parameter_covariance(self) -> Array:
        """The inverse Hessian. A parameter that has no curvature is held fixed, and has zeros."""
        lower, upper = np.array([family.widest for family in self._design.families]).T
        is_free = (self.parameters > lower) & (self.parameters < upper)
        return np.array(list(map(_inverse, self._differences[0], is_free)))

    @property
    def parameter_sd(self) -> Array:
        variance = np.diagonal(self.parameter_covariance, axis1=-2, axis2=-1)
        return np.sqrt(np.where(variance > 0, variance, math.nan))

    def expansions(self) -> Iterator[tuple[slice, Expansion]]:
        """Expand the joint density about the mode, for each batch of lanes."""
        given = self._arguments | {"earlier_parameters": self._at.parameters}
        to_host = self._backend.to_host
        for lanes, batch in in_batches(
            {n: to_host(x) if on_device(x) else x for n, x in given.items()}
        ):
            model = Likelihood(batch)
            parameters = self.parameters[lanes]
            is_exact = np.ones(len(parameters), bool)
            spread = model.spread(parameters)
            yield lanes, Expansion(model, self.states[lanes], parameters, spread, is_exact)

    def state_covariance(self, lanes: slice, expansion: Expansion) -> Array:
        """Return that of each year's states, with what the parameters add."""
        slope = self._differences[1][lanes]
        added = slope @ self.parameter_covariance[lanes, None] @ slope.mT
        return expansion.covariance[:, :-1] + added


class JointDraws:
    """Draws of the parameters and states of a fit that has one lane."""

    def __init__(self, curvature: Curvature, design: Design) -> None:
        self._curvature = curvature
        ((_, self.expansion),) = curvature.expansions()
        sd = curvature.parameter_sd[0]
        is_shift = np.array([family.is_shift for family in design.families])
        is_drawn = np.isfinite(sd) & (is_shift | (sd < _WIDEST_DRAWN))
        hessian, slope = curvature._differences
        cells = np.ix_(is_drawn, is_drawn)
        self._root = np.zeros_like(hessian[0])
        self._root[cells] = np.linalg.cholesky(np.linalg.inv(hessian[0][cells]))
        self._slope = slope[0]
        self._pivot_roots = np.linalg.cholesky(self.expansion.pivots)
        self.size = len(sd) + curvature.states.size
        """How many standard normals a draw takes."""

    def __call__(self, normals: Array) -> tuple[Array, Array]:
        """Return the parameters and the states, by draw, from normals by (size, draw)."""
        at = self._curvature
        of_parameters, of_states = np.split(normals, [len(self._root)])
        moved = self._root @ of_parameters
        own = self._pivot_roots @ of_states.reshape(*at.states.shape, -1)
        errors = self.expansion.backwards(own)[0] + self._slope @ moved
        return at.parameters + moved.T, at.states + lanes_first(errors)


def _inverse(hessian: Array, is_free: Array) -> Array:
    """Invert one Hessian, without the parameters that lie most along its flat directions."""
    if not np.isfinite(hessian).all():
        return np.full_like(hessian, math.nan)
    inverse = np.zeros_like(hessian)
    kept = np.flatnonzero(is_free)
    while len(kept):
        curvatures, directions = np.linalg.eigh(hessian[np.ix_(kept, kept)])
        if curvatures[0] >= _LEAST_CURVATURE:
            inverse[np.ix_(kept, kept)] = directions / curvatures @ directions.T
            break
        kept = np.delete(kept, abs(directions[:, 0]).argmax())
    return inverse
