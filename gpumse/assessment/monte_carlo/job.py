"""One replicate of a whole assessment: perturb, fit and predict."""

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import StrictInt

from gpumse.assessment.fit_warnings import check_method
from gpumse.assessment.inputs import Inputs, Settings
from gpumse.assessment.method import Method
from gpumse.assessment.monte_carlo.forecast import Forecast
from gpumse.assessment.monte_carlo.history import AssessedYears, weighted_mean
from gpumse.assessment.monte_carlo.observations import Observations
from gpumse.assessment.monte_carlo.outputs import (
    ASSESSED,
    OF_THE_FIT,
    OF_THE_PREDICTIONS,
    PERTURBED,
    PREDICTED,
    QUANTITIES,
    YARDSTICKS,
)
from gpumse.assessment.monte_carlo.predictions import Predictions
from gpumse.assessment.monte_carlo.uncertainty import Uncertainty
from gpumse.assessment.summary import SUMMARIES, fbar_positions, summarise
from gpumse.assessment.vpa.adapt import Adapt
from gpumse.assessment.vpa.tuned import TunedVpa
from gpumse.assessment.vpa.xsa import Xsa
from gpumse.compute import Array, Lanes, total
from gpumse.data.units import unit_labels
from gpumse.ensemble import Job, LaneCost, Statistic
from gpumse.ensemble.job import COUNTED
from gpumse.errors import InputError
from gpumse.parameters import Axes
from gpumse.population.biology import Conventions
from gpumse.variables import Status, Variable

_OF_TUNING = ("index", "catchability", "index_sd", "residuals", "untuned", "iterations")
_KEPT_IF_FAILED = (*PERTURBED, "status", "iterations")


