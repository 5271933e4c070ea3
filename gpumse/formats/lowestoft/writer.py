"""A data set as a Lowestoft suite, with an index file and SAM's file names."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr

from gpumse.data.labels import extent, on_axes, present
from gpumse.errors import InputError
from gpumse.formats.names import SAM_NAMES, TABLES, TYPE_CODES
from gpumse.formats.text import fault

_STEMS = SAM_NAMES | {
    "reported_catch": "la",
    "landings_numbers": "ln",
    "discard_numbers": "dn",
    "numbers": "n",
    "fishing_mortality": "f",
    "index": "survey",
}
_PLACES = (*(TYPE_CODES[code] for code in range(1, 11)), "index")
# As in SAM's sets, the parts of the catch share its codes: FLR's 22 would make type 2 the landings.
_CODES = {TYPE_CODES[code]: code for code in (*range(1, 9), 27, 28)} | {
    "landed_share": 1,
    "landings_numbers": 2,
    "discard_numbers": 2,
    "landings_weight": 3,
    "discard_weight": 3,
}


def write_lowestoft(
    dataset: xr.Dataset, folder: str | PathLike[str], *, title: str = "", overwrite: bool = False
) -> Path:
    """Write the tables and fleets of a Dataset, and return the path of their index file.

    Numbers keep every digit, and NaN is written as -1. `title` heads every file.

    >>> import tempfile
    >>> from gpumse.formats import read_lowestoft
    >>> catch = xr.DataArray([[50, np.nan, 0]], coords={"year": [2001], "age": [1, 2, 3]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     index = write_lowestoft(xr.Dataset({"catch_numbers": catch}), folder, title="Cod")
    ...     read_lowestoft(index).catch_numbers.values.tolist()
    [[50.0, nan, 0.0]]
    """
    title = _text(title or str(dataset.attrs.get("title", "Stock")))
    names = [name for name in TABLES if name in dataset and name in _STEMS]
    names = [name for name in names if dataset[name].notnull().any()]
    bodies = {name: _table(name, dataset) for name in names}
    if "fleet" in dataset.dims and ("index" in dataset or "biomass_index" in dataset):
        bodies["index"] = _fleets(dataset)
    if not bodies:
        raise InputError("the dataset has no table to write; use names such as catch_numbers")
    listed = [*_PLACES, *(name for name in bodies if name not in _PLACES)]
    entries = [f"{_STEMS[name]}.dat" if name in bodies else "******" for name in listed]
    files = {f"{_STEMS[name]}.dat": [f"{name}: {title}", *bodies[name]] for name in bodies}
    files["index.low"] = [f"index: {title}", "1", *entries]
    _write(Path(folder), files, overwrite)
    return Path(folder, "index.low")


def _write(folder: Path, files: dict[str, list[str]], overwrite: bool) -> None:
    try:
        if not overwrite and (there := [name for name in files if (folder / name).exists()]):
            message = f"already holds {', '.join(there)}; choose another folder, or overwrite=True"
            raise fault(folder, None, message)
        folder.mkdir(parents=True, exist_ok=True)
        for name, lines in files.items():
            (folder / name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise fault(folder, None, f"cannot be written ({error.strerror})") from None


def _table(name: str, dataset: xr.Dataset) -> list[str]:
    table = dataset[name]
    if name == "numbers" and "next_numbers" in dataset:
        table = table.combine_first(dataset["next_numbers"].rename(next_year="year"))
    if name != "reported_catch":
        table = table.expand_dims(_absent_axes(table, dataset))
    table = _trimmed(name, table)
    catch = dataset.get("catch_numbers", table)
    ages = present(table if "age" in table.dims else catch, "age") if "age" in catch.dims else []
    layout = "1" if "age" in table.dims else "5"
    header = [f"1 {_CODES[name]}", _ends(table["year"].values), _ends(ages or [1]), layout]
    return header + [_row(np.atleast_1d(row)) for row in table.values]


def _absent_axes(table: xr.DataArray, dataset: xr.Dataset) -> dict[str, np.ndarray]:
    absent = [dim for dim in ("year", "age") if dim not in table.dims]
    if not all(dim in dataset.coords and dataset[dim].size for dim in absent):
        raise InputError(f"{table.name} needs labelled years and ages")
    return {dim: dataset[dim].values for dim in absent}


def _fleets(dataset: xr.Dataset) -> list[str]:
    if "plus_group_index" in dataset:  # the format cannot mark a younger plus group
        is_last = dataset["age"] == dataset["age"].max()
        dataset = dataset.assign(
            index=dataset["index"].fillna(dataset["plus_group_index"].where(is_last))
        )
    if "index_year" in dataset.dims:
        dataset = dataset.drop_dims("year", errors="ignore").rename(index_year="year")
    fleets = [dataset.isel(fleet=i) for i in range(dataset.sizes["fleet"])]
    active = [fleet for fleet in fleets if not fleet.get("parked", False)]
    parked = [fleet for fleet in fleets if fleet.get("parked", False)]
    return [str(100 + len(active)), *(line for fleet in active + parked for line in _fleet(fleet))]


def _fleet(fleet: xr.Dataset) -> list[str]:
    name = _text(str(fleet["fleet"].item()))
    series = [fleet[key] for key in ("index", "biomass_index") if key in fleet]
    series = [index for index in series if index.notnull().any()]
    if len(series) != 1:
        raise InputError(f"fleet {name!r} needs values in either index or biomass_index")
    timing = [float(fleet.get(key, np.nan)) for key in ("survey_start", "survey_end")]
    if not 0 <= timing[0] <= timing[1] <= 1:
        raise InputError(f"fleet {name!r} needs survey_start and survey_end, from 0 to 1")
    index = _trimmed(f"the index of {name!r}", series[0])
    if "effort" in fleet:
        years = [*index["year"].values, *present(fleet["effort"], "year")]
        index = index.reindex(year=np.arange(min(years), max(years) + 1))
    rates = index.values.reshape(index.sizes["year"], -1)
    effort = np.ones(len(rates))
    if "effort" in fleet:
        given = fleet["effort"].reindex(year=index["year"]).values
        effort = np.where(given > 0, given, np.where(np.isnan(rates).all(1), np.nan, 1))
    ages = _ends(index["age"].values) if "age" in index.dims else "-1 -1"
    rows = np.column_stack([effort, rates * effort[:, None]])
    return [name, _ends(index["year"].values), f"1 1 {_row(timing)}", ages, *map(_row, rows)]


def _trimmed(name: str, table: xr.DataArray) -> xr.DataArray:
    """A table on the consecutive years and ages between its first and last values."""
    if "year" not in table.dims or not set(table.dims) <= {"year", "age"} & set(table.coords):
        has = ", ".join(map(str, table.dims))
        raise InputError(f"{name} must lie over labelled years and ages only, not ({has}); select")
    if ((table < 0) | np.isinf(table)).any():
        raise InputError(f"{name} has negative or infinite values, which the format cannot hold")
    axes = {str(dim): extent(table, str(dim)) for dim in table.dims}
    return on_axes(table, **axes).transpose("year", ...)


def _ends(labels: Iterable[int]) -> str:
    labels = sorted(labels)
    return f"{labels[0]} {labels[-1]}"


def _row(values: Iterable[float]) -> str:
    return " ".join("-1" if np.isnan(v) else repr(float(v)).removesuffix(".0") for v in values)


def _text(text: str) -> str:
    """One line, of which no part reads as a comment."""
    return " ".join(text.replace("#", " ").split()) or "unnamed"
