"""Saved values on their way from the device, in pieces and by several threads."""

import errno
import threading

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.ensemble import schedulers
from gpumse.ensemble.store import disk
from gpumse.errors import StoreError
from tests.cuda.test_workers import cluster
from tests.stocks import cod

SAVED = ["ssb", "numbers", "fishing_status"]
PROCEDURE = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.2, 0.4])))


@pytest.fixture(autouse=True)
def small_files(monkeypatch):
    monkeypatch.setattr("gpumse.ensemble.sizing._FILE_LANES", 4)


def simulate(backend="cuda", **options):
    results = gm.simulate(
        cod(), PROCEDURE, years=3, replicates=11, save=SAVED, backend=backend, **options
    )
    return results[SAVED].compute()


@pytest.mark.parametrize("block", [None, 5], ids=["one block", "blocks"])
@pytest.mark.parametrize("stored", [False, True], ids=["in memory", "stored"])
def test_every_piece_reaches_its_place(cupy, tmp_path, stored, block):
    got = simulate(out=tmp_path if stored else None, block=block)
    assert all(isinstance(got[name].data, np.ndarray) for name in SAVED)
    xr.testing.assert_allclose(got, simulate("numpy"), rtol=1e-10)
    xr.testing.assert_equal(got, simulate(on_device=True).as_numpy())


def test_a_worker_sends_its_driver_nothing_that_needs_a_gpu(cupy, monkeypatch):
    sent = []
    on_cluster = schedulers.on_cluster

    def watched(task, chunks, take, client):
        def watch(chunk, computed):
            sent.extend(map(type, computed.saved.values()))
            take(chunk, computed)

        on_cluster(task, chunks, watch, client)

    monkeypatch.setattr(schedulers, "on_cluster", watched)
    with cluster(workers=1, threads=1) as client:
        xr.testing.assert_equal(simulate(client=client), simulate())
    assert set(sent) == {np.ndarray}


def test_a_full_disk_is_explained_and_the_run_resumes(cupy, tmp_path, monkeypatch):
    write_file = disk.write_file

    def full_at_last_file(path, *pieces):
        if (path.parent.name, path.name) == ("ssb", "c.2.2.0"):
            raise OSError(errno.ENOSPC, "No space left on device")
        write_file(path, *pieces)

    with monkeypatch.context() as patch:
        patch.setattr(disk, "write_file", full_at_last_file)
        with pytest.raises(StoreError, match="is full"):
            simulate(out=tmp_path)
    assert not [thread for thread in threading.enumerate() if "gpumse-fetch" in thread.name]
    xr.testing.assert_equal(simulate(out=tmp_path, resume=True), simulate())
