"""Finding every kernel, and checking one against its twin.

Kernels are found by walking the package, so a new one cannot be left out of a check.
"""

import functools
import importlib
import math
import pkgutil
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpumse
from gpumse.compute.backend import Backend, NumpyBackend
from gpumse.compute.kernel import Kernel, Scalar

RAGGED_LANES = 203
"""More than one CUDA thread block, and a multiple of no vector width."""


@functools.cache
def find_kernels() -> tuple[Kernel, ...]:
    """Every kernel that a module of the package holds at its top level, in order of name."""
    found: dict[Kernel, None] = {}
    for module in pkgutil.walk_packages(gpumse.__path__, "gpumse."):
        if "._" not in module.name:
            values = vars(importlib.import_module(module.name)).values()
            found.update((value, None) for value in values if isinstance(value, Kernel))
    return tuple(sorted(found, key=lambda kernel: kernel.name))


def example(kernel: Kernel, lanes: int) -> dict[str, Any]:
    """The kernel's example, on the host and the same every time."""
    return kernel.example(np.random.default_rng(lanes), lanes)


def pick_lanes(kernel: Kernel, arguments: dict[str, Any], lanes: NDArray[Any]) -> dict[str, Any]:
    """The arguments of the listed lanes. What all lanes share stays shared."""
    return arguments | {
        name: np.take(arguments[name], lanes, axis=-1)
        for name, declared in kernel.inputs.items()
        if declared.has_lanes and np.shape(arguments[name])[-1] > 1
    }


def place(backend: Backend, kernel: Kernel, arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments as the backend's arrays, each of its declared type."""
    return arguments | {
        name: backend.asarray(arguments[name], declared.dtype)
        for name, declared in kernel.inputs.items()
        if not isinstance(declared, Scalar)
    }


def run(backend: Backend, kernel: Kernel, arguments: dict[str, Any]) -> dict[str, NDArray[Any]]:
    """The kernel's outputs by name, on the host."""
    outputs = backend.launch(kernel, **place(backend, kernel, arguments))
    return dict(zip(kernel.outputs, map(backend.to_host, outputs), strict=True))


def tolerance(kernel: Kernel, precision: int) -> float:
    return kernel.tolerance[0 if precision == 64 else 1]


def twin_error(backend: Backend, kernel: Kernel, lanes: int = RAGGED_LANES) -> float:
    """How far the example's worst output is from the twin's, to be held against `tolerance`."""
    arguments = example(kernel, lanes)
    got = run(backend, kernel, arguments)
    expected = run(NumpyBackend(backend.precision), kernel, arguments)
    return max(_distance(got[name], expected[name]) for name in kernel.outputs)


def _distance(got: NDArray[Any], expected: NDArray[Any]) -> float:
    """The largest difference as a share of the largest value. NaN and infinity must coincide."""
    if (got.shape, got.dtype) != (expected.shape, expected.dtype):
        return math.inf
    finite = np.isfinite(got) & np.isfinite(expected)
    if not np.array_equal(got[~finite], expected[~finite], equal_nan=True):
        return math.inf
    got = got[finite].astype(float)
    expected = expected[finite].astype(float)
    difference = np.abs(got - expected).max(initial=0)
    return float(difference / (np.abs(expected).max(initial=0) or 1))
