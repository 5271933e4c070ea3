"""Saved trajectories as a job, so that the one runner takes new statistics from them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from pydantic import InstanceOf

from gpumse.compute import Array, Lanes
from gpumse.ensemble import Job, Statistic
from gpumse.errors import InputError, brief
from gpumse.management.performance.catalogue import Performance
from gpumse.parameters import Axes, Grid
from gpumse.variables import GAPPY, MIXED_VARIABLES, VARIABLES, Variable

_NOT_OF_THE_GRID = ("replicate", "year", "stock", "fleet")


class Saved(Job):
    """A job that reads saved trajectories in place of computing them.

    Strategies that differ in their years are cases of their own, as they were in the run.
    """

    trajectories: InstanceOf[xr.Dataset]
    statistics: Performance
    first_year: int
    last_year: int

    @classmethod
    def of(cls, results: xr.Dataset, statistics: Performance) -> Self:
        """Make the job from the yearly variables that some results hold by replicate."""
        yearly = [
            name
            for name, variable in _declared(results).items()
            if name in results and {"replicate", *variable.dims} <= set(results[name].dims)
        ]
        if not yearly:
            cure = "run again, saving the variables"
            if results.attrs.get("kind") in ("tuning", "reference_points"):
                cure = "any that were saved are in the folder's stages/grid"
            raise InputError(f"these results hold no trajectories; {cure}")
        if results.indexes["replicate"].has_duplicates:
            raise InputError("these results hold a replicate twice; give each its own number")
        trajectories = results[yearly]
        first, last = _span(trajectories)
        return cls(
            trajectories=trajectories, statistics=statistics, first_year=first, last_year=last
        )

    def grid(self) -> Grid:
        indexes = self.trajectories.indexes
        own = Grid.of(self)
        dims = self.trajectories[next(iter(self.trajectories))].dims
        labels = {str(d): indexes[d].tolist() for d in dims if d not in _NOT_OF_THE_GRID}
        for dim in labels.keys() & own.labels.keys():
            if set(labels[dim]) != set(own.labels[dim]):
                raise InputError(f"needs the results' {dim}, {brief(labels[dim])}", ("statistics",))
        replicates = indexes["replicate"].tolist()
        if own.replicates is not None and (lacking := set(replicates) - set(own.replicates)):
            raise InputError(
                f"has no value for replicate {brief(sorted(lacking))}", ("statistics",)
            )
        known = {**own.labels, **labels}
        ordered = {dim: known[dim] for dim in (*own.structural, *labels, *own.labels)}
        return replace(own, labels=ordered, replicates=replicates)

    def axes(self) -> Axes:
        indexes = self.trajectories.indexes
        parts = {dim: indexes[dim].tolist() for dim in ("stock", "fleet") if dim in indexes}
        return {"year": range(self.first_year, self.last_year + 1), **parts}

    def variables(self) -> Mapping[str, Variable]:
        declared = _declared(self.trajectories)
        return {name: declared[name] for name in map(str, self.trajectories)}

    def named_statistics(self) -> Mapping[str, Statistic]:
        """The statistics to take. One that was not named is left out if it lacks its variables."""
        unasked = {"prob_failed", "risk"}
        if self.statistics.names is None:
            unasked |= set(self.statistics.replace(own={}).statistics())
        found = {}
        for name, statistic in self.statistics.statistics().items():
            lacking = ", ".join(sorted(statistic.needs() - set(self.variables())))
            if not lacking:
                found[name] = statistic
            elif name not in unasked:
                message = f"needs {lacking} by year; run again, saving that too"
                raise InputError(message, ("statistics", name))
        return found

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        dataset = self.trajectories[list(wanted)]
        labels = {"replicate": lanes.replicates, "year": lanes.axes["year"], **lanes.points}
        at = {d: dataset.indexes[d].get_indexer(labels[d]) for d in labels if d in dataset.dims}
        # Slices cost Dask far less than lists of positions do.
        block = dataset.isel(
            {dim: slice(found.min(), found.max() + 1) for dim, found in at.items()}
        )
        block = block.compute(scheduler="synchronous")
        grid = list(at)[2:]
        points = [at[dim] - at[dim].min() for dim in grid] or [None]
        declared = self.variables()
        arrays = {}
        for name in wanted:
            dims = declared[name].dims
            values = (
                block[name].transpose(*dims, *grid, "replicate").values[(..., *points, slice(None))]
            )
            rows = values.shape[: len(dims)]
            by_lane = np.broadcast_to(values, (*rows, lanes.point_count, values.shape[-1]))
            arrays[name] = by_lane.reshape(*rows, lanes.size)
        return arrays


def _declared(results: xr.Dataset) -> dict[str, Variable]:
    """Return the yearly variables of one stock, or with those by stock and fleet, of several."""
    if "stock" not in results.dims:
        return {name: one for name, one in VARIABLES.items() if one.dims == ("year",)}
    return {name: one for name, one in MIXED_VARIABLES.items() if "age" not in one.dims}


def _span(trajectories: xr.Dataset) -> tuple[Any, Any]:
    """The first and last simulated year, over the grid dimensions along which they differ."""
    years = trajectories["year"]
    if (np.diff(years) != 1).any():
        raise InputError(f"statistics need years without gaps, but these are {brief(years.values)}")
    whole = [str(name) for name in trajectories if name not in GAPPY]
    if not whole:
        return int(years[0]), int(years[-1])
    values = trajectories[whole[0]].isel(replicate=0, drop=True).compute()
    present = values >= 0 if MIXED_VARIABLES[whole[0]].is_status else values.notnull()
    present = present.any([dim for dim in ("stock", "fleet") if dim in present.dims])
    if not present.any("year").all():
        raise InputError("some strategies have none of these years; select the others")
    present = present.reset_coords(drop=True)
    ends = present.idxmax("year"), present.isel(year=slice(None, None, -1)).idxmax("year")
    first, last = (_where_it_varies(end) for end in ends)
    return first, last


def _where_it_varies(year: xr.DataArray) -> xr.DataArray:
    for dim in year.dims:
        first = year.isel({dim: 0}, drop=True)
        if (year == first).all():
            year = first
    return year
