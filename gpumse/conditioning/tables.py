"""A source's tables: merged, on one set of years and ages, checked and complete."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumse.data.catch_parts import add_catch, add_weights, landed_share
from gpumse.errors import InputError, brief

Datasets = xr.Dataset | Sequence[xr.Dataset]

_REQUIRED = ("numbers", "fishing_mortality", "natural_mortality", "stock_weight", "maturity")
_SHARES = ("maturity", "f_before_spawning", "m_before_spawning", "landed_share")
_OF_THE_CATCH = ("catch_weight", "landings_weight", "discard_weight", "landed_share")
_OPTIONAL = ("f_before_spawning", "m_before_spawning", "catch_numbers", *_OF_THE_CATCH)
_PARTS = ("landings_numbers", "discard_numbers")


def merged(source: Datasets) -> tuple[dict[str, xr.DataArray], dict[str, Any]]:
    parts = list(source) if isinstance(source, list | tuple) else [source]
    tables = dict[str, xr.DataArray]()
    attributes = dict[str, Any]()
    for part in parts:
        if not isinstance(part, xr.Dataset):
            raise InputError("expected a Dataset, or a list such as [data, assessment]")
        tables |= _tables_of(part)
        attributes |= part.attrs
    if absent := [name for name in _REQUIRED if name not in tables]:
        raise InputError(
            f"the source has no {', '.join(absent)}; it needs an assessment's numbers and "
            "fishing_mortality with the biology, as in condition([data, assess(data, method)])"
        )
    for name in ("numbers", "fishing_mortality"):
        if not {"year", "age"} <= set(tables[name].dims):
            raise InputError("must lie over year and age", (name,))
    try:
        xr.align(*tables.values(), join="exact", exclude=("year", "age"), copy=False)
    except ValueError:
        raise InputError("the tables differ in their replicates or other labels") from None
    return tables, attributes


def aligned(given: dict[str, xr.DataArray], replaced_recruits: int) -> dict[str, xr.DataArray]:
    """On the years and ages of the F. Year classes that are to be replaced may lack numbers."""
    years, ages = (_extent(given["fishing_mortality"], dim) for dim in ("year", "age"))
    if (oldest := _where(given["numbers"] > 0, "age")[-1:]) > ages[-1:]:
        message = f"go up to age {oldest[0]}, but fishing_mortality ends at age {ages[-1]}"
        raise InputError(f"{message}; give both the same plus group", ("numbers",))
    tables = {name: _on_axes(table, years, ages) for name, table in given.items()}
    if replaced_recruits > max(min(len(ages) - 2, len(years) - 1), 0):
        message = "is too many: those year classes must be younger than the plus group"
        raise InputError(message, ("replaced_recruits",))
    _complete(tables, first_replaced=years[-1] - replaced_recruits + 1)
    return tables


def _tables_of(part: xr.Dataset) -> dict[str, xr.DataArray]:
    """Also of data as the files have them, with empty tables and the catch only in its parts."""
    found = {n: _labelled(n, part[n]) for n in (*_REQUIRED, *_OPTIONAL, *_PARTS) if n in part}
    found = {n: table for n, table in found.items() if n in _REQUIRED or table.notnull().any()}
    if "next_numbers" in part and "numbers" in found:
        following = _labelled("next_numbers", part["next_numbers"].rename(next_year="year"))
        found["numbers"] = xr.concat([found["numbers"], following], "year", join="outer")
    add_catch(found, [])
    if (share := landed_share(found)) is not None:
        found["landed_share"] = share
    return {name: table.drop_attrs() for name, table in found.items() if name not in _PARTS}


def _labelled(name: str, table: xr.DataArray) -> xr.DataArray:
    if stray := {"fleet", "stock", "past_year"} & set(table.dims):
        raise InputError(f"cannot vary by {stray.pop()}; give that of the whole stock", (name,))
    labels = {str(dim): table[dim].values for dim in table.dims}
    for dim, at in labels.items():
        if dim in ("year", "age"):
            if dim not in table.indexes or at.dtype.kind not in "iuf" or (at % 1).any():
                raise InputError(f"needs whole numbers as the labels of {dim}", (name,))
            labels[dim] = at.astype(np.int64)
        if len(set(at.tolist())) < len(at):
            raise InputError(f"has the same {dim} twice", (name,))
    if table.dtype.kind not in "iuf":
        raise InputError("expected numbers", (name,))
    return xr.DataArray(table.to_numpy().astype(float, copy=False), labels, list(labels))


def refuse_unfolded(tables: dict[str, xr.DataArray], years: list[int], plus_group: int) -> None:
    """The values of the plus group's youngest age would stand for all of it."""
    for name, table in tables.items():
        if "age" not in table.dims or table["age"].max() <= plus_group:
            continue
        old = table.sortby("age").sel(age=slice(plus_group, None))
        old = old.reindex(year=years) if "year" in old.dims else old
        if (old.max("age") > old.min("age")).any():
            raise InputError(
                f"goes on beyond the plus group, age {plus_group}; fold the data first, as in "
                f"Data(..., plus_group={plus_group}).load()",
                (name,),
            )


def _where(found: xr.DataArray, dim: str) -> list[int]:
    return sorted(found[dim].values[found.any(set(found.dims) - {dim}).values].tolist())


def _extent(table: xr.DataArray, dim: str) -> list[int]:
    held = _where(table.notnull(), dim)
    if not held:
        raise InputError("has no values", ("fishing_mortality",))
    return list(range(held[0], held[-1] + 1))


def _on_axes(table: xr.DataArray, years: list[int], ages: list[int]) -> xr.DataArray:
    for dim, labels in {"year": years, "age": ages}.items():
        if dim not in table.dims:
            table = table.expand_dims({dim: labels})
        elif table.indexes[dim].tolist() != labels:
            table = table.reindex({dim: labels})
    return table


def _complete(tables: dict[str, xr.DataArray], first_replaced: int) -> None:
    """Fill in what has a default or plays no part, and refuse any other gap."""
    numbers = tables["numbers"]
    entered = numbers["year"] - (numbers["age"] - numbers["age"][0].item())
    tables["numbers"] = numbers.where((entered < first_replaced) | np.isfinite(numbers), 0)
    nothing = xr.zeros_like(tables["maturity"])
    tables.setdefault("f_before_spawning", nothing)
    tables.setdefault("m_before_spawning", nothing)
    tables.setdefault("catch_weight", tables["stock_weight"])
    for name, table in tables.items():
        if name == "catch_numbers":
            continue
        if name in _OF_THE_CATCH and table.isnull().any():  # often blank where nothing was caught
            tables[name] = table = table.fillna(table.mean("year")).fillna(int(name in _SHARES))
        most = 1 if name in _SHARES else np.finfo(float).max
        if (wrong := ~((table >= 0) & (table <= most))).any():
            years, ages = (brief(_where(wrong, dim)) for dim in ("year", "age"))
            place = f"{years} at age {ages}"
            if "replicate" in wrong.dims:
                place += f" (replicate {brief(_where(wrong, 'replicate'))})"
            fault = "is missing or outside 0 to 1" if most == 1 else "is missing or negative"
            raise InputError(f"{fault} in {place}; correct it, or leave that out", (name,))
    if "landed_share" in tables:
        add_weights(tables, [])
