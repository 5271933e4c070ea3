"""Marchal and Horwood's study, against an independent calculation with 16,384 replicates."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.stocks import NOISE, cod, multiannual

REPLICATES = 16_384
INDEPENDENT = {
    (1, 7): {"mean_catch": 7462, "prob_ever_below": 0.030, "sd_catch": 7929, "prob_closed": 0.214},
    (5, 7.5): {
        "mean_catch": 7843, "prob_ever_below": 0.645, "prob_below": 0.0103, "mean_ssb": 30_193,
        "prob_capped": 0.0034,
    },
    (10, 9.5): {"mean_catch": 7299, "prob_below": 0.060},
    (1, 4): {"prob_ever_below": 0.644},
    (1, 5): {"prob_ever_below": 0.291},  # from benchmarks/peers/numba_cod.py; see validation.md
    (10, 14): {"prob_ever_below": 0.039},
    (1, 2): {"prob_below": 0.074},
    (5, 6): {"prob_below": 0.041},
    (10, 10): {"prob_below": 0.045, "sd_catch": 2300},
    (1, 1): {"prob_below": 0.52},
    (5, 1): {"prob_below": 0.43},
    (10, 1): {"prob_below": 0.32},
    (1, 10): {"sd_catch": 8846},
    (5, 10): {"prob_below": 0.002, "sd_catch": 4181},
}  # fmt: skip
LAST_DIGIT = {0.030: 1e-3, 0.060: 1e-3}


def study(period, ratio, replicates=REPLICATES, method="II", **options):
    stock = cod(start=gm.Equilibrium(ssb=4000 * ratio, noise=NOISE))
    procedure = multiannual(period, 4000 * ratio, method=method)
    statistics = gm.Performance(limit=4000)
    return gm.simulate(
        stock, procedure, years=200, replicates=replicates, statistics=statistics, **options
    )


def test_equilibrium(backend_name, precision):
    options = {"backend": backend_name, "precision": precision}
    points = gm.reference_points(cod(), spr=4000 / 117_194.9, **options)
    best = points.sel(point="msy")
    at_limit = points.sel(point="spr")
    assert gm.equilibrium(cod(), 0, **options).ssb == pytest.approx(117_195, abs=0.5)
    assert best.catch == pytest.approx(7832.79, abs=0.006)
    assert best.ssb / 4000 == pytest.approx(7.213, abs=5e-4)
    assert best.fbar == pytest.approx(0.2474, abs=5e-5)
    assert at_limit.fbar == pytest.approx(0.9255, abs=5e-5)
    stock = cod(noise=None, start=gm.Equilibrium(ssb=4000))
    steady = gm.simulate(stock, multiannual(5, 4000, cv=0), years=5, replicates=1, **options)
    np.testing.assert_allclose(steady.catch, 5576.65, atol=0.006)


@pytest.mark.parametrize(("period", "ratio"), INDEPENDENT)
def test_method_two(precision, period, ratio):
    result = study(period, ratio, precision=precision, save=["fishing_status"])
    assert result.prob_failed == 0
    for name, expected in INDEPENDENT[period, ratio].items():
        if name.startswith("prob"):
            # Both sides have Monte Carlo error, and theirs is rounded.
            rounding = LAST_DIGIT.get(expected, 10.0 ** -len(str(expected)[2:])) / 2
            tolerance = 3 * np.sqrt(2) * float(result[f"{name}_se"]) + rounding
        else:
            tolerance = expected * (0.015 if name == "sd_catch" else 0.007)
        assert result[name] == pytest.approx(expected, abs=tolerance), name


def test_method_one_fails_as_the_paper_reports(precision):
    result = study(5, 10, 4000, "I", precision=precision)
    assert result.prob_below == pytest.approx(0.24, abs=0.008)
    assert result.sd_catch == pytest.approx(13_400, rel=0.015)


def test_float32_follows_float64():
    ratio = xr.DataArray([1, 7.5], coords={"ratio": [1, 7.5]})
    double, single = (study(gm.each("period", [1, 5]), ratio, 2048, precision=p) for p in (64, 32))
    for name in ("prob_below", "mean_ssb", "mean_catch", "sd_catch"):
        assert (abs(single[name] - double[name]) <= 0.1 * double[f"{name}_se"]).all()
    drift = abs(single.ssb / double.ssb - 1).quantile([0.5, 0.999], ["replicate", "year"])
    assert (drift.max(["period", "ratio"]) < [2e-6, 2e-3]).all()


def test_native_follows_numpy():
    native, twin = (study(5, 7.5, 64, backend=name) for name in ("native", "numpy"))
    assert (np.quantile(abs(native.ssb / twin.ssb - 1), [0.5, 0.999]) < [1e-14, 1e-11]).all()
