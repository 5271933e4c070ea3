"""Choosing a device, sharing it, and living within its time limit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.cli.doctor import _lanes_per_second
from gpumse.compute import get_backend, weighted_sum
from gpumse.compute.cuda import CudaBackend
from gpumse.compute.random import PHILOX
from gpumse.resources import EXAMPLES


@pytest.fixture
def backend(cupy):
    return get_backend("cuda", 64)


@pytest.fixture
def launched_lanes(backend, monkeypatch):
    """The lanes of each launch."""
    launched = []
    launch = CudaBackend._run

    def recorded(backend, kernel, inputs, sizes, lanes):
        if kernel.name != "elementary":  # whose lanes are single values
            launched.append(lanes)
        return launch(backend, kernel, inputs, sizes, lanes)

    monkeypatch.setattr(CudaBackend, "_run", recorded)
    return launched


def test_a_thread_computes_on_the_device_that_it_is_given(backend, second_device):
    def work(device):
        with backend.using(device):
            twos = backend.full((3, 1), 2)
            total = weighted_sum(backend, twos, twos)
        return total, backend.device

    with second_device, ThreadPoolExecutor(1) as pool:
        total, afterwards = pool.submit(work, backend.device).result()
    assert total.device == second_device
    assert total.get() == 12
    assert afterwards == 0


def test_each_card_has_an_identity_of_its_own(backend, second_device):
    first = get_backend("cuda", 64).card
    with second_device:
        assert get_backend("cuda", 64).card != first
    assert get_backend("auto", 32).card == first
    assert get_backend("native", 64).card is None


def test_sharers_divide_a_block(backend, limit_memory):
    limit_memory(8 << 20)
    assert backend.block_lanes(1024) == 4096
    assert backend.block_lanes(1024, sharers=4) == 1024
    assert backend.block_lanes(1024, sharers=4096) == 128


def test_sharers_keep_the_largest_block_where_memory_allows(backend, limit_memory):
    limit_memory(64 << 20)
    assert backend.block_lanes(8, sharers=4) == 1 << 20


@pytest.mark.parametrize(
    ("is_limited", "lanes", "lane_seconds", "expected"),
    [
        (0, 135_000, 1.2e-4, 135_000),
        (1, 135_000, 1.2e-4, 8320),
        (1, 5000, 1.2e-4, 5000),
        (1, 135_000, 0, 135_000),
        (1, 135_000, 10, 128),
        (1, 7, 10, 7),
    ],
)
def test_a_time_limit_caps_a_block(
    backend, set_attributes, is_limited, lanes, lane_seconds, expected
):
    set_attributes(KernelExecTimeout=is_limited)
    assert backend.within_time_limit(lanes, lane_seconds) == expected


def assess_many():
    ratio = xr.DataArray(np.linspace(0.9, 1, 130), dims="ratio")
    method = gm.Vpa(terminal_f=0.3 * ratio)
    return gm.assess(gm.read_lowestoft(EXAMPLES / "hake_like"), method, backend="cuda").ssb


def fit_many():
    pairs = [10, 20, 40, 80], [100, 200, 300, 300]
    return gm.fit_recruitment(*pairs, "ricker", bootstrap=130, backend="cuda").a


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
@pytest.mark.parametrize("work", [assess_many, fit_many])
def test_fits_keep_to_a_time_limit(set_attributes, launched_lanes, monkeypatch, work):
    monkeypatch.setattr("gpumse.compute.cuda._LAUNCH_SECONDS", 1e-9)
    set_attributes(KernelExecTimeout=0)
    expected = work()
    assert max(launched_lanes) == 130
    launched_lanes.clear()
    set_attributes(KernelExecTimeout=1)
    xr.testing.assert_identical(work(), expected)
    assert max(launched_lanes) == 65  # two equal blocks, since the limit is 128


def test_doctor_keeps_to_a_time_limit(backend, set_attributes, launched_lanes, monkeypatch):
    monkeypatch.setattr("gpumse.compute.cuda._LAUNCH_SECONDS", 1e-12)
    set_attributes(KernelExecTimeout=1)
    _lanes_per_second(backend, PHILOX)
    assert launched_lanes[-1] == 128
