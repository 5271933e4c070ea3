"""The launches that make up a fit: from several starts, from last year's fit, and to the end."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpumse.assessment.state_space.design import Design
from gpumse.assessment.state_space.kernel import (
    USUAL_LOG_F,
    WITH_LANES,
    Arguments,
    Optimum,
    bounds,
    lane_count,
    solve,
)
from gpumse.compute import Array, Backend
from gpumse.variables import Status

MAX_GRADIENT = 1e-4
"""SAM's own test of convergence."""
_MAX_GRADIENT_AT_AN_EDGE = 1e-2
"""Where an SD has nearly vanished, or a correlation is nearly 1, rounding leaves more."""
TIGHT_STATES = 1e-8
_SHARED_LANES = 256
"""Variants of fewer lanes than this are launched together, to fill vectors and warps."""
_START_LOG_F = (0, -1.1, 0.8, -0.5)
_START_LOG_SD = (0, -0.7, 0.4)
"""Each start moves the usual one by the next of these, round and round."""


def solve_each(
    backend: Backend, arguments: Arguments, changes: Sequence[Arguments]
) -> Iterator[Optimum]:
    """Solve under each of some changes to the arguments that have lanes."""
    xp = backend.xp
    lanes = lane_count(arguments | changes[0])
    together = max(_SHARED_LANES // lanes, 1)
    for first in range(0, len(changes), together):
        variants = [arguments | change for change in changes[first : first + together]]
        joined = {
            name: xp.concatenate([_spread(xp, one[name], lanes) for one in variants], axis=-1)
            for name in WITH_LANES
            if len(variants) > 1 and (name in changes[0] or arguments[name].shape[-1] > 1)
        }
        found = solve(backend, variants[0] | {n: backend.asarray(x) for n, x in joined.items()})
        for start in range(0, len(variants) * lanes, lanes):
            yield Optimum(*(backend.asarray(x[..., start : start + lanes], x.dtype) for x in found))


def _spread(xp: Any, values: Array, lanes: int) -> Array:
    return xp.broadcast_to(values, (*values.shape[:-1], lanes))


def best_of_starts(backend: Backend, design: Design, cold: Arguments, starts: int) -> Optimum:
    """Return in each lane the likeliest of some cold fits, of those that converge if any does."""
    xp = backend.xp
    is_sd = np.array([[unknown.family.startswith("logSd")] for unknown in design.unknowns])
    changes = [
        {
            "initial_log_f": backend.full(1, USUAL_LOG_F + _START_LOG_F[n % len(_START_LOG_F)]),
            "initial": cold["initial"]
            + backend.asarray(is_sd * _START_LOG_SD[n % len(_START_LOG_SD)]),
        }
        for n in range(starts)
    ]
    solutions = solve_each(backend, cold, changes)
    best = next(solutions)
    for other in solutions:
        was_solved, is_solved = (one.status == int(Status.SOLVED) for one in (best, other))
        # The margin keeps rounding from choosing between two fits of one optimum.
        is_likelier = other.negative_log_likelihood < best.negative_log_likelihood - 0.02
        is_better = xp.where(was_solved == is_solved, is_likelier, is_solved)
        best = Optimum(
            *(xp.where(is_better, new, old) for new, old in zip(other, best, strict=True))
        )
    return best


def from_earlier(backend: Backend, earlier: Optimum, years_later: int = 0) -> Arguments:
    """Return the arguments that start from an earlier fit, wherever that has converged."""
    return {
        "earlier_parameters": earlier.parameters,
        "earlier_states": earlier.states,
        "is_warm": (earlier.status == int(Status.SOLVED)).astype(backend.dtype),
        "earlier_offset": years_later,
    }


def at_parameters(backend: Backend, design: Design, near: Optimum) -> Arguments:
    """Return the arguments that only evaluate the likelihood, at a fit's parameters."""
    return {
        **from_earlier(backend, near),
        **bounds(backend, [family.widest for family in design.families]),
        "is_warm": backend.full(1, 1),
        "most_steps": 0,
        "retries": 0,
        "state_tolerance": TIGHT_STATES,
    }


def finished(backend: Backend, design: Design, cold: Arguments, rough: Optimum) -> Optimum:
    """Go on from a fit without its soft bounds, until the gradient is lost in rounding."""
    xp = backend.xp
    tight = {"most_steps": 400, "refresh": 25, "tolerance": 1e-13}
    arguments = cold | at_parameters(backend, design, rough) | tight
    found = solve(backend, arguments)
    is_free = (found.parameters > arguments["lower"]) & (found.parameters < arguments["upper"])
    gradient = xp.where(is_free, found.gradient, 0)
    is_usual = (found.parameters > cold["lower"]) & (found.parameters < cold["upper"])
    most = xp.where(is_usual.all(axis=0), MAX_GRADIENT, _MAX_GRADIENT_AT_AN_EDGE)
    is_level = abs(gradient).max(axis=0) < most
    status = xp.where(is_level, np.int8(Status.SOLVED), np.int8(Status.NOT_CONVERGED))
    status = xp.where(found.status == int(Status.CLOSED), found.status, status)
    return found._replace(gradient=gradient, status=status)
