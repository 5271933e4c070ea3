"""Reports, tables and figures from results alone."""

import shutil
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import gpumse as gm
from gpumse.ensemble import ResultFolder
from gpumse.resources import EXAMPLES
from gpumse.study.reporting import report_of
from tests.cli.test_command import quick_flags
from tests.reports import raw_names

STOCK = gm.Stock(
    ages=[1, 2, 3],
    natural_mortality=0.2,
    stock_weight=[1, 2, 3],
    maturity=[0, 1, 1],
    selectivity=1,
    recruitment=gm.Recruitment(curve=gm.BevertonHolt(a=1000, b=500), noise=gm.Lognormal(sigma=0.5)),
)
PROCEDURE = gm.Procedure(rule=gm.ConstantF(f=gm.each("f_target", [0.1, 0.3, 0.5])))
STATISTICS = gm.Performance(
    limit=1500,
    names=["median_catch", "prob3"],
    own={"low_ssb": gm.Quantile(of="ssb", probability=0.05)},
    windows={"long": (4, 6)},
)
SMALL = {"years": 6, "replicates": 20, "statistics": STATISTICS}
EARLIER = Path(__file__).parents[1] / "ensemble" / "store"


@pytest.fixture(scope="module")
def simulated():
    return gm.simulate(STOCK, PROCEDURE, **SMALL)


@pytest.fixture(scope="module")
def planned():
    stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    return gm.plan(stock, gm.Rebuilding(), years=4)


def report_files(folder):
    names = ("report.html", "summary.csv", "tables/*", "figures/*")
    files = (path for name in names for path in folder.glob(name))
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["tuned_rule", "assess_hake_like", "hake_like_monte_carlo", "mixed_fishery"]
)
def test_the_command_gives_a_runs_report_without_its_file_or_data(gpumse, tmp_path, name):
    gpumse("examples", name, "--to", tmp_path / "study")
    study = tmp_path / "study" / f"{name}.toml"
    flags = quick_flags(study)
    assert gpumse("run", study, "--out", tmp_path / "whole", *flags)[0] == 0
    assert gpumse("run", study, "--out", tmp_path / "bare", "--no-report", *flags)[0] == 0
    shutil.rmtree(study.parent)
    assert not (tmp_path / "bare" / "tables.xlsx").exists()
    assert gpumse("report", tmp_path / "bare")[0] == 0
    expected = report_files(tmp_path / "whole")
    found = report_files(tmp_path / "bare")
    assert [name for name in expected | found if found.get(name) != expected.get(name)] == []
    sheets = pd.read_excel(tmp_path / "bare" / "tables.xlsx", sheet_name=None)
    summary = pd.read_csv(tmp_path / "bare" / "summary.csv")
    pd.testing.assert_frame_equal(sheets["summary"], summary, check_dtype=False)
    assert {path.stem for path in tmp_path.glob("bare/tables/[a-z]*")} <= set(sheets)


def _hake():
    return gm.read_lowestoft(EXAMPLES / "hake_like")


def _tuned(**options):
    safe = gm.Constraint(statistic="prob3", window="long", at_most=0.05)
    tuning = gm.Tuning(
        maximise="median_catch", subject_to=[safe], window="long", refinements=1, max_replicates=20
    )
    return gm.tune(STOCK, PROCEDURE, tuning, **SMALL, **options)


def _random_plan(**options):
    targets = {"rebuilt": gm.RebuildingTarget(level=2000, year=3)}
    rebuilding = gm.Rebuilding(targets=targets, training_draws=2)
    return gm.plan(STOCK, rebuilding, years=3, replicates=6, **options)


def _reference_points(**options):
    long_term = gm.StochasticEquilibrium(limit=500, years=6, kept=3, steps=4)
    return gm.stochastic_reference_points(STOCK, long_term, replicates=8, **options)


def _assessed(**options):
    return gm.assess(_hake(), gm.Vpa(terminal_f=gm.each("last_f", [0.2, 0.3])), **options)


def _monte_carlo(**options):
    errors = gm.Uncertainty(catch_numbers={"cv": 0.2})
    method = gm.Adapt(reweight=False, tuning_from=1987)
    advice = gm.Predictions(tacs=[60_000], years=2)
    return gm.monte_carlo(_hake(), errors, method, advice, replicates=6, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "figure"),
    [
        (_tuned, "search"),
        (_random_plan, "risk"),
        (_reference_points, "curves"),
        (_assessed, "stock"),
        (_monte_carlo, "stock_recruit"),
    ],
)
def test_results_from_python_have_one_report_in_memory_and_stored(tmp_path, make, figure):
    with warnings.catch_warnings(action="ignore", category=gm.GpumseWarning):
        results = make()
        make(out=tmp_path)
    assert figure in gm.figures(results)
    assert raw_names(results) == []
    stored = gm.tables(tmp_path)
    for name, table in gm.tables(results).items():
        pd.testing.assert_frame_equal(table, stored.pop(name), check_dtype=False)
    assert not stored


def test_no_figure_or_finding_of_a_simulation_shows_a_name(simulated):
    assert raw_names(simulated) == []
    panels = gm.plot(simulated, "statistics", Figure(figsize=(12, 3)).subplots())
    titles = [axes.get_title() for axes in panels]
    assert titles == ["Long-term catch (t)", "Long-term risk (Prob3)", "Long-term low SSB (t)"]


