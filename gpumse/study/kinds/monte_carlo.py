"""A study that repeats an assessment and its predictions on perturbed data."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.assessment import Adapt
from gpumse.assessment.monte_carlo import Predictions, Uncertainty
from gpumse.assessment.monte_carlo.distributions import exact_histograms, exact_quantiles
from gpumse.assessment.monte_carlo.driver import before_the_replicates, run_monte_carlo
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.conditioning.assessed import Assessment, load
from gpumse.conditioning.uncertainty import monte_carlo_job, study_keys
from gpumse.ensemble import Execution, Job, rehearse
from gpumse.evaluation.monte_carlo import featured_curves
from gpumse.formats import Data
from gpumse.parameters import Grid
from gpumse.parameters.alternatives import is_grid
from gpumse.report.grids import first_labels
from gpumse.report.monte_carlo import conclusions, tables
from gpumse.report.monte_carlo.point import PointResults
from gpumse.report.page import Conclusions, Part
from gpumse.study.kinds.base import Study
from gpumse.study.report_options import ReportOptions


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
    report: ReportOptions = ReportOptions()
    """Which grid points the report shows in full."""

    def __init__(self, /, **fields: Any) -> None:
        section = fields.get("assessment", {})
        if isinstance(section, dict) and not is_grid(section):
            fields["assessment"] = {"method": Adapt.kind} | section
        super().__init__(**fields)

    @cached_property
    def job(self) -> MonteCarlo:
        return monte_carlo_job(self.data, self.assessment, self.uncertainty, self.predictions)

    def first_job(self) -> Job:
        return self.job

    def rehearse(self) -> None:
        with study_keys():
            _, settings = before_the_replicates(self.job, self.run, Execution())
            rehearse(self.job, settings)

    def execute(self, execution: Execution) -> xr.Dataset:
        with study_keys():
            return run_monte_carlo(self.job, self.run, execution, _distributions)

    def execute_for_report(self, execution: Execution) -> xr.Dataset:
        with study_keys():
            return run_monte_carlo(self.job, self.run, execution, self._with_curves)

    def findings(self, results: xr.Dataset) -> Conclusions:
        found = conclusions.findings(self.job, results, self._featured(results))
        cautions = self.report.cautions(results)
        cases = Grid.of(self.data).cases(self.data)
        if notes := dict.fromkeys(note for data in cases for note in load(data).attrs["notes"]):
            cautions.append(f"In the data: {' '.join(notes)}")
        return Conclusions(found.results, [*found.cautions, *cautions])

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        return conclusions.parts(self.job, results, self._featured(results))

    def summary(self, results: xr.Dataset) -> Any:
        return tables.summary(results)

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return tables.tables(results)

    def _with_curves(self, results: xr.Dataset) -> xr.Dataset:
        points = [point.labels for point in self._featured(results)]
        return _distributions(results).assign(featured_curves(self.job, results, points))

    def _featured(self, results: xr.Dataset) -> list[PointResults]:
        """A dimension that is not named takes its first label."""
        first = first_labels(results, results.attrs["grid"])
        chosen = enumerate(self.report.featured(results) or [{}])
        return [PointResults(results, {**first, **at}, place) for place, at in chosen]


def _distributions(results: xr.Dataset) -> xr.Dataset:
    return exact_quantiles(results).assign(exact_histograms(results))
