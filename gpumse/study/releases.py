"""Refusing to replay what another release would have computed differently."""

from collections.abc import Iterator

import xarray as xr

from gpumse import __version__
from gpumse.errors import StoreError

_EARLIER_RELEASES = ("0.1.0",)


def check_release(results: xr.Dataset) -> None:
    if results.attrs["gpumse_version"] not in (__version__, *_EARLIER_RELEASES):
        raise _refusal(results, f"{__version__} does not know how that release computes")


def check_repeated(replayed: xr.Dataset, results: xr.Dataset, position: int) -> None:
    """Refuse an earlier release's replicate, unless it has come out as it was stored."""
    if results.attrs["gpumse_version"] == __version__:
        return
    held = dict(_held(replayed, results, position))
    if not held:
        raise _refusal(results, "they hold no values of this replicate to check a replay by")
    tolerance = 1e-7 if results.attrs["precision"] == 64 else 1e-3
    for name, values in held.items():
        old, new = xr.align(values.compute(), replayed[name], join="inner")
        is_close = abs(new - old) <= tolerance * abs(old).max()
        if not (is_close | (old.isnull() & new.isnull())).all():
            raise _refusal(results, f"{__version__} computes their {name} differently")


def _held(
    replayed: xr.Dataset, results: xr.Dataset, position: int
) -> Iterator[tuple[str, xr.DataArray]]:
    """The real variables that the results hold of a replicate, saved or as a sample."""
    named = (dim for dim in results.attrs["grid"] if dim in results.dims)
    results = results.sel({d: replayed[d].item() for d in named if d not in replayed.dims})
    replicate = replayed["replicate"].item() if "replicate" in replayed.coords else None
    for name in (str(name) for name, values in replayed.items() if values.dtype.kind == "f"):
        if name in results and replicate is None:
            yield name, results[name]
        elif name in results and replicate in results.indexes.get("replicate", ()):
            yield name, results[name].sel(replicate=replicate)
        elif f"{name}_sample" in results and position in results.indexes.get("sample", ()):
            yield name, results[f"{name}_sample"].sel(sample=position)


def _refusal(results: xr.Dataset, reason: str) -> StoreError:
    release = results.attrs["gpumse_version"]
    cure = f"replay them with gpumse {release}, or run the study again"
    return StoreError(f"gpumse {release} made these results, and {reason}; {cure}")
