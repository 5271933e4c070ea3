"""What `gpumse inspect` says of results."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from gpumse.ensemble.store.checksums import SEAL
from gpumse.ensemble.store.reading import GRID_STAGE, open_answer, store_path, stored_attributes
from gpumse.errors import StoreError, brief
from gpumse.reporting.kinds.base import details
from gpumse.variables import Status


def result_lines(path: Path) -> Iterator[str]:
    """Describe a folder of results, and check it against its checksums."""
    attributes = stored_attributes(path)
    yield f"Results in format {attributes['format_version']}"
    try:
        yield from (f"{name}: {value}" for name, value in details(attributes).items())
    except (KeyError, TypeError, ValueError):
        raise StoreError(f"the attributes of {store_path(path)} are damaged") from None
    if not attributes.get("complete"):
        yield "The run is unfinished, so it has no statistics; finish it with --resume."
        return
    results = open_answer(path, verify=True)
    if not (store_path(path) / SEAL).exists():
        yield "These are of format 1 or a copy by xarray, so not all damage could be found."
    if (path / GRID_STAGE).exists():
        saved = open_answer(path / GRID_STAGE, verify=True).attrs["saved"]
        yield f"Saved in {GRID_STAGE}: {', '.join(saved) or 'no trajectories'}"
    for dim in (*attributes.get("grid", []), "year", "age", "fleet"):
        if dim in results.indexes:
            yield f"{dim}: {brief(results.indexes[dim])}"
    yield f"Saved: {', '.join(attributes.get('saved', results.data_vars)) or 'no trajectories'}"
    yield f"Statistics: {', '.join(attributes.get('statistics', [])) or 'none'}"
    for name, variable in results.data_vars.items():
        if "flag_values" in variable.attrs:
            found = xr.Dataset({status.name: (variable == status).sum() for status in Status})
            counts = (f"{int(n):,} {str(status).lower()}" for status, n in found.compute().items())
            yield f"{name}: {', '.join(counts)}"
