"""The folder of a study's results: whose it is, who may write to it, and where a run works."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from gpumse.ensemble import disk
from gpumse.ensemble.lease import LEASE, Lease
from gpumse.ensemble.publishing import (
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
from gpumse.ensemble.reading import NEXT, holds_an_answer
from gpumse.errors import GpumseError, InputError, StoreError

_DRAFT = "gpumse-draft"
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
        self._lease = Lease(self.path)
        self._depth = 0
        self._was_new = False
        self._was_empty = False
        self._has_work = False

    @classmethod
    def if_asked(cls, out: str | Path | None, resume: bool, force: bool) -> Self | None:
        """From the arguments of a public function, whose results may also stay in memory."""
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

    def start_afresh(self) -> None:
        """Discard any unfinished run. A finished answer stands."""
        with disk.writing(self.path):
            if self.work == self.path:
                discard_run(self.path)
            else:
                discard(self.work, self.path)
        self.go_on()

    def go_on(self) -> None:
        """Take up the unfinished run, or begin one."""
        with disk.writing(self.path):
            self.work.mkdir(exist_ok=True)
        self._has_work = True

    def keep_answer(self) -> None:
        """Go back to the finished run, and leave alone any that was to replace it."""
        self.work = self.path

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """A folder for files that become part of the answer once all of them are written."""
        draft = self._draft
        with disk.writing(self.path):
            draft.mkdir(exist_ok=True)
            try:
                yield draft
            except BaseException:
                self._remove_drafts()
                raise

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
        except BaseException:
            self._lease.release()
            raise
        self._has_work = False
        if holds_an_answer(self.path / STORE) or (self.path / NEXT).exists():
            self.work = self.path / NEXT

    def _publish(self) -> None:
        is_another_run = self.work != self.path
        if self._has_work if is_another_run else self._draft.exists():
            self._lease.check()
            with disk.writing(self.path):
                publish(self._draft, self.path, is_another_run)

    def _remove_drafts(self) -> None:
        disk.remove(self.path / _DRAFT)
        for name in (*PAGES, *SHARED):
            disk.remove(self.path / NEXT / name)

    def _leave_as_found(self) -> None:
        """Unless something has been stored."""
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

    def _check_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file; name a new or empty folder")
        names = {path.name for path in self.path.iterdir()} if self.path.exists() else set()
        if names - _LITTER - {LEASE} and MARKER not in names:
            raise StoreError(
                f"{self.path} holds files that gpumse did not write; name a new or empty folder"
            )
