"""The weights of single observations, from a table with a row for each."""

from collections import defaultdict
from pathlib import Path

import numpy as np
import xarray as xr

from gpumse.errors import InputError
from gpumse.formats.contents import Contents
from gpumse.formats.names import squeezed
from gpumse.formats.spreadsheet.decimals import Spelling
from gpumse.formats.spreadsheet.sheets import Sheet, read_sheets
from gpumse.formats.text import MAX_FLEETS, fault, shown, span

_COLUMNS = ("fleet", "year", "age", "weight")


def holds_weights(path: Path) -> bool:
    """Say whether a file has the columns of such a table."""
    try:
        return set(_COLUMNS) <= set(_header(read_sheets(path, [])[0]))
    except InputError:  # a damaged one must be reported, and not passed over
        return True


def read_weights(path: Path) -> Contents:
    """Read a table of fleet, year, age and weight. An index without ages may give any age."""
    contents = Contents()
    sheet = read_sheets(path, contents.notes)[0]
    header = _header(sheet)
    if absent := [name for name in _COLUMNS if name not in header]:
        message = f"has no column {', '.join(absent)}; expected {', '.join(_COLUMNS)}"
        raise fault(sheet.source, sheet.header[0], message)
    places = [header.index(name) for name in _COLUMNS]
    rows = [
        (line, [[*cells, *[""] * len(header)][at] for at in places]) for line, cells in sheet.rows
    ]
    numbers = ((line, cells[-1]) for line, cells in rows)
    spelling = Spelling.of(numbers, sheet.delimiter, sheet.source, contents.notes)
    fleets = defaultdict[str | int, dict[tuple[int, int], float]](dict)
    for line, (fleet, *cells) in rows:
        year, age, weight = (spelling.number(cell.removesuffix("+")) for cell in cells)
        if year is None or age is None or weight is None or weight < 0 or np.isnan(year):
            message = "expected a year, an age and a weight from 0 up, but found"
            raise fault(sheet.source, line, f"{message} {shown(' '.join(cells))}")
        age = np.fmax(age, 0)
        cell = span(year, year, "year", path, line)[0], span(age, age, "age", path, line)[0]
        own = fleets[int(fleet) if fleet.isdecimal() else 1 if fleet == "catch" else fleet]
        if cell in own:
            raise fault(sheet.source, line, "repeats a fleet, year and age; keep one row")
        if len(fleets) > MAX_FLEETS:
            raise fault(sheet.source, line, f"has more than {MAX_FLEETS} fleets")
        own[cell] = weight
    contents.observation_weights = {fleet: _table(cells) for fleet, cells in fleets.items()}
    contents.notes.append(f"{path.name} gives the weights of {len(rows):,} observations.")
    return contents


def _header(sheet: Sheet) -> list[str]:
    return [squeezed(cell) for cell in sheet.header[1]]


def _table(cells: dict[tuple[int, int], float]) -> xr.DataArray:
    (years, rows), (ages, columns) = (
        np.unique(at, return_inverse=True) for at in zip(*cells, strict=True)
    )
    table = np.full((len(years), len(ages)), np.nan)
    table[rows, columns] = list(cells.values())
    return xr.DataArray(table, {"year": years, "age": ages})
