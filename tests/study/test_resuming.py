"""Studies that are fitted to data, or run in stages: resumed, extended, replaced and refused."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.conditioning.past import AssessedPast
from gpumse.ensemble import Execution, ResultFolder
from gpumse.ensemble.blocks import Blocks
from gpumse.ensemble.store import provenance
from gpumse.resources import EXAMPLES
from gpumse.study.file import parse_override, read_study
from gpumse.study.kinds.base import run_study
from tests.conditioning.pasts import simulated_past
from tests.ensemble.jobs import assert_same, command, contents

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("small_chunks")]
PAST = simulated_past(sigma=0.4)[0]
STUDY = """
years = 5
run = { replicates = 300, backend = "native", workers = 1 }
data = { path = "past.csv" }
statistics = { limit = 900, names = ["prob3", "mean_catch"] }
procedure.rule = { kind = "constant_f", f = { each = [0.1, 0.3, 0.5] } }
"""
BOOTSTRAP = "conditioning.recruitment.bootstrap=true"
TUNING = 'tuning={maximise="mean_catch", refinements=2, confirm_replicates=50}'
HAKE = (
    f"data.path='{EXAMPLES / 'hake_like'}'",
    'assessment={peels=0, method={kind="adapt", tuning_from=1982, reweight=false}}',
)
FULL_LOOP = (
    'tuning.full_loop={replicates=4, observer={kind="real_history"}, '
    'estimator={kind="full_assessment", method={same_as="assessment.method"}}}'
)


@pytest.fixture
def study(tmp_path):
    PAST.to_dataframe().to_csv(tmp_path / "past.csv")
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture
def run(study):
    def run(*changes, out="out", report=False, **options):
        loaded = read_study(study, [parse_override(change) for change in changes])
        execution = Execution(ResultFolder(study.with_name(out), **options))
        return run_study(loaded, execution, report).results.compute()

    return run


class Chunks(list):
    """The seed and replicates of each chunk of a simulation that is computed."""

    most = None

    def stop_after(self, count):
        self.clear()
        self.most = count
        return pytest.raises(KeyboardInterrupt)


@pytest.fixture
def chunks(monkeypatch):
    seen = Chunks()
    compute = Blocks.compute

    def recorded(blocks, chunk, backend):
        if blocks.workload.job.kind == "simulation":
            if len(seen) == seen.most:
                seen.most = None
                raise KeyboardInterrupt
            seen.append((blocks.workload.seed, chunk.replicates))
        return compute(blocks, chunk, backend)

    monkeypatch.setattr(Blocks, "compute", recorded)
    return seen


def round_differently(monkeypatch, by=1e-15):
    """Move every fit in its last digits, as another processor does."""
    table = AssessedPast.__getitem__

    def moved(past, name):
        return table(past, name) * (1 + by if name == "numbers" else 1)

    monkeypatch.setattr(AssessedPast, "__getitem__", moved)


@pytest.mark.parametrize(
    "changes", [(), (BOOTSTRAP,), (BOOTSTRAP, "run.replicates=2100", "run.block=700")]
)
def test_a_study_resumes_on_another_processor_with_its_stored_fit(
    run, chunks, monkeypatch, changes
):
    calm = run(*changes, out="calm")
    count = len(chunks)
    with chunks.stop_after(2):
        run(*changes)
    round_differently(monkeypatch)
    resumed = run(*changes, resume=True)
    assert len(chunks) == count
    assert_same(resumed, calm)
    assert resumed.attrs["study"] == calm.attrs["study"]
    assert run(*changes, out="other").attrs["study"] != calm.attrs["study"]


def test_a_fit_that_moves_by_more_than_rounding_is_never_mixed_with_the_stored_one(
    run, chunks, monkeypatch
):
    with chunks.stop_after(2):
        run()
    round_differently(monkeypatch, by=0.01)
    assert_same(run(resume=True), run(out="other"))


def test_a_setting_that_changes_in_its_last_digit_is_another_study(run):
    run()
    with pytest.raises(gm.StoreError, match=r"limit was 900\.0 and is now 900\.0000000001"):
        run("statistics.limit=900.0000000001", resume=True)
    assert run('title="Renamed"', "run.workers=2", resume=True).attrs["complete"]


def test_python_resumes_a_fit_that_another_processor_rounded(tmp_path, monkeypatch):
    def simulate(**options):
        procedure = gm.Procedure(rule=gm.ConstantF(f=0.3))
        return gm.simulate(gm.condition(PAST), procedure, years=3, out=tmp_path, **options)

    first = simulate(replicates=300).compute()
    round_differently(monkeypatch)
    with pytest.raises(gm.StoreError, match="another run"):
        simulate(replicates=400, resume=True)
    monkeypatch.setattr(provenance, "_processor", lambda: "another")
    longer = simulate(replicates=400, resume=True)
    np.testing.assert_array_equal(longer.ssb[:300], first.ssb)


@pytest.mark.parametrize("changes", [(BOOTSTRAP,), (*HAKE, "uncertainty.catch_numbers={cv=0.1}")])
def test_a_study_with_a_fit_for_each_replicate_extends(run, chunks, changes):
    run(*changes)
    chunks.clear()
    longer = run(*changes, "run.replicates=600", resume=True)
    assert min(replicates.start for _, replicates in chunks) == 300
    assert_same(longer, run(*changes, "run.replicates=600", out="fresh"))


def test_a_key_is_idle_in_a_tuning_only_if_its_full_loop_ignores_it_too(run):
    changes = (*HAKE, TUNING, "years=2", "run.replicates=4", "tuning.refinements=0")
    interim = "procedure.interim={kind='constant_catch', tac=6e4}"
    with pytest.raises(gm.InputError, match="interim: has no effect"):
        run(*changes, interim)
    with pytest.raises(gm.InputError, match="recruit_cv: has no effect"):
        run(*changes, FULL_LOOP, "tuning.full_loop.observer.recruit_cv=0.2")
    assert "full loop" in run(*changes, FULL_LOOP, interim).trial


def test_every_finished_stage_of_a_tuning_is_kept(run, chunks, study):
    changes = (*HAKE, TUNING, FULL_LOOP, "years=3", "run.replicates=20", "tuning.widenings=1")
    calm = run(*changes, out="calm")
    every = list(chunks)
    kinds = {path.name.rstrip("-0123456789") for path in study.with_name("calm").glob("stages/*")}
    assert kinds == {
        "grid",
        "extension",
        "refinement",
        "search",
        "fresh",
        "full-loop",
        "no-fishing",
    }
    for done in range(1, len(every)):
        with chunks.stop_after(1):
            run(*changes, resume=True)
        assert chunks == every[done - 1 : done]
        with pytest.raises(gm.StoreError, match="unfinished"):
            gm.open_results(study.with_name("out"))
    assert_same(run(*changes, resume=True), calm)
    chunks.clear()
    assert_same(run(*changes, resume=True), calm)
    assert not chunks


def test_another_goal_or_kind_of_study_is_not_resumed_over_an_answer(run, study):
    few = "run.replicates=5", 'run.save="none"'
    run(TUNING, *few)
    before = contents(study.with_name("out"))
    with pytest.raises(gm.StoreError, match=r"tuning\.maximise was mean_catch and is now mean_ssb"):
        run(TUNING, *few, 'tuning.maximise="mean_ssb"', resume=True)
    with pytest.raises(gm.StoreError, match="kind was tuning and is now simulation"):
        run(*few, resume=True)
    assert contents(study.with_name("out")) == before
    run(*few, force=True)
    with pytest.raises(gm.StoreError, match="kind was simulation and is now tuning"):
        run(TUNING, *few, resume=True)


def test_a_refusal_names_the_setting_and_not_the_fits_that_follow_from_it(run):
    run(BOOTSTRAP, "run.replicates=5")
    with pytest.raises(gm.StoreError, match=r"another run: seed was 1 and is now 2\. "):
        run(BOOTSTRAP, "run.replicates=5", "run.seed=2", resume=True)


def test_inspect_checks_the_trajectories_of_a_tunings_grid(run, study, capsys):
    out = study.with_name("out")
    run(TUNING, "run.replicates=5", 'run.save="ssb"')
    assert "Saved in stages/grid: ssb" in command(capsys, "inspect", out)[1]
    next(out.glob("stages/grid/results.zarr/ssb/c*")).write_bytes(b"short")
    assert command(capsys, "inspect", out)[0] == 2
    run(TUNING, "run.replicates=5", 'run.save="ssb"', resume=True)
    assert command(capsys, "inspect", out)[0] == 0


def test_resuming_a_finished_study_without_a_report_keeps_its_report(run, study):
    run("run.replicates=5", report=True)
    before = contents(study.with_name("out"))
    run("run.replicates=5", resume=True)
    assert contents(study.with_name("out")) == before


POINTS = """
kind = "reference_points"
run = { replicates = 20, backend = "native", workers = 1 }
data = { path = "past.csv" }
equilibrium = { limit = 900, years = 5, kept = 3, steps = 4, highest_f = 1 }
"""


@pytest.mark.parametrize("kind", ["tuning", "reference points"])
def test_a_forced_study_that_stops_after_its_grid(run, study, monkeypatch, capsys, kind):
    changes = [TUNING, "run.replicates=20"] if kind == "tuning" else []
    if kind != "tuning":
        study.write_text(POINTS)
    out = study.with_name("out")
    first = run(*changes)
    summary = (out / "summary.csv").read_text()

    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("gpumse.ensemble.analysis.stored_inputs", stop)
        with pytest.raises(KeyboardInterrupt):
            run(*changes, "run.seed=2", force=True)
    code, text = command(capsys, "inspect", out)
    assert code == 0
    assert "finished results of a run of 20 replicates with seed 1" in text
    assert f"seed 2 ({kind.replace(' ', '_')}), which is unfinished" in text
    assert_same(run(*changes, resume=True), first)
    assert (out / "summary.csv").read_text() == summary
    second = run(*changes, "run.seed=2", resume=True)
    xr.testing.assert_equal(second, run(*changes, "run.seed=2", out="fresh"))
    assert (out / "summary.csv").read_text() != summary
    second.to_netcdf(out / "copy.nc")


def test_a_forced_study_leaves_nothing_of_another_kind(run, study):
    out = study.with_name("out")
    run(TUNING, "run.replicates=5")
    run("run.replicates=5", force=True)
    names = {path.name for path in out.iterdir()}
    assert names == {".gpumse", "chunks", "results.zarr", "summary.csv", "tables"}
    assert [path.name for path in out.glob("tables/*")] == ["best_by_option.csv"]
    run(TUNING, "run.replicates=5", force=True)
    assert not (out / "chunks").exists()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([TUNING, "tuning.confirm_replicates=1000000000000"], "confirm_replicates"),
        ([TUNING, BOOTSTRAP, "tuning.confirm_replicates=4000000000"], "do not fit in memory"),
        ([BOOTSTRAP, "run.replicates=1000000000"], "do not fit in memory"),
        (
            [
                TUNING,
                'tuning.full_loop={observer={kind="catch_at_age", commercial_indices=true}, '
                'estimator={kind="full_assessment", method="adapt"}}',
            ],
            "years",
        ),
    ],
)
def test_what_can_be_refused_is_refused_before_any_work(run, study, chunks, changes, words):
    run("run.replicates=5")
    chunks.clear()
    before = contents(study.with_name("out"))
    with pytest.raises(gm.InputError, match=words):
        run(*changes, force=True)
    assert not chunks
    assert contents(study.with_name("out")) == before


@pytest.mark.parametrize("options", [{"resume": True}, {"force": True}])
def test_a_disk_that_fills_during_the_report_leaves_the_old_one(run, study, monkeypatch, options):
    out = study.with_name("out")
    run("run.replicates=5")
    (out / "report.html").write_text("the old page")
    before = contents(out)

    def torn(_page, _frames, folder):
        (folder / "report.html").write_text("the n")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("gpumse.study.kinds.base.write_page", torn)
    with pytest.raises(gm.StoreError, match="is full"):
        run("run.replicates=5", report=True, **options)
    assert {name: held for name, held in contents(out).items() if "-next" not in name} == before


def test_the_first_releases_results_are_not_resumed_but_stand(run, study):
    out = shutil.copytree(
        Path(__file__).parents[1] / "ensemble/store/format_1", study.with_name("out")
    )
    (out / ".gpumse").touch()
    before = contents(out)
    with pytest.raises(gm.StoreError, match=r"gpumse 0\.1\.0 made it"):
        run(resume=True)
    assert contents(out) == before
