"""The folders in which compiled kernels may be kept."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import platformdirs


def cache_folders() -> Iterator[Path]:
    """Yield the user's cache, then a private folder that lasts as long as this process."""
    yield Path(os.environ.get("GPUMSE_CACHE") or platformdirs.user_cache_dir("gpumse"))
    yield _private_folder()


def remember(key: str) -> None:
    """Note in the user's cache, if it can be written, that something has been compiled."""
    note = _note(key)
    if _is_writable(note.parent):
        with contextlib.suppress(OSError):
            note.touch()


def is_remembered(key: str) -> bool:
    return os.path.exists(_note(key))  # noqa: PTH110 (a Path raises if the folder is closed to us)


def _note(key: str) -> Path:
    return next(cache_folders()) / "compiled" / hashlib.sha256(key.encode()).hexdigest()[:32]


def give_cupy_a_cache() -> None:
    """Point CuPy at a writable folder, unless its own is one or the user has named another."""
    if os.environ.get("CUPY_CACHE_DIR"):
        return
    for folder in _cupy_folders():
        if _is_writable(folder):
            os.environ["CUPY_CACHE_DIR"] = str(folder)
            return


def _cupy_folders() -> Iterator[Path]:
    with contextlib.suppress(RuntimeError):  # a container's user may have no home
        yield Path.home() / ".cupy" / "kernel_cache"
    for folder in cache_folders():
        yield folder / "cupy"


def _is_writable(folder: Path) -> bool:
    try:
        folder.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        folder.mkdir(exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _private_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="gpumse-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
