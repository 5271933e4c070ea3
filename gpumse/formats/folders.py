"""Which files of a folder make up its stock."""

import filecmp
from collections.abc import Iterable
from pathlib import Path

from gpumse.data.tables import CATCH_PARTS, ESTIMATES, REPORTED
from gpumse.errors import brief
from gpumse.formats.contents import SourceFile
from gpumse.formats.lowestoft import reader as lowestoft
from gpumse.formats.lowestoft.lines import kind_of
from gpumse.formats.names import SAM_NAMES, TABLES, named, named_in
from gpumse.formats.readers import WHOLE_STOCKS, Reader, files_in, readers_of
from gpumse.formats.sam.weights import holds_weights
from gpumse.formats.stand_ins import only_tuning_file, stand_ins, suite_sources
from gpumse.formats.text import fault

_TABLES = ("table", None)
"""The kinds of file that may hold a stock's tables: a Lowestoft table, or another format."""
_TAF_FOLDERS = ("data", "output")
_BIOLOGY = {"stock_weight", "natural_mortality", "maturity"}


def folder_sources(folder: Path, notes: list[str]) -> list[SourceFile]:
    """Return the files of a folder's stock, or of that in the folders of an ICES TAF analysis."""
    sources = _sources_among(folder, files_in(folder), notes)
    if all(source.name in REPORTED for source in sources):
        inner = [folder / name for name in _TAF_FOLDERS if (folder / name).is_dir()]
        files = [file for at in inner for file in files_in(at)]
        sources = _sources_among(folder, files, notes) or sources
    if not sources:
        message = "holds no index file, no files with SAM's names (cn.dat, ...) and no known table"
        raise fault(folder, None, f"{message}; name the files one by one")
    return sources


def _sources_among(folder: Path, files: list[Path], notes: list[str]) -> list[SourceFile]:
    every = readers_of(files)
    whole = {file: reader for file, reader in every.items() if reader in WHOLE_STOCKS}
    readers = {file: reader for file, reader in every.items() if file not in whole}
    kinds = {file: kind_of(file) for file, reader in readers.items() if reader is lowestoft}
    indexes = [file for file, kind in kinds.items() if kind == "index"]
    if len(indexes) > 1:
        names = ", ".join(file.name for file in indexes)
        raise fault(folder, None, f"has several index files ({names}); name one of them")
    sam = _sam_sources(folder, (file for file in files if file not in whole), alone=not indexes)
    if indexes:
        if any(source.name == "discard_weight" for source in sam):
            unsplit = {"landed_share"} - {source.name for source in sam}
            sam += stand_ins(unsplit, sam, {f: readers[f] for f in kinds if named_in(f)}, notes)
        sources = suite_sources(indexes[0], notes, [s for s in sam if s.name in CATCH_PARTS])
        sources += _sam_extras(sources, sam)
    else:
        tables = {file: reader for file, reader in readers.items() if kinds.get(file) in _TABLES}
        own_notes: list[str] = []
        sources, held = (sam, set()) if sam else _guessed_sources(folder, tables, own_notes)
        held |= {source.name for source in sources if source.name}
        if whole and not held & _BIOLOGY:
            return _whole_stock_sources(folder, whole, notes)
        notes += own_notes
        absent = [name for name in SAM_NAMES if name not in held]
        sources += stand_ins(absent, sources, tables, notes) if sources else []
    if not any(source.name == "index" for source in sources):
        sources += only_tuning_file(readers, notes)
    by_name = {file.name.lower(): file for file in files}
    weights = by_name.get("weights.csv")
    if sam and "model.cfg" in by_name and weights and holds_weights(weights):
        sources.append(SourceFile("observation_weights", weights))
    return sources


def _whole_stock_sources(
    folder: Path, readers: dict[Path, Reader], notes: list[str]
) -> list[SourceFile]:
    """Return the one file that holds a stock, with any one that holds only its indices."""
    if len(readers) == 1:
        return [SourceFile(None, file) for file in readers]
    held = {file: set(reader.names_in(file)) for file, reader in readers.items()}
    stocks = [file for file in held if held[file] - {"index"}]
    stocks = [file for file in stocks if held[file] >= set(ESTIMATES)] or stocks
    if len(stocks) != 1:
        names = brief(file.name for file in stocks or readers)
        raise fault(folder, None, f"has several stocks or runs ({names}); name one of the files")
    sources = [SourceFile(None, stocks[0])]
    indices = [file for file in held if held[file] == {"index"}]
    if len(indices) == 1 and "index" not in held[stocks[0]]:
        sources.append(SourceFile("index", indices[0]))
    notes.append(f"The stock is read from {' and '.join(file.path.name for file in sources)}.")
    return sources


def _sam_sources(folder: Path, found: Iterable[Path], alone: bool) -> list[SourceFile]:
    """The fullest set of files with SAM's names and a common prefix."""
    files = {file.name.lower(): file for file in found}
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
) -> tuple[list[SourceFile], set[str]]:
    """Return the files whose names, codes or columns tell their tables, and those tables.

    Lowestoft tables come before others.
    """
    held: dict[Path, list[str]] = {}
    for file in (file for file, reader in readers.items() if reader is lowestoft):
        if names := [name for name in lowestoft.names_in(file) if name in TABLES]:
            held[file] = names
    others = [file for file, reader in readers.items() if reader is not lowestoft]
    if ["catch_numbers"] in held.values():
        others = []
    held |= {file: names for file in others if (names := readers[file].names_in(file))}
    known = {name for names in held.values() for name in names}
    renamed = {file: named_in(file) for file in others if file not in held}
    held |= {file: names for file, names in renamed.items() if names and names[0] not in known}
    if unknown := [file.name for file in others if file not in held]:
        notes.append(f"{brief(unknown)}: no table is recognised, so this is not read.")
    chosen = {name: _file_of(folder, name, held, notes) for name in TABLES}
    sources = []
    for file, names in held.items():
        own = [name for name in names if chosen.get(name, file) == file]
        if len(names) > 1 and own == names:
            sources.append(SourceFile(None, file))
        else:
            sources += [SourceFile(name, file) for name in own]
    return sources, {name for name, file in chosen.items() if file}


def _file_of(folder: Path, name: str, held: dict[Path, list[str]], notes: list[str]) -> Path | None:
    """Return the file that holds a table. Several are an error, unless it can be spared."""
    files = [file for file in held if name in held[file]]
    # Beside catage.csv, res_catage.csv holds something else.
    exact = [file for file in files if named(file.stem) == name]
    if exact and all(file.stem.lower().startswith("res") for file in files if file not in exact):
        files = exact
    if all(filecmp.cmp(files[0], file, shallow=False) for file in files[1:]):
        return next(iter(files), None)
    message = f"{name} may be in any of {brief(file.name for file in files)}"
    if name not in (*ESTIMATES, *REPORTED):
        raise fault(folder, None, f"{message}; name the files one by one, in place of the folder")
    notes.append(f"{message}, so none is read as that.")
    return None
