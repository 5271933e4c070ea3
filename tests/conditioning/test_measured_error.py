import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.conditioning.pasts import simulated_past


def measures(short_cut):
    return short_cut.bias.array, short_cut.noise.sigma.array, short_cut.noise.rho.array


def test_a_simulated_error_is_recovered_at_each_grid_point():
    stock = gm.condition(simulated_past()[0].assign(f_before_spawning=0.0))
    noise = gm.Lognormal(sigma=0.3, rho=gm.each("rho", [0, 0.6]), centre="median")
    estimator = gm.ShortCut(bias=1.2, noise=noise)
    procedure = gm.Procedure(estimator=estimator, rule=gm.ConstantF(f=0.2), data_lag=1)
    save = ["ssb", "estimated_ssb"]
    results = gm.simulate(stock, procedure, years=40, replicates=1000, save=save, backend="numpy")
    bias, sigma, rho = measures(gm.measure_short_cut(results))
    np.testing.assert_allclose(bias, 1.2, atol=0.012)
    np.testing.assert_allclose(sigma, 0.3, atol=0.006)
    np.testing.assert_allclose(rho.sel(rho=[0, 0.6]), [0, 0.6], atol=0.02)


def retrospective(errors, status):
    ssb = np.full((len(errors) + 1, 8), 100.0)
    for peel, error in enumerate(errors, start=1):
        ssb[peel] = [*[55] * (7 - peel), 100 * np.exp(error), *[np.nan] * peel]
    variables = {"ssb": (("peel", "year"), ssb), "status": ("peel", status)}
    return xr.Dataset(variables, coords={"peel": range(len(ssb)), "year": range(2001, 2009)})


def test_a_retrospective_counts_the_last_year_of_each_solved_peel():
    runs = retrospective([0.1, 0.1, 0.3, 0.3, 9], [0, 0, 0, 0, 0, 3])
    expected = [np.exp(0.2), np.sqrt(0.04 / 3), 1 / 3]
    np.testing.assert_allclose(measures(gm.measure_short_cut(runs)), expected)


@pytest.mark.parametrize(
    ("results", "message"),
    [
        (retrospective([0.1, 0.2], [0, 0, 0]), "add peels"),
        (xr.Dataset({"ssb": 1}), "estimated_ssb"),
    ],
)
def test_refusals(results, message):
    with pytest.raises(gm.InputError, match=message):
        gm.measure_short_cut(results)
