"""A study that simulates a stock under a grid of procedures."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution, run
from gpumse.management.performance import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.simulation import Simulation, Years
from gpumse.report.blends import Blends
from gpumse.report.evaluation import Evaluation
from gpumse.report.page import Findings, Part
from gpumse.report.recruitment_check import recruitment_cautions
from gpumse.study.report_options import ReportOptions
from gpumse.study.source import StockStudy


class SimulationStudy(StockStudy):
    kind: ClassVar[str] = "simulation"
    years: Years
    procedure: Procedure
    statistics: Performance = Performance()
    report: ReportOptions = ReportOptions()

    @property
    def job(self) -> Simulation:
        return Simulation(
            stock=self.operating_model(),
            procedure=self.with_real_history(self.procedure),
            years=self.years,
            statistics=self.statistics,
        )

    def execute(self, execution: Execution) -> xr.Dataset:
        self.operating_model(execution)
        return run(self.job, self.run, self.tracked(execution))

    def findings(self, results: xr.Dataset) -> Findings:
        evaluation = self._evaluation(results)
        findings, absent = evaluation.findings(), self.report.cautions(results)
        cautions = [*findings.cautions, *absent, *recruitment_cautions(evaluation)]
        sentences = [*findings.results, *Blends(evaluation).findings()]
        return self.with_source(Findings(sentences, cautions))

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return Blends(self._evaluation(results)).tables()

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.simulation import simulation_parts

        yield from simulation_parts(self._evaluation(results))
        yield from self.source_parts()

    def _evaluation(self, results: xr.Dataset) -> Evaluation:
        return Evaluation(self.job, results, self.report.featured(results))
