"""Zarr arrays on disk: their metadata and their chunks.

Zarr would write the same files, but spends several milliseconds on each array however small.
"""

import itertools
import json
import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numcodecs import Blosc, VLenUTF8, blosc
from numpy.typing import NDArray

from gpumse.ensemble.store import disk, metadata
from gpumse.ensemble.store.checksums import crc
from gpumse.ensemble.store.metadata import METADATA
from gpumse.errors import StoreError

_LABELS_AT_ONCE = 1 << 17
_VALUES_IN_A_CHUNK = 1 << 19
_CACHED_BYTES = 400_000
_CODEC = Blosc(cname="lz4", shuffle=Blosc.SHUFFLE)
_TEXT = "OUT"

blosc.use_threads = False  # as Zarr has it; threads would write the blocks in any order


def create(
    path: Path,
    sizes: Mapping[str, int],
    dtype: np.dtype[Any],
    attributes: Mapping[Any, Any],
    chunks: Sequence[int],
    fill: float | None = None,
) -> None:
    """Make an array. Even a chunk of fill values needs a file, so a missing one shows damage."""
    fill_value = _usual_fill(dtype) if fill is None else fill
    node = {
        "shape": list(sizes.values()),
        "data_type": "string" if dtype.kind in _TEXT else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if fill_value != fill_value else fill_value,
        "codecs": _codecs(dtype),
        "attributes": dict(attributes),
        **({"dimension_names": list(sizes)} if sizes else {}),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    if (path / METADATA).exists():
        raise StoreError(f"{path} is taken; this disk may not tell upper from lower case in names")
    path.mkdir(exist_ok=True)
    disk.write_file(path / METADATA, json.dumps(node).encode())


def put_variables(group: Path, dataset: xr.Dataset) -> None:
    for name, variable in dataset.variables.items():
        path = group / str(name)
        values = variable.to_numpy()
        sizes = {str(dim): n for dim, n in variable.sizes.items()}
        chunks = _chunk_shape(values.shape)
        create(path, sizes, values.dtype, variable.attrs, chunks)
        counts = (math.ceil(size / step) for size, step in zip(values.shape, chunks, strict=True))
        for position in itertools.product(*map(range, counts)):
            part: Any = [slice(i * n, (i + 1) * n) for i, n in zip(position, chunks, strict=True)]
            _put_chunk(path, position, values[*part, ...], chunks)


def put_labels(
    group: Path, dim: str, count: int, labels: Callable[[range], NDArray[np.int64]]
) -> None:
    """Write a coordinate that may be too long to hold in memory."""
    step = min(count, _LABELS_AT_ONCE)
    create(group / dim, {dim: count}, np.dtype(np.int64), {}, [step])
    for position, start in enumerate(range(0, count, step)):
        values = labels(range(start, min(start + step, count))).astype(np.int64, copy=False)
        _put_chunk(group / dim, (position,), values, [step])


def encode_chunk(values: NDArray[Any], lanes: Sequence[int], dtype: Any, fill: float) -> Any:
    """Encode a chunk of an array from `create`, up to its checksum.

    `lanes` is the chunk's size along the leading dimensions, up to which the values are padded.
    """
    held = values.shape[: len(lanes)]
    rows = values.reshape(math.prod(held), -1)
    chunk = _row_by_row(rows, np.dtype(dtype).newbyteorder("<"))
    if held != tuple(lanes):
        padded = np.full((*lanes, rows.shape[1]), fill, chunk.dtype)
        padded[tuple(map(slice, held))] = chunk.reshape(*held, -1)
        chunk = padded
    return _encoded(chunk.reshape(-1))


def _put_chunk(
    array: Path, position: tuple[int, ...], values: NDArray[Any], shape: Sequence[int]
) -> None:
    dtype = object if values.dtype.kind in _TEXT else values.dtype.newbyteorder("<")
    chunk = np.full(shape, _usual_fill(values.dtype), dtype)
    held: Any = (*map(slice, values.shape), ...)
    chunk[held] = values
    content = _encoded(chunk.reshape(-1))
    disk.write_file(array / metadata.chunk_name(position), content, crc(content))


def _chunk_shape(shape: Sequence[int]) -> list[int]:
    """Return the shape, halved along its longest sides until it is small enough."""
    chunks = [max(size, 1) for size in shape]
    while math.prod(chunks) > _VALUES_IN_A_CHUNK:
        longest = chunks.index(max(chunks))
        chunks[longest] = math.ceil(chunks[longest] / 2)
    return chunks


def _usual_fill(dtype: np.dtype[Any]) -> Any:
    return "" if dtype.kind in _TEXT else {"f": math.nan, "b": False, "i": 0, "u": 0}[dtype.kind]


def _codecs(dtype: np.dtype[Any]) -> list[dict[str, Any]]:
    """Describe what `_encoded` does, and the checksum that follows.

    Real numbers are left uncompressed: noise shrinks by a tenth, at twice the cost of writing it.
    """
    size = 1 if dtype.kind in _TEXT else dtype.itemsize
    codecs: list[dict[str, Any]] = [{"name": "bytes"}]
    if dtype.kind in _TEXT:
        codecs = [{"name": "vlen-utf8", "configuration": {}}]
    elif size > 1:
        codecs = [{"name": "bytes", "configuration": {"endian": "little"}}]
    if dtype.kind != "f":
        settings = {"cname": "lz4", "clevel": 5, "shuffle": "shuffle", "blocksize": 0}
        codecs.append({"name": "blosc", "configuration": {"typesize": size, **settings}})
    return [*codecs, {"name": "crc32c"}]


def _encoded(values: NDArray[Any]) -> Any:
    if values.dtype.kind == "f":
        return values.view(np.uint8).data
    return _CODEC.encode(VLenUTF8().encode(values) if values.dtype.hasobject else values)


def _row_by_row(rows: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return the rows in C order. Those from a CPU lie column by column."""
    if rows.flags.c_contiguous:
        return rows.astype(dtype, copy=False)
    ordered = np.empty(rows.shape, dtype)
    step = max(_CACHED_BYTES // max(rows[0].nbytes, 1), 64)
    for start in range(0, len(rows), step):
        # Fetched into the cache in its own order first, which more than pays for the extra copy.
        ordered[start : start + step] = rows[start : start + step].copy(order="K")
    return ordered
