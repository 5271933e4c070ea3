"""The `Reader` of a toy format: a NumPy archive of a stock's tables and one survey."""

from pathlib import Path

import numpy as np
import xarray as xr

from gpumse.formats.contents import Contents, TuningFleet
from gpumse.formats.names import TABLES


def recognises(path: Path) -> bool:
    return path.suffix == ".npz"


def names_in(path: Path) -> list[str]:
    return read(path, None).names


def read(path: Path, name: str | None) -> Contents:
    with np.load(path) as archive:
        axes = {"year": archive["year"], "age": archive["age"]}
        tables = {key: xr.DataArray(archive[key], axes) for key in TABLES if key in archive}
        index = xr.DataArray(archive["survey"], axes)
    survey = TuningFleet("Survey", index, xr.ones_like(index["year"]), start=0, end=0)
    return Contents(tables, {survey.name: survey})
