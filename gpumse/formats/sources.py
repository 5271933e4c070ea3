"""Reading the files that a path stands for: those of an index file, of a folder, or itself."""

# Path.is_dir raises where a name is too long or barred; reading says so later, in plain words.
# ruff: noqa: PTH112

import os
from pathlib import Path

import xarray as xr

from gpumse.data.tables import ESTIMATES
from gpumse.errors import InputError, brief
from gpumse.formats.contents import Contents, SourceFile
from gpumse.formats.lowestoft import reader as lowestoft
from gpumse.formats.lowestoft.index import listed_sources
from gpumse.formats.lowestoft.lines import kind_of
from gpumse.formats.names import SAM_NAMES, TABLES
from gpumse.formats.readers import Reader, read_source, reader_of
from gpumse.formats.spreadsheet import reader as spreadsheet
from gpumse.formats.text import fault

_TABLES = ("table", None)
"""The kinds of file that may hold a stock's tables: a Lowestoft table, or another format."""


def read_data(path: str | os.PathLike[str]) -> xr.Dataset:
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


def read_lowestoft(path: str | os.PathLike[str]) -> xr.Dataset:
    r"""Read a Lowestoft suite, by its index file or its folder.

    The Dataset has `catch_numbers(year, age)`, `index(fleet, year, age)` and the rest, on the
    years and ages that any file has. Missing values are NaN.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "cn.dat").write_text("Cod\n1 2\n2001 2001\n1 2\n1\n50 20\n")
    ...     read_lowestoft(folder).catch_numbers.values.tolist()
    [[50.0, 20.0]]
    """
    if not os.path.isdir(path) and not is_index_file(Path(path)):
        expected = "expected a folder, or an index file: a title, a 1, then a file name per line"
        raise fault(path, None, f"{expected}; read a single file with read_data")
    return read_data(path)


def find_sources(path: Path, notes: list[str]) -> list[SourceFile]:
    """Return the files that a folder, an index file or any other file stands for."""
    if os.path.isdir(path):
        return _folder_sources(path, notes)
    if not is_index_file(path):
        return [SourceFile(None, path)]
    return [SourceFile("index_file", path), *listed_sources(path, notes)]


def is_index_file(path: Path) -> bool:
    """Say whether a file lists the files of a Lowestoft suite."""
    return reader_of(path) is lowestoft and kind_of(path) == "index"


def _files_in(folder: Path) -> list[Path]:
    """A folder's files, but for hidden ones and the locks and backups of editors."""
    try:
        files = sorted(file for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise fault(folder, None, f"cannot be read ({error.strerror})") from None
    return [f for f in files if f.name[0] not in ".~" and not f.name.endswith(("~", ".bak"))]


def readers_in(folder: Path) -> dict[Path, Reader]:
    """Return the data files of a folder, each with its reader."""
    readers: dict[Path, Reader] = {}
    for file in _files_in(folder):
        try:
            reader = reader_of(file)
        except InputError:  # a damaged CSV file is still to be reported
            reader = spreadsheet if spreadsheet.recognises(file) else None
        if reader:
            readers[file] = reader
    return readers


def _folder_sources(folder: Path, notes: list[str]) -> list[SourceFile]:
    readers = readers_in(folder)
    kinds = {file: kind_of(file) for file, reader in readers.items() if reader is lowestoft}
    indexes = [file for file, kind in kinds.items() if kind == "index"]
    if len(indexes) > 1:
        names = ", ".join(file.name for file in indexes)
        raise fault(folder, None, f"has several index files ({names}); name one of them")
    sam = _sam_sources(folder, alone=not indexes)
    if indexes:
        sources = listed_sources(indexes[0], notes)
        sources += _sam_extras(sources, sam)
    else:
        tables = {file: reader for file, reader in readers.items() if kinds.get(file) in _TABLES}
        sources = sam or _guessed_sources(folder, tables, notes)
    if not any(source.name == "index" for source in sources):
        tuning = [file for file, kind in kinds.items() if kind == "tuning"]
        if len(tuning) == 1:
            sources.append(SourceFile("index", tuning[0]))
            notes.append(f"The fleets are those of {tuning[0].name}, the only tuning file there.")
        elif tuning:
            names = ", ".join(file.name for file in tuning)
            notes.append(f"No fleets are read: name one of {names} as `indices`.")
    if not sources:
        message = "holds no index file, no files with SAM's names (cn.dat, ...) and no known table"
        raise fault(folder, None, f"{message}; name the files one by one")
    return [*(SourceFile("index_file", file) for file in indexes), *sources]


def _sam_sources(folder: Path, alone: bool) -> list[SourceFile]:
    """The fullest set of files with SAM's names and a common prefix."""
    files = {file.name.lower(): file for file in _files_in(folder)}
    shorts = SAM_NAMES | {"index": "survey"}
    sets = {
        catch: [
            SourceFile(name, files[sibling])
            for name, short in shorts.items()
            if (sibling := f"{catch.removesuffix('cn.dat')}{short}.dat") in files
        ]
        for catch in files
        if catch.endswith("cn.dat")
    }
    fullest = [catch for catch in sets if len(sets[catch]) == max(map(len, sets.values()))]
    if len(fullest) > 1 and alone:
        names = ", ".join(files[catch].name for catch in fullest)
        raise fault(folder, None, f"has several stocks ({names}); give each a folder of its own")
    return sets[fullest[0]] if len(fullest) == 1 and len(sets[fullest[0]]) > 2 else []


def _sam_extras(listed: list[SourceFile], sam: list[SourceFile]) -> list[SourceFile]:
    """What SAM's set adds to an index file of the same catches."""
    if not sam or sam[0] not in listed:
        return []
    wanted = {"index"}
    if any(source.name == "landed_share" for source in sam):
        wanted |= {"landed_share", "landings_weight", "discard_weight"}
    wanted -= {source.name for source in listed}
    return [source for source in sam if source.name in wanted]


def _guessed_sources(
    folder: Path, readers: dict[Path, Reader], notes: list[str]
) -> list[SourceFile]:
    """Tables known by their own names, codes or columns. Lowestoft tables come before others."""
    held: dict[Path, list[str]] = {}
    for file in (file for file, reader in readers.items() if reader is lowestoft):
        if names := [name for name in lowestoft.names_in(file) if name in TABLES]:
            held[file] = names
    others = [file for file, reader in readers.items() if reader is not lowestoft]
    if ["catch_numbers"] in held.values():
        others = []
    held |= {file: names for file in others if (names := readers[file].names_in(file))}
    if unknown := [file.name for file in others if file not in held]:
        notes.append(f"{brief(unknown)}: no table is recognised, so this is not read.")
    unsure = {name for name in TABLES if _is_ambiguous(folder, name, held, notes)}
    sources = []
    for file, names in held.items():
        if len(names) > 1 and unsure.isdisjoint(names):
            sources.append(SourceFile(None, file))
        else:
            sources += [SourceFile(name, file) for name in names if name not in unsure]
    return sources


def _is_ambiguous(folder: Path, name: str, held: dict[Path, list[str]], notes: list[str]) -> bool:
    """Say whether several files hold a table. That is an error, unless it can be spared."""
    files = [file.name for file in held if name in held[file]]
    if len(files) < 2:
        return False
    message = f"{name} may be in any of {brief(files)}"
    if name not in (*ESTIMATES, "reported_catch"):
        raise fault(folder, None, f"{message}; name the files one by one, in place of the folder")
    notes.append(f"{message}, so none is read as that.")
    return True
