"""The tables of several Datasets, such as the data and their assessment, as one set."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from gpumse.data.catch_parts import add_catch, landed_share
from gpumse.data.check import check_same_labels
from gpumse.data.labels import labelled
from gpumse.data.stock_data import named_tables
from gpumse.data.tables import ESTIMATES, OF_FLEETS, NamedTables
from gpumse.errors import InputError

Datasets = xr.Dataset | Sequence[xr.Dataset]
"""A Dataset, or several of which the later replace the tables of the earlier."""


def merged(source: Datasets) -> tuple[NamedTables, dict[str, Any]]:
    """Return the tables and the attributes of all of a source's Datasets."""
    tables = NamedTables()
    attributes = dict[str, Any]()
    for part in source if isinstance(source, list | tuple) else [source]:
        if not isinstance(part, xr.Dataset):
            raise InputError("expected a Dataset, or a list such as [data, assessment]")
        for name in ESTIMATES:
            if name in part:  # an earlier assessment must not stand in for an empty one
                tables.pop(name, None)
        tables |= _tables_of(part)
        attributes |= part.attrs
    if absent := [name for name in ESTIMATES if name not in tables]:
        raise InputError(
            f"the source has no {', '.join(absent)}; it needs an assessment's numbers and "
            "fishing_mortality with the biology, as in condition([data, assess(data, method)])"
        )
    check_same_labels(tables)
    return tables, attributes


def _tables_of(part: xr.Dataset) -> NamedTables:
    """Return one Dataset's tables. Its catch is split here, before another's can replace it."""
    tables = named_tables(part, ignore=(*OF_FLEETS, "reported_catch"))
    if "next_numbers" in part and "numbers" in tables:
        following = labelled("next_numbers", part["next_numbers"].rename(next_year="year"))
        tables["numbers"] = xr.concat([tables["numbers"], following], "year", join="outer")
    add_catch(tables, [])
    if (share := landed_share(tables)) is not None:
        tables["landed_share"] = share
    parts = ("landings_numbers", "discard_numbers")
    return {name: table.drop_attrs() for name, table in tables.items() if name not in parts}
