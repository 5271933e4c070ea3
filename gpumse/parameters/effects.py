"""What a user's own code may do beside computing from its arguments, as its instructions show."""

import dis
import random
from collections import deque
from collections.abc import Iterator
from types import FunctionType
from typing import Any, Literal, NamedTuple

import numpy as np

from gpumse.parameters.code import instructions, outer_values, own_things

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_CONTAINERS = (list, dict, set, deque, np.ndarray, Iterator)
_CHANGING = {"append", "appendleft", "extend", "insert", "update", "setdefault", "pop", "popleft"}
_SHOWING = {"print", "breakpoint", "open", "write", "debug", "info", "next", "setattr"}


class Effect(NamedTuple):
    """Something that a line does or may do."""

    kind: Literal["draws", "asks a type", "keeps"]
    """A line that "keeps" may hold on to a value, or show it."""
    place: str


def effects(code: type) -> Iterator[Effect]:
    """Yield the effects of a user's class, and of all of the user's code that it refers to."""
    things = own_things(code)
    functions = [thing for thing in things if isinstance(thing, FunctionType)]
    held = [value for thing in things for value in _held(thing)]
    has_containers = any(isinstance(value, _CONTAINERS) for value in held)
    for function in functions:
        steps = list(instructions(function.__code__))
        names = {_name(step) for step in steps}
        drawing = {name for name, value in outer_values(function).items() if _draws(value)}
        for step in steps:
            name = _name(step)
            line = step.positions.lineno if step.positions else None
            place = f"line {line} of {function.__code__.co_filename}"
            if name in ("random", "rvs", *drawing):
                yield Effect("draws", place)
            elif _asks_a_type(step, names):
                yield Effect("asks a type", place)
            elif _rebinds(step, function) or name in _SHOWING or (has_containers and _writes(step)):
                yield Effect("keeps", place)


def _held(thing: Any) -> list[Any]:
    """Return the values that outlast a call."""
    if isinstance(thing, FunctionType):
        defaults = [*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values()]
        return [*outer_values(thing).values(), *defaults]
    named = getattr(thing, "__dict__", {}).items()
    return [value for name, value in named if not name.startswith("__") and name != "model_config"]


def _name(step: dis.Instruction) -> str | None:
    is_outer = step.opcode in dis.hasname or step.opname == "LOAD_DEREF"
    return str(step.argval) if is_outer else None


def _draws(value: Any) -> bool:
    return isinstance(getattr(value, "__self__", value), _GENERATORS)


def _asks_a_type(step: dis.Instruction, names: set[str | None]) -> bool:
    is_test = step.argval == "ndarray" and not names.isdisjoint(("isinstance", "type"))
    return is_test or step.argval == "__array_interface__"


def _rebinds(step: dis.Instruction, function: FunctionType) -> bool:
    is_nonlocal = step.opname == "STORE_DEREF" and step.argval in function.__code__.co_freevars
    return is_nonlocal or step.opname in ("STORE_GLOBAL", "STORE_ATTR")


def _writes(step: dis.Instruction) -> bool:
    return step.opname in ("STORE_SUBSCR", "STORE_SLICE") or _name(step) in _CHANGING
