"""Resuming and extending a store, and everything that must be refused."""

import json
import re
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.ensemble import ResultFolder
from gpumse.ensemble.store import provenance
from tests.ensemble.jobs import Walk, assert_same, computed, contents, interrupt, walk
from tests.stocks import cod

JOB = Walk(scale=gm.each("scale", [1.0, 2.0]))
pytestmark = pytest.mark.usefixtures("small_chunks")


def test_an_unfinished_run_is_never_summarised_and_resumes_where_it_stopped(tmp_path):
    out = tmp_path / "out"
    interrupt(out, JOB, replicates=1000, share=0.75)
    plain = xr.open_zarr(out / "results.zarr", consolidated=False)
    assert not plain.attrs["complete"]
    assert "mean" not in plain
    for results in (out, plain):
        with pytest.raises(gm.StoreError, match="unfinished"):
            gm.summarise(results, gm.Performance())
    (out / "chunks" / "torn.partial").touch()
    (out / "results.zarr" / "ssb" / "torn.partial").touch()
    walk(JOB, out, replicates=1000, resume=True, block=33)
    assert computed() == set(range(500, 1000))
    assert not list(out.rglob("*.partial"))
    assert_same(gm.open_results(out), walk(JOB, tmp_path / "fresh", replicates=1000))


def test_resuming_a_finished_run_or_none_at_all(tmp_path):
    first = walk(JOB, tmp_path, replicates=300, resume=True).compute()
    before = contents(tmp_path)
    computed()
    assert_same(walk(JOB, tmp_path, replicates=300, resume=True), first)
    assert not computed()
    assert contents(tmp_path) == before


@pytest.mark.parametrize("save", [None, "none"])
@pytest.mark.parametrize(
    ("before", "after", "first_computed"),
    [(3, 9, 0), (200, 300, 0), (300, 301, 300), (290, 1000, 194), (400, 1111, 400)],
)
def test_an_extended_run_equals_a_fresh_one(tmp_path, before, after, first_computed, save):
    walk(JOB, tmp_path / "out", replicates=before, save=save)
    computed()
    extended = walk(JOB, tmp_path / "out", replicates=after, save=save, resume=True)
    assert computed() == set(range(first_computed, after))
    assert_same(extended, walk(JOB, tmp_path / "fresh", replicates=after, save=save))


def test_a_much_longer_run_gets_larger_chunks(tmp_path):
    walk(JOB, tmp_path, replicates=300)
    assert walk(JOB, tmp_path, replicates=3000, block=1500, resume=True).attrs["chunk"] == [1, 1500]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"job": JOB.replace(years=7)}, "study.years was 6 and is now 7"),
        ({"job": JOB.replace(scale=gm.each("scale", [2.0, 1.0]))}, "study.scale has changed"),
        ({"job": JOB.replace(taken={})}, "study.taken.mean"),
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"backend": "numpy"}, "backend was native and is now numpy"),
        ({"precision": 32}, "precision was 64 and is now 32"),
        ({"save": ["ssb"]}, "saved was"),
        ({"replicates": 299}, "it has 300 replicates, more than 299"),
    ],
)
def test_resume_names_the_difference_and_changes_nothing(tmp_path, changes, words):
    interrupt(tmp_path, JOB, replicates=300)
    before = contents(tmp_path)
    with pytest.raises(gm.StoreError, match=re.escape(words)):
        walk(**{"job": JOB, "out": tmp_path, "replicates": 300, "resume": True} | changes)
    assert contents(tmp_path) == before


def test_resume_refuses_another_version(tmp_path, monkeypatch):
    walk(JOB, tmp_path, replicates=9)
    monkeypatch.setattr(provenance, "__version__", "99.0")
    with pytest.raises(gm.StoreError, match=r"gpumse \S+ made it, and 99\.0 may compute"):
        walk(JOB, tmp_path, replicates=9, resume=True)


@pytest.mark.parametrize("size", [20, 2001])
def test_resume_refuses_data_that_differ_in_one_bit(tmp_path, size):
    scale = xr.DataArray(np.ones(size), dims="replicate")
    walk(Walk(scale=scale), tmp_path, replicates=9)
    walk(Walk(scale=scale), tmp_path, replicates=9, resume=True)
    scale[-1] = np.nextafter(1, 2)
    with pytest.raises(gm.StoreError, match=r"study\.scale has changed"):
        walk(Walk(scale=scale), tmp_path, replicates=9, resume=True)


def test_resume_and_replay_refuse_other_code(tmp_path):
    def simulate(share, **options):
        @gm.rule
        def test_share(outlook):
            return share * outlook.ssb

        procedure = gm.Procedure(rule=test_share())
        return gm.simulate(cod(), procedure, years=3, replicates=4, out=tmp_path, **options)

    simulate(0.2)
    results = simulate(0.2, resume=True)
    np.testing.assert_array_equal(gm.replay(tmp_path, 1).catch, results.catch[1])
    with pytest.raises(gm.StoreError, match=r"code\.test_share has changed"):
        simulate(0.3, resume=True)
    with pytest.raises(gm.InputError, match="test_share is not the code that made these"):
        gm.replay(tmp_path, 1)


