"""The folder of a study's results: whose it is, who may write to it, and where a run works."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from gpumse.ensemble.store import disk
from gpumse.ensemble.store.lease import LEASE, Lease
from gpumse.ensemble.store.publishing import (
    COMPUTED,
    MARKER,
    PAGES,
    SHARED,
    STORE,
    complete_publishing,
    discard,
    discard_run,
    publish,
)
from gpumse.ensemble.store.reading import NEXT, holds_an_answer
from gpumse.errors import GpumseError, InputError, StoreError

_DRAFT = "gpumse-draft"
_FORCED = "forced"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


class ResultFolder:
    """A context in which one study alone may write. It may be entered again from within.

    A finished answer in the folder stands until the outermost context ends without an error.
    Until then, the run that is to replace it works in a folder of its own.
    """

    def __init__(self, path: str | Path, *, resume: bool = False, force: bool = False) -> None:
        if resume and force:
            raise StoreError("resume continues a run and force replaces it; choose one")
        self.path = Path(path).expanduser().absolute()
        self.resume = resume
        self.force = force
        self.work = self.path
        """Where the run's store, chunks and stages go."""
        self.has_begun = False
        """Whether there is now a run to resume."""
        self._lease = Lease(self.path)
        self._depth = 0
        self._was_new = False
        self._was_empty = False

    @classmethod
    def if_asked(cls, out: str | Path | None, resume: bool, force: bool) -> Self | None:
        """Return the folder that a public function's arguments name, if they name one."""
        if out is None and (resume or force):
            raise InputError("is required with resume or force", ("out",))
        return None if out is None else cls(out, resume=resume, force=force)

    def __enter__(self) -> Self:
        if not self._depth:
            with disk.writing(self.path):
                self._claim()
        self._depth += 1
        return self

    def __exit__(self, _kind: object, error: object, _trace: object) -> None:
        self._depth -= 1
        if self._depth:
            return
        try:
            if error is None:
                self._publish()
        finally:
            self.work = self.path
            self._lease.release()
        if isinstance(error, GpumseError) and self._was_empty:
            self._leave_as_found()

    @property
    def is_forced(self) -> bool:
        """Whether the work was begun with `force`, so that none of the answer may be reused.

        A user may know of a change that gpumse cannot see, as in a file that a rule reads.
        """
        return self.force or (self.work / _FORCED).exists()

    def start_afresh(self) -> None:
        """Discard any unfinished run. A finished answer stands."""
        is_forced = self.is_forced
        with self.writing():
            if self.work == self.path:
                discard_run(self.path)
            else:
                discard(self.work, self.path)
                self.work.mkdir()
                if is_forced:
                    (self.work / _FORCED).touch()

    def keep_answer(self) -> None:
        """Go back to the finished run, and leave alone any that was to replace it."""
        self.work = self.path

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """A folder for files that become part of the answer once all of them are written."""
        with self.writing():
            self._draft.mkdir(exist_ok=True)
            try:
                yield self._draft
            except BaseException:
                self._lease.check()
                self._remove_drafts()
                raise

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Guard a change to the folder, which a run that has lost its lease must not make."""
        with disk.writing(self.path):
            self._lease.check()
            yield

    @property
    def _draft(self) -> Path:
        return self.path / _DRAFT if self.work == self.path else self.work

    def _claim(self) -> None:
        self._check_ours()
        self._was_new = not self.path.exists()
        self._was_empty = self._was_new or not any(self.path.iterdir())
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / MARKER).touch()
        self._lease.take()
        try:
            complete_publishing(self.path)
            self._remove_drafts()
            self._check_free()
            self._check_writable()
        except BaseException:
            self._lease.release()
            raise
        self.has_begun = False
        if holds_an_answer(self.path / STORE) or (self.path / NEXT).exists():
            self.work = self.path / NEXT

    def _publish(self) -> None:
        is_another_run = self.work != self.path
        if self.has_begun if is_another_run else self._draft.exists():
            with self.writing():
                publish(self._draft, self.path, is_another_run)

    def _remove_drafts(self) -> None:
        disk.remove(self.path / _DRAFT)
        for name in (*PAGES, *SHARED):
            disk.remove(self.path / NEXT / name)

    def _leave_as_found(self) -> None:
        """Remove what was made in an empty folder, unless something has been stored."""
        made = sorted(self.path.rglob("*"), reverse=True)
        if all(path.is_dir() or path.name == MARKER for path in made):
            with suppress(OSError):
                for path in [*made, self.path] if self._was_new else made:
                    (path.rmdir if path.is_dir() else path.unlink)()

    def _check_free(self) -> None:
        is_taken = any((self.path / name).exists() for name in (*COMPUTED, *PAGES, *SHARED, NEXT))
        if is_taken and not (self.resume or self.force):
            raise StoreError(
                f"{self.path} already holds results; use --resume to continue them, "
                "--force to replace them, or another folder"
            )

    def _check_writable(self) -> None:
        """Refuse a read-only answer now, rather than at the end of the run that replaces it."""
        for name in (*COMPUTED, *SHARED):
            for inner, _, _ in os.walk(self.path / name):
                if not os.access(inner, os.W_OK):
                    raise StoreError(f"cannot write to {inner}; allow that, or use another folder")

    def _check_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file; name a new or empty folder")
        names = {path.name for path in self.path.iterdir()} if self.path.exists() else set()
        if names - _LITTER - {LEASE} and MARKER not in names:
            cure = "name a new or empty folder"
            if STORE in names:
                cure += f", or if it is a copy of results, copy the hidden file {MARKER} too"
            raise StoreError(f"{self.path} holds files that gpumse did not write; {cure}")
