"""A study's named points, in a sentence and in a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.conditioning.points import Points
from gpumse.reporting import words


def point_sentences(methods: Points, values: Mapping[str, xr.DataArray]) -> list[str]:
    """One sentence that gives the points that are single numbers, if there are any."""
    named = [
        f"{name} {words.number(float(value))} ({words.dimension(methods[name].kind)})"
        for name, value in values.items()
        if not value.dims
    ]
    return [f"Named points: {'; '.join(named)}."] if named else []


def named_frame(methods: Points, values: Mapping[str, xr.DataArray]) -> Any:
    """A row for each point, at each of its labels."""
    rows = [
        (name, words.dimension(methods[name].kind), _place(value[at]), float(value[at]))
        for name, value in values.items()
        for at in np.ndindex(value.shape)
    ]
    frame = pd.DataFrame(rows, columns=["point", "method", "at", "value"])
    return frame if frame["at"].any() else frame.drop(columns="at")


def named_by_stock(
    methods: Mapping[str, Points], values: Mapping[str, Mapping[str, xr.DataArray]]
) -> Any:
    """The same, for each of some stocks."""
    frames = {stock: named_frame(methods[stock], values[stock]) for stock in methods}
    return pd.concat(frames, names=["stock", "row"]).reset_index("stock").fillna({"at": ""})


def _place(cell: xr.DataArray) -> str:
    return words.point({str(dim): label.item() for dim, label in cell.coords.items()})
