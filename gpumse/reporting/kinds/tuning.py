"""The report of one stock's tuning."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.errors import InputError
from gpumse.evaluation.derivations import with_derived
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.reporting.best_rules import best_rule_frames, best_rule_tables
from gpumse.reporting.kinds.simulation import SimulationReport
from gpumse.reporting.page import Conclusions, Part
from gpumse.reporting.simulation import cautions, failure_cautions
from gpumse.reporting.tuning import TuningResults
from gpumse.tuning.outcome import FINALIST, recorded_tuning, with_searched


class TuningReport(SimulationReport):
    """Gives the tuned rule, and then the grid in which it was found."""

    usual_title: ClassVar[str] = "Tuning"

    @cached_property
    def tuned(self) -> TuningResults:
        return tuning_results(self.results)

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.tuned.evaluation(Evaluation, self.job, self.context)

    def findings(self) -> Conclusions:
        tuned = self.tuned.findings()
        return Conclusions(tuned.results, [*tuned.cautions, *cautions(self.evaluation)])

    def remarks(self) -> Iterator[str]:
        yield from self.tuned.remarks()
        yield from failure_cautions(self.evaluation)
        yield from super().remarks()

    def tables(self) -> Mapping[str, Any]:
        return self.tuned.tables() | best_rule_frames(self.evaluation)

    def completed(self) -> xr.Dataset:
        return self.with_derived(self._derivations_lacking())

    def with_derived(self, derivations: Sequence[Derivation]) -> xr.Dataset:
        """Return the results with further ones, derived from the grid that was searched."""
        return with_searched(self.results, with_derived(self.evaluation, derivations))

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.simulation import simulation_parts
        from gpumse.reporting.plots.tuning import tuning_parts

        yield from best_rule_tables(self.evaluation)
        yield from tuning_parts(self.tuned, self.evaluation)
        yield from simulation_parts(self.evaluation)


def tuning_results(results: xr.Dataset) -> TuningResults:
    """Return a tuning's results with the goal that they record."""
    if FINALIST not in results.dims:
        release = results.attrs["gpumse_version"]
        cause = f"gpumse {release} called a rule best even if it failed its confirmation"
        raise InputError(f"{cause}, so its tunings get no new report; run the study again")
    return TuningResults(recorded_tuning(results), results)
