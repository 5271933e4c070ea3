"""Labelled assessments: one data set or a million, under any grid of settings."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.assessment.fit_warnings import FitWarnings, check_determined, check_method
from gpumse.assessment.inputs import Fit, Settings
from gpumse.assessment.method import Method, plus_groups
from gpumse.assessment.prepare import Prepared, prepare
from gpumse.assessment.summary import SUMMARIES, fbar_positions, summarise
from gpumse.compute import Array, Backend, BackendName, Precision, get_backend
from gpumse.data.units import unit_labels
from gpumse.ensemble import LaneCost
from gpumse.errors import InputError, brief, suggest
from gpumse.parameters import Grid, Spec
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.variables import ASSESSMENT_VARIABLES, Status


class _AnyMethod(Spec):
    """Lets the method itself be alternatives, or a kind's name."""

    method: Method


def assess(
    data: xr.Dataset,
    method: Method,
    *,
    fbar_ages: tuple[int, int] | None = None,
    variables: Sequence[str] | None = None,
    backend: BackendName = "auto",
    precision: Precision = 64,
) -> xr.Dataset:
    """Assess a stock, for every label of the data's extra dimensions and of the method's grid.

    `fbar_ages` are the first and last age of Fbar. `variables` limits what is kept. A fit that
    fails has a `status` other than 0; `attrs["notes"]` repeats every warning.

    >>> from gpumse.assessment import Adapt
    >>> from gpumse.formats import read_lowestoft
    >>> from gpumse.resources import EXAMPLES
    >>> hake = read_lowestoft(EXAMPLES / "hake_like")
    >>> ratio = xr.DataArray([0.9, 1], coords={"ratio": [0.9, 1]})
    >>> result = assess(hake, Adapt(oldest_ratio=ratio), fbar_ages=(1, 4))
    >>> result.ssb.dims, result.status.values.tolist()
    (('ratio', 'year'), [0, 0])
    """
    prepared = prepare(data)
    findings = FitWarnings(prepared)
    chosen = get_backend(backend, precision)
    result = assess_prepared(prepared, method, fbar_ages, variables, chosen, findings)
    check_determined(result)
    return findings.report(result)


def assess_prepared(
    prepared: Prepared,
    method: Method,
    fbar_ages: tuple[int, int] | None,
    variables: Sequence[str] | None,
    backend: Backend,
    findings: FitWarnings,
) -> xr.Dataset:
    """As `assess`, with failures left to the status and the findings."""
    choice = _AnyMethod(method=method)
    refuse_idle_keys(choice.method)
    grid = Grid.of(choice)
    fbar = fbar_positions(prepared.layout.ages, fbar_ages)
    labels = _result_labels(grid, prepared)
    job = _Job(prepared, backend, fbar, _wanted(variables), findings)
    shape = tuple(map(len, labels.values()))
    stores = dict[str, NDArray[Any]]()
    for rows, case, settings in _blocks(job, choice, grid, labels):
        for name, values in job.run(case, settings).items():
            if name not in stores:
                blank = Status.CLOSED if name == "status" else np.nan
                stores[name] = np.full((math.prod(shape), *values.shape[1:]), blank, values.dtype)
            stores[name][rows] = values
    ages = prepared.layout.ages[fbar]
    attributes = {"fbar_ages": [ages[0], ages[-1]], "backend": backend.name}
    attributes["plus_group"] = plus_groups(case.method for case in grid.cases(choice))
    return _dataset(stores, labels, prepared).assign_attrs(attributes, **prepared.units)


def _wanted(variables: Sequence[str] | None) -> list[str]:
    if variables is None:
        return list(ASSESSMENT_VARIABLES)
    names = [variables] if isinstance(variables, str) else list(variables)
    for name in names:
        if name not in ASSESSMENT_VARIABLES:
            message = f"'{name}' is unknown; {suggest(name, ASSESSMENT_VARIABLES)}"
            raise InputError(message, ("variables",))
    return list(dict.fromkeys([*names, "status"]))