def test_a_name_in_a_figure_would_be_noticed(simulated, monkeypatch):
    monkeypatch.setattr("gpumse.reporting.words.dimension_label", str)
    assert raw_names(simulated) == ["f_target"]


@pytest.mark.parametrize("save", [None, ["ssb"]])
def test_saved_trajectories_give_the_bands_of_a_stored_run(save):
    kept = gm.simulate(STOCK, PROCEDURE, **SMALL, save=[])
    derived = report_of(gm.simulate(STOCK, PROCEDURE, **SMALL, save=save)).results
    names = [name for name in kept if name.endswith(("_band", "_sample"))]
    assert len(names) == 11
    xr.testing.assert_allclose(derived[names], kept[names], rtol=1e-12)


def test_a_figure_goes_on_the_axes_that_are_given(simulated):
    figure = Figure()
    other, axes = figure.subplots(2)
    before = plt.get_fignums()
    assert gm.plot(simulated, "risk", axes, feature=[{"f_target": 0.5}]) is axes
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), simulated.risk.sel(f_target=0.5))
    assert [text.get_text() for text in axes.get_legend().get_texts()] == [
        "F target 0.5",
        "5% risk",
    ]
    assert figure.axes == [other, axes]
    assert not other.has_data()
    assert plt.get_fignums() == before


def test_a_figure_is_otherwise_pyplots_and_leaves_its_settings(planned):
    settings = dict(plt.rcParams)
    axes = gm.plot(planned, "paths")
    assert axes[0].figure is plt.gcf()
    assert plt.gcf().axes == list(axes)
    assert dict(plt.rcParams) == settings
    plt.close()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: gm.plot(r, "future"), "did you mean 'futures'"),
        (lambda r: gm.plot(r, "futures", Figure().subplots(2)), r"plt.subplots\(4, 3\)"),
        (lambda r: gm.plot(r, "risk", Figure()), "must be Matplotlib axes"),
        (lambda r: gm.figures(r, feature=[{"f_target": 9}]), "F target 9, which is not in"),
        (lambda r: gm.tables(r.sel(f_target=0.1)), "lost some of their f_target"),
        (lambda r: gm.tables(r.sel(f_target=[0.1])), "lost some of their f_target"),
        (lambda r: gm.tables(r.isel(replicate=0)), "lost some of their replicates"),
        (lambda r: gm.tables(r[["ssb"]]), "pass them whole"),
        (lambda r: gm.tables(gm.differences(r, f_target=0.1)), "have no report"),
        (lambda r: gm.tables(gm.reference_points(STOCK)), "have no report"),
    ],
)
def test_bad_input_is_refused(simulated, call, message):
    with pytest.raises(gm.InputError, match=message):
        call(simulated)


def test_a_page_alone_is_replaced_only_when_asked(planned, tmp_path):
    path = tmp_path / "plan.html"
    path.write_text("mine")
    with pytest.raises(gm.StoreError, match="overwrite=True"):
        gm.report(planned, path)
    assert path.read_text() == "mine"
    assert gm.report(planned, path, title="<b>Cod</b>", overwrite=True) == path
    assert "<h1>&lt;b&gt;Cod&lt;/b&gt;</h1>" in path.read_text()
    assert "figures/" not in path.read_text()
    assert list(tmp_path.iterdir()) == [path]


def test_a_folder_must_be_empty_or_the_results_own(planned, tmp_path):
    gm.simulate(STOCK, PROCEDURE, **SMALL, out=tmp_path / "run")
    with pytest.raises(gm.StoreError, match="holds another run"):
        gm.report(planned, tmp_path / "run", overwrite=True)
    with pytest.raises(gm.StoreError, match="files that gpumse did not write"):
        gm.report(planned, tmp_path, overwrite=True)
    page = gm.report(planned, tmp_path / "new")
    (page.parent / "figures" / "mine.png").write_text("mine")
    with pytest.raises(gm.StoreError, match="exists"):
        gm.report(planned, page.parent)
    gm.report(planned, page.parent, title="Again", overwrite=True)
    assert "<h1>Again</h1>" in page.read_text()
    assert (page.parent / "figures" / "mine.png").read_text() == "mine"
    sheets = openpyxl.load_workbook(page.with_name("tables.xlsx")).sheetnames
    assert sheets == [*gm.tables(planned), "contents", "columns"]


def test_the_command_refuses_a_foreign_unfinished_or_busy_folder(gpumse, tmp_path):
    def stop(done, _lanes):
        if done:
            raise KeyboardInterrupt

    assert "holds no gpumse results" in gpumse("report", tmp_path)[2]
    assert not list(tmp_path.iterdir())
    with pytest.raises(KeyboardInterrupt):
        gm.simulate(STOCK, PROCEDURE, **SMALL, out=tmp_path, progress=stop)
    assert "is unfinished; finish it with --resume" in gpumse("report", tmp_path)[2]
    gm.simulate(STOCK, PROCEDURE, **SMALL, out=tmp_path, resume=True)
    with ResultFolder(tmp_path, resume=True):
        code, _, said = gpumse("report", tmp_path)
    assert code == 2
    assert "another run is writing" in said
    assert not (tmp_path / "report.html").exists()


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_results_of_an_earlier_release_get_what_they_allow(gpumse, tmp_path, version):
    copy = shutil.copytree(EARLIER / f"format_{version}", tmp_path / "copy")
    assert gpumse("report", copy)[0] == 0
    page = (copy / "report.html").read_text()
    assert "The range of futures" in page
    assert "kept no title, named points or cautions" in page
    gm.open_results(copy)
