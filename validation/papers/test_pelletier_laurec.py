"""Pelletier and Laurec (1992) on the reconstructed North Sea cod.

Expected values are those of a separate NumPy calculation with the same inputs, whose random
numbers differ. docs/validation.md sets them beside the paper's.
"""

import shlex

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.cli import main
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from tests.management.rules.north_sea_cod import JOB, STUDY, simulate

VARIABILITIES = [f"{of}_variability_{term}" for term in ("short", "long") for of in ("yield", "f")]


def both_terms(result, name, **at):
    return np.array([result[f"{name}_{term}"].sel(at).values for term in ("short", "long")])


@pytest.fixture(scope="module")
def exact():
    return simulate("a")


@pytest.fixture(scope="module")
def noisy():
    return simulate("c")


@pytest.fixture(scope="module")
def noisy_f01():
    return simulate("c", [0, 0.2, 0.4, 0.6, 0.8], "f0.1")


@pytest.fixture(scope="module", params=["native", "numpy"])
def steady(request):
    stock = JOB.stock.replace(recruitment=JOB.stock.recruitment.replace(noise=None))
    save = ["catch", "f_multiplier", "reference_ratio", "effort", "fleet_catch"]
    result = simulate("a", [0, 0.6], stock=stock, replicates=1, save=save, backend=request.param)
    return result.isel(replicate=0)


def test_the_reference_points():
    points = gm.reference_points(JOB.stock).sel(point=["fmax", "f0.1"])
    np.testing.assert_allclose(points.f_multiplier, [0.22834, 0.14608], atol=2e-5)
    np.testing.assert_allclose(points.yield_per_recruit, [0.71375, 0.67520], atol=2e-5)
    usual = gm.equilibrium(JOB.stock, 1, scale="multiplier")
    assert usual.yield_per_recruit.item() == pytest.approx(0.46645, abs=2e-5)


def test_the_path_without_noise(steady):
    path = steady.sel(blend=0.6, year=[1, 2, 5, 20])
    np.testing.assert_allclose(path.catch, [106.21, 133.85, 179.94, 297.78], rtol=1e-3)
    np.testing.assert_allclose(path.f_multiplier, [0.63686, 0.57854, 0.38549, 0.23205], rtol=1e-3)
    np.testing.assert_allclose(path.effort, path.f_multiplier.broadcast_like(path.effort))
    np.testing.assert_allclose(6 * path.fleet_catch.sel(fleet="C"), path.catch)
    ratio = steady.reference_ratio
    at_once = ratio.sel(blend=0, year=[1, 2, 3, 4])
    np.testing.assert_allclose(at_once, [0.228, 0.307, 0.470, 1], atol=1e-3)
    assert ratio.sel(blend=0.6, year=20).item() == pytest.approx(0.974, abs=2e-3)
    assert steady.catch.sel(year=0, blend=0).item() == pytest.approx(174.6, abs=0.05)
    assert np.ceil(steady.years_to_regain).values.tolist() == [5, 5]


def test_the_columns_are_the_papers_criteria():
    result = simulate("c", [0.3], replicates=40, save=["catch", "f_multiplier"]).isel(blend=0)
    catch = result.catch
    k = result.f_multiplier
    for term, years, steps in (("short", (1, 5), (1, 5)), ("long", (10, 20), (9, 19))):
        out_of = {"year": slice(*steps)}
        expected = {
            "mean_yield": catch.sel(year=slice(*years)).mean(),
            "yield_variability": ((catch.shift(year=-1) - catch).sel(out_of) ** 2).mean() ** 0.5,
            "f_variability": ((k.shift(year=-1) / k - 1).sel(out_of) ** 2).mean() ** 0.5,
        }
        for name, value in expected.items():
            assert result[f"{name}_{term}"].item() == pytest.approx(value.item(), rel=1e-10)


def test_the_yields_of_tables_3_and_4(exact):
    fmax, slow, slower, usual = (both_terms(exact, "mean_yield", blend=b) for b in (0, 0.4, 0.6, 1))
    f01 = both_terms(simulate("a", [0], "f0.1"), "mean_yield", blend=0)
    np.testing.assert_allclose(usual, [179, 199], atol=6)
    np.testing.assert_allclose(fmax - usual, [-65, 101], atol=3)
    np.testing.assert_allclose(slower - fmax, [34, -28], atol=3)
    np.testing.assert_allclose(slower - usual, [-31, 73], atol=3)
    np.testing.assert_allclose(f01 - usual, [-94, 82], atol=4)
    np.testing.assert_allclose(slow - usual, [-47, 90], atol=4)
    np.testing.assert_allclose(slow - f01, [47, 8], atol=4)


def test_losses_and_the_effect_of_errors_on_yield(exact, noisy):
    loss = noisy.mean_yield_short - noisy.mean_yield_short.sel(blend=1)
    np.testing.assert_allclose((loss / loss[0]).sel(blend=[0.6, 0.4]), [0.48, 0.72], atol=0.02)
    ratio = both_terms(noisy, "mean_yield") / both_terms(exact, "mean_yield")
    np.testing.assert_allclose(ratio, 1, atol=0.04)


