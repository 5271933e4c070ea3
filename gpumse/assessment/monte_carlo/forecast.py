"""The long-, short- and medium-term predictions of every lane."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from gpumse.assessment.monte_carlo.history import AssessedYears, RickerFit, mean
from gpumse.assessment.monte_carlo.predictions import STATUS_QUO, Predictions
from gpumse.compute import Array, lowered, total
from gpumse.population.biology import Biology
from gpumse.population.curves import CurveLanes, Form
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.equilibrium import Equilibria, PointName
from gpumse.population.forecast import Forecast, forecast
from gpumse.variables import Status

_MAX_LONG_TERM_FACTOR = 10.0
_POINTS: dict[str, PointName] = {"fmax": "fmax", "f01": "f0.1", "spr": "spr"}
_STREAM = "predicted recruits"


@dataclass(frozen=True)
class Predictor:
    """Every TAC and option of a lane meets the same recruitment noise, or without `noisy` none."""

    history: AssessedYears
    predictions: Predictions
    biology: Biology
    lag: int
    noisy: bool

    def variables(self, tacs: Sequence[float]) -> dict[str, Array]:
        """A factor that no search could settle is NaN."""
        start = self._first_population()
        options = self.predictions.factors()
        paths = {name: self._forecast(start, "effort", options[name]).years for name in options}
        state = self._state()
        return (
            state
            | self._long_term()
            | self._short_term(paths[STATUS_QUO][1].population, tacs)
            | self._medium_term(paths, state["recent_ssb"])
        )

    def _state(self) -> dict[str, Array]:
        lanes = self.history.lanes
        ssb = self.history.ssb
        ricker = self._ricker
        limit = self.predictions.ssb_limit
        return {
            "last_ssb": ssb[-1],
            "last_fbar": mean(
                self.history.fit.fishing_mortality[-1, self.biology.conventions.fbar_rows]
            ),
            "recent_ssb": mean(ssb[-self.predictions.recent_years :]),
            "limit": lanes.take(limit) if limit else ssb.min(axis=0),
            "last_ssb_limit": lanes.take(limit) if limit else ssb[:-1].min(axis=0),
            "geometric_mean_recruits": self._geometric_mean,
            "ricker_log_a": ricker.log_a,
            "ricker_log_a_corrected": ricker.log_a + ricker.variance / 2,
            "ricker_b": ricker.b,
            "ricker_variance": ricker.variance,
            "status_quo_f": self.biology.selectivity,
        }

    def _long_term(self) -> dict[str, Array]:
        lanes = self.history.lanes
        steady = Equilibria.per_recruit(self.biology)
        unfished = steady.at(self._number(0))
        status_quo = steady.at(self._number(1))
        top = self._number(_MAX_LONG_TERM_FACTOR)
        spr = lanes.take(self.predictions.spr_target)
        found = {
            "yield_per_recruit": status_quo.yield_per_recruit,
            "spr_ratio": status_quo.ssb_per_recruit / unfished.ssb_per_recruit,
        }
        for name, point in _POINTS.items():
            factor, status = steady.effort_at_point(point, top, spr)
            landings = steady.at(factor).yield_per_recruit
            found[f"{name}_factor"] = self._factor(factor, status)
            found[f"{name}_gain"] = landings / status_quo.yield_per_recruit - 1
        return found

    def _short_term(self, population: Population, tacs: Sequence[float]) -> dict[str, Array]:
        factors = []
        ssb = []
        xp = self.history.lanes.xp
        for tac in tacs:
            (fished,), after = self._forecast(population, "landings", [tac])
            factors.append(self._factor(fished.effort, fished.status))
            ssb.append(self.biology.ssb(after.numbers, fished.effort))
        factor = xp.stack(factors)
        fbar = factor * self.biology.fbar_per_effort
        return {"tac_factor": factor, "tac_fbar": fbar, "tac_ssb": xp.stack(ssb)}

    def _medium_term(
        self, paths: Mapping[str, list[FishedYear]], recent_ssb: Array
    ) -> dict[str, Array]:
        xp = self.history.lanes.xp
        found = dict[str, Array]()
        for name in ("ssb", "recruits", "landings", "catch", "fbar"):
            rows = [
                year.population.numbers[0] if name == "recruits" else getattr(year, name)
                for path in paths.values()
                for year in path
            ]
            found[f"forecast_{name}"] = xp.stack(rows).reshape(len(paths), -1, len(recent_ssb))
        ssb, landings = (found[f"forecast_{name}"].swapaxes(0, 1) for name in ("ssb", "landings"))
        return found | {
            "mean_landings": mean(landings[:-1]),
            "years_below_recent_ssb": total((ssb[1:] < lowered(recent_ssb)).astype(ssb.dtype)),
        }

    def _forecast(self, start: Population, kind: Any, values: Sequence[float]) -> Forecast:
        targets = (Target(kind, self._number(value)) for value in values)
        return forecast(self._dynamics, start, self.biology, targets, self._deviations)

    def _first_population(self) -> Population:
        """Return the survivors, with the recruits that follow the last assessed year."""
        year = self.history.years[-1] + 1
        past_ssb = tuple(self.history.ssb[-max(self.lag, 1) :])
        survivors = Population(year, self.history.fit.survivors.copy(), past_ssb)
        status_quo = Target("effort", self._number(1))
        return self._dynamics.recruit(survivors, self.biology, status_quo, self._deviations[year])

    def _factor(self, effort: Array, status: Array) -> Array:
        xp = self.history.lanes.xp
        factor = xp.where(status == int(Status.CAPPED), math.inf, effort)
        return xp.where(status == int(Status.NOT_CONVERGED), math.nan, factor)

    def _number(self, value: float) -> Array:
        return self.biology.backend.full(1, value)

    @cached_property
    def _ricker(self) -> RickerFit:
        history = self.history
        return RickerFit.of(history.lanes.backend, history.ssb, history.fit.numbers[:, 0], self.lag)

    @cached_property
    def _log_recruits(self) -> Array:
        rows = self.predictions.recruit_rows(self.history.years)
        return self.history.lanes.xp.log(self.history.fit.numbers[rows, 0])

    @cached_property
    def _geometric_mean(self) -> Array:
        return self.history.lanes.xp.exp(mean(self._log_recruits))

    @cached_property
    def _dynamics(self) -> Dynamics:
        lanes = self.history.lanes
        is_ricker = self.predictions.recruitment == "ricker"
        form = Form.RICKER if is_ricker else Form.CONSTANT
        rows = lanes.backend.full((4, 1), 0)
        rows = lanes.spread(rows)
        rows[0] = int(form)
        if is_ricker:
            # Resampled residuals restore the mean, so the intercept is not corrected as well.
            rows[1] = lanes.xp.exp(self._ricker.log_a)
            rows[2] = self._ricker.b
        else:
            rows[1] = self._geometric_mean
        return Dynamics(CurveLanes(rows, form), self.lag)

    @cached_property
    def _deviations(self) -> dict[int, Array]:
        """Each year's recruits as a multiple of the curve."""
        lanes = self.history.lanes
        xp = self.history.lanes.xp
        kind = self.predictions.recruitment
        years = lanes.axes["forecast_year"]
        if not self.noisy or kind == "geometric_mean":
            return dict.fromkeys(years, self._number(1))
        scatter = self._log_recruits - mean(self._log_recruits)
        if kind == "lognormal":
            if self.predictions.recruit_cv is None:
                variance = total(scatter * scatter) / (len(scatter) - 1)
            else:
                variance = xp.log1p(lanes.take(self.predictions.recruit_cv) ** 2)
            return {year: xp.exp(xp.sqrt(variance) * lanes.normal(_STREAM, year)) for year in years}
        past = xp.exp(self._ricker.residuals if kind == "ricker" else scatter)
        return {year: lanes.pick(past, lanes.choice(_STREAM, year, len(past))) for year in years}
