"""A study that repeats an assessment and its predictions on perturbed data."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.assessment import Adapt
from gpumse.assessment.monte_carlo import Predictions, Uncertainty
from gpumse.assessment.monte_carlo.driver import before_the_replicates, run_monte_carlo
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.conditioning.assessed import Assessment, load
from gpumse.conditioning.uncertainty import monte_carlo_job, study_keys
from gpumse.ensemble import Execution, rehearse
from gpumse.evaluation.monte_carlo import distributions
from gpumse.formats import Data
from gpumse.parameters import Grid
from gpumse.parameters.alternatives import is_grid
from gpumse.reporting.context import ReportContext
from gpumse.reporting.kinds.monte_carlo import MonteCarloReport
from gpumse.study.kinds.base import Study


class MonteCarloStudy(Study):
    """An assessment and its predictions, repeated on perturbed data."""

    kind: ClassVar[str] = "monte_carlo"
    data: Data
    """The files that hold the stock's tables."""
    assessment: Assessment
    """The method, which is ADAPT by default, and the Fbar ages. `peels` plays no part."""
    uncertainty: Uncertainty
    """The errors in the catches, the indices and M."""
    predictions: Predictions = Predictions()
    """The TACs, options and recruitment of the predictions."""

    def __init__(self, /, **fields: Any) -> None:
        section = fields.get("assessment", {})
        if isinstance(section, dict) and not is_grid(section):
            fields["assessment"] = {"method": Adapt.kind} | section
        super().__init__(**fields)

    @cached_property
    def job(self) -> MonteCarlo:
        return monte_carlo_job(self.data, self.assessment, self.uncertainty, self.predictions)

    def rehearse(self) -> None:
        job = self.job
        with study_keys():
            _, settings = before_the_replicates(job, self.run, Execution())
            rehearse(job, settings)

    def execute(self, execution: Execution) -> xr.Dataset:
        with study_keys():
            return run_monte_carlo(self.job, self.run, execution, distributions)

    def execute_for_report(self, execution: Execution) -> xr.Dataset:
        with study_keys():
            return run_monte_carlo(self.job, self.run, execution, self._with_curves)

    def context(self, execution: Execution) -> ReportContext:
        with study_keys():
            _ = self.job  # which refuses bad data under its own key
        cases = Grid.of(self.data).cases(self.data)
        notes = dict.fromkeys(note for data in cases for note in load(data).attrs["notes"])
        cautions = [f"In the data: {' '.join(notes)}"] if notes else []
        return replace(super().context(execution), cautions=cautions)

    def reported_job(self) -> MonteCarlo:
        return self.job

    def _with_curves(self, results: xr.Dataset) -> xr.Dataset:
        context = ReportContext().asking(self.report)
        return MonteCarloReport(results, context, self.reported_job).described(results)
