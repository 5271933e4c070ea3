"""A noise whose SD changes from year to year, against the moments of its closed form."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.compute import Lanes, get_backend
from gpumse.population.noise import AssessmentError, ProcessError
from tests.fisheries import two_stocks
from tests.stocks import cod

SIGMA = np.array([0.2, 0.2, 0.7, 0.7, 0, 0.5, 0.1])
YEARS = range(1, 8)
FIXED = gm.Procedure(rule=gm.ConstantF(f=0.2, control="effort"))


def drawn(noise, years=YEARS, backend="numpy", count=100_000):
    lanes = Lanes(get_backend(backend, 64), {"year": YEARS}, {}, np.arange(count), 1)
    return np.array(noise.series(lanes, "test", years))


def moments(sigma_of, rho):
    """Return the SD of e in each year and the two after them, and its covariance with the last."""
    sd = np.array([*SIGMA, SIGMA[-1], SIGMA[-1]])
    if sigma_of == "marginal":
        return sd, rho * sd[1:] * sd[:-1]
    variances = [sd[0] ** 2 / (1 - rho**2)]
    for one in sd[1:]:
        variances.append(rho**2 * variances[-1] + one**2)
    return np.sqrt(variances), rho * np.array(variances[:-1])


@pytest.mark.parametrize("centre", ["mean", "median"])
@pytest.mark.parametrize("sigma_of", ["marginal", "innovation"])
def test_each_year_has_its_own_moments(sigma_of, centre, backend_name):
    noise = gm.Lognormal(sigma=SIGMA, rho=0.6, sigma_of=sigma_of, centre=centre)
    error = np.log(drawn(noise, range(1, 10), backend_name))
    sd, covariance = moments(sigma_of, 0.6)
    np.testing.assert_allclose(error.std(axis=1), sd, 0.01, 1e-12)
    np.testing.assert_allclose(np.diag(np.cov(error), 1), covariance, atol=0.007)
    np.testing.assert_allclose(error.mean(axis=1), -(sd**2) / 2 * (centre == "mean"), atol=0.009)


def test_a_clipped_noise_keeps_its_mean_and_its_bounds_in_each_year():
    multipliers = drawn(gm.Lognormal(sigma=SIGMA, rho=0.5, clip=1))
    np.testing.assert_allclose(multipliers.mean(axis=1), 1, atol=0.006)
    np.testing.assert_allclose(np.ptp(np.log(multipliers), axis=1), 2 * SIGMA, atol=1e-12)


@pytest.mark.parametrize("sigma_of", ["marginal", "innovation"])
@pytest.mark.parametrize("previous", [None, 0.8])
def test_the_same_sd_in_all_years_is_one_number(sigma_of, previous):
    noise = gm.Lognormal(sigma=0.4, rho=-0.5, sigma_of=sigma_of, previous=previous, clip=2)
    years = [2, 3, 6, 9]
    expected = drawn(noise, years, count=9)
    np.testing.assert_allclose(drawn(noise.replace(sigma=[0.4] * 7), years, count=9), expected)


def test_a_simulation_and_a_plan_draw_the_same_recruits():
    scale = xr.DataArray([1, 0.5], {"scale": [1, 0.5]})
    sigma = scale * xr.DataArray(SIGMA, {"year": YEARS})
    stock = cod(noise=gm.Lognormal(sigma=sigma, rho=0.4))
    options = {"years": 7, "replicates": 3000, "save": ["recruits"]}
    simulated = gm.simulate(stock, FIXED, **options).recruits
    planned = gm.plan(stock, gm.Rebuilding(control="constant", training_draws=2), **options)
    np.testing.assert_allclose(planned.recruits.squeeze("stock"), simulated, 1e-12)
    sd = np.log(simulated).std("replicate")
    np.testing.assert_allclose(sd[:, 1:], sigma[:, 1:], 0.05, 1e-12)


def test_correlated_stocks_keep_their_correlation():
    sigmas = {"cod": SIGMA + 0.1, "sprat": SIGMA[::-1] + 0.1}
    stocks = {name: cod(noise=gm.Lognormal(sigma=sd, rho=0.5)) for name, sd in sigmas.items()}
    fishery = two_stocks(stocks=stocks, recruitment_correlation=0.6)
    logs = np.log(gm.simulate(fishery, FIXED, years=7, replicates=3000).recruits[:, 1:])
    np.testing.assert_allclose(logs.std("replicate").T, [sd[1:] for sd in sigmas.values()], 0.05)
    correlation = xr.corr(logs.sel(stock="cod"), logs.sel(stock="sprat"), "replicate")
    np.testing.assert_allclose(correlation, 0.6, atol=0.04)


def test_a_process_error_by_age_and_year():
    sigma = xr.DataArray(np.outer(SIGMA, [1, 0.5]), dims=["year", "age"])
    lanes = Lanes(get_backend("numpy", 64), {"year": YEARS, "age": [1, 2]}, {}, range(20_000), 1)
    for noise in (ProcessError(sigma=sigma), AssessmentError(sigma=sigma, correlation=0.5)):
        sd = np.log(noise.series(lanes, "test", YEARS, 2)).std(axis=-1)
        np.testing.assert_allclose(sd, sigma, 0.02)


def test_an_sd_must_cover_the_years():
    with pytest.raises(gm.InputError, match=r"noise\.sigma: has 7 values, but there are 9 years"):
        gm.simulate(cod(noise=gm.Lognormal(sigma=SIGMA)), FIXED, years=9, replicates=2)


def test_reference_points_pass_over_the_years_of_a_noise():
    yearly, plain = (
        gm.reference_points(cod(noise=noise)) for noise in (gm.Lognormal(sigma=SIGMA), None)
    )
    np.testing.assert_array_equal(yearly.fbar, plain.fbar)
