"""These tests run on a GPU where there is one, and otherwise on the stand-in."""

import gc
import importlib.util
import os
from pathlib import Path

import pytest

from gpumse.compute import get_backend
from tests.cuda.standin.runtime import StandIn

HERE = Path(__file__).parent
STAND_IN = pytest.StashKey[StandIn]()


def pytest_configure(config):
    # Beside other tests, the stand-in would become their "auto" backend.
    paths = [config.invocation_params.dir / arg.partition("::")[0] for arg in config.args]
    alone = all(path.resolve().is_relative_to(HERE) for path in paths)
    if alone and importlib.util.find_spec("cupy") and not has_gpu():
        config.stash[STAND_IN] = StandIn()
        config.stash[STAND_IN].install()


def has_gpu():
    from cupy_backends.cuda.api import runtime

    try:
        return runtime.getDeviceCount() > 0
    except RuntimeError:
        return False


def unavailable(reason):
    (pytest.fail if os.environ.get("GPUMSE_REQUIRE_CUDA_TESTS") else pytest.skip)(reason)


@pytest.fixture(autouse=True)
def needs_cupy():
    if not importlib.util.find_spec("cupy"):
        unavailable("CuPy is not installed; install gpumse with the extra test-cuda")


@pytest.fixture
def cupy(request):
    """CuPy, with a device to run on."""
    stand_in = request.config.stash.get(STAND_IN, None)
    if not stand_in and not has_gpu():
        unavailable("there is no GPU, and the stand-in needs its own process: pytest tests/cuda")
    yield importlib.import_module("cupy")
    if stand_in:
        faults = stand_in.faults
        stand_in.faults = []
        assert not faults


@pytest.fixture
def backend(cupy, precision):
    return get_backend("cuda", precision)


@pytest.fixture
def limit_memory(cupy):
    """Leaves CuPy only so many more bytes of device memory."""
    pool = cupy.get_default_memory_pool()

    def limit(spare):
        gc.collect()
        pool.free_all_blocks()
        pool.set_limit(pool.used_bytes() + spare)

    yield limit
    pool.set_limit(0)


@pytest.fixture
def count(request, cupy):
    """Calls a function, and returns the launches, uploads and downloads that it made."""
    if STAND_IN not in request.config.stash:
        pytest.skip("only the stand-in counts launches and copies")
    counts = request.config.stash[STAND_IN].counts

    def counted(function):
        before = counts.copy()
        function()
        return counts - before

    return counted


@pytest.fixture
def set_attributes(cupy, monkeypatch):
    """Has the device report other attributes, named as in CUDA: KernelExecTimeout=1."""
    runtime = cupy.cuda.runtime
    real = runtime.deviceGetAttribute

    def change(**named):
        changed = {getattr(runtime, f"cudaDevAttr{name}"): value for name, value in named.items()}
        monkeypatch.setattr(
            runtime, "deviceGetAttribute", lambda key, device: changed.get(key, real(key, device))
        )

    return change


@pytest.fixture
def second_device(cupy):
    if cupy.cuda.runtime.getDeviceCount() < 2:
        pytest.skip("there is only one GPU")
    return cupy.cuda.Device(1)
