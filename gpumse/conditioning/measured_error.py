"""The error of an assessment, measured so that a short cut can stand in for it."""

import numpy as np
import xarray as xr
from xarray import ufuncs

from gpumse.errors import InputError
from gpumse.variables import Status

_MIN_ERRORS = 3
_MAX_RHO = 0.99


def measured_error(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """The `bias` (a ratio), log SD `sigma` and yearly correlation `rho` of estimates of SSB."""
    ratios = _ratios(results)
    errors = ufuncs.log(ratios.where((ratios > 0) & np.isfinite(ratios)))
    pooled = [dim for dim in ("replicate", "year") if dim in errors.dims]
    if (errors.count(pooled) < _MIN_ERRORS).any():
        raise InputError(f"an error is measured from {_MIN_ERRORS} estimates or more; add peels")
    mean = errors.mean(pooled)
    about = errors - mean
    before = about.assign_coords(year=about["year"] + 1)
    # Exact estimates have no spread, and rounding is not to be given a correlation.
    rho = (about * before).mean(pooled) / ((about**2).mean(pooled) + 1e-20)
    measured = {
        "bias": ufuncs.exp(mean),
        "sigma": errors.std(pooled, ddof=1),
        "rho": rho.fillna(0).clip(-_MAX_RHO, _MAX_RHO),
    }
    return {name: value.compute().drop_attrs() for name, value in measured.items()}


def _ratios(results: xr.Dataset) -> xr.DataArray:
    """Estimated over true SSB, by year."""
    names = set(results.data_vars) if isinstance(results, xr.Dataset) else set()
    if {"ssb", "estimated_ssb"} <= names:
        return results["estimated_ssb"] / results["ssb"].where(results["ssb"] > 0)
    if not ({"ssb", "status"} <= names and "peel" in results.dims):
        raise InputError(
            "expected the result of retrospective, or of a simulation with "
            'save=["ssb", "estimated_ssb"]'
        )
    ssb = results["ssb"].where(results["status"] == Status.SOLVED)
    is_last = (ssb["year"] == ssb["year"].max() - ssb["peel"]) & (ssb["peel"] > 0)
    return ssb.where(is_last).sum("peel", min_count=1) / ssb.sel(peel=0, drop=True)
