"""One self-contained HTML page, with its figures and tables also written as files."""

import base64
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import jinja2

from gpumse.report.tables import write_csv
from gpumse.report.words import label, number

if TYPE_CHECKING:
    import matplotlib.figure

_MAX_ROWS = 400
Mark = Literal["unsafe", "winner"]


@dataclass(frozen=True)
class Figure:
    title: str
    drawing: "matplotlib.figure.Figure"
    caption: str
    """One sentence on how to read it."""


@dataclass(frozen=True)
class Table:
    title: str
    frame: Any
    caption: str
    labels: Collection[str] = ()
    """The columns of grid labels, which the page must not round."""
    marks: Mapping[tuple[int, int], Mark] = field(default_factory=dict)
    """The cells that stand out, by the positions of their row and column in the frame."""


Part = Figure | Table


@dataclass(frozen=True)
class Conclusions:
    """Plain sentences, for the top of the page and for the terminal."""

    results: Sequence[str]
    cautions: Sequence[str] = ()
    """Those that are likeliest to change the answer come first."""


def write_page(
    folder: Path,
    title: str,
    description: str,
    findings: Conclusions,
    parts: Iterable[Part],
    details: Mapping[str, Any],
) -> None:
    """`parts` is a generator, so that its figures are drawn in the page's style, one at a time."""
    from gpumse.report.plots.style import style  # Matplotlib is slow to import

    with style():
        sections = [_section(part, folder, place) for place, part in enumerate(parts, start=1)]
    source = files("gpumse.report").joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    html = page.render(
        title=title, description=description, findings=findings, sections=sections, details=details
    )
    (folder / "report.html").write_text(html, encoding="utf-8")


def _section(part: Part, folder: Path, place: int) -> dict[str, Any]:
    name = f"{place:02}-" + re.sub(r"[^a-z0-9]+", "-", part.title.lower()).strip("-")[:60]
    section = {"title": part.title, "caption": part.caption}
    if isinstance(part, Table):
        write_csv(part.frame, folder / "tables" / f"{name}.csv")
        rows = part.frame.head(_MAX_ROWS).itertuples(index=False)
        shown = [label if column in part.labels else number for column in part.frame.columns]
        return section | {
            "file": f"tables/{name}.csv",
            "columns": list(part.frame.columns),
            "rows": [[show(x) for show, x in zip(shown, row, strict=True)] for row in rows],
            "left_out": max(len(part.frame) - _MAX_ROWS, 0),
        }
    from gpumse.report.plots.style import to_png

    path = folder / "figures" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    picture = to_png(part.drawing)
    path.write_bytes(picture)
    return section | {
        "file": f"figures/{name}.png",
        "image": base64.b64encode(picture).decode(),
    }
