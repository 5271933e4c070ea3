"""The report of a mixed fishery's simulation or tuning."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.evaluation.bands import with_bands
from gpumse.evaluation.mixed import MixedEvaluation, described_statistics
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.reporting import mixed
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.kinds.tuning import tuning_results
from gpumse.reporting.page import Conclusions, Part
from gpumse.reporting.tuning import TuningResults


class MixedReport(Report[MixedSimulation]):
    """Compares the behaviours and strategies of a mixed fishery, after any tuned rules."""

    usual_title: ClassVar[str] = "Mixed fishery"

    @cached_property
    def tuned(self) -> TuningResults | None:
        return tuning_results(self.results) if "goal" in self.results.attrs else None

    @cached_property
    def evaluation(self) -> MixedEvaluation:
        if not self.tuned:
            return self.context.evaluation(MixedEvaluation, self.job, self.results)
        return self.tuned.evaluation(MixedEvaluation, self.job, self.context)

    def models(self) -> Collection[str]:
        return self.evaluation.models

    def findings(self) -> Conclusions:
        found = mixed.findings(self.evaluation)
        if not self.tuned:
            return found
        tuned = self.tuned.findings()
        return Conclusions(tuned.results, [*tuned.cautions, *found.cautions])

    def remarks(self) -> Iterator[str]:
        yield from self.tuned.remarks() if self.tuned else ()
        yield from mixed.remarks(self.evaluation)
        yield from super().remarks()

    def tables(self) -> Mapping[str, Any]:
        tables = mixed.long_tables(self.results)
        return tables | self.tuned.tables() if self.tuned else tables

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.mixed import mixed_parts
        from gpumse.reporting.plots.tuning import tuning_parts

        if self.tuned:
            yield from tuning_parts(self.tuned, self.evaluation)
        yield from mixed_parts(self.evaluation)

    def completed(self) -> xr.Dataset:
        return described_statistics(self.job, with_bands(self.job, self.results))
