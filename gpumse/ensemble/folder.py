"""The folder of a run's results: whose it is, who may write to it, and what may be removed."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from gpumse.errors import BackendError, InputError, StoreError

STORE, CHUNKS = "results.zarr", "chunks"
_MARKER, _LOCK = ".gpumse", ".gpumse.lock"
_DERIVED, _SHARED = ("summary.csv", "report.html"), ("figures", "tables")
"""A user may keep files in the shared folders too, so the marker lists which are ours."""
_COMPUTED = (STORE, CHUNKS, "stages")
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found"}


class ResultFolder:
    """A context in which one run alone may write. Entering it changes no earlier result."""

    def __init__(self, path: str | Path, *, resume: bool = False, force: bool = False) -> None:
        if resume and force:
            raise StoreError("resume continues a run and force replaces it; choose one")
        self.path, self.resume, self.force = Path(path).expanduser().absolute(), resume, force
        self._lock = FileLock(self.path / _LOCK, timeout=0)
        self._claimed = self._was_new = self._was_empty = False

    @classmethod
    def if_asked(cls, out: str | Path | None, resume: bool, force: bool) -> Self | None:
        """From the arguments of a public function, whose results may also stay in memory."""
        if out is None and (resume or force):
            raise InputError("is required with resume or force", ("out",))
        return None if out is None else cls(out, resume=resume, force=force)

    def __enter__(self) -> Self:
        with writing(self.path):
            if not self._claimed:
                self._check_ours()
                self._was_new = not self.path.exists()
                self._was_empty = self._was_new or not any(self.path.iterdir())
                self.path.mkdir(parents=True, exist_ok=True)
                (self.path / _MARKER).touch()
            try:
                self._lock.acquire()
            except Timeout:
                raise StoreError(f"another run is writing to {self.path}; wait for it") from None
        if not (self._claimed or self.resume or self.force) and self._holds(
            _COMPUTED + _DERIVED + _SHARED
        ):
            self._lock.release()
            raise StoreError(
                f"{self.path} already holds results; use --resume to continue them, "
                "--force to replace them, or another folder"
            )
        self._claimed = True
        return self

    def __exit__(self, _kind: object, error: object, _trace: object) -> None:
        self._lock.release()
        refused = isinstance(error, InputError | BackendError)
        if refused and self._was_empty and not self._lock.is_locked:
            self._leave_as_found()

    def stage(self, name: str) -> "ResultFolder":
        """The folder of one of several runs that make up a study."""
        return ResultFolder(self.path / "stages" / name, resume=self.resume, force=self.force)

    def free_bytes(self) -> int:
        """Counting the earlier results, which a run replaces or goes on from."""
        files = (file for name in (STORE, CHUNKS) for file in (self.path / name).rglob("*"))
        taken = sum(file.stat().st_size for file in files if file.is_file())
        return shutil.disk_usage(self.path).free + taken

    def clear(self) -> None:
        """Remove earlier results, and nothing that the user has put beside them."""
        self.clear_derived()
        self._remove((f"{STORE}/zarr.json", STORE, CHUNKS))

    def clear_derived(self) -> None:
        with writing(self.path):
            self._remove((*_DERIVED, *(self._shared_files().keys() & self._listed())))
            self._list(set())
        for name in _SHARED:
            with suppress(OSError):
                (self.path / name).rmdir()

    @contextmanager
    def deriving(self) -> Iterator[None]:
        """For writing figures and tables, which the next run here will then know to be ours."""
        with writing(self.path):
            before = self._shared_files().items()
            try:
                yield
            finally:
                self._list(self._listed() | {n for n, _ in self._shared_files().items() - before})

    def _shared_files(self) -> dict[str, int]:
        files = (file for name in _SHARED for file in (self.path / name).glob("*"))
        return {f"{f.parent.name}/{f.name}": f.stat().st_mtime_ns for f in files if f.is_file()}

    def _listed(self) -> set[str]:
        return set((self.path / _MARKER).read_text("utf-8", "replace").splitlines())

    def _list(self, names: set[str]) -> None:
        (self.path / _MARKER).write_text("\n".join(sorted(names)), "utf-8", "replace")

    def _remove(self, names: tuple[str, ...]) -> None:
        with writing(self.path):
            for path in (self.path / name for name in names):
                if path.is_dir() and not path.is_symlink():
                    shutil.rmtree(path)
                else:
                    path.unlink(missing_ok=True)

    def _leave_as_found(self) -> None:
        """Unless something has been stored."""
        made = sorted(self.path.rglob("*"), reverse=True)
        if all(path.is_dir() or path.name in (_MARKER, _LOCK) for path in made):
            self._claimed = False
            with suppress(OSError):
                for path in [*made, self.path] if self._was_new else made:
                    (path.rmdir if path.is_dir() else path.unlink)()

    def _holds(self, names: tuple[str, ...]) -> bool:
        return any((self.path / name).exists() for name in names)

    def _check_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise StoreError(f"{self.path} is a file; name a new or empty folder")
        names = {path.name for path in self.path.iterdir()} if self.path.exists() else set()
        if names - _LITTER and _MARKER not in names:
            raise StoreError(
                f"{self.path} holds files that gpumse did not write; name a new or empty folder"
            )


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into its cause and cure."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "free some space, then run again with --resume (and without --force)"
            raise StoreError(f"the disk that holds {path} is full; {cure}") from error
        raise StoreError(f"cannot write to {path}: {error.strerror or error}") from error
