"""Giving a procedure's observer the study's own data and assessment."""

from dataclasses import replace
from typing import Any

from gpumse.compute import BackendName
from gpumse.conditioning.operating_model import Model, OperatingModelSpec
from gpumse.errors import InputError, section
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.observation.from_fit import RealHistory, observer_from_fit
from gpumse.management.procedure import Procedure
from gpumse.parameters import Each, Grid, GridPoint, for_each


def with_real_history(value: Any, model_spec: OperatingModelSpec, backend: BackendName) -> Any:
    """A procedure, or alternatives of one, with each `RealHistory` observer filled in."""
    if isinstance(value, Each):
        return for_each(value, lambda option: with_real_history(option, model_spec, backend))
    if isinstance(value, Procedure):
        observer = with_real_history(value.observer, model_spec, backend)
        return value if observer is value.observer else value.replace(observer=observer)
    if not isinstance(value, RealHistory):
        return value
    if model_spec.data is None or model_spec.assessment is None:
        message = "real_history needs a study with [data] and [assessment]; add them"
        raise InputError(message, ("procedure", "observer"))
    fitted = model_spec.replace(conditioning=None)

    def build(labels: GridPoint) -> CatchAtAge:
        case = Grid.select(fitted, labels)
        assessed = Model(case, backend).assessed
        assert assessed is not None
        assert assessed.assessment is not None
        assert assessed.fit is not None
        try:
            real = observer_from_fit(assessed.data, assessed.assessment.method, assessed.fit)
        except InputError as error:
            raise InputError(error.message, ("assessment",)) from None
        if case.uncertainty and case.uncertainty.natural_mortality:
            # A replicate's own M is not for the manager to know.
            nominal = assessed.data["natural_mortality"].isel(year=-1, drop=True)
            real = real.replace(natural_mortality=nominal)
        with section("procedure", "observer"):
            return value.over(real)

    grid = Grid.of(fitted)
    return replace(grid, structural=tuple(grid.labels)).build(build)
