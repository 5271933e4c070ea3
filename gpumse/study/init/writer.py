"""Writing a commented study for a data set."""

import json
import os
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gpumse.errors import GpumseError
from gpumse.formats.sources import is_index_file
from gpumse.study.init.guesses import propose
from gpumse.study.init.management import YEARS
from gpumse.study.init.proposal import Proposal, ProposedKey

_WIDTH = 100
_INTRODUCTION = """\
# Written by gpumse init. Run it with: gpumse run STUDY.toml --out results
# Each GUESS is a choice that the files could not settle. Check it, then take it out of `guesses`.
"""


def write_study(data: Path, out: Path, objects: Sequence[str] = ()) -> list[str]:
    """Write a study that tunes the ICES advice rule, and return the keys that are guesses."""
    if os.path.lexists(out):
        raise GpumseError(f"{out} exists, and init never overwrites; name a new file")
    proposal = propose(data, objects)
    guesses = [key for key, setting in proposal.settings.items() if setting.guess]
    is_suite = data.is_dir() or is_index_file(data)
    stock = (data.resolve() if data.is_dir() else data.resolve().parent).name
    top = {
        "kind": "tuning",
        "title": f"The advice rule for {stock if is_suite else data.stem}",
        "years": YEARS,
    }
    lines = [f"{key} = {_toml(value, out)}" for key, value in top.items()]
    lines += ["guesses = [", *(f"    {_toml(key, out)}," for key in guesses), "]"]
    text = _INTRODUCTION + "\n".join([*lines, *_sections(proposal, out), ""])
    try:
        content = text.encode()
        out.parent.mkdir(parents=True, exist_ok=True)
        with out.open("xb") as file:
            file.write(content)
    except OSError as error:
        raise GpumseError(f"cannot write {out}: {error.strerror}") from None
    except UnicodeError:
        raise GpumseError("a study is UTF-8, and a file's name is not; rename it") from None
    return guesses


def _sections(proposal: Proposal, out: Path) -> Iterator[str]:
    by_section: dict[str, dict[str, ProposedKey]] = {}
    for key, setting in proposal.settings.items():
        section, _, name = key.rpartition(".")
        by_section.setdefault(section, {})[name] = setting
    for section, settings in by_section.items():
        yield f"\n[{section}]"
        for name, setting in settings.items():
            yield from _comment(f"GUESS: {setting.why}." if setting.guess else setting.why)
            yield f"{'' if setting.active else '# '}{name} = {_toml(setting.value, out)}"


def _comment(text: str) -> list[str]:
    plain = "".join(character if character.isprintable() else " " for character in text)
    return textwrap.wrap(plain, _WIDTH, initial_indent="# ", subsequent_indent="# ")


def _toml(value: Any, out: Path) -> str:
    """A value as one line of TOML, with paths relative to the study."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item, out)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(_toml(item, out) for item in value) + "]"
    if isinstance(value, Path):
        path = value.parent.resolve() / value.name
        folder = out.parent.resolve()
        if path.parts[:2] == folder.parts[:2]:  # they share more than a root, and may move together
            path = Path(os.path.relpath(path, folder))
        value = path.as_posix()
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
