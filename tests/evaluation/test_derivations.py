"""What a report shows is in the store, and drawing it computes nothing."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.compute import Lanes
from gpumse.ensemble import Execution, ResultFolder
from gpumse.study.file import parse_override, read_study
from gpumse.study.kinds.base import run_study

STUDY = """
years = 8
run = { replicates = 6, backend = "numpy", save = ["catch", "fbar"] }
report.feature = [{ blend = 0.5 }]
procedure = { first_year = 2, rule = { kind = "transition", blend = { each = [0, 0.5, 1] } } }

[stock]
first_year = 0
ages = [1, 2, 3]
natural_mortality = 0.2
selectivity = 1
stock_weight = [1, 4, 9]
maturity = 1
mass_unit = "kt"
start = { kind = "equilibrium", f = 0.9 }
recruitment.curve = { kind = "constant", recruits = 1000 }
recruitment.noise = { kind = "lognormal", sigma = 0.1 }
history.ssb = { past_year = [-7, -6, -5, -4, -3, -2, -1], values = [7, 6, 5, 4, 3, 2, 1] }
history.recruits = { past_year = [-7, -6, -5, -4, -3, -2, -1], values = [1, 1, 2, 2, 2, 3, 3] }

[statistics]
limit = 5000
names = ["prob3", "mean_yield"]
own.jumps = { kind = "change", of = "catch" }
own.mean_yield_of_eggs = { kind = "mean", of = "ssb" }
own.by_year = { kind = "yearly_mean", of = "catch" }
"""
TUNING = 'tuning={maximise="mean_yield", refinements=0}'


def study_in(folder, *changes):
    (folder / "study.toml").write_text(STUDY)
    return read_study(folder / "study.toml", [parse_override(change) for change in changes])


def run_in(folder, *changes, report=False, **options):
    execution = Execution(ResultFolder(folder / "out", **options))
    return run_study(study_in(folder, *changes), execution, report)


def stored_for_report(folder, *changes, **options):
    study = study_in(folder, *changes)
    return study, study.execute_for_report(Execution(ResultFolder(folder / "out", **options)))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("transition")
    study, _ = stored_for_report(folder)
    return study, gm.open_results(folder / "out").compute()


@pytest.mark.parametrize("changes", [(), (TUNING,)], ids=["simulation", "tuning"])
def test_a_report_is_drawn_from_the_store_without_computing_a_lane(tmp_path, monkeypatch, changes):
    study, _ = stored_for_report(tmp_path, *changes)
    results = gm.open_results(tmp_path / "out").compute()
    monkeypatch.setattr(Lanes, "__init__", lambda *_, **__: pytest.fail("the report computes"))
    assert any(
        "disagrees with the past" in line for line in study.report_of(results).conclusions.cautions
    )
    assert study.report_of(results).tables()
    assert {part.title for part in study.report_of(results).parts()} >= {
        "The yield curve",
        "Transitions",
        "The best blend by each criterion",
        "Years to regain and to repay",
        "Yield against risk",
        "Simulated against past recruitment",
        "Equilibrium",
    }


def test_statistics_and_derived_results_have_long_names_and_units(stored):
    _, results = stored
    of_the_jackknife = {"jackknife", "bin_error", "group_size"}
    for name in results.data_vars.keys() - of_the_jackknife:
        assert {"long_name", "units"} <= results[name].attrs.keys(), name
    for name in ("jumps", "by_year_se", "equilibrium_ssb", "trade_off_yield"):
        assert results[name].units == "kt"
    assert results.break_even_years.units == "years"


def test_a_criterion_is_known_by_what_it_is_and_not_by_its_name(stored):
    _, results = stored
    catch = results.catch
    best = {
        "mean_yield": catch.mean(["replicate", "year"]).idxmax("blend").item(),
        "jumps": (catch.diff("year") ** 2).mean(["replicate", "year"]).idxmin("blend").item(),
    }
    assert results.blend_best.to_series().to_dict() == best


def test_payback_is_against_the_first_yield_and_against_the_status_quo(stored):
    study, results = stored
    payback = study.report_of(results).tables()["payback"].set_index("blend").loc[0]
    mean = results.catch.mean("replicate")
    cut = mean.sel(blend=0)
    for suffix, baseline in (("", cut.sel(year=1)), ("_against_status_quo", mean.sel(blend=1))):
        gain = (cut - baseline).sel(year=slice(2, None)).values
        for measure, balance in (("regain", gain), ("repay", gain.cumsum())):
            year = np.argmax(balance >= 0) + 1 if (balance >= 0).any() else np.nan
            np.testing.assert_equal(np.ceil(payback[f"years_to_{measure}{suffix}"]), year)
    assert payback.years_to_regain > 1


def test_the_equilibrium_and_the_recruitment_ratio_have_their_closed_forms(stored):
    _, results = stored
    alive = np.exp(-0.2 - results.equilibrium_f)
    ssb = 1000 * (1 + 4 * alive + 9 * alive**2 / (1 - alive))
    np.testing.assert_allclose(results.equilibrium_ssb, ssb, rtol=1e-10)
    seen = np.mean([1, 2, 2, 2, 3, 3])  # the first year's have no parents
    ratio = results.recruitment_ratio.sel(recruitment_period="past")
    assert ratio == pytest.approx(1000 / seen, rel=0.02)


def test_without_a_report_nothing_is_derived_for_figures_until_a_resume_draws_them(tmp_path):
    plain = run_in(tmp_path).results.compute()
    assert "blend_best" in plain
    assert not {"yield_curve_fbar", "equilibrium_ssb"} & plain.keys()
    _, for_report = stored_for_report(tmp_path, "report.feature=[{blend=1}]", resume=True)
    assert json.loads(for_report.yield_curve_fbar.at) == [{"blend": 1}]
    xr.testing.assert_identical(gm.open_results(tmp_path / "out").compute(), plain)


def test_blends_may_have_names(tmp_path):
    named = "procedure.rule.blend={each={fast=0, never=1}}"
    for resume in (False, True):
        found = run_in(tmp_path, named, "report.feature=[]", resume=resume)
        best = found.results.mean_yield.to_series().idxmax()
        assert pd.read_csv(tmp_path / "out/tables/best_blend.csv").mean_yield.tolist() == [best]


def test_another_rule_gets_no_analysis_of_transitions(tmp_path):
    rule = 'procedure.rule={kind="constant_f", f={each=[0.1, 0.5], dimension="blend"}}'
    _, results = stored_for_report(tmp_path, rule)
    assert "equilibrium_ssb" in results
    assert not {"blend_best", "yield_curve_fbar"} & results.keys()


def test_a_derived_result_gives_way_to_the_users_name(tmp_path):
    own = 'statistics.own.blend_best={kind="mean", of="ssb", years=[6, 7]}'
    grid = 'stock.max_f={each=[2, 3], dimension="equilibrium_f"}'
    study, results = stored_for_report(tmp_path, own, grid)
    assert results.equilibrium_f.values.tolist() == [2, 3]
    assert results.blend_best.min() > 1  # an SSB
    assert results.blend_best_.max() <= 1
    assert "equilibrium_f_" in results.equilibrium_ssb.dims
    assert "best_blend" in study.report_of(results).tables()
