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
    variance = add(gaps * gaps, axis, dtype) / max(count - ddof, 0)
    return variance if name == "var" else np.sqrt(variance)


def array_type(backend: Backend) -> type:
    """Return a subclass of a backend's arrays that calls its own functions, and sums in order."""
    xp = backend.xp
    base = xp.ndarray

    def converted(value: Any, old: type, new: type) -> Any:
        if type(value) is old:
            return value.view(type=new)  # type: ignore[attr-defined]
        if type(value) in (tuple, list):
            return type(value)(converted(item, old, new) for item in value)
        if type(value) is dict:
            return {key: converted(item, old, new) for key, item in value.items()}
        return value

    def plain(value: Any) -> Any:
        return converted(value, Reproducible, base)

    def plainly(function: Any, *arguments: Any, **options: Any) -> Any:
        return converted(function(*plain(arguments), **plain(options)), base, Reproducible)

    def add(values: Array, axis: int, dtype: Any) -> Array:
        return plainly(backend.sum_rows, xp.moveaxis(values, axis, 0), dtype)

    def in_order(
        name: str, a: Array, axis: Any = None, dtype: Any = None, *more: Any, **options: Any
    ) -> Any:
        """Return an average over some rows, or None if a fused kernel has no such average."""
        is_over_rows = isinstance(axis, int | np.integer) and axis in range(-a.ndim, a.ndim - 1)
        if not is_over_rows or axis == -1 or more or options.keys() - {"ddof", "keepdims"}:
            return None
        result = average(name, a, axis, dtype, options.get("ddof", 0), add)
        return plainly(xp.expand_dims, result, axis) if options.get("keepdims") else result

    def averaged(*arguments: Any, name: str, **options: Any) -> Any:
        result = in_order(name, *arguments, **options)
        return plainly(getattr(base, name), *arguments, **options) if result is None else result

    def plain_method(*arguments: Any, method: str, **options: Any) -> Any:
        return plainly(getattr(base, method), *arguments, **options)

    class Reproducible(base):  # type: ignore[misc,valid-type]
        def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
            is_own = ufunc.__name__ in ELEMENTARY and method == "__call__"
            out, *others = options.get("out", (None,))
            if not is_own or options.keys() - {"out"}:
                result = plainly(getattr(ufunc, method), *operands, **options)
                return result if out is None or others else out
            result = plainly(getattr(xp, ufunc.__name__), *operands)
            if out is None:
                return result
            out[...] = result
            return out

        def __array_function__(
            self, function: Any, types: Any, arguments: Any, options: Any
        ) -> Any:
            if function.__name__ in AVERAGES and arguments and arguments[0] is self:
                result = in_order(function.__name__, *arguments, **options)
                if result is not None:
                    return result
            if any(not issubclass(kind, base) for kind in types):
                return NotImplemented
            # Calling the function again would come back here for an array in a deque.
            return plainly(base.__array_function__, self, function, (base,), arguments, options)

        def __reduce_ex__(self, protocol: Any) -> Any:
            return plain(self).__reduce_ex__(protocol)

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
