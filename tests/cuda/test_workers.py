"""A run's threads and workers keep to the caller's device, share it, and survive its errors."""

import itertools
from contextlib import contextmanager

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import gpumse as gm
from gpumse.compute.cuda import CudaBackend
from gpumse.ensemble import LaneCost
from tests.stocks import cod

PROCEDURE = gm.Procedure(rule=gm.ConstantF(f=0.3))


def simulate(procedure=PROCEDURE, replicates=8, **options):
    return gm.simulate(
        cod(), procedure, years=2, replicates=replicates, save=["ssb"], backend="cuda", **options
    )


@pytest.fixture
def launches(cupy, monkeypatch):
    """The device and the lanes of each launch."""
    simulate()  # the backend checks itself on first use
    seen = []
    launch = CudaBackend._run

    def recorded(backend, kernel, inputs, sizes, lanes):
        seen.append((backend.device, lanes))
        return launch(backend, kernel, inputs, sizes, lanes)

    monkeypatch.setattr(CudaBackend, "_run", recorded)
    return seen


@contextmanager
def cluster(workers, threads):
    """Workers in this process, where the device is."""
    local = {
        "processes": False,
        "protocol": "tcp://",
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        LocalCluster(n_workers=workers, threads_per_worker=threads, **local) as started,
        Client(started, set_as_default=False) as client,
    ):
        yield client


def test_a_run_keeps_to_the_callers_device(launches, second_device):
    expected = simulate().ssb
    launches.clear()
    with second_device:
        got = simulate(on_device=True, workers=2, block=3).ssb
        assert got.data.device == second_device
        xr.testing.assert_equal(got.as_numpy(), expected)
    assert {device for device, _ in launches} == {1}


@pytest.fixture
def largest_block(launches, limit_memory):
    """The lanes that a run computes at once, where memory is what limits them."""

    def measure(**options):
        launches.clear()
        limit_memory(16 << 20)
        simulate(replicates=12_000, **options)
        return max(lanes for _, lanes in launches)

    return measure


def test_threads_and_workers_on_one_card_share_its_memory(largest_block):
    alone = largest_block()
    assert largest_block(workers=4) == pytest.approx(alone / 4, rel=0.3)
    with cluster(workers=2, threads=2) as client:
        assert largest_block(client=client) == pytest.approx(alone / 4, rel=0.3)


def test_workers_with_a_card_each_take_whole_blocks(largest_block, monkeypatch):
    cards = map(str, itertools.count())
    monkeypatch.setattr(CudaBackend, "card", property(lambda _: next(cards)))
    with cluster(workers=2, threads=1) as client:
        assert largest_block(client=client) == largest_block()


def test_a_gpu_that_drives_a_display_takes_smaller_blocks(launches, set_attributes, monkeypatch):
    monkeypatch.setattr(LaneCost, "step_seconds", 1e-3)
    for is_limited, least, most in ((0, 3000, 3000), (1, 500, 1000)):
        launches.clear()
        set_attributes(KernelExecTimeout=is_limited)
        simulate(replicates=3000)
        assert least <= max(lanes for _, lanes in launches) <= most


def failing_rule(cupy, status, most_lanes):
    """A rule in which CUDA fails, as it may in any array operation, unless its block is small."""

    @gm.rule
    def troubled(outlook):
        if outlook.ssb.size > most_lanes:
            raise cupy.cuda.runtime.CUDARuntimeError(status)
        return 0.2 * outlook.ssb

    return gm.Procedure(rule=troubled())


def test_the_drivers_lack_of_memory_halves_the_block_and_changes_no_value(cupy):
    got = simulate(failing_rule(cupy, 2, most_lanes=2))
    xr.testing.assert_equal(got.ssb, simulate(failing_rule(cupy, 2, most_lanes=8)).ssb)


def test_a_kernel_that_outruns_the_time_limit_is_explained(cupy):
    with pytest.raises(gm.BackendError, match=r"^a kernel outran the time limit.*smaller --block"):
        simulate(failing_rule(cupy, 702, most_lanes=2))
