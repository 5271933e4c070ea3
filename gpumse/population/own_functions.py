"""What every function of a user's own needs: a kind, its parameters as arrays, and a call."""

import inspect
import traceback
import warnings
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from gpumse.compute import Interrupted, Lanes
from gpumse.errors import GpumseError, InputError
from gpumse.parameters import Choice, Parameter, Values

Function = Callable[..., Any]
C = TypeVar("C", bound=Choice)

_MAY_BE_HIDDEN = ("init", "step", "unit")
"""These are never read from an instance, so a user's parameter may have the same name."""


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


def call_own(function: Function, lanes: Lanes, /, *arguments: Any, **named: Any) -> Any:
    """Call a user's function, with copies of the named arrays."""
    named |= {name: lanes.shown_to_user(x) for name, x in named.items() if hasattr(x, "shape")}
    return call_as_given(function, *arguments, **named)


def call_as_given(function: Function, /, *arguments: Any, **named: Any) -> Any:
    """Call a user's function on arrays that it may change, and name the line at which it fails."""
    try:
        return function(*arguments, **named)
    except (GpumseError, Interrupted, MemoryError):
        raise
    except Exception as error:
        line = traceback.extract_tb(error.__traceback__)[:2][-1]
        hint = "; use np.where in place of if" if "truth value" in str(error) else ""
        message = f"{function.__name__}() failed at line {line.lineno} of {line.filename}: {error}"
        raise GpumseError(message + hint) from error
