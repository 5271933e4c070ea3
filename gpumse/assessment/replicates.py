"""Leaving out the replicates whose fits failed."""

import warnings
from collections.abc import Sequence
from typing import Any

import xarray as xr

from gpumse.errors import GpumseWarning, InputError
from gpumse.variables import Status


def solved_replicates(status: xr.DataArray) -> list[int]:
    """The labels of those that succeeded at every point of the grid."""
    solved = (status == int(Status.SOLVED)).all(set(status.dims) - {"replicate"})
    return list(status["replicate"].values[solved.values].tolist())


def without_failures(parts: Sequence[Any]) -> list[xr.Dataset]:
    """The parts of a source, without any replicate whose `status` in one of them is a failure."""
    replicated = [p for p in parts if isinstance(p, xr.Dataset) and "replicate" in p.indexes]
    failed: set[int] = set()
    for part in replicated:
        if "numbers" in part and "status" in part and "replicate" in part["status"].dims:
            labels = part.indexes["replicate"].tolist()
            failed |= set(labels) - set(solved_replicates(part["status"]))
    if not failed:
        return list(parts)
    if len(failed) >= len(labels):
        raise InputError("every replicate of the source has a failed fit; mend the assessment")
    note = f"{len(failed):,} of {len(labels):,} replicates have a failed fit and are left out"
    warnings.warn(note, GpumseWarning, stacklevel=3)
    return [
        part.drop_sel(replicate=list(failed), errors="ignore")
        if any(part is other for other in replicated)
        else part
        for part in parts
    ]
