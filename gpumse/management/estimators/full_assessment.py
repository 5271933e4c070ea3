"""An estimator that refits a real assessment every year, in every lane."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import StrictBool

from gpumse.assessment import Accepts, Fit, Method
from gpumse.compute import Array, total, weighted_sum
from gpumse.errors import InputError, section
from gpumse.management.observation.catch_at_age import MIN_YEARS, AssessmentData
from gpumse.management.stages import Context, Estimate, Estimator, Observation
from gpumse.parameters import Count
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Biology
from gpumse.population.dynamics import Population, Target
from gpumse.variables import Status

_KEY = ("procedure", "estimator", "method")
_MIN_F = 1e-20


class LastAssessment(NamedTuple):
    """A lane whose fit fails keeps its last numbers, SSB and pattern, so that no rule sees it."""

    fit: Fit | None
    ssb: Array | None
    numbers: Array
    correction: Array
    """The estimated selectivity, over the expected."""


class Assessing(Estimator):
    """An estimator that turns the sampled data into numbers and F at age each year."""

    needs: ClassVar[type[Observation]] = AssessmentData
    least_data_lag: ClassVar[int] = 1

    status_quo_years: Count = 3
    """The last years whose mean F at age is the status quo, and the fishing pattern of
    forecasts."""
    recruits: Literal["geometric_mean", "mean", "observed", "curve"] = "geometric_mean"
    """The recruits of the year after the data: the "geometric_mean" or "mean" of the estimates;
    "observed", which is the geometric mean until that year is a simulated one; or the stock's
    "curve" at the estimated SSB. Later forecast years always use the curve. Where a survey has
    let the assessment estimate those recruits, that estimate stands, unless they are "observed"."""
    recruit_years: Count | None = None
    """The last years that those means cover; by default all."""

    def idle_keys(self) -> IdleKeys:
        if self.recruits == "curve":
            yield ("recruit_years",), 'on the curve\'s recruits; set recruits = "geometric_mean"'

    @abstractmethod
    def refit(self, context: Context, data: AssessmentData, last: Fit | None) -> Fit:
        """Return this year's fit, given any of the year before."""

    def init(self, context: Context) -> LastAssessment:
        one = context.lanes.backend.full((1, 1), 1)
        return LastAssessment(None, None, one, one)

    def step(
        self, state: LastAssessment, context: Context, data: Observation
    ) -> tuple[LastAssessment, Estimate]:
        assert isinstance(data, AssessmentData)
        if (years := len(data.inputs.years)) < MIN_YEARS:
            raise InputError(
                f"an assessment needs {MIN_YEARS} years of data, but in {data.year} there are "
                f"{years}; decide first in a later year, or give the observer a past",
                ("procedure", "first_year"),
            )
        return _Assessor(self, context).assess(state, data)


class FullAssessment(Assessing):
    """An estimator that fits an assessment to the sampled data each year.

    >>> from gpumse import Xsa
    >>> FullAssessment(method=Xsa(shrinkage_se=1)).least_data_lag
    1
    """

    kind: ClassVar[str] = "full_assessment"

    method: Method
    """The assessment, which must be tuned to indices and have the stock's `plus_group`."""
    accept_capped: StrictBool = False
    """Whether a fit that ends on a bound is used, rather than counted as failed."""
    warm_start: StrictBool | None = None
    """Whether each fit starts from the year before's. By default it does, except for XSA: on
    noisy data that can have several solutions, so it is fitted afresh, as a working group fits
    it."""

    @property
    def starts_warm(self) -> bool:
        return self.method.starts_warm if self.warm_start is None else self.warm_start

    @property
    def accepts(self) -> Accepts:
        return self.method.accepts

    def check(self) -> None:
        if not self.method.accepts.index:
            tuned = "laurec_shepherd, xsa, adapt or state_space"
            raise InputError(f"must be tuned to indices: {tuned}", ("method",))

    def fit_cost(self, years: int, ages: int, series: int) -> tuple[int, float]:
        seconds = self.method.fit_seconds(years, ages, is_in_loop=True)
        return self.method.fit_values(years, ages, series), seconds

    def init(self, context: Context) -> LastAssessment:
        conventions = context.conventions
        if self.method.plus_group != conventions.plus_group:
            message = f'must be "{conventions.plus_group}", as the stock\'s is'
            raise InputError(message, (*_KEY, "plus_group"))
        return super().init(context)

    def refit(self, context: Context, data: AssessmentData, last: Fit | None) -> Fit:
        method = self.method
        inputs = method.with_closures(data.inputs, data.closed)
        with section(*_KEY):
            if last is None:
                method.check_labels(inputs.layout, inputs.years)
            start, real = (last, data.real) if self.starts_warm else (None, None)
            fit = method.refit(context.lanes.backend, inputs, start, real)
        if self.accept_capped:
            fit = replace(fit, status=fit.status * (fit.status != int(Status.CAPPED)))
        return fit


