"""CUDA's errors, each with its cause and cure."""

import textwrap
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from gpumse.errors import BackendError

# The runtime and the driver number their errors alike.
_OUT_OF_MEMORY = 2
_RESTART = "start Python again and resume"
_SHORTER = "give a smaller --block or use a GPU that drives no display"
_OTHER_EXTRA = "update the driver, or install gpumse with the extra cuda12 in place of cuda13"
_REPORT = "send the output of gpumse doctor with a bug report"
_EXPLANATIONS = {
    46: ("the GPU is reserved by another process", "wait for it, or choose another GPU"),
    101: ("there is no GPU of that number", "check nvidia-smi and CUDA_VISIBLE_DEVICES"),
    209: ("CuPy holds no code for this GPU", _OTHER_EXTRA),
    214: ("the GPU's memory is faulty", f"choose another GPU, then {_RESTART}"),
    222: ("the driver is older than the CUDA libraries", _OTHER_EXTRA),
    702: (
        "a kernel outran the time limit of a GPU that drives a display",
        f"{_SHORTER}, then {_RESTART}",
    ),
    719: (
        "a kernel was stopped, perhaps by the time limit of a GPU that drives a display",
        f"{_SHORTER}, then {_RESTART}. If it fails again, {_REPORT}",
    ),
}
_OTHERWISE = ("the GPU failed", f"{_RESTART}. If it fails again, {_REPORT}")


@contextmanager
def explained() -> Iterator[None]:
    """Raise a lack of device memory as MemoryError, and any other CUDA error as BackendError."""
    try:
        yield
    except Exception as error:
        # A kernel fails after its launch has returned, so a user's rule may have taken the blame.
        chain = list(_causes(error))
        fault = next(filter(_is_from_cuda, chain), None)
        if fault is None:
            raise
        status = vars(fault)["status"]
        if status == _OUT_OF_MEMORY:
            _release_memory(chain)
            raise MemoryError(f"the GPU's memory is full ({shortened(fault)})") from fault
        cause, cure = _EXPLANATIONS.get(status, _OTHERWISE)
        raise BackendError(f"{cause} ({shortened(fault)}); {cure}") from fault


def shortened(error: BaseException) -> str:
    """An error's message in one line. CuPy's can run to pages."""
    return textwrap.shorten(str(error).replace("==", ""), 300) or type(error).__name__


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def _is_from_cuda(error: BaseException) -> bool:
    return type(error).__name__ in ("CUDARuntimeError", "CUDADriverError")


def _release_memory(chain: list[BaseException]) -> None:
    """Hand the failed work's arrays back to the driver, which cannot use what CuPy's pool keeps."""
    import cupy

    for error in chain:
        traceback.clear_frames(error.__traceback__)
    cupy.get_default_memory_pool().free_all_blocks()
