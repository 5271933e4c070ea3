"""One replicate of a whole assessment: perturb, fit and predict."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, ClassVar

import numpy as np
from pydantic import StrictInt

from gpumse.assessment.inputs import Inputs, Settings
from gpumse.assessment.method import Method
from gpumse.assessment.monte_carlo.forecast import Predictor
from gpumse.assessment.monte_carlo.history import AssessedYears
from gpumse.assessment.monte_carlo.outputs import (
    DERIVED,
    OF_THE_FIT,
    OF_THE_PREDICTIONS,
    PERTURBED,
    PREDICTED,
    QUANTITIES,
    WEIGHTED,
    YARDSTICKS,
)
from gpumse.assessment.monte_carlo.predictions import Predictions
from gpumse.assessment.monte_carlo.uncertainty import Uncertainty
from gpumse.assessment.prepare import Prepared
from gpumse.assessment.summary import FitSummary, fit_variables
from gpumse.compute import Array, Lanes, total
from gpumse.data import StockData
from gpumse.data.summaries import fbar_positions
from gpumse.data.units import unit_labels
from gpumse.ensemble import Job, LaneCost, Statistic
from gpumse.ensemble.job import COUNTED
from gpumse.errors import section
from gpumse.parameters import Axes
from gpumse.population.biology import Conventions
from gpumse.population.future_biology import mean_over_years
from gpumse.variables import Status, Variable

_KEPT_IF_FAILED = (*PERTURBED, "status", "iterations")


class MonteCarlo(Job):
    """An assessment of perturbed data, and its predictions, in each lane.

    Without `uncertainty` it is the deterministic run, whose recruits have no noise either.
    """

    kind: ClassVar[str] = "monte_carlo"
    saved: ClassVar[tuple[str, ...]] = (*QUANTITIES, "status")
    reserved: ClassVar[tuple[str, ...]] = DERIVED

    data: StockData
    """The stock's tables."""
    assessment: Method
    """The method that is fitted to each replicate's data."""
    fbar_ages: tuple[StrictInt, StrictInt] | None = None
    """The first and last age of Fbar; by default all ages but the youngest and the last."""
    uncertainty: Uncertainty | None
    """The errors in the data, or None for the deterministic run."""
    predictions: Predictions | None
    """What is predicted from each fit, or None for nothing."""

    @property
    def chosen_fbar_ages(self) -> tuple[int, int] | None:
        return self.fbar_ages or self.assessment.own_fbar_ages

    @property
    def prepared(self) -> Prepared:
        return self._prepared

    @cached_property
    def _prepared(self) -> Prepared:  # private, or pydantic would list it among the fields
        return Prepared(self.data, accepts=self.assessment.accepts)

    def perturbs(self, name: str) -> bool:
        """Whether an input, such as "index", has any error."""
        return self.uncertainty is not None and self.uncertainty.changes(name)

    def check(self) -> None:
        prepared = self.prepared
        fbar_positions(prepared.layout.ages, self.chosen_fbar_ages)
        with section("assessment"):
            self.assessment.check_against(prepared)
        if self.uncertainty:
            with section("uncertainty"):
                self.uncertainty.check_against(prepared)
        if self.predictions:
            with section("predictions"):
                self.predictions.check_against(prepared)

    def check_labels(self) -> None:
        """`check` has done so: weights and CVs may name only some years and fleets."""

    def axes(self) -> Axes:
        prepared = self.prepared
        predictions = self.predictions
        axes = {**prepared.axes, **self.assessment.axes(prepared)}
        if predictions:
            first = prepared.years.stop
            axes["forecast_year"] = range(first, first + predictions.years + 1)
            axes["option"] = list(predictions.schedules())
            axes["tac"] = predictions.tac_labels(self.prepared)
        return axes

    def variables(self) -> Mapping[str, Variable]:
        known = {**fit_variables(self.assessment), **WEIGHTED, **PERTURBED}
        if not self.assessment.accepts.index:
            del known["index"]
        return known | (PREDICTED | YARDSTICKS if self.predictions else {})

    def named_statistics(self) -> Mapping[str, Statistic]:
        return (OF_THE_PREDICTIONS if self.predictions else {}) | OF_THE_FIT

    def units(self) -> dict[str, Any]:
        return unit_labels(self.data.units)

    def working_values(self) -> int:
        return self._data_values() + self.assessment.fit_values(*self.prepared.sizes)

    def _data_values(self) -> int:
        prepared = self.prepared
        predictions = self.predictions
        rows = 14 * len(prepared.years) + 60
        if predictions:
            rows += 2 * (predictions.years + 1) * len(predictions.schedules())
        indices = 4 * len(prepared.layout.series) * len(prepared.index_years)
        return rows * len(prepared.layout.ages) + indices

    def cost(self) -> LaneCost:
        seconds = self.assessment.fit_seconds(*self.prepared.sizes[:2], is_in_loop=False)
        return LaneCost(1, self._data_values(), python_seconds=0.02, fit_seconds=seconds)

    @property
    def has_immature_recruits(self) -> bool:
        """With a lag of 0, mature recruits would be their own parents."""
        return self.predictions is not None and self.predictions.lag(self.prepared) == 0

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        xp = lanes.xp
        inputs = self._inputs(lanes)
        with section("assessment"):
            fit = self.assessment.fit(lanes.backend, inputs, residuals="residuals" in wanted)
        table = cache(partial(self._table, lanes, inputs))
        layout = inputs.layout
        summary = FitSummary(
            lanes.backend, self.assessment, fit, layout, table, self.chosen_fbar_ages
        )
        with np.errstate(all="ignore"):  # failed lanes may hold anything
            ssb = summary["ssb"]
            history = AssessedYears(lanes, fit, ssb, table)
            found = self._predict(history)
            status = _status(lanes, fit.status, found)
            found |= {"ssb": ssb, "status": status}
            found |= {n: self._assessed(n, summary, inputs) for n in wanted if n not in found}
        solved = status == int(Status.SOLVED)
        return {COUNTED: solved} | {
            name: found[name]
            if name in _KEPT_IF_FAILED
            else xp.where(solved, found[name], math.nan)
            for name in wanted
        }

    @property
    def _fbar_rows(self) -> slice:
        return fbar_positions(self.prepared.layout.ages, self.chosen_fbar_ages)

    def _inputs(self, lanes: Lanes) -> Inputs:
        prepared = self.prepared
        inputs = prepared.inputs(lanes.backend, Settings.of(lanes))
        if self.uncertainty:
            inputs = self.uncertainty.perturb(lanes, prepared, inputs)
        return replace(
            inputs, catch_numbers=lanes.spread(inputs.catch_numbers), fbar_rows=self._fbar_rows
        )

    def _table(self, lanes: Lanes, inputs: Inputs, name: str) -> Array:
        if name in PERTURBED:
            return getattr(inputs, name)
        values = self.prepared.on_host(name, inputs.settings, "past_year", "age")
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
            fished_before_spawning=predictions.fished_before_spawning(self.prepared),
        )
        biology = history.biology(predictions, conventions)
        lag = predictions.lag(self.prepared)
        forecast = Predictor(history, predictions, biology, lag, self.uncertainty is not None)
        return forecast.variables(history.lanes.axes["tac"])

    def _assessed(self, name: str, summary: FitSummary, inputs: Inputs) -> Array:
        backend = summary.backend
        fit = summary.fit
        if name == "weighted_fbar":
            f = fit.fishing_mortality[:, summary.fbar].swapaxes(0, 1)
            return mean_over_years(backend.xp, f, fit.numbers[:, summary.fbar].swapaxes(0, 1))
        if name == "index":
            return inputs.layout.by_fleet_and_age(backend, inputs.index)
        return summary.table(name) if name in PERTURBED else summary[name]


def _status(lanes: Lanes, of_fit: Array, predicted: Mapping[str, Array]) -> Array:
    """A sound fit still fails if a prediction is not a number, or a stock overflows."""
    if not predicted:
        return of_fit
    xp = lanes.xp

    def summed(*names: str) -> Array:
        return total(total(predicted[name].reshape(-1, lanes.size)) for name in names)

    broken = xp.isnan(summed("fmax_factor", "f01_factor", "spr_factor", "tac_factor"))
    broken |= xp.isnan(summed("forecast_factor"))
    broken |= ~xp.isfinite(summed("forecast_ssb", "forecast_landings", "tac_ssb"))
    return xp.where(broken & (of_fit == int(Status.SOLVED)), np.int8(Status.NOT_CONVERGED), of_fit)
