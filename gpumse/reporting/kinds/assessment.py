"""The report of an assessment."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import xarray as xr

from gpumse.assessment.assess import AssessmentJob
from gpumse.assessment.fit_warnings import failure_notes
from gpumse.errors import InputError
from gpumse.evaluation.assessment import fit_figures, last_estimates
from gpumse.reporting import words
from gpumse.reporting.assessment import SERIES, AssessmentResults
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.page import Conclusions, Part

_FURTHER_RUNS = {"retrospective": "retrospective", "leave_one_out": "leave-one-out runs"}


class AssessmentReport(Report[AssessmentJob]):
    """Gives the stock by year, and whatever diagnostics the results hold."""

    usual_title: ClassVar[str] = "Assessment"

    def findings(self) -> Conclusions:
        found = AssessmentResults(self.results).findings()
        notes = self.results.attrs.get("notes", ())  # as `assess` warned of them
        notes = [f"{words.heading(note.rstrip('.'))}." for note in notes]
        return Conclusions(found.results, [*found.cautions, *notes])

    def remarks(self) -> Iterator[str]:
        for name, runs in _FURTHER_RUNS.items():
            if (status := self.results.get(f"{name}_status")) is not None and (status > 0).any():
                methods = [case.method for case in self.job.grid().cases(self.job)]
                yield from (f"In the {runs}, {note}." for note in failure_notes(status, methods))
        yield from super().remarks()

    def summary(self) -> Any:
        return AssessmentResults(self.results).summary()

    def tables(self) -> Mapping[str, Any]:
        return AssessmentResults(self.results).tables()

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.assessment import assessment_parts

        return assessment_parts(AssessmentResults(self.results))

    def completed(self) -> xr.Dataset:
        if lacking := [name for name in SERIES if name not in self.results]:
            raise InputError(f"these results lack {', '.join(lacking)}; assess again, keeping all")
        if "last_ssb" in self.results:
            return self.results
        return self.results.assign(last_estimates(self.results) | fit_figures(self.results))
