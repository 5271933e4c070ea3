"""The checksums of a store's files.

A chunk ends with its CRC-32C, as Zarr's codec of that name expects. That cannot show a chunk that
is lost, or is another run's. So a finished store is sealed with a list of all its files.
"""

import json
import os
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np

from gpumse.ensemble.store import metadata
from gpumse.ensemble.store.metadata import METADATA
from gpumse.ensemble.store.provenance import digest

SEAL = "checksums"
Signature = tuple[int, str]
"""A file's size and checksum. In a store without a seal, its time of change stands for that."""
_CRC_BYTES = 4


def crc(content: Any) -> bytes:
    value: int = google_crc32c.value(np.frombuffer(content, np.uint8))
    return value.to_bytes(_CRC_BYTES, "little")


def without_crc(content: bytes) -> memoryview:
    """What precedes a file's checksum. Raises `ValueError` if the two disagree."""
    body = memoryview(content)[:-_CRC_BYTES]
    if not body or crc(body) != content[-_CRC_BYTES:]:  # zeros are the checksum of nothing
        raise ValueError("its checksum does not match")
    return body


def signature(name: str, content: bytes) -> Signature:
    """Return a file's size and checksum. Raise `ValueError` for a chunk that is damaged."""
    if name.endswith(METADATA):
        return len(content), digest(content)
    without_crc(content)
    return len(content), content[-_CRC_BYTES:].hex()


def seal(store: Path, root: bytes) -> None:
    """List every file, and then write the `root` metadata, which says that the store is done."""
    files = {METADATA: signature(METADATA, root)}
    for name, node in metadata.members(json.loads(root)).items():
        own = f"{name}/{METADATA}"
        files[own] = signature(own, (store / own).read_bytes())
        for chunk in metadata.chunk_names(node) if node["node_type"] == "array" else ():
            with (store / name / chunk).open("rb") as file:
                start = file.seek(-_CRC_BYTES, os.SEEK_END)
                files[f"{name}/{chunk}"] = start + _CRC_BYTES, file.read().hex()
    metadata.write_group(store / SEAL, metadata.group_text({"files": files}))
    metadata.write_group(store, root)
