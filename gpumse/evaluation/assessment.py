"""The single numbers by which an assessment is summed up."""

import xarray as xr

from gpumse.assessment.retrospective import JUDGED


def last_estimates(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return the SSB, Fbar and recruits of the last year that has an F, as `last_NAME`."""
    is_last = fit["year"] == fit["year"].where(fit["fbar"].notnull()).max("year")
    return {
        f"last_{name}": fit[name].where(is_last).max("year", keep_attrs=True)
        for name in JUDGED.values()
    }


def fit_figures(fit: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return any Fbar ages that all its cases share, and the root mean square of any residuals."""
    ages = map(xr.DataArray, fit.attrs.get("fbar_ages", ()))
    found = dict(zip(("first_fbar_age", "last_fbar_age"), ages, strict=False))
    if "residuals" in fit:
        squares = fit["residuals"].drop_attrs() ** 2
        found["residual_rms"] = squares.mean(["fleet", "index_year", "age"]) ** 0.5
    return found
