"""Finding all the mistakes in a study file in one go, without running it.

A study stops at its first mistakes. So those are noted and mended in a draft, which is tried again.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpumse.errors import GpumseError, InputError, Key
from gpumse.study.draft import StudyDraft
from gpumse.study.file import overridden, parse_table, read_text_of, study_from
from gpumse.study.mending import Mender

_MOST_TRIES = 100
_UNREADABLE = "(a value that is not TOML)"


@dataclass
class Examination:
    """What is wrong with a study, or else how large it is."""

    mistakes: list[GpumseError] = field(default_factory=list)
    is_complete: bool = False
    """Whether every check could be made in spite of the mistakes."""
    size: Sequence[str] = ()
    """Sentences, which hold only if there is no mistake."""


def examined(path: Path, overrides: Sequence[tuple[str, Any]] = ()) -> Examination:
    """Find whatever a run of a study file would refuse, or leave out of its report.

    It reads the data, and may assess them.
    """
    found = Examination()
    try:
        table = _readable_part(read_text_of(path), found.mistakes)
        if table is not None:
            table = overridden(table, path, overrides)
            _examine(table, path.parent, found)
            found.mistakes = _without_broken_copies(found.mistakes, StudyDraft(table))
    except GpumseError as error:
        found.mistakes.append(error)
    except RecursionError:
        found.mistakes.append(InputError("its sections are nested too deeply"))
    return found


def _readable_part(text: str, mistakes: list[GpumseError]) -> dict[str, Any] | None:
    """Parse a text, getting past any fault that lies within one line of a key and its value."""
    lines = text.split("\n")
    for _ in range(_MOST_TRIES):
        try:
            return parse_table("\n".join(lines))
        except InputError as error:
            mistakes.append(error)
            place = re.search(r"at line (\d+)", error.message)
            is_repeat = "Cannot overwrite" in error.message
        line = lines[int(place[1]) - 1] if place else ""
        key = re.match(r"[ \t]*[\w.-]+[ \t]*=", line)
        is_whole = line.count("[") == line.count("]") and line.count("{") == line.count("}")
        if not (place and key and is_whole) or '"""' in line or _UNREADABLE in line:
            break
        lines[int(place[1]) - 1] = "" if is_repeat else f'{key[0]} "{_UNREADABLE}"'
    return None


def _examine(table: dict[str, Any], folder: Path, found: Examination) -> None:
    draft = StudyDraft(table)
    mender = Mender(draft)
    for key in [key for key, value in draft.values() if value == _UNREADABLE]:
        mender.discard(key)
    listed: set[tuple[Key, str]] = set()
    for _ in range(_MOST_TRIES):
        try:
            study = study_from(draft.table(), folder)
            if mender.has_stock:
                sketch = study.sketch()
                sketch.rehearse()
                sketch.check_report()
                found.size = sketch.size()
        except InputError as raised:
            errors = _as_written(raised, draft)
        else:
            found.is_complete = mender.has_stock
            return
        for error in errors:
            if not mender.explains(error) and (error.key, error.message) not in listed:
                listed.add((error.key, error.message))
                found.mistakes.append(error)
        # One change can take away what the next is about, so a second must be at another key.
        places = {draft.nearest(error.key): error for error in reversed(errors)}
        mended = [mender.mend(e) for key, e in places.items() if draft.nearest(e.key) == key]
        if not any(mended):
            return


def _as_written(raised: InputError, draft: StudyDraft) -> list[InputError]:
    """Return an error and its fellows under the file's own keys, and each only once."""
    errors = [InputError(error.message, draft.written_at(error.key)) for error in raised.each()]
    errors.sort(key=lambda error: draft.original(error.key) != error.key)
    once: dict[tuple[Key, str], InputError] = {}
    for error in errors:
        source = draft.original(error.key)
        is_inside = draft.nearest(error.key) != error.key
        named = InputError(error.message, source) if is_inside else error
        once.setdefault((source, error.message), named)
    return list(once.values())


def _without_broken_copies(mistakes: list[GpumseError], draft: StudyDraft) -> list[GpumseError]:
    """Leave out a `same_as` that fails only because of a mistake in what it names."""
    errors = [one for one in mistakes if isinstance(one, InputError)]

    def is_spoilt(source: Key) -> bool:
        return any(
            error.key == source[:end]
            or (error.key[:-1] == source[: end - 1] and f"'{source[end - 1]}'?" in error.message)
            for error in errors
            for end in range(1, len(source) + 1)
        )

    copies = (error for error in errors if error.message.startswith("same_as names"))
    spoilt = [error for error in copies if is_spoilt(draft.source(error.key))]
    return [one for one in mistakes if one not in spoilt]
