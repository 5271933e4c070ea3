import dataclasses
import re
import sys
from types import SimpleNamespace

import pytest

from gpumse.cli.doctor import doctor
from gpumse.compute import discovery, get_backend
from gpumse.compute.random import PHILOX
from gpumse.compute.sums import WEIGHTED_SUM
from gpumse.errors import BackendError

NUMBER = r"\d\.\d+e[+-]\d+"


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    """Two kernels, no CuPy, and a terminal on which nothing wraps."""
    monkeypatch.setattr(discovery, "find_kernels", lambda: (PHILOX, WEIGHTED_SUM))
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setenv("COLUMNS", "400")
    get_backend.cache_clear()
    yield
    get_backend.cache_clear()


def test_shows_backends_errors_and_speeds(capsys):
    doctor()
    shown = capsys.readouterr().out
    assert re.search(r"cuda +cannot run +CuPy is not installed; install .*cuda12", shown)
    assert re.search(r"native +works +.*-bit vectors", shown)
    assert "auto is native" in shown
    assert re.search(rf"philox +0 +{NUMBER} +0 +{NUMBER}", shown)
    assert re.search(rf"weighted_sum +reference +{NUMBER} +reference +{NUMBER}", shown)
    assert "Every kernel agrees with NumPy" in shown


def test_without_a_compiler_it_claims_no_check(capsys, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-[bold]compiler")
    doctor()
    shown = capsys.readouterr().out
    assert "no C++ compiler (no-such-[bold]compiler) was found; install g++" in shown
    assert "auto is numpy" in shown
    assert "agrees" not in shown


def failing(message):
    def fail(*_):
        raise RuntimeError(message)

    return fail


@pytest.mark.parametrize(
    ("driver", "devices", "reason"),
    [
        (0, failing("cudaErrorInsufficientDriver"), "no NVIDIA driver was found"),
        (12040, failing("cudaErrorInsufficientDriver"), "update the driver"),
        (13000, failing("cudaErrorNoDevice"), "CUDA_VISIBLE_DEVICES"),
        (13000, lambda: 1, "NVRTC cannot run a kernel (libnvrtc.so was not found)"),
    ],
)
def test_says_why_cuda_cannot_run(capsys, monkeypatch, driver, devices, reason):
    runtime = SimpleNamespace(driverGetVersion=lambda: driver, getDeviceCount=devices)
    cupy = SimpleNamespace(
        cuda=SimpleNamespace(
            runtime=runtime, Device=lambda: SimpleNamespace(compute_capability="80")
        ),
        ndarray=bytes,
        asarray=failing("libnvrtc.so was not found"),
    )
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setattr(discovery, "find_kernels", tuple)
    doctor()
    assert reason in capsys.readouterr().out


def test_a_wrong_kernel_fails_it_after_the_rest_are_checked(capsys, monkeypatch):
    wrong = dataclasses.replace(WEIGHTED_SUM, twin=lambda values, weights: (values[0],))
    monkeypatch.setattr(discovery, "find_kernels", lambda: (wrong, PHILOX))
    with pytest.raises(BackendError, match="weighted_sum on native in float64: differs from NumPy"):
        doctor()
    shown = capsys.readouterr().out
    assert re.search(rf"weighted_sum +FAILED +FAILED\s+philox +0 +{NUMBER}", shown)
    assert "agrees" not in shown
