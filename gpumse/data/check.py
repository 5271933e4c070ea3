"""The one check of a stock's tables, and the one treatment of their gaps."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from gpumse.data.catch_parts import counted_by
from gpumse.data.labels import has_gaps, place, present
from gpumse.data.tables import COUNTS, DECLARED, Gap, NamedTables, Unit
from gpumse.errors import InputError, brief

MAX_CELLS = 20_000_000
"""The most values that files may spread over one table."""
_BIOLOGY = ("stock_weight", "natural_mortality", "maturity")


def check_size(*sizes: int, source: str = "the data") -> None:
    """Refuse a shape that a misread header could make too large for memory."""
    if math.prod(sizes) > MAX_CELLS:
        shape = " x ".join(map(str, sizes))
        raise InputError(f"{source}: a table of {shape} is over the limit of {MAX_CELLS:,} values")


def refuse_absent(tables: NamedTables, needed: Iterable[str]) -> None:
    """Refuse data that lack the biology, or any other table that is needed."""
    if absent := [name for name in (*needed, *_BIOLOGY) if name not in tables]:
        raise InputError(
            f"the data have no {', '.join(absent)}; add each to the Dataset, or name its file, "
            f'as in {absent[0]} = "FILE" (two tables may share one)'
        )


def check_same_labels(tables: Mapping[Any, Any]) -> None:
    """Refuse tables that differ in their labels along anything but years and ages."""
    try:
        xr.align(*tables.values(), join="exact", exclude=("year", "age"), copy=False)
    except ValueError:
        held = {
            f"{dim} {brief(table[dim].values.tolist())}": name
            for name, table in tables.items()
            for dim in table.dims
            if dim not in ("year", "age")
        }
        examples = "; ".join(f"{name} has {labels}" for labels, name in held.items())
        message = f"the tables differ in their replicates or other labels ({examples})"
        raise InputError(f"{message}; give all the same") from None


def check_tables(tables: NamedTables, plus_group: float = math.inf) -> None:
    """Refuse whatever the tables' declarations do not allow. They must be on the same years.

    Above `plus_group`, an age without fish plays no part in folding, so it may lack any value.
    """
    for name in sorted(tables, key=lambda name: name not in COUNTS):  # counts judge the others
        table = tables[name]
        gap = DECLARED[name].gap
        check_bounds(name, table)
        if gap not in (Gap.REFUSED, Gap.NO_FISH) or not has_gaps(table):
            continue
        fish = counted_by(name, tables)
        needed = xr.DataArray(False) if fish is None else fish.reindex(age=table["age"]) > 0
        if gap is Gap.REFUSED:
            needed = needed | (table["age"] <= plus_group)
        refuse_gaps(name, table, needed)


def check_bounds(name: str, table: xr.DataArray) -> None:
    """Refuse values outside a table's declared bounds."""
    declared = DECLARED[name]
    if not ((table.values < 0) | (table.values > declared.most)).any():
        return
    _refuse(name, table, table < 0, "is negative", "correct it, or write NaN for a missing value")
    if declared.unit is Unit.SHARE:
        cure = "give shares from 0 to 1, and check that this is the right table"
        _refuse(name, table, table > declared.most, "is above 1", cure)
    _refuse(name, table, table > declared.most, "is infinite or absurdly large", "correct it")


def refuse_gaps(name: str, table: xr.DataArray, needed: xr.DataArray | bool = True) -> None:
    """Refuse missing values, everywhere or only where they are `needed`."""
    if not has_gaps(table):
        return
    cure = "supply the values (0 where there was none), or choose `years` and `ages` without them"
    gaps = table.isnull()
    if "replicate" in gaps.dims and gaps.all(set(gaps.dims) - {"replicate"}).any():
        cure = "leave out the replicates or iterations that have no values"
    _refuse(name, table, gaps & needed, "is missing", cure)


def _refuse(name: str, table: xr.DataArray, wrong: xr.DataArray, fault: str, cure: str) -> None:
    if wrong.values.any():
        file = f" ({table.attrs['file']})" if "file" in table.attrs else ""
        raise InputError(f"{fault} in {place(wrong)}{file}; {cure}", (name,))


def fill_gaps(tables: NamedTables, notes: list[str]) -> None:
    """Give the weights and the landed share of checked tables a value in every gap.

    It is the age's mean over the other years, in which a weight of 0 does not count. For an age
    with no value at all, everything is landed, a part of the catch weighs what the whole does,
    and any other weight is 0. A last year with only surveys enters no mean, and needs no note.
    """
    fished = slice(None)
    if "catch_numbers" in tables and "fishing_mortality" not in tables:
        fished = slice(present(tables["catch_numbers"], "year")[-1])
    for name, declared in DECLARED.items():
        if name not in tables or declared.gap not in (Gap.NO_FISH, Gap.MEAN):
            continue
        table = tables[name]
        if not has_gaps(table):
            continue
        is_weight = declared.unit is Unit.WEIGHT
        is_part = name in ("landings_weight", "discard_weight")
        default = 0 if is_weight else 1
        known = table.sel(year=fished)
        if has_gaps(known):
            notes.append(
                f"{name} is missing in {place(known.isnull())}, where no fish were counted; the "
                "age's mean over the other years is used, or "
                f"{'catch_weight' if is_part else default} if it has none."
            )
        known = known.where(known > 0) if is_weight else known
        table = table.fillna(known.mean("year"))
        if has_gaps(table):
            table = table.where(table.notnull(), tables["catch_weight"] if is_part else default)
        tables[name] = table
