"""Retrospective runs, and Mohn's rho."""

import dataclasses

import numpy as np
import xarray as xr

from gpumse.assessment.assess import assess_prepared
from gpumse.assessment.fit_warnings import FitWarnings, check_determined
from gpumse.assessment.method import Method
from gpumse.assessment.prepare import Prepared, prepare
from gpumse.compute import BackendName, Precision, get_backend
from gpumse.errors import InputError
from gpumse.variables import RETROSPECTIVE_VARIABLES, Status

_JUDGED = ("ssb", "fbar", "recruits")
_KEPT = (*_JUDGED, "biomass", "iterations")
_MIN_YEARS = 3


def retrospective(
    data: xr.Dataset,
    method: Method,
    peels: int = 5,
    *,
    fbar_ages: tuple[int, int] | None = None,
    backend: BackendName = "auto",
    precision: Precision = 64,
) -> xr.Dataset:
    """The assessment without its last 0, 1, ... `peels` years, along the dimension `peel`.

    Mohn's rho is the mean, over the peels, of the relative difference between a peel's last year
    and the full assessment in that year. It is NaN where any of these fits failed.

    >>> from gpumse.assessment import Adapt
    >>> from gpumse.formats import read_lowestoft
    >>> from gpumse.resources import EXAMPLES
    >>> runs = retrospective(read_lowestoft(EXAMPLES / "hake_like"), Adapt(), peels=2)
    >>> runs.ssb.dims, runs.mohn_rho_ssb.dims
    (('peel', 'year'), ())
    """
    prepared = prepare(data)
    runs = []
    most = len(prepared.years) - _MIN_YEARS
    if most < 1:
        raise InputError(f"a retrospective needs {_MIN_YEARS + 1} years of catches", ("peels",))
    if not isinstance(peels, int | np.integer) or not 1 <= peels <= most:
        raise InputError(f"must be a whole number from 1 to {most}, but is {peels}", ("peels",))
    chosen = get_backend(backend, precision)
    findings = FitWarnings(prepared)
    for peel in range(peels + 1):
        try:
            peeled = _peeled(prepared, peel)
            runs.append(assess_prepared(peeled, method, fbar_ages, _KEPT, chosen, findings))
        except InputError as error:
            if not peel:
                raise
            raise InputError(f"at peel {peel}, {error}; or use fewer", ("peels",)) from None
    check_determined(runs[0])
    result = xr.concat(runs, "peel", join="outer").assign_coords(peel=np.arange(peels + 1))
    result = result.transpose(*runs[0]["status"].dims, "peel", ...)
    for name in _JUDGED:
        solved = result[name].where(result["status"] == Status.SOLVED)
        rho = _mohn_rho(solved).assign_attrs(
            RETROSPECTIVE_VARIABLES[f"mohn_rho_{name}"].attributes()
        )
        result[f"mohn_rho_{name}"] = rho
    return findings.report(result)


def _peeled(prepared: Prepared, peel: int) -> Prepared:
    """Without the last catch years. Methods pass over the index years that then lie ahead."""
    kept = slice(len(prepared.years) - peel)
    tables = {name: t.isel(year=kept, missing_dims="ignore") for name, t in prepared.tables.items()}
    return dataclasses.replace(prepared, tables=tables, years=prepared.years[kept])


def _mohn_rho(values: xr.DataArray) -> xr.DataArray:
    peel = xr.DataArray(np.arange(1, values.sizes["peel"]), dims="run")
    last_years = values.isel(peel=peel, year=-1 - peel)
    return (last_years / values.isel(peel=0, drop=True).isel(year=-1 - peel) - 1).mean(
        "run", skipna=False
    )
