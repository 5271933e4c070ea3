"""A simulation's replicates as a stock for FLR."""

from collections.abc import Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumse.compute import BackendName, Lanes, get_backend
from gpumse.data.check import MAX_CELLS
from gpumse.data.tables import NamedTables
from gpumse.ensemble.store.reading import finished
from gpumse.errors import InputError, brief
from gpumse.formats.fisheries import mean_over_fleets
from gpumse.formats.flr.writer import refuse_existing, write_slots
from gpumse.management.simulation import Simulation
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.population.biology import BY_FLEET, Biology
from gpumse.population.feedback import Opening
from gpumse.population.model import OperatingModel
from gpumse.population.stock import BIOLOGY_FIELDS
from gpumse.study.results import Rerun

_AT_AGE = ("numbers", "fishing_mortality", "catch_numbers")


@allowing_idle_keys()
def write_flr(
    results: xr.Dataset | str | Path,
    path: str | PathLike[str],
    /,
    *,
    replicates: int | None = None,
    overwrite: bool = False,
    backend: BackendName | None = None,
    **point: Any,
) -> Path:
    """Write one strategy's simulated years as the CSV table that FLR's `as.FLStock` takes.

    Keywords name a label for each dimension of the grid. Each replicate becomes an iteration, and
    `replicates` keeps only the first so many. They are computed again, as by `replay`, so nothing
    need have been saved. Fleets are added up.

    >>> import tempfile, gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.3])))
    >>> results = gm.simulate(stock, procedure, years=9, replicates=4)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = gm.write_flr(results, Path(folder, "stock.csv"), f=0.3)
    ...     file.read_text().splitlines()[0]
    'slot,age,year,unit,season,area,iter,data'
    """
    path = Path(path)
    if not overwrite:
        refuse_existing(path)
    rerun = Rerun.of(finished(results), point)
    job = rerun.job
    if not isinstance(job, Simulation):
        raise InputError("only a simulation or a tuning of one stock can be written for FLR")
    for dim, labels in job.grid().labels.items():
        raise InputError(f"a stock holds one strategy; name one of {brief(labels)}", (dim,))
    chosen = _chosen_replicates(rerun, replicates)
    if len(chosen) * job.years * len(job.stock.ages) * len(job.stock.fleets) > MAX_CELLS:
        message = f"{len(chosen):,} would put over {MAX_CELLS:,} values in a slot; write fewer"
        raise InputError(message, ("replicates",))
    fished = rerun.computed(chosen, [*_AT_AGE, "effort", "ssb", "recruits"], backend)
    fished = fished.reset_coords(drop=True)
    write_slots(_tables(fished, _biology(job, rerun, fished)), path)
    return path


def _chosen_replicates(rerun: Rerun, count: int | None) -> Sequence[int]:
    """Return the first so many replicates, among any to which the results were narrowed."""
    held = rerun.results.coords.get("replicate")
    labels = rerun.replicates if held is None else np.ravel(held).tolist()
    if count is not None and (not isinstance(count, int) or not 1 <= count <= len(labels)):
        raise InputError(f"must be a number from 1 to {len(labels)}", ("replicates",))
    return labels[:count]


def _biology(job: Simulation, rerun: Rerun, fished: xr.Dataset) -> xr.Dataset:
    """Return the true biology and fishing pattern of each replicate, with its draws of years."""
    attributes = rerun.results.attrs
    axes = job.axes()
    replicates = fished["replicate"].values
    backend = get_backend("numpy", attributes["precision"])
    lanes = Lanes(backend, axes, {}, replicates, attributes["seed"])
    lanes = lanes.of_stock(job.stock.name)
    years = list(_true_years(OperatingModel(job.stock, lanes), fished))
    biology = xr.Dataset(coords={dim: list(labels) for dim, labels in axes.items()})
    for name in (*BIOLOGY_FIELDS, *BY_FLEET):
        dims = ("fleet", "age") if name in BY_FLEET else ("age",)
        shape = (*(len(axes[dim]) for dim in dims), lanes.size)
        values = [np.broadcast_to(getattr(year, name), shape) for year in years]
        biology[name] = ("year", *dims, "replicate"), np.array(values)
    return biology.assign_coords(replicate=list(replicates))


def _true_years(model: OperatingModel, fished: xr.Dataset) -> Iterator[Biology]:
    """Yield each year's biology. Any feedback is shown the states that the replicates had."""
    biology = model.init().biology
    yield biology
    for year in model.lanes.axes["year"][1:]:
        last = biology
        biology = model.biology(year)
        if model.feedback:
            numbers = fished["numbers"].sel(year=year).transpose("age", "replicate").values.copy()
            if not model.dynamics.lag:
                numbers[0] -= fished["recruits"].sel(year=year).values
            opening = Opening(year, numbers, fished["ssb"].sel(year=year - 1).values)
            biology, _ = model.feedback(opening, biology, last)
        yield biology


def _tables(fished: xr.Dataset, biology: xr.Dataset) -> NamedTables:
    """Return the stock's tables, with the landings and discards of all fleets together."""
    rates = fished["effort"] * biology["fleet_selectivity"]
    total = rates.sum("fleet")
    caught = fished["catch_numbers"] * (rates / total.where(total > 0)).fillna(0)
    landed = biology["landed_share"]
    mean_weight = landed * biology["catch_weight"] + (1 - landed) * biology["discard_weight"]
    tables = {name: fished[name] for name in _AT_AGE}
    tables |= {name: biology[name] for name in BIOLOGY_FIELDS}
    tables["catch_weight"] = mean_over_fleets(mean_weight, caught)
    parts = {"landings": (landed, "catch_weight"), "discard": (1 - landed, "discard_weight")}
    for part, (share, weight) in parts.items():
        tables[f"{part}_numbers"] = (caught * share).sum("fleet")
        tables[f"{part}_weight"] = mean_over_fleets(biology[weight], caught * share)
    return tables
