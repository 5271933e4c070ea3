"""A study of catch options."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import xarray as xr

from gpumse.advice.adviser import Adviser
from gpumse.advice.options import CatchOptions
from gpumse.advice.points import completed, with_aims
from gpumse.conditioning.points import Points
from gpumse.ensemble import Execution
from gpumse.errors import InputError
from gpumse.parameters import Each, Spec
from gpumse.report.catch_options import (
    assumptions_frame,
    option_findings,
    option_tables,
    options_frame,
)
from gpumse.report.page import Conclusions, Part
from gpumse.study.kinds.with_stock import StockStudy

_OF_A_SIMULATION = {
    "statistics": "write any limit as catch_options.limit",
    "procedure": "write its rule as one of catch_options.options",
    "years": "the forecast will end in the year after the advice",
}


class _PointSection(Spec):
    """The points' methods, which show what an option that names one aims at."""

    points: Points


class CatchOptionStudy(StockStudy):
    """A study that forecasts what each choice of catch would do, as an advice sheet shows it."""

    kind: ClassVar[str] = "catch_options"
    catch_options: CatchOptions = CatchOptions()
    """The intermediate year and the options; by default the status quo and ICES's standard list."""

    def __init__(self, /, **fields: Any) -> None:
        for name, cure in _OF_A_SIMULATION.items():
            if name in fields:
                raise InputError(f"has no place in catch options; remove it, and {cure}", (name,))
        if "catch_options" in fields:
            methods = _PointSection(points=fields.get("points", {})).points
            fields["catch_options"] = with_aims(fields["catch_options"], methods)
        super().__init__(**fields)
        if isinstance(self.catch_options, Each):
            raise InputError("cannot be a grid as a whole; vary its keys", ("catch_options",))

    def execute(self, execution: Execution) -> xr.Dataset:
        model = self._model(execution)
        adviser = Adviser.of(model.stock, completed(self.catch_options, model.points), self.run)
        return adviser.run(self.tracked(execution))

    def findings(self, results: xr.Dataset) -> Conclusions:
        return self.with_stock_cautions(option_findings(results))

    def summary(self, results: xr.Dataset) -> Any:
        return options_frame(results)

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return {"intermediate_year": assumptions_frame(results)}

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.plots.catch_options import option_figures

        yield from option_tables(results)
        yield from option_figures(results)
        yield from self.source_parts()
