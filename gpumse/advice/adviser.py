"""Turning each option into one TAC for all replicates, and finding what follows from it."""

import math
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from gpumse.advice import table
from gpumse.advice.job import (
    ASSUMPTIONS,
    CONSEQUENCES,
    DERIVED,
    OF_A_LIMIT,
    STATUSES,
    TACS,
    OptionForecast,
)
from gpumse.advice.options import CatchOption, CatchOptions
from gpumse.ensemble import Execution, Run, run
from gpumse.ensemble.store.reading import GRID_STAGE, stored_inputs
from gpumse.ensemble.store.writing import write_whole
from gpumse.errors import InputError
from gpumse.parameters import Grid, GridPoint, Parameter
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.parameters.tree import with_parameters
from gpumse.population.stock import Stock

_FEWEST_FOR_AN_ERROR = 4
_MOST_SECTIONS = 20
"""More would each be too small to show the tails of the usual 1,000 replicates."""
_DECLARED = CONSEQUENCES | ASSUMPTIONS | STATUSES | OF_A_LIMIT | DERIVED


@dataclass(frozen=True)
class Adviser:
    """Makes the table of catch options.

    A first run meets each option in every replicate on its own, and the median of those catches is
    the option's TAC. More catch means more F and less SSB in any replicate, so when a second run
    takes that TAC in all of them, the median F or SSB is the option's.
    """

    job: OptionForecast
    settings: Run

    @classmethod
    def of(cls, stock: Stock, options: CatchOptions, settings: Run) -> Self:
        """Make it for a stock or alternatives of one. Without noise, one replicate is enough."""
        job = OptionForecast(stock=stock, catch_options=options)
        starts = {case.stock.first_year for case in job.grid().cases(job)}
        if len(starts) > 1:
            raise InputError("must be the same for every operating model", ("stock", "first_year"))
        job = with_parameters(job, partial(_dated, first_year=starts.pop()))
        return cls(job, settings if job.is_uncertain else settings.replace(replicates=1))

    def run(self, execution: Execution) -> xr.Dataset:
        """Return the table. A folder stores it, and keeps the first run in its stages/grid."""
        if execution.on_device:
            raise InputError("has no effect, as medians are taken on the host", ("on_device",))
        folder = execution.folder
        with folder or nullcontext():
            own = self._run(self.job, replace(execution, stage=GRID_STAGE))
            results, taken = self._conclude(own, replace(execution, folder=None))
            if folder:
                inputs = stored_inputs(own) if taken is own else taken.encoding["inputs"]
                write_whole(folder, results, inputs)
        results.encoding = taken.encoding
        return results

    @cached_property
    def _cases(self) -> list[OptionForecast]:
        return list(self.job.grid().cases(self.job))

    @property
    def _options(self) -> CatchOptions:
        """The first case's, whose names and `quantity` all share."""
        return self._cases[0].catch_options

    def _run(self, job: OptionForecast, execution: Execution, **changes: Any) -> xr.Dataset:
        names = [name for case in self._cases for name in case.variables()]
        save = tuple(dict.fromkeys([*names, *(self.settings.save or ())]))
        return run(job, self.settings.replace(save=save, **changes), execution).load()

    def _conclude(self, own: xr.Dataset, execution: Execution) -> tuple[xr.Dataset, xr.Dataset]:
        """Return the results, and the run in which the options' TACs were taken."""
        count = own.sizes["replicate"]
        taken = own
        if count > 1:
            tacs = _medians(own[list(TACS)])
            taken = self._take(tacs, execution, count)
        results = table.figures(taken, self._options.quantity)
        if count > 1:
            results = results.merge(self._errors(own, results, execution), compat="equals")
        results["prob_failed"] = table.failed_share(own, taken)
        results = results.assign({name: table.median_status(own[name]) for name in STATUSES})
        saved = {f"{name}_by_replicate": taken[name] for name in self.settings.save or ()}
        return self._described(results, own, taken).assign(saved), taken

    def _errors(self, own: xr.Dataset, results: xr.Dataset, execution: Execution) -> xr.Dataset:
        """Repeat the whole method in each section of the replicates, TACs and all.

        So the errors allow for a TAC that is itself an estimate.
        """
        count = own.sizes["replicate"]
        if count < _FEWEST_FOR_AN_ERROR:
            return (results * np.nan).rename({name: f"{name}_se" for name in results.data_vars})
        sections = min(_MOST_SECTIONS, math.isqrt(count))
        size = count // sections
        used = size * sections
        labels = self.job.grid().replicates or range(used)
        # Any replicates beyond those that are used need a TAC too, though they are not run.
        of_each = np.minimum(np.arange(len(labels)), used - 1) // size
        tacs = _medians(table.in_sections(own[list(TACS)], sections, size))
        tacs = tacs.isel(section=xr.DataArray(of_each, {"replicate": labels}))
        again = table.in_sections(self._take(tacs, execution, used), sections, size)
        return table.standard_errors(table.figures(again, self._options.quantity), size, count)

    @allowing_idle_keys()
    def _take(self, tacs: xr.Dataset, execution: Execution, replicates: int) -> xr.Dataset:
        """Run the job with each option as its TAC."""
        job = self.job

        def as_tacs(labels: GridPoint) -> CatchOptions:
            given = Grid.select(job.catch_options, labels)
            own = tacs.sel(labels, drop=True)
            options = {
                name: _as_tac(option, own.sel(option=name, drop=True), given.quantity)
                for name, option in given.options.items()
            }
            return given.replace(options=options)

        fixed = job.replace(catch_options=job.grid().build(as_tacs))
        return self._run(fixed, execution, replicates=replicates)

    def _described(self, results: xr.Dataset, own: xr.Dataset, taken: xr.Dataset) -> xr.Dataset:
        """Add all that a report needs, since it may be made again from the store alone."""
        case = self._cases[0]
        grid = own.attrs["grid"]
        results = results.drop_vars("ssb_limit_se", errors="ignore").transpose(*grid, "option")
        for name in _DECLARED.keys() & results.keys():
            attributes = _DECLARED[name].attributes(**case.units())
            results[name].attrs = attributes
            if f"{name}_se" in results:
                meaning = f"Standard error: {attributes['long_name']}"
                results[f"{name}_se"].attrs = attributes | {"long_name": meaning}
        given = self.job.catch_options
        bases = [option.in_words() for option in given.options.values()]
        results["basis"] = "option", np.array(bases, dtype=object)
        order = [name for name in (*CONSEQUENCES, *DERIVED) if name in results]
        results.attrs = taken.attrs | {
            "grid": grid,
            "saved": [],
            "statistics": [name for name in order if "option" in results[name].dims],
            "advice_year": case.stock.first_year + 1,
            "is_uncertain": int(self.job.is_uncertain),
            "quantity": self._options.quantity,
        }
        return results


def _dated(parameter: Parameter, first_year: int) -> Parameter:
    """Label a plain list by year, which may run on beyond the years of a forecast."""
    if "year" not in parameter.dims or parameter.labels("year"):
        return parameter
    years = first_year + np.arange(parameter.array.sizes["year"])
    return Parameter(parameter.array.assign_coords(year=years))


def _medians(values: xr.Dataset) -> xr.Dataset:
    return values.astype(float).median("replicate", skipna=False)


def _as_tac(option: CatchOption, tacs: xr.Dataset, quantity: str) -> CatchOption:
    """Return an option as a TAC: its own if it names one, and by fleet if it treats them apart."""
    given = option.catch or option.landings
    if given and "replicate" not in given.dims:
        return option
    by_fleet = tacs["fleet_tac"].dropna("fleet")
    if by_fleet.size:  # of the catch, since a fleet may land nothing
        return CatchOption(catch=by_fleet)
    return CatchOption(**{quantity: tacs["tac"]})
