"""Folding old ages into a plus group, and choosing its age."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from gpumse.data.tables import COUNTS
from gpumse.errors import InputError, brief

_COUNTED_BY = {
    "catch_weight": "catch_numbers",
    "landed_share": "catch_numbers",
    "landings_weight": "landings_numbers",
    "discard_weight": "discard_numbers",
}


def counted_by(name: str, tables: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """The numbers of fish to which a table's values apply, or the nearest to them."""
    choices = [_COUNTED_BY[name], "catch_numbers"] if name in _COUNTED_BY else []
    # The stock's own numbers serve best, unless only the catch tells the old ages apart.
    stock = [key for key in ("numbers", "catch_numbers") if key in tables]
    choices += sorted(stock, key=lambda key: -tables[key].sizes["age"])
    numbers = next(tables[key] for key in choices if key in tables)
    if "replicate" in numbers.dims and name != "fishing_mortality":
        return numbers.mean("replicate")
    return numbers


def fold(tables: Mapping[str, xr.DataArray], plus_group: int) -> dict[str, xr.DataArray]:
    """Sum numbers from the plus group up, and average all else by numbers."""
    return {
        name: _summed(table, plus_group)
        if name in COUNTS
        else _averaged(table, counted_by(name, tables), plus_group)
        for name, table in tables.items()
    }


def _summed(table: xr.DataArray, age: int) -> xr.DataArray:
    folded = table.sel(age=slice(None, age)).copy()
    folded.loc[{"age": age}] = table.sel(age=slice(age, None)).sum("age", skipna=False)
    return folded


def _averaged(table: xr.DataArray, numbers: xr.DataArray, age: int) -> xr.DataArray:
    # A table with fewer ages than the numbers has a plus group of its own.
    last = int(min(table["age"][-1], numbers["age"][-1]))
    if last == age:
        return table.sel(age=slice(None, age))
    old, counts = (array.sel(age=slice(age, last)) for array in (table, _summed(numbers, last)))
    total = counts.sum("age")
    shares = counts / total.where(total > 0)
    mean = (old * shares).where(counts > 0, 0).sum("age", skipna=False)
    # With no fish to weigh by, the youngest age stands for the group.
    mean = mean.where(total > 0, old.isel(age=0, drop=True))
    # Rounding must not lift a maturity of 1 above 1.
    mean = mean.clip(old.min("age"), old.max("age"))
    young = table.sel(age=slice(None, age - 1)).broadcast_like(mean)
    folded = xr.concat([young, mean.expand_dims(age=[age])], "age")
    return folded.transpose(..., "year", "age").assign_attrs(table.attrs)


def propose_plus_group(dataset: xr.Dataset) -> int | None:
    """The oldest plus group below which the last true age has a catch in every year.

    None if the present plus group will do, or if no younger one would.

    >>> catch = xr.DataArray([[9, 4, 0, 1]], coords={"year": [2001], "age": [1, 2, 3, 4]})
    >>> propose_plus_group(xr.Dataset({"catch_numbers": catch}))
    3
    """
    catch = _catch(dataset)
    true_ages = catch["age"].values[:-1]
    caught = true_ages[(catch > 0).all("year").values[:-1]]
    return int(caught[-1]) + 1 if len(caught) and caught[-1] != true_ages[-1] else None


def check_oldest_age(dataset: xr.Dataset) -> None:
    """Raise `InputError` where the oldest true age has no catch, so that a VPA cannot start.

    >>> catch = xr.DataArray([[9, 4, 2, 0]], coords={"year": [2001], "age": [1, 2, 3, 4]})
    >>> check_oldest_age(xr.Dataset({"catch_numbers": catch}))
    """
    catch = _catch(dataset)
    if catch.sizes["age"] < 2:
        raise InputError("an assessment needs at least one age below the plus group")
    oldest = catch.isel(age=-2)
    years = catch["year"].values[~np.greater(oldest.values, 0)]
    if len(years):
        age = propose_plus_group(dataset)
        cure = f"set plus_group = {age}" if age else "choose years with catches"
        raise InputError(
            f"age {int(oldest['age'])}, the oldest true age, has no catch in {brief(years)}, so "
            f"its cohorts cannot be rebuilt; {cure}"
        )


def _catch(dataset: xr.Dataset) -> xr.DataArray:
    if "catch_numbers" not in dataset:
        raise InputError("an assessment needs catch_numbers; name their file")
    catch = dataset["catch_numbers"]
    catch = catch.min([dim for dim in catch.dims if dim not in ("year", "age")])
    return catch.dropna("year", how="all").dropna("age", how="all")
