"""The settings that every tuned VPA shares, and how they become kernel arguments."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictInt

from gpumse.assessment.inputs import Fit, Inputs, Layout
from gpumse.assessment.method import Method
from gpumse.assessment.tuning import series_table
from gpumse.compute import Array, Backend
from gpumse.errors import InputError, brief, suggest
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.variables import Status

Tolerance = Annotated[float, Field(strict=True, ge=0)]

_USUAL_F = Parameter(0.5)
_SELECTION_YEARS = 3
_LEAST_TOLERANCE = {64: 1e-13, 32: 3e-5}
"""Below this, rounding alone keeps the unknowns moving."""


class Tuned(Method):
    """A VPA whose last year is fitted to abundance indices, from the year `tuning_from` on.

    A value k years before the last is weighted by (1 - (k / taper_years)^p)^p, p being
    `taper_power`, times its `year_weights`. `fleet_weights` scale whole fleets. Years and fleets
    that are not named have weight 1. The fit ends when no log unknown moves by `tolerance`.
    """

    tuning_from: StrictInt | None = None
    taper_years: Positive | None = None
    taper_power: NonNegative = Parameter(3)
    year_weights: Annotated[Parameter, Values(over=("year",), least=0)] = Parameter(1)
    fleet_weights: Annotated[Parameter, Values(over=("fleet",), least=0)] = Parameter(1)
    tolerance: Tolerance = 1e-6
    max_iterations: Count = 200

    def idle_keys(self) -> IdleKeys:
        # A power of 0 asks for no taper, and gets none.
        if self.taper_years is None and self.taper_power.values.any():
            yield ("taper_power",), "without a taper; give taper_years"

    def taper(self, inputs: Inputs, years: range) -> NDArray[np.float64]:
        """The taper by (year, lane). It is 1 from the last catch year on."""
        if self.taper_years is None:
            return np.ones((len(years), 1))
        reach, power = map(inputs.settings.take, (self.taper_years, self.taper_power))
        back = np.maximum(inputs.years[-1] - np.array(years), 0)[:, None]
        weights: NDArray[np.float64] = (1 - np.minimum(back / reach, 1) ** power) ** power
        return weights

    def _tuning_arguments(
        self, backend: Backend, inputs: Inputs, start: Fit | None, residuals: bool, ahead: int = 0
    ) -> dict[str, Any]:
        """`ahead` is how many years after the last catch still count."""
        first, year_weight = self._window(inputs, ahead)
        index_years = inputs.index.shape[1]
        value_weight = inputs.index_weight
        if value_weight is None:
            value_weight = backend.xp.empty((0, index_years, 1), backend.dtype)
        earlier_f, earlier_status = _earlier(backend, inputs.layout, start)
        return self._stock_arguments(backend, inputs) | {
            "index": inputs.index,
            "year_weight": backend.asarray(year_weight),
            "value_weight": value_weight,
            "prior": backend.asarray(self._priors(inputs)),
            "layout": backend.asarray(series_table(inputs.layout), np.int32),
            "earlier_f": earlier_f,
            "earlier_status": earlier_status,
            "tolerance": max(self.tolerance, _LEAST_TOLERANCE[backend.precision]),
            "first": first - inputs.first_year,
            "skip": first - inputs.first_index_year,
            "residual_years": index_years if residuals else 0,
            "max_iterations": self.max_iterations,
        }

    def _window(self, inputs: Inputs, ahead: int) -> tuple[int, NDArray[np.float64]]:
        """The first year with any weight, and the weights from then on."""
        last = inputs.years[-1]
        years = range(inputs.first_year, last + ahead + 1)
        weights = self.taper(inputs, years)
        weights = weights * inputs.settings.weights(self.year_weights, "year", years)
        first = years[int(np.argmax(weights.any(axis=1)))]
        first = max(
            first, inputs.first_index_year, first if self.tuning_from is None else self.tuning_from
        )
        if not inputs.layout.series or first >= min(
            last, inputs.first_index_year + inputs.index.shape[1] - 1
        ):
            raise InputError(
                f"{self.kind} needs an index at age in two or more of the tuning years, and the "
                f"catches cover {brief(inputs.years)}; add a fleet, or tune from an earlier year"
            )
        return first, weights[first - inputs.first_year :]

    def _priors(self, inputs: Inputs) -> NDArray[np.float64]:
        layout = inputs.layout
        for name in self.fleet_weights.labels("fleet") or ():
            if name not in layout.fleets:
                message = f"there is no fleet '{name}'; {suggest(name, layout.fleets)}"
                raise InputError(message, ("fleet_weights",))
        by_fleet = inputs.settings.weights(self.fleet_weights, "fleet", layout.fleets)
        return by_fleet[[series.fleet for series in layout.series]]


def guess_arguments(
    backend: Backend, inputs: Inputs, initial_f: Parameter | None, first: int
) -> dict[str, Any]:
    """Return the F to start from, and how many years' selection sets the F of an untuned age.

    That is none if the user gives the F. `first` is the position of the first tuning year.
    """
    years = min(_SELECTION_YEARS, len(inputs.years) - 1 - first)
    return {
        "initial_f": inputs.take(backend, initial_f or _USUAL_F, age=inputs.layout.ages),
        "selection_years": years if initial_f is None else 0,
    }


def timing(backend: Backend, layout: Layout) -> Array:
    """The start and end of each series, of shape (series, 2, 1)."""
    return backend.asarray([[[series.start], [series.end]] for series in layout.series])


def _earlier(backend: Backend, layout: Layout, start: Fit | None) -> tuple[Array, Array]:
    if start is not None:
        return start.fishing_mortality, start.status
    cold = backend.asarray([Status.NOT_CONVERGED], np.int8)
    return backend.asarray(np.ones((1, len(layout.ages), 1))), cold
