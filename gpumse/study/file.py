"""Reading a study file."""

import itertools
import re
import runpy
import tomllib
import traceback
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gpumse.conditioning.references import names_a_point
from gpumse.ensemble.store.provenance import digest
from gpumse.errors import GpumseError, InputError, Key, suggest
from gpumse.parameters import relative_to
from gpumse.parameters.alternatives import is_grid, is_none
from gpumse.parameters.cells import with_dimension, with_varying_cells
from gpumse.parameters.spec import may_be_absent
from gpumse.parameters.tree import children
from gpumse.study.kinds import MixedStudy, SimulationStudy, TuningStudy
from gpumse.study.kinds.base import Study

# A pattern in the parser's message followed by the faulty line, and its cure.
_CURES = {
    r"Cannot (declare|overwrite)": "give each section and key once; add to the first",
    r'"[^"]*\\': "write a path with / between its folders",
    r"\b(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"= *-?\d+,\d": "write numbers with a decimal point, and no commas",
    r"[=,\[] *-?\.\d": "write a 0 before the decimal point",
    r"\d%": "write a share as a fraction, such as 0.05",
    r"\bc\(|= *\d+[-:]\d": "write a list in square brackets, and a span as [first, last]",
    r"[“”]": "use straight quotes",
    r"= *(?!true|false)[A-Za-z]": "put text in quotes",
}
_MAX_QUOTED = 200
_SAVE_AS_UTF8 = 'save the file again as UTF-8 (in Notepad: "Save as", and then "Encoding")'


def explained(fault: str, text: str) -> str:
    r"""The parser's message, with the line that it names and a cure for the usual slips.

    >>> explained("Invalid value (at line 1, column 5)", "a = True")
    'Invalid value (at line 1, column 5) in `a = True`; write true and false in lower case'
    >>> explained("Invalid value (at line 1, column 4)", "a =\xa01")
    'Invalid value (at line 1, column 4); the line has a no-break space, so type its spaces again'
    """
    place = re.search(r"at line (\d+)", fault)
    if place is None:
        return fault
    line = text.split("\n")[int(place[1]) - 1]
    if "\N{NO-BREAK SPACE}" in line:  # pasted from a page or a document, and invisible
        return f"{fault}; the line has a no-break space, so type its spaces again"
    if "\0" in line:  # UTF-16 without its mark passes for UTF-8
        return f"{fault}; {_SAVE_AS_UTF8}"
    line = line.strip()[:_MAX_QUOTED]
    if not line or not line.expandtabs().isprintable():
        return fault
    seen = f"{fault} in `{line}`"
    cure = next((cure for slip, cure in _CURES.items() if re.search(slip, seen)), None)
    return f"{seen}; {cure}" if cure else seen


_MAX_BYTES = 50 << 20
_MAX_DEPTH = 30
_MAX_COPIES = 10_000
_TELLING_SECTIONS = {
    "catch_options": "catch_options",
    "plan": "plan",
    "equilibrium": "reference_points",
    "predictions": "monte_carlo",
    "uncertainty": "monte_carlo",
    "assessment": "assessment",
}


def read_study(path: Path, overrides: Sequence[tuple[str, Any]] = ()) -> Study:
    """Read and check a study file. `overrides` are dotted keys, with values in place of its own.

    No data are read, and no assessment is run, unless a `{ point = }` needs them.
    """
    return study_from(overridden(parse_table(read_text_of(path)), path, overrides), path.parent)


def overridden(
    table: dict[str, Any], path: Path, overrides: Sequence[tuple[str, Any]]
) -> dict[str, Any]:
    """Return a file's table with a title, and with some values in place of its own."""
    table = {"title": path.stem, **table}
    for key, value in overrides:
        _put(table, key, value)
    _drop_absent_sections(table)
    _drop_settled_guesses(table, [key for key, _ in overrides])
    return table


def study_from(table: dict[str, Any], folder: Path) -> Study:
    """Return the study of a table, whose paths are relative to a folder."""
    _refuse_misspelt_sections(table)
    if "kind" not in table:
        table["kind"] = _default_kind(table)
    _refuse_chance_ties(table, (), {})
    with relative_to(folder):
        study = Study.from_table(_resolve(table, table, (), itertools.count()))
    study.remember_given(table)
    return study


def parse_override(text: str) -> tuple[str, Any]:
    """Read `section.key=VALUE`. A bare word is text, since shells swallow quotes.

    >>> parse_override("procedure.rule.period={ each = [1, 5] }")
    ('procedure.rule.period', {'each': [1, 5]})
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text}: expected section.key=VALUE")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        if value[0] in "[{\"'":
            raise InputError(f"--set {key}: the value is not TOML ({error})") from None
        return key, value


def run_code(path: Path) -> dict[str, str]:
    """Run a user's Python file, which makes its kinds known. Returns its digest."""
    content = _read(path)
    try:
        runpy.run_path(str(path))
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise GpumseError(
            f"{path}{''.join(lines[-1:])}: {type(error).__name__}: {error}"
        ) from error
    return {"file": digest(content)}


