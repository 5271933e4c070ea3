"""From the forecasts of replicates to the figures of the table, and their standard errors."""

import math

import numpy as np
import xarray as xr

from gpumse.advice.job import ASSUMPTIONS, CONSEQUENCES
from gpumse.variables import Status

_INTERVAL = {"ssb_after_low": 0.05, "ssb_after_high": 0.95}


def figures(values: xr.Dataset, quantity: str) -> xr.Dataset:
    """Return the exact medians over `replicate`, the changes between them, and the chances."""
    names = [name for name in (*CONSEQUENCES, *ASSUMPTIONS, "ssb_limit") if name in values]
    table = values[names].astype(float).median("replicate", skipna=False)
    table["ssb_change"] = _change(table["ssb_after"], table["ssb_advice"])
    table["tac_change"] = _change(table[quantity], table["last_tac"])
    if "below" in values:
        table["prob_below"] = values["below"].astype(float).mean("replicate", skipna=False)
    if values.sizes["replicate"] == 1:
        return table
    ssb = values["ssb_after"].astype(float)
    for name, share in _INTERVAL.items():
        tail = ssb.quantile(share, "replicate", method="median_unbiased", skipna=False)
        table[name] = tail.drop_vars("quantile")
    table["prob_capped"] = _share_with(values["status"], Status.CAPPED)
    table["intermediate_prob_capped"] = _share_with(values["intermediate_status"], Status.CAPPED)
    return table


def _share_with(statuses: xr.DataArray, status: Status) -> xr.DataArray:
    """Return the share of replicates that ended in some way."""
    return (statuses == int(status)).mean("replicate")


def failed_share(own: xr.Dataset, taken: xr.Dataset) -> xr.DataArray:
    """Return the share of replicates in which a solve failed, in either year or either run."""
    failed = int(Status.NOT_CONVERGED)
    has_failed = (own["status"] == failed) | (taken["status"] == failed)
    return (has_failed | (own["intermediate_status"] == failed)).mean("replicate")


def median_status(statuses: xr.DataArray) -> xr.DataArray:
    """Return how at least half of the replicates fell short; or else SOLVED, as the median was."""
    found = xr.zeros_like(statuses.isel(replicate=0, drop=True))
    for status in (Status.CAPPED, Status.CLOSED, Status.NOT_CONVERGED):
        found = found.where(_share_with(statuses, status) < 0.5, np.int8(status))
    return found


def in_sections(values: xr.Dataset, sections: int, size: int) -> xr.Dataset:
    """Split the replicates into equal runs along `section`, without the few that are left over."""
    whole = values.isel(replicate=slice(sections * size)).drop_vars("replicate")
    parts = whole.coarsen(replicate=size).construct(replicate=("section", "within"))
    return parts.rename(within="replicate")


def standard_errors(by_section: xr.Dataset, size: int, count: int) -> xr.Dataset:
    """Return the errors of figures from `count` replicates, given those of sections of a `size`."""
    errors = by_section.std("section", ddof=1, skipna=False) * math.sqrt(size / count)
    return errors.rename({name: f"{name}_se" for name in errors.data_vars})


def _change(new: xr.DataArray, old: xr.DataArray) -> xr.DataArray:
    """Return a relative change; NaN from nothing."""
    return new / old.where(old > 0) - 1
