"""ICES's interannual variability, against NumPy's median."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.engines.comparing import on_both_engines
from tests.fisheries import random_fishery
from tests.stocks import cod

IAV = gm.Performance(names=["catch_iav"])
CLOSING = gm.Procedure(
    estimator=gm.NoisyNumbers(cv=0.3),
    rule=gm.AdviceRule(f_target=0.6, trigger=22_000, limit=20_000, below_limit="close"),
)


def median_step(catch):
    """Of (replicate, year) catches. As in R, 0 / 0 is dropped, and x / 0 is the largest step."""
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = abs(catch[:, 1:].astype(float) / catch[:, :-1] - 1)
    return np.median(steps[~np.isnan(steps)])


def summarised(catch):
    """Of (replicate, year) catches, perhaps after a dimension of repeats."""
    catch = np.array(catch, float)
    dims = ("repeat", "replicate", "year")[-catch.ndim :]
    labels = {dim: range(size) for dim, size in zip(dims, catch.shape, strict=True)}
    return gm.summarise(xr.DataArray(catch, labels).to_dataset(name="catch"), IAV)


def test_it_is_the_median_step_of_its_change_window_among_closures(backend_name, precision):
    statistics = IAV.replace(
        windows={"early": (1, 6), "late": (7, 12)}, change_windows={"late": (8, 12)}
    )
    options = {"backend": backend_name, "precision": precision, "block": 150, "save": ["catch"]}
    result = gm.simulate(cod(), CLOSING, years=12, replicates=601, statistics=statistics, **options)
    catch = result.catch.values
    assert ((catch[:, 7:] == 0) & (catch[:, 6:-1] == 0)).mean() > 0.05
    assert result.catch_iav_early == pytest.approx(median_step(catch[:, :6]), rel=2e-3)
    assert result.catch_iav_late == pytest.approx(median_step(catch[:, 6:]), rel=2e-3)


@pytest.mark.parametrize(
    ("catch", "expected"),
    [
        ([100, 110, 88, 132], 0.2),
        ([0, 0, 0, 0, 100, 110, 132], 0.2),
        ([1e-30, 100, 101, 103.02], 0.02),
        ([100, 0, 0], 1),
        ([0, 0, 100], 10),
        ([100, 100 + 1e-9, 100], 0),
        ([0, 0, 0], np.nan),
    ],
)
def test_worked_cases(catch, expected):
    found = summarised([catch] * 3)
    np.testing.assert_allclose(found.catch_iav, expected, rtol=5e-4)
    assert np.isfinite(found.catch_iav_se) == np.isfinite(expected)


def test_its_error_is_the_spread_of_repeats():
    rng = np.random.default_rng(1)
    catch = rng.lognormal(0, rng.uniform(0.05, 0.4, (60, 200, 1)), (60, 200, 8))
    catch[rng.random((60, 200)) < 0.3, 3:] = 0
    found = summarised(catch)
    spread = np.std([median_step(one) for one in catch])
    assert 0.75 < np.sqrt((found.catch_iav_se**2).mean()) / spread < 1.3


@pytest.mark.slow
def test_both_engines_give_the_same_bits(precision):
    options = {"years": 8, "replicates": 70, "precision": precision}
    on_both_engines(cod(), CLOSING, statistics=IAV, **options)


def test_each_stock_and_fleet_of_a_mixed_fishery_has_its_own():
    statistics = IAV.replace(own={"effort_iav": gm.MedianChange(of="effort")})
    options = {"years": 6, "replicates": 201, "save": ["catch", "effort"]}
    result = gm.simulate(*random_fishery(2), statistics=statistics, **options)
    for name, dim in (("catch", "stock"), ("effort", "fleet")):
        expected = [median_step(values) for values in result[name].transpose(dim, ...).values]
        np.testing.assert_allclose(result[f"{name}_iav"], expected, rtol=5e-3, atol=1e-9)
