"""NumPy's functions and methods on symbolic arrays, in terms of a few operations of each kind."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, ClassVar, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpumse.compute.elementary import ELEMENTARY, simple_power
from gpumse.compute.reproducible import AVERAGES, average
from gpumse.compute.tracing.graph import Graph
from gpumse.compute.tracing.operations import ARITHMETIC, BITWISE, LOGIC, OF_WHOLE_NUMBERS, TESTS
from gpumse.compute.tracing.refusal import Untraceable

DType = np.dtype[Any]
BOOL = np.dtype(bool)
_METHODS = (*AVERAGES, "min", "max", "any", "all", "argmin", "argmax", "clip", "round", "copy")
_MAY_OVERFLOW = ("add", "subtract", "multiply", "square")


def _refusing(function: Any, /, *arguments: Any, used: str, **options: Any) -> Any:
    """Call a function. Its errors are refusals, since NumPy's own might not have raised them."""
    try:
        return function(*arguments, **options)
    except (TypeError, ValueError, IndexError):
        raise Untraceable(f"{used} with these arguments") from None


def _public_name(function: Any) -> str:
    module = getattr(function, "__module__", None) or ""
    return f"{module.replace('numpy', 'np', 1)}.{function.__name__}".removeprefix(".")


def _method(function: Callable[..., Any], name: str = "") -> Callable[..., Any]:
    used = f"an array's .{name or function.__name__}"
    return lambda *arguments, **options: _refusing(function, *arguments, used=used, **options)


def _reduction(function: Callable[..., Any], name: str = "") -> Callable[..., Any]:
    """Make a method that takes any `axis` of the rows, and `keepdims`."""

    def reduce(
        values: "Symbolic", axis: Any = None, *more: Any, keepdims: bool = False, **options: Any
    ) -> Any:
        axis = values.row_axis(axis)
        result = function(values, axis, *more, **options)
        return result[(slice(None),) * axis + (None,)] if keepdims else result

    return _method(reduce, name or function.__name__)


def _averaging(name: str) -> Callable[..., Any]:
    def averaged(values: "Symbolic", axis: int, dtype: Any = None, *, ddof: int = 0) -> Any:
        return average(name, values, axis, dtype, ddof, _add)

    return _reduction(averaged, name)