@dataclass(frozen=True)
class _Assessor:
    _estimator: Assessing
    _context: Context

    @property
    def _xp(self) -> Any:
        return self._context.lanes.xp

    def assess(
        self, state: LastAssessment, data: AssessmentData
    ) -> tuple[LastAssessment, Estimate]:
        xp = self._xp
        fit = type(self._estimator).refit(self._estimator, self._context, data, state.fit)
        solved = fit.status == int(Status.SOLVED)
        last = data.inputs.years[-1]
        years = slice(-self._estimator.status_quo_years, None)
        recent = fit.fishing_mortality[years] * ~data.closed[years]
        f = total(recent) / len(recent)
        status_quo, correction = self._status_quo(f, solved, data, state.correction)
        biology = self._perceived(correction, data)
        before = range(last + 1 - max(self._context.dynamics.lag, 1), last + 1)
        past_ssb = [self._ssb(fit, data, year) for year in before]
        ssb, past_ssb = past_ssb[-1], [xp.where(solved, ssb, 1) for ssb in past_ssb]
        if state.ssb is not None:
            ssb = xp.where(solved, ssb, state.ssb)
        numbers = fit.survivors.copy()
        if self._estimator.recruits != "curve":
            numbers[0] = self._recruits(fit, data)
        elif self._context.dynamics.lag:
            numbers[0] = self._context.dynamics.curve.recruits(xp, past_ssb[0])
        else:
            pattern, effort = status_quo.pattern(biology)
            numbers[0] = self._context.dynamics.curve.recruits(xp, pattern.ssb(numbers, effort))
        if fit.next_recruits is not None and self._estimator.recruits != "observed":
            numbers[0] = xp.where(fit.next_recruits > 0, fit.next_recruits, numbers[0])
        numbers = xp.where(solved, numbers, state.numbers)
        population = Population(last + 1, numbers, tuple(past_ssb))
        indexed = data.inputs.years[::-1][: self._context.index_years][::-1]
        indices = tuple(xp.where(solved, self._ssb(fit, data, year), 1) for year in indexed)
        fbar = self._fbar(recent[-1])
        return LastAssessment(fit, ssb, numbers, correction), Estimate(
            population,
            biology,
            data.last_catch,
            status_quo,
            ssb,
            fbar,
            indices,
            fit.status,
            fit.beyond_bounds,
        )

    def _status_quo(
        self, f: Array, solved: Array, data: AssessmentData, correction: Array
    ) -> tuple[Target, Array]:
        """Split F at age into an effort, and a correction of the expected selectivity.

        An effort then stands for the same Fbar to the manager as to the fishery.
        """
        xp = self._xp
        efforts = data.fleet_efforts
        expected = data.latest_biology
        if efforts is not None:
            efforts = xp.where(efforts.max(axis=0) > 0, efforts, 1)
            expected = expected.with_efforts(efforts)
        effort = xp.where(solved, expected.effort_at(self._fbar(f), "fbar"), 0)
        foreseen = expected.selectivity * effort
        correction = xp.where(foreseen > 0, f / xp.maximum(foreseen, _MIN_F), correction)
        return Target("effort", effort if efforts is None else efforts * effort), correction

    def _perceived(self, correction: Array, data: AssessmentData) -> Biology:
        """The last data year's biology, with the estimated pattern and the observer's errors."""
        latest = data.latest_biology
        changed = {"fleet_selectivity": latest.fleet_selectivity * correction}
        if data.weight_error is not None:
            for name in ("stock_weight", "catch_weight", "discard_weight"):
                changed[name] = getattr(latest, name) * data.weight_error
        return latest.changed(**changed)

    def _ssb(self, fit: Fit, data: AssessmentData, year: int) -> Array:
        row = max(year - fit.first_year, 0)
        biology = data.biology(year)
        numbers = fit.numbers[row]
        weight = biology.spawner_weight
        if biology.conventions.fished_before_spawning:
            numbers = numbers * self._xp.exp(
                -biology.f_before_spawning * fit.fishing_mortality[row]
            )
        if data.weight_error is not None:
            weight = weight * data.weight_error
        return weighted_sum(biology.backend, numbers, weight)

    def _fbar(self, f: Array) -> Array:
        backend = self._context.lanes.backend
        rows = f[self._context.conventions.fbar_rows]
        return weighted_sum(backend, rows, backend.full((len(rows), 1), 1)) / len(rows)

    def _recruits(self, fit: Fit, data: AssessmentData) -> Array:
        xp = self._xp
        backend = self._context.lanes.backend
        estimator = self._estimator
        if estimator.recruits == "observed" and data.recruits is not None:
            return data.recruits
        past = xp.ascontiguousarray(fit.numbers[-(estimator.recruit_years or 0) :, 0])
        weights = backend.full((len(past), 1), 1 / len(past))
        if estimator.recruits == "mean":
            return weighted_sum(backend, past, weights)
        logs = xp.log(xp.maximum(past, np.finfo(backend.dtype).tiny))
        return xp.exp(weighted_sum(backend, logs, weights))
