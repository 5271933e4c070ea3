"""A text that changes when a user's own function or class does."""

import inspect
from types import CodeType, FunctionType, ModuleType

import numpy as np


def code_text(thing: object, seen: frozenset[int] = frozenset()) -> str:
    """Its compiled code and the values that it refers to; nothing for gpumse's own.

    Source text is not always at hand, and would miss a changed global.
    """
    package = str(getattr(thing, "__module__", "")).partition(".")[0]
    if package in ("gpumse", "numpy", "pydantic") or id(thing) in seen:
        return ""
    seen |= {id(thing)}
    if isinstance(thing, type):
        methods = [item for item in vars(thing).values() if isinstance(item, FunctionType)]
        bases = [base for base in thing.__bases__ if base is not object]
        return "".join(code_text(part, seen) for part in (*methods, *bases))
    if isinstance(thing, FunctionType):
        found = inspect.getclosurevars(thing)
        names = sorted({**found.globals, **found.nonlocals}.items())
        return code_text((thing.__code__, thing.__defaults__, *names), seen)
    if isinstance(thing, CodeType):
        return code_text((thing.co_code, thing.co_names, thing.co_consts), seen)
    if isinstance(thing, dict | set | frozenset):
        thing = sorted(thing.items() if isinstance(thing, dict) else thing, key=repr)
    if isinstance(thing, np.ndarray):
        thing = thing.tolist()
    if isinstance(thing, tuple | list):
        return "(" + ",".join(code_text(item, seen) for item in thing) + ")"
    if isinstance(thing, ModuleType):
        return thing.__name__
    return repr(thing) if isinstance(thing, str | bytes | int | float) else type(thing).__name__
