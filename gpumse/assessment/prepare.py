"""From a stock's data to the bare inputs of an assessment."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.assessment.dimensions import ExtraDimensions
from gpumse.assessment.inputs import (
    BIOLOGY_TABLES,
    Accepts,
    Inputs,
    Layout,
    Series,
    Settings,
    lanes_over,
)
from gpumse.compute import Array, Backend
from gpumse.data import StockData
from gpumse.data.labels import labels_where
from gpumse.data.stock_data import refuse_other_than_dataset
from gpumse.data.tables import DECLARED, OF_FLEETS, NamedTables
from gpumse.errors import InputError
from gpumse.parameters import Axes, Grid, Parameter, for_each, leaves

TABLE_DIMENSIONS = ("year", "age", "fleet", "index_year")
_OTHER_INDICES = ("plus_group_index", "biomass_index")


@dataclass(frozen=True)
class Prepared:
    """A stock's data with their series found, from which any choice of lanes can be taken."""

    data: StockData
    """The checked tables."""
    replicates: Sequence[int] | None = None
    """The order of the data's replicates among the lanes; by default they rise."""
    accepts: Accepts = field(default_factory=Accepts)
    """What the method for which they are meant can use."""

    @cached_property
    def tables(self) -> NamedTables:
        """The same tables as labelled arrays, with NaN in their gaps."""
        return {name: self.table(name) for name in DECLARED if getattr(self.data, name) is not None}

    def table(self, name: str) -> xr.DataArray:
        """Return one of them, on the years that the method uses."""
        table = self.data.table(name)
        return table.isel(year=slice(len(self.years))) if "year" in table.dims else table

    @property
    def lane_labels(self) -> Axes:
        """The labels of the data's extra dimensions, such as replicate."""
        grid = Grid.of(self.data)
        replicates = {"replicate": self.replicates or grid.replicates} if grid.replicates else {}
        return {**grid.labels, **replicates}

    @cached_property
    def layout(self) -> Layout:
        """The ages, the fleets, and a series for each fleet and age with a positive value."""
        is_caught = np.ones(len(self.data.ages), bool)
        if self.data.catch_numbers is not None:
            is_caught = _any(self.data.catch_numbers.variable > 0, "age")
        uncaught = tuple(np.flatnonzero(~is_caught).tolist())
        series = tuple(one for name in self._indices for one in self._indices[name])
        return Layout(self.data.ages, self.data.fleets, series, uncaught)

    @cached_property
    def _indices(self) -> dict[str, list[Series]]:
        """The series of each table of indices that the method accepts."""
        names = ["index", *(name for name in _OTHER_INDICES if getattr(self.accepts, name))]
        return {name: self._series_of(name) for name in names if getattr(self.data, name)}

    def _series_of(self, name: str) -> list[Series]:
        table: Parameter = getattr(self.data, name)
        is_held = table.variable > 0
        has_ages = "age" in table.dims
        is_held = is_held if has_ages else xr.Variable(("age", *is_held.dims), is_held.values[None])
        is_next = np.equal(table.labels("past_year") or [], self.years.stop)
        ahead = _any(is_held.isel(past_year=is_next), "fleet", "age")
        is_plus = name == "plus_group_index"
        return [
            Series(fleet, age, *self._timing(fleet), has_ages, is_plus, bool(ahead[fleet, age]))
            for fleet, age in np.argwhere(_any(is_held, "fleet", "age")).tolist()
        ]

    @cached_property
    def years(self) -> range:
        """The years of the catch table. Only a method that accepts gaps has a last one without."""
        catch = self.data.catch_numbers
        if self.accepts.gaps or catch is None or _any(catch.variable >= 0, "past_year")[-1]:
            return self.data.years
        return self.data.years[:-1]

    @cached_property
    def index_years(self) -> range:
        """The years of the indices, from the first with a value to the last."""
        years = [y for name in self._indices for y in getattr(self.data, name).labels("past_year")]
        return range(min(years), max(years) + 1) if years else range(0)

    @property
    def axes(self) -> Axes:
        """The labels along the dimensions of an assessment's results."""
        return {
            "year": self.years,
            "age": self.layout.ages,
            "fleet": self.layout.fleets,
            "index_year": self.index_years,
        }

    @property
    def weight_tables(self) -> list[str]:
        """The tables that weigh the indices for the method. The first that has a value prevails."""
        names = ["index_weight", *["survey_weight"] * self.accepts.gaps]
        return [name for name in names if getattr(self.data, name) is not None]

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many years, ages and series there are."""
        return len(self.years), len(self.layout.ages), len(self.layout.series)

    @cached_property
    def biomass_fleets(self) -> list[str]:
        """The fleets that have an index without ages."""
        if self.data.biomass_index is None:
            return []
        return list(map(str, labels_where(self.data.biomass_index.array >= 0, "fleet")))

    def inputs(self, backend: Backend, settings: Settings | None = None) -> Inputs:
        """Return the lanes that `settings` labels, or by default all that the data span."""
        settings = settings or Settings(lanes_over(self.lane_labels))
        index = [self._rows(name, series, settings) for name, series in self._indices.items()]
        lanes = max((part.shape[-1] for part in index), default=1)
        index = [np.broadcast_to(part, (*part.shape[:2], lanes)) for part in index]
        weight = None
        for name in self.weight_tables if self.layout.series else ():
            own = self._rows(name, self.layout.series, settings)
            weight = own if weight is None else np.where(np.isnan(weight), own, weight)
        if weight is not None and not self.accepts.gaps:
            weight = np.nan_to_num(weight, nan=1)
        has_weight = self.data.catch_numbers_weight is not None
        biology = BIOLOGY_TABLES if self.accepts.biology else ()
        take = partial(self.take, backend, settings=settings)
        return Inputs(
            catch_numbers=take("catch_numbers"),
            natural_mortality=take("natural_mortality"),
            index=backend.asarray(np.concatenate(index) if index else np.empty((0, 0, 1))),
            layout=self.layout,
            first_year=self.years.start,
            first_index_year=self.index_years.start,
            index_weight=None if weight is None else backend.asarray(weight),
            settings=settings,
            catch_numbers_weight=take("catch_numbers_weight") if has_weight else None,
            biology={name: take(name) for name in biology},
            is_observed=self.is_observed if self.accepts.gaps else None,
        )

    @cached_property
    def is_observed(self) -> NDArray[np.bool_]:
        """What `Inputs.is_observed` is, for all the lanes that the data span."""
        catch = self.table("catch_numbers")
        index = xr.zeros_like(catch)
        if self.data.index is not None:
            index = self.table("index").fillna(0).max("fleet").rename(index_year="year")
        tables = catch, index.reindex(year=catch["year"])
        return np.array([~_any(~(table.variable > 0), "year", "age") for table in tables])

    def take(self, backend: Backend, name: str, settings: Settings) -> Array:
        """Return one of the stock's tables by (year, age, lane), with one lane if all share it."""
        return backend.asarray(self.on_host(name, settings, "past_year", "age"))

    def on_host(
        self, name: str, settings: Settings, *dims: str, cells: tuple[list[int], ...] = ()
    ) -> NDArray[np.float64]:
        """Return any table by (*dims, lane), or only some `cells` of it, with NaN in its gaps."""
        table: Parameter = getattr(self.data, name)
        values = table.variable.transpose(*dims, ...)
        if name not in OF_FLEETS:
            values = values.isel(past_year=slice(len(self.years)))
        picks = [settings.positions(table, str(dim)) for dim in values.dims[len(dims) :]]
        at = (..., *picks) if picks else (..., np.newaxis)
        rows = [values.data[cell][at] for cell in zip(*cells, strict=True)]
        taken = np.array(rows if rows else values.data[cells][at], order="C")
        taken[taken < 0] = np.nan
        return taken

    def _rows(self, name: str, series: Sequence[Series], settings: Settings) -> NDArray[np.float64]:
        """Return some series of a fleets' table by (series, index year, lane)."""
        table: Parameter = getattr(self.data, name)
        dims = ("fleet", "age") if "age" in table.dims else ("fleet",)
        cells = tuple([getattr(one, dim) for one in series] for dim in dims)
        values = self.on_host(name, settings, *dims, "past_year", cells=cells)
        years = table.labels("past_year") or []
        if years == list(self.index_years):
            return values
        placed = np.full((len(series), len(self.index_years), values.shape[-1]), np.nan)
        placed[:, np.isin(self.index_years, years)] = values[:, np.isin(years, self.index_years)]
        return placed

    def _timing(self, fleet: int) -> tuple[float, float]:
        times = []
        for name in ("survey_start", "survey_end"):
            given = getattr(self.data, name)
            if given.dims != ("fleet",):
                raise InputError("needs one value for each fleet, as a share of the year", (name,))
            times.append(float(given.values[fleet]))
        return times[0], times[1]


