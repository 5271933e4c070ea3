"""The arrays that gpumse writes, against those that Zarr does."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

import gpumse as gm
from gpumse.ensemble.store import arrays, metadata

VALUES = [
    np.array([[0.5, np.nan, -np.inf], [1, 2, 3]]),
    np.arange(6, dtype=np.float32).reshape(2, 3).T,
    np.arange(5, dtype=">f8"),
    np.array(3.5),
    np.array(7),
    np.arange(-3, 300),
    np.array([-1, 2], np.int8),
    np.array([1, 2], np.uint16),
    np.array([True, False]),
    np.array(["a", "", "Ærø"]),
    np.array([["a", "bb"], ["c", "d"]], object),
    np.array("one"),
    np.empty((0, 2)),
]


def put(group, values, name="x"):
    dims = "abc"[: values.ndim]
    metadata.write_plain_group(group)
    arrays.put_variables(group, xr.Dataset({name: (list(dims), values, {"units": "t"})}))
    return list(dims)


@pytest.mark.parametrize("values", VALUES, ids=lambda values: f"{values.dtype}{values.shape}")
def test_an_array_is_as_zarr_would_write_it(tmp_path, values):
    dims = put(tmp_path / "ours", values)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "ours/x")[...], values)
    is_real = values.dtype.kind == "f"
    compression = [] if is_real else [BloscCodec(cname="lz4", shuffle="shuffle")]
    zarr.create_array(
        tmp_path / "zarrs/x",
        shape=values.shape,
        dtype=str if values.dtype.kind in "OU" else values.dtype.name,
        fill_value=np.nan if is_real else None,
        dimension_names=dims,
        compressors=[*compression, Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        attributes={"units": "t"},
    )
    ours, zarrs = (zarr.open_array(tmp_path / f"{who}/x").metadata for who in ("ours", "zarrs"))
    assert json.dumps(ours.to_dict()) == json.dumps(zarrs.to_dict())


@pytest.mark.parametrize("dtype", [float, int, str])
def test_a_large_array_is_cut_into_chunks(tmp_path, monkeypatch, dtype):
    monkeypatch.setattr(arrays, "_VALUES_IN_A_CHUNK", 20)
    values = np.arange(3 * 7 * 11).reshape(3, 7, 11).astype(dtype)
    put(tmp_path, values)
    stored = zarr.open_array(tmp_path / "x")
    assert np.prod(stored.chunks) <= 20
    assert stored.nchunks_initialized == stored.nchunks
    np.testing.assert_array_equal(stored[...], values)


def test_no_array_is_written_over(tmp_path):
    put(tmp_path, np.zeros(2))
    with pytest.raises(gm.StoreError, match="is taken"):
        put(tmp_path, np.ones(2))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_metadata_is_consolidated_as_by_zarr(tmp_path):
    for group in ("", "inputs", "inputs/first"):
        put(tmp_path / group, np.arange(3.0))
    ours = metadata.consolidated(tmp_path)
    zarr.consolidate_metadata(tmp_path)
    assert ours == json.loads((tmp_path / "zarr.json").read_bytes())["consolidated_metadata"]
