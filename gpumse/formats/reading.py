"""Whole data sets, from files in any supported format."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import xarray as xr

from gpumse.errors import InputError
from gpumse.formats.contents import Contents, SourceFile
from gpumse.formats.lowestoft import reader as lowestoft
from gpumse.formats.lowestoft.lines import Document
from gpumse.formats.names import TABLES
from gpumse.formats.readers import reader_of
from gpumse.formats.sources import find_sources, is_folder, is_index_file
from gpumse.formats.spreadsheet import reader as spreadsheet
from gpumse.formats.spreadsheet.sheets import NoTableError
from gpumse.formats.text import fault


def read_data(path: str | PathLike[str]) -> xr.Dataset:
    r"""Read everything in an index file, a folder, or a CSV or xlsx table, as it is.

    Tables and fleets share the years and ages that any of them has, with NaN where one has no
    value. `attrs["notes"]` says what was assumed or not read. `Data.load` goes on from here to
    a data set that is ready to assess.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "cod.csv").write_text("Year;Age;catch.n;M\n2001;1;50;0,2\n")
    ...     list(read_data(folder))
    ['catch_numbers', 'natural_mortality']
    """
    contents = Contents()
    for source in find_sources(Path(path), contents.notes):
        contents.update(read_source(source))
    return contents.to_dataset()


def read_lowestoft(path: str | PathLike[str]) -> xr.Dataset:
    r"""Read a Lowestoft suite, by its index file or its folder.

    The Dataset has `catch_numbers(year, age)`, `index(fleet, year, age)` and the rest, on the
    years and ages that any file has. Missing values are NaN.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "cn.dat").write_text("Cod\n1 2\n2001 2001\n1 2\n1\n50 20\n")
    ...     read_lowestoft(folder).catch_numbers.values.tolist()
    [[50.0, 20.0]]
    """
    if not is_folder(Path(path)) and not is_index_file(Path(path)):
        expected = "expected a folder, or an index file: a title, a 1, then a file name per line"
        raise fault(path, None, f"{expected}; read a single file with read_data")
    return read_data(path)


def read_shared(sources: Iterable[SourceFile]) -> dict[SourceFile, Contents]:
    """Return the tables of each file that is named for several, so that it is parsed once."""
    counts = Counter(source.path for source in sources if source.name in TABLES)
    shared = {}
    for path in (path for path, count in counts.items() if count > 1):
        with suppress(InputError):  # each table then has its own try, and its own message
            whole = read_source(SourceFile(None, path))
            for name, table in whole.tables.items():
                shared[SourceFile(name, path)] = Contents({name: table}, notes=whole.notes)
    return shared


def read_source(source: SourceFile) -> Contents:
    """Return what is wanted of one file, in whichever format it is."""
    name = source.name
    path = source.path
    if name is not None and name not in (*TABLES, "index"):
        return Contents()
    reader = reader_of(path)
    contents = reader.read(path, name) if reader else _read_unrecognised(path, name)
    for table in contents.tables.values():
        table.attrs.setdefault("file", str(path))
    # A Lowestoft file holds one thing, and may pass over an odd total catch with a note.
    return contents if reader is lowestoft else contents.wanted(name, path)


def _read_unrecognised(path: Path, name: str | None) -> Contents:
    """Read a text table of any name, or else a Lowestoft file with an odd or broken header."""
    try:
        return spreadsheet.read(path, name)
    except NoTableError:
        if not (name or Document.read(path).lines):
            raise
    return lowestoft.read(path, name)
