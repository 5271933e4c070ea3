"""A tuning's outcome in words and as tables."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import with_errors
from gpumse.evaluation.strategies import YIELDS, Comparison, Verdict
from gpumse.evaluation.tuned import TriedRule, TunedRules, worst_model
from gpumse.management.simulation import AnySimulation
from gpumse.reporting import words
from gpumse.reporting.context import ReportContext
from gpumse.reporting.page import Conclusions
from gpumse.reporting.tables import by_stock, to_frame
from gpumse.tuning.confirmation import FRESH, FULL_LOOP, NO_FISHING, SEARCH
from gpumse.tuning.goal import Constraint
from gpumse.tuning.outcome import BEST, TRIAL

C = TypeVar("C", bound=Comparison[Any])

_MANY_FAILURES = 0.01
_OPENINGS = {
    FRESH: "On {:,} fresh replicates",
    FULL_LOOP: "With an assessment in the loop, on {:,} replicates",
}
_FAILED_IN = {
    SEARCH: "in the search",
    FRESH: "on fresh replicates",
    FULL_LOOP: "with an assessment in the loop",
}


@dataclass(frozen=True)
class TuningResults(TunedRules):
    """Says what a tuning has found."""

    def evaluation(self, kind: type[C], job: AnySimulation, context: ReportContext) -> C:
        """Return the comparison of the searched grid. By default it features the winner itself."""
        winners = [self.point(rule) for rule in self.leaders if rule.verdict == BEST]
        options = list(self.results.attrs["options"])
        bounds = self.tuning.subject_to
        verdict = Verdict(options, self.is_safe(), winners, self._safety(), self._harvest(), bounds)
        featured = context.featured(self.results) or self.featured()
        risk = context.options.accepted_risk
        job = self.searched_job(job)
        return kind(job, self.searched, featured, self.dims, verdict, given_risk=risk)

    def rounded(self, rule: TriedRule) -> dict[str, Any]:
        """For reading: halving leaves more digits than a simulation can vouch for."""
        return {
            dim: label if label in self.results.indexes[dim] else words.rounded(label, 4)
            for dim, label in rule.labels.items()
        }

    def tables(self, rounded: bool = False) -> dict[str, Any]:
        """Return the winner in each trial and on each model, and likewise any other finalists."""
        tables = {"tuned_rule": self._rows(self.winner, rounded)}
        if len(self.finalists) == 1:
            return tables
        frames = []
        for rule in self.finalists:
            frame = self._rows(rule, rounded)
            frame.insert(0, "verdict", rule.verdict)
            frame["replicates"] = frame[TRIAL].map(rule.replicates)
            frames.append(frame[frame[TRIAL] != NO_FISHING])
        return tables | {"finalists": pd.concat(frames, ignore_index=True)}

    def findings(self) -> Conclusions:
        """Name the best rule and say how it was confirmed, or say why there is none."""
        winner = self.winner
        results = [self._answer()]
        results += [
            f"{opening.format(winner.replicates[trial])}: {self._figures(winner, trial)}."
            for trial, opening in _OPENINGS.items()
            if trial in winner.replicates
        ]
        if FULL_LOOP not in winner.replicates and not self.results.attrs["searches_in_full_loop"]:
            results.append(
                "No full loop was run, so the rule has met only the assessment error that the "
                "study assumes, and no real assessment."
            )
        results += [*self._given_way(), *map(self._option_answer, self.leaders[1:])]
        if self.tuning.subject_to:
            figures = self._figures(winner, NO_FISHING, objective=False)
            results.append(f"With no fishing, the bound: {figures}.")
        return Conclusions(results, list(self._cautions()))

    def bound(self, constraint: Constraint) -> str:
        """Return a constraint in words."""
        side = "most" if constraint.at_least is None else "least"
        part = "".join(f" of {label}" for label in constraint.at.values())
        where = "".join(
            f" on {words.dimension(dim)} {', '.join(map(words.label, labels))}"
            for dim, labels in constraint.models.items()
        )
        limit = self._amount(constraint.column, constraint.bound)
        return f"{self._name(constraint.column)}{part} at {side} {limit}{where}"

    def _rows(self, rule: TriedRule, rounded: bool) -> Any:
        """The objective and the constraints come first, since a wide table scrolls."""
        leading = with_errors([self.tuning.column, *(one.column for one in self.tuning.subject_to)])
        names = sorted(rule.trials, key=lambda name: name not in leading)
        dims = [TRIAL, *self.models]
        flat = by_stock(rule.trials[names], dims)
        frame = to_frame(flat, list(map(str, flat)), dims)
        for place, (dim, label) in enumerate(
            (self.rounded(rule) if rounded else rule.labels).items()
        ):
            labels = [np.nan if trial == NO_FISHING else label for trial in frame[TRIAL]]
            frame.insert(place + 1, dim, labels)
        return frame

    def _safety(self) -> str:
        """Say what `is_safe` asks of a rule."""
        said = self._bounds()
        if any(self.tuning.margins(self.dims)):
            said += ", with a margin for Monte Carlo error"
        if any(misses and SEARCH not in misses for misses in map(self.misses, self.finalists)):
            said += ", and less risk and yield than a rule that then failed a confirmation"
        return said

    def _harvest(self) -> xr.DataArray | None:
        """Return the objective, if it is a yield."""
        if self.tuning.objective not in YIELDS or "stock" in self.results.dims:
            return None
        return self.tuning.mean(self.searched[self.tuning.column].compute(), self.models)

    def _bounds(self) -> str:
        return " and ".join(map(self.bound, self.tuning.subject_to))

    def _answer(self) -> str:
        winner = self.winner
        rule = words.point(self.rounded(winner))
        bounds = self._bounds()
        everywhere = self.models and not any(one.models for one in self.tuning.subject_to)
        bounds += " on every operating model" if bounds and everywhere else ""
        if winner.verdict != BEST:
            nearest = f"The nearest is {rule}: {self._figures(winner, SEARCH)}."
            return f"No rule qualifies: {self._why_none(bounds)}. {nearest}"
        if self._catches_nothing(winner):
            return f"No rule that fishes qualifies: only a closed fishery keeps {bounds}."
        kept = f" that keeps {bounds}" if bounds else ""
        return f"The best rule{kept} is {rule}: {self._figures(winner, SEARCH)}."

    def _why_none(self, bounds: str) -> str:
        unfished = self.winner.trials.sel({TRIAL: NO_FISHING})
        for bound in self.tuning.subject_to:
            # A bound on the catch is missed without fishing too, but for that very reason.
            is_a_risk = all(bound.column in self.results.attrs[key] for key in ("shares", "of_ssb"))
            if is_a_risk and bound.shortfall(unfished, self.models, 0) > 0:
                worst = worst_model(bound, unfished)
                where = f" on {words.point(worst)}" if worst and not bound.models else ""
                return f"even a closed fishery does not keep {self.bound(bound)}{where}"
        trials = dict.fromkeys(trial for rule in self.finalists for trial in self.misses(rule))
        if not trials:
            return f"none of those tried keeps {bounds} by its margin of Monte Carlo error"
        if SEARCH in trials:
            return f"none of those tried keeps {bounds}"
        where = " or ".join(_FAILED_IN[trial] for trial in trials)
        return f"those that kept {bounds} in the search did not do so {where}"

    def _catches_nothing(self, rule: TriedRule) -> bool:
        """Whether its objective is a statistic that is 0, as it is without fishing."""
        if self.tuning.objective in self.dims or self.tuning.maximise is None:
            return False
        values = rule.trials[self.tuning.column].sel({TRIAL: [SEARCH, NO_FISHING]})
        return bool((values == 0).all())

    def _given_way(self) -> Iterator[str]:
        """Say which rule the search itself had chosen, if that then failed."""
        failed = list(filter(self.misses, self.rivals()))
        if failed and self.winner.verdict == BEST:
            first = failed[0]
            trial = next(iter(self.misses(first)))
            others = f" So did {len(failed) - 1} more of those that were tried." * (len(failed) > 1)
            yield (
                f"The search had first chosen {words.point(self.rounded(first))}, but that failed "
                f"{_FAILED_IN[trial]}: {self._figures(first, trial)}.{others}"
            )

    def _option_answer(self, rule: TriedRule) -> str:
        options = self.results.attrs["options"]
        labels = self.rounded(rule)
        option = words.point({dim: labels.pop(dim) for dim in options if dim in labels})
        if rule.verdict != BEST:
            return f"With {option}, no rule qualifies."
        named = f", the best rule is {words.point(labels)}" if labels else ""
        return f"With {option}{named}: {self._figures(rule, SEARCH)}."

    def _cautions(self) -> Iterator[str]:
        for dim in self.results.attrs["on_edge"]:
            yield (
                f"The chosen {words.dimension(dim)} lies on the edge of the search, so a better "
                "rule may lie beyond it; widen its range."
            )
        yield from self._failures(_MANY_FAILURES)

    def _failures(self, above: float) -> Iterator[str]:
        winner = self.winner
        for trial in (trial for trial in _OPENINGS if trial in winner.replicates):
            if (failed := winner.trials["prob_failed"].sel({TRIAL: trial}).max()) > above:
                opening = _OPENINGS[trial].format(winner.replicates[trial])
                share = f"up to {words.percent(failed)} of replicate-years"
                yield f"{opening}, a solve or a fit failed in {share}."

    def remarks(self) -> Iterator[str]:
        """Yield the cautions that are unlikely to change the answer."""
        attributes = self.results.attrs
        yield from self._failures(0)
        for dim, (_, greatest) in self.tuning.widest.items():
            if self.winner.labels.get(dim) == greatest:
                yield f"The chosen {words.dimension(dim)} is the greatest that the study allows."
        if attributes["is_undecided"]:
            yield (
                f"The {attributes['replicates']:,} replicates, which are the most that the study "
                "allows, do not show whether some rules that do over 1% better are safe."
            )
        if attributes["reuses_parameters"]:
            yield (
                "The fresh replicates have the search's own starting states and parameters, so "
                "they check only the later noise."
            )

    def _name(self, column: str) -> str:
        return words.phrase(self.results[column])

    def _amount(self, column: str, value: float) -> str:
        if column in self.results.attrs["shares"]:
            return words.percent(value)
        return f"{words.number(float(value))} {self.results[column].attrs['units']}".rstrip()

    def _figures(self, rule: TriedRule, trial: str, objective: bool = True) -> str:
        statistics = rule.trials.sel({TRIAL: trial})
        figures = []
        if objective and self.tuning.objective not in self.dims:
            name = self.tuning.column
            mean = float(self.tuning.mean(statistics[name], self.models))
            figures.append(f"{self._name(name)} {self._amount(name, mean)}{self._counted()}")
        figures += [self._worst(constraint, statistics) for constraint in self.tuning.subject_to]
        return "; ".join(figures) or "see the table"

    def _counted(self) -> str:
        """Say on which operating models the objective is taken."""
        chosen = self.tuning.models
        if any(len(chosen.get(dim, self.results.indexes[dim])) > 1 for dim in self.models):
            return " (mean over models)"
        return f" (on {words.point(self.leading_model)})" if self.models else ""

    def _worst(self, constraint: Constraint, statistics: xr.Dataset) -> str:
        values = constraint.values(statistics)
        column = constraint.column
        if (worst := worst_model(constraint, statistics)) is None:
            return f"{self._name(column)} n/a"
        value, error = (float(constraint.values(statistics, end).sel(worst)) for end in ("", "_se"))
        where = f", at worst on {words.point(worst)}" if values.max() > values.min() else ""
        spread = f"s.e. {self._amount(column, words.rough(error))}{where}"
        return f"{self._name(column)} {self._amount(column, value)} ({spread})"