def _read(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise GpumseError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > _MAX_BYTES:
        raise GpumseError(f"{path} is over {_MAX_BYTES >> 20} MB; keep large tables in data files")
    return content


def read_text_of(path: Path) -> str:
    """Return a study file's text."""
    try:
        text = _read(path).decode("utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; {_SAVE_AS_UTF8}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_table(text: str) -> dict[str, Any]:
    """Return the table of a study file's text."""
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {explained(str(error), text)}") from None


def _put(table: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    for depth, section in enumerate(sections, start=1):
        table = table.setdefault(section, {})
        if not isinstance(table, dict):
            raise InputError(f"is not a section, so {key} cannot be set", tuple(sections[:depth]))
    table[name] = value


def _default_kind(table: dict[str, Any]) -> str:
    """The kind of a study that names none. One that is plainly of another kind is told so."""
    if "stocks" in table and {"procedure", "procedures"} & table.keys():
        return MixedStudy.kind
    if "tuning" in table:
        return TuningStudy.kind
    for section, kind in _TELLING_SECTIONS.items():
        if section in table and not {"procedure", "statistics"} & table.keys():
            cure = f'write kind = "{kind}" at the top, or add a [procedure] to simulate'
            raise InputError(f"is required; {cure}", ("kind",))
    return SimulationStudy.kind


def _refuse_misspelt_sections(table: dict[str, Any]) -> None:
    """Refuse a section that no kind of study has, before another is blamed for its absence."""
    known = {"kind": None} | {n: None for kind in Study.kinds.values() for n in kind.model_fields}
    own = Study.kinds.get(str(table.get("kind")))
    choices = own.model_fields if own else known
    for name in (name for name in table if name not in known):
        raise InputError(f"unknown key; {suggest(name, choices)}", (name,))


def _drop_absent_sections(table: dict[str, Any]) -> None:
    """Take out each section that is "none", since the others tell the kind of the study."""
    for kind in Study.kinds.values():
        for name, field in kind.model_fields.items():
            if may_be_absent(field.annotation) and is_none(table.get(name)):
                del table[name]


def _drop_settled_guesses(table: dict[str, Any], replaced: list[str]) -> None:
    """Take out of `guesses` those that `--set` has replaced, and those whose section is gone."""

    def settled(guess: Any) -> bool:
        return isinstance(guess, str) and (
            guess.partition(".")[0] not in table
            or any(f"{guess}.".startswith(f"{key}.") for key in replaced)
        )

    if isinstance(table.get("guesses"), list):
        table["guesses"] = [guess for guess in table["guesses"] if not settled(guess)]


def _refuse_chance_ties(table: Any, key: Key, grids: dict[str, Key]) -> None:
    """Refuse grids on two keys of one name, such as `sigma`, which would vary together unasked."""
    for name, value in _items(table).items() if len(key) <= _MAX_DEPTH else ():
        own = (*key, name)
        if not is_grid(value):
            _refuse_chance_ties(value, own, grids)
            continue
        dim = _key_name(own)
        if "dimension" not in value and isinstance(dim, str) and grids.setdefault(dim, own) != own:
            raise InputError(
                f"would vary together with {'.'.join(map(str, grids[dim]))}; add dimension = "
                f'"{dim}" if you mean that, or another name for every combination',
                own,
            )
        for option in _items(value.get("each")).values():
            _refuse_chance_ties(option, own, grids)


def _items(value: Any) -> dict[Any, Any]:
    return children(tuple(value) if isinstance(value, list) else value)


def _resolve(
    value: Any, root: dict[str, Any], key: Key, copies: Iterator[int], hops: int = 0
) -> Any:
    """Replace each `{ same_as = "section.key" }` by the value that it names.

    Tables with grids among their values become arrays, unless they must wait for a point.
    """
    if len(key) + hops > _MAX_DEPTH:
        raise InputError("is nested too deeply, or is the same as itself", key[:6])
    if isinstance(value, list):
        return [_resolve(item, root, (*key, i), copies, hops) for i, item in enumerate(value)]
    if not isinstance(value, dict):
        return value
    if "same_as" not in value:
        table = {
            name: _resolve(item, root, (*key, name), copies, hops) for name, item in value.items()
        }
        return table if not key or names_a_point(table) else with_varying_cells(table, key)
    if len(value) > 1:
        raise InputError("same_as cannot be combined with other keys", key)
    if next(copies) > _MAX_COPIES:
        raise InputError("same_as is followed too often, through copies of copies", key[:6])
    found: Any = root
    source = str(value["same_as"]).split(".")
    for name in source:
        known = found if isinstance(found, dict) else {}
        if name not in known:
            raise InputError(
                f"same_as names '{name}', which is not there; {suggest(name, known)}", key
            )
        found = known[name]
    # The copy shares the dimension of any grid that it copies.
    return _resolve(with_dimension(found, str(_key_name(source))), root, key, copies, hops + 1)


def _key_name(key: Sequence[str | int]) -> str | int:
    """The name that a grid at some key takes: that of the key, not of a part of its value."""
    if len(key) > 2 and key[-2] == "each":
        return _key_name(key[:-2])
    return _key_name(key[:-1]) if len(key) > 1 and key[-1] == "times" else key[-1]
