"""The kernels' own exponentials, logarithms and powers, for array code.

Libraries round these functions in their own ways. A fused kernel can call only ours, so array code
on a compiled backend calls them too, and the two engines keep the same bits.
"""

from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any, Self

import numpy as np

from gpumse.compute.backend import Backend
from gpumse.compute.kernel import Array, Kernel, Reals

ELEMENTARY = ("exp", "log", "expm1", "log1p", "tanh", "power")
_MAX_FACTORS = 8


class Library:
    """NumPy or CuPy, with a backend's own `ELEMENTARY` functions in its working precision."""

    def __init__(self, module: ModuleType, backend: Backend) -> None:
        self._module = module
        self._backend = backend
        for name in ELEMENTARY:
            setattr(self, name, partial(self._call, name))

    def __getattr__(self, name: str) -> Any:
        if name == "_module":  # while it is being copied
            raise AttributeError(name)
        found = getattr(self._module, name)
        if self._backend.is_for_user_code and callable(found) and not isinstance(found, type):
            found = _Adopting(found, self._backend)
        setattr(self, name, found)
        return found

    def of(self, backend: Backend) -> Self:
        """Return the same library for another backend."""
        return type(self)(self._module, backend)

    def _call(self, name: str, *operands: Any, **options: Any) -> Array:
        module = self._module
        backend = self._backend
        if name == "power" and not options and (simple := simple_power(*operands)) is not None:
            return simple
        if options or not self._is_for_kernel(operands):
            return backend.adopted(getattr(module, name)(*map(backend.plain, operands), **options))
        if len(operands) > 1:
            given = (x if isinstance(x, module.ndarray) else backend.full((), x) for x in operands)
            operands = module.broadcast_arrays(*given)
        x, *y = [module.ascontiguousarray(x, backend.dtype).reshape(-1) for x in operands]
        function = ELEMENTARY.index(name)
        (result,) = backend.launch(ELEMENTARY_FUNCTION, x=x, y=y[0] if y else x, function=function)
        return result.reshape(operands[0].shape)

    def _is_for_kernel(self, operands: tuple[Any, ...]) -> bool:
        """Whether these are arrays with values, and any numbers, of the working precision."""
        arrays = [x for x in operands if not isinstance(x, int | float | np.number)]
        if not arrays or not all(isinstance(x, self._module.ndarray) and x.size for x in arrays):
            return False
        return bool(
            np.result_type(*[getattr(x, "dtype", x) for x in operands]) == self._backend.dtype
        )


@dataclass(frozen=True)
class _Adopting:
    """A library's function, whose results are of the type that a backend hands out."""

    function: Any
    backend: Backend

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        return self.backend.adopted(self.function(*arguments, **options))

    def __getattr__(self, name: str) -> Any:
        return getattr(self.function, name)


def simple_power(base: Array, exponent: Any) -> Array | None:
    """Return an array's power as a root or a product, if a plain exponent allows that."""
    if not isinstance(exponent, int | float) or not getattr(base, "ndim", 0):
        return None
    if exponent == 0.5:
        return np.sqrt(base)
    if not 0 < abs(exponent) <= _MAX_FACTORS or exponent % 1:
        return None
    product = factor = base * type(exponent)(1)
    for _ in range(int(abs(exponent)) - 1):
        product = product * factor
    return product if exponent > 0 else 1 / product


def _elementary(x: Array, y: Array, function: int) -> tuple[Array]:
    name = ELEMENTARY[function]
    return (np.power(x, y) if name == "power" else getattr(np, name)(x),)


ELEMENTARY_FUNCTION = Kernel(
    "elementary",
    "core/elementary.h",
    inputs={"x": Reals(), "y": Reals()},
    integers=("function",),
    outputs={"result": Reals()},
    twin=_elementary,
    example=lambda rng, lanes: {
        "x": rng.uniform(0.01, 5, lanes),
        "y": rng.uniform(-1, 2, lanes),
        "function": ELEMENTARY.index("power"),
    },
    tolerance=(2e-15, 1e-6),
)
