"""docs/keys.md: every section, kind and key of a study file, and the catalogue of statistics."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, get_origin

from gpumse.management.performance.catalogue import CATALOGUE, Performance
from gpumse.parameters import Choice, Parameter, Spec
from gpumse.study.kinds.base import Study
from gpumse.variables import MIXED_VARIABLES
from tools.reference.markdown import linked, page, prose, table
from tools.reference.public import (
    attributes,
    docstring,
    kinds,
    specs_in,
    study_specs,
)

INTRODUCTION = """\
Each heading below is a table that a [study file](study-file.md) can hold, under the name of its
class in [Python](api.md). The top level of the file is a [`Study`](#study). Where a table has
kinds, its key `kind` picks one, and `key = "NAME"` is short for `key = { kind = "NAME" }`.

Where a key's default is blank, it may be left out, and its meaning says what happens then.
A number "by age" may be one for all ages, or one for each. [Values](study-file.md#values)
shows how to write those, and grids. Where a key is by `past_year` and not by `year`, its labels may
be written as `year`."""


def keys_page() -> str:
    """The text of docs/keys.md."""
    specs = study_specs()
    targets = {spec.__name__: f"#{spec.__name__.lower()}" for spec in specs}
    places = _places()
    top = {
        f"`[{name}]`": linked(" or ".join(f"`{spec.__name__}`" for spec in held), targets)
        for study in kinds(Study).values()
        for name, field in study.model_fields.items()
        if (held := list(specs_in(field.annotation)))
    }
    paragraphs = [INTRODUCTION, table(["Section", "Holds"], sorted(top.items()))]
    paragraphs.append("The names of the statistics are in [the catalogue](#catalogue).")
    for spec in specs:
        paragraphs.extend(_entry(spec, places, targets))
    return page("Keys of a study file", [*paragraphs, *_catalogue()])


def _places() -> dict[type[Spec], list[str]]:
    """The dotted keys under which each spec is found, by the shortest way to what holds it."""
    places: dict[type[Spec], list[str]] = {}
    holders: dict[type[Spec], str] = dict.fromkeys(kinds(Study).values(), "")
    waiting = list(holders)
    for holder in waiting:
        for name, field in holder.model_fields.items():
            key = holders[holder] + name + ".NAME" * (get_origin(field.annotation) is dict)
            for spec in specs_in(field.annotation):
                if key not in places.setdefault(spec, []):
                    places[spec].append(key)
                for member in (spec, *kinds(spec).values()):
                    if member not in holders:
                        holders[member] = f"{key}."
                        waiting.append(member)
    return places


def _entry(
    spec: type[Spec], places: Mapping[type[Spec], list[str]], targets: Mapping[str, str]
) -> Iterator[str]:
    is_member = issubclass(spec, Choice) and Choice not in spec.__bases__
    yield f"{'###' if is_member else '##'} {spec.__name__}"
    if spec in places:
        yield f"Found at {', '.join(f'`{key}`' for key in places[spec])}."
    if kind := vars(spec).get("kind"):
        yield f'`kind = "{kind}"`'
    # The examples are in Python.
    yield prose(re.sub(r"\n*^>>> .*(\n.+)*", "", docstring(spec), flags=re.MULTILINE))
    members = {kind: member for kind, member in kinds(spec).items() if member is not spec}
    if members and not kind and spec not in places and spec is not Study:
        names = ", ".join(f"`{member.__name__}`" for member in members.values())
        yield f"This is what {linked(names, targets)} have in common. Each lists all its keys."
        return
    if not kind:
        rows = [
            (f"`{name}`", linked(f"`{one.__name__}`", targets), docstring(one).split("\n\n")[0])
            for name, one in members.items()
        ]
        yield table(["Kind", "Keys", "Meaning"], rows)
    keys = [
        (f"`{key.name}`", linked(key.type, targets), _default(spec, key.name), key.docstring)
        for key in attributes(spec)
    ]
    yield table(["Key", "Type", "Default", "Meaning"], keys)


def _default(spec: type[Spec], name: str) -> str:
    field = spec.model_fields[name]
    if field.is_required():
        return "required"
    default = field.get_default(call_default_factory=True)
    return "" if default is None else f"`{_toml(default)}`"


def _toml(value: Any) -> str:
    """A value as a study file would write it on one line."""
    if isinstance(value, Parameter):
        value = value.to_data()
    if isinstance(value, Spec):
        given = {name: item for name, item in value if name in value.model_fields_set}
        if isinstance(value, Choice):
            given = {"kind": value.kind, **given}
        value = given["kind"] if list(given) == ["kind"] else given
    if isinstance(value, dict):
        pairs = ", ".join(f"{name} = {_toml(item)}" for name, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)


def _catalogue() -> Iterator[str]:
    yield "## Catalogue"
    yield (
        "These are the statistics that `names` may list in [`[statistics]`](#performance). "
        "Each needs the reference points of that section that stand beside it."
    )
    rows = [
        (f"`{name}`", entry.meaning, _unit(name), ", ".join(f"`{key}`" for key in entry.uses))
        for name, entry in CATALOGUE.items()
    ]
    yield table(["Name", "Meaning", "Unit", "Needs"], rows)


def _unit(name: str) -> str:
    points: dict[str, Any] = dict.fromkeys(CATALOGUE[name].uses, 1)
    return Performance(names=[name], **points).statistics()[name].unit_given(MIXED_VARIABLES)
