"""Tables by name, such as one of stocks, whose items may each be a grid."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from pydantic import BeforeValidator, ValidationInfo

from gpumse.errors import InputError, section
from gpumse.parameters.alternatives import Each, from_table, is_grid
from gpumse.parameters.grid import Grid
from gpumse.parameters.parameter import Parameter


def with_grids(table: Any, prefix: str = "") -> Any:
    """Read any grids among a table's items. A dimension is by default the prefix and the name."""
    if not isinstance(table, Mapping):
        return table
    items = {}
    for name, item in table.items():
        with section(name):
            items[name] = from_table(item, f"{prefix}{name}") if is_grid(item) else item
    return items


def _with_key_grids(table: Any, info: ValidationInfo) -> Any:
    return with_grids(table, f"{info.field_name}_")


def _along_stocks(table: Any, info: ValidationInfo) -> Any:
    if not isinstance(table, Mapping) or "values" in table or not table:
        return table
    arrays = []
    for name, item in _with_key_grids(table, info).items():
        with section(name):
            arrays.append(Parameter(item).array)
    try:
        arrays = list(xr.broadcast(*xr.align(*arrays, join="exact")))
    except ValueError:
        raise InputError("grids that share a dimension must have the same labels") from None
    return xr.concat(arrays, "stock").assign_coords(stock=list(table))


NUMBERS_BY_NAME = BeforeValidator(_with_key_grids)
"""Lets each number of a table be a grid, whose dimension is by default KEY_NAME."""
ALONG_STOCKS = BeforeValidator(_along_stocks)
"""Lets a parameter be written as a table by stock, as in `{ cod = 7e4, haddock = 9e4 }`."""


def lifted(table: Any) -> Any:
    """Return a table whose items may be alternatives as alternatives of the whole table.

    >>> lifted({"cod": Each("model", (1, 2), ("a", "b")), "hake": "c"}).alternatives
    ({'cod': 'a', 'hake': 'c'}, {'cod': 'b', 'hake': 'c'})
    """
    items = table.values() if isinstance(table, dict) else ()
    if (first := next((item for item in items if isinstance(item, Each)), None)) is None:
        return table
    Grid.of(table)  # refuses labels that differ
    chosen = (Grid.select(table, {first.dimension: label}) for label in first.labels)
    return Each(first.dimension, first.labels, tuple(map(lifted, chosen)))
