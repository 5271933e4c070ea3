"""Markdown that GitHub and MkDocs show alike."""

import re
from collections.abc import Iterable, Mapping, Sequence

_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)
_CODE = re.compile(r"(`[^`]*`)")


def prose(docstring: str) -> str:
    """A docstring, with its examples fenced."""
    examples = [f"```pycon\n{example}\n```" for example in _EXAMPLE.findall(docstring)]
    between = map(_escaped, _EXAMPLE.split(docstring))
    return "".join(text + code for text, code in zip(between, [*examples, ""], strict=True))


def _escaped(text: str) -> str:
    """Outside code, `a * b * c` is no emphasis and `<b` no tag."""
    parts = _CODE.split(text)
    parts[::2] = [part.replace("*", r"\*").replace("<", "&lt;") for part in parts[::2]]
    return "".join(parts)


def linked(text: str, targets: Mapping[str, str]) -> str:
    """Text in which each name in backticks that has a target is a link to it."""
    return re.sub(
        r"`(\w+)`",
        lambda name: f"[{name[0]}]({targets[name[1]]})" if name[1] in targets else name[0],
        text,
    )


def table(columns: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table, or nothing without rows."""
    lines = ["| " + " | ".join(map(_cell, row)) + " |" for row in rows]
    head = ["| " + " | ".join(columns) + " |", "|" + " --- |" * len(columns)]
    return "\n".join(head + lines) if lines else ""


def _cell(text: str) -> str:
    one_line = " ".join(_escaped(text).replace("\n\n", "<br><br>").split())
    # In code within a cell, GitHub needs a bar escaped, and MkDocs would show the backslash.
    return _CODE.sub(
        lambda code: f"<code>{code[0][1:-1]}</code>" if "|" in code[0] else code[0], one_line
    ).replace("|", "&#124;")


def page(title: str, paragraphs: Iterable[str]) -> str:
    """A generated page."""
    notice = "<!-- Generated from the docstrings by `make reference`. Edit those, not this. -->"
    return "\n\n".join([f"# {title}", notice, *filter(None, paragraphs)]) + "\n"
