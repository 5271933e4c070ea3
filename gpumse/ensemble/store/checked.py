"""A Zarr store that reads nothing without checking it."""

import asyncio
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype, default_buffer_prototype
from zarr.storage import LocalStore

from gpumse.ensemble.store import disk, metadata
from gpumse.ensemble.store.checksums import SEAL, Signature, signature, without_crc
from gpumse.ensemble.store.metadata import METADATA
from gpumse.errors import StoreError

_CURE = "copy it again, or run the study with --resume"


class CheckedStore(LocalStore):
    """Reads only the files that a store had when it was opened, and only as they then were."""

    def __init__(self, root: Path, files: Mapping[str, Signature], is_sealed: bool) -> None:
        super().__init__(root, read_only=True)
        self._files = files
        self._is_sealed = is_sealed
        self._with_crc: set[str] = set()
        """The arrays of a store without a seal whose chunks have checksums even so."""

    @classmethod
    def of(cls, root: Path, group: Mapping[str, Any]) -> Self:
        """Check a store's metadata and the sizes of its chunks. `group` is its root's metadata."""
        with _naming(root, METADATA):
            nodes = metadata.members(group)
            is_as_laid_out = any(map(metadata.has_flat_chunks, nodes.values()))
            needs_seal = is_as_laid_out and group["attributes"]["format_version"] > 1
        if needs_seal or (root / SEAL).exists():
            store = cls(root, _sealed_files(root), is_sealed=True)
        else:  # of format 1, or a copy that xarray wrote
            store = cls.as_found(root)
            with _naming(root, METADATA):
                store._with_crc = {name for name, node in nodes.items() if metadata.has_crc(node)}
            _check_unsealed(root, nodes)
        for name, (size, _) in store._files.items():
            if name.endswith(METADATA):
                store.read(name)
                continue
            with _naming(root, name):
                _check_size(root / name, size)
        return store

    @classmethod
    def as_found(cls, root: Path) -> Self:
        """A store of whatever files are there now."""
        files = {file.relative_to(root).as_posix(): _stamp(file) for file in disk.files_in(root)}
        return cls(root, files, is_sealed=False)

    @property
    def size(self) -> int:
        return sum(size for size, _ in self._files.values())

    def verify(self) -> None:
        """Read every file that has a checksum."""
        for name in self._files:
            if self._is_sealed or self._has_crc(name):
                self.read(name)

    def read(self, name: str) -> bytes:
        path = self.root / name
        with _naming(self.root, name):
            content = path.read_bytes()
            found = signature(name, content) if self._is_sealed else _stamp(path)
            if found != self._files[name]:
                raise ValueError("it is not the file that these results were made with")
            if name.endswith(METADATA):
                metadata.check_safe(json.loads(content))
            elif self._has_crc(name):
                without_crc(content)
        return content

    async def get(
        self,
        key: str,
        prototype: BufferPrototype | None = None,
        byte_range: ByteRequest | None = None,
    ) -> Buffer | None:
        if key not in self._files:
            return None
        content = await asyncio.to_thread(self.read, key)
        if byte_range is not None:
            return await super().get(key, prototype, byte_range)
        return (prototype or default_buffer_prototype()).buffer.from_bytes(content)

    def with_read_only(self, read_only: bool = False) -> Self:
        return self

    def _has_crc(self, name: str) -> bool:
        array, _, file = name.partition("/")
        return array in self._with_crc and file.startswith("c")


def _sealed_files(root: Path) -> dict[str, Signature]:
    name = f"{SEAL}/{METADATA}"
    with _naming(root, name):
        content = (root / name).read_bytes()
        files = json.loads(content)["attributes"]["files"]
        if content != metadata.group_text({"files": files}):
            raise ValueError("its digest does not match")
        return {name: (size, checksum) for name, (size, checksum) in files.items()}


def _stamp(path: Path) -> Signature:
    status = path.stat()
    return status.st_size, str(status.st_mtime_ns)


def _check_unsealed(root: Path, nodes: Mapping[str, Any]) -> None:
    """Find the files that are lost or cut short, which is all that shows without checksums."""
    for name, node in nodes.items():
        with _naming(root, f"{name}/{METADATA}"):
            (root / name / METADATA).stat()
            chunks = metadata.chunk_names(node) if metadata.has_flat_chunks(node) else ()
        for chunk in chunks:
            with _naming(root, f"{name}/{chunk}"):
                path = root / name / chunk
                _check_size(path, _unsealed_size(path, node))


def _unsealed_size(path: Path, array: Mapping[str, Any]) -> int:
    last_codec = array["codecs"][-1]["name"]
    if last_codec == "bytes":
        return math.prod(metadata.chunk_shape(array)) * int(np.dtype(array["data_type"]).itemsize)
    if last_codec == "blosc":  # its header ends with the size
        with path.open("rb") as file:
            return int.from_bytes(file.read(16)[12:], "little") or 16
    return path.stat().st_size


def _check_size(path: Path, expected: int) -> None:
    if (size := path.stat().st_size) != expected:
        raise ValueError(f"it has {size:,} bytes, not {expected:,}")


@contextmanager
def _naming(root: Path, name: str) -> Iterator[None]:
    """Turn a failure to read or parse one file into an error that names it."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise StoreError(
            f"{root} lacks some of its files, such as {name}. If it has moved or been replaced, "
            f"open it again; otherwise {_CURE}"
        ) from None
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise StoreError(
            f"{root / name} is damaged or has been replaced ({error}); {_CURE}"
        ) from None
