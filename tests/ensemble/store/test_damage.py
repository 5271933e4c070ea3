"""A store that has been damaged, replaced or tampered with is never read as sound."""

import json
import pickle
import shutil
from pathlib import Path

import google_crc32c
import numpy as np
import pytest
import xarray as xr
import zarr

import gpumse as gm
from gpumse.ensemble.store import reading
from tests.ensemble.jobs import Walk, assert_same, command, computed, contents, interrupt, walk

JOB = Walk(scale=gm.each("scale", [1.0, 2.0]), sigma=xr.DataArray([0.5] * 2001, dims="replicate"))
FORMAT_1 = Path(__file__).with_name("format_1")
pytestmark = pytest.mark.usefixtures("small_chunks")


@pytest.fixture
def out(tmp_path):
    walk(JOB, tmp_path / "out", replicates=300)
    computed()
    return tmp_path / "out"


@pytest.fixture
def as_if_large(monkeypatch):
    """Chunks are then verified only as they are read."""
    monkeypatch.setattr(reading, "_QUICKLY_READ_BYTES", 0)


def flip_a_bit(path, rng):
    content = bytearray(path.read_bytes())
    content[rng.integers(len(content))] ^= 1 << rng.integers(8)
    path.write_bytes(content)


def truncate(path, rng):
    content = path.read_bytes()
    path.write_bytes(content[: rng.integers(len(content))])


