"""From tables as files have them to complete ones on the chosen years, ages and plus group."""

import xarray as xr

from gpumse.data.catch_parts import add_catch, add_numbers, prefer_numbers
from gpumse.data.check import (
    check_same_labels,
    check_size,
    check_tables,
    fill_gaps,
    refuse_absent,
    refuse_gaps,
)
from gpumse.data.labels import labels_where, on_axes, place, present
from gpumse.data.plus_group import fold
from gpumse.data.stock_data import add_defaults
from gpumse.data.tables import COUNTS, ESTIMATES, OF_THE_STOCK, NamedTables
from gpumse.errors import InputError, brief

Bounds = tuple[int, int] | None


def select_stock(
    given: NamedTables, years: Bounds, ages: Bounds, plus_group: int | None, notes: list[str]
) -> xr.Dataset:
    """Return tables without gaps on consecutive years and ages, the last age a plus group.

    Each given table has its own years and ages, and a `file` attribute for messages.
    """
    tables = _with_values(given, notes)
    reported = tables.pop("reported_catch", None)
    check_same_labels(tables)
    add_catch(tables, notes)
    lead = _leading_table(tables)
    year = _axis(lead, "year", years, notes)
    age = _axis(lead, "age", ages, notes)
    oldest = present(lead, "age")[-1]
    plus = age[-1] if plus_group is None else plus_group
    if plus not in age:
        raise InputError(f"must be one of the ages {brief(age)}, but is {plus}", ("plus_group",))
    check_size(len(year), oldest + 1, max(t.sizes.get("replicate", 1) for t in tables.values()))
    following = None if years else _next_numbers(tables, year.stop, range(age[0], plus + 1), notes)
    tables = {
        name: _on_own_ages(name, table, year, range(age[0], oldest + 1), plus, notes)
        for name, table in tables.items()
    }
    _check_foldable(tables, plus)
    add_numbers(tables, notes)
    if plus < oldest:
        notes.append(f"Ages {plus}-{oldest} are folded into the plus group.")
    tables = fold(tables, plus)
    _note_zeros(tables, notes)
    fill_gaps(tables, notes)
    prefer_numbers(tables, notes)
    fill_gaps(tables, notes)  # the numbers give no share where nothing was caught
    if "landed_share" not in tables and tables.keys() & {"landings_weight", "discard_weight"}:
        tables["landed_share"] = xr.ones_like(tables["catch_weight"])
        notes.append("Nothing splits the catch in numbers, so all of it is taken as landed.")
    add_defaults(tables, notes)
    if reported is not None:
        tables["reported_catch"] = on_axes(reported, year=year)
    ordered = {name: tables[name].drop_attrs() for name in OF_THE_STOCK if name in tables}
    if following is not None:
        ordered["next_numbers"] = following
    return xr.Dataset(ordered).transpose(..., "year", "age")


def _with_values(tables: NamedTables, notes: list[str]) -> NamedTables:
    """Leave out the empty tables: FLR writes every slot, with NA in those it never filled."""
    empty = [name for name, table in tables.items() if table.isnull().all()]
    if empty:
        notes.append(f"{', '.join(empty)}: every value is missing, so this is taken as not given.")
    return {name: table for name, table in tables.items() if name not in empty}


def _leading_table(tables: NamedTables) -> xr.DataArray:
    """Return the table that sets the years and ages: the catch, or else an assessment's."""
    is_assessed = tables.keys() >= set(ESTIMATES)
    refuse_absent(tables, ["catch_weight"] if is_assessed else ["catch_numbers", "catch_weight"])
    if "catch_numbers" in tables:
        return tables["catch_numbers"]
    rates = tables["fishing_mortality"]
    return rates if {"year", "age"} <= set(rates.dims) else tables["numbers"]


def _axis(lead: xr.DataArray, dim: str, chosen: Bounds, notes: list[str]) -> range:
    held = present(lead, dim)
    file = lead.attrs["file"]
    first, last = chosen or (held[0], held[-1])
    if first < held[0] or last > held[-1]:
        message = f"{first}-{last} go beyond {held[0]}-{held[-1]}, the {dim}s of {file}"
        raise InputError(f"{message}; choose within those", (f"{dim}s",))
    empty = [label for label in lead[dim].values if not held[0] <= label <= held[-1]]
    if empty and not chosen:
        notes.append(f"{file} has no values at {dim} {brief(empty)}, which is left out.")
    return range(first, last + 1)


def _next_numbers(
    tables: NamedTables, year: int, ages: range, notes: list[str]
) -> xr.DataArray | None:
    """Return another tool's numbers for the year after the data, where a simulation starts."""
    numbers = tables.get("numbers")
    if numbers is None or year not in present(numbers, "year"):
        return None
    oldest = present(numbers, "age")[-1]
    row = numbers.sel(year=year, drop=True).reindex(age=range(ages[0], oldest + 1))
    row = fold({"numbers": row}, min(ages[-1], oldest))["numbers"].reindex(age=ages)
    if row.isel(age=slice(1, None)).isnull().any():
        notes.append(f"numbers for {year} lack some ages, and are left out.")
        return None
    notes.append(f"numbers for {year} are kept as next_numbers.")
    return row.drop_attrs().expand_dims(next_year=[year])


def _on_own_ages(
    name: str, table: xr.DataArray, years: range, ages: range, plus: int, notes: list[str]
) -> xr.DataArray:
    """Return a table on the stock's years, and on its own ages from the stock's first."""
    last = present(table, "age")[-1] if "age" in table.dims else ages[-1]
    if last < plus:
        raise InputError(
            f"{name} ({table.attrs['file']}) ends at age {last}, and has nothing for "
            f"{brief(range(last + 1, plus + 1))}; add those ages, or set plus_group = {last}"
        )
    if last < ages[-1]:
        notes.append(f"{name} ends at age {last}, which is taken as its plus group.")
    elif last > ages[-1]:
        use = "added to the plus group" if name in COUNTS else "used only where N has them"
        notes.append(f"{name} has ages beyond {ages[-1]}, which are {use}.")
    table = on_axes(table, year=years, age=range(ages[0], last + 1))
    return table.copy().transpose(..., "year", "age")


def _check_foldable(tables: NamedTables, plus: int) -> None:
    """Check the tables. Folding sums the counts and their split, so those may have no gap."""
    for name in COUNTS:
        if name in tables:
            refuse_gaps(name, tables[name])
    if "landed_share" in tables and "catch_numbers" in tables:
        refuse_gaps("landed_share", tables["landed_share"], tables["catch_numbers"] > 0)
    check_tables(tables, plus)


def _note_zeros(tables: NamedTables, notes: list[str]) -> None:
    """Point out the zeros that may be meant as gaps."""
    if "catch_numbers" in tables and (
        idle := labels_where(tables["catch_numbers"].sum("age") == 0, "year")
    ):
        notes.append(f"Nothing is caught in {brief(idle)}; if that is a gap, mark it -1.")
    for name in ("catch_weight", "stock_weight"):
        if (is_zero := tables[name] == 0).any():
            notes.append(f"{name} is 0 in {place(is_zero)}.")
