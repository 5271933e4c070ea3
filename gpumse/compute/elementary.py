"""The kernels' own exponentials, logarithms and powers, for array code.

Libraries round these functions in their own ways. A fused kernel can call only ours, so array code
on a compiled backend calls them too, and the two engines keep the same bits.
"""

from types import ModuleType
from typing import Any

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
            setattr(self, name, self._own(name))

    def __getattr__(self, name: str) -> Any:
        if name == "_module":  # while it is being copied
            raise AttributeError(name)
        setattr(self, name, getattr(self._module, name))
        return vars(self)[name]

    def _own(self, name: str) -> Any:
        module = self._module
        backend = self._backend

        def function(*operands: Any, **options: Any) -> Array:
            if name == "power" and not options and (simple := simple_power(*operands)) is not None:
                return simple
            is_plain = all(isinstance(x, module.ndarray | int | float | np.number) for x in operands)
            has_array = any(isinstance(x, module.ndarray) and x.size for x in operands)
            if options or not (is_plain and has_array) or _dtype(operands) != backend.dtype:
                given = (x.view(module.ndarray) if isinstance(x, module.ndarray) else x for x in operands)
                return getattr(module, name)(*given, **options)
            arrays = [backend.asarray(x) for x in operands]
            shape = np.broadcast_shapes(*map(np.shape, operands))
            if len(arrays) > 1:
                arrays = [backend.asarray(x) for x in module.broadcast_arrays(*arrays)]
            (result,) = backend.launch(
                ELEMENTARY_FUNCTION,
                x=arrays[0].reshape(-1),
                y=arrays[-1].reshape(-1),
                function=ELEMENTARY.index(name),
            )
            return result.reshape(shape)

        return function


def _dtype(operands: tuple[Any, ...]) -> np.dtype[Any]:
    return np.result_type(*(getattr(x, "dtype", x) for x in operands))


def simple_power(base: Array, exponent: Any) -> Array | None:
    """Return an array's power as a root or a product, if its exponent is a plain number that allows."""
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
