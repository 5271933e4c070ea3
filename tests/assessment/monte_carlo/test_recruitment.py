"""The recruitment of the predictions, against each replicate's own pairs."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpumse as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")
CURVES = {
    "ricker": (2, lambda s, a, b, c: a * s * np.exp(-b * s)),
    "beverton_holt": (2, lambda s, a, b, c: a * s / (b + s)),
    "hockey_stick": (2, lambda s, a, b, c: a * np.minimum(1, s / b)),
    "shepherd": (3, lambda s, a, b, c: a * s / (1 + (s / b) ** c)),
    "constant": (1, lambda s, a, b, c: a + 0 * s),
}
"""The number of each curve's parameters, and its formula."""


def over_the_curve(result, curve="ricker"):
    """Return predicted recruits as multiples of the curve that the results give."""
    ahead = result.sel(option="status quo")
    expected = CURVES[curve][1](ahead.forecast_ssb, ahead.curve_a, ahead.curve_b, ahead.curve_c)
    return ahead.forecast_recruits / expected


@pytest.mark.parametrize("curve", CURVES)
def test_each_replicate_predicts_from_its_own_fit_and_residuals(advise, curve):
    result = advise(replicates=6, recruitment=curve, backend="native")
    count, formula = CURVES[curve]
    fit = gm.fit_recruitment(result.ssb, result.recruits, curve)
    np.testing.assert_allclose([result.curve_a, result.curve_b], [fit.a, fit.b], 1e-9)
    assert result.curve_on_bound_share == pytest.approx(float(fit.status.mean()))
    assert any("ends on a bound" in note for note in result.notes) == fit.status.any()
    past = result.recruits / formula(result.ssb, fit.a, fit.b, fit.get("c"))
    squares = (np.log(past) ** 2).sum("year")
    np.testing.assert_allclose(result.curve_variance, squares / (14 - count), 1e-9)
    drawn = over_the_curve(result, curve)
    assert abs(drawn - past).min("year").max() < 1e-9
    assert (drawn.std("forecast_year") > 0.01).all()


@pytest.fixture(scope="module")
def both(advise):
    """With and without the correction, under each kind of noise."""
    return advise(
        replicates=200,
        bias_correction=gm.each("corrected", [False, True]),
        recruit_residuals=gm.each("noise", ["none", "resampled", "lognormal"]),
    )


def test_the_correction_raises_the_curve_by_half_the_variance(both):
    exact = both.sel(noise="none")
    first = exact.forecast_recruits.isel(option=0, forecast_year=0)
    ssb = exact.next_ssb[0]
    for recruits, log_a in zip(
        first, (exact.ricker_log_a, exact.ricker_log_a_corrected), strict=True
    ):
        np.testing.assert_allclose(recruits, ssb * np.exp(log_a[0] - exact.ricker_b[0] * ssb), 1e-9)


def test_the_correction_counts_once_under_any_noise(both):
    corrected = both.sel(corrected=True)
    lognormal = both.forecast_recruits.sel(noise="lognormal")
    np.testing.assert_allclose(*lognormal, 1e-9)  # such noise already has that mean
    standard = np.log(over_the_curve(both.sel(corrected=False, noise="lognormal")))
    standard /= np.sqrt(corrected.ricker_variance[0])
    assert stats.kstest(standard.values.ravel(), "norm").pvalue > 1e-3
    one = corrected.sel(noise="resampled")
    past = one.recruits / (one.ssb * np.exp(-one.ricker_b * one.ssb))
    assert abs(over_the_curve(one) - past / past.mean("year")).min("year").max() < 1e-9


def test_a_given_cv_leaves_the_corrected_curve_as_the_mean(advise):
    changes = {"bias_correction": True, "recruit_residuals": "lognormal", "recruit_cv": 0.8}
    drawn = over_the_curve(advise(replicates=300, **changes))
    expected = stats.lognorm(np.sqrt(np.log(1.64)), scale=1.64**-0.5)
    assert expected.mean() == pytest.approx(1)
    assert stats.kstest(drawn.values.ravel(), expected.cdf).pvalue > 1e-3


def test_a_multiplier_scales_future_recruits_and_nothing_before(advise):
    result = advise(replicates=3, recruit_multiplier=gm.each("regime", [1, 0.5]))
    usual, poor = over_the_curve(result)
    np.testing.assert_allclose(poor, usual / 2, 1e-12)
    xr.testing.assert_equal(*(one.drop_vars("regime") for one in result.recruits))
    fixed = result.deterministic_forecast_recruits.isel(option=0, forecast_year=0)
    assert fixed[1] == pytest.approx(float(fixed[0]) / 2)
