"""The report of catch options."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar

from gpumse.advice.job import OptionForecast
from gpumse.parameters import Grid
from gpumse.reporting.catch_options import (
    assumptions_frame,
    option_findings,
    option_tables,
    options_frame,
)
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.page import Conclusions, Part


class CatchOptionReport(Report[OptionForecast]):
    """Gives the catch scenarios of an advice sheet."""

    usual_title: ClassVar[str] = "Catch options"

    def findings(self) -> Conclusions:
        return option_findings(self.results)

    def models(self) -> Collection[str]:
        return list(Grid.of((self.job.stock, self.job.catch_options.intermediate)).labels)

    def summary(self) -> Any:
        return options_frame(self.results)

    def tables(self) -> Mapping[str, Any]:
        return {"intermediate_year": assumptions_frame(self.results)}

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.catch_options import option_figures

        yield from option_tables(self.results)
        yield from option_figures(self.results)
