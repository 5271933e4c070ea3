"""The one check of a stock's tables, and the one treatment of their gaps."""

import xarray as xr

from gpumse.data.catch_parts import counted_by
from gpumse.data.labels import place
from gpumse.data.tables import DECLARED, Gap, NamedTables, Unit
from gpumse.errors import InputError

_GAP_CURE = "supply the values (0 where there was none), or choose years and ages without them"


def refuse(name: str, table: xr.DataArray, wrong: xr.DataArray, fault: str, cure: str) -> None:
    """Raise `InputError` if any value is wrong, naming the place and the table's file."""
    if wrong.values.any():
        file = f" ({table.attrs['file']})" if "file" in table.attrs else ""
        raise InputError(f"{fault} in {place(wrong)}{file}; {cure}", (name,))


def check_bounds(name: str, table: xr.DataArray) -> None:
    """Refuse values outside a table's declared bounds."""
    declared = DECLARED[name]
    refuse(name, table, table < 0, "is negative", "correct it, or write NaN for a missing value")
    if declared.unit is Unit.SHARE:
        cure = "give shares from 0 to 1, and check that this is the right table"
        refuse(name, table, table > declared.most, "is above 1", cure)
    else:
        refuse(name, table, table > declared.most, "is infinite or absurdly large", "correct it")


def refuse_gaps(name: str, table: xr.DataArray, needed: xr.DataArray | bool = True) -> None:
    """Refuse missing values, everywhere or only where they are `needed`."""
    refuse(name, table, table.isnull() & needed, "is missing", _GAP_CURE)


def check_table(name: str, tables: NamedTables) -> None:
    """Refuse what a table's declaration does not allow, given the stock's other tables."""
    table = tables[name]
    check_bounds(name, table)
    gap = DECLARED[name].gap
    if gap is Gap.UNOBSERVED or not table.isnull().values.any():
        return
    if gap is Gap.REFUSED:
        refuse_gaps(name, table)
    elif (fish := counted_by(name, tables)) is not None:
        refuse_gaps(name, table, fish.reindex(age=table["age"]) > 0)


def fill_gaps(tables: NamedTables, notes: list[str]) -> None:
    """Give checked tables a value where there were no fish to measure, since forecasts need one.

    It is the age's mean over the other years, in which a weight of 0 does not count. For an age
    with no value at all, everything is landed, a part of the catch weighs what the whole does,
    and any other weight is 0.
    """
    for name, declared in DECLARED.items():
        table = tables.get(name)
        if table is None or declared.gap is not Gap.NO_FISH or not table.isnull().values.any():
            continue
        known = table.where(table > 0) if declared.unit is Unit.WEIGHT else table
        last_resort: xr.DataArray | int = int(declared.unit is Unit.SHARE)
        words = str(last_resort)
        if name in ("landings_weight", "discard_weight"):
            last_resort = tables["catch_weight"]
            words = "catch_weight"
        notes.append(
            f"{name} is missing in {place(table.isnull())}, where no fish were counted; the age's "
            f"mean over the other years is used, or {words} if it has none."
        )
        table = table.fillna(known.mean("year"))
        if table.isnull().values.any():
            table = xr.where(table.isnull(), last_resort, table)
        tables[name] = table
