"""A stock's past as one checked, frozen value."""

from collections.abc import Collection
from typing import Self

import numpy as np
import xarray as xr

from gpumse.data.catch_parts import add_catch, add_weights, landed_share
from gpumse.data.check import check_bounds, check_tables, fill_gaps, refuse_absent
from gpumse.data.fleets import checked_fleets
from gpumse.data.labels import extent, has_gaps, labelled, labels_where, on_axes
from gpumse.data.tables import (
    DECLARED,
    ESTIMATES,
    MISSING,
    OF_FLEETS,
    OF_THE_STOCK,
    Gap,
    NamedTables,
    StockTables,
)
from gpumse.data.units import stated_units
from gpumse.errors import InputError
from gpumse.parameters import Parameter
from gpumse.parameters.parameter import MODEL_DIMENSIONS, on_labels_of


class StockData(StockTables):
    """A stock's tables, checked and complete, on consecutive years and ages.

    It is made from a Dataset by `of`, and `table` and `dataset` give labelled arrays back. Any
    table may vary by `replicate` or by grid dimensions. Counts of the catch and the fleets'
    series may have gaps, which the fields hold as negative numbers; whether a method can use
    such data is for that method to say.

    >>> from gpumse.formats import read_lowestoft
    >>> from gpumse.resources import EXAMPLES
    >>> hake = StockData.of(read_lowestoft(EXAMPLES / "hake_like"))
    >>> hake.table("landed_share").min().item()
    1.0
    """

    notes: tuple[str, ...] = ()
    """What was assumed or left out in making it."""
    mass_unit: str | None = None
    """The label of numbers times weights, if the data state one. Results show "t" otherwise."""
    count_unit: str | None = None
    """The label of numbers of fish, if the data state one. Results show "thousands" otherwise."""

    @classmethod
    def of(cls, dataset: xr.Dataset, ignore: Collection[str] = ESTIMATES) -> Self:
        """Check and complete a Dataset, such as `Data.load` or `read_lowestoft` returns.

        `ignore` names the tables that are not wanted, by default an earlier assessment's. The
        years and ages are those of `fishing_mortality` if it is wanted, and else of the catch.
        Everything else is matched to them by label.
        """
        refuse_other_than_dataset(dataset)
        notes: list[str] = []
        given = named_tables(_without_parked(dataset, notes), ignore)
        tables = checked_stock(given, notes)
        axes = {dim: tables["maturity"].indexes[dim] for dim in ("year", "age")}
        if (weight := given.get("catch_numbers_weight")) is not None:
            check_bounds("catch_numbers_weight", weight)
            tables["catch_numbers_weight"] = on_axes(weight, **axes)
        if "landed_share" not in tables:
            tables["landed_share"] = on_axes(xr.DataArray(1.0), **axes)
            add_weights(tables, [])
        tables |= checked_fleets(given, tables["maturity"]["age"].values.tolist(), notes)
        fields = {name: _as_field(name, table) for name, table in tables.items()}
        return cls(**fields, **stated_units(dataset.attrs), notes=tuple(notes))

    @property
    def years(self) -> range:
        """The years of the stock's tables. The fleets' series have their own."""
        labels = self.maturity.array.indexes["past_year"]
        return range(labels[0], labels[-1] + 1)

    @property
    def ages(self) -> tuple[int, ...]:
        """The ages, of which the last may be a plus group."""
        return tuple(self.maturity.labels("age") or ())

    @property
    def fleets(self) -> tuple[str, ...]:
        """The names of the tuning fleets."""
        labels = self.survey_start.labels("fleet") if self.survey_start else None
        return tuple(map(str, labels or ()))

    @property
    def units(self) -> dict[str, str]:
        """The `mass_unit` and `count_unit`, where they are stated."""
        return stated_units(dict(self))

    def table(self, name: str) -> xr.DataArray:
        """Return one table with NaN in its gaps, by `year`, or by `index_year` for a fleet's."""
        parameter: Parameter | None = getattr(self, name)
        if parameter is None:
            raise InputError(f"the data have no {name}; add it")
        table = parameter.array
        if (table.values < 0).any():
            table = table.where(table >= 0)
        if "past_year" in table.dims:
            table = table.rename(past_year="index_year" if name in OF_FLEETS else "year")
        return table

    def tables(self) -> NamedTables:
        """Return every table that the stock has, as `table` gives it."""
        return {name: self.table(name) for name in DECLARED if getattr(self, name) is not None}

    def dataset(self) -> xr.Dataset:
        """Return a plain Dataset, from which `of` makes the same tables again."""
        dataset = xr.merge([self.tables()], join="outer")
        return dataset.assign_attrs(notes=list(self.notes), **self.units)