def _any(found: xr.Variable, *dims: str) -> NDArray[np.bool_]:
    """Say at each label of some dimensions whether anything is true."""
    return found.any(set(found.dims) - set(dims)).transpose(*dims).to_numpy()


def prepare(data: xr.Dataset, accepts: Accepts | None = None) -> Prepared:
    """Check a data set and find its series: each fleet at each age for which it has values.

    `data` comes from `Data.load` or `read_lowestoft`. The catches set the years and ages, and
    everything else is matched to them by label. `accepts` is the method's, by default a VPA's.

    >>> from gpumse.resources import EXAMPLES
    >>> from gpumse.formats import read_lowestoft
    >>> prepare(read_lowestoft(EXAMPLES / "hake_like")).layout.series[0].age
    2
    """
    refuse_other_than_dataset(data)
    data = extra_dimensions(data).for_run(data)
    replicates = data.get_index("replicate").tolist() if "replicate" in data.dims else None
    return Prepared(StockData.of(data), replicates, accepts or Accepts())


def extra_dimensions(data: xr.Dataset, but: Sequence[str] = ()) -> ExtraDimensions:
    """Find the extra dimensions of a Dataset's tables, or of those of some alternative ones."""
    known = {*TABLE_DIMENSIONS, *but}
    tables = (
        one[name]
        for _, one in leaves(data)
        if isinstance(one, xr.Dataset)
        for name in one.data_vars
        if not known.issuperset(one.variables[name].dims)
    )
    return ExtraDimensions.of(tables, but=known)


def stock_data(data: xr.Dataset) -> Any:
    """Check a Dataset, or each of some alternative ones, for a job."""
    return for_each(data, StockData.of)
