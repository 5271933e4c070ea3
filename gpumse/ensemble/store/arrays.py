"""Zarr arrays on disk: making them, and encoding their chunks."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numcodecs import Blosc
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec

_LABELS_AT_ONCE = 1 << 17
_CACHED_BYTES = 400_000
_CODEC = Blosc(cname="lz4", shuffle=Blosc.NOSHUFFLE)


def create(
    group: zarr.Group,
    name: str,
    sizes: Mapping[str, int],
    dtype: Any,
    attributes: Mapping[Any, Any],
    chunks: Sequence[int] | None = None,
    fill: float | None = None,
) -> Any:
    """Make an array. Even a chunk of fill values gets a file, so a missing one shows damage.

    Real numbers are left uncompressed: noise shrinks by a tenth, at twice the cost of writing it.
    """
    is_real = np.dtype(dtype).kind == "f"
    compression = [] if is_real else [BloscCodec(cname="lz4", shuffle="shuffle")]
    return group.create_array(
        name,
        shape=tuple(sizes.values()),
        chunks="auto" if chunks is None else tuple(chunks),
        dtype=dtype,
        fill_value=np.nan if fill is None and is_real else fill,
        dimension_names=tuple(sizes),
        compressors=[*compression, Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes=dict(attributes),
        config={"write_empty_chunks": True},
    )


def put_variables(group: zarr.Group, dataset: xr.Dataset) -> None:
    for name, variable in dataset.variables.items():
        values = variable.to_numpy()
        sizes = {str(dim): n for dim, n in variable.sizes.items()}
        is_text = values.dtype.kind in "OUT"
        array = create(group, str(name), sizes, str if is_text else values.dtype, variable.attrs)
        array[...] = values.astype(object) if is_text else values


def put_labels(
    group: zarr.Group, dim: str, count: int, labels: Callable[[range], NDArray[np.int64]]
) -> None:
    """Write a coordinate that may be too long to hold in memory."""
    array = create(group, dim, {dim: count}, np.int64, {}, [min(count, _LABELS_AT_ONCE)])
    for start in range(0, count, _LABELS_AT_ONCE):
        stop = min(start + _LABELS_AT_ONCE, count)
        array[start:stop] = labels(range(start, stop))


def encode_chunk(values: NDArray[Any], lanes: Sequence[int], dtype: Any, fill: float) -> Any:
    """Encode a chunk of an array from `create`, up to its checksum, thrice as fast as Zarr.

    `lanes` is the chunk's size along the leading dimensions, up to which the values are padded.
    """
    held = values.shape[: len(lanes)]
    rows = values.reshape(math.prod(held), -1)
    chunk = _row_by_row(rows, np.dtype(dtype).newbyteorder("<"))
    if held != tuple(lanes):
        padded = np.full((*lanes, rows.shape[1]), fill, chunk.dtype)
        padded[tuple(map(slice, held))] = chunk.reshape(*held, -1)
        chunk = padded
    content = chunk.reshape(-1).view(np.uint8).data
    return content if chunk.dtype.kind == "f" else _CODEC.encode(content)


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