@pytest.mark.parametrize("lost", ["ssb/c.1.2.0", "ssb", "mean/c.0", "../chunks/0.100-200"])
def test_lost_files_are_noticed_and_made_again(tmp_path, lost):
    expected = walk(JOB, tmp_path, replicates=300).compute()
    path = tmp_path / "results.zarr" / lost
    if lost.startswith(".."):
        path.write_bytes(path.read_bytes()[:-9])
    else:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
        with pytest.raises(gm.StoreError, match="lacks some of its files"):
            gm.open_results(tmp_path)
    assert_same(walk(JOB, tmp_path, replicates=300, resume=True), expected)


def test_only_force_replaces_results_and_it_spares_the_users_files(tmp_path):
    walk(JOB, tmp_path, replicates=300)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(gm.StoreError, match="already holds results"):
        walk(out=tmp_path)
    with pytest.raises(gm.StoreError, match="choose one"):
        walk(out=tmp_path, force=True, resume=True)
    assert contents(tmp_path) == before
    replaced = walk(out=tmp_path, replicates=300, seed=2, force=True)
    np.testing.assert_array_equal(replaced.ssb, walk(replicates=300, seed=2).ssb)
    assert (tmp_path / "notes.txt").read_text() == "mine"


@pytest.mark.parametrize("options", [{}, {"force": True}, {"resume": True}])
@pytest.mark.parametrize("theirs", ["thesis.tex", "summary.csv", "results.zarr/zarr.json"])
def test_a_folder_that_is_not_ours_is_never_touched(tmp_path, theirs, options):
    (tmp_path / theirs).parent.mkdir(exist_ok=True)
    (tmp_path / theirs).write_text("{}")
    for out, words in ((tmp_path, "did not write"), (tmp_path / theirs, "is a file")):
        with pytest.raises(gm.StoreError, match=words):
            walk(out=out, **options)
    assert contents(tmp_path) == {theirs: b"{}"}


def test_a_folder_that_a_file_browser_has_visited_is_still_empty(tmp_path):
    (tmp_path / ".DS_Store").touch()
    assert walk(out=tmp_path, replicates=2).attrs["complete"]


def test_a_worker_of_a_run_that_was_replaced_writes_nothing(tmp_path):
    def replace_the_run(done, lanes):
        (tmp_path / "chunks" / "run").write_text("another")

    with pytest.raises(gm.StoreError, match="does not find this run"):
        walk(out=tmp_path, progress=replace_the_run)
    assert not list((tmp_path / "results.zarr" / "ssb").glob("c*"))


@gm.rule
def broken_rule(outlook):
    return outlook.no_such_thing


@pytest.mark.parametrize(
    "bad",
    [
        {"save": ["sbb"]},
        {"replicates": 0},
        {"replicates": 2**32, "years": 10_000},
        {"statistics": gm.Performance(windows={"late": (50, 60)})},
        {"procedure": gm.Procedure(rule=broken_rule())},
    ],
)
def test_bad_input_with_force_loses_nothing(tmp_path, bad):
    good = {"procedure": gm.Procedure(rule=gm.ConstantF(f=0.2)), "years": 3, "replicates": 4}
    gm.simulate(cod(), out=tmp_path, **good)
    before = contents(tmp_path)
    with pytest.raises(gm.GpumseError):
        gm.simulate(cod(), out=tmp_path, force=True, **good | bad)
    assert contents(tmp_path) == before


def test_the_disk_estimate_is_a_little_over_the_truth(tmp_path, monkeypatch):
    options = {"job": Walk(years=50), "replicates": 20_000, "block": 8000}
    walk(out=tmp_path / "fits", **options)
    size = sum(map(len, contents(tmp_path / "fits").values()))
    Walk.calls.clear()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=size - 1))
    with pytest.raises(gm.StoreError, match=r"would take (\S+) MiB on disk.*--save none") as error:
        walk(out=tmp_path / "full", **options)
    assert not Walk.calls
    assert 1 < float(re.search(r"take (\S+)", str(error.value))[1]) * 2**20 / size < 1.2
    assert walk(out=tmp_path / "full", save="none", **options).attrs["complete"]
    with pytest.raises(gm.StoreError, match="on disk"):  # the finished results are not free room
        walk(out=tmp_path / "fits", force=True, **options)


def test_what_is_no_store_of_ours_is_named(tmp_path):
    with pytest.raises(gm.StoreError, match="holds no gpumse results"):
        gm.open_results(tmp_path)
    walk(out=tmp_path, replicates=2)
    path = tmp_path / "results.zarr" / "zarr.json"
    metadata = json.loads(path.read_text())
    metadata["attributes"] |= {"format_version": 99, "gpumse_version": "9.0"}
    for text, words in ((json.dumps(metadata), r"gpumse 9\.0; upgrade"), ("[1", "cannot be read")):
        path.write_text(text)
        with pytest.raises(gm.StoreError, match=words):
            gm.open_results(tmp_path)


def test_a_refused_run_leaves_no_folder(tmp_path):
    with pytest.raises(gm.InputError), ResultFolder(tmp_path / "new"):
        raise gm.InputError("is wrong")
    assert not list(tmp_path.iterdir())


def test_resume_refuses_a_grid_in_another_order(tmp_path):
    own = {dim: gm.Probability(of="ssb", limit=gm.each(dim + "_at", [1, 2])) for dim in "ab"}
    walk(Walk(taken=own), tmp_path, replicates=5)
    with pytest.raises(gm.StoreError, match="grid was"):
        walk(Walk(taken=dict(reversed(own.items()))), tmp_path, replicates=5, resume=True)
