"""From tables as files have them to complete ones on the stock's years and ages."""

import numpy as np
import xarray as xr

from gpumse.data.catch_parts import Tables, add_catch, add_numbers, add_share_and_weights
from gpumse.data.plus_group import counted_by, fold
from gpumse.data.tables import COUNTS
from gpumse.errors import InputError, brief
from gpumse.formats.contents import check_size, present, replicates, spread
from gpumse.formats.names import SHARES, TABLES

_REQUIRED = ("catch_weight", "stock_weight", "natural_mortality", "maturity")
_ZERO_IF_ABSENT = ("f_before_spawning", "m_before_spawning")
Bounds = tuple[int, int] | None


def stock_tables(
    given: Tables, years: Bounds, ages: Bounds, plus_group: int | None, notes: list[str]
) -> xr.Dataset:
    """Complete tables on consecutive years and ages, of which the last is the plus group."""
    tables = _with_values(given, notes)
    reported = tables.pop("reported_catch", None)
    add_catch(tables, notes)
    lead = _leading_table(tables)
    year = _axis(lead, "year", years, notes)
    age = _axis(lead, "age", ages, notes)
    oldest = present(lead, "age")[-1]
    plus = age[-1] if plus_group is None else plus_group
    if plus not in age:
        raise InputError(f"must be one of the ages {brief(age)}, but is {plus}", ("plus_group",))
    check_size(len(year), oldest + 1, replicates(tables.values()))
    following = None if years else _next_numbers(tables, year.stop, range(age[0], plus + 1), notes)
    tables = {
        name: _on_axes(name, table, year, range(age[0], oldest + 1), plus, notes)
        for name, table in tables.items()
    }
    for name in sorted(tables, key=lambda name: name not in COUNTS):
        _check(name, tables, plus)
    add_numbers(tables, notes)
    if plus < oldest:
        notes.append(f"Ages {plus}-{oldest} are folded into the plus group.")
    tables = fold(tables, plus)
    tables = {name: _filled(name, table, notes) for name, table in tables.items()}
    add_share_and_weights(tables, notes)
    for name in _ZERO_IF_ABSENT:
        if name not in tables:
            tables[name] = xr.zeros_like(tables["maturity"])
            notes.append(f"{name} is not given, and is taken as 0.")
    if reported is not None:
        tables["reported_catch"] = reported.reindex(year=np.array(year))
    ordered = {name: tables[name].drop_attrs() for name in TABLES if name in tables}
    if following is not None:
        ordered["next_numbers"] = following
    return xr.Dataset(ordered).transpose(..., "year", "age")


def _next_numbers(tables: Tables, year: int, ages: range, notes: list[str]) -> xr.DataArray | None:
    """Another tool's numbers for the year after the data, from which a simulation starts."""
    numbers = tables.get("numbers")
    if numbers is None or not {"year", "age"} <= set(numbers.dims):
        return None
    if year not in present(numbers, "year"):
        return None
    row = numbers.sel(year=year, drop=True).reindex(
        age=range(ages[0], present(numbers, "age")[-1] + 1)
    )
    row = fold({"numbers": row}, min(ages[-1], int(row["age"][-1])))["numbers"].reindex(age=ages)
    if row.isel(age=slice(1, None)).isnull().any():
        notes.append(f"numbers for {year} lack some ages, and are left out.")
        return None
    notes.append(f"numbers for {year} are kept as next_numbers.")
    return row.drop_attrs().expand_dims(next_year=[year])


def _with_values(tables: Tables, notes: list[str]) -> Tables:
    """FLR writes every slot of a stock, with NA in those that it never filled."""
    empty = [name for name, table in tables.items() if table.isnull().all()]
    if empty:
        notes.append(f"{', '.join(empty)}: every value is missing, so this is taken as not given.")
    return {name: table for name, table in tables.items() if name not in empty}


def _leading_table(tables: Tables) -> xr.DataArray:
    """The table that sets the years and ages."""
    estimated = "numbers" in tables and "fishing_mortality" in tables
    absent = [name for name in _REQUIRED if name not in tables]
    if "catch_numbers" not in tables and not estimated:
        absent.insert(0, "catch_numbers")
    if absent:
        cure = f'name a file for each, as in {absent[0]} = "FILE"; two tables may share one'
        raise InputError(f"the data have no {', '.join(absent)}; {cure}")
    if "catch_numbers" in tables:
        return tables["catch_numbers"]
    rates = tables["fishing_mortality"]
    return rates if {"year", "age"} <= set(rates.dims) else tables["numbers"]


