"""A study of catch options."""

from typing import Any, ClassVar

import xarray as xr

from gpumse.advice.adviser import Adviser
from gpumse.advice.options import CatchOptions
from gpumse.advice.points import completed, with_aims
from gpumse.conditioning.points import Points
from gpumse.ensemble import Execution, Job, Run
from gpumse.errors import InputError
from gpumse.parameters import Each, Spec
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

    def reported_job(self) -> Job:
        return self._adviser().job

    def first_settings(self) -> Run:
        return self._adviser().settings

    def execute(self, execution: Execution) -> xr.Dataset:
        return self._adviser(execution).run(self.tracked(execution))

    def _adviser(self, execution: Execution | None = None) -> Adviser:
        model = self._model(execution)
        return Adviser.of(model.stock, completed(self.catch_options, model.points), self.run)
