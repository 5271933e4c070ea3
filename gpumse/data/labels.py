"""The years and ages of labelled tables."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from gpumse.errors import InputError, brief
from gpumse.parameters.parameter import on_labels_of


def labelled(name: str, table: xr.DataArray) -> xr.DataArray:
    """Return a table as floats, with one label for each row: whole numbers for years and ages."""
    if table.dtype.kind not in "biuf":
        raise InputError("must hold numbers; convert it with astype(float)", (name,))
    table = on_labels_of(table, table.to_numpy().astype(float, copy=False))
    for dim in map(str, table.dims):
        index = table.get_index(dim)
        if dim in ("year", "age"):
            is_numeric = dim in table.indexes and index.dtype.kind in "iuf"
            if not is_numeric or (index.to_numpy() % 1).any():
                raise InputError(f"needs whole numbers as the labels of {dim}", (name,))
            index = index.astype(np.int64)
        if index.has_duplicates:
            raise InputError(f"has {dim} {brief(index[index.duplicated()])} twice", (name,))
        if dim not in table.coords or index.dtype != table.get_index(dim).dtype:
            table = table.assign_coords({dim: index.to_numpy()})
    return table


def has_gaps(table: xr.DataArray) -> bool:
    """Whether any value is missing."""
    return bool(np.isnan(table.values).any())


def labels_where(found: xr.DataArray, dim: str) -> list[Any]:
    """Return the labels along a dimension at which anything is true, in rising order."""
    others = tuple(axis for axis, other in enumerate(found.dims) if other != dim)
    return sorted(found.get_index(dim)[found.to_numpy().any(others)].tolist())


def present(table: xr.DataArray, dim: str) -> list[int]:
    """Return the years or ages at which a table has any value."""
    return labels_where(table.notnull(), dim)


def extent(table: xr.DataArray, dim: str) -> range:
    """Return every year or age from the first to the last at which a table has a value."""
    held = present(table, dim)
    return range(held[0], held[-1] + 1)


def on_axes(table: xr.DataArray, **axes: Iterable[Any]) -> xr.DataArray:
    """Return a table on some labels: repeated along a dimension that it lacks, NaN elsewhere."""
    wanted = {dim: list(labels) for dim, labels in axes.items()}
    if absent := {dim: labels for dim, labels in wanted.items() if dim not in table.dims}:
        table = table.expand_dims(absent)
    for dim, at in wanted.items():
        held = table.indexes[dim].tolist()
        if held != at:
            start = held.index(at[0]) if at and at[0] in held else 0
            part = slice(start, start + len(at))  # which needs no copy
            table = table.isel({dim: part}) if held[part] == at else table.reindex({dim: at})
    return table


def place(found: xr.DataArray) -> str:
    """Say where in a table something is true, for a message.

    >>> place(xr.DataArray([[False, True]], {"year": [2001], "age": [1, 2]}))
    '2001 at age 2'
    """
    labels = {str(dim): brief(labels_where(found, str(dim))) for dim in found.dims}
    words = labels.pop("year", "every year")
    if "age" in labels:
        words += f" at age {labels.pop('age')}"
    return words + "".join(f" ({dim} {at})" for dim, at in labels.items())
