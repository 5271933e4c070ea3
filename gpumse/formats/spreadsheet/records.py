"""The values of a sheet, each with its labels, whether the table is long or year by age."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from gpumse.errors import brief
from gpumse.formats.names import named, squeezed, unit_in
from gpumse.formats.spreadsheet.decimals import Spelling
from gpumse.formats.spreadsheet.headers import PLUS_GROUP, Column, to_label
from gpumse.formats.spreadsheet.sheets import NumberedRow, Sheet
from gpumse.formats.text import fault, shown, to_number

UNNAMED = "value"
_TOTALS = {"catch": "reported_catch", "ssb": "reported_ssb"}
_TOTAL = re.compile(r"(grand)?(totals?|sum|mean|average|avg)")
_SUMMARY = re.compile(rf"({_TOTAL.pattern}|fbar|f\d).*")
_label = lru_cache(maxsize=4096)(to_label)


class Record(NamedTuple):
    """One value, with its line and labels. `plus` marks its age as a plus group."""

    line: int
    value: float
    fleet: str | None
    replicate: int | None
    year: int | None
    age: int | None
    plus: bool
    unit: str = ""


def records_of(sheet: Sheet, wanted: str | None, notes: list[str]) -> dict[str, list[Record]]:
    """Records by table. Values that the sheet does not name come under `UNNAMED`."""
    columns, rows = aligned(sheet)
    keys = {column.name: i for i, column in enumerate(columns) if column.role == "key"}
    values = _value_columns(sheet, columns, wanted, notes)
    _check_labelled(sheet, columns, rows)
    rows = _with_plus_group(rows, keys["age"]) if "age" in keys else rows
    rows = list(_data_rows(sheet, rows, keys, values, len(columns), notes))
    if not rows:
        raise fault(sheet.source, sheet.header[0], "expected rows of values under this header")
    cells = ((line, row[i]) for line, row in rows for i in values)
    spelling = Spelling.of(cells, sheet.delimiter, sheet.source, notes)
    records: dict[str, list[Record]] = defaultdict(list)
    unknown: dict[str, None] = {}
    units = [unit_in(header) for header in headers_of(sheet, columns)]
    for line, row in rows:
        labels = _labels(sheet, line, row, keys)
        for i, column in values.items():
            name = column.name or UNNAMED
            if name == UNNAMED and "table" in keys:
                name = _named_by_row(row[keys["table"]], labels.age is None)
                if not name:
                    unknown[shown(row[keys["table"]])] = None
                    continue
            if (value := spelling.number(row[i])) is None:
                message = f"expected a number in column {i + 1}, not {shown(row[i])}"
                raise fault(sheet.source, line, f"{message}; leave a missing value blank or NA")
            year = column.label if column.role == "year" else labels.year
            age, plus = (column.label, column.plus) if column.role == "age" else labels[5:7]
            unit = row[keys["units"]] if "units" in keys else units[i]
            records[name].append(Record(line, value, *labels[2:4], year, age, plus, unit))
    if unknown:
        notes.append(f"{Path(sheet.source).name}: the rows of {brief(unknown)} are not read.")
    return records


@lru_cache(maxsize=256)
def _named_by_row(cell: str, total: bool) -> str:
    return (_TOTALS.get(squeezed(cell)) if total else None) or named(cell) or ""


def headers_of(sheet: Sheet, columns: list[Column]) -> list[str]:
    """The header of each column. R leaves out that of its row names."""
    return [""] * (len(columns) - len(sheet.header[1])) + sheet.header[1]


def _with_plus_group(rows: list[NumberedRow], column: int) -> list[NumberedRow]:
    """Label a row such as "+gp" with the age after that of the row above."""
    labelled = list(rows)
    for at, ((_, above), (line, row)) in enumerate(itertools.pairwise(rows), 1):
        if "".join(row[column : column + 1]).lower() in PLUS_GROUP and (
            age := _label("".join(above[column : column + 1]))
        ):
            labelled[at] = line, [*row[:column], f"{age[0] + 1}+", *row[column + 1 :]]
    return labelled


def aligned(sheet: Sheet) -> tuple[list[Column], list[NumberedRow]]:
    """The columns, with one more in front where R wrote row names without a header."""
    columns = sheet.columns
    rows = sheet.rows
    numbered = (
        len(row) == len(columns) + 1 and row[0] == str(i) for i, (_, row) in enumerate(rows, 1)
    )
    if len(rows) > 1 and all(numbered) and any(row[-1] for _, row in rows):
        columns = [Column("other"), *columns]
    seen: set[tuple[str, str, int]] = set()
    for column in (column for column in columns if column.role != "other"):
        if (key := (column.role, column.name, column.label)) in seen:
            what = column.name or (UNNAMED if column.role == "value" else f"{key[0]} {key[2]}")
            raise fault(sheet.source, sheet.header[0], f"has two columns for {what}; keep one")
        seen.add(key)
    return columns, rows


def _value_columns(
    sheet: Sheet, columns: list[Column], wanted: str | None, notes: list[str]
) -> dict[int, Column]:
    line = sheet.header[0]
    headers = headers_of(sheet, columns)
    values = {i: column for i, column in enumerate(columns) if column.role not in ("key", "other")}
    others = [i for i, column in enumerate(columns) if column.role == "other" and headers[i]]
    others = [i for i in others if squeezed(headers[i]) not in ("unit", "season", "area", "cohort")]
    if wanted and not values and len(others) == 1:
        values[others.pop()] = Column("value")
    by_word = {"catch": "catch_numbers"} if Column("key", "age") in columns else _TOTALS
    if any(column.role in ("age", "year") for column in columns):
        by_word = {}  # beside a table of year by age, these are its totals
    for i in [i for i in others if squeezed(headers[i]) in by_word]:
        name = by_word[squeezed(headers[i])]
        if Column("table", name) not in (*columns, *values.values()):
            values[i] = Column("table", name)
            others.remove(i)
    ignored = brief(shown(headers[i]) for i in others)
    if not values:
        message = f"no column names a table ({ignored}); use headers such as catch_numbers or index"
        raise fault(sheet.source, line, message)
    if others:
        notes.append(f"{Path(sheet.source).name}: columns {ignored} are not read.")
    return values


def _check_labelled(sheet: Sheet, columns: list[Column], rows: list[NumberedRow]) -> None:
    """Refuse numbers under a garbled age or year, which would otherwise be lost."""
    across = [column.role for column in columns if column.role in ("age", "year")]
    headers = headers_of(sheet, columns)
    start = next(i for i, column in enumerate(columns) if column.role != "other")
    for i in range(start, len(columns) if across else 0):
        if columns[i].role != "other" or not _is_garbled(headers[i]) or is_summary(headers[i]):
            continue
        if sum(is_numeric("".join(row[i : i + 1])) for _, row in rows) * 2 >= len(rows):
            message = f"column {i + 1} has numbers, but {shown(headers[i])} names no {across[0]}"
            cure = "head it with a whole number (7+ for a plus group), or delete it"
            raise fault(sheet.source, sheet.header[0], f"{message}; {cure}")


def _is_garbled(cell: str) -> bool:
    """Say whether a cell that is no year or age may have been meant as one."""
    return to_number(cell) is not None or bool(re.search(r"[\d#+>]", cell))


def _data_rows(
    sheet: Sheet,
    rows: list[NumberedRow],
    keys: dict[str, int],
    values: dict[int, Column],
    width: int,
    notes: list[str],
) -> Iterator[NumberedRow]:
    """The rows, all of one width, without remarks, units, totals and repeated headers."""
    skipped = []
    short = []
    labels = [keys[key] for key in ("year", "age") if key in keys]
    is_year_by_age = any(column.role in ("age", "year") for column in values.values())
    for line, cells in rows:
        row = cells + [""] * (width - len(cells))
        if not labels or not all(_label(row[i]) for i in labels):
            remark = not any(is_numeric(row[i]) for i in (*labels, *values))
            summary = any(is_summary(row[i], i == keys.get("fleet")) for i in (0, *labels))
            if is_year_by_age and "table" not in keys and "fleet" not in keys:
                summary = summary or not any(_is_garbled(row[i]) for i in labels)
            if remark or (summary and labels) or cells == sheet.header[1]:
                skipped.append(line)
                continue
        surplus = any(map(is_numeric, row[width:]))
        if surplus or (sheet.delimiter == " " and len(cells) < width):
            message = f"has {len(cells)} cells under a header of {width}"
            raise fault(sheet.source, line, f"{message}; look for a stray or missing separator")
        if sheet.delimiter and len(cells) <= max(values):
            short.append(line)
        yield line, row
    name = Path(sheet.source).name
    if skipped:
        notes.append(f"{name}: remarks or totals on lines {brief(skipped)} are not read.")
    if short:
        notes.append(f"{name}: lines {brief(short)} end early, so their last values are missing.")


def is_summary(cell: str, as_fleet: bool = False) -> bool:
    """Say whether a cell heads a total or mean. A fleet may well be called Summer or F1."""
    return bool((_TOTAL if as_fleet else _SUMMARY).fullmatch(squeezed(cell)))


def is_numeric(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?[\d.,' ]*\d[\d.,' eE+%*-]*", cell[:40]))


def _labels(sheet: Sheet, line: int, row: list[str], keys: dict[str, int]) -> Record:
    found: dict[str, int] = {}
    plus = False
    for key in ("replicate", "year", "age"):
        if key not in keys:
            continue
        cell = row[keys[key]]
        if label := _label(cell):
            found[key] = label[0]
            plus = label[1] and key == "age"
        elif key != "age" or not _means_no_age(cell, keys):
            raise fault(sheet.source, line, f"expected a whole number as {key}, not {shown(cell)}")
    fleet = " ".join(row[keys["fleet"]].split()) if "fleet" in keys else None
    if fleet == "":
        raise fault(sheet.source, line, "expected the fleet's name on every row")
    return Record(
        line, math.nan, fleet, found.get("replicate"), found.get("year"), found.get("age"), plus
    )


def _means_no_age(cell: str, keys: dict[str, int]) -> bool:
    """Say whether a cell marks a row without an age, as that of a total or a biomass index."""
    mixed = "fleet" in keys or "table" in keys
    return cell.lower() in ("all", "-1") or (mixed and cell.lower() in ("", "na"))
