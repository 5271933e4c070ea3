"""Opening a store, and refusing one that is unfinished, damaged or from a later release."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from gpumse.ensemble.store import metadata
from gpumse.ensemble.store.checksums import SEAL
from gpumse.ensemble.store.metadata import METADATA
from gpumse.ensemble.store.provenance import FORMAT_VERSION, input_digest
from gpumse.ensemble.store.publishing import STAGES, STORE, answer_in
from gpumse.errors import GpumseWarning, StoreError
from gpumse.parameters import Parameter
from gpumse.version import __version__

if TYPE_CHECKING:
    from gpumse.ensemble.store.checked import CheckedStore

NEXT = "gpumse-next"
"""Holds a run until it is finished and replaces the answer beside it."""
GRID_STAGE = f"{STAGES}/grid"
_QUICKLY_READ_BYTES = 128 << 20
_CURE = "copy it again, or replace it with --force"


def store_path(path: str | Path) -> Path:
    """The store in a folder of results, or the store itself."""
    path = Path(path).expanduser().absolute()
    return path if (path / METADATA).exists() or path.name == STORE else answer_in(path)


def stored_attributes(path: str | Path) -> dict[str, Any]:
    """Read the attributes of a store, finished or not, in a format that this release knows."""
    store = store_path(path)
    attributes = attributes_of(store) or begun_in(store.parent)
    if not attributes:
        raise StoreError(f"{path} holds no gpumse results")
    return attributes


def open_answer(path: str | Path, verify: bool = False) -> xr.Dataset:
    """Open a user's results lazily. Small ones are verified at once, and any with `verify`."""
    store = checked_store(path)
    if verify or store.size < _QUICKLY_READ_BYTES:
        store.verify()
    results = _dataset(store)
    if pending := unfinished_beside(path):
        message = f"these are the finished results of {which_run(results.attrs)}. {pending}"
        warnings.warn(message, GpumseWarning, stacklevel=3)
    return results


def open_store(path: str | Path) -> xr.Dataset:
    """Open a finished store lazily. Each chunk is verified when it is read."""
    return _dataset(checked_store(path))


def checked_store(path: str | Path) -> "CheckedStore":
    from gpumse.ensemble.store.checked import CheckedStore  # Zarr is slow to import

    if not stored_attributes(path).get("complete"):
        raise StoreError(f"the run in {path} is unfinished; finish it with --resume")
    store = store_path(path)
    return CheckedStore.of(store, _root_metadata(store))


def read_input(store: Path, name: str) -> xr.DataArray:
    """Read an input that was too large for the attributes. Its name is its digest."""
    from gpumse.ensemble.store.checked import CheckedStore

    group = CheckedStore.as_found(store / "inputs" / name)
    with suppress(OSError, ValueError, LookupError, RuntimeError):
        values: xr.DataArray = xr.open_zarr(group, consolidated=False, zarr_format=3)["values"]
        if input_digest(Parameter(values.load())) == name:
            return values
    raise StoreError(
        f"{store} lacks the input {name}, which a copy by xarray leaves out; "
        "open the folder that the run wrote"
    )


def stored_inputs(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """Read the large inputs of results that were opened from a store, by their digests."""
    store = Path(results.encoding["source"])
    groups = sorted((store / "inputs").glob(f"*/{METADATA}"))
    return {group.parent.name: read_input(store, group.parent.name) for group in groups}


def attributes_of(store: Path) -> dict[str, Any]:
    """Read any store's attributes. Raise if they are damaged, or not of a known format."""
    if not (group := _root_metadata(store)):
        return {}
    attributes = dict(group["attributes"])
    version = attributes.get("format_version")
    release = attributes.get("gpumse_version")
    if isinstance(version, int) and version > FORMAT_VERSION and release != __version__:
        raise StoreError(f"{store} was written by gpumse {release}; upgrade to open it")
    is_sealed = (store / SEAL).exists()
    if not (is_sealed or isinstance(version, int)):
        raise StoreError(f"{store} holds no gpumse results")
    # Format 1 has no digest, and in a finished copy the user may have changed the attributes.
    has_digest = is_sealed or (version != 1 and not attributes.get("complete"))
    if has_digest and not metadata.is_as_written(attributes):
        raise StoreError(f"the attributes of {store} are damaged; {_CURE}")
    return attributes


def begun_in(folder: Path) -> dict[str, Any]:
    """The attributes of a study that has got no further than its grid, if there is one."""
    grid = attributes_of(folder / GRID_STAGE / STORE)
    return grid and grid | {"complete": 0}


def holds_an_answer(store: Path) -> bool:
    """Whether a store is finished, or too damaged to show that it is not."""
    try:
        return bool(attributes_of(store).get("complete"))
    except StoreError:
        return True


def unfinished_beside(path: str | Path) -> str:
    """A sentence on the run that is to replace a folder's answer, if there is one."""
    folder = store_path(path).parent / NEXT
    try:
        attributes = attributes_of(folder / STORE) or begun_in(folder)
        run = attributes and which_run(attributes)
    except (StoreError, TypeError, ValueError):
        run = "a run that cannot be read"
    return f"{folder} holds {run}, which is unfinished and will replace them." if run else ""


def which_run(attributes: Mapping[str, Any]) -> str:
    kind = f" ({attributes['kind']})" if attributes.get("kind") else ""
    count = attributes.get("replicates", 1)
    replicates = f"{count:,} replicates" if count > 1 else "one replicate"
    return f"a run of {replicates} with seed {attributes.get('seed')}{kind}"


def finished(results: xr.Dataset | str | Path) -> xr.Dataset:
    """Results as they were returned, or from their folder."""
    if not isinstance(results, xr.Dataset):
        return open_answer(results)
    if not results.attrs.get("complete", True):
        raise StoreError("these results are unfinished; finish the run with --resume")
    return results


def _dataset(store: "CheckedStore") -> xr.Dataset:
    listed = metadata.members(json.loads(store.read(METADATA)))
    counted = _counted_replicates(store) if "replicate" in listed else {}
    results: xr.Dataset = xr.open_zarr(
        store,
        consolidated=bool(listed),
        zarr_format=3,
        drop_variables=list(counted),
        decode_timedelta=False,
    ).assign_coords(counted)
    for name, value in results.attrs.items():
        if isinstance(value, bool):  # netCDF has none
            results.attrs[name] = int(value)
    results.encoding["source"] = str(store.root)
    return results


def _counted_replicates(store: "CheckedStore") -> dict[str, Any]:
    """Return a range in place of labels that count up from zero. Labels always rise."""
    import zarr

    labels = zarr.open_array(store, path="replicate", mode="r", zarr_format=3)
    count = labels.shape[0] if labels.ndim == 1 else 0
    is_counted = count and (labels[0], labels[-1]) == (0, count - 1)
    return {"replicate": pd.RangeIndex(count)} if is_counted else {}


def _root_metadata(store: Path) -> dict[str, Any]:
    try:
        group = dict(json.loads((store / METADATA).read_bytes()))
        return group | {"attributes": dict(group["attributes"])}
    except (FileNotFoundError, NotADirectoryError):
        if not any(store.glob(f"*/{METADATA}")):
            return {}
        raise StoreError(f"{store} lacks its {METADATA}; {_CURE}") from None
    except (OSError, TypeError, ValueError, KeyError) as error:
        raise StoreError(f"{store} cannot be read ({error}); {_CURE}") from None
