"""A store's JSON files: the digest of its attributes, and what an array's metadata may ask for."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gpumse.ensemble.store import disk
from gpumse.ensemble.store.provenance import digest

METADATA = "zarr.json"
_SAFE_CODECS = {
    *("bytes", "transpose", "vlen-utf8", "crc32c"),
    *("blosc", "zstd", "gzip", "sharding_indexed"),
}


def group_text(attributes: Mapping[str, Any], **more: Any) -> bytes:
    """The metadata of a Zarr group, whose attributes gain their own `digest`."""
    signed = {**attributes, "digest": _digest_of(attributes)}
    group = {"attributes": signed, "zarr_format": 3, "node_type": "group", **more}
    # Indenting is several times slower, which tells on the metadata of hundreds of members.
    return json.dumps(group, indent=None if more else 1).encode()


def write_group(path: Path, text: bytes) -> None:
    path.mkdir(parents=True, exist_ok=True)
    disk.write_file(path / METADATA, text)
    disk.flush([path / METADATA])


def write_plain_group(path: Path) -> None:
    """Make a group without attributes."""
    path.mkdir(exist_ok=True)
    group = {"attributes": {}, "zarr_format": 3, "node_type": "group"}
    disk.write_file(path / METADATA, json.dumps(group).encode())


def consolidated(store: Path) -> dict[str, Any]:
    """Gather the metadata of all that a store holds, as Zarr's extension of that name has it."""
    inline = {"kind": "inline", "must_understand": False}
    nodes = {}
    groups = [store]
    for group in groups:  # which grows, so that the shallower come first
        for file in sorted(group.glob(f"*/{METADATA}"), key=lambda at: at.parent.name.casefold()):
            node = json.loads(file.read_bytes())
            if node["node_type"] == "group":
                node["consolidated_metadata"] = inline | {"metadata": {}}
                groups.append(file.parent)
            nodes[file.parent.relative_to(store).as_posix()] = node
    return inline | {"metadata": nodes}


def is_as_written(attributes: Mapping[str, Any]) -> bool:
    return attributes.get("digest") == _digest_of(attributes)


def check_safe(node: Mapping[str, Any]) -> None:
    """Raise `ValueError` unless Zarr would only decode numbers and text. Some codecs run code."""
    if node["zarr_format"] != 3:
        raise ValueError("it is not of Zarr 3")
    for name in _codec_names(node):
        if name not in _SAFE_CODECS:
            raise ValueError(f"it asks for the codec {name!r}, which gpumse does not read")
    for member in members(node).values():
        check_safe(member)


def members(group: Mapping[str, Any]) -> dict[str, Any]:
    """The consolidated metadata of all that a group holds, by path."""
    return dict((group.get("consolidated_metadata") or {}).get("metadata", {}))


def has_flat_chunks(node: Mapping[str, Any]) -> bool:
    """Whether it is an array as gpumse lays one out, with a file for every chunk."""
    encoding = node.get("chunk_key_encoding", {})
    return bool(encoding.get("configuration", {}).get("separator") == ".")


def has_crc(node: Mapping[str, Any]) -> bool:
    return [codec["name"] for codec in node.get("codecs", ())][-1:] == ["crc32c"]


def chunk_shape(array: Mapping[str, Any]) -> list[int]:
    return list(array["chunk_grid"]["configuration"]["chunk_shape"])


def chunk_name(position: tuple[int, ...]) -> str:
    return ".".join(["c", *map(str, position)])


def chunk_names(array: Mapping[str, Any]) -> Iterator[str]:
    sizes = zip(array["shape"], chunk_shape(array), strict=True)
    counts = [range(math.ceil(size / max(step, 1))) for size, step in sizes]
    return map(chunk_name, itertools.product(*counts))


def _codec_names(node: Mapping[str, Any]) -> Iterator[str]:
    for codec in (*node.get("codecs", ()), *node.get("index_codecs", ())):
        yield codec["name"]
        yield from _codec_names(codec.get("configuration", {}))


def _digest_of(attributes: Mapping[str, Any]) -> str:
    others = {name: value for name, value in attributes.items() if name != "digest"}
    return digest(json.dumps(others, sort_keys=True).encode())
