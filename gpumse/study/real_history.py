"""Giving a procedure's observer the study's own data and assessment."""

from dataclasses import replace
from functools import partial
from typing import Any

from gpumse.conditioning.assessed import Assessment
from gpumse.conditioning.builder import ModelBuilder
from gpumse.conditioning.operating_model import Model
from gpumse.errors import InputError, section
from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.observation.from_fit import RealHistory, observer_from_fit
from gpumse.management.procedure import Procedure
from gpumse.management.stages import Estimator, Observer
from gpumse.parameters import Grid, for_each, leaves


def with_real_history(value: Any, builder: ModelBuilder) -> Any:
    """A procedure, or alternatives of one, with each `RealHistory` observer filled in."""

    def filled(procedure: Procedure) -> Procedure:
        observer = for_each(procedure.observer, partial(_filled, procedure, builder))
        with section("procedure"):
            return procedure.replace(observer=observer)

    is_asked = any(isinstance(leaf, RealHistory) for _, leaf in leaves(value))
    return for_each(value, filled) if is_asked else value


def _filled(procedure: Procedure, builder: ModelBuilder, observer: Observer) -> Any:
    if not isinstance(observer, RealHistory):
        return observer
    spec = builder.spec.replace(conditioning=None)
    is_stand_in = spec.data is not None and spec.assessment is None
    if is_stand_in:
        spec = spec.replace(assessment=for_each(procedure.estimator, _stand_in))
    if spec.data is None:
        message = "real_history needs a study with [data]; add that"
        raise InputError(message, ("procedure", "observer"))
    assumed: Any = procedure.assumes
    needs_m = not all(one and one.natural_mortality for one in Grid.of(assumed).cases(assumed))
    grid = Grid.of(spec)
    # An observer carries on one fit, so even a grid of real numbers becomes alternatives.
    singly = replace(grid, structural=tuple(grid.labels))
    return singly.build(
        lambda at: _observer(
            observer, Model(Grid.select(spec, at), builder.backend), needs_m, is_stand_in
        )
    )


def _stand_in(estimator: Estimator) -> Assessment:
    """Return the assessment that gives the surveys' errors, where the study has none of its own."""
    if not isinstance(estimator, FullAssessment):
        cure = "add an [assessment], or choose the estimator full_assessment"
        raise InputError(f"real_history needs a fit to the data; {cure}", ("procedure", "observer"))
    return Assessment(method=estimator.method)


def _observer(given: RealHistory, model: Model, needs_m: bool, is_stand_in: bool) -> CatchAtAge:
    """Return the observer that carries on one model's data and fit, but for the given keys.

    It `needs_m` unless its procedure always assumes one.
    """
    assessed = model.assessed
    assert assessed is not None
    assert assessed.assessment is not None
    truth = assessed.data if is_stand_in else None
    try:
        assert assessed.fit is not None
        real = observer_from_fit(assessed.data, assessed.assessment.method, assessed.fit, truth)
    except InputError as error:
        if is_stand_in and error.key[:1] in (("fit",), ("assessment",)):
            key = "procedure", "estimator", *(error.key[1:] or ["method"])
            raise InputError(error.message, key) from None
        if error.key[:1] == ("assessment",):
            raise
        if error.key == ("fit",):
            raise InputError(error.message, ("assessment",)) from None
        raise error.under("procedure", "observer") from None
    uncertainty = model.model_spec.uncertainty
    if needs_m and uncertainty and uncertainty.natural_mortality:  # a replicate's own stays hidden
        nominal = assessed.data["natural_mortality"].isel(year=-1, drop=True)
        real = real.replace(natural_mortality=nominal)
    with section("procedure", "observer"):
        return given.over(real)
