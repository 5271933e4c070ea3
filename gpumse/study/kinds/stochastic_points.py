"""A study of stochastic reference points."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution, Job, run_then_analyse
from gpumse.report.page import Conclusions, Part, Table
from gpumse.report.stochastic_points import point_findings, points_frame
from gpumse.report.tables import summary_frame
from gpumse.study.kinds.with_stock import StockStudy
from gpumse.tuning.stochastic_points import StochasticEquilibrium, with_points


class ReferencePointStudy(StockStudy):
    """A study that finds Fmsy, its range and Fp.05 by long stochastic runs, as EqSim does."""

    kind: ClassVar[str] = "reference_points"
    start_matters: ClassVar[bool] = False
    equilibrium: StochasticEquilibrium
    """The F targets to try, the limit, and the error in F."""

    def first_job(self) -> Job:
        return self.equilibrium.simulation(self.operating_model())

    def execute(self, execution: Execution) -> xr.Dataset:
        job = self.equilibrium.simulation(self.operating_model(execution))
        return run_then_analyse(job, self.run, self.tracked(execution), partial(with_points, job))

    def findings(self, results: xr.Dataset) -> Conclusions:
        return self.with_stock_cautions(point_findings(results))

    def summary(self, results: xr.Dataset) -> Any:
        return points_frame(results)

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return {"curves": summary_frame(results)}

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.plots.stochastic_points import curve_figures

        yield from curve_figures(results)
        caption = "Each NAME_se is the Monte Carlo error of NAME; n/a lies beyond highest_f."
        yield Table("Reference points", points_frame(results), caption, results.attrs["grid"])
        yield from self.source_parts()
