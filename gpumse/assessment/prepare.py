"""From a stock's data to the bare inputs of an assessment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.assessment.dimensions import ExtraDimensions
from gpumse.assessment.inputs import BiomassIndex, Inputs, Layout, Series, Settings, lanes_over
from gpumse.compute import Array, Backend
from gpumse.data import StockData
from gpumse.data.labels import labels_where
from gpumse.data.stock_data import refuse_other_than_dataset
from gpumse.data.tables import NamedTables
from gpumse.errors import InputError
from gpumse.parameters import Axes, Grid, Parameter, for_each, leaves

TABLE_DIMENSIONS = ("year", "age", "fleet", "index_year")


@dataclass(frozen=True)
class Prepared:
    """A stock's data with their series found, from which any choice of lanes can be taken."""

    data: StockData
    """The checked tables."""
    replicates: Sequence[int] | None = None
    """The order of the data's replicates among the lanes; by default they rise."""

    @cached_property
    def tables(self) -> NamedTables:
        """The same tables as labelled arrays, with NaN in their gaps."""
        return self.data.tables()

    @property
    def lane_labels(self) -> Axes:
        """The labels of the data's extra dimensions, such as replicate."""
        grid = Grid.of(self.data)
        replicates = {"replicate": self.replicates or grid.replicates} if grid.replicates else {}
        return {**grid.labels, **replicates}

    @cached_property
    def layout(self) -> Layout:
        """The ages, the fleets, and a series for each fleet and age with a positive value."""
        data = self.data
        cells = []
        if data.index is not None:
            index = data.index.array.variable
            is_held = (index > 0).any(set(index.dims) - {"fleet", "age"})
            cells = np.argwhere(is_held.transpose("fleet", "age").values).tolist()
        series = tuple(Series(fleet, age, *self._timing(fleet)) for fleet, age in cells)
        return Layout(data.ages, data.fleets, series)

    @cached_property
    def years(self) -> range:
        """The years of the catches."""
        return self.data.years

    @cached_property
    def index_years(self) -> range:
        """The years of the indices at age, from the first with a value to the last."""
        years = None if self.data.index is None else self.data.index.labels("past_year")
        return range(years[0], years[-1] + 1) if years else range(0)

    @property
    def axes(self) -> Axes:
        """The labels along the dimensions of an assessment's results."""
        return {
            "year": self.years,
            "age": self.layout.ages,
            "fleet": self.layout.fleets,
            "index_year": self.index_years,
        }

    @cached_property
    def biomass_fleets(self) -> list[str]:
        """The fleets that have an index without ages."""
        if self.data.biomass_index is None:
            return []
        return list(map(str, labels_where(self.data.biomass_index.array >= 0, "fleet")))

    def inputs(self, backend: Backend, settings: Settings | None = None) -> Inputs:
        """Return the lanes that `settings` labels, or by default all that the data span."""
        settings = settings or Settings(lanes_over(self.lane_labels))
        index = self._series(backend, "index", settings)
        return Inputs(
            catch_numbers=self.take(backend, "catch_numbers", settings),
            natural_mortality=self.take(backend, "natural_mortality", settings),
            index=backend.asarray(np.empty((0, 0, 1))) if index is None else index,
            layout=self.layout,
            first_year=self.years.start,
            first_index_year=self.index_years.start,
            index_weight=self._series(backend, "index_weight", settings),
            settings=settings,
            biomass_indices=self._biomass_indices(backend, settings),
        )

    def take(self, backend: Backend, name: str, settings: Settings) -> Array:
        """Return one of the stock's tables by (year, age, lane), with one lane if all share it."""
        return backend.asarray(self.on_host(name, settings, "past_year", "age"))

    def on_host(
        self, name: str, settings: Settings, *dims: str, cells: tuple[list[int], ...] = ()
    ) -> NDArray[np.float64]:
        """Return any table by (*dims, lane), or only some `cells` of it, with NaN in its gaps."""
        table: Parameter = getattr(self.data, name)
        values = table.variable.transpose(*dims, ...)
        picks = [settings.positions(table, str(dim)) for dim in values.dims[len(dims) :]]
        at = (..., *picks) if picks else (..., np.newaxis)
        rows = [values.data[cell][at] for cell in zip(*cells, strict=True)]
        taken = np.array(rows if rows else values.data[cells][at], order="C")
        taken[taken < 0] = np.nan
        return taken

    def _series(self, backend: Backend, name: str, settings: Settings) -> Array | None:
        if getattr(self.data, name) is None:
            return None
        dims = "fleet", "age", "past_year"
        return backend.asarray(self.on_host(name, settings, *dims, cells=self.layout.cells))

    def _biomass_indices(self, backend: Backend, settings: Settings) -> tuple[BiomassIndex, ...]:
        if self.data.biomass_index is None:
            return ()
        first = int(self.data.biomass_index.array["past_year"][0])
        values = self.on_host("biomass_index", settings, "fleet", "past_year")
        return tuple(
            BiomassIndex(name, first, backend.asarray(values[fleet]), self._timing(fleet))
            for fleet, name in enumerate(self.layout.fleets)
            if name in self.biomass_fleets
        )

    def _timing(self, fleet: int) -> tuple[float, float]:
        times = []
        for name in ("survey_start", "survey_end"):
            given = getattr(self.data, name)
            if given.dims != ("fleet",):
                raise InputError("needs one value for each fleet, as a share of the year", (name,))
            times.append(float(given.values[fleet]))
        return times[0], times[1]


def prepare(data: xr.Dataset) -> Prepared:
    """Check a data set and find its series: each fleet at each age for which it has values.

    `data` comes from `Data.load` or `read_lowestoft`. The catches set the years and ages, and
    everything else is matched to them by label.

    >>> from gpumse.resources import EXAMPLES
    >>> from gpumse.formats import read_lowestoft
    >>> prepare(read_lowestoft(EXAMPLES / "hake_like")).layout.series[0]
    Series(fleet=0, age=2, start=0.0, end=1.0)
    """
    refuse_other_than_dataset(data)
    data = extra_dimensions(data).for_run(data)
    replicates = data.get_index("replicate").tolist() if "replicate" in data.dims else None
    return Prepared(StockData.of(data), replicates)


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
