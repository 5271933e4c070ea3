"""Labelled assessments: one data set or a million, under any grid of settings."""

import json
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar, Unpack

import xarray as xr

from gpumse.assessment.fit_warnings import DIAGNOSED, check_determined, failure_notes, index_notes
from gpumse.assessment.inputs import Inputs, Settings
from gpumse.assessment.method import Method, plus_groups
from gpumse.assessment.prepare import TABLE_DIMENSIONS, Prepared, extra_dimensions, stock_data
from gpumse.assessment.summary import FitSummary, fit_variables
from gpumse.compute import Array, Lanes
from gpumse.data import StockData
from gpumse.data.stock_data import refuse_other_than_dataset
from gpumse.data.summaries import fbar_positions
from gpumse.data.tables import CATCH_PARTS
from gpumse.data.units import unit_labels
from gpumse.ensemble import Job, LaneCost, RunOptions, read_options, run, takes_run_options
from gpumse.errors import GpumseWarning, InputError, suggest
from gpumse.parameters import Axes, Grid, Spec, for_each, to_data
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.variables import ASSESSMENT_VARIABLES, Variable

_READ = (
    *("catch_numbers", "natural_mortality", "catch_weight", "stock_weight", "maturity"),
    *("f_before_spawning", "m_before_spawning"),
)
"""The tables of the stock that an assessment reads, in the order in which they bring dimensions."""
_OF_TUNING = (
    *("index", "index_weight", "biomass_index", "plus_group_index", "catch_numbers_weight"),
    *("survey_weight", "survey_start", "survey_end", "parked"),
)


class _Chosen(Spec):
    """A method, which may have been given as alternatives or by the name of its kind."""

    method: Method


class AssessmentJob(Job):
    """One fit of a method to a data set in each lane."""

    kind: ClassVar[str] = "assess"
    is_random: ClassVar[bool] = False
    reserved: ClassVar[tuple[str, ...]] = (*ASSESSMENT_VARIABLES, "peel")

    method: Method
    """The assessment method. Its grid comes before the data's."""
    data: StockData
    """The stock's tables."""
    fbar_ages: tuple[int, int] | None = None
    """The first and last age of Fbar; by default the method's, or else all ages but the youngest
    and the last."""

    @property
    def chosen_fbar_ages(self) -> tuple[int, int] | None:
        return self.fbar_ages or self.method.own_fbar_ages

    @property
    def prepared(self) -> Prepared:
        return self._prepared

    @cached_property
    def _prepared(self) -> Prepared:  # private, or pydantic would list it among the fields
        return Prepared(self.data, accepts=self.method.accepts)

    def check_labels(self) -> None:
        fbar_positions(self.prepared.layout.ages, self.chosen_fbar_ages)
        self.method.check_against(self.prepared)

    def axes(self) -> Axes:
        return {**self.prepared.axes, **self.method.axes(self.prepared)}

    def variables(self) -> Mapping[str, Variable]:
        return fit_variables(self.method)

    def units(self) -> dict[str, Any]:
        return unit_labels(self.data.units)

    def working_values(self) -> int:
        return self._data_values() + self.method.fit_values(*self.prepared.sizes)

    def _data_values(self) -> int:
        sizes = {dim: len(labels) for dim, labels in self.prepared.axes.items()}
        index_cells = sizes["fleet"] * (sizes["index_year"] + sizes["year"])
        return sizes["age"] * (12 * sizes["year"] + 4 * index_cells)

    def cost(self) -> LaneCost:
        seconds = self.method.fit_seconds(*self.prepared.sizes[:2], is_in_loop=False)
        return LaneCost(1, self._data_values(), python_seconds=0.01, fit_seconds=seconds)

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        summary = self.fitted(lanes, wanted)
        return {name: summary[name] for name in wanted}

    def dry_run(self, lanes: Lanes) -> None:
        first = {dim: labels[:1] for dim, labels in lanes.points.items()}
        self.compute(replace(lanes, points=first), ())

    def fitted(
        self, lanes: Lanes, wanted: Collection[str], cut: Callable[[Inputs], Inputs] | None = None
    ) -> FitSummary:
        """Fit the method to the data, or to what a `cut` leaves of them."""
        backend = lanes.backend
        prepared = self.prepared
        settings = Settings.of(lanes)
        ages = self.chosen_fbar_ages
        inputs = prepared.inputs(backend, settings)
        inputs = replace(inputs, fbar_rows=fbar_positions(prepared.layout.ages, ages))
        inputs = cut(inputs) if cut else inputs
        fit = self.method.fit(backend, inputs, residuals="residuals" in wanted)
        table = cache(lambda name: prepared.take(backend, name, settings))
        return FitSummary(backend, self.method, fit, prepared.layout, table, ages)


