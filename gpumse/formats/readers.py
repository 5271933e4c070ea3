"""Reading one file, in any of the formats that gpumse knows."""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from gpumse.errors import InputError
from gpumse.formats.asap import reader as asap
from gpumse.formats.contents import Contents, SourceFile
from gpumse.formats.lowestoft import reader as lowestoft
from gpumse.formats.lowestoft.lines import Document
from gpumse.formats.names import TABLES
from gpumse.formats.noaa_vpa import reader as noaa_vpa
from gpumse.formats.r import reader as r
from gpumse.formats.sam.weights import read_weights
from gpumse.formats.spreadsheet import reader as spreadsheet
from gpumse.formats.spreadsheet.sheets import NoTableError
from gpumse.formats.text import fault, read_bytes


class Reader(Protocol):
    """The functions of a module that turns one format's files into named tables and fleets.

    It reads them as they are. Checking, folding and completing them is for `gpumse.data`.
    """

    def recognises(self, path: Path) -> bool:
        """Say whether a file is in this format, judging by its name or its start."""

    def names_in(self, path: Path) -> list[str]:
        """Return the tables that a file appears to hold, with "index" for any tuning fleets."""

    def read(self, path: Path, name: str | None) -> Contents:
        """Return what a file holds, or raise `InputError`.

        `name` is the table that the user takes it for, if any. A format whose files name their
        own tables can pass it over, since the caller keeps only what is wanted.
        """


WHOLE_STOCKS: list[Reader] = [r, asap, noaa_vpa]
"""The formats in which one file holds a whole stock."""
READERS: list[Reader] = [*WHOLE_STOCKS, lowestoft, spreadsheet]
"""A module for each format. The first that recognises a file reads it.

A new one goes first, since the last two take in much, and refuse what is not text.
"""


def reader_of(path: Path) -> Reader | None:
    """Return the reader of a file's format, or None if none recognises it."""
    read_bytes(path, 0)  # so that no reader meets a file that cannot be opened
    return next((reader for reader in READERS if reader.recognises(path)), None)


def files_in(folder: Path) -> list[Path]:
    """Return a folder's files, but for hidden ones and the locks and backups of editors."""
    try:
        files = sorted(file for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise fault(folder, None, f"cannot be read ({error.strerror})") from None
    return [f for f in files if f.name[0] not in ".~" and not f.name.endswith(("~", ".bak"))]


def readers_of(files: Iterable[Path]) -> dict[Path, Reader]:
    """Return the data files among some files, each with its reader."""
    readers: dict[Path, Reader] = {}
    for file in files:
        try:
            reader = reader_of(file)
        except InputError:  # a damaged CSV file is still to be reported
            reader = spreadsheet if spreadsheet.recognises(file) else None
        if reader:
            readers[file] = reader
    return readers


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
    name, path, objects = source
    if name == "observation_weights":
        return read_weights(path)
    if name is not None and name not in (*TABLES, "index"):
        return Contents()
    reader = reader_of(path)
    if objects and reader is not r:
        raise fault(path, None, "is not an R file, so `object` names nothing in it; remove that")
    if objects:
        contents = r.read(path, name, objects)
    else:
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
