"""Writing and removing files so that a kill leaves nothing torn."""

import errno
import os
import shutil
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gpumse.errors import StoreError

PARTIAL = ".partial"


def write_file(path: Path, *pieces: bytes | memoryview) -> None:
    """Write a file whole or not at all."""
    with _in_place_of(path) as partial, partial.open("wb") as file:
        if sys.platform == "linux":  # to claim the room at once is a tenth faster
            with suppress(OSError):
                os.posix_fallocate(file.fileno(), 0, sum(map(len, pieces)))
        file.writelines(pieces)


def share_file(source: Path, path: Path) -> None:
    """Give a file a second name, or copy it where the file system cannot."""
    with _in_place_of(path) as partial:
        try:
            partial.hardlink_to(source)
        except OSError:
            shutil.copyfile(source, partial)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def flush(files: Iterable[Path]) -> None:
    """Wait until files are on the device, where a power cut cannot take them."""
    for path in files:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


def files_in(folder: Path) -> Iterator[Path]:
    """Yield the files in a folder, at any depth."""
    return (path for path in folder.rglob("*") if path.is_file())


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into its cause and cure."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            cure = "free some space, then run again with --resume (and without --force)"
            raise StoreError(f"the disk that holds {path} is full; {cure}") from error
        cause = error.strerror or error
        raise StoreError(f"cannot write to {error.filename or path}: {cause}") from error


@contextmanager
def _in_place_of(path: Path) -> Iterator[Path]:
    partial = path.with_name(uuid.uuid4().hex + PARTIAL)
    try:
        yield partial
        partial.replace(path)
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