def test_variability_by_error_level(exact, noisy):
    blends = [0, 0.6, 1]
    middle = simulate("b", blends)
    for result, name, expected in (
        (exact, "yield", [[36, 27, 36], [17, 17, 36]]),
        (middle, "yield", [[45, 35, 50], [51, 31, 52]]),
        (middle, "f", [[0.18, 0.17, 0.19], [0.16, 0.10, 0.20]]),
        (noisy, "yield", [[54, 48, 72], [68, 45, 78]]),
        (noisy, "f", [[0.28, 0.23, 0.34], [0.22, 0.15, 0.36]]),
    ):
        got = both_terms(result, f"{name}_variability", blend=blends)
        np.testing.assert_allclose(got, expected, rtol=0.08)
    for name in VARIABILITIES:
        assert (exact[name] < middle[name]).all()
        assert (middle[name] < noisy[name]).all()
        assert noisy[name].idxmax().item() == 1
    for name in VARIABILITIES[:2]:
        assert 0.35 < 1 - (exact[name] / noisy[name]).sel(blend=0.6) < 0.6
    assert noisy.f_variability_short.sel(blend=0.1).item() == pytest.approx(0.26, rel=0.08)


def test_f01_against_fmax(noisy, noisy_f01):
    got = both_terms(noisy_f01, "yield_variability", blend=0)
    np.testing.assert_allclose(got, [41, 60], rtol=0.08)
    for name in VARIABILITIES:
        if name.startswith("yield"):
            assert (noisy_f01[name] < noisy[name]).all()
        steadier = noisy[name].sel(blend=[0.4, 0.5, 0.6]) < noisy_f01[name].sel(blend=0, drop=True)
        assert (steadier == (name != "yield_variability_short")).all()


def test_the_best_blend_by_initial_overfishing():
    job = read_study(EXAMPLES / "north_sea_cod_depletion.toml").job
    result = simulate("c", job=job, replicates=320, save=["reference_ratio"])
    best = {
        1: [0.4, 0.6, 0.7, 0.7],
        0.9: [0.4, 0.6, 0.7, 0.7],
        0.5: [0.6, 0.9, 0.8, 0.8],
        0.25: [1, 1, 1, 1],
    }
    for overfishing, blends in best.items():
        at = result.sel(overfishing=overfishing)
        for name, blend in zip(VARIABILITIES, blends, strict=True):
            assert at[name].sel(blend=blend) <= 1.03 * at[name].min(), (overfishing, name)
        fmax_is_worst = all(at[name].idxmax().item() == 0 for name in VARIABILITIES)
        assert fmax_is_worst == (overfishing <= 0.5)


def test_only_slow_transitions_collapse():
    blends = [0, 0.6, 0.8, 0.9, 1]
    result = simulate("c", blends, years=60, replicates=300, save=["fishing_status"])
    share = (result.fishing_status == gm.Status.CAPPED).any("year").mean("replicate").values
    assert (share[:3] < 0.005).all()
    assert share[3] < 0.03
    assert 0.5 < share[4] < 0.75


def test_the_report_and_its_tables(tmp_path):
    flags = """--replicates 40 --workers 1 --save catch --set 'procedure.rule.reference="fmax"'
        --set "procedure.rule.blend={each=[0,0.6,1]}" --set "report.feature=[{error_level='c'}]" """
    with pytest.raises(SystemExit) as stopped:
        main(["run", str(STUDY), "--out", str(tmp_path / "out"), *shlex.split(flags)])
    assert not stopped.value.code
    page = (tmp_path / "out/report.html").read_text()
    for title in (
        "yield curve",
        "Transitions",
        "Trade-offs",
        "over 50 years",
        "Perceived",
        "due to",
    ):
        assert title in page
    summary, best, share, payback = (
        pd.read_csv(tmp_path / f"out/{name}.csv")
        for name in ("summary", "tables/best_blend", "tables/error_share", "tables/payback")
    )
    summary, share, payback = (
        table.set_index(["error_level", "blend"]) for table in (summary, share, payback)
    )
    name = "yield_variability_long"
    assert best.set_index("error_level")[name]["c"] == summary[name]["c"].idxmin()
    np.testing.assert_allclose(share[name]["c"], 1 - summary[name]["a"] / summary[name]["c"])
    assert 0 < share[f"{name}_se"]["c", 0.6] < 0.1
    np.testing.assert_allclose(payback.years_to_repay, summary.years_to_repay)
    mean = gm.open_results(tmp_path / "out").catch.sel(error_level="c").mean("replicate")
    owed = (mean.sel(blend=0) - mean.sel(blend=1)).sel(year=slice(1, None)).cumsum().values
    assert np.ceil(payback.years_to_repay_against_status_quo["c", 0]) == np.argmax(owed >= 0) + 1
