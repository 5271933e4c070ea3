"""Retrospective runs, and Mohn's rho."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Unpack

import numpy as np
import xarray as xr
from pydantic import StrictInt

from gpumse.assessment.assess import AssessmentJob, run_assessments
from gpumse.assessment.inputs import Inputs
from gpumse.assessment.method import Method
from gpumse.assessment.summary import FitSummary
from gpumse.compute import Array, Backend, Lanes, total
from gpumse.ensemble import LaneCost, RunOptions, takes_run_options
from gpumse.errors import InputError
from gpumse.parameters import Axes
from gpumse.variables import RETROSPECTIVE_VARIABLES, Status, Variable

JUDGED = {"mohn_rho_ssb": "ssb", "mohn_rho_fbar": "fbar", "mohn_rho_recruits": "recruits"}
"""The variable of which each Mohn's rho is."""
_BY_PEEL = (*JUDGED.values(), "biomass", "iterations", "status")
_MIN_YEARS = 3


class RetrospectiveJob(AssessmentJob):
    """A fit to all the years and to each peel, in each lane."""

    kind: ClassVar[str] = "retrospective"
    saved: ClassVar[tuple[str, ...]] = (*_BY_PEEL, *JUDGED)

    peels: StrictInt
    """The most years that are taken off."""

    def check_labels(self) -> None:
        most = len(self.prepared.years) - _MIN_YEARS
        if most < 1:
            raise InputError(f"a retrospective needs {_MIN_YEARS + 1} years of catches", ("peels",))
        if not 1 <= self.peels <= most:
            message = f"must be a whole number from 1 to {most}, but is {self.peels}"
            raise InputError(message, ("peels",))
        super().check_labels()

    def axes(self) -> Axes:
        return {**super().axes(), "peel": range(self.peels + 1)}

    def variables(self) -> Mapping[str, Variable]:
        of_a_fit = super().variables().items()
        by_peel = {name: replace(known, dims=("peel", *known.dims)) for name, known in of_a_fit}
        return by_peel | RETROSPECTIVE_VARIABLES

    def cost(self) -> LaneCost:
        return replace(super().cost(), steps=self.peels + 1)

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        xp = lanes.xp
        known = super().variables()
        rows: dict[str, list[Array]] = {
            name: [] for name in known if name in (*wanted, *JUDGED.values(), "status")
        }
        for peel in range(self.peels + 1):
            summary = self._peeled(lanes, wanted, peel)
            for name, peels in rows.items():
                values = summary[name]
                if known[name].dims[:1] == ("year",):
                    gone = lanes.backend.full((peel, *values.shape[1:]), math.nan)
                    values = xp.concatenate([values, gone])
                peels.append(lanes.spread(values))
        found = {name: xp.stack(peels) for name, peels in rows.items()}
        is_solved = (found["status"] == int(Status.SOLVED)).all(axis=0)
        for rho, name in JUDGED.items():
            found[rho] = xp.where(is_solved, _mohn_rho(found[name]), math.nan)
        return found

    def _peeled(self, lanes: Lanes, wanted: Collection[str], peel: int) -> FitSummary:
        try:
            return self.fitted(lanes, wanted, partial(self._without_last, lanes.backend, peel))
        except InputError as error:
            if not peel:
                raise
            raise InputError(f"at peel {peel}, {error}; or use fewer", ("peels",)) from None

    def _without_last(self, backend: Backend, peel: int, inputs: Inputs) -> Inputs:
        """Take off the last years. With gaps, the catch and each fleet each lose their own."""
        catch, index = inputs.catch_numbers, inputs.index
        if peel and self.method.accepts.gaps:
            catch = catch * _before_the_end(backend, catch, peel)[:, None]
            fleets = np.array(inputs.layout.cells[0])
            index = index.copy()
            for fleet in set(fleets):
                rows = np.flatnonzero(fleets == fleet).tolist()
                index[rows] *= _before_the_end(backend, index[rows].swapaxes(0, 1), peel)
        return replace(inputs, catch_numbers=catch, index=index).up_to(inputs.years[-1] - peel)


def _before_the_end(backend: Backend, values: Array, peel: int) -> Array:
    """Return 1 by (year, lane), but NaN for the last `peel` years up to a lane's last value."""
    years = np.arange(len(values))[:, None]
    last = (years * np.isfinite(backend.to_host(values)).any(axis=1)).max(axis=0)
    return backend.asarray(np.where(years <= last - peel, 1, math.nan))


@np.errstate(all="ignore")  # failed lanes may hold anything
def _mohn_rho(values: Array) -> Array:
    """Return Mohn's rho of values by (peel, year, lane)."""
    peels = range(1, len(values))
    return total(values[peel, -1 - peel] / values[0, -1 - peel] - 1 for peel in peels) / len(peels)


@takes_run_options
def retrospective(
    data: xr.Dataset,
    method: Method,
    peels: int = 5,
    *,
    fbar_ages: tuple[int, int] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Assess a stock without its last 0, 1, ... `peels` years, along the dimension `peel`.

    Mohn's rho is the mean, over the peels, of the relative difference between a peel's last year
    and the full assessment in that year. It is NaN where any of these fits failed. `fbar_ages` are
    as in `assess`. The other keywords are the `RunOptions`; `save` may name any result of `assess`.

    >>> from gpumse.assessment import Adapt
    >>> from gpumse.formats import read_lowestoft
    >>> from gpumse.resources import EXAMPLES
    >>> runs = retrospective(read_lowestoft(EXAMPLES / "hake_like"), Adapt(), peels=2)
    >>> runs.ssb.dims, runs.mohn_rho_ssb.dims
    (('peel', 'year'), ())
    """
    make = partial(RetrospectiveJob, fbar_ages=fbar_ages, peels=peels)
    return run_assessments(make, data, method, options)
