import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import gpumse as gm
from gpumse.assessment.stock_recruit import fit_recruitment, fitted_recruits
from gpumse.errors import InputError
from gpumse.resources import EXAMPLES

CURVES = {
    "ricker": lambda s, a, b: a * s * np.exp(-b * s),
    "beverton_holt": lambda s, a, b: a * s / (b + s),
    "hockey_stick": lambda s, a, b: a * np.minimum(1, s / b),
}
TRUE = {"ricker": (8, 4e-5), "beverton_holt": (9e4, 8e3), "hockey_stick": (7e4, 1.5e4)}


def pairs(curve, sigma, sets=1, years=30):
    rng = np.random.default_rng(3)
    ssb = rng.uniform(2e3, 6e4, (sets, years))
    recruits = CURVES[curve](ssb, *TRUE[curve]) * rng.lognormal(0, sigma, ssb.shape)
    labels = {"set": range(sets), "year": range(1990, 1990 + years)}
    return xr.DataArray(ssb, coords=labels), xr.DataArray(recruits, coords=labels)


@pytest.mark.parametrize("curve", CURVES)
def test_exact_data_give_the_true_curve(curve, backend_name, precision):
    ssb, recruits = pairs(curve, 0)
    fit = fit_recruitment(ssb, recruits, list(CURVES), backend=backend_name, precision=precision)
    tolerance = 1e-9 if precision == 64 else 2e-4
    np.testing.assert_allclose([fit.a.item(), fit.b.item()], TRUE[curve], tolerance)
    np.testing.assert_allclose(fitted_recruits(fit, ssb), recruits, tolerance)
    assert fit.status.item() == 0


@pytest.mark.parametrize("curve", ["ricker", "beverton_holt"])
def test_smooth_curves_meet_scipy(curve, backend_name):
    ssb, recruits = pairs(curve, 0.25, sets=5)
    fit = fit_recruitment(ssb, recruits, curve, backend=backend_name)
    for i, (s, r) in enumerate(zip(ssb.values, recruits.values, strict=True)):
        best = optimize.least_squares(
            lambda p, s=s, r=r: np.log(r / CURVES[curve](s, *np.exp(p))),
            np.log(TRUE[curve]),
            **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-14),
        )
        rho = stats.pearsonr(best.fun[:-1], best.fun[1:]).statistic
        expected = [*np.exp(best.x), np.sqrt(np.mean(best.fun**2)), rho]
        got = [fit[name][i] for name in ("a", "b", "sigma", "rho")]
        np.testing.assert_allclose(got, expected, 2e-5)


def shepherd(s, a, b, c):
    return a * s / (1 + (s / b) ** c)


def test_exact_data_give_the_true_shepherd_curve(backend_name, precision):
    ssb = np.geomspace(2e3, 6e4, 12)
    curves = ["ricker", "shepherd"]
    recruits = shepherd(ssb, 8, 1.5e4, 2.2)
    fit = fit_recruitment(ssb, recruits, curves, backend=backend_name, precision=precision)
    tolerance = 1e-9 if precision == 64 else 2e-4
    np.testing.assert_allclose([fit.a, fit.b, fit.c], [8, 1.5e4, 2.2], tolerance)
    np.testing.assert_allclose(fitted_recruits(fit, xr.DataArray(ssb)), recruits, tolerance)
    assert (fit.form, fit.status) == (16, 0)


def test_no_shepherd_curve_within_the_bounds_beats_the_fitted_one(backend_name):
    ssb, recruits = pairs("beverton_holt", 0.5, sets=12, years=15)
    fit = fit_recruitment(ssb, recruits, "shepherd", backend=backend_name)
    assert set(fit.status.values) == {0, 1}
    for i, (s, r) in enumerate(zip(ssb.values, recruits.values, strict=True)):
        one = fit.isel(set=i)
        bounds = np.log([[1e-9, s.min(), 0.5], [1e9, 10 * s.max(), 5]])
        searches = [
            optimize.least_squares(
                lambda p, s=s, r=r: np.log(r / shepherd(s, *np.exp(p))),
                np.log([8, b, c]),
                bounds=bounds,
                **dict.fromkeys(("xtol", "ftol", "gtol"), 1e-13),
            )
            for b, c in [(1.1 * s.min(), 1), (s.max(), 3)]
        ]
        best = min(searches, key=lambda search: search.cost)
        assert float(one.sigma) == pytest.approx(np.sqrt(np.mean(best.fun**2)), 1e-8)
        np.testing.assert_allclose([one.a, one.b, one.c], np.exp(best.x), 1e-3)
        assert one.status == (abs(best.x - bounds).min() < 1e-6)


