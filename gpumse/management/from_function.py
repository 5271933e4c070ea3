"""A user's own rule or statistic, from a plain function."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, TypeVar, overload

import numpy as np

from gpumse.compute import Array, Interrupted, Lanes
from gpumse.ensemble import Average, Outcome
from gpumse.errors import GpumseError, InputError
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Choice, Parameter, Values
from gpumse.parameters.code import code_text
from gpumse.population.dynamics import Target
from gpumse.variables import VARIABLES, Variable

Function = Callable[..., Any]
Sets = Literal["catch", "landings", "fbar"]
C = TypeVar("C", bound=Choice)

_INDEX_YEARS = 10
_MAY_BE_HIDDEN = ("init", "step", "unit")
"""These are never read from an instance, so a user's parameter may have the same name."""


class _FunctionRule(Rule):
    function: ClassVar[Function]
    sets: ClassVar[Sets]

    @property
    def index_years(self) -> int:
        return _INDEX_YEARS

    def user_code(self) -> str:
        return self.sets + code_text(type(self).function)

    def init(self, context: Context) -> dict[str, Any]:
        return bound_parameters(dict(self), context.lanes)

    def step(self, parameters: dict[str, Any], outlook: Outlook) -> tuple[Any, Advice]:
        lanes = outlook.context.lanes
        fleets = len(lanes.axes["fleet"])
        shapes = [(), (1,), (lanes.size,), (fleets, 1), (fleets, lanes.size)]
        value = call_own(type(self).function, lanes, _own_copy(outlook), **parameters)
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
        return set(inspect.signature(type(self).function).parameters) & set(VARIABLES)

    def of_replicate(self, outcome: Outcome) -> Array:
        parameters = {
            name: outcome.take(value) if isinstance(value, Parameter) else value
            for name, value in self
            if name != "years"
        }
        variables = {name: outcome[name] for name in self.needs()}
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
    value is landings, or an Fbar to fish at. Use NumPy's functions, with `np.where` in place of
    `if`, and the rule runs on every backend. In a study file its kind is the function's name.

    >>> import numpy as np
    >>> @rule
    ... def stepped(outlook, f=0.3, trigger=20_000.0):
    ...     return outlook.catch_at(np.where(outlook.ssb < trigger, f / 2, f))
    >>> stepped(f=0.2).trigger
    20000.0
    """
    if sets not in ("catch", "landings", "fbar"):
        raise InputError("must be 'catch', 'landings' or 'fbar'", ("sets",))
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
    arguments = [argument for argument in given if argument.name not in VARIABLES]
    return subclass_for(_FunctionStatistic, function, arguments, stated_unit=unit)


def subclass_for(
    base: type[C], function: Function, arguments: list[inspect.Parameter], **constants: Any
) -> type[C]:
    """Return a new kind of stage or statistic, whose fields are some of a function's arguments."""
    name = function.__name__
    taken = base.kinds.get(function.__name__)
    if taken and not issubclass(taken, base):
        raise InputError(f"'{name}' is a built-in kind; give the function another name")
    for argument in arguments:
        is_taken = hasattr(base, argument.name) or argument.name in base.model_fields
        if is_taken and argument.name not in _MAY_BE_HIDDEN:
            raise InputError(f"{name}() cannot have a parameter '{argument.name}'; rename it")
    namespace = {
        "__module__": function.__module__,
        "__doc__": function.__doc__,
        "__annotations__": {argument.name: _field_type(argument) for argument in arguments},
        **{a.name: ... if a.default is a.empty else a.default for a in arguments},
        **{"kind": name, "function": staticmethod(function), **constants},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Field name .* shadows an attribute")
        return type(name, (base,), namespace)


def _field_type(argument: inspect.Parameter) -> Any:
    """Text, truth values and what is annotated as `int` stay plain; the rest become arrays."""
    for plain in (bool, str):
        if isinstance(argument.default, plain) or argument.annotation in (plain, plain.__name__):
            return plain
    if argument.annotation in (int, "int"):
        return int
    return Annotated[Parameter, Values(over=("age", "fleet"))] | None


def bound_parameters(fields: dict[str, Any], lanes: Lanes) -> dict[str, Any]:
    """Return a function's parameters, with the real ones as arrays."""
    return {
        name: lanes.take(value, *(dim for dim in ("fleet", "age") if dim in value.dims))
        if isinstance(value, Parameter)
        else value
        for name, value in fields.items()
    }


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
    )


def call_own(function: Function, lanes: Lanes, /, *arguments: Any, **named: Any) -> Any:
    """Call a user's function, and name the line at which it fails."""
    named |= {name: lanes.shown_to_user(x) for name, x in named.items() if hasattr(x, "shape")}
    try:
        return function(*arguments, **named)
    except (GpumseError, Interrupted, MemoryError):
        raise
    except Exception as error:
        line = traceback.extract_tb(error.__traceback__)[:2][-1]
        hint = "; use np.where in place of if" if "truth value" in str(error) else ""
        message = f"{function.__name__}() failed at line {line.lineno} of {line.filename}: {error}"
        raise GpumseError(message + hint) from error


def _in_lanes(function: Function, result: Any, lanes: Lanes, shapes: list[Any]) -> Array:
    if result is None or getattr(result, "shape", ()) not in shapes:
        raise GpumseError(
            f"{function.__name__}() must return one number for each replicate; "
            "sum or average over years or ages with axis=0"
        )
    return lanes.spread(lanes.backend.asarray(result))
