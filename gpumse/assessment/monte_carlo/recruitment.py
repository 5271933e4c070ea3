"""Each lane's own stock-recruit fit, and the future recruitment that follows from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

from gpumse.assessment.monte_carlo.history import mean
from gpumse.assessment.monte_carlo.predictions import Predictions, parameter_count
from gpumse.assessment.stock_recruit import fit_curve
from gpumse.compute import Array, Backend, Lanes, total
from gpumse.population.curves import CurveLanes, Form

_STREAM = "predicted recruits"


@dataclass(frozen=True)
class CurveFit:
    """A curve of median recruitment in every lane. A Ricker curve's b may be negative."""

    backend: Backend
    curve: CurveLanes
    ratios: Array
    """(year, lane): the fitted recruits over the curve."""
    status: Array

    @classmethod
    def of(cls, backend: Backend, form: Form, parents: Array, recruits: Array) -> Self:
        """Fit pairs by (year, lane)."""
        xp = backend.xp
        fit = fit_curve(backend, form, range(len(recruits)), parents, recruits, bounded=False)
        rows = xp.stack(xp.broadcast_arrays(*(fit[name] for name in ("form", "a", "b", "c"))))
        curve = CurveLanes(rows, form)
        return cls(backend, curve, recruits / curve.recruits(xp, parents), fit["status"])

    @classmethod
    def of_series(cls, backend: Backend, form: Form, ssb: Array, recruits: Array, lag: int) -> Self:
        """Fit every year's recruits to the SSB of `lag` years before."""
        return cls.of(backend, form, ssb[: len(ssb) - lag], recruits[lag:])

    @cached_property
    def variance(self) -> Array:
        """That of the log residuals, unbiased. It is 0 if the pairs leave no freedom."""
        residuals = self.backend.xp.log(self.ratios)
        freedom = len(residuals) - parameter_count(self.curve.forms)
        return total(residuals * residuals) / max(freedom, 1)

    def predicted(self, predictions: Predictions) -> CurveLanes:
        """Return the curve that predictions follow: the median, or with a correction the mean."""
        rows = self.curve.rows.copy()
        if predictions.bias_correction:
            rows[1] *= self.backend.xp.exp(self.variance / 2)
        return CurveLanes(rows, self.curve.forms)

    def deviation(self, predictions: Predictions, lanes: Lanes, year: int) -> Array:
        """Draw a year's recruits as a multiple of the predicted curve.

        Noise about a corrected curve has a mean of 1, or the correction would count twice.
        """
        xp = lanes.xp
        is_mean = predictions.bias_correction
        if predictions.noise == "resampled":
            drawn = lanes.pick(self.ratios, lanes.choice(_STREAM, year, len(self.ratios)))
            return drawn / mean(self.ratios) if is_mean else drawn
        if predictions.noise == "lognormal":
            cv = predictions.recruit_cv
            variance = xp.log1p(lanes.take(cv) ** 2) if cv else self.variance
            error = xp.sqrt(variance) * lanes.normal(_STREAM, year)
            return xp.exp(error - variance / 2 if is_mean else error)
        return lanes.backend.full(1, 1)


def fit_for(
    backend: Backend, predictions: Predictions, years: range, ssb: Array, recruits: Array, lag: int
) -> CurveFit:
    """Fit the predictions' recruitment to the assessed series, by (year, lane)."""
    if predictions.has_curve:
        return CurveFit.of_series(backend, predictions.form, ssb, recruits, lag)
    rows = predictions.recruit_rows(years)
    return CurveFit.of(backend, Form.CONSTANT, ssb[rows], recruits[rows])
