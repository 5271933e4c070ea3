"""The report of stochastic reference points."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, ClassVar

from gpumse.reporting import words
from gpumse.reporting.kinds.base import Report
from gpumse.reporting.page import Conclusions, Part, Table
from gpumse.reporting.stochastic_points import point_findings, point_names, points_frame
from gpumse.reporting.tables import SE_CAPTION, summary_frame


class ReferencePointReport(Report[Any]):
    """Gives Fmsy, its range and Fp.05, with the curves from which they are read."""

    usual_title: ClassVar[str] = "Stochastic reference points"

    def findings(self) -> Conclusions:
        return point_findings(self.results)

    def models(self) -> Collection[str]:
        return list(map(str, self.results["fmsy"].dims))

    def headings(self) -> dict[str, str]:
        return point_names(self.results)

    def summary(self) -> Any:
        return points_frame(self.results)

    def tables(self) -> Mapping[str, Any]:
        return {"curves": summary_frame(self.results)}

    def parts(self) -> Iterator[Part]:
        from gpumse.reporting.plots.stochastic_points import curve_figures

        yield from curve_figures(self.results)
        yield Table(
            "Reference points",
            self.summary(),
            f"{SE_CAPTION} A point that is n/a lies beyond the highest F.",
            self.results.attrs["grid"],
            headings=self.headings()
            | {"msy": words.with_unit("MSY", self.results["msy"].attrs["units"])},
            name="summary",
        )
