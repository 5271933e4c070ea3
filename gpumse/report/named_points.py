"""A study's named points, in a sentence and in a table."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.conditioning.points import Points
from gpumse.report import words
from gpumse.report.page import Table


def point_sentences(methods: Points, values: Mapping[str, xr.DataArray]) -> list[str]:
    """One sentence that gives the points that are single numbers, if there are any."""
    named = [
        f"{name} {words.number(float(value))} ({methods[name].kind.replace('_', ' ')})"
        for name, value in values.items()
        if not value.dims
    ]
    return [f"Named points: {'; '.join(named)}."] if named else []


def points_table(methods: Points, values: Mapping[str, xr.DataArray]) -> Table:
    """A row for each point, at each of its labels."""
    rows = [
        (name, methods[name].kind, _place(value[at]), float(value[at]))
        for name, value in values.items()
        for at in np.ndindex(value.shape)
    ]
    frame = pd.DataFrame(rows, columns=["point", "method", "at", "value"])
    frame = frame if frame["at"].any() else frame.drop(columns="at")
    return Table("Named points", frame, "The values that the study's points stand for.")


def stock_points_table(
    methods: Mapping[str, Points], values: Mapping[str, Mapping[str, xr.DataArray]]
) -> Table:
    """The same, for each of some stocks."""
    frames = {stock: points_table(methods[stock], values[stock]).frame for stock in methods}
    frame = pd.concat(frames, names=["stock", "row"]).reset_index("stock").fillna({"at": ""})
    return Table("Named points", frame, "The values that each stock's points stand for.")


def _place(cell: xr.DataArray) -> str:
    return words.point({str(dim): label.item() for dim, label in cell.coords.items()})
