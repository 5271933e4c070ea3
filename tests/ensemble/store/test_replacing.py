"""A finished answer stands until its replacement is finished."""

import errno
import itertools
import os
import shutil
from contextlib import suppress
from pathlib import Path

import pytest

import gpumse as gm
from gpumse.ensemble import ResultFolder
from tests.ensemble.jobs import Walk, assert_same, command, computed, contents, interrupt, walk

JOB = Walk(scale=gm.each("scale", [1.0, 2.0]))
pytestmark = pytest.mark.usefixtures("small_chunks")


def write_report(out, text):
    with ResultFolder(out, resume=True) as folder:
        folder.keep_answer()
        with folder.drafting() as draft:
            (draft / "tables").mkdir()
            (draft / "tables" / "02-ours.csv").write_text(text)
            (draft / "report.html").write_text(text)


@pytest.fixture
def out(tmp_path):
    walk(JOB, tmp_path / "out", replicates=300)
    write_report(tmp_path / "out", "first")
    computed()
    return tmp_path / "out"


def answer(out):
    return {name: held for name, held in contents(out).items() if "gpumse-next" not in name}


@pytest.mark.parametrize(
    ("start", "seed", "left"),
    [({"resume": True}, 1, range(300, 900)), ({"force": True}, 2, range(900))],
)
def test_an_interrupted_run_leaves_the_answer_and_both_resume(
    out, tmp_path, capsys, start, seed, left
):
    before = contents(out)
    interrupt(out, JOB, share=0.1, replicates=900, seed=seed, **start)
    assert answer(out) == before
    both = f"300 replicates with seed 1.*900 replicates with seed {seed}.*which is unfinished"
    with pytest.warns(gm.GpumseWarning, match=both):
        assert gm.open_results(out).sizes["replicate"] == 300
    assert f"900 replicates with seed {seed}" in command(capsys, "inspect", out)[1]

    pending = contents(out)
    assert walk(JOB, out, replicates=300, resume=True).sizes["replicate"] == 300
    with pytest.raises(gm.StoreError, match="Beside its finished results is a run of 900"):
        walk(JOB, out, replicates=600, resume=True)
    assert contents(out) == pending
    assert not computed()

    longer = walk(JOB, out, replicates=900, seed=seed, resume=True)
    assert computed() == set(left)
    assert_same(longer, walk(JOB, tmp_path / "fresh", replicates=900, seed=seed))
    assert {path.name for path in out.iterdir()} == {".gpumse", "chunks", "results.zarr"}


def test_a_forced_run_shares_no_chunk_with_the_answer_even_once_it_is_resumed(out):
    interrupt(out, JOB, share=0.1, replicates=300, force=True)
    walk(JOB, out, replicates=300, resume=True)
    assert computed() == set(range(300))


def test_a_folder_that_cannot_be_replaced_is_refused_before_any_work(out, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != "ssb")
    with pytest.raises(gm.StoreError, match=r"cannot write to \S+ssb"):
        walk(JOB, out, force=True)
    assert not computed()


def test_force_gives_up_an_unfinished_replacement(out):
    interrupt(out, JOB, replicates=900, seed=2, force=True)
    assert walk(JOB, out, replicates=20, seed=3, force=True).attrs["seed"] == 3
    assert not (out / "gpumse-next").exists()


def test_an_extension_copies_where_files_cannot_be_linked(out, tmp_path, monkeypatch):
    def refuse(path, target):
        raise OSError(errno.EPERM, "no hard links")

    monkeypatch.setattr(Path, "hardlink_to", refuse)
    longer = walk(JOB, out, replicates=400, resume=True)
    assert computed() == set(range(300, 400))
    assert_same(longer, walk(JOB, tmp_path / "fresh", replicates=400))


class Killed(BaseException):
    pass


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
def test_a_replacement_cut_short_at_any_rename_leaves_one_whole_answer(out, tmp_path, monkeypatch):
    """From its last chunk on. Each report must lie beside its own store."""
    interrupt(out, JOB, share=1, replicates=7, seed=2, force=True)
    seen = set()

    def replace(copy):
        with ResultFolder(copy, resume=True) as folder:
            walk(JOB, folder, replicates=7, seed=2)
            with folder.drafting() as draft:
                (draft / "report.html").write_text("second")

    for moment in itertools.count():
        copy = shutil.copytree(out, tmp_path / str(moment))
        count = itertools.count()

        def dying(move, count=count, copy=copy, moment=moment):
            def moved(source, target):
                is_publishing = copy in (Path(source).parent, Path(target).parent)
                if is_publishing and "gpumse.lease" not in str(source) and next(count) == moment:
                    raise Killed
                move(source, target)

            return moved

        with monkeypatch.context() as patch, suppress(Killed):
            patch.setattr(os, "rename", dying(os.rename))
            patch.setattr(os, "replace", dying(os.replace))
            replace(copy)
            break
        seed = gm.open_results(copy).attrs["seed"]
        seen.add(seed)
        if (copy / "report.html").exists():
            assert (copy / "report.html").read_text() == {1: "first", 2: "second"}[seed]
        replace(copy)
        assert gm.open_results(copy).attrs["seed"] == 2
        names = {path.name for path in copy.iterdir()}
        assert names == {".gpumse", "chunks", "results.zarr", "report.html"}
    assert seen == {1, 2}


def test_a_users_figures_and_tables_outlive_ours(out):
    tables = out / "tables"
    (tables / "drafts").mkdir()
    (tables / "01-earlier.csv").write_text("mine")
    write_report(out, "second")
    assert (tables / "02-ours.csv").read_text() == "second"
    (tables / "03-later.csv").write_text("mine")
    walk(JOB, out, replicates=5, force=True)
    assert {path.name for path in tables.iterdir()} == {"drafts", "01-earlier.csv", "03-later.csv"}
