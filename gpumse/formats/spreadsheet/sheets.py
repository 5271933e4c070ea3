"""CSV files and workbooks as rows of cells under a header, however they were saved."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from gpumse.data.check import MAX_CELLS
from gpumse.errors import InputError
from gpumse.formats.spreadsheet.headers import Column, columns_of
from gpumse.formats.text import MAX_BYTES, fault, plain, read_bytes, read_text

NumberedRow = tuple[int, list[str]]
_MAX_TITLE_ROWS = 50
_MAX_COLUMNS = 2000


class NoTableError(InputError):
    """No header was found."""


@dataclass(frozen=True)
class Sheet:
    source: str
    """The file, and the sheet within it, for messages."""
    title: str
    delimiter: str
    header: NumberedRow
    columns: list[Column]
    rows: list[NumberedRow]


class Header(NamedTuple):
    """The kind of table that is sought."""

    columns_of: Callable[[list[str], list[str]], list[Column] | None]
    """Gives the columns of a row, with the row below it; or None if it is no header."""
    expected: str
    subject: str


_OF_A_STOCK = Header(
    columns_of,
    "'year' and then a column per age, or columns 'year', 'age' and one per table",
    "years or ages",
)


def read_sheets(path: Path, notes: list[str], header: Header = _OF_A_STOCK) -> list[Sheet]:
    """The table of a text file, or of each visible sheet of a workbook."""
    start = read_bytes(path, 8)
    if start.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() == ".ods":
        raise fault(path, None, "is an xls, ods or encrypted workbook; save it as xlsx or CSV")
    sheets = []
    if start.startswith(b"PK\x03\x04"):
        for title, rows in _workbook(path).items():
            if sheet := _sheet(f"{path}, sheet {title!r}", title, "", rows, header):
                sheets.append(sheet)
            elif rows:
                notes.append(f"{path.name}: sheet {title!r} has no table of {header.subject}.")
    else:
        text = read_text(path)
        delimiter = max(",;\t| ", key=lambda mark: _fit(path, text[:65536], mark, header))
        if sheet := _sheet(str(path), "", delimiter, list(_rows(path, text, delimiter)), header):
            sheets.append(sheet)
    if not sheets:
        raise NoTableError(
            f"{path}: found no header in the first {_MAX_TITLE_ROWS} rows; "
            f"expected {header.expected}"
        )
    return sheets


def _rows(path: Path, text: str, delimiter: str) -> Iterator[NumberedRow]:
    if delimiter == " ":
        text = "\n".join(line.replace("\t", " ").strip() for line in text.split("\n"))
    # A comment may hold a lone quote, which would swallow the rows after it.
    lines = ("\n" if _is_comment(line, delimiter) else line for line in io.StringIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                cell.count(delimiter) > 2 * cell.count("\n") - 2 > 0 for cell in cells
            ):
                raise fault(path, line, "a quote opens here and takes in later rows; close it")
            if any(cells := [cell.strip() for cell in cells]):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise fault(path, line, f"is not CSV ({error}); check its quotes") from None


def _is_comment(line: str, delimiter: str) -> bool:
    if not line.startswith("#"):
        return False
    return not re.match(rf"(?i)#\s*(n/a|(year|age|fleet)?{re.escape(delimiter)}(?<! ))", line)


def _fit(path: Path, text: str, delimiter: str, header: Header) -> int:
    """How many columns a delimiter makes sense of."""
    try:
        rows = list(islice(_rows(path, text, delimiter), _MAX_TITLE_ROWS + 5))
    except InputError:
        return 0
    sheet = _sheet("", "", delimiter, rows, header)
    return sum(column.role != "other" for column in sheet.columns) if sheet else 0


def _sheet(
    source: str, title: str, delimiter: str, rows: list[NumberedRow], header: Header
) -> Sheet | None:
    """The rows under the best header that comes before any data."""
    best: tuple[int, int, list[Column]] | None = None
    for i, (_, cells) in enumerate(rows[:_MAX_TITLE_ROWS]):
        below = rows[i + 1][1] if i + 1 < len(rows) else []
        columns = header.columns_of(cells[:_MAX_COLUMNS], below)
        known = sum(column.role != "other" for column in columns or [])
        if columns and (best is None or known > best[0]):
            best = known, i, columns
        elif best and sum(cell[:1].isdigit() for cell in cells) > 1:
            break
    if best is None:
        return None
    return Sheet(source, title, delimiter, rows[best[1]], best[2], rows[best[1] + 1 :])


def _workbook(path: Path) -> dict[str, list[NumberedRow]]:
    content = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise fault(path, None, f"unpacks to over {MAX_BYTES // 10**6} MB; save it as CSV")
        values, formulas = (_cells(path, content, computed) for computed in (True, False))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways, deep in the library
        message = f"cannot be read as a workbook ({type(error).__name__}); save it again as xlsx"
        raise fault(path, None, message) from None
    for title, rows in formulas.items():
        computed = dict(values[title])
        for line, cells in rows:
            saved = computed.get(line, [])
            for i, cell in enumerate(cells):
                if cell.startswith("=") and '""' not in cell and not any(saved[i : i + 1]):
                    message = "has a formula with no saved value; open the workbook and save it"
                    raise fault(f"{path}, sheet {title!r}", line, message)
    return values


def _cells(path: Path, content: bytes, computed: bool) -> dict[str, list[NumberedRow]]:
    import openpyxl  # slow to import, and seldom needed

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        sheets = {}
        for sheet in book.worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                sheets[sheet.title] = list(_texts(path, sheet.iter_rows(values_only=True)))
    return sheets


def _texts(path: Path, rows: Iterable[tuple[object, ...]]) -> Iterator[NumberedRow]:
    count = 0
    for line, row in enumerate(rows, 1):
        count += len(row) + 10
        if count > MAX_CELLS:
            raise fault(path, line, f"has over {MAX_CELLS:,} cells; delete the unused ones")
        if any(cells := [_text(cell) for cell in row]):
            yield line, cells


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.17e}"  # a form that no decimal mark or grouping can change
    return "" if cell is None else plain(str(cell)).strip()
