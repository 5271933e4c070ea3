"""Giving a procedure's observer the study's own data and assessment."""

from dataclasses import replace
from typing import Any

from gpumse.conditioning.builder import ModelBuilder
from gpumse.conditioning.operating_model import Model
from gpumse.errors import InputError, section
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.observation.from_fit import RealHistory, observer_from_fit
from gpumse.management.procedure import Procedure
from gpumse.parameters import Each, Grid, for_each


def with_real_history(value: Any, builder: ModelBuilder, needs_m: bool = True) -> Any:
    """A procedure, or alternatives of one, with each `RealHistory` observer filled in.

    An observer `needs_m` unless its procedure always assumes one.
    """
    if isinstance(value, Each):
        return for_each(value, lambda option: with_real_history(option, builder, needs_m))
    if isinstance(value, Procedure):
        given: Any = value.assumes
        cases = Grid.of(given).cases(given)
        needs_m = not all(assumes and assumes.natural_mortality for assumes in cases)
        observer = with_real_history(value.observer, builder, needs_m)
        with section("procedure"):
            return value if observer is value.observer else value.replace(observer=observer)
    if not isinstance(value, RealHistory):
        return value
    if builder.spec.data is None or builder.spec.assessment is None:
        message = "real_history needs a study with [data] and [assessment]; add them"
        raise InputError(message, ("procedure", "observer"))
    spec = builder.spec.replace(conditioning=None)
    grid = Grid.of(spec)
    # An observer carries on one fit, so even a grid of real numbers becomes alternatives.
    singly = replace(grid, structural=tuple(grid.labels))
    return singly.build(
        lambda at: _observer(value, Model(Grid.select(spec, at), builder.backend), needs_m)
    )


def _observer(given: RealHistory, model: Model, needs_m: bool) -> CatchAtAge:
    """Return the observer that carries on one model's data and fit, but for the given keys."""
    assessed = model.assessed
    assert assessed is not None
    assert assessed.assessment is not None
    assert assessed.fit is not None
    try:
        real = observer_from_fit(assessed.data, assessed.assessment.method, assessed.fit)
    except InputError as error:
        if error.key == ("fit",):
            raise InputError(error.message, ("assessment",)) from None
        raise error.under("procedure", "observer") from None
    uncertainty = model.model_spec.uncertainty
    if needs_m and uncertainty and uncertainty.natural_mortality:  # a replicate's own stays hidden
        nominal = assessed.data["natural_mortality"].isel(year=-1, drop=True)
        real = real.replace(natural_mortality=nominal)
    with section("procedure", "observer"):
        return given.over(real)
