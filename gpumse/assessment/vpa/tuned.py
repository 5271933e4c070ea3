"""What every tuned VPA shares: its settings, and the NumPy twin of kernels/assessment/tuning.h."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, StrictInt

from gpumse.assessment.inputs import Accepts, Fit, Inputs, Layout, Series
from gpumse.assessment.prepare import Prepared
from gpumse.assessment.vpa.base import CohortAnalysis
from gpumse.assessment.vpa.cohorts import (
    STOCK_INPUTS,
    STOCK_INTEGERS,
    STOCK_OUTPUTS,
    STOCK_SCRATCH,
    Cohorts,
    example_stock,
    mean_alive,
)
from gpumse.compute import Array, Backend, Indices, Reals, Scalar, Statuses, YearlyReals, total
from gpumse.compute.kernel import Argument, Sizes
from gpumse.errors import InputError, brief, suggest
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.variables import ASSESSMENT_VARIABLES, Status, Variable

TUNING_INPUTS: dict[str, Argument] = STOCK_INPUTS | {
    "index": Reals("series", "index_years"),
    "year_weight": Reals("span"),
    "value_weight": Reals("weighted_series", "index_years"),  # no series if all weigh the same
    "prior": Reals("series"),
    "layout": Indices("series", 4),
    "earlier_f": Reals("earlier_years", "ages"),
    "earlier_status": Statuses(),
    "tolerance": Scalar(),
}
TUNING_INTEGERS = (*STOCK_INTEGERS, "first", "skip", "residual_years", "max_iterations")
TUNING_OUTPUTS: dict[str, Argument] = STOCK_OUTPUTS | {
    "iterations": Reals(),
    "untuned": Reals("ages"),
    "catchability": Reals("series"),
    "index_sd": Reals("series"),
    "residuals": YearlyReals("series", "residual_years"),
}
TUNING_SCRATCH: dict[str, Callable[[Sizes], int]] = STOCK_SCRATCH | {
    "values": lambda n: n["series"] * (11 + n["span"] * (3 if n["residual_years"] else 2))
}


@lru_cache(maxsize=16)
def series_table(layout: Layout) -> NDArray[np.int32]:
    """Rows of position, age, whether age and timing repeat, and whether it lasts all year.

    They are sorted by age and timing.
    """
    keys = [(series.age, series.start, series.end) for series in layout.series]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    rows = [
        (s, keys[s][0], i > 0 and keys[s] == keys[order[i - 1]], keys[s][1:] == (0, 1))
        for i, s in enumerate(order)
    ]
    table = np.array(rows, np.int32)
    table.flags.writeable = False
    return table


def log_available(n: Array, z: Array, start: Array, end: Array) -> Array:
    """The log of the mean numbers between two times of the year."""
    return np.log(n * mean_alive((end - start) * z)) - start * z


def warm_f(earlier: Array, earlier_status: Array, guess: Array) -> Array:
    """F from an earlier fit where that succeeded, and otherwise a guess."""
    return np.where((earlier_status == Status.SOLVED) & (earlier > 0), earlier, guess)


def recent_selection_f(stock: Cohorts, tuned: Array, years: int, guess: Array) -> Array:
    """Give each age's last F the ratio to the tuned ages' F that it had in so many years before.

    The arrays cover the true ages below the oldest. The guess stands where there is no such ratio.
    """
    if not years:
        return guess
    f = stock.f[:, : stock.oldest]
    before = total(f[-1 - years : -1])
    level = total(np.where(tuned, f[-1], 0)) / total(np.where(tuned, before, 0))
    found = before * level
    return np.where((found > 0) & np.isfinite(found), found, guess)


class TuningIndices:
    """The stock, and index values by (tuning year, series, lane). Missing ones have weight 0."""

    def __init__(
        self,
        index: Array,
        year_weight: Array,
        value_weight: Array,
        prior: Array,
        layout: Array,
        first: int,
        skip: int,
        residual_years: int,
        logs: bool = True,
        **catches: Any,
    ) -> None:
        self.stock = Cohorts(**catches)
        self.first = first
        self.skip = skip
        self.residual_years = residual_years
        self.prior = prior
        self.age = layout[np.argsort(layout[:, 0]), 1]
        self.span = len(year_weight)
        x = self._window(index)
        weight = year_weight[:, None]
        if len(value_weight):
            weight = weight * self._window(value_weight)
        used = (prior > 0) & (weight > 0) & np.isfinite(x) & (x > 0 if logs else x >= 0)
        self.value = np.where(used, np.log(x) if logs else x, 0)
        self.weight = np.where(used, weight, 0)

    def _window(self, values: Array) -> Array:
        held = values.swapaxes(0, 1)[self.skip : self.skip + self.span]
        return np.pad(held, ((0, self.span - len(held)), (0, 0), (0, 0)), constant_values=np.nan)

    def admit(self, usable: Array) -> None:
        """Leave series out, except where they are usable."""
        self.weight = np.where(usable, self.weight, 0)

    def mean(self, values: Array, weight: Array) -> Array:
        """The weighted mean over years, or 0 for a series that is left out."""
        return total(weight * values) / np.maximum(total(weight), np.finfo(weight.dtype).tiny)

    def outputs(self, log_q: Array, variance: Array, residuals: Array) -> tuple[Array, ...]:
        used = self.weight > 0
        shape = (self.skip + self.span + self.residual_years, *used.shape[1:])
        placed = np.full(shape, np.nan, self.value.dtype)
        placed[self.skip : self.skip + self.span] = np.where(used, residuals, np.nan)
        by_series = (np.where(used.any(0), x, np.nan) for x in (np.exp(log_q), np.sqrt(variance)))
        return *by_series, placed[: self.residual_years].swapaxes(0, 1)


def example_tuning(rng: np.random.Generator, lanes: int, ages: int) -> dict[str, Any]:
    """Kernel arguments for two fleets, and a fixed number of iterations."""
    arguments, mean = example_stock(rng, lanes)
    series = tuple(Series(fleet, age) for fleet in range(2) for age in range(ages))
    index = mean[2:, [one.age for one in series]].swapaxes(0, 1)
    return arguments | {
        "index": index * rng.lognormal(0, 0.3, index.shape),
        "year_weight": np.linspace(0.5, 1, 10)[:, None],
        "value_weight": rng.uniform(0.8, 1, (len(series), 10, 1)),
        "prior": np.ones((len(series), 1)),
        "layout": series_table(Layout(tuple(range(7)), ("a", "b"), series)),
        "earlier_f": rng.uniform(0.4, 0.7, (3, 7, lanes)),
        "earlier_status": np.zeros(lanes, np.int8),
        "tolerance": 0.0,
        "first": 2,
        "skip": 0,
        "residual_years": 10,
        "max_iterations": 3,
    }


Tolerance = Annotated[float, Field(strict=True, ge=0)]

_USUAL_F = Parameter(0.5)
_SELECTION_YEARS = 3
_MIN_TOLERANCE = {64: 1e-13, 32: 3e-5}
"""Below this, rounding alone keeps the unknowns moving."""


class TunedVpa(CohortAnalysis):
    """A VPA whose last year is fitted to abundance indices at age."""

    accepts: ClassVar[Accepts] = Accepts(index=True)
    returns: ClassVar[Mapping[str, Variable]] = {
        name: ASSESSMENT_VARIABLES[name] for name in TUNING_OUTPUTS if name not in STOCK_OUTPUTS
    }
    partial_settings: ClassVar[tuple[str, ...]] = ("year_weights", "fleet_weights")

    tuning_from: StrictInt | None = None
    """The first year whose indices count; by default all years do."""
    taper_years: Positive | None = None
    """The reach of the taper, in years: a value k years before the last has the weight
    (1 - (k / taper_years)^p)^p. By default there is no taper."""
    taper_power: NonNegative = Parameter(3)
    """The power p of the taper. 0 turns the taper off."""
    year_weights: Annotated[Parameter, Values(over=("year",), least=0)] = Parameter(1)
    """A weight on each year's indices, such as `{"year": [1985], "values": [0.5]}`. Years that
    are not named keep 1."""
    fleet_weights: Annotated[Parameter, Values(over=("fleet",), least=0)] = Parameter(1)
    """A weight on each fleet's indices. Fleets that are not named keep 1."""
    tolerance: Tolerance = 1e-6
    """The fit ends when no log unknown moves by more. In float32 it is at least 3e-5."""
    max_iterations: Count = 200
    """After so many iterations, the fit counts as not converged."""

    def idle_keys(self) -> IdleKeys:
        # A power of 0 asks for no taper, and gets none.
        if self.taper_years is None and self.taper_power.values.any():
            yield ("taper_power",), "without a taper; give taper_years"

    def cautions(self, prepared: Prepared) -> list[str]:
        """Also name a mistyped year, which would leave the weight that it was meant for at 1."""
        named = self.year_weights.labels("year") or ()
        cautions = super().cautions(prepared)
        if idle := [year for year in named if year not in prepared.index_years]:
            cautions.append(f"year_weights names {brief(idle)}, outside the years of the indices")
        return cautions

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
            "tolerance": max(self.tolerance, _MIN_TOLERANCE[backend.precision]),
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
    return backend.asarray(np.array([(one.start, one.end) for one in layout.series])[..., None])


def no_earlier_year(backend: Backend, layout: Layout) -> Array:
    """What stands in for an earlier fit's table by (year, age) when there is no such fit."""
    return backend.asarray(np.ones((1, len(layout.ages), 1)))


def _earlier(backend: Backend, layout: Layout, start: Fit | None) -> tuple[Array, Array]:
    if start is not None:
        return start.fishing_mortality, start.status
    cold = backend.asarray([Status.NOT_CONVERGED], np.int8)
    return no_earlier_year(backend, layout), cold
