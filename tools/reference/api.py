"""docs/api.md: every public class, function and field."""

import ast
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, is_typeddict

from gpumse.parameters import Choice
from tools.reference.markdown import linked, page, prose, table
from tools.reference.public import (
    PublicName,
    attributes,
    definition,
    is_spec,
    public_names,
    study_specs,
)

INTRODUCTION = """\
A name is at the top level, as in `import gpumse as gm`, unless its entry says where to import it
from. `help(gm.NAME)` shows the same text. Whatever is not listed here may change between releases.

Most classes are frozen values whose arguments are the [keys of a study file](keys.md);
`.replace(...)` makes a changed copy. Any real number may be an `xarray.DataArray`. Its dimensions
`age`, `year`, `past_year`, `fleet` and `stock` mean what they say, `replicate` carries parameter
uncertainty, and any other is a grid. Anything at all may be `gm.each("name", [1, 5])` or
`gm.each("name", a=..., b=...)`. Inputs align by label. Every job takes the
[run arguments](#runoptions)."""

SUBJECTS = {
    "Reading and writing data": ("formats", "data"),
    "Assessing a stock": ("assessment",),
    "Making an operating model": ("conditioning",),
    "Stocks and their recruitment": ("population",),
    "Advice for next year": ("advice",),
    "The management loop": ("management",),
    "Harvest rules": ("management.rules",),
    "Performance statistics": ("management.performance", "ensemble.statistics"),
    "Searching for a rule": ("tuning",),
    "Rebuilding plans": ("planning",),
    "Runs and their results": ("ensemble", "study", "variables", "resources"),
    "Reports": ("evaluation", "reporting"),
    "Grids and parameters": ("parameters",),
    "Backends": ("compute",),
    "Errors": ("errors",),
}
"""The sections, each with the parts of the package whose names it holds. The longest match wins."""

_WIDTH = 100


def api_page() -> str:
    """The text of docs/api.md."""
    sections: dict[str, list[PublicName]] = {title: [] for title in SUBJECTS}
    for public in sorted(public_names(), key=lambda one: (one.name[0].isupper(), one.name)):
        sections[_subject(public)].append(public)
    sections = {title: names for title, names in sections.items() if names}
    targets = {spec.__name__: f"keys.md#{spec.__name__.lower()}" for spec in study_specs()}
    taken: list[str] = []
    for name in (public.name for names in sections.values() for public in names):
        # `equilibrium` and `Equilibrium` share an anchor, and sites number the second differently.
        suffix = "-class" if name.lower() in taken else ""
        taken.append(name.lower())
        targets[name] = f"#{name.lower()}{suffix}"
    contents = [
        (title, linked(", ".join(f"`{public.name}`" for public in names), targets))
        for title, names in sections.items()
    ]
    paragraphs = [INTRODUCTION, table(["For", "Names"], contents)]
    for title, names in sections.items():
        paragraphs.append(f"## {title}")
        paragraphs.extend(text for public in names for text in _entry(public, targets))
    return page("Python API", paragraphs)


def _subject(public: PublicName) -> str:
    matches = {
        part: title
        for title, parts in SUBJECTS.items()
        for part in parts
        if f"{public.home}.".startswith(f"gpumse.{part}.")
    }
    assert matches, f"add the package of {public.home} to SUBJECTS"
    return matches[max(matches, key=len)]


def _entry(public: PublicName, targets: Mapping[str, str]) -> Iterator[str]:
    value = public.value
    yield f"### {public.name}" + " (class)" * targets[public.name].endswith("-class")
    imported = f"from {public.module} import {public.name}" if public.module != "gpumse" else ""
    code = "\n\n".join(filter(None, [imported, "" if public.is_constant else _signature(value)]))
    yield f"```python\n{code}\n```"
    yield prose(public.docstring)
    if isinstance(value, type):
        yield from _class_details(value, targets)
    elif "RunOptions" in code:
        yield "`options` are the [run arguments](#runoptions)."


def _class_details(cls: type, targets: Mapping[str, str]) -> Iterator[str]:
    if issubclass(cls, Choice) and cls.kind:
        yield f'In a study file it is `kind = "{cls.kind}"`.'
    unset = "required" if is_spec(cls) else ""
    rows = [
        (
            f"`{field.name}`",
            linked(field.type, targets),
            unset if field.default is None else f"`{field.default}`",
            field.docstring,
        )
        for field in attributes(cls)
    ]
    yield table(["Field", "Type", "Default", "Meaning"], rows)
    # A spec's methods are the package's own business, but for those that a subclass must write.
    if not is_spec(cls) or inspect.isabstract(cls):
        for method in _methods(cls):
            if not method.name.startswith("_") and (text := ast.get_docstring(method)):
                is_property = any("property" in ast.unparse(one) for one in method.decorator_list)
                call = "" if is_property else f"({', '.join(_arguments(method))})"
                yield f"**`{cls.__name__}.{method.name}{call}`**"
                yield prose(text)


def _methods(cls: type) -> list[ast.FunctionDef]:
    return [one for one in definition(cls).body if isinstance(one, ast.FunctionDef)]


def _signature(value: Any) -> str:
    """As the source has it, since an evaluated annotation's text differs between versions."""
    source = definition(value)
    if isinstance(source, ast.FunctionDef):
        returns = f" -> {ast.unparse(source.returns)}" if source.returns else ""
        return _wrapped(source.name, _arguments(source), returns)
    own = [method for method in _methods(value) if method.name == "__init__"]
    if own and not is_spec(value):
        return _wrapped(source.name, _arguments(own[0]))
    if is_typeddict(value) or not (is_spec(value) or hasattr(value, "__match_args__")):
        return _wrapped(f"class {source.name}", [ast.unparse(base) for base in source.bases])
    fields = [
        field.name if field.default is None else f"{field.name}={field.default}"
        for field in attributes(value)
    ]
    return _wrapped(source.name, ["*", *fields] if is_spec(value) and fields else fields)


def _arguments(function: ast.FunctionDef) -> list[str]:
    """Each argument with its annotation and default, and the markers between them."""
    given = function.args
    positional = [*given.posonlyargs, *given.args]
    defaults = [None] * (len(positional) - len(given.defaults)) + given.defaults
    texts = list(map(_argument, positional, defaults))
    if given.posonlyargs:
        texts.insert(len(given.posonlyargs), "/")
    if given.vararg or given.kwonlyargs:
        texts.append("*" + (ast.unparse(given.vararg) if given.vararg else ""))
    texts.extend(map(_argument, given.kwonlyargs, given.kw_defaults))
    if given.kwarg:
        texts.append(f"**{ast.unparse(given.kwarg)}")
    return [text for text in texts if text not in ("self", "cls")]


def _argument(argument: ast.arg, default: ast.expr | None) -> str:
    return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")


def _wrapped(name: str, arguments: list[str], returns: str = "") -> str:
    one_line = f"{name}({', '.join(arguments)}){returns}"
    if len(one_line) <= _WIDTH:
        return one_line
    return "\n".join([f"{name}(", *(f"    {argument}," for argument in arguments), f"){returns}"])
