"""Where a report of finished results may go, and putting it there."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from gpumse.ensemble import ResultFolder
from gpumse.ensemble.store import disk
from gpumse.ensemble.store.publishing import COMPUTED, MARKER, PAGES, SHARED, STORE
from gpumse.ensemble.store.reading import NEXT, attributes_of
from gpumse.errors import StoreError
from gpumse.reporting.files import write_page, write_tables
from gpumse.reporting.kinds.base import Report

_OF_A_RUN = ("study", "kind", "goal", "seed", "replicates", "backend", "precision")


def writer_to(path: Path, results: xr.Dataset, overwrite: bool) -> Callable[[Report[Any]], Path]:
    """Refuse a path now, or return what writes a report there and gives the path of its page."""
    if path.suffix.lower() in (".html", ".htm"):
        _check_new([path], overwrite)
        return partial(_write_page_alone, path)
    _check_folder(path, results, overwrite)
    return partial(_write_folder, path, overwrite)


def _write_page_alone(path: Path, report: Report[Any]) -> Path:
    html = report.page().html()
    with disk.writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        disk.write_file(path, html.encode())
    return path


def _write_folder(path: Path, overwrite: bool, report: Report[Any]) -> Path:
    if (path / STORE).exists() and not _taken([path / name for name in (MARKER, *PAGES, *SHARED)]):
        with disk.writing(path):
            (path / MARKER).touch()  # a copy of results may have lost it
    with ResultFolder(path, resume=True) as folder:
        _check_folder(path, report.results, overwrite)  # again, now that no run can change it
        folder.keep_answer()
        with folder.drafting() as draft:
            frames = report.frames()
            write_tables(frames, draft)
            write_page(report.page(), frames, draft)
    return path / "report.html"


def _check_folder(path: Path, results: xr.Dataset, overwrite: bool) -> None:
    if _taken([path / name for name in (*COMPUTED, NEXT)]):
        stored = attributes_of(path / STORE)
        is_same = all(stored.get(name) == results.attrs.get(name) for name in _OF_A_RUN)
        if not (is_same and stored.get("complete")):
            raise StoreError(f"{path} holds another run; name a new or empty folder")
    _check_new([path / "report.html"], overwrite)
    if not (path / STORE).exists():  # or its summary is that of these results
        _check_new([path / name for name in PAGES], overwrite)


def _check_new(paths: list[Path], overwrite: bool) -> None:
    if not overwrite and (taken := _taken(paths)):
        cure = "name another path, or replace it with overwrite=True (--force in the command)"
        raise StoreError(f"{taken[0]} exists; {cure}")


def _taken(paths: list[Path]) -> list[Path]:
    return [path for path in paths if path.exists()]
