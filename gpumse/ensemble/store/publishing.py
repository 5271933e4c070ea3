"""Putting a finished draft in place of a folder's answer, so that a kill leaves one of the two.

Renaming the draft decides it. The old answer then leaves, and the new one arrives. Either step can
be repeated, so whoever next enters the folder completes what a kill has cut short.
"""

from contextlib import suppress
from pathlib import Path

from gpumse.ensemble.store import disk

STORE = "results.zarr"
CHUNKS = "chunks"
STAGES = "stages"
COMPUTED = (STORE, CHUNKS, STAGES)
_REPORT = "report.html"
PAGES = ("summary.csv", _REPORT, "tables.xlsx")
SHARED = ("figures", "tables")
"""A user may keep files in these too, so the marker lists which are ours."""
MARKER = ".gpumse"

_DECIDED = "gpumse-decided"
_ARRIVING = "gpumse-arriving"
_DISCARDED = "gpumse-discarded"


def publish(draft: Path, folder: Path, is_another_run: bool) -> None:
    """Replace the folder's report, and any store that the draft has. Another run replaces all."""
    if not is_another_run and not (draft / _REPORT).exists():
        _carry_over_report(folder, draft)
    (draft / MARKER).write_text("\n".join(_shared_files(draft)), "utf-8")
    if is_another_run:
        for name in COMPUTED:
            (draft / name).mkdir(exist_ok=True)  # an empty one only removes the old
    if (draft / STORE).exists() and (folder / STORE).exists():
        disk.flush(disk.files_in(draft))
    draft.rename(folder / _DECIDED)
    complete_publishing(folder)


def complete_publishing(folder: Path) -> None:
    """Put in place any draft that has been decided on."""
    decided = folder / _DECIDED
    arriving = folder / _ARRIVING
    if decided.exists():
        _remove_report(folder)
        for name in COMPUTED:
            if (decided / name).exists():
                _set_aside(folder / name, folder)
        decided.rename(arriving)
    if arriving.exists():
        _move_in(arriving, folder)
    disk.remove(folder / _DISCARDED)


def answer_in(folder: Path) -> Path:
    """The folder's store, even while it is on its way in."""
    waiting = (folder / name / STORE for name in (_DECIDED, _ARRIVING))
    return next(filter(Path.exists, waiting), folder / STORE)


def discard(path: Path, folder: Path) -> None:
    """Remove a part of a folder of results, at one stroke as far as any reader can tell."""
    _set_aside(path, folder)
    disk.remove(folder / _DISCARDED)


def discard_run(folder: Path) -> None:
    """Remove results, and nothing that the user has put beside them."""
    _remove_report(folder)
    for name in COMPUTED:
        discard(folder / name, folder)


def _set_aside(path: Path, folder: Path) -> None:
    if path.exists():
        (folder / _DISCARDED).mkdir(exist_ok=True)
        path.rename(folder / _DISCARDED / path.name)


def _shared_files(folder: Path) -> list[str]:
    return sorted(f"{name}/{file.name}" for name in SHARED for file in (folder / name).glob("*"))


def _report_files(folder: Path) -> list[str]:
    """List the files of a report that gpumse wrote, and that are still there."""
    ours = (folder / MARKER).read_text("utf-8", "replace").splitlines()
    pages = [name for name in PAGES if (folder / name).exists()]
    return pages + [name for name in _shared_files(folder) if name in ours]


def _carry_over_report(folder: Path, draft: Path) -> None:
    for name in _report_files(folder):
        if not (draft / name).exists():
            (draft / name).parent.mkdir(exist_ok=True)
            disk.share_file(folder / name, draft / name)


def _remove_report(folder: Path) -> None:
    for name in _report_files(folder):
        disk.remove(folder / name)
    for name in SHARED:
        with suppress(OSError):
            (folder / name).rmdir()
    (folder / MARKER).write_text("")


def _move_in(arriving: Path, folder: Path) -> None:
    for name in (MARKER, *COMPUTED, *PAGES):
        path = arriving / name
        if path.is_file() or any(path.glob("*")):
            path.replace(folder / name)
    for name in SHARED:
        for file in (arriving / name).glob("*"):
            (folder / name).mkdir(exist_ok=True)
            file.replace(folder / name / file.name)
    disk.remove(arriving)
