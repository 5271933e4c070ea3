"""All of a report's tables in one xlsx workbook."""

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter

from gpumse.reporting import words
from gpumse.reporting.headings import plain_heading
from gpumse.reporting.page import UNSAFE_SIGN, Table, unused

_MAX_CELLS = 250_000
"""Of a sheet. They take two or three seconds, and keep it within Excel's 1,048,576 rows."""
_MAX_COLUMNS = 16_384
_MAX_NAME = 27
"""Excel's limit is 31 letters, and a name that is taken gains a number."""
_WIDTHS = (10, 60)
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_NOT_IN_A_NAME = re.compile(r"[\\/*?:\[\]']")
_BOX = Side("thick")
_LOOKS: dict[str, dict[str, Any]] = {
    "heading": {"font": Font(bold=True)},
    "unsafe": {
        "font": Font(italic=True),
        "fill": PatternFill("solid", fgColor="FBE3D6"),
        "number_format": ";".join(
            f'{form}" {UNSAFE_SIGN}"' for form in ("General", "-General", "General", "@")
        ),
    },
    "winner": {"font": Font(bold=True), "border": Border(_BOX, _BOX, _BOX, _BOX)},
}


def write_workbook(tables: Mapping[str, Table], results: xr.Dataset, path: Path) -> None:
    """Write a sheet for each table, and then two that say what the sheets and the columns are."""
    book = Workbook(write_only=True)
    contents = []
    meanings = {}
    for name, table in tables.items():
        sheet = _add_sheet(book, name, table)
        notes = (table.caption, table.key, _on_what_is_cut(table.frame))
        contents.append((sheet, table.title, " ".join(filter(None, notes))))
        for column in table.frame.columns[:_MAX_COLUMNS]:
            if not str(column).endswith("_se"):
                meanings[sheet, column] = plain_heading(column, results, table.headings)
    guides = {
        "contents": pd.DataFrame(contents, columns=["sheet", "title", "notes"]),
        "columns": pd.DataFrame(
            [(*where, meaning) for where, meaning in meanings.items()],
            columns=["sheet", "column", "meaning"],
        ),
    }
    for name, frame in guides.items():
        _add_sheet(book, name, Table(name, frame, ""))
    book.save(path)


def _add_sheet(book: Workbook, name: str, table: Table) -> str:
    """Write a table under a legal name that no other sheet has, and return that name."""
    legal = _NOT_IN_A_NAME.sub("_", _NOT_IN_XML.sub("", name)).lower()[:_MAX_NAME] or "table"
    sheet = book.create_sheet(unused(legal, [*book.sheetnames, "history"]))  # Excel keeps that
    frame = _kept(table.frame)
    for place, width in enumerate(_widths(frame), start=1):
        sheet.column_dimensions[get_column_letter(place)].width = width
    sheet.freeze_panes = "B2"
    sheet.append([_cell(sheet, column, "heading") for column in frame.columns])
    for row, values in enumerate(frame.itertuples(index=False, name=None)):
        sheet.append([_cell(sheet, x, table.marks.get((row, n))) for n, x in enumerate(values)])
    if note := _on_what_is_cut(table.frame):
        sheet.append([note])
    return str(sheet.title)


def _kept(frame: Any) -> Any:
    columns = min(max(frame.shape[1], 1), _MAX_COLUMNS)
    return frame.iloc[: _MAX_CELLS // columns, :columns]


def _on_what_is_cut(frame: Any) -> str:
    if (kept := _kept(frame).shape) == frame.shape:
        return ""
    sizes = [f"{rows:,} rows and {columns:,} columns" for rows, columns in (kept, frame.shape)]
    return "This sheet holds only the first {}; the table's CSV file has all {}.".format(*sizes)


def _widths(frame: Any) -> Iterator[int]:
    for name, values in frame.head(50).items():
        texts = [words.label(name), *(value for value in values if isinstance(value, str))]
        yield int(np.clip(max(map(len, texts)) + 2, *_WIDTHS))


def _cell(sheet: Any, value: Any, look: str | None) -> Any:
    """Return a plain number as it is, which is quicker, and anything else as a cell."""
    value = _storable(value)
    if look is None and not isinstance(value, str):
        return value
    cell = WriteOnlyCell(sheet, value)
    if isinstance(value, str):
        cell.data_type = "s"  # or "=..." would be a formula, and "#N/A" an error
    for name, setting in _LOOKS.get(look or "", {}).items():
        setattr(cell, name, setting)
    return cell


def _storable(value: Any) -> float | str | None:
    """Return a number or text. A gap is blank, and an infinity, which Excel lacks, is text."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int | float):
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    return None if value is None or value is pd.NA else _NOT_IN_XML.sub("", str(value))
