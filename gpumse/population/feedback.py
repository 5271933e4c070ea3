"""A user's function that sets each year's biology from the state of the stock."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from gpumse.compute import Array, Lanes, weighted_sum
from gpumse.errors import GpumseError, InputError, suggest
from gpumse.parameters import Choice, Parameter
from gpumse.parameters.code import code_text
from gpumse.population.biology import BY_FLEET, Biology
from gpumse.population.own_functions import (
    Function,
    bound_parameters,
    call_as_given,
    subclass_for,
)

SETTABLE = ("natural_mortality", "stock_weight", "catch_weight", "discard_weight", "maturity")


class Feedback(Choice):
    """A function of your own that sets each year's M, weights or maturity; see `biology`."""

    function: ClassVar[Function]

    def user_code(self) -> str:
        return code_text(type(self).function)

    @classmethod
    def from_table(cls, table: Mapping[str, Any]) -> Any:
        if (kind := table.get("kind")) not in list(cls.kinds):
            known = f"{suggest(kind, cls.kinds)}, or " if cls.kinds else ""
            cure = f"{known}define one with @gm.biology in a file, and pass that with --code"
            raise InputError(f"must name a function of your own; {cure}", ("kind",))
        return super().from_table(table)


def biology(function: Function, /) -> Callable[..., Feedback]:
    """Make a stock's `feedback` of a function that sets a year's biology from the stock's state.

    It takes the stock on 1 January, and returns a dict with any of `natural_mortality`,
    `stock_weight`, `catch_weight`, `discard_weight` and `maturity`. Its further arguments become
    parameters, as a rule's do. In a study file its kind is the function's name.

    >>> @biology
    ... def cannibalism(stock, rate=1e-6):
    ...     return {"natural_mortality": stock.base.natural_mortality + rate * stock.last_ssb}
    >>> cannibalism(rate=2e-6).rate
    2e-06
    """
    arguments = list(inspect.signature(function).parameters.values())[1:]
    return subclass_for(Feedback, function, arguments)


class ShownBiology:
    """A year's biology as the function sees it: copies, with a value in every lane."""

    def __init__(self, biology: Biology, one: Array) -> None:
        self._biology = biology
        self._one = one

    def __getattr__(self, name: str) -> Array:
        if name not in SETTABLE:
            raise AttributeError(f"the biology has no {name}; {suggest(name, SETTABLE)}")
        return getattr(self._biology, name) * self._one


@dataclass(frozen=True)
class ShownStock:
    """What the function is given. The lane is the last axis of every array."""

    year: int
    ages: Array
    numbers: Array
    biomass: Array
    """At the `base` weights, since the year's own are yet to be set."""
    last_ssb: Array
    base: ShownBiology
    """This year's, as the stock's own keys give it."""
    last: ShownBiology
    """Last year's, as it was."""
    xp: Any


@dataclass(frozen=True)
class Opening:
    """The state of a stock as a year opens, before its biology is known."""

    year: int
    numbers: Array
    """With a recruit lag of 0, without the recruits, whose parents have yet to spawn."""
    last_ssb: Array


class FeedbackModel:
    """A feedback in a block of lanes. `defaults` name the weights that follow another."""

    def __init__(self, feedback: Feedback, lanes: Lanes, defaults: Mapping[str, str]) -> None:
        self._function = type(feedback).function
        self._lanes = lanes
        self._defaults = defaults
        self._parameters = bound_parameters(dict(feedback), lanes)
        self._ages = lanes.take(Parameter(list(lanes.axes["age"]), "age"), "age")

    def __call__(self, opening: Opening, base: Biology, last: Biology) -> tuple[Biology, Array]:
        """Return a year's biology, and where all that the function gave was possible."""
        lanes = self._lanes
        one = lanes.xp.ones_like(lanes.spread(opening.last_ssb))
        values, is_sound = self._values(opening, base, last, one, lanes.shown_to_user)
        return base.changed(**values), is_sound

    def known(
        self, opening: Opening, base: Biology, last: Biology
    ) -> tuple[dict[str, Array], Array]:
        """Return the same as arrays by name, for a state that no random number has touched."""
        arrays = [x for x in (opening.numbers, *self._parameters.values()) if hasattr(x, "shape")]
        one = self._lanes.backend.full(max(array.shape[-1] for array in arrays), 1)
        return self._values(opening, base, last, one, lambda array: array.copy())

    def _values(
        self, opening: Opening, base: Biology, last: Biology, one: Array, show: Function
    ) -> tuple[dict[str, Array], Array]:
        xp = self._lanes.xp
        numbers = opening.numbers * one
        stock = ShownStock(
            opening.year,
            self._ages * one,
            numbers,
            weighted_sum(base.backend, numbers, base.stock_weight),
            opening.last_ssb * one,
            ShownBiology(base, one),
            ShownBiology(last, one),
            xp,
        )
        parameters = {n: show(x) if hasattr(x, "shape") else x for n, x in self._parameters.items()}
        given = self._checked(call_as_given(self._function, stock, **parameters), base, one)
        for name, source in self._defaults.items():
            if name not in given and source in given:
                given[name] = given[source]
        values = {}
        is_sound = one > 0
        for name, value in given.items():
            held = xp.maximum(value, 0)
            held = xp.minimum(held, 1) if name == "maturity" else held
            held = xp.where(xp.isfinite(value), held, getattr(base, name))
            values[name] = xp.ascontiguousarray(held)
            is_kept = (held == value).all(axis=0)
            is_sound = is_sound & (is_kept.all(axis=0) if name in BY_FLEET else is_kept)
        return values, is_sound

    def _checked(self, result: Any, base: Biology, one: Array) -> dict[str, Array]:
        """Return the function's result as arrays with a value in every lane."""
        called = f"{self._function.__name__}()"
        if not isinstance(result, Mapping):
            raise GpumseError(f"{called} must return a dict with any of {', '.join(SETTABLE)}")
        arrays = {}
        for name, value in result.items():
            if name not in SETTABLE:
                raise GpumseError(f"{called} cannot set {name}; {suggest(name, SETTABLE)}")
            wanted = (*getattr(base, name).shape[:-1], one.shape[-1])
            shape = np.shape(value)
            fits = all(
                size in (1, full) for size, full in zip(shape[::-1], wanted[::-1], strict=False)
            )
            # One axis could be the ages or the replicates.
            if value is None or len(shape) == 1 or len(shape) > len(wanted) or not fits:
                cure = f"start from stock.base.{name}"
                raise GpumseError(f"{called} must give {name} by (age, replicate); {cure}")
            arrays[name] = self._lanes.backend.asarray(value) * one
        return arrays
