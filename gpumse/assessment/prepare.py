"""From a labelled data set to the bare inputs of an assessment."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.assessment.inputs import Inputs, Layout, Series, Settings
from gpumse.compute import Array, Backend
from gpumse.data.units import stated_units
from gpumse.errors import InputError, brief

_REQUIRED = ("catch_numbers", "natural_mortality", "catch_weight", "stock_weight", "maturity")
_SPAWNING = ("f_before_spawning", "m_before_spawning")
_SHARES = ("maturity", *_SPAWNING)
_OF_FLEETS = ("index", "biomass_index", "survey_start", "survey_end", "parked")
_AT_AGE = ("year", "age")
_INDEXED = ("fleet", "age", "index_year")


@dataclass(frozen=True)
class Prepared:
    """Checked data, from which any choice of lanes can be taken."""

    tables: Mapping[str, xr.DataArray]
    layout: Layout
    years: range
    index_years: range
    lane_labels: Mapping[str, NDArray[Any]]
    """The data's extra dimensions, such as replicate."""
    notes: tuple[str, ...]
    """What the data hold that no method uses, and what was assumed."""
    units: Mapping[str, str]
    """The `mass_unit` and `count_unit`, where the data state them."""

    def inputs(self, backend: Backend, settings: Settings | None = None) -> Inputs:
        """The lanes that `settings` labels, or by default every combination of the data's own."""
        settings = settings or Settings.over(self.lane_labels)
        index, weight = (
            self._series(backend, name, settings) for name in ("index", "index_weight")
        )
        return Inputs(
            catch_numbers=self.take(backend, "catch_numbers", settings),
            natural_mortality=self.take(backend, "natural_mortality", settings),
            index=backend.asarray(np.empty((0, 0, 1))) if index is None else index,
            layout=self.layout,
            first_year=self.years.start,
            first_index_year=self.index_years.start,
            index_weight=weight,
            settings=settings,
        )

    def take(self, backend: Backend, name: str, settings: Settings) -> Array:
        """One of the stock's tables by (year, age, lane), with one lane if all lanes share it."""
        return backend.asarray(self._gather(name, _AT_AGE, settings))

    def _series(self, backend: Backend, name: str, settings: Settings) -> Array | None:
        if name not in self.tables:
            return None
        return backend.asarray(self._gather(name, _INDEXED, settings)[self.layout.cells])

    def _gather(self, name: str, core: tuple[str, ...], settings: Settings) -> NDArray[Any]:
        table = self.tables[name].transpose(*core, ...)
        picks = [settings.positions(table, str(dim)) for dim in table.dims[len(core) :]]
        values: NDArray[Any] = table.data[..., *picks] if picks else table.data[..., None]
        return values


def prepare(data: xr.Dataset) -> Prepared:
    """Check a data set and find its series: each fleet at each age for which it has values.

    `data` comes from `Data.load` or `read_lowestoft`. The catches set the years and ages, and
    everything else is matched to them by label.

    >>> from gpumse.resources import EXAMPLES
    >>> from gpumse.formats import read_lowestoft
    >>> prepare(read_lowestoft(EXAMPLES / "hake_like")).layout.series[0]
    Series(fleet=0, age=2, start=0.0, end=1.0)
    """
    if not isinstance(data, xr.Dataset):
        raise InputError("expected a Dataset, such as read_lowestoft or Data(...).load() returns")
    notes: list[str] = []
    units = stated_units(data.attrs)
    data = _labelled(data.as_numpy())
    years, ages = (_extent(data["catch_numbers"], dim) for dim in _AT_AGE)
    tables = _stock_tables(data, years, ages, notes)
    fleets = _fleets(data, notes)
    layout = Layout(tuple(ages))
    index_years = range(0)
    if "index" in fleets and fleets["index"].notnull().any():
        index_years = _extent(fleets["index"], "index_year")
        tables["index"] = _index(fleets["index"], index_years, ages)
        if "index_weight" in data:
            tables["index_weight"] = _index_weight(data["index_weight"], tables["index"])
        layout = _layout(fleets, tables["index"])
        notes += _out_of_reach(fleets["index"], layout)
    extra = [str(dim) for table in tables.values() for dim in table.dims]
    labels = {dim: data[dim].values for dim in extra if dim not in (*_AT_AGE, *_INDEXED)}
    return Prepared(tables, layout, years, index_years, labels, tuple(notes), units)


def _labelled(data: xr.Dataset) -> xr.Dataset:
    if absent := [name for name in _REQUIRED if name not in data]:
        raise InputError(f"an assessment needs {', '.join(absent)}; add it to the data")
    for name in (*_REQUIRED, *_SPAWNING, *_OF_FLEETS, "index_weight"):
        if name in data and data[name].dtype.kind not in "biuf":
            raise InputError("must hold numbers; convert it with astype(float)", (name,))
    if not set(_AT_AGE) <= set(data["catch_numbers"].dims):
        raise InputError("must lie over year and age", ("catch_numbers",))
    for dim in map(str, data.dims):
        index = data.indexes.get(dim)
        if dim in (*_AT_AGE, "index_year"):
            if index is None or index.dtype.kind not in "iuf" or (index.to_numpy() % 1).any():
                raise InputError(f"the data's {dim} needs whole numbers as labels")
            data = data.assign_coords({dim: index.to_numpy().astype(np.int64)})
        elif index is None:
            data = data.assign_coords({dim: np.arange(data.sizes[dim])})
        if index is not None and index.has_duplicates:
            raise InputError(f"the data have {dim} {brief(index[index.duplicated()])} twice")
    return data


