"""The files of a report's folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gpumse.evaluation.selection import SUMMARY
from gpumse.reporting import words
from gpumse.reporting.page import Page, Part, Table, slug, unused
from gpumse.reporting.tables import write_csv


def write_tables(frames: Mapping[str, Any], folder: Path) -> None:
    """Write the summary, and the other DataFrames in tables/."""
    for name, frame in frames.items():
        write_csv(frame, folder / ("" if name == SUMMARY else "tables") / f"{name}.csv")


def write_page(page: Page, frames: Mapping[str, Any], folder: Path) -> None:
    """Write a page with its parts, and a workbook of its tables and those others."""
    from gpumse.reporting.workbook import write_workbook  # openpyxl is slow to import

    (folder / "report.html").write_text(page.html(folder), encoding="utf-8")
    write_workbook(all_tables(frames, page.parts), page.results, folder / "tables.xlsx")


def all_tables(frames: Mapping[str, Any], parts: Iterable[Part]) -> dict[str, Table]:
    """Return some DataFrames, and then the tables of a page that are no mere views of them."""
    tables = {name: Table(words.dimension_label(name), frame, "") for name, frame in frames.items()}
    for part in parts:
        if isinstance(part, Table) and (part.name not in frames or part.marks):
            tables[unused(part.name or slug(part.title), tables)] = part
    return tables
