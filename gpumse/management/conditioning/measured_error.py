"""The error of an assessment, measured so that a short cut can stand in for it."""

import numpy as np
import xarray as xr
from xarray import ufuncs

from gpumse.errors import InputError
from gpumse.management.shortcut import ShortCut
from gpumse.population.noise import Lognormal
from gpumse.variables import Status

_FEWEST_ERRORS = 3
_MOST_RHO = 0.99


def measure_short_cut(results: xr.Dataset) -> ShortCut:
    """The short cut with the bias, SD and autocorrelation of an assessment's log error in SSB.

    `results` are those of `retrospective`, in which each peel's last year is set against the full
    run; or of a simulation that saved `estimated_ssb` and `ssb`. Years and replicates are pooled,
    failed fits are left out, and other dimensions stay. A retrospective sees only how estimates
    are revised, so it understates the error, and a few peels say little about `rho`.

    >>> ssb = xr.DataArray([100.0] * 4, coords={"year": range(4)})
    >>> short_cut = measure_short_cut(xr.Dataset({"ssb": ssb, "estimated_ssb": 1.25 * ssb}))
    >>> round(float(short_cut.bias.values), 6)
    1.25
    """
    error = measured_error(results)
    noise = Lognormal(sigma=error["sigma"], rho=error["rho"], centre="median")
    return ShortCut(bias=error["bias"], noise=noise)


def measured_error(results: xr.Dataset) -> dict[str, xr.DataArray]:
    """`bias`, `sigma` and `rho`."""
    ratios = _ratios(results)
    errors = ufuncs.log(ratios.where((ratios > 0) & np.isfinite(ratios)))
    pooled = [dim for dim in ("replicate", "year") if dim in errors.dims]
    if (errors.count(pooled) < _FEWEST_ERRORS).any():
        raise InputError(f"an error is measured from {_FEWEST_ERRORS} estimates or more; add peels")
    mean = errors.mean(pooled)
    about = errors - mean
    before = about.assign_coords(year=about["year"] + 1)
    # Exact estimates have no spread, and rounding is not to be given a correlation.
    rho = (about * before).mean(pooled) / ((about**2).mean(pooled) + 1e-20)
    measured = {
        "bias": ufuncs.exp(mean),
        "sigma": errors.std(pooled, ddof=1),
        "rho": rho.fillna(0).clip(-_MOST_RHO, _MOST_RHO),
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
