"""Which files a path stands for: those of an index file, of a folder, or itself."""

from pathlib import Path

from gpumse.errors import InputError, brief
from gpumse.formats.lowestoft.index import SourceFile, listed_sources
from gpumse.formats.lowestoft.lines import SHEET_SUFFIXES, Document, kind_of
from gpumse.formats.lowestoft.table import type_code
from gpumse.formats.names import ESTIMATES, SAM_NAMES, TABLES, appears_to_be
from gpumse.formats.spreadsheet.tables import names_in
from gpumse.formats.text import fault


def find_sources(path: Path, notes: list[str]) -> list[SourceFile]:
    if is_folder(path):
        return _folder_sources(path, notes)
    return listed_sources(path, notes) if kind_of(path) == "index" else [SourceFile(None, path)]


def is_folder(path: Path) -> bool:
    try:
        return path.is_dir()
    except OSError as error:
        raise fault(path, None, f"cannot be read ({error.strerror})") from None


def files_in(folder: Path) -> list[Path]:
    """A folder's files, but for hidden ones and the locks and backups of editors."""
    try:
        files = sorted(file for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise fault(folder, None, f"cannot be read ({error.strerror})") from None
    return [f for f in files if f.name[0] not in ".~" and not f.name.endswith(("~", ".bak"))]


def kinds_in(folder: Path) -> dict[Path, str]:
    """The data files of a folder: each a kind of Lowestoft file, or a "sheet"."""
    kinds: dict[Path, str] = {}
    for file in files_in(folder):
        try:
            kind = kind_of(file)
        except InputError:
            continue
        if kind or file.suffix.lower() in SHEET_SUFFIXES:
            kinds[file] = kind or "sheet"
    return kinds


def table_name(path: Path) -> str | None:
    """What a Lowestoft table appears to hold."""
    document = Document.read(path, 65536)
    try:
        return appears_to_be(path, document.title, type_code(document))
    except InputError:
        return appears_to_be(path, document.title, 0)


def _folder_sources(folder: Path, notes: list[str]) -> list[SourceFile]:
    kinds = kinds_in(folder)
    indexes = [file for file, kind in kinds.items() if kind == "index"]
    if len(indexes) > 1:
        names = ", ".join(file.name for file in indexes)
        raise fault(folder, None, f"has several index files ({names}); name one of them")
    sam = _sam_sources(folder, alone=not indexes)
    if indexes:
        sources = listed_sources(indexes[0], notes)
        sources += _sam_extras(sources, sam)
    else:
        sources = sam or _guessed_sources(folder, kinds, notes)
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
    return sources


def _sam_sources(folder: Path, alone: bool) -> list[SourceFile]:
    """The fullest set of files with SAM's names and a common prefix."""
    files = {file.name.lower(): file for file in files_in(folder)}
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


def _guessed_sources(folder: Path, kinds: dict[Path, str], notes: list[str]) -> list[SourceFile]:
    """Tables known by their own names, codes or columns. Lowestoft tables come before sheets."""
    held: dict[Path, list[str]] = {}
    for file in (file for file, kind in kinds.items() if kind == "table"):
        if (name := table_name(file)) in TABLES:
            held[file] = [name]
    sheets = [] if ["catch_numbers"] in held.values() else [f for f in kinds if kinds[f] == "sheet"]
    held |= {file: names for file in sheets if (names := names_in(file))}
    if unknown := [file.name for file in sheets if file not in held]:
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
    """Whether several files hold a table. That is an error, unless the table can be spared."""
    files = [file.name for file in held if name in held[file]]
    if len(files) < 2:
        return False
    message = f"{name} may be in any of {brief(files)}"
    if name not in (*ESTIMATES, "reported_catch"):
        raise fault(folder, None, f"{message}; name the files one by one, in place of the folder")
    notes.append(f"{message}, so none is read as that.")
    return True
