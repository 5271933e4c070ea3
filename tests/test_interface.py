"""The names, arguments, kinds and keys on which programs, study files and stores rely.

`interface.txt` lists them. More may be added; one may go only with an upgrade step in CHANGELOG.md.
Run this file as a script to write the list again.
"""

import importlib
import inspect
from pathlib import Path

import gpumse as gm
from gpumse.parameters import Choice, Spec

LIST = Path(__file__).with_name("interface.txt")
SHOWN_BY_THE_MANUAL = {
    "assessment": "Adapt Fit Inputs Layout Series Settings Xsa assess prepare retrospective",
    "compute": "Broadcast Lanes get_backend",
    "formats": (
        "Findings check_oldest_age inspect_data propose_plus_group read_data read_lowestoft "
        "read_lowestoft_fleets read_lowestoft_table read_table write_lowestoft"
    ),
    "parameters": "each",
    "resources": "EXAMPLES",
}


def keys(spec):
    """Each key of a spec, with its default where that is a plain value."""
    for name, field in spec.model_fields.items():
        is_plain = isinstance(field.default, bool | int | float | str | None)
        yield f"{name}={field.default!r}" if is_plain else name


def arguments(function):
    """Each argument with its default, and its position if it may be given by one."""
    for position, argument in enumerate(inspect.signature(function).parameters.values()):
        place = f"{position}:" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
        is_plain = isinstance(argument.default, bool | int | float | str | None)
        yield place + (f"{argument.name}={argument.default!r}" if is_plain else argument.name)


def public_names():
    for name in gm.__all__:
        yield f"gpumse.{name}", getattr(gm, name)
    for package, names in SHOWN_BY_THE_MANUAL.items():
        module = importlib.import_module(f"gpumse.{package}")
        for name in names.split():
            yield f"gpumse.{package}.{name}", getattr(module, name)


def interface():
    for name, value in public_names():
        yield name
        if inspect.isfunction(value):
            yield from (f"{name} {argument}" for argument in arguments(value))
        elif inspect.isclass(value) and issubclass(value, Spec):
            yield from (f"{name} {key}" for key in keys(value))
    importlib.import_module("gpumse.study.kinds")
    for family in Choice.__subclasses__():
        for kind, member in family.kinds.items():
            if member.__module__.startswith("gpumse."):
                yield f"kind {kind}"
                yield from (f"kind {kind} {key}" for key in keys(member))


def test_nothing_has_gone():
    assert sorted(set(LIST.read_text().splitlines()) - set(interface())) == []


if __name__ == "__main__":
    LIST.write_text("".join(f"{line}\n" for line in sorted(set(interface()))))
