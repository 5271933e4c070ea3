"""What files hold, each table on its own years and ages, and the Dataset that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from gpumse.data.tables import COUNTS
from gpumse.errors import InputError
from gpumse.formats.text import MAX_CELLS, MAX_FLEETS


@dataclass(frozen=True)
class Fleet:
    """A tuning series. Its index is over (year, age), or over year alone for biomass."""

    name: str
    index: xr.DataArray
    effort: xr.DataArray
    start: float = np.nan
    end: float = np.nan
    parked: bool = False
    plus_age: int | None = None
    """The age that its file marks with a plus, if any."""


@dataclass
class Contents:
    """Tables and fleets by name. A table's `file` attribute says where it came from."""

    tables: dict[str, xr.DataArray] = field(default_factory=dict)
    fleets: dict[str, Fleet] = field(default_factory=dict)
    timing: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Start and end of fishing, from a table that lists fleets apart from their indices."""
    notes: list[str] = field(default_factory=list)

    def update(self, other: "Contents") -> None:
        for name in (name for name in other.fleets if name in self.fleets):
            self.notes.append(f"Fleet {name!r} is in two files, and the later is used.")
        self.tables |= other.tables
        self.fleets |= other.fleets
        self.timing |= other.timing
        self.notes += [note for note in other.notes if note not in self.notes]

    def to_dataset(self) -> xr.Dataset:
        """Everything on the years and ages that any table or fleet has."""
        arrays = [*self.tables.values(), *(fleet.index for fleet in self.fleets.values())]
        axes = {dim: union(arrays, dim) for dim in ("year", "age")}
        stock = {dim: union(self.tables.values(), dim) for dim in axes}
        check_size(len(axes["year"]), len(axes["age"]), replicates(self.tables.values()))
        dataset = xr.Dataset(coords=axes, attrs={"notes": list(self.notes)})
        for name, table in self.tables.items():
            wide = spread(name, table, stock["year"], stock["age"])
            dataset[name] = wide.reindex({dim: axes[dim] for dim in axes if dim in wide.dims})
        if self.fleets:
            dataset.update(self.fleet_dataset(list(self.fleets), axes["year"], axes["age"]))
        dataset.attrs["notes"] += [
            f"Age {fleet.plus_age} of fleet {name!r} is a plus group, which only `Data` leaves out."
            for name, fleet in self.fleets.items()
            if fleet.plus_age is not None and fleet.plus_age < axes["age"][-1]
        ]
        return dataset

    def fleet_dataset(
        self, names: Sequence[str], years: Iterable[int], ages: Iterable[int]
    ) -> xr.Dataset:
        """Some fleets on common years and ages, matched by label."""
        year = np.array(years, np.int64)
        age = np.array(ages, np.int64)
        if len(names) > MAX_FLEETS:
            raise InputError(f"there are {len(names)} fleets, and at most {MAX_FLEETS} are read")
        check_size(len(names), len(year), len(age))
        fleets = [self.fleets[name] for name in names]
        index = np.full((len(names), len(year), len(age)), np.nan)
        biomass, effort = np.full((2, len(names), len(year)), np.nan)
        for i, fleet in enumerate(fleets):
            effort[i] = fleet.effort.reindex(year=year)
            if "age" in fleet.index.dims:
                index[i] = fleet.index.reindex(year=year, age=age)
            else:
                biomass[i] = fleet.index.reindex(year=year)
        timing = np.array([self.timing.get(f.name, (f.start, f.end)) for f in fleets])
        return xr.Dataset(
            {
                "index": (("fleet", "year", "age"), index),
                "effort": (("fleet", "year"), effort),
                "biomass_index": (("fleet", "year"), biomass),
                "survey_start": ("fleet", timing[:, 0]),
                "survey_end": ("fleet", timing[:, 1]),
                "parked": ("fleet", [fleet.parked for fleet in fleets]),
            },
            coords={"fleet": list(names), "year": year, "age": age},
        )


def union(arrays: Iterable[xr.DataArray], dim: str) -> np.typing.NDArray[np.int64]:
    labels = {label for array in arrays if dim in array.dims for label in array[dim].values}
    return np.array(sorted(labels), np.int64)


def replicates(tables: Iterable[xr.DataArray]) -> int:
    """How many replicates the tables have, which must be the same ones."""
    labels = {tuple(table["replicate"].values) for table in tables if "replicate" in table.dims}
    if len(labels) > 1:
        raise InputError("numbers and fishing_mortality have different replicates; give the same")
    return len(labels.pop()) if labels else 1


def check_size(*sizes: int, source: str = "the data") -> None:
    if np.prod(sizes, dtype=float) > MAX_CELLS:
        shape = " x ".join(map(str, sizes))
        raise InputError(f"{source}: a table of {shape} is over the limit of {MAX_CELLS:,} values")


def spread(
    name: str, table: xr.DataArray, years: Iterable[int], ages: Iterable[int]
) -> xr.DataArray:
    """A table over both years and ages, where its file gives one value for all of either."""
    if name == "reported_catch":
        return table
    for dim, labels in (("year", np.array(years)), ("age", np.array(ages))):
        if dim not in table.dims and len(labels) and name not in COUNTS:
            table = table.expand_dims({dim: labels}).copy()
    return table.transpose(..., "year", "age", missing_dims="ignore")


def present(table: xr.DataArray, dim: str) -> list[int]:
    """The labels at which a table has any value."""
    held = table.notnull().any([other for other in table.dims if other != dim])
    return [int(label) for label in table[dim].values[held.values]]
