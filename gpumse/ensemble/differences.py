"""Differences between strategies, with the errors that common random numbers earn."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.store.reading import finished
from gpumse.errors import InputError, brief, suggest

_PARTS = ("jackknife", "bin_error")


def differences(results: xr.Dataset | str | Path, /, **baseline: Any) -> xr.Dataset:
    """Return every statistic but the yearly ones, less its value at the `baseline` labels.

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
    estimates = dict(_estimates(finished(results)))
    if not estimates:
        raise InputError("these results have no statistics to compare")
    first, *others = estimates.values()
    grid = [str(d) for d in first["value"].dims if all(d in other.dims for other in others)]
    for dim, label in baseline.items():
        if dim not in grid:
            raise InputError(f"is no dimension of the grid; {suggest(dim, grid)}", (dim,))
        if label not in first.indexes[dim]:
            raise InputError(f"{label} is not one of {brief(first.indexes[dim])}", (dim,))
    if not baseline:
        raise InputError(f"name the baseline by its label along {' or '.join(grid) or 'a grid'}")
    paired = {}
    for name, estimate in estimates.items():
        change = estimate - estimate.sel(baseline, drop=True)
        value = change["value"].drop_attrs()
        left_out = change["jackknife"].transpose(*value.dims, "group")
        error = jackknife_error(value.values, left_out.values, estimate["group_size"].values + 0.0)
        if "bin_error" in estimate:  # the first release kept none
            hidden = _paired_bin_error(estimate["bin_error"], baseline)
            error = np.hypot(error, hidden.transpose(*value.dims).values)
        paired[name] = value
        paired[f"{name}_se"] = value.copy(data=error)
    return xr.Dataset(paired)


def _estimates(results: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Yield each statistic's `value` with its `jackknife`, and any `bin_error`, in memory."""
    shared = results[[part for part in _PARTS if part in results]].compute()
    for name in map(str, results):
        if f"{name}_jackknife" in results:
            own = xr.Dataset({part: results[f"{name}_{part}"] for part in _PARTS})
        elif "jackknife" in shared and name in shared.indexes["statistic"]:
            own = shared.sel(statistic=name, drop=True)
        else:
            continue
        yield name, own.assign(value=results[name], group_size=results["group_size"]).compute()


def _paired_bin_error(own: xr.DataArray, baseline: dict[str, Any]) -> xr.DataArray:
    """Combine each side's bin error. They cancel only at the baseline itself."""
    paired = (own**2 + own.sel(baseline, drop=True) ** 2) ** 0.5
    paired.loc[baseline] = 0
    return paired
