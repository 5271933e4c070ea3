"""Anderson's acceleration: the NumPy twin of kernels/assessment/extrapolation.h."""

import numpy as np

from gpumse.compute import Array, total

REMEMBERED_STEPS = 3

_NEAR_THE_END = 0.005
_RIDGE = 1e-4


class Extrapolation:
    """The last steps of an iteration over (unknown, lane), which show where it will end."""

    def __init__(self, unknowns: Array) -> None:
        self._step = self._proposal = np.zeros_like(unknowns)
        shape = (REMEMBERED_STEPS, *unknowns.shape)
        self._proposal_changes = self._aim_changes = np.zeros(shape, unknowns.dtype)
        self._was_near: Array = np.False_
        self._least_move: Array = np.inf

    def improve(self, proposal: Array, allowed: Array) -> Array:
        """Return the step to take, which far from the end is the proposal."""
        change = proposal - self._proposal
        self._proposal_changes = self._with(self._proposal_changes, change)
        self._aim_changes = self._with(self._aim_changes, self._step + change)
        moved = abs(proposal).max(axis=0)
        step = proposal - total(self._mix(proposal)[:, None] * self._aim_changes)
        chosen = allowed & (moved < _NEAR_THE_END) & (moved < 2 * self._least_move)
        chosen &= (abs(step) < 2 * _NEAR_THE_END).all(axis=0) & (total(step * proposal) > 0)
        self._was_near = allowed & (moved < 2 * _NEAR_THE_END)
        self._least_move = np.where(allowed, np.fmin(moved, self._least_move), self._least_move)
        self._proposal = proposal
        self._step = np.where(chosen, step, proposal)
        return self._step

    def _with(self, changes: Array, latest: Array) -> Array:
        return np.concatenate([changes[1:], np.where(self._was_near, latest, 0)[None]])

    def _mix(self, proposal: Array) -> Array:
        """The mix of the remembered changes that comes nearest to the proposal."""
        columns = np.concatenate([self._proposal_changes, proposal[None]]).swapaxes(0, 1)
        rows = total(columns[:, :-1, None] * columns[:, None])
        for i in range(REMEMBERED_STEPS):
            rows[i, i] = rows[i, i] * (1 + _RIDGE) + np.finfo(rows.dtype).tiny
        for i in range(REMEMBERED_STEPS):
            pivot = rows[i] / rows[i, i]
            rows -= rows[:, i, None] * pivot
            rows[i] = pivot
        return rows[:, -1]
