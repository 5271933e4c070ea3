"""The `Reader` of the Lowestoft suite's tables and tuning files."""

from pathlib import Path

from gpumse.errors import InputError
from gpumse.formats.contents import Contents
from gpumse.formats.lowestoft.fleets import fleet_contents
from gpumse.formats.lowestoft.lines import HEAD, Document, kind_of
from gpumse.formats.lowestoft.table import table_contents, type_code
from gpumse.formats.names import TABLES, appears_to_be
from gpumse.formats.text import fault


def recognises(path: Path) -> bool:
    """Say whether a file starts as a table, a tuning file or an index file does."""
    return kind_of(path) is not None


def names_in(path: Path) -> list[str]:
    """Return what a file appears to hold, judged by its name, title and type code."""
    document = Document.read(path, HEAD)
    if document.kind in ("tuning", "biomass"):
        return ["index"]
    if document.kind == "index":
        return ["index_file"]
    try:
        code = type_code(document)
    except InputError:  # reported when the table is read
        code = 0
    name = appears_to_be(path, document.title, code)
    return [name] if name else []


def read(path: Path, name: str | None) -> Contents:
    """Return a file's one table, or its fleets."""
    kind = kind_of(path)
    if kind == "index":
        raise fault(path, None, f"is an index file, not a table of {name}; give it as `path`")
    if kind in ("tuning", "biomass") and name not in (None, "index"):
        raise fault(path, None, f"is a tuning file, not a table of {name}")
    if kind in ("tuning", "biomass") or name == "index":
        return fleet_contents(path)
    name = name or next(iter(names_in(path)), None)
    if name not in TABLES:
        table_contents(path, "unknown")  # a fault in the file itself says more
        raise fault(path, None, "its name and type code do not say which table it is; name it")
    return table_contents(path, name)
