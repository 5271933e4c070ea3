"""Giving a procedure's observer the study's own data and assessment."""

from dataclasses import replace
from typing import Any

from gpumse.compute import BackendName
from gpumse.errors import InputError
from gpumse.management.procedure import Procedure
from gpumse.management.real_history import RealHistory, observer_from_fit
from gpumse.management.sampling import CatchAtAge
from gpumse.parameters import Each, Grid, for_each
from gpumse.study.origin import Labels, Model, Origin


def with_real_history(value: Any, origin: Origin, backend: BackendName) -> Any:
    """A procedure, or alternatives of one, with each `RealHistory` observer filled in."""
    if isinstance(value, Each):
        return for_each(value, lambda option: with_real_history(option, origin, backend))
    if isinstance(value, Procedure):
        observer = with_real_history(value.observer, origin, backend)
        return value if observer is value.observer else value.replace(observer=observer)
    if not isinstance(value, RealHistory):
        return value
    if origin.data is None or origin.assessment is None:
        message = "real_history needs a study with [data] and [assessment]; add them"
        raise InputError(message, ("procedure", "observer"))
    fitted = origin.replace(conditioning=None)

    def build(labels: Labels) -> CatchAtAge:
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
        try:
            return value.over(real)
        except InputError as error:
            raise error.under("procedure", "observer") from None

    grid = Grid.of(fitted)
    return replace(grid, structural=tuple(grid.labels)).build(build)
