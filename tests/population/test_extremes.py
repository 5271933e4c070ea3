"""Stocks at the edge of the model: depleted, crashed, or of a single age."""

import numpy as np
import pytest

import gpumse as gm
from tests.stocks import cod

LAGS = {"data_lag": 1, "advice_lag": 1}
HARD = gm.ConstantF(f=1.5, control="catch")


def test_a_stock_starts_below_a_hockey_sticks_breakpoint(backend_name, precision):
    """There every SSB is steady at the F whose spawners per recruit are the stick's b / a."""
    asked = [500, 3000, 7000, 7999, 8001, 20_000]
    curve = gm.HockeyStick(a=3000, b=gm.each("bend", [8000, 9000, 11_000]))
    stock = cod(noise=None, curve=curve, start=gm.Equilibrium(ssb=gm.each("asked", asked)))
    unchanged = gm.Procedure(rule=gm.ConstantF(f=0), advice_lag=5)
    options = {"backend": backend_name, "precision": precision, "replicates": 1}
    result = gm.simulate(stock, unchanged, years=5, **options)
    tolerance = 1e-7 if precision == 64 else 1e-4
    np.testing.assert_allclose(result.ssb / result.asked, 1, rtol=tolerance)
    on_curve = 3000 * np.minimum(result.asked / result.bend, 1)
    np.testing.assert_allclose(result.recruits / on_curve, 1, rtol=tolerance)


def one_age(**changes):
    fields = {
        "ages": [1],
        "natural_mortality": 0.2,
        "stock_weight": 2,
        "maturity": 1,
        "selectivity": 1,
        "recruitment": gm.Recruitment(curve=gm.BevertonHolt(a=1000, b=500)),
    }
    return gm.Stock(**fields | changes)


@pytest.mark.parametrize(
    "start", [gm.Equilibrium(f=0.6), gm.Numbers(numbers=800, recruits="drawn")]
)
def test_the_recruits_of_one_age_join_its_survivors(backend_name, start):
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.1))
    options = {"replicates": 1, "backend": backend_name, "save": ["recruits", "ssb"]}
    result = gm.simulate(one_age(start=start), procedure, years=4, **options).isel(replicate=0)
    ssb = result.ssb.values
    recruits = result.recruits.values
    np.testing.assert_allclose(recruits[1:], 1000 * ssb[:-1] / (500 + ssb[:-1]))
    np.testing.assert_allclose(ssb[1:], ssb[:-1] * np.exp(-0.3) + 2 * recruits[1:])
    survivors = 800 if isinstance(start, gm.Numbers) else ssb[0] / 2 * np.exp(-0.8)
    assert recruits[0] == pytest.approx(ssb[0] / 2 - survivors)


def test_a_forecast_of_one_age_counts_its_survivors_once():
    procedure = gm.Procedure(rule=gm.Escapement(escapement=6000), **LAGS)
    stock = one_age(start=gm.Numbers(numbers=4000, f=0.1, recruits="drawn"))
    result = gm.simulate(stock, procedure, years=6, replicates=1)
    np.testing.assert_allclose(result.ssb.sel(year=slice(3, None)), 6000, rtol=1e-7)


@pytest.mark.parametrize(
    ("backend_name", "stages"),
    [
        ("native", {"rule": gm.AdviceRule(f_target=0.3, trigger=500_000)}),
        ("native", {"rule": gm.IndexRule(trigger=20_000)}),
        ("native", {"rule": HARD, "estimator": gm.ShortCut(noise=gm.Lognormal(sigma=0.3))}),
        ("numpy", {"rule": HARD, "cap": gm.TacCap()}),
    ],
    ids=["advice_rule", "index_rule", "short_cut", "capped"],
)
def test_a_crashed_stock_is_the_same_in_both_precisions(backend_name, stages):
    """None of these rules ever closes a fishery that has any fish left."""
    curve = gm.BevertonHolt(a=3000, b=3e6)
    doomed = cod(curve=curve, natural_mortality=0.8, start=gm.Numbers(numbers=1000, f=0.3))
    procedure = gm.Procedure(**stages | LAGS)
    options = {"years": 60, "replicates": 4, "backend": backend_name}
    double, single = (gm.simulate(doomed, procedure, precision=p, **options) for p in (64, 32))
    assert double.ssb.sel(year=60).max() < 1e-10
    assert double.prob_closed == single.prob_closed == 0
    assert double.prob_capped == single.prob_capped
    np.testing.assert_allclose(single.ssb, double.ssb, rtol=1e-2)
