"""What is reported of a fit."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from gpumse.assessment.inputs import Fit, Layout
from gpumse.assessment.method import Method
from gpumse.compute import Array, Backend, total
from gpumse.data.summaries import fbar_positions
from gpumse.variables import ASSESSMENT_VARIABLES, Status, Variable

_SUMMED = ("ssb", "biomass", "fbar", "catch")
_OF_EVERY_FIT = ("numbers", "fishing_mortality", *_SUMMED, "recruits", "survivors", "status")


def fit_variables(method: Method) -> Mapping[str, Variable]:
    """Return all that can be reported of a method's fit."""
    return {**{name: ASSESSMENT_VARIABLES[name] for name in _OF_EVERY_FIT}, **method.returns}


@dataclass(frozen=True)
class FitSummary:
    """The `fit_variables` of one fit by name, each of shape (*dims, lane)."""

    backend: Backend
    method: Method
    fit: Fit
    layout: Layout
    table: Callable[[str], Array]
    """Gives the data by name, as (year, age, lane), from the fit's first year on."""
    fbar_ages: tuple[int, int] | None

    @property
    def fbar(self) -> slice:
        """The positions of the Fbar ages."""
        return fbar_positions(self.layout.ages, self.fbar_ages)

    def __getitem__(self, name: str) -> Array:
        fit = self.fit
        if name in _SUMMED:
            return total(self._terms(name).swapaxes(0, 1))
        if name == "recruits":
            return fit.numbers[:, 0]
        values = fit.result(name)
        if name == "survivors":
            values = values.copy()
            values[0] = math.nan if fit.next_recruits is None else fit.next_recruits
        if {"fleet", "age"} <= set(fit_variables(self.method)[name].dims):
            is_closed = fit.status == int(Status.CLOSED)
            return self.layout.by_fleet_and_age(self.backend, values, blank=is_closed)
        return values

    def _terms(self, name: str) -> Array:
        """Return what is summed over ages, by (year, age, lane)."""
        fit = self.fit

        def table(name: str) -> Array:
            return self.table(name)[: len(fit.numbers)]

        if name == "fbar":
            return fit.fishing_mortality[:, self.fbar] / (self.fbar.stop - self.fbar.start)
        if name == "catch":
            return table("catch_numbers") * table("catch_weight")
        biomass = fit.numbers * table("stock_weight")
        if name == "biomass":
            return biomass
        early = table("f_before_spawning") * fit.fishing_mortality
        early = early + table("m_before_spawning") * table("natural_mortality")
        return biomass * table("maturity") * self.backend.xp.exp(-early)
