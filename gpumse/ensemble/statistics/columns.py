"""The names under which statistics and their errors are found in results."""

from collections.abc import Iterable

import xarray as xr


def with_errors(names: Iterable[str]) -> list[str]:
    """Return each name, followed by that of its standard error.

    >>> with_errors(["prob3"])
    ['prob3', 'prob3_se']
    """
    return [column for name in names for column in (name, f"{name}_se")]


def scalar_columns(results: xr.Dataset) -> list[str]:
    """Return each statistic that has one value at a grid point, followed by any standard error."""
    return columns_by(results)


def columns_by(results: xr.Dataset, *dims: str) -> list[str]:
    """Return each statistic that has just these dimensions after the grid's, with its error."""
    grid = set(results.attrs["grid"])
    names = (n for n in results.attrs["statistics"] if set(results[n].dims) - grid == set(dims))
    return [column for column in with_errors(names) if column in results]


def window_columns(results: xr.Dataset) -> list[str]:
    """Return each statistic that has at most a value for each stock and fleet, with its error."""
    known = {*results.attrs["grid"], "stock", "fleet"}
    names = (name for name in results.attrs["statistics"] if set(results[name].dims) <= known)
    return [column for column in with_errors(names) if column in results]
