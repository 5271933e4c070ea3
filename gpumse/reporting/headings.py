"""A table's columns in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from gpumse.reporting import words


def plain_headings(
    columns: Sequence[Any], results: xr.Dataset, given: Mapping[str, str]
) -> list[str]:
    """Return each column's heading: as given, or as the results describe it, or its name in words.

    >>> results = xr.Dataset({"ssb": ((), 1.0, {"long_name": "Mean SSB", "units": "t"})})
    >>> plain_headings(["f_target", "ssb", "ssb_se", 0.25], results, {})
    ['F target', 'Mean SSB (t)', 's.e.', '0.25']
    """
    return [
        "s.e." if column == f"{before}_se" else plain_heading(column, results, given)
        for before, column in zip([None, *columns], columns, strict=False)
    ]


def plain_heading(column: Any, results: xr.Dataset, given: Mapping[str, str]) -> str:
    """Return the heading of a column that stands alone."""
    if not isinstance(column, str):
        return words.label(column)
    if column in given:
        return given[column]
    if _is_described(column, results):
        return words.axis_label(results[column])
    stocks = results.indexes.get("stock", ())
    for ending in (*stocks, "low", "high"):  # as in mean_catch_cod, and an interval's ssb_low
        name = column.rstrip("_").removesuffix(f"_{ending}")
        if name != column and _is_described(name, results):
            return f"{words.axis_label(results[name])}, {ending}"
    return words.dimension_label(column)


def _is_described(name: str, results: xr.Dataset) -> bool:
    return name in results.data_vars and "long_name" in results.variables[name].attrs
