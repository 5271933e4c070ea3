"""The report of one stock's simulation."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.evaluation.bands import with_bands
from gpumse.evaluation.derivations import derivations_for, with_derived
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.management.simulation import Simulation
from gpumse.reporting.best_rules import best_rule_frames, best_rule_tables
from gpumse.reporting.context import ReportContext
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.page import Conclusions, Part
from gpumse.reporting.simulation import (
    cautions,
    failure_cautions,
    remarks,
    sentences,
)
from gpumse.reporting.transition import blend_frames, blend_headings
from gpumse.reporting.variability import error_frames, error_headings


class SimulationReport(Report[Simulation]):
    """Compares the strategies of a simulation."""

    usual_title: ClassVar[str] = "Simulation"

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.context.evaluation(Evaluation, self.job, self.results)

    def models(self) -> Collection[str]:
        return self.evaluation.models

    def table_headings(self) -> Mapping[str, Mapping[str, str]]:
        return error_headings(self.results) | blend_headings(self.results)

    def findings(self) -> Conclusions:
        evaluation = self.evaluation
        doubts = [*failure_cautions(evaluation), *cautions(evaluation)]
        return Conclusions(sentences(evaluation), doubts)

    def remarks(self) -> Iterator[str]:
        yield from remarks(self.evaluation)
        yield from super().remarks()

    def tables(self) -> Mapping[str, Any]:
        derived = blend_frames(self.results) | error_frames(self.results)
        return derived | best_rule_frames(self.evaluation)

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.simulation import simulation_parts

        yield from best_rule_tables(self.evaluation)
        yield from simulation_parts(self.evaluation)

    def completed(self) -> xr.Dataset:
        results = with_bands(self.job, self.results)
        return with_derived(replace(self, results=results).evaluation, self._derivations_lacking())

    def _derivations_lacking(self) -> list[Derivation]:
        derivations = derivations_for(self.job)
        stored = ReportContext.of(self.results)
        if (self.context.feature, self.context.asked) != (stored.feature, stored.asked):
            return derivations
        return [one for one in derivations if one.read(self.evaluation.results) is None]
