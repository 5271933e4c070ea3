"""The `cuda` backend: CuPy arrays, and kernels compiled by NVRTC, one thread a lane."""

import textwrap
from typing import Any

import numpy as np

from gpumse.compute.compiled import CompiledBackend
from gpumse.compute.kernel import Array, Kernel
from gpumse.compute.sums import weighted_sum
from gpumse.errors import BackendError

NVRTC_OPTIONS = ("--std=c++17", "--fmad=false")
THREADS = 128
_INSTALL = "install gpumse with the extra cuda12 or cuda13, whichever matches the driver"


class CudaBackend(CompiledBackend):
    name = "cuda"

    def __init__(self, precision: int) -> None:
        super().__init__(precision)
        self.xp = _import_cupy()
        try:
            two = self.asarray([[2.0]])
            answer = self.to_host(weighted_sum(self, two, two))
        except Exception as error:  # CuPy has no common base class for these
            if isinstance(error, MemoryError) or "MemoryAllocation" in str(error):
                raise BackendError("the GPU's memory is full; see nvidia-smi for why") from error
            cause = f"NVRTC cannot run a kernel ({_brief(error)})"
            raise BackendError(f"{cause}; {_INSTALL}") from error
        if answer[0] != 4:
            raise BackendError("the GPU gave a wrong answer to a test kernel; check its driver")

    def describe(self) -> str:
        runtime = self.xp.cuda.runtime
        device = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
        return f"{device}, CuPy {self.xp.__version__}, driver {runtime.driverGetVersion()}"

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        if isinstance(values, self.xp.ndarray):
            return self.xp.ascontiguousarray(values, dtype=dtype or self.dtype)
        return self.xp.asarray(super().asarray(values, dtype))

    def block_lanes(self, bytes_per_lane: int) -> int:
        """As many lanes as fit in half the free memory, within any limit set on CuPy's pool."""
        pool = self.xp.get_default_memory_pool()
        free = self.xp.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
        if limit := pool.get_limit():
            free = min(free, limit - pool.used_bytes())
        return int(np.clip(free // 2 // bytes_per_lane // THREADS * THREADS, THREADS, 1 << 20))

    def _compile(self, text: str, name: str) -> Any:
        return self.xp.RawKernel(text, name, options=NVRTC_OPTIONS)

    def _run(
        self, kernel: Kernel, inputs: dict[str, Any], sizes: dict[str, int], lanes: int
    ) -> tuple[Array, ...]:
        outputs = self._allocate(kernel, sizes, lanes)
        scratch = [
            self.xp.empty((rows(sizes), lanes), self.dtype) for rows in kernel.scratch.values()
        ]
        arguments = self._in_order(kernel, inputs, [*outputs, *scratch], sizes, lanes)
        self._function(kernel, sizes)((-(-lanes // THREADS),), (THREADS,), tuple(arguments))
        return outputs


def _import_cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "is not installed" if missing else f"cannot be imported ({_brief(error)})"
        raise BackendError(f"CuPy {cause}; {_INSTALL}") from None
    runtime = cupy.cuda.runtime
    try:
        # Without a driver, counting devices reports a driver that is too old.
        if runtime.driverGetVersion() == 0:
            raise BackendError("no NVIDIA driver was found; install one, or use another backend")
        runtime.getDeviceCount()  # raises if there is none
    except RuntimeError as error:
        cure = "check nvidia-smi and CUDA_VISIBLE_DEVICES"
        if "InsufficientDriver" in str(error):
            cure = "update the driver, or install gpumse with the extra cuda12"
        raise BackendError(f"no GPU can be used ({_brief(error)}); {cure}") from None
    return cupy


def _brief(error: Exception) -> str:
    """CuPy's messages can run to pages."""
    return textwrap.shorten(str(error).replace("==", ""), 300) or type(error).__name__