def _where(found: xr.DataArray, dim: str) -> list[int]:
    """The labels along a dimension at which anything is true."""
    return sorted(found[dim].values[found.any(set(found.dims) - {dim}).values].tolist())


def _extent(table: xr.DataArray, dim: str) -> range:
    held = _where(table.notnull(), dim)
    if not held:
        raise InputError("has no values", (str(table.name),))
    return range(held[0], held[-1] + 1)


def _stock_tables(
    data: xr.Dataset, years: range, ages: range, notes: list[str]
) -> dict[str, xr.DataArray]:
    tables: dict[str, xr.DataArray] = {}
    for name in (*_REQUIRED, *_SPAWNING):
        table = data.get(name, xr.DataArray(0.0))
        if stray := {"fleet", "index_year"} & set(table.dims):
            raise InputError(f"cannot vary by {stray.pop()}", (name,))
        table = table.expand_dims(
            {dim: data[dim].values for dim in _AT_AGE if dim not in table.dims}
        )
        table = table.reindex(year=list(years), age=list(ages), copy=False)
        if name.endswith("weight") and table.isnull().any():
            uncaught = (tables["catch_numbers"] == 0) & table.isnull()
            usual = table.where(table > 0).mean("year").fillna(0)
            table = table.where(~uncaught, usual)
            if name == "stock_weight" and uncaught.any():
                ages_named = brief(_where(uncaught, "age"))
                notes.append(
                    f"stock_weight is missing at age {ages_named}; the age's mean over the other "
                    "years is used, or 0 if it has none"
                )
        _refuse(name, table.isnull(), "is missing", "fill it in, or choose other years and ages")
        _refuse(name, (table < 0) | np.isinf(table), "is negative or infinite", "correct it")
        if name in _SHARES:
            _refuse(name, table > 1, "is above 1", "give it as a fraction")
        tables[name] = table
    return tables


def _refuse(name: str, wrong: xr.DataArray, fault: str, cure: str) -> None:
    if wrong.any():
        years, ages = (brief(_where(wrong, dim)) for dim in _AT_AGE)
        raise InputError(f"{fault} in {years} at age {ages}; {cure}", (name,))


def _fleets(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """What lies over fleets, on index years."""
    if "index" in data and "fleet" not in data["index"].dims:
        raise InputError("must lie over fleet, year and age", ("index",))
    fleets = data[[name for name in _OF_FLEETS if name in data and "fleet" in data[name].dims]]
    if "year" in fleets.dims and "index_year" not in fleets.dims:
        fleets = fleets.rename(year="index_year")
        if "parked" in fleets and fleets["parked"].any():
            parked = fleets["parked"].values.astype(bool)
            names = ", ".join(map(str, fleets["fleet"].values[parked]))
            notes.append(f"fleets beyond the tuning file's declared count are not used: {names}")
            fleets = fleets.isel(fleet=~parked)
    if "index" in fleets and not set(_INDEXED) <= set(fleets["index"].dims):
        raise InputError("must lie over fleet, year and age", ("index",))
    if "biomass_index" in fleets:
        held = fleets["biomass_index"].notnull()
        for name in fleets["fleet"].values[held.any(set(held.dims) - {"fleet"}).values]:
            notes.append(f"the biomass index of {name} is not used: tuning needs an index at age")
    return fleets


def _out_of_reach(index: xr.DataArray, layout: Layout) -> list[str]:
    held = index.notnull().any(set(index.dims) - {"fleet"}).values
    return [
        f"{name} is not used: it has no positive value at ages {brief(layout.ages)}"
        for fleet, name in enumerate(layout.fleets)
        if held[fleet] and fleet not in layout.cells[0]
    ]


def _index(index: xr.DataArray, years: range, ages: range) -> xr.DataArray:
    index = index.reindex(index_year=list(years), age=list(ages), copy=False)
    if np.isinf(index).any():
        raise InputError("has infinite values; write NaN for a missing one", ("index",))
    return index


def _index_weight(weight: xr.DataArray, index: xr.DataArray) -> xr.DataArray:
    """On the index's labels. It is the same along a dimension that it lacks, and 1 in a gap."""
    if ((weight < 0) | np.isinf(weight)).any():
        raise InputError("is negative or infinite; correct it", ("index_weight",))
    if "year" in weight.dims:
        if "index_year" in weight.dims:
            raise InputError("must lie over year or index_year, not both", ("index_weight",))
        weight = weight.rename(year="index_year")
    axes = {dim: index[dim].values for dim in _INDEXED}
    absent = {dim: labels for dim, labels in axes.items() if dim not in weight.dims}
    return weight.expand_dims(absent).reindex(axes).fillna(1)


def _layout(fleets: xr.Dataset, index: xr.DataArray) -> Layout:
    names = tuple(map(str, index["fleet"].values))
    held = (index > 0).any(set(index.dims) - {"fleet", "age"}).transpose("fleet", "age")
    times = []
    for key in ("survey_start", "survey_end"):
        if key not in fleets or fleets[key].dims != ("fleet",):
            raise InputError("needs one value for each fleet, as a share of the year", (key,))
        times.append(fleets[key].values.tolist())
    series = []
    for fleet, age in np.argwhere(held.values).tolist():
        start = times[0][fleet]
        end = times[1][fleet]
        if not 0 <= start <= end <= 1:
            raise InputError(
                f"fleet {names[fleet]} fishes from {start:g} to {end:g}; give survey_start and "
                "survey_end as rising shares of the year"
            )
        series.append(Series(fleet, age, start, end))
    return Layout(tuple(index["age"].values.tolist()), names, tuple(series))
