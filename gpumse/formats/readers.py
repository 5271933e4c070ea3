"""The file formats that gpumse reads, and what the reader of each provides."""

from importlib import import_module
from pathlib import Path
from typing import Protocol

from gpumse.formats.contents import Contents
from gpumse.formats.text import read_bytes

READERS = [
    "gpumse.formats.lowestoft.reader",
    "gpumse.formats.spreadsheet.reader",
]
"""A module for each format. The first that recognises a file reads it.

A new one goes at the top, since these two take in much, and refuse what is not text.
"""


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


def reader_of(path: Path) -> Reader | None:
    """Return the reader of a file's format, or None if none recognises it."""
    read_bytes(path, 0)  # so that no reader meets a file that cannot be opened
    for module in READERS:
        reader: Reader = import_module(module)
        if reader.recognises(path):
            return reader
    return None
