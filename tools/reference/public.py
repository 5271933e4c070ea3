"""What is public: the names of the Python API, and the specs that a study file can hold."""

import ast
import enum
import importlib
import inspect
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeGuard, get_args

import gpumse
import gpumse.study.kinds
from gpumse.parameters import Choice, Spec
from gpumse.parameters.descriptions import (
    FIELDS_HEADING,
    attribute_docstrings,
    default_text,
    type_words,
)
from gpumse.study.kinds.base import Study

IN_SUBPACKAGES = {
    "gpumse.assessment": "Fit Inputs Layout Method Series Settings prepare",
    "gpumse.compute": "Broadcast Lanes get_backend",
    "gpumse.data": "StockData",
    "gpumse.ensemble": "RunOptions",
    "gpumse.formats": "Findings check_oldest_age inspect_data propose_plus_group",
    "gpumse.parameters": "Parameter Positive",
    "gpumse.resources": "EXAMPLES",
}
"""What the manual shows beyond the top level."""


@dataclass(frozen=True)
class Attribute:
    """A field of a class, or a member of an enumeration."""

    name: str
    type: str
    default: str | None
    docstring: str


@dataclass(frozen=True)
class PublicName:
    """Something that a program may import, and the module to import it from."""

    module: str
    name: str

    @property
    def value(self) -> Any:
        return getattr(importlib.import_module(self.module), self.name)

    @property
    def is_constant(self) -> bool:
        """Whether it is assigned, and so is neither a class nor a function."""
        return getattr(self.value, "__name__", None) != self.name

    @property
    def home(self) -> str:
        """The module that defines it."""
        if not self.is_constant:
            return str(self.value.__module__)
        sources = (
            statement.module
            for statement in _statements(self.module)
            if isinstance(statement, ast.ImportFrom) and statement.module
            if self.name in (alias.name for alias in statement.names)
        )
        return next(sources, self.module)

    @property
    def docstring(self) -> str:
        if self.is_constant:
            return attribute_docstrings(_statements(self.home)).get(self.name, "")
        return docstring(self.value)


def public_names() -> list[PublicName]:
    """Every name of the Python API."""
    listed = {"gpumse": " ".join(gpumse.__all__), **IN_SUBPACKAGES}
    return [PublicName(module, name) for module, names in listed.items() for name in names.split()]


def is_spec(value: Any) -> TypeGuard[type[Spec]]:
    return isinstance(value, type) and issubclass(value, Spec)


def definition(value: Any) -> ast.ClassDef | ast.FunctionDef:
    """The source of a class or function; of an overloaded one, the last."""
    [*_, last] = (
        statement
        for statement in _statements(value.__module__)
        if isinstance(statement, ast.ClassDef | ast.FunctionDef)
        if statement.name == value.__name__
    )
    return last


@cache
def _statements(module: str) -> list[ast.stmt]:
    return ast.parse(inspect.getsource(sys.modules[module])).body


def docstring(value: Any) -> str:
    """That of a class or function as it is written, so neither inherited nor made up for it."""
    if is_spec(value):
        return textwrap.dedent((value.__doc__ or "").partition(FIELDS_HEADING)[0])
    return ast.get_docstring(definition(value)) or ""


def attributes(cls: type) -> list[Attribute]:
    """The public fields of a spec, or those that any other class declares."""
    if is_spec(cls):
        return [
            Attribute(
                name,
                type_words(field.annotation, field.metadata, name=lambda cls: f"`{cls.__name__}`"),
                None if field.is_required() else default_text(field),
                field.description or "",
            )
            for name, field in cls.model_fields.items()
        ]
    body = definition(cls).body
    written = attribute_docstrings(body)
    if issubclass(cls, enum.Enum):
        return [Attribute(one.name, "", str(one.value), written.get(one.name, "")) for one in cls]
    return [
        Attribute(
            name,
            f"`{ast.unparse(statement.annotation)}`",
            ast.unparse(statement.value) if statement.value else None,
            written.get(name, ""),
        )
        for statement in body
        if isinstance(statement, ast.AnnAssign)
        if not (name := ast.unparse(statement.target)).startswith("_")
    ]


def specs_in(annotation: Any) -> Iterator[type[Spec]]:
    """The specs that a type names, however deep."""
    if is_spec(annotation):
        yield annotation
    for part in get_args(annotation):
        yield from specs_in(part)


def kinds(spec: type[Spec]) -> dict[str, type[Spec]]:
    """The built-in kinds that may stand for a spec. Tests and examples register others."""
    known = spec.kinds if issubclass(spec, Choice) else {}
    return {
        kind: member
        for kind, member in sorted(known.items())
        if issubclass(member, spec) and member.__module__.startswith("gpumse.")
        if vars(sys.modules[member.__module__]).get(member.__name__) is member
    }


def _ancestors(spec: type[Spec]) -> list[type[Spec]]:
    """The specs from which one inherits keys, the nearest first."""
    return [
        base
        for base in spec.__mro__[1:]
        if is_spec(base) and base.model_fields.keys() & inspect.get_annotations(base).keys()
    ]


def study_specs() -> list[type[Spec]]:
    """Every spec that a study file can hold, each before those that it holds."""
    public_names()  # importing the API registers every kind
    found: list[type[Spec]] = []

    def visit(spec: type[Spec]) -> None:
        if spec in found:
            return
        members = [spec, *kinds(spec).values()]
        family = dict.fromkeys(one for member in members for one in (member, *_ancestors(member)))
        new = [one for one in family if one not in found]
        found.extend(new)
        for member in new:
            for field in member.model_fields.values():
                for held in specs_in(field.annotation):
                    visit(held)

    visit(Study)
    return found


def undocumented() -> dict[str, list[str]]:
    """The public classes, functions and fields that lack a docstring, by file."""
    missing = defaultdict(set)
    for public in [*public_names(), *(PublicName(s.__module__, s.__name__) for s in study_specs())]:
        if not public.docstring:
            missing[public.home].add(public.name)
        for field in attributes(public.value) if isinstance(public.value, type) else ():
            if not field.docstring:
                bases = public.value.__mro__
                owner = next(
                    (base for base in bases if field.name in inspect.get_annotations(base)),
                    public.value,
                )
                missing[owner.__module__].add(f"{owner.__name__}.{field.name}")
    return {f"{module.replace('.', '/')}.py": sorted(missing[module]) for module in sorted(missing)}