class MonteCarlo(Job):
    """Without `uncertainty` it is the deterministic run, whose recruits have no noise either."""

    kind: ClassVar[str] = "monte_carlo"
    saved: ClassVar[tuple[str, ...]] = (*QUANTITIES, "status")

    data: Observations
    assessment: Method
    fbar_ages: tuple[StrictInt, StrictInt] | None = None
    uncertainty: Uncertainty | None
    predictions: Predictions | None

    def check(self) -> None:
        prepared = self.data.prepared
        fbar_positions(prepared.layout.ages, self.fbar_ages)
        key = "assessment"
        try:
            check_method(prepared, self.assessment)
            if self.uncertainty:
                key = "uncertainty"
                self.uncertainty.check_labels(prepared)
            if self.predictions:
                key = "predictions"
                self.predictions.check_against(self.data)
        except InputError as error:
            raise error.under(key) from None

    def check_labels(self) -> None:
        """`check` has done so: weights and CVs may name only some years and fleets."""

    def axes(self) -> Axes:
        prepared = self.data.prepared
        predictions = self.predictions
        axes: dict[str, Any] = {
            "year": prepared.years,
            "age": prepared.layout.ages,
            "fleet": prepared.layout.fleets,
            "index_year": prepared.index_years,
        }
        if predictions:
            first = prepared.years.stop
            axes["forecast_year"] = range(first, first + predictions.years + 1)
            axes["option"] = list(predictions.factors())
            axes["tac"] = predictions.tac_labels(self.data)
        return axes

    def variables(self) -> Mapping[str, Variable]:
        owners = {"objective": Adapt, "catchability_power": Xsa} | dict.fromkeys(
            _OF_TUNING, TunedVpa
        )
        known = ASSESSED | PERTURBED | (PREDICTED | YARDSTICKS if self.predictions else {})
        return {
            name: variable
            for name, variable in known.items()
            if isinstance(self.assessment, owners.get(name, Method))
        }

    def named_statistics(self) -> Mapping[str, Statistic]:
        return (OF_THE_PREDICTIONS if self.predictions else {}) | OF_THE_FIT

    def units(self) -> dict[str, Any]:
        return unit_labels(dict(self.data))

    def working_values(self) -> int:
        prepared = self.data.prepared
        predictions = self.predictions
        rows = 14 * len(prepared.years) + 60
        if predictions:
            rows += 2 * (predictions.years + 1) * len(predictions.factors())
        indices = 4 * len(prepared.layout.series) * len(prepared.index_years)
        return rows * len(prepared.layout.ages) + indices

    def cost(self) -> LaneCost:
        return LaneCost(steps=1, fitted_values=self.working_values(), python_seconds=0.02)

    @property
    def has_immature_recruits(self) -> bool:
        """With a lag of 0, mature recruits would be their own parents."""
        return self.predictions is not None and self.predictions.lag(self.data) == 0

    @property
    def fbar_range(self) -> list[int]:
        ages = self.data.prepared.layout.ages[self._fbar_rows]
        return [ages[0], ages[-1]]

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        xp = lanes.xp
        inputs = self._inputs(lanes)
        fit = self.assessment.fit(lanes.backend, inputs, residuals="residuals" in wanted)
        table = functools.cache(functools.partial(self._table, lanes, inputs))
        with np.errstate(all="ignore"):  # failed lanes may hold anything
            ssb = summarise(lanes.backend, "ssb", fit, table, self._fbar_rows)
            history = AssessedYears(lanes, fit, ssb, table)
            found = self._predict(history)
            status = _status(lanes, fit.status, found)
            found |= {"ssb": ssb, "status": status}
            found |= {n: self._assessed(n, history, inputs) for n in wanted if n not in found}
        solved = status == int(Status.SOLVED)
        return {COUNTED: solved} | {
            name: found[name]
            if name in _KEPT_IF_FAILED
            else xp.where(solved, found[name], math.nan)
            for name in wanted
        }

    @property
    def _fbar_rows(self) -> slice:
        return fbar_positions(self.data.prepared.layout.ages, self.fbar_ages)

    def _inputs(self, lanes: Lanes) -> Inputs:
        prepared = self.data.prepared
        inputs = prepared.inputs(lanes.backend, Settings.of(lanes))
        if self.uncertainty:
            inputs = self.uncertainty.perturb(lanes, prepared, inputs)
        return replace(inputs, catch_numbers=lanes.spread(inputs.catch_numbers))

    def _table(self, lanes: Lanes, inputs: Inputs, name: str) -> Array:
        if name in PERTURBED:
            return getattr(inputs, name)
        given = getattr(self.data, name)
        ages = inputs.layout.ages
        values = inputs.settings.take(given, past_year=inputs.years, age=ages).copy()
        if name == "maturity" and self.has_immature_recruits:
            values[:, 0] = 0
        return lanes.backend.asarray(values)

    def _predict(self, history: AssessedYears) -> dict[str, Array]:
        predictions = self.predictions
        if predictions is None:
            return {}
        conventions = Conventions(
            plus_group=self.assessment.plus_group,
            season=(0.0, 1.0),
            fbar_rows=self._fbar_rows,
            fleet_fbar_rows=(self._fbar_rows,),
            max_f_scale="multiplier",
            fished_before_spawning=predictions.fished_before_spawning(self.data),
        )
        biology = history.biology(predictions, conventions)
        lag = predictions.lag(self.data)
        forecast = Forecast(history, predictions, biology, lag, self.uncertainty is not None)
        return forecast.variables(history.lanes.axes["tac"])

    def _assessed(self, name: str, history: AssessedYears, inputs: Inputs) -> Array:
        lanes = history.lanes
        fit = history.fit
        fbar = self._fbar_rows
        if name in SUMMARIES:
            return summarise(lanes.backend, name, fit, history.table, fbar)
        if name == "weighted_fbar":
            f, numbers = (x[:, fbar].swapaxes(0, 1) for x in (fit.fishing_mortality, fit.numbers))
            return weighted_mean(lanes.xp, f, numbers)
        values = getattr(inputs if name in PERTURBED else fit, name)
        if name == "survivors":
            values = values.copy()
            values[0] = math.nan  # next year's recruits are not known
        if "fleet" not in (ASSESSED | PERTURBED)[name].dims:
            return values
        layout = inputs.layout
        shape = (len(layout.fleets), *values.shape[1:-1], len(layout.ages), values.shape[-1])
        placed = lanes.backend.full(shape, math.nan)
        for row, series in enumerate(layout.series):
            placed[series.fleet, ..., series.age, :] = values[row]
        return placed


def _status(lanes: Lanes, of_fit: Array, predicted: Mapping[str, Array]) -> Array:
    """A sound fit still fails if a prediction is not a number, or a stock overflows."""
    if not predicted:
        return of_fit
    xp = lanes.xp

    def summed(*names: str) -> Array:
        return total(total(predicted[name].reshape(-1, lanes.size)) for name in names)

    broken = xp.isnan(summed("fmax_factor", "f01_factor", "spr_factor", "tac_factor"))
    broken |= ~xp.isfinite(summed("forecast_ssb", "forecast_landings", "tac_ssb"))
    return xp.where(broken & (of_fit == int(Status.SOLVED)), np.int8(Status.NOT_CONVERGED), of_fit)
