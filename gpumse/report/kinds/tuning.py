"""The report of one stock's tuning."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.evaluation.strategies import Evaluation
from gpumse.report.kinds.simulation import SimulationReport
from gpumse.report.page import Conclusions, Part
from gpumse.report.tuning import TuningResults
from gpumse.tuning.goal import Tuning


class TuningReport(SimulationReport):
    """Gives the tuned rule, and then the grid in which it was found."""

    usual_title: ClassVar[str] = "Tuning"

    @cached_property
    def tuned(self) -> TuningResults:
        return tuning_results(self.results)

    @cached_property
    def evaluation(self) -> Evaluation:
        chosen = self.chosen or self.tuned.featured()
        return Evaluation(self.job, self.results, chosen, self.tuned.dims)

    def findings(self) -> Conclusions:
        tuned = self.tuned.findings()
        return Conclusions(tuned.results, [*tuned.cautions, *self._cautions()])

    def tables(self) -> Mapping[str, Any]:
        return {"tuned_rule": self.tuned.table()}

    def parts(self) -> Iterator[Part]:
        from gpumse.report.plots.tuning import tuning_parts

        yield from tuning_parts(self.tuned, self.evaluation)
        yield from super().parts()


def tuning_results(results: xr.Dataset) -> TuningResults:
    """Return a tuning's results with the goal that they record."""
    return TuningResults(Tuning(**json.loads(results.attrs["goal"])["tuning"]), results)
