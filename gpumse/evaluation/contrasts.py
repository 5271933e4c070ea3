"""The differences between some named strategies, with their paired standard errors."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.ensemble.differences import differences
from gpumse.errors import InputError, brief, section, suggest
from gpumse.evaluation.selection import Label, is_label
from gpumse.parameters import GridPoint


def contrasts(
    results: xr.Dataset,
    named: Mapping[str, Mapping[str, Label]],
    column: str,
    wanted: Collection[str],
) -> Any:
    """Return each strategy's statistics less every later one's, with the pair's names in `column`.

    All name the same dimensions. There is a row for each pair, at each label of the others.
    A statistic by stock or fleet is given only if it is `wanted`, since it multiplies the rows.
    """
    points = {}
    for name, labels in named.items():
        with section(name):
            points[name] = _point(results, labels)
    grid = results.attrs["grid"]
    frames = []
    for first, second in itertools.combinations(points, 2):
        found = differences(results, **points[second]).sel(points[first], drop=True)
        kept = (
            name
            for name in map(str, found)
            if set(found[name].dims) <= set(grid) or name.removesuffix("_se") in wanted
        )
        found = found[list(kept)]
        pair = found.reset_coords(drop=True).expand_dims({column: [f"{first} less {second}"]})
        dims = (dim for dim in dict.fromkeys([*grid, *found.dims]) if dim in found.dims)
        frames.append(pair.to_dataframe([column, *dims]))
    return pd.concat(frames).reset_index()


def _point(results: xr.Dataset, labels: Mapping[str, Label]) -> GridPoint:
    """Return some labels as the results have them, since a step of a grid may be rounded."""
    grid = results.attrs["grid"]
    point = {}
    for dim, label in labels.items():
        if dim not in grid:
            raise InputError(f"is no dimension of the grid; {suggest(dim, grid)}", (dim,))
        known = results.indexes[dim]
        found = known[is_label(known.to_series(), label)].tolist()
        if not found:
            raise InputError(f"{label} is not one of {brief(known)}", (dim,))
        point[dim] = found[0]
    return point
