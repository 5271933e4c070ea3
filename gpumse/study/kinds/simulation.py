"""A study that simulates a stock under a grid of procedures."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution, run
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.simulation import Simulation, YearCount
from gpumse.report.blends import Blends
from gpumse.report.evaluation import Evaluation
from gpumse.report.page import Conclusions, Part
from gpumse.report.recruitment import recruitment_cautions
from gpumse.study.kinds.with_stock import StockStudy
from gpumse.study.report_options import ReportOptions


class SimulationStudy(StockStudy):
    kind: ClassVar[str] = "simulation"
    years: YearCount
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

    def findings(self, results: xr.Dataset) -> Conclusions:
        evaluation = self._evaluation(results)
        findings = evaluation.findings()
        absent = self.report.cautions(results)
        cautions = [*findings.cautions, *absent, *recruitment_cautions(evaluation)]
        sentences = [*findings.results, *Blends(evaluation).findings()]
        return self.with_stock_cautions(Conclusions(sentences, cautions))

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return Blends(self._evaluation(results)).tables()

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.plots.simulation import simulation_parts

        yield from simulation_parts(self._evaluation(results))
        yield from self.source_parts()

    def _evaluation(self, results: xr.Dataset) -> Evaluation:
        return Evaluation(self.job, results, self.report.featured(results))