def test_no_breakpoint_beats_the_fitted_one(backend_name):
    """With this much noise most of the profiles have several valleys."""
    ssb, recruits = pairs("hockey_stick", 1.2, sets=60, years=15)
    fit = fit_recruitment(ssb, recruits, backend=backend_name)
    several = 0
    for s, r, b, sigma in zip(ssb.values, recruits.values, fit.b, fit.sigma.values, strict=True):
        trials = np.sort([*np.geomspace(s.min(), s.max(), 4000), *s[1:]])[:, None]
        profile = np.log(r / np.minimum(1, s / trials)).std(axis=1)
        several += np.sum((profile[1:-1] < profile[:-2]) & (profile[1:-1] < profile[2:])) > 1
        assert profile.min() - 1e-6 <= sigma <= profile.min() + 1e-12
        assert np.log(r / np.minimum(1, s / float(b))).std() == pytest.approx(sigma)
    assert several > 10


def test_a_fixed_breakpoint_leaves_a_geometric_mean(backend_name):
    fixed = xr.DataArray([20, 5], coords={"at": [20, 5]})
    fit = fit_recruitment([10, 20, 40], [4, 8, 1], breakpoint=fixed, backend=backend_name)
    np.testing.assert_allclose(fit.a, [4, 32 ** (1 / 3)])
    np.testing.assert_allclose(fit.b, fixed)


@pytest.mark.parametrize("curve", CURVES)
def test_a_curve_without_a_bend_is_on_a_bound(curve, backend_name):
    ssb = np.array([1.0, 2, 3, 5])
    fit = fit_recruitment(ssb, ssb**1.5, curve, backend=backend_name)
    assert fit.status == 1
    assert 0 < fit.b < np.inf
    slope = stats.gmean(ssb**0.5)
    np.testing.assert_allclose(fitted_recruits(fit, xr.DataArray(ssb)), slope * ssb, 1e-3)


def test_pairs_follow_the_lag_and_the_labels():
    ssb, recruits = (series[0] for series in pairs("ricker", 0))
    later = recruits.assign_coords(year=recruits.year + 2)[::-1][3:]
    assert fit_recruitment(ssb, later, "ricker", lag=2).b.item() == pytest.approx(4e-5)


def test_a_bootstrap_of_a_mean_has_its_standard_error():
    ssb, recruits = (series[0] for series in pairs("ricker", 0.5))
    logs = np.log(fit_recruitment(ssb, recruits, "constant", bootstrap=20_000).a.values)
    assert logs.mean() == pytest.approx(np.log(recruits.values).mean(), abs=0.003)
    assert logs.std() == pytest.approx(np.log(recruits.values).std() / np.sqrt(30), rel=0.02)


def test_a_bootstrap_replicate_is_the_same_in_any_call():
    ssb, recruits = pairs("beverton_holt", 0.5, sets=2)
    many = fit_recruitment(ssb, recruits, list(CURVES), bootstrap=300, backend="native")
    few = fit_recruitment(ssb[1], recruits[1], list(CURVES), bootstrap=40, backend="numpy")
    xr.testing.assert_allclose(many.isel(set=1, replicate=slice(40), drop=True), few, rtol=1e-8)
    assert set(many.form.values.ravel()) == {2, 4, 8}


def test_a_resample_of_one_pair_still_gives_a_curve(backend_name):
    for curve in CURVES:
        fit = fit_recruitment([1, 2, 4], [3, 5, 4], curve, bootstrap=60, backend=backend_name)
        assert (fit.sigma < 1e-9).any()
        assert np.isfinite(fit.to_dataarray()).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"recruits": [1, 0, 3, 4]}, "recruits: is not a positive number in 1"),
        ({"ssb": [1, 2, np.nan, 4]}, "ssb: is not a positive number in 2"),
        ({"recruits": [1, 2, 3]}, "as many values"),
        ({"lag": 2}, "there are 2"),
        ({"curve": "riker"}, "did you mean 'ricker'"),
        ({"curve": "ricker", "breakpoint": 2}, "belongs to the curve hockey_stick"),
        ({"breakpoint": -1}, "breakpoint: must be above 0"),
        ({"bootstrap": True}, "number of replicates"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(InputError, match=message):
        fit_recruitment(**{"ssb": [1, 2, 3, 4], "recruits": [1, 2, 3, 4]} | change)


def test_a_conditioned_stock_takes_a_shepherd_curve_alone_or_in_a_mixture():
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    past = gm.assess(hake, gm.Adapt())
    curves = {"curve": ["beverton_holt", "shepherd"], "bootstrap": True}
    with warnings.catch_warnings(action="ignore", category=gm.GpumseWarning):
        alone = gm.condition([hake, past], gm.Conditioning(recruitment={"curve": "shepherd"}))
        mixed = gm.condition([hake, past], gm.Conditioning(recruitment=curves), replicates=30)
    fit = fit_recruitment(past.ssb, past.recruits, "shepherd")
    curve = alone.recruitment.curve
    assert curve.kind == "shepherd"
    np.testing.assert_allclose([curve.a, curve.b, curve.c], [fit.a, fit.b, fit.c], 1e-6)
    mixture = mixed.recruitment.curve
    assert set(mixture.form.values) == {2, 16}
    np.testing.assert_array_equal(mixture.c.values != 1, mixture.form.values == 16)
