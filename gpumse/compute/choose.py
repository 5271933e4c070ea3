"""Choosing a backend."""

import copy
import functools
import warnings
from typing import Literal

from gpumse.compute.backend import Backend, NumpyBackend
from gpumse.compute.cuda import CudaBackend
from gpumse.compute.native import NativeBackend
from gpumse.errors import BackendError, GpumseWarning, InputError, suggest

BackendName = Literal["auto", "cuda", "native", "numpy"]
Precision = Literal[64, 32]

BACKENDS: dict[str, type[Backend]] = {
    "cuda": CudaBackend,
    "native": NativeBackend,
    "numpy": NumpyBackend,
}
"""Fastest first."""


@functools.cache
def get_backend(name: str = "auto", precision: int = 64, /) -> Backend:
    """The named backend, which never falls back; or for "auto" the first that works."""
    if precision not in (64, 32):
        raise InputError(f"must be 64 or 32, but is {precision}", ("precision",))
    if name == "auto":
        return _first_working(precision)
    if name not in BACKENDS:
        raise InputError(f"'{name}' is unknown; {suggest(name, ['auto', *BACKENDS])}", ("backend",))
    try:
        return BACKENDS[name](precision)
    except BackendError as error:
        raise BackendError(f"the {name} backend cannot run: {error}") from error


def _first_working(precision: int) -> Backend:
    passed_over = {}
    for name in BACKENDS:
        try:
            backend = copy.copy(get_backend(name, precision))
            break
        except BackendError as error:
            passed_over[name] = str(error.__cause__)
    backend.passed_over = passed_over
    if "native" in passed_over:
        _warn_once(f"running on NumPy, which is many times slower: {passed_over['native']}")
    return backend


@functools.cache
def _warn_once(notice: str) -> None:
    warnings.warn(notice, GpumseWarning, stacklevel=2)
