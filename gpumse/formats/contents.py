"""What files hold, each table on its own years and ages, and the Dataset that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.data.check import check_same_labels, check_size
from gpumse.data.labels import on_axes
from gpumse.data.tables import DECLARED, NamedTables
from gpumse.errors import InputError
from gpumse.formats.text import MAX_FLEETS, fault


class SourceFile(NamedTuple):
    """A file, and the table that it is read as: "index" for fleets, None for all that it holds.

    A file of any other name, such as "index_file", is listed but gives no table.
    """

    name: str | None
    path: Path


@dataclass(frozen=True)
class TuningFleet:
    """A tuning series. Its index is over (year, age), or over year alone for biomass."""

    name: str
    index: xr.DataArray
    effort: xr.DataArray
    start: float = np.nan
    end: float = np.nan
    parked: bool = False
    plus_age: int | None = None
    """The age that its file marks with a plus, if any."""

    @property
    def years(self) -> tuple[int, ...]:
        return union([self.index], "year")

    @property
    def ages(self) -> tuple[int, ...]:
        return union([self.index], "age")


@dataclass
class Contents:
    """Tables and fleets by name, each on its own years and ages, with NaN where one is missing.

    A table lies over `replicate`, `year` and `age`, in that order. It may lack `replicate`, and
    all but counts of fish may lack the others. Its `file` attribute says where it came from.
    """

    tables: NamedTables = field(default_factory=dict)
    fleets: dict[str, TuningFleet] = field(default_factory=dict)
    timing: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Start and end of fishing, from a table that lists fleets apart from their indices."""
    notes: list[str] = field(default_factory=list)

    @property
    def names(self) -> list[str]:
        """The tables that it holds, with "index" for any fleets."""
        return [*self.tables, *(["index"] if self.fleets or self.timing else [])]

    def timed_fleets(self) -> dict[str, TuningFleet]:
        """Return the fleets, each with any `timing` that is given apart in place of its own."""
        fleets = dict(self.fleets)
        for name in fleets.keys() & self.timing:
            start, end = self.timing[name]
            fleets[name] = replace(fleets[name], start=start, end=end)
        return fleets

    def wanted(self, name: str | None, path: Path) -> "Contents":
        """Return only the named table, or the fleets for "index", or everything for None."""
        if not self.names or (name and name not in self.names):
            message = f"holds {', '.join(self.names) or 'no known table'}"
            raise fault(path, None, f"{message}; name a column or sheet {name or 'for its table'}")
        if name == "index":
            return Contents(fleets=self.fleets, timing=self.timing, notes=self.notes)
        return Contents({name: self.tables[name]}, notes=self.notes) if name else self

    def update(self, other: "Contents") -> None:
        """Add what another file holds, in place of anything of the same name."""
        for name in (name for name in other.fleets if name in self.fleets):
            self.notes.append(f"Fleet {name!r} is in two files, and the later is used.")
        self.tables |= other.tables
        self.fleets |= other.fleets
        self.timing |= other.timing
        self.notes += [note for note in other.notes if note not in self.notes]

    def to_dataset(self) -> xr.Dataset:
        """Everything on the years and ages that any table or fleet has."""
        arrays = [*self.tables.values(), *(fleet.index for fleet in self.fleets.values())]
        axes = {dim: np.array(union(arrays, dim), np.int64) for dim in ("year", "age")}
        stock = {dim: union(self.tables.values(), dim) for dim in axes}
        check_same_labels(self.tables)
        replicates = max((array.sizes.get("replicate", 1) for array in arrays), default=1)
        check_size(len(axes["year"]), len(axes["age"]), replicates)
        dataset = xr.Dataset(coords=axes, attrs={"notes": list(self.notes)})
        for name, table in self.tables.items():
            own = {dim: stock[dim] for dim in DECLARED[name].dims if stock[dim]}
            wide = on_axes(table, **own).copy().transpose(..., *own)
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
        timed = self.timed_fleets()
        fleets = [timed[name] for name in names]
        index = np.full((len(names), len(year), len(age)), np.nan)
        biomass, effort = np.full((2, len(names), len(year)), np.nan)
        for i, fleet in enumerate(fleets):
            effort[i] = fleet.effort.reindex(year=year)
            if "age" in fleet.index.dims:
                index[i] = fleet.index.reindex(year=year, age=age)
            else:
                biomass[i] = fleet.index.reindex(year=year)
        timing = np.array([(fleet.start, fleet.end) for fleet in fleets])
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


def union(arrays: Iterable[xr.DataArray], dim: str) -> tuple[int, ...]:
    """Return the years or ages that any of the arrays has."""
    labels = {int(label) for array in arrays if dim in array.dims for label in array[dim].values}
    return tuple(sorted(labels))


def masked(values: NDArray[np.float64], source: str, notes: list[str]) -> NDArray[np.float64]:
    """Return values with NaN for the negative ones, which mark what is missing."""
    odd = values[(values < 0) & ~np.isin(values, (-1, -9, -99, -999, -9999))]
    if odd.size:
        notes.append(f"{source}: negative values such as {odd[0]:g} are taken as missing.")
    return np.where(values < 0, np.nan, values + 0.0)