def refuse_other_than_dataset(given: object) -> None:
    if not isinstance(given, xr.Dataset):
        raise InputError("expected a Dataset, such as read_lowestoft or Data(...).load() returns")


def named_tables(dataset: xr.Dataset, ignore: Collection[str] = ()) -> NamedTables:
    """Return the declared tables of a Dataset that hold any value, with checked labels."""
    tables = {}
    for name, declared in DECLARED.items():
        if name not in dataset or name in ignore:
            continue
        table = dataset[name]
        if "index_year" in table.dims and name in OF_FLEETS:
            if "year" in table.dims:
                raise InputError("must lie over year or index_year, not both", (name,))
            table = table.rename(index_year="year")
        for dim in table.dims:
            if dim in (*MODEL_DIMENSIONS, "index_year") and dim not in declared.dims:
                raise InputError(f"cannot vary by {dim}; remove that dimension", (name,))
        table = labelled(name, table)
        if not np.isnan(table.values).all():  # FLR writes every slot, with NA in those never filled
            tables[name] = table
    return tables


def checked_stock(given: NamedTables, notes: list[str]) -> NamedTables:
    """Return the stock's own tables, checked and complete, on the years and ages of F or the catch.

    They have a `landed_share` only if the given tables split the catch.
    """
    tables = {name: given[name] for name in OF_THE_STOCK if name in given}
    add_catch(tables, notes)
    lead = leading_table(tables)
    axes = {dim: extent(lead, dim) for dim in ("year", "age")}
    if "fishing_mortality" not in tables:
        axes["year"] = with_surveyed_year(axes["year"], given | tables, surveyed_years(given))
    for name, table in tables.items():
        tables[name] = on_axes(table, **{dim: axes[dim] for dim in DECLARED[name].dims})
    tables.setdefault("catch_weight", tables["stock_weight"])
    check_tables(tables)
    if (share := landed_share(tables)) is not None:
        tables["landed_share"] = share
    fill_gaps(tables, notes)
    add_defaults(tables, [])
    return tables


def surveyed_years(tables: NamedTables) -> set[int]:
    """Return the years in which any index has a positive value."""
    indices = [tables[name] for name in ("index", "biomass_index") if name in tables]
    return {y for index in indices if "year" in index.dims for y in labels_where(index > 0, "year")}


def with_surveyed_year(years: range, tables: NamedTables, surveyed: Collection[int]) -> range:
    """Add the year after the last catch, if it has been surveyed and has all the biology."""
    year = years.stop
    if year not in surveyed:
        return years
    needed = [name for name in OF_THE_STOCK if DECLARED[name].gap is Gap.REFUSED]
    biology = [tables[name] for name in (*needed, "stock_weight") if name in tables]
    ages = extent(tables["catch_numbers"], "age")
    if any(has_gaps(on_axes(table, year=[year], age=ages)) for table in biology):
        return years
    return range(years.start, year + 1)


def leading_table(tables: NamedTables) -> xr.DataArray:
    """Return the table that sets the years and ages, once all that must go with it is there."""
    is_assessed = "fishing_mortality" in tables
    refuse_absent(tables, ESTIMATES if is_assessed else ("catch_numbers", "catch_weight"))
    for name in ESTIMATES if is_assessed else ("catch_numbers",):
        if not {"year", "age"} <= set(tables[name].dims):
            raise InputError("must lie over year and age", (name,))
    return tables["fishing_mortality" if is_assessed else "catch_numbers"]


def add_defaults(tables: NamedTables, notes: list[str]) -> None:
    """Add the shares before spawning and, if the catch is split, the weights of its parts."""
    if "landed_share" in tables:
        add_weights(tables, notes)
    for name in ("f_before_spawning", "m_before_spawning"):
        if name not in tables:
            tables[name] = xr.zeros_like(tables["maturity"])
            notes.append(f"{name} is not given, and is taken as 0.")


def _as_field(name: str, table: xr.DataArray) -> xr.DataArray:
    if DECLARED[name].gap is Gap.UNOBSERVED and has_gaps(table):
        table = on_labels_of(table, np.where(np.isnan(table.values), MISSING, table.values))
    return table.rename(year="past_year") if "year" in table.dims else table


def _without_parked(dataset: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Leave out the fleets that a tuning file holds beyond its count, unless `Data` chose them."""
    if "parked" not in dataset or "index_year" in dataset.dims or "fleet" not in dataset.dims:
        return dataset
    parked = dataset["parked"].values.astype(bool)
    if parked.any():
        names = ", ".join(map(str, dataset["fleet"].values[parked]))
        notes.append(f"fleets beyond the tuning file's declared count are not used: {names}")
        return dataset.isel(fleet=~parked)
    return dataset
