"""What files hold, each table on its own years and ages, and the Dataset that they make."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.data.catch_parts import tell_numbers_from_share
from gpumse.data.check import check_same_labels, check_size
from gpumse.data.labels import on_axes
from gpumse.data.tables import DECLARED, ESTIMATES, NamedTables
from gpumse.data.units import as_fishing_mortality, in_common_units
from gpumse.errors import InputError
from gpumse.formats.text import MAX_AGES, MAX_FLEETS, fault, shown


class SourceFile(NamedTuple):
    """A file, and the table that it is read as: "index" for fleets, None for all that it holds.

    A file of any other name, such as "index_file", is listed but gives no table.
    """

    name: str | None
    path: Path
    objects: tuple[str, ...] = ()
    """The objects to take from an R file, where the choice is not plain."""


@dataclass(frozen=True)
class TuningFleet:
    """A tuning series. Its index is over (year, age), or over year alone for biomass.

    It may vary by `replicate` too.
    """

    name: str
    index: xr.DataArray
    effort: xr.DataArray
    start: float = np.nan
    end: float = np.nan
    parked: bool = False
    plus_age: int | None = None
    """The age that its file marks with a plus, if any."""

    @classmethod
    def of_index(
        cls,
        name: str,
        index: xr.DataArray,
        start: float,
        end: float,
        parked: bool = False,
        plus_age: int | None = None,
    ) -> Self:
        """Make a fleet that has no effort of its own."""
        return cls(name, index, xr.ones_like(index["year"], float), start, end, parked, plus_age)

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
    all but counts of fish may lack the others. Its `file` attribute says where it came from,
    and `unit` gives any unit that the file states.
    """

    tables: NamedTables = field(default_factory=dict)
    fleets: dict[str, TuningFleet] = field(default_factory=dict)
    timing: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Start and end of fishing, from a table that lists fleets apart from their indices."""
    notes: list[str] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    """What a file says of the stock as a whole, such as its `fbar_ages`."""
    errors: NamedTables = field(default_factory=dict)
    """The errors in the logs of an assessment's N and F, over year, `mode` and age."""
    observation_weights: dict[str | int, xr.DataArray] = field(default_factory=dict)
    """Those of single values over year and age, by a fleet's name or number. The catch is 1."""

    @property
    def names(self) -> list[str]:
        """The tables that it holds, with "index" for any fleets."""
        return [*self.tables, *(["index"] if self.fleets or self.timing else [])]

    def state_fbar_ages(self, first: float, last: float) -> None:
        """Keep a file's Fbar ages, unless it has left them unset."""
        if 0 <= first <= last <= MAX_AGES and not (first % 1 or last % 1):
            self.attributes["fbar_ages"] = (int(first), int(last))

    def unused_name(self, given: str) -> str:
        """Return a name for another fleet: the given one, with a number if that is taken."""
        name = given
        count = 1
        while name in self.fleets:
            count += 1
            name = f"{given} ({count})"
        if count > 1:
            self.notes.append(f"Two fleets are called {shown(given)}; the later is {shown(name)}.")
        return name

    def settle(self, count_unit: str | None = None) -> None:
        """Turn each table into what its name means, once all the files are read."""
        self.attributes |= in_common_units(self.tables, count_unit, self.notes)
        as_fishing_mortality(self.tables, self.notes)
        tell_numbers_from_share(self.tables, self.notes)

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
        if other.tables.keys() & set(ESTIMATES):
            self.errors = other.errors
        self.attributes |= other.attributes
        self.tables |= other.tables
        self.fleets |= other.fleets
        self.timing |= other.timing
        self.observation_weights |= other.observation_weights
        self.notes += [note for note in other.notes if note not in self.notes]

    def to_dataset(self) -> xr.Dataset:
        """Everything on the years and ages that any table or fleet has."""
        arrays = [*self.tables.values(), *(fleet.index for fleet in self.fleets.values())]
        axes = {dim: np.array(union(arrays, dim), np.int64) for dim in ("year", "age")}
        stock = {dim: union(self.tables.values(), dim) for dim in axes}
        check_same_labels(dict(enumerate(arrays)))
        replicates = max((array.sizes.get("replicate", 1) for array in arrays), default=1)
        check_size(len(axes["year"]), len(axes["age"]), replicates)
        dataset = xr.Dataset(coords=axes, attrs={"notes": list(self.notes), **self.attributes})
        for name, table in self.tables.items():
            own = {dim: stock[dim] for dim in DECLARED[name].dims if stock[dim]}
            wide = on_axes(table, **own).copy().transpose(..., *own)
            wide.attrs.pop("unit", None)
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
        timed = self.timed_fleets()
        fleets = [timed[name] for name in names]
        series = [array for fleet in fleets for array in (fleet.index, fleet.effort)]
        check_same_labels(dict(enumerate(series)))
        replicates = max(array.sizes.get("replicate", 1) for array in series)
        check_size(len(names), len(year), len(age), replicates)
        at_age = [fleet.index if fleet.ages else None for fleet in fleets]
        without_ages = [None if fleet.ages else fleet.index for fleet in fleets]
        timing = np.array([(fleet.start, fleet.end) for fleet in fleets])
        return xr.Dataset(
            {
                "index": _by_fleet(at_age, year=year, age=age),
                "effort": _by_fleet([fleet.effort for fleet in fleets], year=year),
                "biomass_index": _by_fleet(without_ages, year=year),
                "survey_start": ("fleet", timing[:, 0]),
                "survey_end": ("fleet", timing[:, 1]),
                "parked": ("fleet", [fleet.parked for fleet in fleets]),
            },
            coords={"fleet": list(names)},
        )


def _by_fleet(series: list[xr.DataArray | None], **axes: NDArray[np.int64]) -> xr.DataArray:
    """Return the fleets' series on common labels, with NaN for a fleet that has none."""
    given = [array for array in series if array is not None]
    if varied := [array for array in given if "replicate" in array.dims]:
        axes = {"replicate": varied[0]["replicate"].values, **axes}
    values = np.full((len(series), *map(len, axes.values())), np.nan)
    for row, array in zip(values, series, strict=True):
        if array is not None:
            row[:] = on_axes(array, **axes).transpose(*axes)
    table = xr.DataArray(values, axes, ("fleet", *axes))
    return table.transpose("replicate", ..., missing_dims="ignore")


def year_by_age(
    values: NDArray[np.float64], years: Iterable[int], ages: Iterable[int]
) -> xr.DataArray:
    """Return a matrix as a table."""
    return xr.DataArray(values, {"year": np.array(years), "age": np.array(ages)})


def without_like_replicates(name: str, table: xr.DataArray) -> xr.DataArray:
    """Drop replicates that are all alike, as FLR writes them. An assessment keeps its own."""
    if "replicate" not in table.dims or (table.sizes["replicate"] > 1 and name in ESTIMATES):
        return table
    first = table.isel(replicate=0, drop=True)
    return first.copy() if ((table == first) | table.isnull()).all() else table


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
