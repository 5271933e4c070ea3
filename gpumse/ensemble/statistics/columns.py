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
    grid = set(results.attrs["grid"])
    names = (name for name in results.attrs["statistics"] if set(results[name].dims) <= grid)
    return [column for column in with_errors(names) if column in results]
