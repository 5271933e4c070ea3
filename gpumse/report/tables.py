"""Results as tables, and tables as CSV."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gpumse.ensemble.statistics.columns import scalar_columns

SE_CAPTION = "Each NAME_se is the Monte Carlo standard error of the column before it."
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def to_frame(results: xr.Dataset, names: Sequence[str], dims: Sequence[str]) -> Any:
    """Return a row for each combination of labels: a column per dimension, then per variable."""
    chosen = results[list(names)].reset_coords(drop=True)
    if not dims:
        return pd.DataFrame({name: [chosen[name].values.item()] for name in names})
    return chosen.to_dataframe(dim_order=list(dims)).reset_index()


def summary_frame(results: xr.Dataset) -> Any:
    """Return a row per grid point, with each statistic that has one value there, and its error."""
    return to_frame(results, scalar_columns(results), results.attrs["grid"])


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
