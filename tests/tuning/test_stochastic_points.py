"""Stochastic reference points, where their values are known."""

import numpy as np
import pytest
from scipy.stats import norm

import gpumse as gm
from gpumse.reporting.stochastic_points import point_findings
from tests.stocks import CURVES, cod


@pytest.mark.parametrize(("fp05", "lower"), [(0.3, 0.3), (0.98, np.nan)])
def test_fp05_is_fmsy_where_the_yield_is_still_rising(fp05, lower):
    """A stock that lives a year and spawns at its end has 1000 exp(-F) spawners.

    Its yield has no peak, so the range starts above 0.92, the F with 95% of the yield at 1.
    """
    stock = gm.Stock(
        ages=[1],
        plus_group="none",
        natural_mortality=0,
        stock_weight=1,
        maturity=1,
        selectivity=1,
        f_before_spawning=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    )
    long_term = gm.StochasticEquilibrium(limit=1000 * np.exp(-fp05), f_cv=0, years=2, kept=1)
    points = gm.stochastic_reference_points(stock, long_term, replicates=2)
    # The risk leaps from 0 to 1 in the next step of 0.02, and is read at a twentieth of it.
    found = [points[name].item() for name in ("fp05", "fmsy", "fmsy_upper", "fmsy_lower")]
    np.testing.assert_allclose(found, np.array([fp05, fp05, fp05, lower]) + 0.001)
    assert np.isnan(points.fmsy_uncapped)
    assert "Fp.05 caps Fmsy" in " ".join(point_findings(points).results)


def test_the_accepted_risk_is_the_quantile_of_a_lognormal_stock():
    """Its 1000 exp(e - F) spawners are below 500 with a chance of Phi((F - ln 2) / 0.3)."""
    noise = gm.Lognormal(sigma=0.3, centre="median")
    stock = gm.Stock(
        ages=[1],
        plus_group="none",
        natural_mortality=0,
        stock_weight=1,
        maturity=1,
        selectivity=1,
        f_before_spawning=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000), noise=noise),
    )
    long_term = gm.StochasticEquilibrium(limit=500, f_cv=0, years=11, kept=10, accepted_risk=0.2)
    points = gm.stochastic_reference_points(stock, long_term, replicates=400)
    expected = np.log(2) + 0.3 * norm.ppf(0.2)
    assert points.fp05 == pytest.approx(expected, abs=3 * float(points.fp05_se))
    assert "Fp.20 is 0.4" in point_findings(points).results[0]


def test_without_noise_the_stochastic_points_are_the_deterministic_ones():
    stock = cod(noise=None, curve=CURVES["beverton_holt"])
    curve = gm.equilibrium(stock, np.linspace(0, 1, 10_001))
    long_term = gm.StochasticEquilibrium(
        limit=float(curve.ssb.sel(f=0.25)), f_cv=0, highest_f=0.5, steps=100
    )
    points = gm.stochastic_reference_points(stock, long_term, replicates=2)
    good = curve.f[curve.landings >= 0.95 * curve.landings.max()]
    assert points.fmsy == pytest.approx(float(curve.landings.idxmax()), abs=1e-3)
    assert (points.fmsy_lower, points.fmsy_upper_uncapped) == pytest.approx(
        good.values[[0, -1]], abs=1e-3
    )
    assert points.fmsy_upper == points.fp05 == pytest.approx(0.25, abs=0.005)


@pytest.mark.parametrize("highest_f", [0.8, 1.2, 1.6, 2])
def test_the_range_holds_fmsy_however_coarse_the_steps(highest_f):
    long_term = gm.StochasticEquilibrium(limit=1e-9, steps=4, highest_f=highest_f, years=60)
    stock = cod(noise=None, curve=CURVES["beverton_holt"])
    points = gm.stochastic_reference_points(stock, long_term, replicates=2)
    assert points.fmsy_lower < points.fmsy_uncapped < points.fmsy_upper_uncapped


def test_the_operating_models_must_begin_together():
    stock = cod(first_year=gm.each("start", [1, 2]))
    with pytest.raises(gm.InputError, match="first_year: must be the same"):
        gm.stochastic_reference_points(stock, gm.StochasticEquilibrium(limit=1000))
