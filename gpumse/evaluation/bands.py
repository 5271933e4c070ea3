"""Yearly bands and samples for results that kept their trajectories instead."""

import xarray as xr

from gpumse.ensemble import Job, Run, run
from gpumse.ensemble.statistics.bands import BAND_QUANTILES
from gpumse.ensemble.statistics.totals import SAMPLES
from gpumse.errors import InputError
from gpumse.version import __version__


def with_bands(job: Job, results: xr.Dataset) -> xr.Dataset:
    """Return results with the bands and samples that a stored run would have.

    They come from the saved variables. For one that was not saved, the job is run again: its first
    few replicates for a sample, and all of them for a band.
    """
    if "sample" in results.dims:
        return results
    offered = next(job.grid().cases(job)).variables()
    banded = [name for name in job.banded if name in offered]
    sampled = [name for name in job.sampled if name in offered]
    found: dict[str, xr.DataArray] = {}
    if "replicate" in results.dims:
        found |= {f"{name}_band": _band(results, name) for name in banded if name in results}
        found |= {f"{name}_sample": _sample(results[name]) for name in sampled if name in results}
    lacking = [f"{name}_band" for name in banded if name not in results]
    count = results.attrs["replicates"] if lacking else min(results.attrs["replicates"], SAMPLES)
    lacking += [f"{name}_sample" for name in sampled if name not in results]
    if lacking:
        again = _run_again(job, results, count)
        found |= {name: again[name] for name in lacking}
    return results.assign(found)


def _band(results: xr.Dataset, name: str) -> xr.DataArray:
    """Take it lazily, since only a few points of a grid are drawn."""
    grid = results.attrs["grid"]
    values = results[name].as_numpy().chunk(dict.fromkeys(grid, 1))
    band = values.quantile(BAND_QUANTILES, "replicate", keep_attrs=True, skipna=False)
    return band.transpose(*grid, "quantile", ...)


def _sample(values: xr.DataArray) -> xr.DataArray:
    first = values.isel(replicate=slice(SAMPLES)).as_numpy().rename(replicate="sample")
    return first.assign_coords(sample=range(first.sizes["sample"]))


def _run_again(job: Job, results: xr.Dataset, replicates: int) -> xr.Dataset:
    attributes = results.attrs
    if (release := attributes["gpumse_version"]) != __version__:
        raise InputError(f"these results of gpumse {release} have no yearly bands; run them again")
    same = {name: attributes[name] for name in ("seed", "backend", "precision")}
    return run(job, Run(**same, replicates=replicates, save=()))
