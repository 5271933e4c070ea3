"""The cuda backend's kernels, launcher and memory."""

import numpy as np
import pytest

from gpumse.cli.doctor import doctor
from gpumse.compute import get_backend
from gpumse.compute.cuda import CudaBackend
from gpumse.compute.discovery import find_kernels, twin_error
from gpumse.compute.random import PHILOX
from gpumse.compute.sums import WEIGHTED_SUM
from tests.compute import kernel_checks
from tests.compute.test_launcher import TestLauncher, scale_header  # noqa: F401


@kernel_checks.every_kernel
def test_matches_its_twin_and_keeps_lanes_apart(backend, kernel):
    kernel_checks.check_against_twin(backend, kernel)
    kernel_checks.check_lanes_are_independent(backend, kernel)


def test_editing_a_header_changes_the_kernel(cupy, tmp_path, monkeypatch):
    backend = get_backend("cuda", 64)
    kernel_checks.check_an_edited_header_is_recompiled(backend, tmp_path, monkeypatch)


@pytest.mark.parametrize("shape", [(1, 1), (3, 6)])
def test_refuses_a_host_array_among_device_arrays(backend, shape):
    """CuPy itself would pass an array of size 1 by value, to be read as an address."""
    on_device = backend.full(shape, 1)
    on_host = np.ones(shape, backend.dtype)
    with pytest.raises(TypeError, match="weights must be a cupy array, not numpy"):
        backend.launch(WEIGHTED_SUM, values=on_device, weights=on_host)
    with pytest.raises(TypeError, match="values must be a numpy array, not cupy"):
        get_backend("numpy", backend.precision).launch(
            WEIGHTED_SUM, values=on_device, weights=on_host
        )


def test_a_profiler_sees_each_kernel_by_its_own_name(cupy, monkeypatch):
    names = []
    raw_kernel = cupy.RawKernel

    def recorded(text, name, **options):
        names.append(name)
        return raw_kernel(text, name, **options)

    monkeypatch.setattr(cupy, "RawKernel", recorded)
    assert twin_error(CudaBackend(64), PHILOX) == 0
    assert names == ["launch_weighted_sum", "launch_philox"]


def test_auto_is_cuda(cupy):
    assert get_backend("auto", 64).name == "cuda"


def test_block_size_follows_free_memory(cupy):
    backend = get_backend("cuda", 64)
    pool = cupy.get_default_memory_pool()
    pool.free_all_blocks()
    free = cupy.cuda.runtime.memGetInfo()[0]
    lane_bytes = free // 40_000
    assert backend.block_lanes(lane_bytes) == pytest.approx(20_000, rel=0.02)
    held = cupy.empty(free // 4, "uint8")
    assert backend.block_lanes(lane_bytes) == pytest.approx(15_000, rel=0.02)
    del held  # it stays in CuPy's pool, where it counts as free
    assert backend.block_lanes(lane_bytes) == pytest.approx(20_000, rel=0.02)
    pool.free_all_blocks()


def test_block_size_respects_a_limit_on_the_pool(cupy, limit_memory):
    backend = get_backend("cuda", 64)
    limit_memory(1 << 20)
    assert backend.block_lanes(1024) == 512


def test_doctor_checks_every_kernel_on_the_device(cupy, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    monkeypatch.setitem(doctor.__globals__, "BACKENDS", ["cuda"])
    monkeypatch.setitem(doctor.__globals__["_TIMED_LANES"], "cuda", 256)
    monkeypatch.setitem(doctor.__globals__, "_TIMED_SECONDS", 0)
    doctor()
    shown = capsys.readouterr().out
    assert f"CuPy {cupy.__version__}" in shown
    assert all(kernel.name in shown for kernel in find_kernels())
    assert "Every kernel agrees with NumPy" in shown
