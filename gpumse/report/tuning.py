"""A tuning's outcome in words and as a table."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import window_columns, with_errors
from gpumse.evaluation.strategies import greatest
from gpumse.report import words
from gpumse.report.grids import first_labels
from gpumse.report.page import Conclusions
from gpumse.report.tables import by_stock, to_frame
from gpumse.tuning.goal import Constraint, Tuning
from gpumse.tuning.tune import FRESH, FULL_LOOP, NO_FISHING, SEARCH

_NOISE = 2
"""A miss within so many standard errors is not told apart from chance."""


@dataclass(frozen=True)
class TuningResults:
    tuning: Tuning
    results: xr.Dataset

    @property
    def dims(self) -> list[str]:
        return list(self.results.attrs["tuned"])

    @cached_property
    def best(self) -> dict[str, Any]:
        """Along the dimensions that the winner has."""
        labels = {dim: self.results[f"best_{dim}"].item() for dim in self.dims}
        return {dim: label for dim, label in labels.items() if pd.notna(label)}

    @cached_property
    def rounded(self) -> dict[str, Any]:
        """For reading: halving leaves more digits than a simulation can vouch for."""
        return {
            dim: label if label in self.results.indexes[dim] else words.rounded(label, 4)
            for dim, label in self.best.items()
        }

    @cached_property
    def models(self) -> list[str]:
        return [dim for dim in self.results.attrs["grid"] if dim not in self.dims]

    @cached_property
    def trials(self) -> xr.Dataset:
        """The winner's statistics under their usual names."""
        renamed = {f"tuned_{name}": name for name in window_columns(self.results)}
        return self.results[list(renamed)].rename(renamed)

    def nearest_grid_point(self) -> dict[str, Any]:
        def nearest(dim: str, label: Any) -> Any:
            labels = self.results.indexes[dim].tolist()
            return label if label in labels else min(labels, key=lambda known: abs(known - label))

        first = first_labels(self.results, self.dims)
        return first | {dim: nearest(dim, label) for dim, label in self.best.items()}

    def featured(self) -> list[dict[str, Any]]:
        """The winner on the first model, and on those where a constraint is tightest."""
        search = self.trials.sel(trial=SEARCH)
        first = first_labels(self.results, self.models)
        worst = (_worst_model(bound, search) or {} for bound in self.tuning.subject_to)
        tightest = [{dim: labels.get(dim, first[dim]) for dim in first} for labels in worst]
        models = {tuple(model.values()): model for model in [first, *tightest]}
        return [model | self.nearest_grid_point() for model in models.values()]

    def table(self, rounded: bool = False) -> Any:
        """The objective and the constraints come first, since a wide table scrolls."""
        leading = with_errors([self.tuning.column, *(one.column for one in self.tuning.subject_to)])
        names = sorted(self.trials, key=lambda name: name not in leading)
        dims = ["trial", *self.models]
        flat = by_stock(self.trials[names], dims)
        frame = to_frame(flat, list(map(str, flat)), dims)
        for place, (dim, label) in enumerate((self.rounded if rounded else self.best).items(), 1):
            frame.insert(
                place, dim, frame["trial"].map(lambda t, x=label: np.nan if t == NO_FISHING else x)
            )
        return frame

    def findings(self) -> Conclusions:
        attributes = self.results.attrs
        rule = words.point(self.rounded)
        bounds = " and ".join(
            f"{bound} with a margin of {bound.margin:g} s.e." if bound.margin else str(bound)
            for bound in self.tuning.subject_to
        )
        if attributes["qualifies"]:
            kept = f" that keeps {bounds}" if bounds else ""
            results = [f"The best rule{kept} is {rule}: {self._figures(SEARCH)}."]
        else:
            nearest = f"The nearest is {rule}: {self._figures(SEARCH)}."
            results = [
                f"No rule qualifies: none of those tried keeps {bounds.rstrip('.')}. {nearest}"
            ]
        cautions = [
            f"The best {dim} lies on the edge of the search; widen its range."
            for dim in attributes["on_edge"]
            if self.best[dim] != 0  # there is nothing beyond no fishing, or no trigger
        ]
        if attributes["reuses_parameters"]:
            cautions.append(
                "The fresh replicates have the search's own starting states and parameters, so "
                "they check only the later noise."
            )
        counts = dict(zip(self.trials["trial"].values, attributes["trial_replicates"], strict=True))
        openings = {
            FRESH: "On {:,} fresh replicates",
            FULL_LOOP: "With an assessment in the loop, on {:,} replicates",
        }
        for trial in (trial for trial in openings if trial in counts):
            opening = openings[trial].format(counts[trial])
            results.append(f"{opening}: {self._figures(trial)}.")
            cautions += self._misses(trial, opening) if attributes["qualifies"] else []
            if (failed := self.trials["prob_failed"].sel(trial=trial).max()) > 0:
                share = f"up to {words.percent(failed)} of replicate-years"
                cautions.append(f"{opening}, a solve or a fit failed in {share}.")
        if self.tuning.subject_to:
            bound = self._figures(NO_FISHING, objective=False)
            results.append(f"With no fishing, the bound: {bound}.")
        return Conclusions(results, cautions)

    def _figures(self, trial: str, objective: bool = True) -> str:
        trials = self.trials.sel(trial=trial)
        figures = []
        if objective and self.tuning.objective not in self.dims:
            name = self.tuning.column
            mean = float(self.tuning.mean(trials[name], self.models))
            unit = f" {trials[name].attrs['units']}".rstrip()
            over = " (mean over models)" if self.models else ""
            figures.append(f"{name} {words.number(mean)}{unit}{over}")
        figures += [self._worst(constraint, trials) for constraint in self.tuning.subject_to]
        return "; ".join(figures) or "see the table"

    def _worst(self, constraint: Constraint, trials: xr.Dataset) -> str:
        values = constraint.values(trials)
        worst = _worst_model(constraint, trials)
        if worst is None:
            return f"{constraint.column} n/a"
        value, error = (float(constraint.values(trials, end).sel(worst)) for end in ("", "_se"))
        where = f", at worst on {words.point(worst)}" if values.max() > values.min() else ""
        spread = f"s.e. {words.number(words.rough(error))}{where}"
        return f"{constraint.column} {words.number(value)} ({spread})"

    def _misses(self, trial: str, opening: str) -> list[str]:
        trials = self.trials.sel(trial=trial)
        misses = []
        for constraint in self.tuning.subject_to:
            if constraint.shortfall(trials, self.models, -_NOISE) > 0:
                misses.append(f"{opening}, the rule does not keep {constraint}.")
            elif constraint.shortfall(trials, self.models, 0) > 0:
                misses.append(
                    f"{opening}, the rule just misses {constraint}, though within Monte Carlo "
                    "error; run more replicates, or give the constraint a margin."
                )
        return misses


def _worst_model(constraint: Constraint, trials: xr.Dataset) -> dict[str, Any] | None:
    values = constraint.values(trials)
    return greatest(values if constraint.at_least is None else -values)
