"""A study of stochastic reference points."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution
from gpumse.management.stochastic_points import StochasticEquilibrium, with_points
from gpumse.report.page import Findings, Part, Table
from gpumse.report.stochastic_findings import point_findings, points_frame
from gpumse.report.tables import summary_frame
from gpumse.study.source import StockStudy
from gpumse.study.staged import run_and_conclude


class ReferencePointStudy(StockStudy):
    kind: ClassVar[str] = "reference_points"
    start_matters: ClassVar[bool] = False
    equilibrium: StochasticEquilibrium

    def execute(self, execution: Execution) -> xr.Dataset:
        job = self.equilibrium.simulation(self.operating_model(execution))
        return run_and_conclude(job, self.run, self.tracked(execution), with_points)

    def findings(self, results: xr.Dataset) -> Findings:
        return self.with_source(point_findings(results))

    def summary(self, results: xr.Dataset) -> Any:
        return points_frame(results)

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return {"curves": summary_frame(results)}

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.stochastic_points import curve_figures

        yield from curve_figures(results)
        caption = "Each NAME_se is the Monte Carlo error of NAME; n/a lies beyond highest_f."
        yield Table("Reference points", points_frame(results), caption, results.attrs["grid"])
        yield from self.source_parts()
