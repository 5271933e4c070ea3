"""The search: the whole grid, then ever smaller cells wherever a better rule could lie."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gpumse.management.performance.catalogue import full_name
from gpumse.management.simulation import AnySimulation
from gpumse.tuning.space import CANDIDATE, Position, Space

_MAX_NEW_POINTS = 400
"""In one refinement, so that a flat ridge cannot make it dearer than a large grid."""
_SLIGHT = 0.01
"""A gain of this share of the objective is not worth another run."""


@dataclass(frozen=True)
class Trial:
    """How a rule did in the search."""

    score: float
    """Its objective, signed so that more is better."""
    shortfalls: tuple[float, ...]
    """How far it misses each constraint and its margin; not above zero where that holds."""
    is_undecided: bool
    """Whether more replicates could change whether it keeps the constraints."""
    reserve: float
    """What tells the safer of two rules whose risks are the same, as when both are 0."""

    @property
    def shortfall(self) -> float:
        return max(self.shortfalls, default=-np.inf)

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


Tried = dict[tuple[Any, ...], Trial]
"""Trials by their rules' labels, which unlike positions stay the same in a wider space."""


class Search:
    """Scores one option's rules on the same random numbers, so any difference is the rules' own."""

    def __init__(self, space: Space, trials: dict[Position, Trial]) -> None:
        self.space = space
        self.trials = trials

    @property
    def best(self) -> Position:
        return max(self.trials, key=lambda position: self.trials[position].rank)

    def refine(self, simulate: Callable[[AnySimulation], xr.Dataset], tried: Tried) -> None:
        """Halve the promising cells. Rules that are not among those `tried` are added to them."""
        space = self.space
        # A cell is known by its lowest corner.
        cells = [at for at in self.trials if set(self._lattice(at, (0, 1))) <= self.trials.keys()]
        for level in range(space.tuning.refinements if space.continuous else 0):
            side = 0.5**level
            chosen, new = self._promising(cells, side)
            keys = {position: tuple(space.point(position).values()) for position in new}
            for job, positions in space.jobs([at for at in new if keys[at] not in tried]):
                points = [space.point(position) for position in positions]
                labels = {dim: (CANDIDATE, [point[dim] for point in points]) for dim in space.tuned}
                found = _trials(space, simulate(job).assign_coords(labels), [CANDIDATE])
                tried |= zip((keys[at] for at in positions), found, strict=True)
            self.trials |= {at: tried[keys[at]] for at in new}
            cells = [half for cell in chosen for half in self._lattice(cell, (0, side / 2))]

    def edges(self, position: Position) -> list[str]:
        """The dimensions on whose edge a rule lies, with none as good further in."""
        rank = self.trials[position].rank
        equals = [at for at, trial in self.trials.items() if trial.rank == rank]
        axes = {dim: self.space.tuned.index(dim) for dim in self.space.edges(position)}
        return [dim for dim, axis in axes.items() if len({at[axis] for at in equals}) == 1]

    @property
    def is_decided(self) -> bool:
        """Whether every rule that could be clearly the best is known to be safe or not."""
        trials = self.trials.values()
        sure = [one.score for one in trials if one.qualifies and not one.is_undecided]
        to_beat = max(sure) + _SLIGHT * abs(max(sure)) if sure else -np.inf
        return not any(one.is_undecided and one.score > to_beat for one in trials)

    def ladder(self, missed: Sequence[int]) -> list[Position]:
        """Return the best rule, and then others that each give up more for more safety.

        Safety is by the constraints at the positions `missed`.
        """

        def safety(position: Position) -> tuple[float, float]:
            trial = self.trials[position]
            return -max(trial.shortfalls[at] for at in missed), trial.reserve

        qualified = [at for at, trial in self.trials.items() if trial.qualifies]
        rungs = [self.best]
        top = self.trials[self.best].score
        step = _SLIGHT * (abs(top) or 1)
        steps_down = {at: (top - self.trials[at].score) // step for at in qualified}
        for _, alike in itertools.groupby(sorted(qualified, key=steps_down.get), steps_down.get):  # type: ignore[arg-type]
            if safety(safest := max(alike, key=safety)) > safety(rungs[-1]):
                rungs.append(safest)
        return rungs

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
        along = zip(self.space.tuned, cell, strict=True)
        divisible = self.space.divisible(cell)
        return itertools.product(
            *([at + step for step in steps] if dim in divisible else [at] for dim, at in along)
        )


def searches_of(space: Space, grid_results: xr.Dataset) -> list[Search]:
    """Begin a search for each option, from the results of a space's whole grid."""
    trials = _trials(space, grid_results.sel(space.labels), space.tuned)
    by_option: dict[Position, dict[Position, Trial]] = {}
    for position, trial in zip(space.positions(), trials, strict=True):
        if not space.is_repeat(position):
            by_option.setdefault(space.option(position), {})[position] = trial
    return [Search(space, own) for own in by_option.values()]


def _trials(space: Space, results: xr.Dataset, dims: list[str]) -> list[Trial]:
    """Return the trial of each rule along some dimensions, in their order."""
    tuning = space.tuning
    models = list(space.models)
    score = tuning.score(results, models)
    margins = zip(tuning.subject_to, tuning.margins(space.tuned), strict=True)
    shortfalls = [bound.shortfall(results, models, margin) for bound, margin in margins]
    measures = score, tuning.is_undecided(results, models), _reserve(space, results, score)
    columns = (one.transpose(*dims).values.ravel().tolist() for one in (*measures, *shortfalls))
    return [
        Trial(score, tuple(misses), is_undecided, reserve)
        for score, is_undecided, reserve, *misses in zip(*columns, strict=True)
    ]


def _reserve(space: Space, results: xr.Dataset, score: xr.DataArray) -> xr.DataArray:
    """Return each rule's SSB if that is taken, or else how much of the objective it gives up."""
    windows = [bound.window for bound in space.tuning.subject_to]
    names = (full_name(name, window) for window in windows for name in ("mean_ssb", "median_ssb"))
    if (ssb := next((results[name] for name in names if name in results), None)) is None:
        return -score
    return ssb.mean([dim for dim in ssb.dims if dim not in score.dims])
