"""Results as tables, and tables as CSV."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import columns_by, scalar_columns

SE_CAPTION = "Each s.e. is the Monte Carlo standard error of the column before it."
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def to_frame(results: xr.Dataset, names: Sequence[str], dims: Sequence[str]) -> Any:
    """Return a row for each combination of labels: a column per dimension, then per variable."""
    chosen = results[list(names)].reset_coords(drop=True)
    if not dims:
        return pd.DataFrame({name: [chosen[name].values.item()] for name in names})
    return chosen.to_dataframe(dim_order=list(dims)).reset_index()


def grid_frame(table: xr.Dataset, results: xr.Dataset) -> Any:
    """Return all the variables of a table over those dimensions of a grid that it has."""
    dims = [dim for dim in results.attrs["grid"] if dim in table.dims]
    return to_frame(table, list(map(str, table)), dims)


def summary_frame(results: xr.Dataset) -> Any:
    """Return a row per grid point, with each statistic that has one value there, and its error.

    A statistic by stock has a column for each, as NAME_STOCK.
    """
    grid = results.attrs["grid"]
    flat = by_stock(results[[*scalar_columns(results), *columns_by(results, "stock")]], grid)
    return to_frame(flat, list(map(str, flat)), grid)


def by_stock(statistics: xr.Dataset, dims: Sequence[str]) -> xr.Dataset:
    """Return the statistics over some dimensions, with one for each stock of any by stock.

    Those by fleet are left out.
    """
    flat = {}
    for name in map(str, statistics):
        own = set(statistics[name].dims) - set(dims)
        if not own:
            flat[name] = statistics[name]
        elif own == {"stock"} and f"{name}_se" in statistics:
            for stock, end in itertools.product(statistics["stock"].values.tolist(), ("", "_se")):
                column = f"{name}_{stock}{end}"
                while column in statistics or column in flat or column in dims:
                    column += "_"  # as for a stock called "any", beside prob3_any
                flat[column] = statistics[name + end].sel(stock=stock, drop=True)
    return xr.Dataset(flat)


def write_csv(frame: Any, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = frame.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].map(_as_text))
    path.parent.mkdir(exist_ok=True)
    safe.to_csv(path, index=False, lineterminator="\n", encoding="utf-8")


def _as_text(value: Any) -> Any:
    is_formula = isinstance(value, str) and value.lstrip(" ").startswith(_STARTS_A_FORMULA)
    return f"'{value}" if is_formula else value
