"""Opening a store, and refusing one that is unfinished, damaged or from a later release."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
import zarr

from gpumse.ensemble.arrays import is_whole
from gpumse.ensemble.folder import STORE
from gpumse.ensemble.provenance import FORMAT_VERSION
from gpumse.errors import StoreError


def store_path(path: str | Path) -> Path:
    """The store in a folder of results, or the store itself."""
    path = Path(path).expanduser().absolute()
    return path if (path / "zarr.json").exists() else path / STORE


def stored_attributes(path: str | Path) -> dict[str, Any]:
    """Of a store, finished or not, in a format that this release knows."""
    attributes = attributes_of(store_path(path))
    if not isinstance(attributes.get("format_version"), int):
        raise StoreError(f"{path} holds no gpumse results")
    if attributes["format_version"] > FORMAT_VERSION:
        made_by = attributes.get("gpumse_version")
        raise StoreError(f"{path} was written by gpumse {made_by}; upgrade to open it")
    return attributes


def open_store(path: str | Path) -> xr.Dataset:
    """A finished store, lazily."""
    store = store_path(path)
    if not stored_attributes(path).get("complete"):
        raise StoreError(f"the run in {path} is unfinished; finish it with --resume")
    listed = _metadata(store).get("consolidated_metadata", {}).get("metadata", {})
    for name, metadata in listed.items():
        if metadata["node_type"] == "array" and not is_whole(store / name, metadata):
            raise StoreError(
                f"{store / name} lacks some of its files; copy it again, or run with --resume"
            )
    counted = _counted_replicates(store) if "replicate" in listed else {}
    results: xr.Dataset = xr.open_zarr(
        store, consolidated=bool(listed), drop_variables=list(counted), decode_timedelta=False
    ).assign_coords(counted)
    results.encoding["source"] = str(store)
    return results


def read_input(store: str | Path, name: str) -> xr.DataArray:
    dataset: xr.Dataset = xr.open_zarr(store, group=f"inputs/{name}", consolidated=False)
    return dataset["values"].load()


def attributes_of(store: Path) -> dict[str, Any]:
    """None where there is no store."""
    return dict(_metadata(store).get("attributes", {}))


def _counted_replicates(store: Path) -> dict[str, Any]:
    """Replicates numbered from zero need no index in memory. Their labels always rise."""
    labels = zarr.open_array(store / "replicate", mode="r")
    count = labels.shape[0]
    return {"replicate": pd.RangeIndex(count)} if (labels[0], labels[-1]) == (0, count - 1) else {}


def _metadata(store: Path) -> dict[str, Any]:
    try:
        metadata = dict(json.loads((store / "zarr.json").read_text(encoding="utf-8")))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, TypeError, ValueError) as error:
        cure = "copy it again, or replace it with --force"
        raise StoreError(f"{store} cannot be read ({error}); {cure}") from None
    return {key: value for key, value in metadata.items() if value is not None}


def finished(results: xr.Dataset | str | Path) -> xr.Dataset:
    """Results as they were returned, or from their folder."""
    if not isinstance(results, xr.Dataset):
        return open_store(results)
    if not results.attrs.get("complete", True):
        raise StoreError("these results are unfinished; finish the run with --resume")
    return results
