"""Groeger et al. (2007). Expected values are from a separate NumPy model solved by SLSQP."""

import functools

import numpy as np
import pytest

import gpumse as gm
from gpumse.planning.cautions import problems
from tests.planning.cases import example, solve

STOCKS = ["cod_gb", "cod_gom", "haddock", "yellowtail", "witch", "plaice"]
STEEP = {"stocks.cod_gb.recruitment.curve": {"kind": "beverton_holt", "a": 35899, "b": 95951}}


def of_targets(**fields):
    return {f"plan.targets.{k}.{name}": value for k in STOCKS for name, value in fields.items()}


def groundfish(control, changes=None, bycatch=True):
    return solve(example("georges_bank", changes, control=control, bycatch=bycatch))


def check(result, total, tolerance=5e-4):
    assert result.status == gm.Status.SOLVED
    assert result.total_catch == pytest.approx(total, rel=tolerance)


def check_constraints(result):
    assert (result.reached >= 1 - 1e-4).all()
    assert (result.total_f / result.f_limit).max() <= 1 + 1e-4


@pytest.mark.parametrize("solver", ["scipy", "batched"])
@pytest.mark.parametrize(
    ("control", "bycatch", "total"),
    [
        ("constant", True, 719_308),
        ("flexible", True, 740_319),
        ("constant", False, 742_566),
        ("flexible", False, 763_457),
    ],
)
def test_total_catch(control, bycatch, total, solver):
    result = groundfish(control, {"plan.solver": solver}, bycatch)
    check(result, total, 1e-5)
    check_constraints(result)
    assert result.profile.idxmax() == 1


def test_the_constant_plan():
    result = groundfish("constant")
    parts = [float(result[f"catch_{name}"]) for name in STOCKS]
    np.testing.assert_allclose(parts, [146_103, 71_996, 365_654, 50_678, 44_788, 40_089], 5e-3)
    f = result.directed_f.sel(year=2010)
    np.testing.assert_allclose(f, [0, 0.01, 0.2207, 0.094, 0.1443, 0], atol=2e-3)
    assert result.total_f.sel(year=2010, fishery="haddock") == pytest.approx(0.263)
    haddock = result.ssb.sel(stock="haddock", year=[2007, 2015])
    np.testing.assert_allclose(haddock, [296e3, 255e3], 5e-3)


@pytest.mark.parametrize("solver", ["scipy", "batched"])
@pytest.mark.parametrize(("weight", "total"), [(100, 719_308), (10, 719_308), (1, 771_709)])
def test_penalties(weight, total, solver):
    result = groundfish("constant", of_targets(penalty=weight) | {"plan.solver": solver})
    check(result, total)
    assert result.reached[0] == pytest.approx(0.886 if weight == 1 else 1, abs=5e-4)
    assert result.profile.idxmax() == (pytest.approx(3, abs=0.5) if weight == 1 else 1)


@pytest.mark.parametrize(("factor", "total"), [(0.5, 742_566), (2, 635_554)])
def test_other_bycatch(factor, total):
    fisheries = example("georges_bank").plan.fisheries
    changes = {
        f"plan.fisheries.{name}.bycatch.{other}": factor * float(share.values)
        for name, fishery in fisheries.items()
        for other, share in fishery.bycatch.items()
    }
    check(groundfish("constant", changes), total)


@pytest.mark.parametrize(
    ("changes", "constant", "flexible"),
    [(of_targets(year=2016), 756_607, 757_818), ({"plan.limit_total_f": False}, 719_850, 861_458)],
)
def test_other_readings(changes, constant, flexible):
    check(groundfish("constant", changes), constant)
    check(groundfish("flexible", changes), flexible)


def test_smoothing():
    objective = ["max_harvest", {"kind": "smoothing", "weight": 1e-4}]
    check(groundfish("flexible", {"plan.objective": objective}), 713_674)


