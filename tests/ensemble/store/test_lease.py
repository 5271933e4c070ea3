"""One run at a time writes to a folder, on a file system without locks too."""

import errno
import re
import sys

import pytest

import gpumse as gm
from gpumse.ensemble import ResultFolder
from gpumse.ensemble.store import lease
from tests.ensemble.jobs import walk


@pytest.fixture(autouse=True)
def quick_lease(monkeypatch):
    monkeypatch.setattr(lease, "_RENEWAL_SECONDS", 0.05)


@pytest.mark.parametrize("options", [{}, {"force": True}, {"resume": True}])
def test_two_runs_cannot_write_to_one_store(tmp_path, options):
    with ResultFolder(tmp_path), pytest.raises(gm.StoreError, match="another run is writing"):
        walk(out=tmp_path, **options)
    assert walk(out=tmp_path, replicates=2, **options).attrs["complete"]


@pytest.mark.skipif(sys.platform == "win32", reason="has no flock")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", flock)
    with ResultFolder(tmp_path), pytest.raises(gm.StoreError, match="another run is writing"):
        walk(out=tmp_path)
    assert walk(out=tmp_path, replicates=2).attrs["complete"]


def test_the_lease_of_a_run_that_died_on_another_node_lapses(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_LAPSE_SECONDS", 1.0)
    with ResultFolder(tmp_path):
        held = (tmp_path / lease.LEASE).read_text()
    elsewhere, changes = re.subn(r"(?m)^host=.*$", "host=node17", held)
    assert changes == 1
    (tmp_path / lease.LEASE).write_text(elsewhere)
    with pytest.warns(gm.GpumseWarning, match="waiting for its lease to lapse"):
        assert walk(out=tmp_path, replicates=2, resume=True).attrs["complete"]


def test_a_run_that_wakes_after_another_has_finished_removes_nothing(tmp_path):
    def sleep_through_another_run():
        with ResultFolder(tmp_path) as folder:
            (tmp_path / lease.LEASE).unlink()
            walk(out=tmp_path, replicates=2, seed=2)
            walk(out=folder, replicates=2)

    with pytest.raises(gm.StoreError, match="another run has taken over"):
        sleep_through_another_run()
    assert gm.open_results(tmp_path).attrs["seed"] == 2


def test_a_run_that_has_lost_its_lease_replaces_nothing(tmp_path):
    walk(out=tmp_path, replicates=2)

    def lose_it(done, lanes):
        (tmp_path / lease.LEASE).unlink(missing_ok=True)

    with pytest.raises(gm.StoreError, match="another run has taken over"):
        walk(out=tmp_path, replicates=3, force=True, progress=lose_it)
    with pytest.warns(gm.GpumseWarning, match="unfinished"):
        assert gm.open_results(tmp_path).sizes["replicate"] == 2
