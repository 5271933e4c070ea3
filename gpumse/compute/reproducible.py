"""Arrays for a user's own code, on which NumPy's functions give the bits of a fused kernel.

Our own code calls `xp.exp` and `total`. A user writes `np.exp(x)`, `x ** y` and `x.sum(axis=0)`.
"""

import functools
from typing import Any

import numpy as np

from gpumse.compute.backend import Backend
from gpumse.compute.elementary import ELEMENTARY
from gpumse.compute.kernel import Array

AVERAGES = ("sum", "mean", "var", "std")
_METHODS = ("copy", "astype", "min", "max", "any", "all", "argmin", "argmax", "take", "round")
"""Of a subclass, CuPy's would return plain arrays."""


def average(name: str, values: Array, axis: int, dtype: Any, ddof: int, add: Any) -> Array:
    """Return one of the `AVERAGES` along an axis. `add(values, axis, dtype)` sums in order."""
    if name == "sum":
        return add(values, axis, np.zeros(1, values.dtype).sum(dtype=dtype).dtype)
    dtype = np.zeros(1, values.dtype).mean(dtype=dtype).dtype
    count = values.shape[axis]
    mean = add(values, axis, dtype) / count
    if name == "mean":
        return mean
    gaps = values - mean[(slice(None),) * (axis % values.ndim) + (None,)]
    variance = add(gaps * gaps, axis, dtype) / (count - ddof)
    return variance if name == "var" else np.sqrt(variance)


def array_type(backend: Backend) -> type:
    """Return a subclass of a backend's arrays that calls its own functions, and sums in order."""
    xp = backend.xp
    base = xp.ndarray

    def converted(value: Any, to: type) -> Any:
        if isinstance(value, base):
            return value.view(type=to)
        if type(value) in (tuple, list):
            return type(value)(converted(item, to) for item in value)
        if type(value) is dict:
            return {key: converted(item, to) for key, item in value.items()}
        return value

    def plainly(function: Any, *arguments: Any, **options: Any) -> Any:
        result = function(*converted(arguments, base), **converted(options, base))
        return converted(result, Reproducible)

    def add(values: Array, axis: int, dtype: Any) -> Array:
        return plainly(backend.sum_rows, xp.moveaxis(values, axis, 0), dtype)

    def averaged(
        values: Array, axis: Any = None, dtype: Any = None, *, name: str, **options: Any
    ) -> Any:
        is_over_rows = isinstance(axis, int) and axis % values.ndim < values.ndim - 1
        if is_over_rows and options.keys() <= {"ddof"}:
            return average(name, values, axis, dtype, options.get("ddof", 0), add)
        return plainly(getattr(base, name), values, axis, dtype, **options)

    def plain_method(*arguments: Any, method: str, **options: Any) -> Any:
        return plainly(getattr(base, method), *arguments, **options)

    class Reproducible(base):  # type: ignore[misc,valid-type]
        def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
            is_own = ufunc.__name__ in ELEMENTARY and method == "__call__"
            if not is_own or options.keys() - {"out"}:
                return plainly(getattr(ufunc, method), *operands, **options)
            result = plainly(getattr(xp, ufunc.__name__), *operands)
            for out in options.get("out", ()):
                out[...] = result
                result = out
            return result

        def __array_function__(
            self, function: Any, types: Any, arguments: Any, options: Any
        ) -> Any:
            if function.__name__ in AVERAGES and arguments and arguments[0] is self:
                return getattr(self, function.__name__)(*arguments[1:], **options)
            if any(not issubclass(kind, base) for kind in types):
                return NotImplemented
            return plainly(function, *arguments, **options)

        def __pow__(self, exponent: Any) -> Any:
            return np.power(self, exponent)

        def __rpow__(self, number: Any) -> Any:
            return np.power(number, self)

        def __ipow__(self, exponent: Any) -> Any:
            return np.power(self, exponent, out=self)

    for name in AVERAGES:
        setattr(Reproducible, name, functools.partialmethod(averaged, name=name))
    for name in _METHODS if base is not np.ndarray else ():
        setattr(Reproducible, name, functools.partialmethod(plain_method, method=name))
    return Reproducible
