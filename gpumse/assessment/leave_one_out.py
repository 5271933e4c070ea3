"""Assessments without each tuning fleet in turn."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import ClassVar, Unpack

import numpy as np
import xarray as xr

from gpumse.assessment.assess import AssessmentJob, run_assessments
from gpumse.assessment.inputs import Inputs
from gpumse.assessment.method import Method
from gpumse.compute import Array, Backend, Lanes
from gpumse.ensemble import LaneCost, RunOptions, takes_run_options
from gpumse.errors import InputError
from gpumse.parameters import Axes
from gpumse.variables import Variable

_KEPT = ("ssb", "fbar", "recruits", "biomass", "status")


class LeaveOneOutJob(AssessmentJob):
    """A fit without each fleet, in each lane."""

    kind: ClassVar[str] = "leave_one_out"
    saved: ClassVar[tuple[str, ...]] = _KEPT

    @property
    def fleets(self) -> list[int]:
        """The positions of the fleets that the method can use."""
        return sorted(set(self.prepared.layout.cells[0])) if self.method.accepts.index else []

    def check_labels(self) -> None:
        if len(self.fleets) < 2:
            raise InputError(
                f"leaving one out needs two tuning fleets, but there are {len(self.fleets)}"
            )
        super().check_labels()

    def axes(self) -> Axes:
        names = self.prepared.layout.fleets
        return {**super().axes(), "without": [names[fleet] for fleet in self.fleets]}

    def variables(self) -> Mapping[str, Variable]:
        of_a_fit = super().variables().items()
        return {name: replace(known, dims=("without", *known.dims)) for name, known in of_a_fit}

    def cost(self) -> LaneCost:
        return replace(super().cost(), steps=len(self.fleets))

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        fits = [
            self.fitted(lanes, wanted, partial(_without, lanes.backend, fleet))
            for fleet in self.fleets
        ]
        return {name: lanes.xp.stack([lanes.spread(fit[name]) for fit in fits]) for name in wanted}


def _without(backend: Backend, fleet: int, inputs: Inputs) -> Inputs:
    kept = np.where(np.equal(inputs.layout.cells[0], fleet), math.nan, 1)
    return replace(inputs, index=inputs.index * backend.asarray(kept[:, None, None]))


@takes_run_options
def leave_one_out(
    data: xr.Dataset,
    method: Method,
    *,
    fbar_ages: tuple[int, int] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Assess a stock without each of its tuning fleets in turn, along the dimension `without`.

    It returns `ssb`, `fbar`, `recruits`, `biomass` and `status`. `fbar_ages` are as in `assess`.
    The other keywords are the `RunOptions`; `save` may name any result of `assess`.

    >>> from gpumse.assessment import Adapt
    >>> from gpumse.formats import read_lowestoft
    >>> from gpumse.resources import EXAMPLES
    >>> leave_one_out(read_lowestoft(EXAMPLES / "hake_like"), Adapt()).ssb.dims
    ('without', 'year')
    """
    return run_assessments(partial(LeaveOneOutJob, fbar_ages=fbar_ages), data, method, options)
