"""A table of what each fleet caught of each stock in a base year, with its effort and prices."""

import difflib
import math
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpumse.errors import brief
from gpumse.formats.names import squeezed
from gpumse.formats.spreadsheet.decimals import Spelling
from gpumse.formats.spreadsheet.headers import Column
from gpumse.formats.spreadsheet.records import aligned, headers_of, is_numeric, is_summary
from gpumse.formats.spreadsheet.sheets import Header, NumberedRow, Sheet, read_sheets
from gpumse.formats.text import fault, shown

MAX_ROWS = 200_000

_WORDS = {
    "fleet": "fleet fleets fleetname",
    "stock": "stock stocks stockname",
    "metier": "metier metiers métier métiers",
    "year": "year",
    "catch": "catch catches",
    "landings": "landings landing landed",
    "discards": "discards discard discarded",
    "quota": "quota quotas quotashare",
    "price": "price prices",
    "effort": "effort",
    "capacity": "capacity",
    "variable_cost": "variablecost variablecosts",
    "fixed_cost": "fixedcost fixedcosts",
}
_BY_WORD = {word: name for name, words in _WORDS.items() for word in words.split()}
_NAMES = ("fleet", "stock", "metier")
_ROUNDING = 1.01


class FleetCatch(NamedTuple):
    """One row. `values` has every column of numbers, with NaN where a cell is missing."""

    line: int
    fleet: str
    stock: str
    metier: str
    values: dict[str, float]


def read_fleet_catches(path: Path, notes: list[str]) -> tuple[str, list[FleetCatch]]:
    """Return the table's name for messages, and its rows, from a text file or a workbook."""
    header = Header(_columns, "the columns 'fleet', 'stock' and 'catch'", "fleets and stocks")
    sheet, *others = read_sheets(path, notes, header)
    if others:
        titles = brief(shown(one.title) for one in (sheet, *others))
        raise fault(path, None, f"has a table of fleets on each of the sheets {titles}; keep one")
    if len(sheet.rows) > MAX_ROWS:
        raise fault(sheet.source, None, f"has over {MAX_ROWS:,} rows, the most that is read")
    columns, rows = aligned(sheet)
    places = {column.name: at for at, column in enumerate(columns) if column.name}
    _check_unread(sheet, columns, notes)
    numbers = {name: at for name, at in places.items() if name not in _NAMES}
    rows = list(_data_rows(sheet, rows, len(columns), places, notes))
    cells = ((line, row[at]) for line, row in rows for at in numbers.values())
    spelling = Spelling.of(cells, sheet.delimiter, sheet.source, notes)
    found = []
    for line, row in rows:
        values = {}
        for name, at in numbers.items():
            value = spelling.number(row[at])
            if value is None or value < 0:
                message = f"expected a number of at least 0 as the {name}, not {shown(row[at])}"
                raise fault(sheet.source, line, message)
            values[name] = value
        if "catch" not in values:
            if math.isnan(values.get("discards", 0)):
                raise fault(sheet.source, line, "the discards are missing; write 0 for none")
            values["catch"] = values["landings"] + values.get("discards", 0)
        if values.get("landings", 0) > values["catch"] * _ROUNDING:
            raise fault(sheet.source, line, "the landings are more than the catch")
        names = [_name(row[places[name]]) if name in places else "" for name in _NAMES]
        if not (names[0] and names[1]) or math.isnan(values["catch"]):
            raise fault(sheet.source, line, "expected a fleet, a stock and a catch on every row")
        found.append(FleetCatch(line, names[0], names[1], names[2], values))
    if not found:
        raise fault(sheet.source, sheet.header[0], "expected rows of values under this header")
    return sheet.source, found


def _check_unread(sheet: Sheet, columns: list[Column], notes: list[str]) -> None:
    """Note the columns that are not read, and refuse one that seems to be a lacking one."""
    named = zip(headers_of(sheet, columns), columns, strict=True)
    unread = [header for header, column in named if header and not column.name]
    lacking = [w for w, name in _BY_WORD.items() if Column("table", name) not in columns]
    for header in unread:
        for word in difflib.get_close_matches(squeezed(header), lacking, 1, cutoff=0.8):
            message = f"the column {shown(header)} may be meant as '{_BY_WORD[word]}'"
            raise fault(sheet.source, sheet.header[0], f"{message}; rename it, or remove it")
    if unread:
        notes.append(
            f"{Path(sheet.source).name}: columns {brief(map(shown, unread))} are not read."
        )


def _name(cell: str) -> str:
    """Return a name with plain spaces, and with its accents as a keyboard types them."""
    return unicodedata.normalize("NFC", " ".join(cell.split()))


def _columns(cells: list[str], _below: list[str]) -> list[Column] | None:
    names = [_BY_WORD.get(squeezed(cell), "") for cell in cells]
    if not ({"fleet", "stock"} <= set(names) and {"catch", "landings"} & set(names)):
        return None
    return [Column("table", name) if name else Column("other") for name in names]


def _data_rows(
    sheet: Sheet, rows: list[NumberedRow], width: int, places: dict[str, int], notes: list[str]
) -> Iterator[NumberedRow]:
    """Yield the rows without remarks, units, totals and repeated headers."""
    skipped = []
    for line, cells in rows:
        row = cells + [""] * (width - len(cells))
        fleet = row[places["fleet"]]
        stock = row[places["stock"]]
        names = [row[places[name]] for name in _NAMES if name in places]
        is_remark = not (fleet and stock) and not any(map(is_numeric, row))
        is_total = any(is_summary(name, as_fleet=True) for name in names)
        if is_remark or is_total or cells == sheet.header[1]:
            skipped.append(line)
        elif any(row[width:]) or (sheet.delimiter and len(cells) <= max(places.values())):
            message = f"has {len(cells)} cells under a header of {width}"
            raise fault(sheet.source, line, f"{message}; look for a stray or missing separator")
        else:
            yield line, row
    if skipped:
        name = Path(sheet.source).name
        notes.append(f"{name}: remarks or totals on lines {brief(skipped)} are not read.")