@takes_run_options
def assess(
    data: xr.Dataset,
    method: Method,
    *,
    fbar_ages: tuple[int, int] | None = None,
    variables: Sequence[str] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Assess a stock, for every label of the data's extra dimensions and of the method's grid.

    `fbar_ages` are the first and last age of Fbar; by default they are the method's, or else all
    ages but the youngest and the last. `variables`, like `save`, limits what is kept; by default
    all is. A fit that fails has a `status` other than 0; `attrs["notes"]` repeats every warning.
    The other keywords are the `RunOptions`.

    >>> from gpumse.assessment import Adapt
    >>> from gpumse.formats import read_lowestoft
    >>> from gpumse.resources import EXAMPLES
    >>> hake = read_lowestoft(EXAMPLES / "hake_like")
    >>> ratio = xr.DataArray([0.9, 1], coords={"ratio": [0.9, 1]})
    >>> result = assess(hake, Adapt(oldest_ratio=ratio), fbar_ages=(1, 4))
    >>> result.ssb.dims, result.status.values.tolist()
    (('ratio', 'year'), [0, 0])
    """
    make = partial(AssessmentJob, fbar_ages=fbar_ages)
    if variables is None:
        return run_assessments(make, data, method, options)
    if options.get("save") is not None:
        raise InputError("means the same as save; give one of them", ("variables",))
    return run_assessments(make, data, method, {**options, "save": variables}, key="variables")


def run_assessments(
    make: Callable[..., AssessmentJob],
    data: xr.Dataset,
    method: Method,
    options: RunOptions,
    key: str = "save",
) -> xr.Dataset:
    """Run the job that `make` gives for a method and data, and warn of what the user must know.

    The results lie over the method's grid, then the data's extra dimensions, and replicates last.
    """
    chosen = _Chosen(method=method)
    grid = Grid.of(chosen)
    refuse_idle_keys(chosen.method)
    methods = [case.method for case in grid.cases(chosen)]
    stated = data.attrs if isinstance(data, xr.Dataset) else {}
    data = for_each(data, partial(read_by, methods))
    extra = extra_dimensions(data, but=[*grid.labels, *(["replicate"] if grid.replicates else [])])
    job = make(method=chosen.method, data=stock_data(for_each(data, extra.for_run)))
    results = extra.restored(_fits(job, options, key))
    passed_over = (note for method in methods for note in method.passed_over(stated))
    results.attrs["notes"] += dict.fromkeys(passed_over)
    lanes = [dim for dim in results["status"].dims if dim not in ("peel", "without")]
    order = [*(dim for dim in lanes if dim not in extra.labels), *extra.labels]
    order.sort(key=lambda dim: dim == "replicate")
    if order != lanes:
        results = results.transpose(*order, ...)
    for note in results.attrs["notes"]:
        warnings.warn(note, GpumseWarning, stacklevel=3)
    return results


def read_by(methods: Sequence[Method], data: xr.Dataset) -> xr.Dataset:
    """Return the tables that bear on some methods' fits, so that no other adds a dimension."""
    refuse_other_than_dataset(data)
    parts = () if {"catch_numbers", "catch_weight"} <= data.keys() else CATCH_PARTS
    data = data[[name for name in (*_READ, *parts, *_OF_TUNING) if name in data.data_vars]]
    if "biomass_index" in data and not any(method.accepts.biomass_index for method in methods):
        unused = data.variables["biomass_index"]  # only its fleets' names are wanted
        if dims := set(unused.dims) - set(TABLE_DIMENSIONS):
            data["biomass_index"] = unused.max(dims)
    return data


def _fits(job: AssessmentJob, options: RunOptions, key: str) -> xr.Dataset:
    """Run a job, refuse a result without any stock, and note whatever the user must know."""
    settings, execution = read_options(options)
    cases = list(job.grid().cases(job))
    offered = {name: None for case in cases for name in case.variables()}
    wanted = (
        (job.saved or ASSESSMENT_VARIABLES | offered) if settings.save is None else settings.save
    )
    for name in wanted:
        if name not in offered | ASSESSMENT_VARIABLES:
            raise InputError(f"'{name}' is unknown; {suggest(name, offered)}", (key,))
    saved = [name for name in offered if name in (*wanted, "status", *DIAGNOSED)]
    methods = [case.method for case in cases]
    data = [case.prepared for case in cases]
    attributes = conventions(methods, data, [case.chosen_fbar_ages for case in cases])
    results = run(job, settings.replace(save=saved), execution, beside=xr.Dataset(attrs=attributes))
    check_determined(results["status"].isel(peel=0, missing_dims="ignore"), methods)
    notes = [note for one in data for note in one.data.notes]
    notes += [note for case in cases for note in case.method.cautions(case.prepared)]
    notes += [*failure_notes(results["status"], methods), *index_notes(results, data)]
    notes += [note for method in methods for note in method.notes(results)]
    results = results[[name for name in dict.fromkeys([*wanted, "status"]) if name in offered]]
    results.attrs["notes"] = list(dict.fromkeys(notes))
    text = {dim: at for dim, at in results.coords.variables.items() if at.dtype == object}
    return results.assign_coords({dim: at.values.astype(str) for dim, at in text.items()})


def conventions(
    methods: Sequence[Method], data: Sequence[Prepared], fbar_ages: Sequence[tuple[int, int] | None]
) -> dict[str, Any]:
    """Return the attributes that `condition` reads, as far as the cases of a grid share them."""
    each_case = []
    for prepared, given in zip(data, fbar_ages, strict=True):
        ages = prepared.layout.ages[fbar_positions(prepared.layout.ages, given)]
        each_case.append({"fbar_ages": [ages[0], ages[-1]], **prepared.data.units})
    shared = {
        name: value
        for name, value in each_case[0].items()
        if all(case.get(name) == value for case in each_case)
    }
    if drawn := [to_data(method) for method in methods if "process_sd" in method.returns]:
        shared["methods"] = json.dumps(drawn)
    return {"plus_group": plus_groups(methods), **shared}
