"""The report of a Monte Carlo assessment."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.assessment.monte_carlo.driver import with_described
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.evaluation.monte_carlo import distributions, featured_curves
from gpumse.reporting.grids import first_labels
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.monte_carlo import conclusions, tables
from gpumse.reporting.monte_carlo.point import PointResults
from gpumse.reporting.page import Conclusions, Part


class MonteCarloReport(Report[MonteCarlo]):
    """Gives the probabilities and distributions at the featured points."""

    usual_title: ClassVar[str] = "Monte Carlo assessment"

    @cached_property
    def featured(self) -> list[PointResults]:
        """A dimension that is not named takes its first label."""
        first = first_labels(self.results, self.results.attrs["grid"])
        chosen = enumerate(self.chosen or [{}])
        return [PointResults(self.results, {**first, **at}, place) for place, at in chosen]

    def findings(self) -> Conclusions:
        return conclusions.findings(self.job, self.results, self.featured)

    def remarks(self) -> Iterator[str]:
        if "fmax_factor" not in self.results:
            yield "The replicates were not saved, so quantiles and profiles are left out."
        yield from super().remarks()

    def headings(self) -> Mapping[str, str]:
        return conclusions.headings(self.results)

    def summary(self) -> Any:
        return tables.summary(self.results)

    def tables(self) -> Mapping[str, Any]:
        return tables.tables(self.results)

    def parts(self) -> Iterator[Part]:
        return conclusions.parts(self.job, self.results, self.featured)

    def completed(self) -> xr.Dataset:
        return with_described(self.described, self.results)

    def described(self, saved: xr.Dataset) -> xr.Dataset:
        """Return what its tables and figures take from the saved replicates."""
        points = [point.labels for point in self.featured]
        return distributions(saved).assign(featured_curves(self.job, saved, points))
