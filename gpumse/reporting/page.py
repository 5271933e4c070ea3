"""One self-contained HTML page, with its figures and tables also written as files."""

import base64
import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import jinja2
import pandas as pd
import xarray as xr

from gpumse.reporting import words
from gpumse.reporting.headings import plain_headings
from gpumse.reporting.tables import write_csv

if TYPE_CHECKING:
    import matplotlib.figure

LEADING_CAUTIONS = 3
"""So many are shown, and the rest are folded away."""
UNSAFE_SIGN = "†"
Mark = Literal["unsafe", "winner"]
_KEYS: dict[Mark, str] = {
    "unsafe": f"A shaded cell with {UNSAFE_SIGN} is unsafe.",
    "winner": "A boxed cell is the best.",
}
_MAX_ROWS = 400
_MAX_OPEN_COLUMNS = 24


@dataclass(frozen=True)
class Figure:
    """A figure of a report, which is drawn only when it is wanted."""

    title: str
    draw: Callable[[], "matplotlib.figure.Figure"]
    """Takes its axes from one call of `panels`, which decides where they lie."""
    caption: str
    """One sentence on how to read it."""
    name: str = ""
    """What `plot` calls it; by default it is made from the title."""


@dataclass(frozen=True)
class Table:
    """A DataFrame in a report."""

    title: str
    frame: Any
    caption: str
    labels: Collection[str] = ()
    """The columns of grid labels, which the page must not round."""
    marks: Mapping[tuple[int, int], Mark] = field(default_factory=dict)
    """The cells that stand out, by the positions of their row and column in the frame."""
    headings: Mapping[str, str] = field(default_factory=dict)
    """The page's words for the columns that the results do not describe."""
    name: str = ""
    """Its name in the workbook and in Python; by default it is made from the title. With the name
    of one of the report's own CSV files, it is only the page's view of that."""

    @property
    def key(self) -> str:
        """Sentences on what its marks mean."""
        return " ".join(text for mark, text in _KEYS.items() if mark in self.marks.values())


Part = Figure | Table


@dataclass(frozen=True)
class Reply:
    """A study's own question with its answer."""

    question: str
    answer: str
    """It is blank if only the table can give it."""
    published: str
    """Another's answer, if there is one."""
    table: Table | None = None
    """The figures, if they are too many for the words."""
    rows: Sequence[str] = ()
    """What stands for that table in a terminal."""
    note: str = ""
    """The study's own remark."""


@dataclass(frozen=True)
class Conclusions:
    """Plain sentences, for the top of the page and for the terminal."""

    results: Sequence[str]
    cautions: Sequence[str] = ()
    """Those that are likeliest to change the answer come first."""
    replies: Sequence[Reply] = ()
    """They stand before the results."""
    source: str = ""
    """Whose the published answers are."""

    def lines(self) -> Iterator[str]:
        """Yield the replies and the results as text."""
        for reply in self.replies:
            yield reply.question
            yield from (f"  {line}" for line in (reply.answer, *reply.rows) if line)
            if reply.published:
                yield f"  {self.source or 'Published'}: {reply.published}"
            if reply.note:
                yield f"  Note: {reply.note}"
        yield from self.results


@dataclass(frozen=True)
class Page:
    """All that stands on a report's page."""

    title: str
    description: str
    findings: Conclusions
    parts: Sequence[Part]
    details: Mapping[str, Any]
    results: xr.Dataset
    """They give the tables their headings."""

    def html(self, folder: Path | None = None) -> str:
        """Return the page. Any folder gets a file for each of its parts, which the page names."""
        from gpumse.reporting.plots.style import style  # Matplotlib is slow to import

        with style():
            sections = [self._section(part, folder, n) for n, part in enumerate(self.parts, 1)]
        source = files("gpumse.reporting").joinpath("page.html").read_text(encoding="utf-8")
        template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
        constants = {"leading": LEADING_CAUTIONS, "unsafe_sign": UNSAFE_SIGN}
        return template.render(page=self, sections=sections, cells=self._cells, **constants)

    def _section(self, part: Part, folder: Path | None, place: int) -> dict[str, Any]:
        name = f"{place:02}-{slug(part.title, '-')}"
        file = f"tables/{name}.csv" if isinstance(part, Table) else f"figures/{name}.png"
        section = {"title": part.title, "caption": part.caption, "file": folder and file}
        if isinstance(part, Table):
            if folder:
                write_csv(part.frame, folder / file)
            return section | self._cells(part)
        from gpumse.reporting.plots.style import to_png

        picture = to_png(part.draw())
        if folder:
            (folder / file).parent.mkdir(exist_ok=True)
            (folder / file).write_bytes(picture)
        return section | {"image": base64.b64encode(picture).decode()}

    def _cells(self, table: Table) -> dict[str, Any]:
        frame = table.frame
        rows = frame.head(_MAX_ROWS).itertuples(index=False)
        shown = [words.label if column in table.labels else words.number for column in frame]
        return {
            "columns": plain_headings(list(frame), self.results, table.headings),
            "is_text": [pd.api.types.is_string_dtype(values) for _, values in frame.items()],
            "rows": [[show(x) for show, x in zip(shown, row, strict=True)] for row in rows],
            "marks": table.marks,
            "key": table.key,
            "left_out": max(len(frame) - _MAX_ROWS, 0),
            "is_folded": len(shown) > _MAX_OPEN_COLUMNS and not table.marks,
        }


def slug(title: str, joint: str = "_") -> str:
    """Return a title as a name.

    >>> slug("The stock, by year")
    'the_stock_by_year'
    """
    return re.sub(r"[^a-z0-9]+", joint, title.lower()).strip(joint)[:60]


def unused(name: str, taken: Collection[str]) -> str:
    """Return a name, with a number after it if it is taken.

    >>> unused("paths", ["paths", "paths_2"])
    'paths_3'
    """
    numbered = (f"{name}_{number}" for number in range(2, len(taken) + 2))
    return next(one for one in (name, *numbered) if one not in taken)
