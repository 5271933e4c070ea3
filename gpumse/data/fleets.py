"""The tuning fleets of a stock: their indices, effort and timing."""

from collections.abc import Sequence

import xarray as xr

from gpumse.data.check import check_bounds
from gpumse.data.labels import extent, labels_where, on_axes
from gpumse.data.tables import DECLARED, NamedTables
from gpumse.errors import InputError, brief

_SERIES = ("index", "biomass_index", "effort", "plus_group_index")


def checked_fleets(given: NamedTables, ages: Sequence[int], notes: list[str]) -> NamedTables:
    """Return the fleets' tables on the stock's ages, each on the years in which it has values."""
    if not given.keys() & {"index", "biomass_index"}:
        return {}
    tables = {name: _series(name, given[name], ages) for name in _SERIES if name in given}
    fleets = next(iter(tables.values()))["fleet"].values.tolist()
    tuning = []
    if "index" in tables:
        tuning = labels_where(tables["index"] > 0, "fleet")
        notes += [
            f"{fleet} is not used: it has no positive value at ages {brief(ages)}"
            for fleet in labels_where(given["index"].notnull(), "fleet")
            if fleet not in tuning
        ]
    held = [year for table in tables.values() for year in table["year"].values]
    for name in given.keys() & {"index_weight", "survey_weight"}:
        check_bounds(name, given[name])
        years = range(min(held), max(held) + 1)
        tables[name] = on_axes(given[name], fleet=fleets, age=ages, year=years)
    return tables | _timing(given, fleets, tuning)


def _series(name: str, table: xr.DataArray, ages: Sequence[int]) -> xr.DataArray:
    dims = DECLARED[name].dims
    if not set(dims) <= set(table.dims):
        raise InputError(f"must lie over fleet, {' and '.join(dims[:-1])}", (name,))
    table = on_axes(table, year=extent(table, "year"))
    if "age" in dims:
        table = on_axes(table, age=ages)
    if (table.values < 0).any():  # the field's files mark a missing value by a negative one
        table = table.where(table >= 0)
    check_bounds(name, table)
    return table


def _timing(given: NamedTables, fleets: list[str], tuning: list[str]) -> NamedTables:
    """When each fleet fishes. One with no index at age need not say, and then fishes all year."""
    for name in ("survey_start", "survey_end"):
        if tuning and (name not in given or "fleet" not in given[name].dims):
            raise InputError("needs one value for each fleet, as a share of the year", (name,))
    start = on_axes(given.get("survey_start", xr.DataArray(0.0)), fleet=fleets)
    end = on_axes(given.get("survey_end", xr.DataArray(1.0)), fleet=fleets)
    is_sound = (start >= 0) & (end.variable >= start.variable) & (end.variable <= 1)
    if is_sound.values.all():
        return {"survey_start": start, "survey_end": end}
    for fleet in labels_where(~is_sound, "fleet"):
        if fleet in tuning:
            first = start.sel(fleet=fleet).min().item()
            last = end.sel(fleet=fleet).max().item()
            raise InputError(
                f"fleet {fleet} fishes from {first:g} to {last:g}; give survey_start and "
                "survey_end as rising shares of the year"
            )
    return {"survey_start": start.where(is_sound, 0), "survey_end": end.where(is_sound, 1)}
