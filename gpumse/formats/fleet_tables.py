"""From fleets as files have them to the tuning data of a stock."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpumse.data.labels import on_axes, present
from gpumse.data.tables import NamedTables
from gpumse.errors import InputError, brief
from gpumse.formats.contents import Contents, TuningFleet


def fleet_tables(
    contents: Contents, stock: xr.Dataset, chosen: Sequence[str] | None, cut: bool
) -> xr.Dataset:
    """The chosen fleets, or all that are not parked, on the stock's ages and on `index_year`.

    If the stock's years were `cut` short, the fleets end one year after them at the latest.
    """
    names = chosen_fleets(contents, chosen)
    if strangers := [name for name in contents.timing if name not in contents.fleets]:
        contents.notes.append(f"Timing is given for {brief(map(repr, strangers))}, but no index.")
    if not names:
        return xr.Dataset()
    first, last = stock["year"].values[[0, -1]]
    latest = max(last, *(contents.fleets[name].years[-1] for name in names))
    years = np.arange(first, (min(latest, last + 1) if cut else latest) + 1)
    fleets = contents.fleet_dataset(names, years, stock["age"].values)
    fleets.update(_plus_group_index(contents, fleets))
    usable = [name for name in names if _keep_true_ages(name, fleets, contents, bool(chosen))]
    if early := [name for name in usable if contents.fleets[name].years[0] < first and not cut]:
        contents.notes.append(
            f"The values of {brief(map(repr, early))} before {first} are not used."
        )
    for name in usable:
        _complete_timing(name, fleets, contents.notes)
    return fleets.sel(fleet=usable).rename(year="index_year") if usable else xr.Dataset()


def chosen_fleets(contents: Contents, chosen: Sequence[str] | None) -> list[str]:
    """Return the names of the chosen fleets, or else of all that are not parked."""
    for name in chosen or ():
        if name not in contents.fleets:
            known = ", ".join(map(repr, contents.fleets))
            cure = f"choose from {known}" if known else "name a tuning file as `indices`"
            raise InputError(f"there is no fleet {name!r}; {cure}", ("fleets",))
    active = [name for name, fleet in contents.fleets.items() if not fleet.parked]
    return list(active if chosen is None else chosen)


def weight_tables(contents: Contents, stock: xr.Dataset) -> NamedTables:
    """Return the weights of single observations, on the labels of a stock with its fleets."""
    names = [None, *contents.fleets]
    tables = NamedTables()
    for given, weights in contents.observation_weights.items():
        if given not in (*names, *range(1, len(names) + 1)):
            known = f"name one, or count from 1 for the catch to {len(names)}"
            raise InputError(f"there is no fleet {given!r}; {known}", ("observation_weights",))
        name = names[given - 1] if isinstance(given, int) else given
        ages = stock["age"].values
        if name is None:
            tables["catch_numbers_weight"] = on_axes(weights, year=stock["year"].values, age=ages)
        elif name in stock.get("fleet", ()):
            if not contents.fleets[name].ages:
                weights = weights.max("age").expand_dims(age=ages[:1], axis=1)
            blank = xr.full_like(
                stock["index"].isel(replicate=0, drop=True, missing_dims="ignore"), np.nan
            )
            own = on_axes(weights, year=stock["index_year"].values, age=ages)
            tables.setdefault("survey_weight", blank).loc[{"fleet": name}] = own.values
    return tables


def _plus_age(fleet: TuningFleet, last_age: int) -> int:
    return last_age if fleet.plus_age is None else min(last_age, fleet.plus_age)


def _plus_group_index(contents: Contents, fleets: xr.Dataset) -> NamedTables:
    """Return the sum of each fleet's ages from its plus group up, if any fleet has such ages."""
    table = xr.full_like(fleets["index"], np.nan)
    ages = fleets["age"].values
    for name in fleets["fleet"].values:
        fleet = contents.fleets[name]
        plus = _plus_age(fleet, ages[-1])
        if fleet.ages and fleet.ages[0] <= plus <= fleet.ages[-1] and plus in ages:
            old = fleet.index.sel(age=slice(plus, None)).dropna("age", how="all")
            summed = old.sum("age", skipna=False).where(old.sizes["age"] > 0)
            table.loc[{"fleet": name, "age": plus}] = on_axes(summed, year=table["year"].values)
    return {"plus_group_index": table} if (table > 0).any() else {}


def _keep_true_ages(name: str, fleets: xr.Dataset, contents: Contents, required: bool) -> bool:
    """Blank the ages that a fleet cannot tune, and say whether anything is left."""
    fleet = contents.fleets[name]
    ages = fleets["age"].values
    plus = _plus_age(fleet, ages[-1])
    fleets["index"].loc[{"fleet": name, "age": slice(plus, None)}] = np.nan
    own = fleets.sel(fleet=name)
    if own["index"].isnull().all() and own["biomass_index"].isnull().all():
        message = f"{name!r} has no values in the stock's years and true ages"
        if required:
            raise InputError(f"{message}; leave it out", ("fleets",))
        contents.notes.append(f"Fleet {message}, and is left out.")
        return False
    held = present(fleet.index, "age") if "age" in fleet.index.dims else []
    if unused := [age for age in held if not ages[0] <= age < plus]:
        contents.notes.append(
            f"Fleet {name!r} is not used at age {brief(unused)}: the true ages start at {ages[0]} "
            f"and the plus group at {plus}."
            + " Only the state-space model uses its plus group."
            * bool(unused[-1] >= plus)
        )
    return True


def _complete_timing(name: str, fleets: xr.Dataset, notes: list[str]) -> None:
    start, end = (fleets[key].loc[name].item() for key in ("survey_start", "survey_end"))
    if np.isnan(start + end):
        start, end = (0, 1) if np.isnan([start, end]).all() else [np.fmax(start, end)] * 2
        fleets["survey_start"].loc[name] = start
        fleets["survey_end"].loc[name] = end
        notes.append(f"Fleet {name!r} lacks its timing, which is taken as {start:g} to {end:g}.")