def _result_labels(grid: Grid, prepared: Prepared) -> dict[str, NDArray[Any]]:
    """The grid's dimensions, then the data's, and replicates last."""
    labels = {dim: np.array(values) for dim, values in grid.labels.items()}
    if grid.replicates is not None:
        labels["replicate"] = np.array(grid.replicates)
    for dim, values in prepared.lane_labels.items():
        if set(labels.setdefault(dim, values).tolist()) != set(values.tolist()):
            raise InputError(
                f"the method has {dim} {brief(labels[dim])}, but the data have {dim} "
                f"{brief(values)}; give the same labels"
            )
    if "replicate" in labels:
        labels["replicate"] = labels.pop("replicate")
    if taken := labels.keys() & {*ASSESSMENT_VARIABLES, "index_year", "peel"}:
        raise InputError(f"'{taken.pop()}' names a part of the result; rename that dimension")
    return labels


@dataclass(frozen=True)
class _Job:
    prepared: Prepared
    backend: Backend
    fbar: slice
    wanted: list[str]
    findings: FitWarnings

    @property
    def block_lanes(self) -> int:
        years = len(self.prepared.years)
        layout = self.prepared.layout
        index_cells = len(layout.fleets) * (len(self.prepared.index_years) + years)
        cells = len(layout.ages) * (12 * years + 4 * index_cells)
        lanes = self.backend.block_lanes(cells * self.backend.dtype.itemsize)
        return self.backend.within_time_limit(lanes, LaneCost(1, fitted_values=cells).seconds)

    def run(self, method: Method, settings: Settings) -> dict[str, NDArray[Any]]:
        """One block's results on the host, lane first."""
        backend = self.backend
        inputs = self.prepared.inputs(self.backend, settings)
        fit = method.fit(backend, inputs, residuals="residuals" in self.wanted)
        self.findings.add(backend, method, fit)
        table = functools.cache(lambda name: self.prepared.take(backend, name, settings))
        results = {}
        for name in self.wanted:
            if name in SUMMARIES:
                results[name] = backend.to_host(summarise(backend, name, fit, table, self.fbar))
            elif (values := getattr(fit, name)) is not None:
                results[name] = self._placed(name, values, fit)
        return {name: np.moveaxis(values, -1, 0) for name, values in results.items()}

    def _placed(self, name: str, values: Array, fit: Fit) -> NDArray[Any]:
        """Series go back to their fleets and ages."""
        host = self.backend.to_host(values)
        layout = self.prepared.layout
        if name == "survivors":
            host[0] = np.nan  # next year's recruits are not known
        if "fleet" not in ASSESSMENT_VARIABLES[name].dims:
            return host
        placed = np.full(
            (len(layout.fleets), len(layout.ages), *host.shape[1:]), np.nan, host.dtype
        )
        placed[layout.cells] = np.where(
            self.backend.to_host(fit.status) == Status.CLOSED, np.nan, host
        )
        return np.moveaxis(placed, 1, -2)


def _blocks(
    job: _Job, choice: _AnyMethod, grid: Grid, labels: Mapping[str, NDArray[Any]]
) -> Iterator[tuple[slice, Method, Settings]]:
    """Each block's rows in the flattened result, its plain method, and its lanes' labels."""
    along_lanes = {dim: at for dim, at in labels.items() if dim not in grid.structural}
    lanes = math.prod(map(len, along_lanes.values()))
    choices = itertools.product(*(labels[dim] for dim in grid.structural))
    for number, (chosen, case) in enumerate(zip(choices, grid.cases(choice), strict=True)):
        check_method(job.prepared, case.method)
        fixed = {dim: np.array([at]) for dim, at in zip(grid.structural, chosen, strict=True)}
        for first in range(0, lanes, job.block_lanes):
            block = range(first, min(first + job.block_lanes, lanes))
            rows = slice(number * lanes + block.start, number * lanes + block.stop)
            yield rows, case.method, Settings.over(fixed | along_lanes, block)


def _dataset(
    stores: Mapping[str, NDArray[Any]], labels: Mapping[str, NDArray[Any]], prepared: Prepared
) -> xr.Dataset:
    shape = tuple(map(len, labels.values()))
    arrays = {}
    units = unit_labels(prepared.units)
    for name, values in stores.items():
        variable = ASSESSMENT_VARIABLES[name]
        values = values.reshape((*shape, *values.shape[1:]))
        arrays[name] = (*labels, *variable.dims), values, variable.attributes(**units)
    result = xr.Dataset(arrays, coords=labels)
    axes = {
        "year": prepared.years,
        "age": prepared.layout.ages,
        "fleet": prepared.layout.fleets,
        "index_year": prepared.index_years,
    }
    return result.assign_coords({dim: list(at) for dim, at in axes.items() if dim in result.dims})
