"""The search: the whole grid, then ever smaller cells wherever a better rule could lie."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gpumse.management.simulation import AnySimulation
from gpumse.tuning.goal import Tuning
from gpumse.tuning.space import CANDIDATE, Position, Space

_MAX_NEW_POINTS = 400
"""In one refinement, so that a flat ridge cannot make it dearer than a large grid."""


@dataclass(frozen=True)
class Trial:
    """How a rule did: its objective, and its greatest miss of any constraint."""

    score: float
    shortfall: float

    @property
    def qualifies(self) -> bool:
        return self.shortfall <= 0 and self.score > -np.inf

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The best of the rules that qualify, or else the one that comes nearest."""
        return (
            (True, self.score, -self.shortfall)
            if self.qualifies
            else (False, -self.shortfall, self.score)
        )


class Search:
    """Scores rules on the same random numbers, so a difference between two is the rules' own."""

    def __init__(self, space: Space, tuning: Tuning, grid_results: xr.Dataset) -> None:
        self._space = space
        self._tuning = tuning
        self.trials: dict[Position, Trial] = {}
        self._record(grid_results.sel(space.labels), space.tuned, list(space.positions()))

    @property
    def best(self) -> Position:
        return max(self.trials, key=lambda position: self.trials[position].rank)

    def refine(self, simulate: Callable[[AnySimulation], xr.Dataset]) -> None:
        space = self._space
        # A cell is known by its lowest corner.
        cells = [at for at in self.trials if set(self._lattice(at, (0, 1))) <= self.trials.keys()]
        for level in range(self._tuning.refinements if space.continuous else 0):
            side = 0.5**level
            chosen, new = self._promising(cells, side)
            for job, positions in space.jobs(new):
                points = [space.point(position) for position in positions]
                labels = {dim: (CANDIDATE, [point[dim] for point in points]) for dim in space.tuned}
                self._record(simulate(job).assign_coords(labels), [CANDIDATE], positions)
            cells = [half for cell in chosen for half in self._lattice(cell, (0, side / 2))]

    def _promising(
        self, cells: list[Position], side: float
    ) -> tuple[list[Position], list[Position]]:
        """The cells that could hold a better rule than the best, and their untried midpoints.

        Such a cell has a corner that qualifies, and one that scores at least as well as the best.
        While none qualifies, it is one that touches the nearest.
        """
        best = self.best
        hopes = {}
        for cell in cells:
            corners = list(self._lattice(cell, (0, side)))
            trials = [self.trials[corner] for corner in corners]
            if best in corners:
                hopes[cell] = np.inf
            elif any(trial.qualifies for trial in trials):
                hopes[cell] = max(trial.score for trial in trials)
        chosen: list[Position] = []
        new: dict[Position, None] = {}
        for cell in sorted(hopes, key=lambda cell: -hopes[cell]):
            if hopes[cell] < self.trials[best].score or len(new) >= _MAX_NEW_POINTS:
                break
            chosen.append(cell)
            inside = self._lattice(cell, (0, side / 2, side))
            new |= {position: None for position in inside if position not in self.trials}
        return chosen, list(new)

    def _lattice(self, cell: Position, steps: tuple[float, ...]) -> Iterator[Position]:
        along = zip(self._space.tuned, cell, strict=True)
        divisible = self._space.divisible(cell)
        return itertools.product(
            *([at + step for step in steps] if dim in divisible else [at] for dim, at in along)
        )

    def _record(self, results: xr.Dataset, dims: list[str], positions: list[Position]) -> None:
        models = list(self._space.models)
        scores, shortfalls = (
            measure(results, models).transpose(*dims).values.ravel().tolist()
            for measure in (self._tuning.score, self._tuning.shortfall)
        )
        trials = zip(positions, map(Trial, scores, shortfalls), strict=True)
        self.trials |= {at: trial for at, trial in trials if not self._space.is_repeat(at)}
