"""What went wrong with a plan, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpumse.planning.constraints import TOLERANCE

_MAX_POINTS = 8


def described(results: xr.Dataset, name: str) -> xr.DataArray | None:
    """Return a variable with a `replicate` dimension: as saved, or else its first few."""
    if name in results:
        values = results[name]
        return values if "replicate" in values.dims else values.expand_dims("replicate")
    if f"{name}_sample" in results:
        return results[f"{name}_sample"].rename(sample="replicate")
    return None


def grid_points(results: xr.Dataset) -> list[dict[str, Any]]:
    grid = results.attrs["grid"]
    labels = [results.indexes[dim].tolist() for dim in grid]
    cells = np.ndindex(*map(len, labels))
    return [{dim: own[i] for dim, own, i in zip(grid, labels, cell, strict=True)} for cell in cells]


def problems(results: xr.Dataset) -> list[str]:
    """Return a sentence for each plan that breaks a constraint, or whose search did not end."""
    shares = results[["prob_infeasible", "prob_not_converged"]].compute()
    sentences: list[str] = []
    for point in grid_points(results):
        infeasible, stuck = (float(share.sel(point)) for share in shares.values())
        where = ", ".join(f"{dim.replace('_', ' ')} {label}" for dim, label in point.items())
        where = f" for {where}" if where else ""
        if infeasible and len(sentences) < _MAX_POINTS:
            misses = "; ".join(_misses(results, point))
            nearest = f" In the nearest plan, {misses}." if misses else ""
            sentences.append(f"No plan keeps to every constraint{where}{_in(infeasible)}.{nearest}")
        elif stuck and len(sentences) < _MAX_POINTS:
            sentences.append(
                f"The search did not converge{where}{_in(stuck)}; "
                "raise max_evaluations, or try the other solver."
            )
    if more := int(((shares.to_dataarray() > 0).any("variable")).sum()) - len(sentences):
        sentences.append(f"So too at {more} more grid points: see the summary.")
    return sentences


def _in(share: float) -> str:
    return "" if share == 1 else f" in {100 * share:.3g}% of replicates"


def _misses(results: xr.Dataset, point: Mapping[str, Any]) -> Iterator[str]:
    """Yield each broken constraint in words, for the replicate that misses it by most."""
    if (reached := described(results, "reached")) is not None:
        least = reached.sel(point).min("replicate")
        for name, share in zip(least["target"].values, least.values, strict=True):
            if share < 1 - TOLERANCE:
                yield f"target {name} reaches {100 * share:.4g}% of its level"
    ratios = described(results, "worst_change")
    missed = described(results, "change_missed")
    if ratios is not None and missed is not None:
        for name in ratios["stock"].values:
            at = {**point, "stock": name}
            broken = ratios.sel(at).values[missed.sel(at).values > 0]
            if np.isnan(broken).any():
                yield f"one year's catch of {name} follows a year without any"
            elif len(broken):
                ratio = broken[abs(broken - 1).argmax()]
                yield f"one year's catch of {name} is {100 * ratio:.3g}% of the year before's"