def zero_the_end(path, rng):
    content = path.read_bytes()
    path.write_bytes(content[: len(content) // 2].ljust(len(content), b"\0"))


def lose(path, rng):
    path.unlink()


DAMAGES = [flip_a_bit, truncate, zero_the_end, lose]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_random_damage_is_found_and_then_mended_or_refused(out, tmp_path, seed):
    rng = np.random.default_rng(seed)
    sound = contents(out / "results.zarr")
    for trial in range(8):
        copy = shutil.copytree(out, tmp_path / str(trial))
        files = sorted(name for name in contents(copy) if name != ".gpumse")
        victims = rng.choice(files, rng.integers(1, 4), replace=False)
        for name in victims:
            DAMAGES[rng.integers(4)](copy / name, rng)
        if contents(copy / "results.zarr") != sound:
            with pytest.raises(gm.StoreError):
                gm.open_results(copy)
        if "results.zarr/zarr.json" not in victims:
            walk(JOB, copy, replicates=300, resume=True)
            assert contents(copy / "results.zarr") == sound, victims


@pytest.mark.parametrize("seed", range(4))
def test_an_unfinished_run_that_is_damaged_resumes_to_the_same_bytes(out, tmp_path, seed):
    rng = np.random.default_rng(seed)
    other = tmp_path / "other"
    interrupt(other, JOB, share=0.9, replicates=300)
    files = sorted(set(contents(other)) - {".gpumse", "results.zarr/zarr.json"})
    for name in rng.choice(files, 8, replace=False):
        DAMAGES[rng.integers(4)](other / name, rng)
    walk(JOB, other, replicates=300, resume=True)
    assert contents(other / "results.zarr") == contents(out / "results.zarr")


def test_any_damage_to_the_attributes_is_found_and_nothing_is_lost(out, capsys):
    rng = np.random.default_rng(1)
    root = out / "results.zarr" / "zarr.json"
    sound = contents(out)
    text = root.read_bytes()
    changes = [(b'"complete": 1', b'"complete": 0'), (b'"seed": 1', b'"seed": 3')]
    changes += [(b'"format_version": 2', b'"format_version": %d' % n) for n in (0, 1, 3)]
    changes += [(b'"seed"', b'"sead"')]
    wiped = json.dumps(json.loads(text) | {"attributes": {}}).encode()
    damaged = [text.replace(*change) for change in changes] + [b"", text[:900], wiped, None]
    for content in damaged:
        root.unlink() if content is None else root.write_bytes(content)
        before = contents(out)
        code, said = command(capsys, "inspect", out)
        assert code == 2
        assert "replace it with --force" in said
        with pytest.raises(gm.StoreError, match="replace it with --force"):
            walk(JOB, out, replicates=300, resume=True)
        assert contents(out) == before
    for _ in range(100):
        root.write_bytes(text)
        flip_a_bit(root, rng)
        with pytest.raises(gm.StoreError):
            gm.open_results(out)
    walk(JOB, out, replicates=300, force=True)
    assert contents(out) == sound


@pytest.mark.parametrize("damage", [zero_the_end, truncate])
def test_a_damaged_chunk_is_named_and_alone_computed_again(out, damage, as_if_large, capsys):
    expected = gm.open_results(out).compute()
    damage(out / "results.zarr" / "ssb" / "c.1.2.0", np.random.default_rng(0))
    with pytest.raises(gm.StoreError, match=r"ssb.c\.1\.2\.0 is damaged"):
        gm.open_results(out).ssb.mean().compute()
    code, text = command(capsys, "inspect", out)
    assert code == 2
    assert "c.1.2.0 is damaged" in text
    assert_same(walk(JOB, out, replicates=300, resume=True), expected)
    assert computed() == set(range(200, 300))


def test_chunks_that_have_changed_places_are_found(out):
    ssb = out / "results.zarr" / "ssb"
    expected = gm.open_results(out).compute()
    shutil.copyfile(ssb / "c.0.0.0", ssb / "c.0.1.0")
    with pytest.raises(gm.StoreError, match=r"c\.0\.1\.0 is damaged"):
        gm.open_results(out)
    assert_same(walk(JOB, out, replicates=300, resume=True), expected)


def test_an_array_without_its_metadata_is_mended_from_its_chunks(out):
    sound = contents(out)
    (out / "results.zarr" / "ssb" / "zarr.json").write_text("")
    walk(JOB, out, replicates=300, resume=True)
    assert not computed()
    assert contents(out) == sound


def test_every_chunk_has_the_checksum_that_plain_xarray_checks(out):
    chunks = [path for path in (out / "results.zarr").rglob("c*") if path.is_file()]
    assert len(chunks) > 25
    for content in map(Path.read_bytes, chunks):
        assert google_crc32c.value(content[:-4]) == int.from_bytes(content[-4:], "little")
    zero_the_end(out / "results.zarr" / "ssb" / "c.0.0.0", None)
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(out / "results.zarr").ssb.mean().compute()


@pytest.mark.parametrize("fate", ["replaced", "moved"])
def test_lazy_results_never_turn_into_other_numbers(out, fate):
    results = gm.open_results(out)
    if fate == "replaced":
        walk(JOB, out, replicates=300, seed=2, force=True)
    else:
        out.rename(out.with_name("elsewhere"))
    for name in ("ssb", "fishing_status", "mean"):
        with pytest.raises(gm.StoreError, match="replaced"):
            results[name].mean().compute()


@pytest.mark.parametrize("name", ["ssb/c.0.0.0.0", "fishing_status/c.1.0.0.0", "ssb/zarr.json"])
@pytest.mark.parametrize("damage", [truncate, lose])
def test_format_1_shows_files_that_are_lost_or_cut_short(tmp_path, name, damage):
    copy = shutil.copytree(FORMAT_1, tmp_path / "copy")
    results = gm.open_results(copy)
    damage(copy / "results.zarr" / name, np.random.default_rng(3))
    with pytest.raises(gm.StoreError, match=name):
        gm.open_results(copy)
    if "/c." in name:
        with pytest.raises(gm.StoreError, match=name):
            results.compute()


class Trap:
    """Makes a file when it is unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


PICKLED = {
    "zarr_format": 2,
    "shape": [1],
    "chunks": [1],
    "dtype": "|O",
    "fill_value": None,
    "order": "C",
    "filters": [{"id": "pickle"}],
    "compressor": None,
}


def as_a_zarr_2_array(store):
    (store / "replicate" / "zarr.json").unlink()
    (store / "replicate" / ".zarray").write_text(json.dumps(PICKLED))


def as_a_zarr_2_member(store):
    root = json.loads((store / "zarr.json").read_text())
    root["consolidated_metadata"]["metadata"]["year"] = PICKLED | {"node_type": "array"}
    (store / "zarr.json").write_text(json.dumps(root))


def with_a_pickle_codec(store):
    array = json.loads((store / "replicate" / "zarr.json").read_text())
    array["codecs"] = [{"name": "numcodecs.pickle", "configuration": {}}]
    (store / "replicate" / "zarr.json").write_text(json.dumps(array))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("tamper", [as_a_zarr_2_array, as_a_zarr_2_member, with_a_pickle_codec])
@pytest.mark.parametrize("kind", ["format 1", "format 2", "copy"])
def test_opening_a_result_runs_no_code(out, tmp_path, tamper, kind, capsys):
    if kind == "format 1":
        out = shutil.copytree(FORMAT_1, tmp_path / "old")
    if kind == "copy":
        gm.open_results(out).to_zarr(tmp_path / "copy" / "results.zarr")
        out = tmp_path / "copy"
    tamper(out / "results.zarr")
    for name in ("replicate", "year"):
        (out / "results.zarr" / name / "0").write_bytes(pickle.dumps(Trap(tmp_path / "ran")))
    with pytest.raises(gm.StoreError):
        gm.open_results(out)
    assert command(capsys, "inspect", out)[0] == 2
    assert not (tmp_path / "ran").exists()


def test_zarrs_default_format_changes_nothing(out, tmp_path):
    with zarr.config.set({"default_zarr_format": 2}):
        walk(JOB, tmp_path / "other", replicates=300).compute()
        gm.replay(tmp_path / "other", 3)
    assert contents(tmp_path / "other") == contents(out)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("kind", ["format 1", "format 2"])
def test_results_go_through_xarray_and_back(out, tmp_path, kind):
    results = gm.open_results(FORMAT_1 if kind == "format 1" else out)
    results["blank"] = xr.full_like(results.ssb, np.nan)  # xarray writes no chunk of this
    results.to_netcdf(tmp_path / "copy.nc")
    with xr.open_dataset(tmp_path / "copy.nc") as copy:
        xr.testing.assert_equal(copy, results)
    for name, part in (("whole", results), ("part", results.isel(replicate=0))):
        part.to_zarr(tmp_path / name)
        xr.testing.assert_equal(gm.open_results(tmp_path / name), part)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_copy_may_gain_attributes_and_its_chunks_are_still_checked(out, tmp_path):
    gm.open_results(out).assign_attrs(author="me").to_zarr(tmp_path / "copy")
    assert gm.open_results(tmp_path / "copy").attrs["author"] == "me"
    zero_the_end(tmp_path / "copy" / "ssb" / "c" / "0" / "1" / "0", None)
    with pytest.raises(gm.StoreError, match="is damaged"):
        gm.open_results(tmp_path / "copy")
