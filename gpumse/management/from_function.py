"""A user's own rule or statistic, from a plain function."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal, overload

import numpy as np

from gpumse.compute import Array, Lanes
from gpumse.ensemble import Average, Outcome
from gpumse.errors import GpumseError, section
from gpumse.management.rules.base import Rule
from gpumse.management.rules.controls import checked_controls, tac_quantity
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Parameter
from gpumse.parameters.code import code_text
from gpumse.population.dynamics import Target
from gpumse.population.own_functions import Function, bound_parameters, call_own, subclass_for
from gpumse.variables import MIXED_VARIABLES, VARIABLES, Variable

Setting = Literal["catch", "landings", "fbar"]
Sets = Setting | dict[str, Setting]

_INDEX_YEARS = 10
_MIXED_ONLY = set(MIXED_VARIABLES) - set(VARIABLES)


class _FunctionRule(Rule):
    function: ClassVar[Function]
    sets: ClassVar[Sets]

    @property
    def index_years(self) -> int:
        return _INDEX_YEARS

    @property
    def fleet_controls(self) -> Mapping[str, str] | None:
        return self.sets if isinstance(self.sets, dict) else None

    def user_code(self) -> str:
        return f"{self.sets}{code_text(type(self).function)}"

    def init(self, context: Context) -> dict[str, Any]:
        return bound_parameters(dict(self), context.lanes)

    def step(self, parameters: dict[str, Any], outlook: Outlook) -> tuple[Any, Advice]:
        lanes = outlook.context.lanes
        fleets = len(lanes.axes["fleet"])
        shapes = [(), (1,), (lanes.size,), (fleets, 1), (fleets, lanes.size)]
        value = call_own(type(self).function, lanes, _own_copy(outlook), **parameters)
        if isinstance(self.sets, dict):
            return parameters, Advice(_by_fleet(type(self).function, value, self.sets, outlook))
        value = _in_lanes(type(self).function, value, lanes, shapes)
        if self.sets == "fbar":
            return parameters, Advice(outlook.at_f(value, "fbar", "effort"))
        return parameters, Advice(Target(self.sets, value))


class _FunctionStatistic(Average):
    function: ClassVar[Function]
    stated_unit: ClassVar[str]

    def unit_given(self, variables: Mapping[str, Variable]) -> str:
        return self.stated_unit

    def user_code(self) -> str:
        return code_text(type(self).function)

    def needs(self) -> set[str]:
        named = inspect.signature(type(self).function).parameters
        unset = {name for name in _MIXED_ONLY & set(named) if getattr(self, name) is None}
        is_variable = {name for name in unset if named[name].default is named[name].empty}
        return is_variable | (set(named) & set(VARIABLES))

    def of_replicate(self, outcome: Outcome) -> Array:
        variables = {name: outcome[name] for name in self.needs()}
        parameters = {
            name: outcome.take(value) if isinstance(value, Parameter) else value
            for name, value in self
            if name not in ("years", *variables)
        }
        function = type(self).function
        lanes = outcome.lanes
        # One number for all is a sum without axis=0, which would pool the strategies of a block.
        value = call_own(function, lanes, **variables, **parameters)
        return _in_lanes(function, value, lanes, [(lanes.size,)])


@overload
def rule(function: Function, /) -> Callable[..., Rule]: ...
@overload
def rule(*, sets: Sets) -> Callable[[Function], Callable[..., Rule]]: ...
def rule(function: Function | None = None, /, *, sets: Sets = "catch") -> Any:
    """Make a harvest rule of a function that takes an outlook and returns the TAC in each lane.

    Its further arguments become the rule's parameters, so each may be a grid. With `sets` the
    value is landings, or an Fbar to fish at; if `sets` is a dict by fleet, so is the value. Use
    NumPy's functions, with `np.where` in place of `if`, and the rule runs on every backend. In a
    study file its kind is the function's name.

    >>> import numpy as np
    >>> @rule
    ... def stepped(outlook, f=0.3, trigger=20_000.0):
    ...     return outlook.catch_at(np.where(outlook.ssb < trigger, f / 2, f))
    >>> stepped(f=0.2).trigger
    20000.0
    """
    with section("sets"):
        sets = checked_controls(sets, direct="fbar")
    if function is None:
        return lambda later: _rule(later, sets)
    return _rule(function, sets)


def _rule(function: Function, sets: Sets) -> type[Rule]:
    arguments = list(inspect.signature(function).parameters.values())[1:]
    return subclass_for(_FunctionRule, function, arguments, sets=sets)


@overload
def statistic(function: Function, /) -> Callable[..., Average]: ...
@overload
def statistic(*, unit: str) -> Callable[[Function], Callable[..., Average]]: ...
def statistic(function: Function | None = None, /, *, unit: str = "") -> Any:
    """Make a statistic of a function that returns one value for each replicate; it is their mean.

    An argument named after a yearly variable gets it as a (year, replicate) array over the window.
    The others become parameters. Pass the result in `Performance(own=...)`. Its `unit`, by default
    none, is "share", "mass", "count", "rate" or any word, such as "years".

    >>> @statistic
    ... def lean_years(catch, below=1000.0):
    ...     return (catch < below).sum(axis=0)
    >>> lean_years(below=500).needs()
    {'catch'}
    """
    if function is None:
        return lambda later: _statistic(later, unit)
    return _statistic(function, unit)


def _statistic(function: Function, unit: str) -> type[Average]:
    given = inspect.signature(function).parameters.values()
    arguments = [
        # Such as `quota`, which is a parameter if it is given a value, and otherwise the variable.
        one.replace(default=None) if one.name in _MIXED_ONLY and one.default is one.empty else one
        for one in given
        if one.name not in VARIABLES
    ]
    return subclass_for(_FunctionStatistic, function, arguments, stated_unit=unit)


class _Rows(tuple[Array, ...]):
    """Arrays that NumPy's functions stack without asking for their values, as a GPU needs."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Rows(found) if isinstance(index, slice) else found

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return function(*_stacked(arguments), **{k: _stacked(v) for k, v in options.items()})