def _axis(lead: xr.DataArray, dim: str, chosen: Bounds, notes: list[str]) -> range:
    held = present(lead, dim)
    first, last = chosen or (held[0], held[-1])
    if first < held[0] or last > held[-1]:
        message = f"{first}-{last} go beyond {held[0]}-{held[-1]}, the {dim}s of {_file(lead)}"
        raise InputError(f"{message}; choose within those", (f"{dim}s",))
    empty = [label for label in lead[dim].values if not held[0] <= label <= held[-1]]
    if empty and not chosen:
        notes.append(f"{_file(lead)} has no values at {dim} {brief(empty)}, which is left out.")
    return range(first, last + 1)


def _on_axes(
    name: str, table: xr.DataArray, years: range, ages: range, plus: int, notes: list[str]
) -> xr.DataArray:
    """A table on the stock's years, and on its own ages from the stock's first."""
    table = spread(name, table, years, ages)
    last = present(table, "age")[-1]
    if last < plus:
        raise InputError(
            f"{name} ({_file(table)}) ends at age {last}, and has nothing for "
            f"{brief(range(last + 1, plus + 1))}; add those ages, or set plus_group = {last}"
        )
    if last < ages[-1]:
        notes.append(f"{name} ends at age {last}, which is taken as its plus group.")
    elif last > ages[-1]:
        use = "added to the plus group" if name in COUNTS else "used only where N has them"
        notes.append(f"{name} has ages beyond {ages[-1]}, which are {use}.")
    return table.reindex(year=np.array(years), age=np.arange(ages[0], last + 1))


def _check(name: str, tables: Tables, plus: int) -> None:
    table = tables[name]
    missing = table.isnull()
    if name.endswith("_weight") or name == "landed_share":
        missing &= _numbers_behind(name, tables).reindex(age=table["age"], fill_value=0) != 0
    elif name not in COUNTS:
        unused = counted_by(name, tables).reindex(age=table["age"], fill_value=0) == 0
        missing = missing & ~(unused & (table["age"] > plus))
    if missing.any():
        raise InputError(
            f"{name} ({_file(table)}) has no value for {_where(missing)}; supply the values (0 "
            "where there was none), or choose `years` and `ages` that leave them out"
        )
    if name in SHARES and (table > 1).any():
        raise InputError(
            f"{name} ({_file(table)}) is above 1 for {_where(table > 1)}; "
            "give shares from 0 to 1, and check that this is the right file"
        )
    if (table > 1e30).any():
        raise InputError(f"{name} ({_file(table)}) is absurdly large for {_where(table > 1e30)}")


def _numbers_behind(name: str, tables: Tables) -> xr.DataArray:
    if name not in ("landings_weight", "discard_weight"):
        return counted_by(name, tables)
    split = dict(tables)
    add_numbers(split, [])
    return counted_by(name, split)


def _filled(name: str, table: xr.DataArray, notes: list[str]) -> xr.DataArray:
    """What is still missing applies to no fish. Give it a value that a forecast can use."""
    if name in ("catch_weight", "stock_weight") and (table == 0).any():
        notes.append(f"{name} is 0 for {_where(table == 0)}.")
    if name == "catch_numbers" and (idle := table["year"][table.sum("age") == 0]).size:
        notes.append(f"Nothing is caught in {brief(idle.values)}; if that is a gap, mark it -1.")
    if not table.isnull().any():
        return table
    default = int(name == "landed_share")
    notes.append(
        f"{name} is missing for {_where(table.isnull())}, where numbers are zero; the age's mean "
        f"over the other years is used, or {default} if it has none."
    )
    known = table if default else table.where(table > 0)
    return table.fillna(known.mean("year")).fillna(default)


def _where(wrong: xr.DataArray) -> str:
    marked = wrong.where(wrong)
    return f"years {brief(present(marked, 'year'))} at ages {brief(present(marked, 'age'))}"


def _file(table: xr.DataArray) -> str:
    return str(table.attrs["file"])
