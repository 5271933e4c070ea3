"""What the user is told when the device fails. The errors are CuPy's own, raised by hand."""

from types import SimpleNamespace

import pytest

from gpumse.compute import get_backend, weighted_sum
from gpumse.compute.cuda import CudaBackend
from gpumse.errors import BackendError, GpumseError

OUT_OF_MEMORY = 2
TIMED_OUT = 702


@pytest.fixture
def backend(cupy):
    return get_backend("cuda", 64)


@pytest.fixture(params=["runtime", "driver"])
def cuda_error(request, cupy):
    """Makes the error of a status, as the runtime or the driver would raise it."""

    def from_driver(status):
        # Its constructor would ask the driver for the words.
        kind = cupy.cuda.driver.CUDADriverError
        error = kind.__new__(kind, f"CUDA_ERROR_{status}")
        error.status = status
        return error

    return from_driver if request.param == "driver" else cupy.cuda.runtime.CUDARuntimeError


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("status", "kind", "message"),
    [
        (OUT_OF_MEMORY, MemoryError, "memory is full"),
        (TIMED_OUT, BackendError, "time limit of a GPU that drives a display .*smaller --block"),
        (719, BackendError, "perhaps by the time limit"),
        (46, BackendError, "reserved by another process"),
        (700, BackendError, r"the GPU failed \((cudaErrorIllegalAddress|CUDA_ERROR_700).*doctor"),
    ],
)
def test_a_failed_launch_is_explained(backend, cuda_error, monkeypatch, status, kind, message):
    ones = backend.full((3, 1), 1)
    monkeypatch.setattr(CudaBackend, "_launch", raising(cuda_error(status)))
    with pytest.raises(kind, match=message):
        weighted_sum(backend, ones, ones)


def test_a_failed_allocation_is_a_memory_error(backend, cupy, cuda_error):
    with cupy.cuda.using_allocator(raising(cuda_error(OUT_OF_MEMORY))):
        with pytest.raises(MemoryError):
            backend.asarray([1.0])
        with pytest.raises(MemoryError):
            backend.full(3, 1)


def test_a_failure_that_shows_only_on_waiting_is_explained(backend, cupy, cuda_error, monkeypatch):
    stream = SimpleNamespace(synchronize=raising(cuda_error(TIMED_OUT)))
    monkeypatch.setattr(cupy.cuda, "get_current_stream", lambda: stream)
    with pytest.raises(BackendError, match="time limit"), backend.checked():
        pass
    with pytest.raises(BackendError, match="time limit"), backend.using(0):
        pass


def test_a_users_rule_is_not_blamed_for_the_device(backend, cuda_error):
    with pytest.raises(BackendError, match=r"^a kernel outran"), backend.checked():
        raise GpumseError("rule() failed at line 3") from cuda_error(TIMED_OUT)


def test_other_errors_pass_unchanged(backend):
    with pytest.raises(RuntimeError, match=r"^not from CUDA$"), backend.checked():
        raise RuntimeError("not from CUDA")


def test_the_driver_gets_back_what_failed_work_held(backend, cupy, cuda_error, limit_memory):
    def work():
        held = cupy.empty(32 << 20, "uint8")
        assert pool.total_bytes() >= before + held.nbytes
        raise cuda_error(OUT_OF_MEMORY)

    pool = cupy.get_default_memory_pool()
    limit_memory(64 << 20)
    before = pool.total_bytes()
    with pytest.raises(MemoryError), backend.checked():
        work()
    assert pool.total_bytes() <= before


@pytest.mark.parametrize(
    ("capability", "cure"),
    [("70", r"dropped .* 7\.0, so .* the extra cuda12$"), ("75", "; install .* the extra cuda13")],
)
def test_a_card_that_cuda_13_has_dropped_is_sent_to_cuda_12(cupy, monkeypatch, capability, cure):
    refusal = RuntimeError("nvrtc: error: invalid value for --gpu-architecture (-arch)")
    monkeypatch.setattr(CudaBackend, "_launch", raising(refusal))
    monkeypatch.setattr(cupy.cuda, "Device", lambda: SimpleNamespace(compute_capability=capability))
    with pytest.raises(BackendError, match=cure):
        CudaBackend(64)


@pytest.mark.parametrize(
    ("status", "message"),
    [(OUT_OF_MEMORY, "memory is full; see nvidia-smi"), (46, "^the GPU is reserved")],
)
def test_a_full_or_busy_card_is_not_blamed_on_the_install(cuda_error, monkeypatch, status, message):
    monkeypatch.setattr(CudaBackend, "_launch", raising(cuda_error(status)))
    with pytest.raises(BackendError, match=message):
        CudaBackend(64)
