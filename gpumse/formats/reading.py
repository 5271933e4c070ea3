"""Whole data sets, from files in any supported format."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from os import PathLike
from pathlib import Path

import xarray as xr

from gpumse.errors import InputError
from gpumse.formats.contents import Contents
from gpumse.formats.lowestoft.fleets import fleet_contents
from gpumse.formats.lowestoft.index import SourceFile
from gpumse.formats.lowestoft.lines import SHEET_SUFFIXES, Document, kind_of
from gpumse.formats.lowestoft.table import table_contents
from gpumse.formats.names import TABLES
from gpumse.formats.sources import find_sources, is_folder, table_name
from gpumse.formats.spreadsheet.sheets import NoTableError
from gpumse.formats.spreadsheet.tables import sheet_contents
from gpumse.formats.text import fault


def read_data(path: str | PathLike[str]) -> xr.Dataset:
    r"""Everything in an index file, a folder, or a CSV or xlsx table, as the files have it.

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
    r"""A Lowestoft suite, by its index file or its folder.

    The Dataset has `catch_numbers(year, age)`, `index(fleet, year, age)` and the rest, on the
    years and ages that any file has. Missing values are NaN.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "cn.dat").write_text("Cod\n1 2\n2001 2001\n1 2\n1\n50 20\n")
    ...     read_lowestoft(folder).catch_numbers.values.tolist()
    [[50.0, 20.0]]
    """
    if not is_folder(Path(path)) and kind_of(Path(path)) != "index":
        expected = "expected a folder, or an index file: a title, a 1, then a file name per line"
        raise fault(path, None, f"{expected}; read a single file with read_data")
    return read_data(path)


def read_shared(sources: Iterable[SourceFile]) -> dict[SourceFile, Contents]:
    """The tables of each sheet that is named for several, so that a large one is parsed once."""
    sheets = [s for s in sources if s.name in TABLES and s.path.suffix.lower() in SHEET_SUFFIXES]
    shared = {}
    for path in (path for path, count in Counter(s.path for s in sheets).items() if count > 1):
        with suppress(InputError):  # each table then has its own try, and its own message
            whole = read_source(SourceFile(None, path))
            for name, table in whole.tables.items():
                shared[SourceFile(name, path)] = Contents({name: table}, notes=whole.notes)
    return shared


def read_source(source: SourceFile) -> Contents:
    name = source.name
    path = source.path
    if name is not None and name not in (*TABLES, "index"):
        return Contents()
    kind = kind_of(path)
    if kind == "index":
        raise fault(path, None, f"is an index file, not a table of {name}; give it as `path`")
    if kind in ("tuning", "biomass"):
        if name not in (None, "index"):
            raise fault(path, None, f"is a tuning file, not a table of {name}")
        return fleet_contents(path)
    if kind is None:
        try:
            return sheet_contents(path, name)
        except NoTableError:
            # A Lowestoft file with a broken header: its own reader names the line.
            if path.suffix.lower() in SHEET_SUFFIXES or not (name or Document.read(path).lines):
                raise
    if name == "index":
        return fleet_contents(path)
    name = name or table_name(path)
    if name not in TABLES:
        table_contents(path, "unknown")
        raise fault(path, None, "its name and type code do not say which table it is; name it")
    return table_contents(path, name)
