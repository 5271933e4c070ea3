"""From a study file alone: tables, the report, real stocks, and the flow into a closed loop."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import gpumse as gm
from gpumse.cli import main
from gpumse.ensemble.statistics.exact import Sample
from gpumse.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")
EXAMPLE = EXAMPLES / "hake_like_monte_carlo.toml"
NO_QUESTIONS = ["--set", "report={}"]
ERRORS = """
[uncertainty]
natural_mortality = { distribution = "uniform", cv = 0.2 }
catch_numbers = { cv = 0.2 }
index = { cv = 0.3 }
"""
LOOP = f"""
years = 3
data = {{ path = '{EXAMPLES / "hake_like"}' }}
assessment = {{ method = {{ kind = "adapt", max_iterations = 22 }}, fbar_ages = [1, 4] }}
conditioning = {{ recruitment = {{ curve = "ricker" }} }}
procedure = {{ rule = {{ kind = "constant_f", f = 0.2 }} }}
run = {{ replicates = 30, save = ["numbers"] }}
{ERRORS}"""


@pytest.fixture
def run(tmp_path, capsys):
    """Runs a study file, or its text, and returns the output folder and what was printed."""

    def run_study(study, *flags, code=0):
        if isinstance(study, str):
            (tmp_path / "study.toml").write_text(study, encoding="utf-8")
            study = tmp_path / "study.toml"
        with pytest.raises(SystemExit) as stopped:
            main(["run", str(study), "--out", str(tmp_path / "out"), *flags])
        printed = " ".join("".join(capsys.readouterr()).split())
        assert (stopped.value.code or 0) == code, printed
        return tmp_path / "out", printed

    return run_study


def test_the_example_and_its_tables(run):
    out, printed = run(EXAMPLE, "--save", "default,index")
    results = gm.open_results(out)
    (summary,) = pd.read_csv(out / "summary.csv").itertuples()
    factor = results.fmax_factor.values
    assert factor.shape == (500,)
    assert summary.prob_above_fmax == (factor < 1).mean()
    assert summary.prob_above_f01 == pytest.approx(0.978, abs=3 * summary.prob_above_f01_se)
    assert summary.failed_share == 0
    assert summary.deterministic_fmax_factor == pytest.approx(0.8224584)
    assert (summary.min_fmax_factor, summary.max_fmax_factor) == pytest.approx(
        (factor.min(), factor.max())
    )
    assert "SIMULATED" in printed

    def table(name):
        frame = pd.read_csv(out / "tables" / f"{name}.csv")
        return frame[frame.quantity == "fmax_factor"] if "quantity" in frame else frame

    shares = {"min": 0, "p05": 0.05, "median": 0.5, "p75": 0.75, "max": 1}
    expected = np.quantile(factor, list(shares.values()), method="inverted_cdf")
    np.testing.assert_allclose(table("quantiles")[list(shares)].values[0], expected)
    profile = table("profiles")
    bins = table("histograms")
    options = table("catch_options")
    np.testing.assert_allclose(profile.prob_below, (factor[:, None] < profile.value.values).mean(0))
    counts = np.histogram(factor, [*bins["from"], np.inf])[0]
    np.testing.assert_allclose(bins.share, counts / 500, atol=1e-12)
    assert options.tac.tolist() == list(range(54_000, 66_000, 2000))
    np.testing.assert_allclose(
        options.prob_above_status_quo_f, (results.tac_factor > 1).mean(axis=0)
    )
    np.testing.assert_allclose(
        options.prob_tac_ssb_below, (results.tac_ssb < results["limit"]).mean(axis=0)
    )
    lands_less = results.forecast_landings.sel(option="status quo") < results.tac
    lands_less = lands_less.mean("replicate").transpose("tac", "forecast_year").values
    np.testing.assert_allclose(options.prob_landings_below_tac, lands_less[:, 1])
    yearly = table("status_quo_landings").prob_landings_below_tac
    np.testing.assert_allclose(yearly, lands_less.ravel())
    medium = table("medium_term")
    passes = (results.forecast_factor > 1).mean("replicate").values.ravel()
    np.testing.assert_allclose(medium.prob_forecast_above_status_quo_f, passes)
    errors = np.sqrt(passes * (1 - passes) / 499)
    np.testing.assert_allclose(medium.prob_forecast_above_status_quo_f_se, errors, atol=1e-12)
    is_lower = (results.forecast_ssb < results.recent_ssb).mean("replicate").values.ravel()
    np.testing.assert_allclose(medium.prob_forecast_ssb_below_recent, is_lower)
    ssb = results.featured_ssb.values[0, 3]  # the deterministic curve comes first
    third = results.isel(replicate=2)
    ricker = ssb * np.exp(float(third.ricker_log_a_corrected) - float(third.ricker_b) * ssb)
    np.testing.assert_allclose(results.featured_recruits[0, 3], ricker, 1e-9)
    assert len(list((out / "figures").glob("*.png"))) == 15
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "Multi-annual TACs" in page
    assert "Left out of the report" not in page


def test_the_error_of_a_median_is_that_of_theory():
    sample = Sample.of(np.random.default_rng(1).normal(size=400_000))
    assert sample.quantile_errors(0.5) == pytest.approx(np.sqrt(np.pi / 2 / 400_000), rel=0.1)


@pytest.mark.parametrize("replicates", [10, 20, 300])
def test_the_errors_of_outer_quantiles_match_their_spread(replicates):
    values = np.random.default_rng(1).normal(size=(1000, replicates))
    errors = np.array([Sample.of(row).quantile_errors([0.05, 0.95]) for row in values])
    spread = np.quantile(values, [0.05, 0.95], axis=1, method="inverted_cdf").std(axis=1)
    ratios = np.sqrt(np.mean(errors**2, axis=0)) / spread
    assert ((ratios > 0.77) & (ratios < 1.3)).all()


def test_a_finished_study_is_drawn_again_at_other_points(run):
    flags = ["--replicates", "6", "--set", "assessment.method.oldest_ratio={each=[0.9,1]}"]
    flags += ["--save", "last_ssb", *NO_QUESTIONS]
    out, _ = run(EXAMPLE, *flags)
    feature = "report.feature=[{oldest_ratio=1},{oldest_ratio=0.9}]"
    _, printed = run(EXAMPLE, *flags, "--resume", "--set", feature)
    ssb = np.sort(gm.open_results(out).last_ssb.sel(oldest_ratio=1))
    assert f"With oldest ratio 1: SSB in 1991 has a median of {ssb[2]:,.0f} t" in printed
    assert len(list((out / "figures").glob("*distributions*"))) == 2
    assert 'The option "62,000 t a year" is likeliest to take more than status quo F' in printed


def test_a_grid_of_unlike_cases_with_nothing_saved(run):
    grids = [
        "predictions.tacs={each={few=[5e4],more=[5e4,7e4]}}",
        "data.years={each={long=[1978,1991],short=[1978,1990]}}",
    ]
    flags = [part for grid in grids for part in ("--set", grid)]
    out, printed = run(EXAMPLE, "--replicates", "8", "--save", "none", *flags, *NO_QUESTIONS)
    options = pd.read_csv(out / "tables" / "catch_options.csv")
    assert options.groupby(["years", "tacs"]).size().tolist() == [1, 2, 1, 2]
    assert options.notnull().all(axis=None)
    assert len(pd.read_csv(out / "summary.csv")) == 4
    assert "replicates were not saved" in printed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("assessment.fbar_ages=[1,12]", "assessment.fbar_ages: expected the first and last"),
        ("assessment.method.initial_f=[1,2]", "assessment.method.initial_f: has 2 values"),
        ("assessment.method.tuning_from=1995", "assessment.method: adapt needs an index"),
        ("predictions.recruitment=beverton", "predictions.recruitment: should be 'ricker'"),
        ("data.path=nowhere", "data.path"),
    ],
)
def test_errors_name_the_key(run, change, message):
    assert message in run(EXAMPLE, "--set", change, code=2)[1]


@pytest.fixture(scope="module")
def assessments(hake):
    errors = gm.Uncertainty(
        natural_mortality={"distribution": "uniform", "cv": 0.2},
        catch_numbers={"cv": 0.2},
        index={"cv": 0.3},
    )
    method = gm.Adapt(max_iterations=22)
    save = ["default", "numbers"]
    return gm.monte_carlo(hake, errors, method, fbar_ages=(1, 4), replicates=60, save=save)


def test_replicates_start_a_simulation_from_python(hake, assessments):
    with pytest.warns(gm.GpumseWarning, match=r"\d+ of 60 replicates have a failed fit"):
        stock = gm.condition([hake, assessments], gm.Conditioning(recruitment={"curve": "ricker"}))
    procedure = gm.Procedure(rule=gm.ConstantF(f=0))
    loop = gm.simulate(stock, procedure, years=2, save=["numbers"])
    solved = assessments.sel(replicate=assessments.status == 0)
    assert loop.replicate.values.tolist() == solved.replicate.values.tolist()
    assert stock.fbar_ages == (1, 4)
    np.testing.assert_allclose(loop.numbers[:, 0, 1:], solved.survivors[:, 1:], 1e-9)
    survival = loop.numbers.values[:, 1, 2:8] / loop.numbers.values[:, 0, 1:7]
    np.testing.assert_allclose(survival, np.exp(-solved.natural_mortality[:, -1, 1:7]), 1e-9)
    rising = solved.ricker_b > 1e-7
    fitted = stock.recruitment.curve.b.array
    xr.testing.assert_allclose(fitted[rising], solved.ricker_b[rising], rtol=1e-6, atol=0)


def test_replicates_start_a_simulation_from_one_file(run, assessments):
    out, printed = run(LOOP, "--no-report")
    loop = gm.open_results(out)
    solved = assessments.sel(replicate=assessments.status == 0)
    assert loop.replicate.values.tolist() == solved.replicate.values[:30].tolist()
    np.testing.assert_allclose(loop.numbers[:, 0, 1:], solved.survivors[:30, 1:], 1e-9)
    tried = int(loop.replicate[-1]) + 1
    assert f"{tried - 30} of the first {tried} perturbed assessments failed" in printed
    assert "starts from one state" not in printed


def test_a_simulation_refuses_an_assessment_that_mostly_fails(run):
    printed = run(LOOP, "--set", "assessment.method.max_iterations=5", code=2)[1]
    assert "uncertainty: 30 of 30 perturbed assessments failed" in printed


IN_KILOTONNES = ["--set", "data.mass_unit=kt", "--set", "data.count_unit=millions"]


def test_results_and_report_carry_the_datas_units(run, monkeypatch):
    unnamed = [*NO_QUESTIONS, "--set", "predictions.options={fixed={tacs=[60000]}}"]
    drawn = []
    write = Text.set_text
    monkeypatch.setattr(Text, "set_text", lambda text, s: (drawn.append(str(s)), write(text, s)))
    out, printed = run(EXAMPLE, "--replicates", "20", *IN_KILOTONNES, *unnamed)
    results = gm.open_results(out)
    for name in ("ssb", "tac_ssb", "deterministic_forecast_landings"):
        assert results[name].units == "kt"
    assert results.recruits.units == "millions"
    assert results.yield_per_recruit.units == "kt / millions"
    assert "Landing 54,000 kt" in printed
    assert "TAC (kt)" in drawn
    page = re.sub('base64,[^"]*', "", (out / "report.html").read_text(encoding="utf-8"))
    assert not re.search(r"\d t\b|\(t\)|thousands", " ".join([printed, page, *drawn]))


@pytest.mark.slow
def test_a_simulation_and_an_assessment_take_the_datas_units(run):
    out, _ = run(LOOP, "--no-report", *IN_KILOTONNES)
    assert gm.open_results(out).numbers.units == "millions"
    out, printed = run(EXAMPLES / "assess_hake_like.toml", "--force", *IN_KILOTONNES)
    results = gm.open_results(out)
    assert {results[name].units for name in ("ssb", "retrospective_ssb", "msy")} == {"kt"}
    assert not re.search(r"\d t\b", printed)
    clash = ["--force", "--set", "conditioning.mass_unit=t"]
    _, printed = run(LOOP, *IN_KILOTONNES, *clash, code=2)
    assert 'conditioning.mass_unit: is "t", but the data are in "kt"' in printed


def test_units_pass_from_a_dataset_to_its_fit_and_its_stock(hake):
    fit = gm.assess(hake.assign_attrs(mass_unit="kt"), gm.Adapt())
    assert (fit.ssb.units, fit.numbers.units) == ("kt", "thousands")
    stock = gm.condition([hake, fit], gm.Conditioning(count_unit="millions"))
    assert (stock.mass_unit, stock.count_unit) == ("kt", "millions")
