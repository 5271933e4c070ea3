"""Grids and points among a labelled table's values, such as an F target for each fleet."""

from typing import Any

import xarray as xr

from gpumse.errors import InputError, Key, section
from gpumse.parameters import Parameter
from gpumse.parameters.alternatives import from_table, is_grid


def grid_of_numbers(grid: Any, name: str) -> xr.DataArray:
    """`name` is the dimension's, unless the grid has its own."""
    each = from_table(grid, name)
    return Parameter({each.dimension: list(each.labels), "values": each.alternatives}).array


def with_varying_cells(table: dict[str, Any], key: Key) -> Any:
    """One array if some of the table's values are grids; else the table as it is.

    >>> table = {"fleet": ["young", "old"], "values": [0.05, {"each": [0.2, 0.3]}]}
    >>> with_varying_cells(table, ("f",)).sel(f_old=0.3).values.tolist()
    [0.05, 0.3]
    """
    cells = table.get("values")
    if not isinstance(cells, list) or not any(map(_varies, cells)):
        return table
    dims = [name for name in table if name not in ("values", "dims")]
    if len(dims) != 1:
        raise InputError("a grid can be among the values of one dimension only", key)
    with section(*key):
        # The labels are checked as any table's are.
        places = Parameter(table | {"values": list(range(len(cells)))}).array
        labels = table[dims[0]]
        arrays = [_cell(cell, f"{key[-1]}_{at}") for cell, at in zip(cells, labels, strict=True)]
    if any(dims[0] in array.dims for array in arrays):
        raise InputError(f"a grid among the values needs another dimension than {dims[0]}", key)
    try:
        arrays = list(xr.broadcast(*xr.align(*arrays, join="exact")))
    except ValueError:
        raise InputError("grids that share a dimension must have the same labels", key) from None
    return xr.concat([arrays[int(place)] for place in places], places[dims[0]])


def _varies(cell: Any) -> bool:
    return is_grid(cell) or isinstance(cell, xr.DataArray)


def _cell(cell: Any, name: str) -> xr.DataArray:
    return grid_of_numbers(cell, name) if is_grid(cell) else Parameter(cell).array