def test_the_fifteen_per_cent_rule():
    result = groundfish("flexible", {"plan.catch_change": {"most": 0.15}})
    check(result, 509_294)
    check_constraints(result)
    catch = result.catch.sel(year=slice(2006, None)).values
    assert abs(catch[1:] / catch[:-1] - 1).max() <= 0.15 + 1e-4


def test_the_anchored_rule_cannot_be_kept():
    changes = {"years": 3, "plan.targets": {}, "plan.catch_change": {"anchored": True}}
    result = groundfish("flexible", changes)
    assert result.status == gm.Status.CAPPED
    assert result.worst_change.sel(stock="yellowtail") == pytest.approx(0.26, abs=0.005)
    assert "catch of yellowtail is 25.9% of the year before" in problems(result)[0]


@pytest.mark.parametrize("solver", ["scipy", "batched"])
def test_a_target_out_of_reach(solver):
    result = groundfish("constant", STEEP | {"plan.solver": solver})
    assert result.status == gm.Status.CAPPED
    assert np.isnan(result.shortest_time[0])
    assert problems(result) == [
        "No plan keeps to every constraint. "
        "In the nearest plan, target cod_gb reaches 83.93% of its level."
    ]


def herring(changes, replicates=None, **point):
    save = () if replicates else None
    return solve(example("herring_risk", changes, **point), replicates=replicates, save=save)


@functools.cache
def risks():
    return herring({}, 4000)


@pytest.mark.parametrize(("before", "catch", "ssb"), [(0, 5530.7, 1768.7), (0.67, 5498.1, 1300)])
def test_herring_without_noise(before, catch, ssb):
    changes = {f"stock.{rate}_before_spawning": before for rate in "fm"}
    result = herring(changes | {"stock.recruitment.noise": None}, foresight=True, overrun=1.0)
    check(result, catch)
    assert result.ssb.sel(year=2015).item() == pytest.approx(ssb, rel=5e-4)


def test_risk_with_both_f_at_their_limits():
    changes = {"plan.fisheries.juveniles.min_f": 0.12, "plan.fisheries.adults.min_f": 0.45}
    result = herring(changes | {"plan.training_draws": 1}, 30_000, foresight=False)
    risk = result.final_risk_ssb.transpose("rho", "overrun")
    np.testing.assert_allclose(risk, [[13.5, 50.7], [69.3, 126.0]], 0.06)


def test_risk_with_foresight():
    result = risks().sel(foresight=True).transpose("rho", "overrun", ...)
    assert not result.prob_not_converged.any()
    assert result.total_catch[0, 0] == pytest.approx(6160, rel=0.015)
    np.testing.assert_allclose(result.mean_risk_ssb, [[5.6, 18.8], [18.7, 42.4]], 0.2)
    assert (abs(result.final_risk_ssb - [[0, 19.7], [0, 47.4]]) <= [[0.1, 4], [0.1, 6]]).all()
    np.testing.assert_allclose(result.prob_missed_ssb[:, 1], [0.16, 0.30], atol=0.03)


def test_one_plan_for_all_replicates():
    result = risks().sel(overrun=1)
    score = result.total_catch - 10 * result.final_risk_ssb
    np.testing.assert_allclose(score.sel(foresight=False), [6157 - 31, 6304 - 170], 0.015)
    assert (score.sel(foresight=True) > score.sel(foresight=False)).all()
    f = result.directed_f_sample.sel(foresight=False, year=slice(2006, None))
    assert (f == f.isel(sample=0)).all()


def test_biased_starting_numbers():
    changes = {"plan.fisheries.adults.max_f": 0.25, "plan.start_bias": {"each": [1, 0.8, 0.5]}}
    job = example("herring_risk", changes, foresight=True, rho=0.0, overrun=1.0)
    ssb = (
        solve(job, replicates=1000).ssb.mean("replicate").sel(stock="stock", year=slice(2006, None))
    )
    np.testing.assert_allclose(ssb.min("year"), [1723, 1379, 862], 0.01)
    assert (ssb.idxmin("year") == 2007).all()
    assert (ssb.sel(year=2006) < 1300).values.tolist() == [False, False, True]
