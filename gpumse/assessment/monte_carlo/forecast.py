"""The long-, short- and medium-term predictions of every lane."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from gpumse.assessment.monte_carlo.history import AssessedYears, mean
from gpumse.assessment.monte_carlo.predictions import STATUS_QUO, Predictions, Step
from gpumse.assessment.monte_carlo.recruitment import CurveFit, fit_for
from gpumse.compute import Array, lowered, total
from gpumse.population.biology import Biology
from gpumse.population.curves import Form
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.equilibrium import Equilibria, PointName
from gpumse.population.forecast import Forecast, forecast
from gpumse.variables import Status

_MAX_LONG_TERM_FACTOR = 10.0
_POINTS: dict[str, PointName] = {"fmax": "fmax", "f01": "f0.1", "spr": "spr"}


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
        options = self.predictions.schedules()
        paths = {name: self._path(start, steps) for name, steps in options.items()}
        state = self._state()
        return (
            state
            | self._recruitment()
            | self._long_term()
            | self._short_term(paths[STATUS_QUO][1].population, tacs)
            | self._against_tacs(paths[STATUS_QUO], tacs)
            | self._medium_term(paths, state["recent_ssb"])
        )

    def _state(self) -> dict[str, Array]:
        lanes = self.history.lanes
        ssb = self.history.ssb
        limit = self.predictions.ssb_limit
        return {
            "last_ssb": ssb[-1],
            "last_fbar": mean(
                self.history.fit.fishing_mortality[-1, self.biology.conventions.fbar_rows]
            ),
            "recent_ssb": mean(ssb[-self.predictions.recent_years :]),
            "limit": lanes.take(limit) if limit else ssb.min(axis=0),
            "last_ssb_limit": lanes.take(limit) if limit else ssb[:-1].min(axis=0),
            "status_quo_f": self.biology.selectivity,
        }

    def _recruitment(self) -> dict[str, Array]:
        """The geometric mean and the Ricker curve are given whatever the predictions follow."""
        history = self.history
        backend = history.lanes.backend
        xp = backend.xp
        recruits = history.fit.numbers[:, 0]
        ricker = self._fit
        if self.predictions.form != Form.RICKER:
            ricker = CurveFit.of_series(backend, Form.RICKER, history.ssb, recruits, self.lag)
        log_a = xp.log(ricker.curve.rows[1])
        recent = recruits[self.predictions.recruit_rows(history.years)]
        _, a, b, c = self._dynamics.curve.rows
        return {
            "geometric_mean_recruits": xp.exp(mean(xp.log(recent))),
            "ricker_log_a": log_a,
            "ricker_log_a_corrected": log_a + ricker.variance / 2,
            "ricker_b": ricker.curve.rows[2],
            "ricker_variance": ricker.variance,
            "curve_a": a,
            "curve_b": b,
            "curve_c": c,
            "curve_variance": self._fit.variance,
            "curve_on_bound": (self._fit.status == int(Status.CAPPED)).astype(a.dtype),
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
            (fished,), after = self._forecast(population, [("landings", tac)])
            factors.append(self._factor(fished.effort, fished.status))
            ssb.append(self.biology.ssb(after.numbers, fished.effort))
        factor = xp.stack(factors)
        fbar = factor * self.biology.fbar_per_effort
        return {"tac_factor": factor, "tac_fbar": fbar, "tac_ssb": xp.stack(ssb)}

    def _against_tacs(self, path: list[FishedYear], tacs: Sequence[float]) -> dict[str, Array]:
        xp = self.history.lanes.xp
        landings = xp.stack([year.landings for year in path])
        return {"landings_over_tac": xp.stack([landings / tac for tac in tacs])}

    def _medium_term(
        self, paths: Mapping[str, list[FishedYear]], recent_ssb: Array
    ) -> dict[str, Array]:
        xp = self.history.lanes.xp
        years = [year for path in paths.values() for year in path]
        series = {
            name: [getattr(year, name) for year in years]
            for name in ("ssb", "landings", "catch", "fbar")
        }
        series["recruits"] = [year.population.numbers[0] for year in years]
        series["factor"] = [self._factor(year.effort, year.status) for year in years]
        found = {
            f"forecast_{name}": xp.stack(rows).reshape(len(paths), -1, len(recent_ssb))
            for name, rows in series.items()
        }
        ssb, landings = (found[f"forecast_{name}"].swapaxes(0, 1) for name in ("ssb", "landings"))
        return found | {
            "next_ssb": ssb[0, 0],
            "ssb_over_recent": found["forecast_ssb"] / recent_ssb,
            "mean_landings": mean(landings[:-1]),
            "years_below_recent_ssb": total((ssb[1:] < lowered(recent_ssb)).astype(ssb.dtype)),
        }

    def _path(self, start: Population, steps: Sequence[Step]) -> list[FishedYear]:
        """A TAC that is met is landed exactly, or its profile would be one of rounding errors."""
        xp = self.history.lanes.xp
        years = self._forecast(start, steps).years
        for row, (kind, tac) in enumerate(steps):
            if kind == "landings":
                year = years[row]
                is_met = year.status == int(Status.SOLVED)
                landings = xp.where(is_met, self._number(tac), year.landings)
                years[row] = replace(year, landings=landings)
        return years

    def _forecast(self, start: Population, steps: Sequence[Step]) -> Forecast:
        targets = (Target(kind, self._number(value)) for kind, value in steps)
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
    def _fit(self) -> CurveFit:
        """That from which recruits are predicted."""
        history = self.history
        series = history.ssb, history.fit.numbers[:, 0]
        return fit_for(history.lanes.backend, self.predictions, history.years, *series, self.lag)

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(self._fit.predicted(self.predictions), self.lag)

    @cached_property
    def _deviations(self) -> dict[int, Array]:
        """Each year's recruits as a multiple of the curve."""
        lanes = self.history.lanes
        years = lanes.axes["forecast_year"]
        regime = lanes.take(self.predictions.recruit_multiplier)
        if not self.noisy:
            return dict.fromkeys(years, regime)
        return {year: regime * self._fit.deviation(self.predictions, lanes, year) for year in years}
