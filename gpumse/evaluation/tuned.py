"""A tuning's results, read back: its finalists, and the grid that it searched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import window_columns
from gpumse.evaluation.strategies import MAX_FEATURED, greatest
from gpumse.management.simulation import AnySimulation
from gpumse.parameters import GridPoint
from gpumse.tuning.confirmation import NO_FISHING, SEARCH
from gpumse.tuning.goal import Constraint, Tuning
from gpumse.tuning.outcome import BEST, NEAREST, TRIAL, searched_grid
from gpumse.tuning.space import Space


@dataclass(frozen=True)
class TriedRule:
    """A rule that was put to the confirmations."""

    labels: Mapping[str, Any]
    """Along the tuned dimensions that it has."""
    verdict: str
    trials: xr.Dataset
    """Its statistics under their usual names, in the trials that it has had."""
    replicates: Mapping[str, int]
    """Of each of those trials."""


@dataclass(frozen=True)
class TunedRules:
    """What a tuning has found."""

    tuning: Tuning
    results: xr.Dataset

    @property
    def dims(self) -> list[str]:
        return list(self.results.attrs["tuned"])

    @cached_property
    def models(self) -> list[str]:
        return [dim for dim in self.results.attrs["grid"] if dim not in self.dims]

    @cached_property
    def searched(self) -> xr.Dataset:
        """The results over the grid as it was widened, with the winners among its points."""
        return searched_grid(self.results)

    @cached_property
    def finalists(self) -> list[TriedRule]:
        """The best or nearest rule of each option, best first, and then the others."""
        own = [*window_columns(self.results), *self.dims, "verdict", "replicates"]
        names = {f"finalist_{name}": name for name in own}
        every = self.results[list(names)].compute().rename(names)
        return [self._finalist(every.isel(finalist=at)) for at in range(every.sizes["finalist"])]

    @property
    def winner(self) -> TriedRule:
        """The best rule, or if none qualifies, the nearest."""
        return self.finalists[0]

    @property
    def leaders(self) -> list[TriedRule]:
        """The best or nearest rule of each option."""
        return [rule for rule in self.finalists if rule.verdict in (BEST, NEAREST)]

    @cached_property
    def leading_model(self) -> dict[str, Any]:
        """The first of the operating models that count in the objective."""
        first = {dim: self.results.indexes[dim].tolist()[0] for dim in self.models}
        return first | {dim: labels[0] for dim, labels in self.tuning.models.items()}

    def rivals(self) -> list[TriedRule]:
        """Return the other finalists of the winner's own option, the search's own choice first."""
        own = [(dim, self.winner.labels.get(dim)) for dim in self.results.attrs["options"]]
        return [
            rule
            for rule in self.finalists[1:]
            if all(rule.labels.get(dim) == label for dim, label in own)
        ]

    def point(self, rule: TriedRule) -> dict[str, Any]:
        """Return a rule's place in the searched grid."""
        return {dim: self.searched.indexes[dim].tolist()[0] for dim in self.dims} | {**rule.labels}

    def featured(self) -> Sequence[GridPoint]:
        """Return the winner on the leading model and on the riskiest, then each option's rule."""
        search = self.winner.trials.sel({TRIAL: SEARCH})
        first = self.leading_model
        worst = (worst_model(bound, search) or {} for bound in self.tuning.subject_to)
        models = [first, *({dim: labels.get(dim, first[dim]) for dim in first} for labels in worst)]
        models += [first | {d: at} for d in first for at in self.results.indexes[d].tolist()[:2]]
        points = [model | self.point(self.winner) for model in models]
        points[2:2] = [first | self.point(rule) for rule in self.leaders[1:]]
        return list({tuple(point.values()): point for point in points}.values())[:MAX_FEATURED]

    def is_safe(self) -> xr.DataArray:
        """Return which rules of the searched grid could have been chosen.

        They keep each constraint by its margin, and are safer than any rule that then failed it.
        """
        tuning = self.tuning
        searched = self.searched[window_columns(self.searched)].compute()
        score = tuning.score(searched, self.models)
        is_safe = score > -np.inf
        for bound, margin in zip(tuning.subject_to, tuning.margins(self.dims), strict=True):
            shortfall = bound.shortfall(searched, self.models, margin)
            is_safe &= shortfall <= 0
            for rule in self.finalists:
                if any(bound in broken for broken in self.misses(rule).values()):
                    own = bound.shortfall(rule.trials.sel({TRIAL: SEARCH}), self.models, margin)
                    is_safe &= ~(self._of_option(rule) & (shortfall > float(own)))
        for rule in self.leaders:  # any that scores more has been ruled out
            best = float(score.sel(self.point(rule))) if rule.verdict == BEST else -np.inf
            is_safe &= ~(self._of_option(rule) & (score > best))
        return is_safe

    def _of_option(self, rule: TriedRule) -> xr.DataArray:
        """Return where the searched grid is of the same option as a rule."""
        is_own = xr.DataArray(True)
        for dim in self.results.attrs["options"]:
            if dim in rule.labels:
                is_own = is_own & (self.searched[dim] == rule.labels[dim])
        return is_own

    def misses(self, rule: TriedRule) -> dict[str, list[Constraint]]:
        """Return the constraints that a rule has broken, by trial."""
        found = {
            trial: [
                bound
                for bound in self.tuning.subject_to
                if bound.shortfall(rule.trials.sel({TRIAL: trial}), self.models, 0) > 0
            ]
            for trial in rule.replicates
        }
        return {trial: bounds for trial, bounds in found.items() if bounds and trial != NO_FISHING}

    def searched_job(self, job: AnySimulation) -> AnySimulation:
        """Return the simulation of the searched grid, from that of the first."""
        space = Space(job, self.tuning)
        return space.at({dim: self.searched.indexes[dim].tolist() for dim in space.continuous}).job

    def _finalist(self, found: xr.Dataset) -> TriedRule:
        labels = {dim: found[dim].item() for dim in self.dims}
        made = found.isel({TRIAL: found["replicates"].values > 0})
        return TriedRule(
            {dim: label for dim, label in labels.items() if pd.notna(label) and label != ""},
            found["verdict"].item(),
            made[window_columns(self.results)],
            made["replicates"].to_series().to_dict(),
        )


def worst_model(constraint: Constraint, trial: xr.Dataset) -> dict[str, Any] | None:
    """Return the labels of the model, stock and fleet nearest to breaking a bound."""
    values = constraint.values(trial)
    return greatest(values if constraint.at_least is None else -values)
