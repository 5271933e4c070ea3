"""Trying a search's winner on fresh random numbers, and going on to a safer rule if it fails."""

import bisect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from gpumse.ensemble import Run
from gpumse.management.simulation import AnySimulation
from gpumse.tuning.search import Search
from gpumse.tuning.space import Position, Space
from gpumse.tuning.stages import Stages

SEARCH = "search"
FRESH = "fresh"
FULL_LOOP = "full loop"
NO_FISHING = "no fishing"


@dataclass(frozen=True)
class Confirmation:
    """A test that a winner must pass."""

    runs: Sequence[Run]
    """With ever more replicates. The first that decides the constraints is the last to be made."""
    change: Callable[[AnySimulation], AnySimulation] = lambda job: job
    """Turns the search's simulation into the test's."""


@dataclass(eq=False)
class Finalist:
    """A rule that was put to the confirmations, with the results of each that it has had."""

    search: Search
    position: Position
    trials: dict[str, xr.Dataset] = field(default_factory=dict)

    @property
    def space(self) -> Space:
        return self.search.space

    @cached_property
    def point(self) -> dict[str, Any]:
        return self.space.point(self.position)

    def shortfalls(self) -> list[float]:
        """Return the worst miss of each constraint in the confirmations so far."""
        models = list(self.space.models)
        confirmed = [results for name, results in self.trials.items() if name != SEARCH]
        return [
            max((float(bound.shortfall(one, models, 0)) for one in confirmed), default=0)
            for bound in self.space.tuning.subject_to
        ]

    @property
    def missed(self) -> list[int]:
        """The positions of the constraints that it has broken in a confirmation."""
        return [at for at, shortfall in enumerate(self.shortfalls()) if shortfall > 0]

    @property
    def qualifies(self) -> bool:
        return self.search.trials[self.position].qualifies and not self.missed

    @property
    def rank(self) -> tuple[bool, float, float]:
        """The best of those that qualify, or else the one that comes nearest."""
        trial = self.search.trials[self.position]
        if self.qualifies:
            return trial.rank
        return False, -max([trial.shortfall, *self.shortfalls()]), trial.score


@dataclass(frozen=True)
class Confirmer:
    """Puts rules to the confirmations, in their order."""

    confirmations: Mapping[str, Confirmation]
    drawn: Callable[[Space, Run], Space]
    """Gives a space the stock of a run's seed and replicates."""
    stages: Stages

    def finalists(self, search: Search) -> list[Finalist]:
        """Try the winner, and if it fails, find the best of the safer rules that passes."""
        winner = Finalist(search, search.best)
        if not winner.qualifies or self._passes(winner):
            return [winner]
        rungs = [winner, *(Finalist(search, at) for at in search.ladder(winner.missed)[1:])]
        # Steps that double, and then halve, since each try may be a long run.
        failed = 0
        while failed < len(rungs) - 1:
            tried = min(2 * failed + 1, len(rungs) - 1)
            if self._passes(rungs[tried]):
                bisect.bisect_left(rungs, True, failed + 1, tried, key=self._passes)
                break
            failed = tried
        return [rung for rung in rungs if rung.trials]

    def complete(self, finalist: Finalist) -> None:
        """Put a rule to whichever confirmations it has not had."""
        for name in (name for name in self.confirmations if name not in finalist.trials):
            self._confirm(finalist, name)

    def _passes(self, finalist: Finalist) -> bool:
        for name in self.confirmations:
            self._confirm(finalist, name)
            if finalist.missed:
                return False
        return True

    def _confirm(self, finalist: Finalist, name: str) -> None:
        space = finalist.space
        confirmation = self.confirmations[name]
        for settings in confirmation.runs:
            job = self.drawn(space, settings).job_at(finalist.position)
            finalist.trials[name] = self.stages.run(confirmation.change(job), settings, name)
            if not space.tuning.is_undecided(finalist.trials[name], list(space.models)):
                break
