"""Grids inside a study file's values, such as an F target for each fleet, and their names."""

from typing import Any

import xarray as xr

from gpumse.errors import InputError, Key, section
from gpumse.parameters.alternatives import from_table, is_grid
from gpumse.parameters.parameter import Parameter


def as_array(value: Any, name: str) -> xr.DataArray:
    """Numbers, or a grid of them. `name` is the grid's dimension, unless it has its own."""
    return Parameter(from_table(value, name) if is_grid(value) else value).array


def with_dimension(value: Any, name: str) -> Any:
    """The value of a key called `name`, with the dimension of each of its grids written out."""
    if not isinstance(value, dict):
        return value
    if is_grid(value):
        named = {"dimension": name} | value
        if isinstance(options := value.get("each"), dict):
            named["each"] = {label: _if_grid(one, name) for label, one in options.items()}
        elif isinstance(options, list):
            named["each"] = [_if_grid(one, name) for one in options]
        return named
    if "point" in value and "times" in value:
        return value | {"times": _if_grid(value["times"], name)}
    return with_named_cells(value, name)


def _if_grid(value: Any, name: str) -> Any:
    return with_dimension(value, name) if is_grid(value) else value


def with_named_cells(table: dict[str, Any], name: str) -> dict[str, Any]:
    """A labelled table in which a grid among the values is named NAME_LABEL, by default."""
    labels = next((table[dim] for dim in _dims(table)), None)
    cells = table.get("values")
    if not (isinstance(cells, list) and isinstance(labels, list) and len(cells) == len(labels)):
        return table
    pairs = zip(cells, labels, strict=True)
    return table | {"values": [with_dimension(cell, f"{name}_{label}") for cell, label in pairs]}


def _dims(table: dict[str, Any]) -> list[str]:
    return [name for name in table if name not in ("values", "dims")]


def with_varying_cells(table: dict[str, Any], key: Key) -> Any:
    """One array if some of the table's values are grids; else the table as it is.

    >>> table = {"fleet": ["young", "old"], "values": [0.05, {"each": [0.2, 0.3]}]}
    >>> with_varying_cells(table, ("f",)).sel(f_old=0.3).values.tolist()
    [0.05, 0.3]
    """
    cells = table.get("values")
    if not isinstance(cells, list) or not any(map(_varies, cells)):
        return table
    dims = _dims(table)
    if len(dims) != 1:
        raise InputError("a grid can be among the values of one dimension only", key)
    with section(*key):
        # The labels are checked as any table's are.
        places = Parameter(table | {"values": list(range(len(cells)))}).array
        name = str(key[-1])
        arrays = [as_array(cell, name) for cell in with_named_cells(table, name)["values"]]
    if any(dims[0] in array.dims for array in arrays):
        raise InputError(f"a grid among the values needs another dimension than {dims[0]}", key)
    try:
        arrays = list(xr.broadcast(*xr.align(*arrays, join="exact")))
    except ValueError:
        raise InputError("grids that share a dimension must have the same labels", key) from None
    return xr.concat([arrays[int(place)] for place in places], places[dims[0]])


def _varies(cell: Any) -> bool:
    return is_grid(cell) or isinstance(cell, xr.DataArray)
