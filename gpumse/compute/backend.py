"""The checked launcher that every backend shares, and the `numpy` backend."""

import copy
import operator
import threading
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute.kernel import Argument, Array, Kernel

_MAX_CHECKED = 4096


class Interrupted(Exception):
    """The run that a launch belongs to has been stopped."""


class Backend(ABC):
    """Where arrays live and kernels run, in one precision."""

    name: ClassVar[str]
    xp: Any = np
    """NumPy or CuPy; where kernels are compiled, as a `Library` with their elementary functions."""
    _array_type: type | None = None

    def __init__(self, precision: int) -> None:
        self.precision = precision
        self.dtype = np.dtype(f"float{precision}")
        self.passed_over: dict[str, str] = {}
        """Why each faster backend could not be chosen."""
        self._stop = threading.Event()
        self._checked: dict[Any, tuple[dict[str, int], int]] = {}
        # Once it has freed a block this large, glibc keeps smaller ones for reuse. Otherwise each
        # year's arrays would go back to the system, and be paged in again.
        np.empty(30_000_000, np.uint8)

    def __deepcopy__(self, _copied: object) -> Self:
        """Return itself, so that a copy of some arrays stays on their backend."""
        return self

    def stopped_by(self, stop: threading.Event) -> Self:
        """The same backend, whose launches raise `Interrupted` once the event is set."""
        stoppable = copy.copy(self)
        stoppable._stop = stop
        return stoppable

    def for_user_code(self) -> Self:
        """The same backend, on whose arrays NumPy's own functions keep a fused kernel's bits."""
        return self

    def _handing_out(self, array_type: type) -> Self:
        other = copy.copy(self)
        other._array_type = array_type
        other.xp = self.xp.of(other)
        return other

    @property
    def is_for_user_code(self) -> bool:
        return self._array_type is not None

    def adopted(self, array: Array) -> Array:
        """An array of this backend's library, as the type that the backend hands out."""
        is_kept = self._array_type is None or type(array) is not self.xp.ndarray
        return array if is_kept else array.view(type=self._array_type)

    def plain(self, array: Array) -> Array:
        """Any array that it has handed out, as one of its library's own."""
        is_adopted = isinstance(array, self.xp.ndarray) and type(array) is not self.xp.ndarray
        return array.view(type=self.xp.ndarray) if is_adopted else array

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    @property
    def device(self) -> int | None:
        """The number of the calling thread's GPU, or None on a CPU."""
        return None

    @property
    def card(self) -> str | None:
        """An identity of that GPU that is the same in every process, as its number is not."""
        return None

    def using(self, device: int | None) -> AbstractContextManager[None]:
        """As `checked`, on the given `device`. A new thread would otherwise use the first GPU."""
        return nullcontext()

    def checked(self) -> AbstractContextManager[None]:
        """A context that ends once its work on the device has, and explains the device's errors.

        A lack of memory is raised as MemoryError, and any other as BackendError.
        """
        return nullcontext()

    def asarray(self, values: Any, dtype: Any = None) -> Array:
        """A contiguous array on this backend, by default in the working precision."""
        return self.adopted(np.ascontiguousarray(self.to_host(values), dtype or self.dtype))

    def full(self, shape: int | tuple[int, ...], value: float, dtype: Any = None) -> Array:
        return self.adopted(self.xp.full(shape, value, dtype or self.dtype))

    def sum_rows(self, values: Array, dtype: Any) -> Array:
        """The sum over the first axis in some type, first row first."""
        if values.dtype == bool:  # counting in narrow integers is several times faster
            count = np.uint16 if len(values) < 2**16 else np.uint32
            return np.add.reduce(values.view(np.uint8), axis=0, dtype=count).astype(dtype)
        if values.size == len(values) > 0:  # NumPy would add a single column in pairs
            return np.add.accumulate(values, axis=0, dtype=dtype)[-1]
        return np.add.reduce(np.ascontiguousarray(values), axis=0, dtype=dtype)

    @staticmethod
    def to_host(array: Array) -> NDArray[Any]:
        return np.asarray(array.get() if on_device(array) else array)

    def block_lanes(self, bytes_per_lane: int, sharers: int = 1) -> int:
        """How many lanes to compute at once: enough to dwarf Python, few enough for memory.

        Not a power of two, whose rows would compete for the same cache sets. `sharers` is how
        many threads or processes hold a block on one GPU at a time.
        """
        most = 128_000 // self.dtype.itemsize
        fitting = (128 << 20) // bytes_per_lane // 160 * 160
        fewest = np.clip(4 * fitting, 160, 4160)  # a lane of many fleets may take a megabyte
        return int(np.clip(fitting, fewest, most))

    def within_time_limit(self, lanes: int, lane_seconds: float) -> int:
        """So many lanes, or fewer if a launch of them all might outrun the device's time limit.

        `lane_seconds` is what one lane of the longest launch would take on a CPU core. All of a
        lane's work is a safe bound on that.
        """
        return lanes

    def launch(self, kernel: Kernel, /, **arguments: Any) -> tuple[Array, ...]:
        """Check the arguments against the declaration, run the kernel, and return its outputs."""
        if self._stop.is_set():
            raise Interrupted
        if arguments.keys() != kernel.arguments:
            wrong = arguments.keys() ^ kernel.arguments
            raise TypeError(f"{kernel.name}: missing or unknown arguments {sorted(wrong)}")
        sizes = {name: operator.index(arguments[name]) for name in kernel.integers}
        inputs = {name: arguments[name] for name in kernel.inputs}
        for name in kernel.scalars:
            if not isinstance(inputs[name], int | float | np.number):
                raise TypeError(f"{kernel.name}: {name} must be a plain number")
            inputs[name] = self.dtype.type(inputs[name])
        # Most launches repeat an earlier one's shapes and types, which need no second look.
        forms = tuple([self._form(value) for value in inputs.values()])
        key = kernel, forms, *[sizes[name] for name in kernel.given_dims]
        if (known := self._checked.get(key)) is None:
            if len(self._checked) > _MAX_CHECKED:
                self._checked.clear()
            known = self._checked[key] = self._check(kernel, inputs, sizes)
        outputs = self._run(kernel, inputs, sizes | known[0], known[1])
        return outputs if self._array_type is None else tuple(map(self.adopted, outputs))

    @staticmethod
    def _form(value: Any) -> Any:
        """All that the checks of an argument look at."""
        try:
            return type(value), value.shape, value.dtype, value.flags.c_contiguous
        except AttributeError:
            return type(value)

    def _check(
        self, kernel: Kernel, inputs: dict[str, Any], integers: dict[str, int]
    ) -> tuple[dict[str, int], int]:
        """Check the arrays, and return the size of each of their dimensions, and their lanes."""
        sizes = {name: integers[name] for name in kernel.given_dims}
        lanes = 1
        for name, declared in kernel.inputs.items():
            if name in kernel.scalars:
                continue
            value = inputs[name]
            try:
                self._check_storage(value)
                self._check_shape(value, declared, sizes)
                if declared.has_lanes and value.shape[-1] != 1:
                    if lanes not in (1, value.shape[-1]) or not value.shape[-1]:
                        raise TypeError(f"has {value.shape[-1]} lanes, not {lanes}")
                    lanes = value.shape[-1]
            except TypeError as error:
                raise TypeError(f"{kernel.name}: {name} {error}") from None
        return sizes, lanes

    def _check_shape(self, value: Array, declared: Argument, sizes: dict[str, int]) -> None:
        if value.dtype != (dtype := declared.dtype or self.dtype):
            raise TypeError(f"must be {np.dtype(dtype)}, not {value.dtype}")
        if value.ndim != len(declared.dims) + declared.has_lanes:
            lane = ("lane",) * declared.has_lanes
            raise TypeError(f"has shape {value.shape}, not {declared.dims + lane}")
        for dim, size in zip(declared.dims, value.shape, strict=False):
            expected = sizes.setdefault(dim, size) if isinstance(dim, str) else dim
            if size != expected:
                raise TypeError(f"has {size} along {dim}, not {expected}")

    def _check_storage(self, value: Any) -> None:
        if not isinstance(value, self.xp.ndarray):
            kind = f"{type(value).__module__}.{type(value).__name__}"
            raise TypeError(f"must be a {self.xp.__name__} array, not {kind}")
        if not value.flags.c_contiguous:
            raise TypeError("must be contiguous, not a strided view")

    @abstractmethod
    def _run(
        self, kernel: Kernel, inputs: dict[str, Any], sizes: dict[str, int], lanes: int
    ) -> tuple[Array, ...]: ...


class NumpyBackend(Backend):
    """Runs each kernel's twin."""

    name = "numpy"

    def _run(
        self, kernel: Kernel, inputs: dict[str, Any], sizes: dict[str, int], lanes: int
    ) -> tuple[Array, ...]:
        for name, declared in kernel.inputs.items():
            if declared.has_lanes:
                inputs[name] = np.broadcast_to(inputs[name], (*declared.shape(sizes), lanes))
        integers = {name.lower(): sizes[name] for name in kernel.integers}
        # Like the kernels, twins compute both sides of a choice and discard one.
        with np.errstate(all="ignore"):
            results = kernel.twin(**inputs, **integers)
        outputs = []
        for result, declared in zip(results, kernel.outputs.values(), strict=True):
            shape = declared.shape(sizes) + (lanes,) * declared.has_lanes
            outputs.append(self.asarray(np.broadcast_to(result, shape), declared.dtype))
        return tuple(out if out.flags.writeable else out.copy() for out in outputs)


def on_device(array: object) -> bool:
    return hasattr(type(array), "__cuda_array_interface__")
