"""From what files hold to the Dataset that a study gets."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from gpumse.data.check import check_same_labels
from gpumse.data.labels import labels_where
from gpumse.data.selection import Bounds, select_errors, select_stock
from gpumse.errors import InputError
from gpumse.formats.contents import Contents, union
from gpumse.formats.fleet_tables import chosen_fleets, fleet_tables, weight_tables


def selected(
    contents: Contents,
    years: Bounds = None,
    ages: Bounds = None,
    plus_group: int | None = None,
    fleets: Sequence[str] | None = None,
) -> xr.Dataset:
    """Return the chosen part of some files, complete and checked. Their `notes` gain the rest."""
    notes = contents.notes
    if contents.fleets and not contents.tables:
        if plus_group is not None:
            raise InputError("needs a stock, but the data hold only indices", ("plus_group",))
        return _fleets_alone(contents, years, ages, fleets).assign_attrs(notes=notes)
    used = (contents.fleets[name].index for name in chosen_fleets(contents, fleets))
    surveyed = {year for index in used for year in labels_where(index > 0, "year")}
    stock = select_stock(contents.tables, years, ages, plus_group, notes, surveyed)
    stock.update(select_errors(contents.errors, contents.tables, stock, notes))
    tuning = fleet_tables(contents, stock, fleets, cut=bool(years))
    check_same_labels({"stock": stock, "fleets": tuning})
    stock.update(tuning)
    stock.update(weight_tables(contents, stock))
    return stock.assign_attrs(notes=notes, **_attributes(contents, stock))


def _fleets_alone(
    contents: Contents, years: Bounds, ages: Bounds, chosen: Sequence[str] | None
) -> xr.Dataset:
    """Return fleets on their own years and ages, where there is no stock to match them to."""
    if not (names := chosen_fleets(contents, chosen)):
        raise InputError("the data hold no stock, and no fleet that is in use", ("fleets",))
    series = [contents.fleets[name].index for name in names]
    fleets = contents.fleet_dataset(names, union(series, "year"), union(series, "age"))
    fleets = fleets.sel(year=slice(*years or [None]), age=slice(*ages or [None]))
    return fleets.rename(year="index_year")


def _attributes(contents: Contents, stock: xr.Dataset) -> dict[str, Any]:
    """Return what the files say of the stock, as far as it holds for the chosen ages."""
    attributes = dict(contents.attributes)
    ages = stock["age"].values.tolist()
    if ages[-1] < union(contents.tables.values(), "age")[-1]:
        attributes.pop("plus_group", None)
    first, last = attributes.get("fbar_ages", (ages[0], ages[0]))
    if first < ages[0] or last > ages[-1]:
        del attributes["fbar_ages"]
        contents.notes.append(f"The file's Fbar ages, {first}-{last}, are not all among the ages.")
    return attributes
