"""Hightower and Grossman (1987).

rehabilitation_optima.csv holds the optima of the same stocks from a separate NumPy model, solved
by L-BFGS-B. Its CVs are in per cent.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.parameters import Grid
from tests.planning.cases import example, posed, solve

OPTIMA = pd.read_csv(Path(__file__).with_name("rehabilitation_optima.csv"))
CASES = list(OPTIMA.groupby(["stock", "case", "years"]).groups)
TARGETS = ["max_harvest", "spawning", "biomass", "target_harvest"]


@functools.cache
def study():
    return example("rehabilitation")


def job(species, depletion, horizon, **point):
    labels = {"species": species, "depletion": depletion, "horizon": horizon}
    return Grid.select(study(), labels | point)


@functools.cache
def plans(*case):
    return solve(job(*case)).squeeze(["stock", "fishery"])


@pytest.mark.parametrize("case", CASES, ids=str)
def test_optima(case):
    expected = OPTIMA.set_index(["stock", "case", "years"]).sort_index().loc[case]
    for row in expected.itertuples():
        ours = plans(*case).sel(objective=row.objective)
        assert ours.status == gm.Status.SOLVED
        assert row.J - 2e-3 < ours.loss <= row.J + 1e-3
        assert ours.mean_harvest == pytest.approx(row.mean, rel=1e-3)
        assert abs(ours.initial_closure - row.initial_closure) <= 1
        assert ours.end_miss == pytest.approx(row.end_miss, abs=2e-4)
        if (case[0], row.objective) != ("perch", "max_harvest"):  # equally good plans differ
            assert ours.cv_harvest == pytest.approx(row.cv, abs=0.5)
            assert abs(ours.closed_years - row.closed_years) <= 1


@pytest.mark.parametrize("case", CASES, ids=str)
def test_how_the_objectives_compare(case):
    ours = plans(*case)
    spawning, biomass = ours.mean_harvest.sel(objective=["spawning", "biomass"]).values
    assert spawning == pytest.approx(biomass, rel=2e-3)
    assert ours.cv_harvest.sel(objective=TARGETS).idxmin() == "target_harvest"
    problem = posed(job(*case, objective="max_harvest"))
    f = ours.directed_f.transpose("year", "objective")
    losses = problem.under(problem.controls.pad(f.values[None])).loss
    assert f.objective[losses.argmin()] == "max_harvest"


@pytest.mark.parametrize(
    ("species", "horizon", "fmsy", "fcrash", "msy"),
    [
        ("anchovy", 25, 0.619802, 1.534448, 121.759),
        ("menhaden", 25, 0.709942, 2.110101, 544.363),
        ("perch", 100, 0.574695, 1.259416, 1.01455),
    ],
)
def test_reference_points(species, horizon, fmsy, fcrash, msy):
    case = job(species, "heavy", horizon, objective="spawning")
    ours = plans(species, "heavy", horizon).sel(objective="spawning")
    efforts = ours[["f01_total", "fmsy", "fcrash"]] / case.stock.selectivity.values.mean()
    np.testing.assert_allclose(efforts.to_dataarray(), [0.5, fmsy, fcrash], 1e-5)
    at_msy = posed(case.replace(plan=case.plan.replace(target_f="fmsy")))
    assert at_msy.setting.goal.catch.item() == pytest.approx(msy, rel=1e-5)


@pytest.mark.parametrize("species", ["anchovy", "menhaden"])
def test_a_long_plan_for_the_greatest_harvest_runs_at_fmsy(species):
    ours = plans(species, "moderate", 50).sel(objective="max_harvest")
    assert ours.fbar.sel(year=slice(21, 30)).mean() == pytest.approx(float(ours.fmsy), rel=0.01)


def test_menhaden_recovers_within_six_years():
    ours = plans("menhaden", "heavy", 25).sel(objective="spawning")
    far = abs(ours.catch / ours.goal_catch - 1) > 0.05
    assert ours.year[far].max() == 6


@pytest.mark.parametrize(("species", "share"), [("menhaden", 1.0), ("anchovy", 0.02)])
def test_recruitment_after_four_closed_years(species, share):
    case = job(species, "heavy", 25, objective="spawning")
    curve = case.stock.recruitment.curve
    a = float(curve.a.values)
    b = float(curve.b.values)
    peak = a / (b * np.e) if species == "menhaden" else a
    recruits = posed(case).projection.unfished.recruits
    assert recruits[0, 4, 0] / peak == pytest.approx(share, abs=0.01)


def test_twice_f01_may_pass_fcrash():
    case = job("perch", "moderate", 25, objective="spawning")
    start = gm.Depleted(at="f0.1_total", times=2.6)
    with pytest.raises(gm.InputError, match=r"stock.start.times: .*fcrash"):
        solve(case.replace(stock=case.stock.replace(start=start)))


@pytest.mark.parametrize("objective", ["spawning", "target_harvest", "log_harvest"])
def test_the_batched_solver_finds_the_same_optima(objective):
    case = job("menhaden", "heavy", 25, objective=objective)
    ours = solve(case.replace(plan=case.plan.replace(solver="batched")))
    expected = plans("menhaden", "heavy", 25).sel(objective=objective)
    assert ours.status == gm.Status.SOLVED
    assert ours.loss == pytest.approx(float(expected.loss), abs=1e-4)


def replanned(case, variance, years, **options):
    noise = gm.Lognormal(sigma=np.sqrt(variance))
    stock = case.stock.replace(recruitment=case.stock.recruitment.replace(noise=noise))
    rule = gm.Replanning(objective=case.plan.objective, target_f=case.plan.target_f, **options)
    procedure = gm.Procedure(rule=rule)
    save = ["f_multiplier", "advice_status"]
    result = gm.simulate(stock, procedure, years=years, replicates=10, save=save)
    assert (result.advice_status == gm.Status.SOLVED).all()
    return result.f_multiplier


def test_replanning_to_a_fixed_last_year_keeps_to_the_first_plan():
    """Bellman's principle."""
    case = job("menhaden", "moderate", 25, objective="target_harvest")
    first = solve(case.replace(years=5)).directed_f.squeeze()
    np.testing.assert_allclose(replanned(case, 0, 5, last_year=5)[0], first, atol=2e-3)


def test_replanning_moves_menhaden_effort_more_than_anchovy():
    shifts = {}
    for species, variance in (("anchovy", 0.06), ("menhaden", 0.25)):
        first = plans(species, "heavy", 25).sel(objective="target_harvest").directed_f
        effort = replanned(job(species, "heavy", 25, objective="target_harvest"), variance, 25)
        shifts[species] = float(np.sqrt(((effort - first) ** 2).mean())) / 0.5
    assert shifts["menhaden"] > shifts["anchovy"] > 0.1
