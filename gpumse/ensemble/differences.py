"""Differences between strategies, with the errors that common random numbers earn."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.store.reading import finished
from gpumse.errors import InputError, brief, suggest


def differences(results: xr.Dataset | str | Path, /, **baseline: Any) -> xr.Dataset:
    """Every statistic but the yearly ones, less its value at the `baseline` labels.

    Strategies share their random numbers, so the paired `NAME_se` is far below either side's.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> procedure = gm.Procedure(rule=gm.ConstantCatch(tac=gm.each("quota", [100, 150])))
    >>> results = gm.simulate(stock, procedure, years=9, replicates=40)
    >>> gm.differences(results, quota=100).mean_catch.values.round()
    array([ 0., 50.])
    """
    results = finished(results)
    if "jackknife" not in results:
        raise InputError("these results have no statistics to compare")
    grid = [str(dim) for dim in results["jackknife"].dims if dim not in ("statistic", "group")]
    for dim, label in baseline.items():
        if dim not in grid:
            raise InputError(f"is no dimension of the grid; {suggest(dim, grid)}", (dim,))
        if label not in results.indexes[dim]:
            raise InputError(f"{label} is not one of {brief(results.indexes[dim])}", (dim,))
    if not baseline:
        raise InputError(f"name the baseline by its label along {' or '.join(grid) or 'a grid'}")
    names = [name for name in results["statistic"].values.tolist() if name in results]
    whole, left_out = (
        (array - array.sel(baseline, drop=True)).compute()
        for array in (results[names].to_dataarray("statistic"), results["jackknife"])
    )
    left_out = left_out.sel(statistic=names).transpose(*whole.dims, "group")
    errors = jackknife_error(whole.values, left_out.values, results["group_size"].values + 0.0)
    if "bin_error" in results:  # the first release kept none
        hidden = _paired_bin_error(results["bin_error"].sel(statistic=names).compute(), baseline)
        errors = np.hypot(errors, hidden.transpose(*whole.dims).values)
    variables = {
        full: (whole.dims[1:], values)
        for name, value, error in zip(names, whole.values, errors, strict=True)
        for full, values in ((name, value), (f"{name}_se", error))
    }
    return xr.Dataset(variables, whole.drop_vars("statistic").coords)


def _paired_bin_error(own: xr.DataArray, baseline: dict[str, Any]) -> xr.DataArray:
    """Combine each side's bin error. They cancel only at the baseline itself."""
    paired = (own**2 + own.sel(baseline, drop=True) ** 2) ** 0.5
    paired.loc[baseline] = 0
    return paired