class Symbolic(NDArrayOperatorsMixin):
    """An array whose last axis is the lanes, and whose values only the kernel will know."""

    precedence: ClassVar[int] = 0
    """Of two kinds of array in one operation, the higher carries it out."""
    graph: Graph
    dtype: DType

    @property
    @abstractmethod
    def rows(self) -> tuple[int, ...]:
        """Its shape without the lanes."""

    @abstractmethod
    def apply(
        self, operation: str, operands: Sequence[Any], given: Sequence[DType], result: DType
    ) -> "Symbolic":
        """Do one of the `EXPRESSIONS` on some operands, once they are of the `given` types."""

    @abstractmethod
    def fold(self, ufunc: np.ufunc, axis: int) -> "Symbolic":
        """Reduce it along an axis of its rows, first row first."""

    @abstractmethod
    def positions(self, axis: int) -> Any:
        """Return 0, 1, 2 and so on along an axis of its rows."""

    @abstractmethod
    def astype(self, dtype: Any, copy: bool = True) -> "Symbolic": ...

    @abstractmethod
    def filled(self, value: Any, dtype: Any = None) -> "Symbolic":
        """Return an array of its shape, with one value throughout."""

    @abstractmethod
    def __getitem__(self, index: Any) -> "Symbolic": ...

    @abstractmethod
    def __setitem__(self, index: Any, value: Any) -> None: ...

    def rearranged(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Do a NumPy function that only moves values about."""
        raise Untraceable(_public_name(function))

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.rows, self.graph.lanes)

    @property
    def ndim(self) -> int:
        return len(self.rows) + 1

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def itemsize(self) -> int:
        return self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator["Symbolic"]:
        return (self[row] for row in range(len(self)))

    def __repr__(self) -> str:
        return f"<traced array of {self.dtype}, {self.shape}>"

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        out = options.pop("out", (None,))[0]
        if method != "__call__" or options:
            detail = f" with {', '.join(options)}" if method == "__call__" else f".{method}"
            raise Untraceable(f"np.{ufunc.__name__}{detail}")
        result = _refusing(_call, ufunc, operands, used=ufunc.__name__)
        if out is None:
            return result
        if not isinstance(out, Symbolic):
            raise Untraceable("writing in an array that was not made from the simulation's")
        _refusing(out.__setitem__, ..., result, used=f"{ufunc.__name__} in place")
        return out

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        name = function.__name__
        if name in _FUNCTIONS:
            own = _FUNCTIONS[name]
        elif name in _METHODS and arguments and isinstance(arguments[0], Symbolic):
            own = getattr(type(arguments[0]), name)
        else:
            own = functools.partial(self.rearranged, function)
        return _refusing(own, *arguments, used=_public_name(function), **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        raise Untraceable(f"an array's .{name}")

    def __bool__(self) -> NoReturn:
        raise Untraceable("the truth of an array")

    def __array__(self, *_: Any, **__: Any) -> NoReturn:
        raise Untraceable("the values of an array (np.stack joins arrays without them)")

    def __index__(self) -> NoReturn:
        raise Untraceable("an array as one number")

    __float__ = __int__ = __index__

    def copy(self, order: str = "C") -> "Symbolic":
        return self.astype(self.dtype)

    def __deepcopy__(self, memo: Any = None) -> "Symbolic":
        return self.copy()

    __copy__ = __deepcopy__

    @_method
    def clip(self, min: Any = None, max: Any = None) -> Any:
        raised = self if min is None else np.maximum(self, min)
        return raised if max is None else np.minimum(raised, max)

    @_method
    def round(self, decimals: int = 0) -> Any:
        if self.dtype.kind != "f":
            raise Untraceable("rounding of whole numbers")
        scale = 10.0 ** abs(decimals)
        return np.rint(self * scale) / scale if decimals >= 0 else np.rint(self / scale) * scale

    @_reduction
    def min(self, axis: int) -> "Symbolic":
        return self.fold(np.minimum, axis)

    @_reduction
    def max(self, axis: int) -> "Symbolic":
        return self.fold(np.maximum, axis)

    @_reduction
    def any(self, axis: int) -> "Symbolic":
        return self.astype(bool).fold(np.logical_or, axis)

    @_reduction
    def all(self, axis: int) -> "Symbolic":
        return self.astype(bool).fold(np.logical_and, axis)

    @_reduction
    def argmin(self, axis: int) -> "Symbolic":
        return self._first_like(self.min(axis), axis)

    @_reduction
    def argmax(self, axis: int) -> "Symbolic":
        return self._first_like(self.max(axis), axis)

    def _first_like(self, extreme: "Symbolic", axis: int) -> "Symbolic":
        found = (self == extreme[(slice(None),) * axis + (None,)]) | np.isnan(self)
        first = _where(found, self.positions(axis), np.inf).fold(np.minimum, axis)
        return first.astype(np.intp)

    sum = _averaging("sum")
    mean = _averaging("mean")
    var = _averaging("var")
    std = _averaging("std")

    def row_axis(self, axis: Any) -> int:
        """Return an axis as counted from the first, unless it is that of the lanes."""
        if not isinstance(axis, int | np.integer) or axis in (-1, self.ndim - 1):
            raise Untraceable("a function across the replicates")
        return range(self.ndim)[axis]

    def row_index(self, index: Any) -> tuple[Any, ...]:
        """Return an index as one of the rows alone, unless it picks among the lanes."""
        parts = index if isinstance(index, tuple) else (index,)
        rows: list[Any] = []
        axes = 0
        for part in parts:
            if part is Ellipsis:
                skipped = self.ndim - sum(p is not None and p is not Ellipsis for p in parts)
                rows += [slice(None)] * skipped
                axes += skipped
            elif isinstance(part, Symbolic):
                raise Untraceable("an array as an index")
            else:
                rows.append(part)
                axes += part is not None
        if axes == self.ndim and not (isinstance(rows[-1], slice) and rows.pop() == slice(None)):
            raise Untraceable("an index among the replicates")
        return tuple(rows)


def leader(operands: Sequence[Any]) -> Symbolic:
    """Return the operand that carries out an operation."""
    first = None
    for operand in operands:
        if isinstance(operand, Symbolic) and (
            first is None or operand.precedence > first.precedence
        ):
            first = operand
    if first is None:
        raise Untraceable("writing an array of the simulation's in one of its own")
    return first


def type_of(value: Any) -> Any:
    """Return an array's type, or for a Python number its class, which yields to any array's."""
    if type(value) in (int, float):
        return type(value)
    return value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype


def common_type(*values: Any) -> DType:
    return np.result_type(*(x if type(x) in (int, float) else type_of(x) for x in values))


def _call(ufunc: np.ufunc, operands: Sequence[Any]) -> Symbolic:
    if ufunc is np.power and (simple := simple_power(*operands)) is not None:
        return simple  # type: ignore[no-any-return]
    first = leader(operands)
    name, given, made, result = _resolved(ufunc, tuple(map(type_of, operands)), first.graph.dtype)
    computed = first.apply(name, operands, given, made)
    if result.kind == "i" and name not in ("add", "minimum", "maximum"):
        computed = first.apply("add", (computed, 0), (made, made), made)  # no integer is -0
    return computed if made == result else computed.astype(result)


@functools.cache
def _resolved(
    ufunc: np.ufunc, types: tuple[Any, ...], working: DType
) -> tuple[str, tuple[DType, ...], DType, DType]:
    """Return a ufunc's operation, the types that it takes and makes, and that of the result."""
    name = ufunc.__name__
    if ufunc.nout != 1 or ufunc.signature:
        raise Untraceable(_public_name(ufunc))
    *given, result = ufunc.resolve_dtypes((*types, None))
    if name in LOGIC or (name in BITWISE and result == BOOL):
        return BITWISE.get(name, name), (BOOL,) * ufunc.nin, BOOL, BOOL
    number = np.dtype(np.int8) if given[0] == BOOL else given[0]
    if name in TESTS:
        return name, (number,) * ufunc.nin, BOOL, BOOL
    is_known = name in ARITHMETIC or (name in OF_WHOLE_NUMBERS and number.kind == "i")
    if not is_known or number.kind == "u":
        raise Untraceable(_public_name(ufunc))
    is_masking = name == "multiply" and BOOL in types
    if result.kind == "i" and result.itemsize < 4 and name in _MAY_OVERFLOW and not is_masking:
        raise Untraceable(f"np.{name} of {result}")
    if name in ELEMENTARY and number != working:
        raise Untraceable(f"np.{name} of {number} in a run of {working}")
    return name, (number,) * ufunc.nin, number, result


def _add(values: Symbolic, axis: int, dtype: DType) -> Symbolic:
    if values.dtype == BOOL:  # a count is exact in any precision
        return values.astype(values.graph.dtype).fold(np.add, axis).astype(dtype)
    return values.astype(dtype).fold(np.add, axis)


def _where(*operands: Any) -> Symbolic:
    if len(operands) != 3:
        raise Untraceable("np.where with one argument")
    dtype = common_type(*operands[1:])
    number = np.dtype(np.int8) if dtype == BOOL else dtype
    chosen = leader(operands).apply("where", operands, (BOOL, number, number), number)
    return chosen if number == dtype else chosen.astype(dtype)


def _clip(a: Any, a_min: Any = None, a_max: Any = None, **named: Any) -> Any:
    return Symbolic.clip(a, **{"min": a_min, "max": a_max, **named})


def _diff(a: Symbolic, n: int = 1, axis: int = -1) -> Any:
    before = (slice(None),) * a.row_axis(axis)
    change = np.not_equal if a.dtype == BOOL else np.subtract
    for _ in range(n):
        a = change(a[(*before, slice(1, None))], a[(*before, slice(None, -1))])  # type: ignore[assignment]
    return a


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    dtype = common_type(*choicelist, default)
    chosen = np.asarray(default, dtype) if np.isscalar(default) else default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        chosen = np.where(condition, choice, chosen)
    return chosen


def _nan_to_num(x: Symbolic, *, nan: float = 0.0) -> Any:
    greatest = np.finfo(x.dtype).max
    return np.where(np.isnan(x), x.dtype.type(nan), x.clip(-greatest, greatest))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "where": _where,
    "clip": _clip,
    "diff": _diff,
    "select": _select,
    "nan_to_num": _nan_to_num,
    "ptp": lambda a, axis=None: a.max(axis) - a.min(axis),
    "amin": Symbolic.min,
    "amax": Symbolic.max,
    "around": Symbolic.round,
    "count_nonzero": lambda a, axis=None: a.astype(bool).sum(axis),
    "zeros_like": lambda a, dtype=None: a.filled(0, dtype),
    "empty_like": lambda a, dtype=None: a.filled(0, dtype),
    "ones_like": lambda a, dtype=None: a.filled(1, dtype),
    "full_like": lambda a, fill_value, dtype=None: a.filled(fill_value, dtype),
    "shape": lambda a: a.shape,
    "ndim": lambda a: a.ndim,
}