def _stacked(value: Any) -> Any:
    if isinstance(value, _Rows):
        return np.stack(list(value)) if value else ()
    return type(value)(map(_stacked, value)) if type(value) in (list, tuple) else value


def _own_copy(outlook: Outlook) -> Outlook:
    """So that `tac *= 0.9` in a rule changes neither the advice in force nor the true stock."""
    estimate = outlook.estimate
    last = outlook.last_advice
    population = replace(estimate.population, numbers=estimate.population.numbers.copy())
    return replace(
        outlook,
        estimate=replace(estimate, population=population, ssb=estimate.ssb.copy()),
        # A TAC that was NaN or negative closed the fishery.
        last_advice=replace(
            last, value=outlook.xp.fmax(outlook.context.lanes.spread(last.value), 0)
        ),
        indices=_Rows(index.copy() for index in outlook.indices),
        survey=lambda name: _Rows(index.copy() for index in outlook.survey(name)),
    )


def _by_fleet(function: Function, result: Any, sets: Mapping[str, str], outlook: Outlook) -> Target:
    """Return the advice of a rule that gives each fleet its own TAC or Fbar."""
    lanes = outlook.context.lanes
    names = [str(fleet) for fleet in lanes.axes["fleet"]]
    if not isinstance(result, Mapping) or set(result) != set(names):
        raise GpumseError(f"{function.__name__}() must return a dict with {', '.join(names)}")
    shapes = [(), (1,), (lanes.size,)]
    values = lanes.xp.stack([_in_lanes(function, result[name], lanes, shapes) for name in names])
    efforts = outlook.at_f(values, "fbar", "effort")
    if (quantity := tac_quantity(sets)) is None:
        return efforts
    return Target(quantity, values).with_efforts(efforts.value, outlook.on_effort)


def _in_lanes(function: Function, result: Any, lanes: Lanes, shapes: list[Any]) -> Array:
    if result is None or getattr(result, "shape", ()) not in shapes:
        raise GpumseError(
            f"{function.__name__}() must return one number for each replicate; "
            "sum or average over years or ages with axis=0"
        )
    return lanes.spread(lanes.backend.asarray(result))
