"""A field's docstring, type and default in words, for `help` and the reference pages."""

import ast
import inspect
import itertools
import linecache
import math
import re
import textwrap
import traceback
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from gpumse.parameters.parameter import Parameter

FIELDS_HEADING = "\n\nFields:\n"

_NOUNS = {
    bool: ("true or false", "true or false"),
    int: ("whole number", "whole numbers"),
    float: ("number", "numbers"),
    Parameter: ("number", "numbers"),
    str: ("text", "texts"),
    Path: ("path", "paths"),
    Any: ("anything", "anything"),
}
_BOUNDS = (
    ("at least {:,}", "ge", "least", max),
    ("above {:,}", "gt", "above", max),
    ("at most {:,}", "le", "most", min),
    ("below {:,}", "lt", "below", min),
    ("length at least {:,}", "min_length", "min_length", max),
    ("length at most {:,}", "max_length", "max_length", min),
)


def describe_fields(cls: type[BaseModel]) -> None:
    """Make each field's docstring its description, and list the fields in the class's docstring."""
    written = attribute_docstrings(_declarations(cls.__name__))
    parents = [base.model_fields for base in cls.__bases__ if issubclass(base, BaseModel)]
    listed = []
    for name, field in cls.model_fields.items():
        inherited = next((fields[name].description for fields in parents if name in fields), None)
        field.description = field.description or written.get(name) or inherited
        default = "required" if field.is_required() else f"by default {default_text(field)}"
        listed.append(f"  {name}: {type_words(field.annotation, field.metadata)}; {default}")
        listed.extend(f"      {line}" for line in (field.description or "").splitlines())
    if listed:
        cls.__doc__ = inspect.cleandoc(cls.__doc__ or "") + FIELDS_HEADING + "\n".join(listed)


def attribute_docstrings(statements: Iterable[ast.stmt]) -> dict[str, str]:
    """The string literal under each assignment, by the name that is assigned."""
    found = {}
    for pair in itertools.pairwise(statements):
        match pair:
            case (
                ast.AnnAssign(target=ast.Name(name)) | ast.Assign(targets=[ast.Name(name)]),
                ast.Expr(ast.Constant(str(text))),
            ):
                found[name] = inspect.cleandoc(text)
    return found


def _declarations(name: str) -> list[ast.stmt]:
    """The statements of the class that is being defined, up to its first method.

    Pydantic's `use_attribute_docstrings` reads whole classes, which makes importing a third slower.
    """
    for frame, number in traceback.walk_stack(inspect.currentframe()):
        first = linecache.getline(frame.f_code.co_filename, number or 0)
        if (opening := re.match(r"( *)class (\w+)", first)) and opening[2] == name:
            rest = linecache.getlines(frame.f_code.co_filename)[number:]
            end = re.compile(rf" {{0,{len(opening[1])}}}[\w@]|{opening[1]}    (def |@)")
            body = itertools.takewhile(lambda line: not end.match(line), rest)  # noqa: B023
            with suppress(SyntaxError):  # nothing comes before the methods
                match ast.parse(textwrap.dedent("".join([first, *body]))).body:
                    case [ast.ClassDef(body=statements)]:
                        return statements
            break
    return []


def type_words(
    annotation: Any,
    metadata: Sequence[Any] = (),
    many: bool = False,
    name: Callable[[type], str] = lambda cls: cls.__name__,
) -> str:
    """What a type admits, with its bounds. `name` words a class that has no plain noun.

    >>> from gpumse.parameters import Count, Share
    >>> type_words(Share | None), type_words(tuple[Count, ...])
    ('number (at least 0, at most 1)', 'list of whole numbers (at least 1)')
    """
    origin = get_origin(annotation)
    parts = [part for part in get_args(annotation) if part is not NoneType]
    if origin is Annotated:
        inner = [rule for part in parts[1:] for rule in getattr(part, "metadata", [part])]
        return type_words(parts[0], [*inner, *metadata], many, name)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(type_words(part, metadata, many, name) for part in parts))
    if origin is Literal:
        return " or ".join(f'"{part}"' if isinstance(part, str) else str(part) for part in parts)
    if origin in (tuple, list, dict) and parts:
        is_pair = origin is tuple and len(parts) == 2 and parts[1] is not ...
        holder = "table" if origin is dict else "pair" if is_pair else "list"
        items = type_words(parts[-1 if origin is dict else 0], (), True, name)
        noun = f"{holder}{'s' * many} of {items}"
    else:
        cls = origin or annotation
        noun = _NOUNS[cls][many] if cls in _NOUNS else name(cls) if callable(cls) else str(cls)
    limits = _limits(metadata)
    return f"{noun} ({', '.join(limits)})".replace(") (", "; ") if limits else noun


def _limits(metadata: Sequence[Any]) -> list[str]:
    """The bounds that pydantic or `Values` enforce, and the dimensions that `Values` allows."""
    limits = []
    for words, pydantics, ours, tightest in _BOUNDS if metadata else ():
        given = (getattr(rule, ours, getattr(rule, pydantics, None)) for rule in metadata)
        if bounds := [n for n in given if isinstance(n, int | float) and math.isfinite(n)]:
            limits.append(words.format(tightest(bounds)))
    dims = [dim for rule in metadata for dim in getattr(rule, "over", ())]
    return [*limits, f"by {' or '.join(dims)}"] if dims else limits


def default_text(field: FieldInfo) -> str:
    """A field's default, as it would be written in Python."""
    if field.default_factory:  # not called, since it may be slow or have effects
        return f"{getattr(field.default_factory, '__name__', 'computed')}()".replace("dict()", "{}")
    return _written(field.default)


def _written(value: Any) -> str:
    if isinstance(value, BaseModel):
        given = (f"{key}={_written(item)}" for key, item in value if key in value.model_fields_set)
        return f"{type(value).__name__}({', '.join(given)})"
    if isinstance(value, tuple):
        return f"[{', '.join(map(_written, value))}]"
    return f'"{value}"' if isinstance(value, str) else repr(value)
