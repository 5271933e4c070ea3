"""A real-valued input with its labels."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray
from pydantic import ValidationInfo
from pydantic_core import CoreSchema, core_schema

from gpumse.errors import InputError, brief
from gpumse.parameters.display import MAX_ITEMS, as_html, in_brief

# `year` is a simulated year; `past_year` is one that was observed, and may be resampled.
MODEL_DIMENSIONS = ("stock", "fleet", "year", "past_year", "age", "other_age")
_NUMBERED = ("year", "past_year", "age", "other_age", "replicate")

Axes = Mapping[str, Sequence[Any]]
"""The labels along each of some dimensions."""


class Parameter(NDArrayOperatorsMixin):
    """An immutable array of finite numbers, aligned by label. Every real input becomes one.

    It is made from a number, a DataArray, or a table such as `{"age": [1, 2], "values": [3, 4]}`.
    A plain list has no labels: it lies along `along`, in the order in which the model has it.
    `implied` holds the model's labels, where they are known.

    Arithmetic, NumPy's ufuncs and indexing give another `Parameter`. The other operand may be a
    number, a list, a DataArray or a grid from `each`; labels that differ are refused. A result that
    is not all finite numbers, such as a comparison's, is a DataArray. `==` compares two values
    whole, and a `Parameter` is true even if it is 0.

    >>> weight = Parameter({"age": [1, 2, 3], "values": [1, 2, 4]})
    >>> (2 / weight).values.tolist(), float(weight.sel(age=3)), weight[0]
    ([2.0, 1.0, 0.5], 4.0, 1.0)
    """

    array: xr.DataArray
    """The values as a DataArray. Along a plain list it has no labels."""

    def __init__(
        self, value: object, along: str | None = None, implied: Axes | None = None
    ) -> None:
        array = value.array if isinstance(value, Parameter) else _finite(_labelled(value, along))
        array.data.flags.writeable = False
        self.array = array
        self._along = along
        self._implied = implied or {}

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of its dimensions; none for a single number."""
        return tuple(map(str, self.array.dims))

    @property
    def values(self) -> NDArray[np.float64]:
        """The values as a NumPy array that cannot be written to."""
        return self.array.values

    @property
    def labelled(self) -> xr.DataArray:
        """The values as a DataArray, in which a stock's plain list has the stock's ages."""
        array = self.array
        for dim, labels in self._implied.items():
            if dim not in array.indexes and array.sizes.get(dim) == len(labels):
                array = array.assign_coords({dim: list(labels)})
        return array

    def labels(self, dim: str) -> list[Any] | None:
        """The labels along a dimension; None where the values came as a plain list."""
        return self.array.get_index(dim).tolist() if dim in self.array.coords else None

    def positions(self, dim: str, wanted: Sequence[Any]) -> NDArray[np.intp]:
        """Where each wanted label lies. Only years may be more than are wanted."""
        size = self.array.sizes[dim]
        index = self.array.indexes.get(dim)
        if index is None:
            if size != len(wanted):
                raise InputError(
                    f"has {size} values, but there are {len(wanted)} {dim}s ({brief(wanted)}); "
                    f"give one value per {dim}, a single number, or a grid as {{ each = [...] }}"
                )
            return np.arange(size)
        found: NDArray[np.intp] = index.get_indexer(list(wanted))
        if (found < 0).any() or (size != len(wanted) and dim != "year"):
            raise InputError(
                f"has {dim} {brief(index)}, which does not line up with {dim} {brief(wanted)}; "
                "give the same labels"
            )
        return found

    def to_data(self) -> Any:
        """Plain numbers, lists and tables, from which the same parameter is made again."""
        if not self.dims:
            return float(self)
        labels = {dim: self.labels(dim) for dim in self.dims if dim in self.array.indexes}
        return {"dims": list(self.dims), **labels, "values": self.values.tolist()}

    def sel(self, indexers: Mapping[str, Any] | None = None, **labels: Any) -> "Parameter":
        """The values at some labels, as by `DataArray.sel`."""
        array = self.labelled
        # xarray would take the label for a position.
        for dim in {*(indexers or ()), *labels} & set(array.dims) - set(array.indexes):
            raise InputError(f"these values came without {dim} labels; use isel, by position")
        return self._like(array.sel(indexers, **labels))

    def isel(self, indexers: Mapping[str, Any] | None = None, **positions: Any) -> "Parameter":
        """The values at some positions, as by `DataArray.isel`."""
        return self._like(self.labelled.isel(indexers, **positions))

    def _like(self, array: xr.DataArray) -> "Parameter":
        return Parameter(array, self._along, self._implied)

    def __getitem__(self, positions: Any) -> "Parameter":
        return self._like(self.labelled[positions])

    def __iter__(self) -> Iterator["Parameter"]:
        return map(self._like, self.labelled)

    @property
    def ndim(self) -> int:
        """The number of its dimensions, by which pandas tells a single number from a list."""
        return len(self.dims)

    def __len__(self) -> int:
        return len(self.array)

    def __bool__(self) -> bool:
        """True, so that `if parameter` asks whether an optional one was given."""
        return True

    def __float__(self) -> float:
        if self.values.size != 1:
            raise TypeError(f"{self} is not a single number; select one, or take its .values")
        return float(self.values.item())

    def __format__(self, style: str) -> str:
        return format(float(self), style) if style else repr(self)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """Do every operator and ufunc by label. A reduction, such as a sum, is NumPy's own."""
        if method != "__call__" or ufunc.signature or ufunc.nout > 1:
            bare = [one.values if isinstance(one, Parameter) else one for one in inputs]
            return getattr(ufunc, method)(*bare, **options)
        if options.get("out", [None])[0] is self:  # `x *= 2` makes a new one, as for a float
            del options["out"]
        along = self._along or (self.dims[0] if len(self.dims) == 1 else None)
        result = ufunc(*_aligned([_operand(one, along) for one in inputs]), **options)
        is_real = result.dtype.kind == "f" and np.isfinite(result).all()
        return self._like(result) if is_real else result

    # Without these two, `DataArray * Parameter` would go by position.
    @property
    def variable(self) -> xr.Variable:
        """The values with the names of their dimensions, as xarray reads them."""
        return self.array.variable

    @property
    def coords(self) -> xr.Coordinates:
        """The labels along each dimension, as xarray reads them."""
        return self.labelled.coords

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float):
            return not self.dims and float(self) == other
        return self.array.equals(other.array) if isinstance(other, Parameter) else NotImplemented

    def __ne__(self, other: object) -> bool:
        return object.__ne__(self, other)

    def __hash__(self) -> int:
        return hash((self.dims, self.values.shape) if self.dims else float(self))

    def __repr__(self) -> str:
        if not self.dims:
            return repr(float(self))
        return f"Parameter({in_brief(self.labelled)})"

    def _repr_html_(self) -> str:
        if self.ndim != 1 or len(self) > MAX_ITEMS:
            return escape(repr(self))
        (dim,) = self.dims
        return as_html(f"By {dim}", dict(self.labelled.to_series().items()))


@dataclass(frozen=True)
class Values:
    """What a field of type `Annotated[Parameter, Values(...)]` accepts.

    `over` lists the model dimensions that it may have; a plain list lies along the first.
    Replicates and grid dimensions are always allowed. Where an earlier field of the same spec
    lists the `ages`, they label a plain list in indexing and arithmetic.
    """

    over: tuple[str, ...] = ()
    least: float = -np.inf
    most: float = np.inf
    above: float = -np.inf
    below: float = np.inf

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.with_info_plain_validator_function(
            self.validate,
            serialization=core_schema.plain_serializer_function_ser_schema(Parameter.to_data),
        )

    def validate(self, value: object, info: ValidationInfo) -> Parameter:
        """The value as a `Parameter`, if it has only these dimensions and is within bounds."""
        along = self.over[0] if self.over else None
        ages = (info.data or {}).get("ages")
        parameter = Parameter(value, along, {"age": ages} if isinstance(ages, tuple) else None)
        if "year" in parameter.dims and "year" not in self.over and "past_year" in self.over:
            parameter = Parameter(parameter.array.rename(year="past_year"), along)
        for dim in parameter.dims:
            if dim in MODEL_DIMENSIONS and dim not in self.over:
                raise InputError(f"cannot vary by {dim}; remove that dimension")
        numbers = parameter.values
        for wrong, rule in (
            (numbers < self.least, f"at least {self.least:g}"),
            (numbers > self.most, f"at most {self.most:g}"),
            (numbers <= self.above, f"above {self.above:g}"),
            (numbers >= self.below, f"below {self.below:g}"),
        ):
            if wrong.any():
                raise InputError(f"must be {rule}, but is {_first(parameter.array, wrong)}")
        return parameter


NonNegative = Annotated[Parameter, Values(least=0)]
Positive = Annotated[Parameter, Values(above=0)]
"""The type of a real input above zero, which may be a grid."""
Share = Annotated[Parameter, Values(least=0, most=1)]
MAX_LOG_SD = 5
"""Nothing in a fishery is so variable, so a larger one is a slip, such as a percentage."""
LogSd = Annotated[Parameter, Values(least=0, most=MAX_LOG_SD)]


def _operand(value: Any, along: str | None) -> xr.DataArray:
    """Any operand as a DataArray. Unlike an input, it may be a mask or hold NaN."""
    if isinstance(value, Parameter):
        return value.labelled
    is_mask = isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_
    return _labelled(1 * value if is_mask else value, along)


def _aligned(arrays: Sequence[xr.DataArray]) -> tuple[xr.DataArray, ...]:
    """The arrays with their labels in one order. xarray alone would drop those that differ."""
    with suppress(ValueError):
        common = xr.align(*arrays, join="inner", copy=False)
        if [array.shape for array in common] == [array.shape for array in arrays]:
            return common
    described = " and ".join(map(_described, arrays))
    raise InputError(f"{described} do not line up; give the same labels")


def _described(array: xr.DataArray) -> str:
    return " by ".join(
        f"{dim} {brief(array.indexes[dim])}" if dim in array.indexes else f"a list of {size}"
        for dim, size in array.sizes.items()
    )


def _labelled(value: object, along: str | None) -> xr.DataArray:
    """Numbers in any of the forms that an input may take, as a DataArray of float64."""
    if isinstance(value, xr.DataArray):
        return _tidy(on_labels_of(value, _numbers(value.to_numpy())))
    if isinstance(value, Mapping):
        if "values" not in value:
            raise InputError(
                "expected a number, a list, a labelled table such as "
                "{ age = [1, 2], values = [0.5, 1] }, or a grid such as { each = [1, 2] }"
            )
        labels = {dim: value[dim] for dim in value if dim not in ("values", "dims")}
        dims = value.get("dims", list(labels))
        numbers = _numbers(value["values"])
    elif hasattr(value, "to_xarray"):  # a pandas Series or a grid, whose labels must not be lost
        if isinstance(value, pd.Series) and value.index.name is None and along:
            value = value.rename_axis(along)
        return _labelled(value.to_xarray(), along)
    else:
        numbers = _numbers(value)
        labels = {}
        if numbers.ndim > (along is not None):
            raise InputError(
                "a plain list has no meaning here; write a grid as { each = [...] }, "
                "or give an array with named dimensions"
            )
        dims = [along] if along and numbers.ndim else []
    try:
        array = xr.DataArray(numbers, dims=dims, coords=labels)
    except (ValueError, TypeError) as error:
        raise InputError(f"the values do not fit their labels: {error}") from None
    return _tidy(array)


def on_labels_of(array: xr.DataArray, values: NDArray[Any]) -> xr.DataArray:
    """Put values on an array's labels, without its name, attributes or other coordinates."""
    labels = {dim: array.get_index(dim) for dim in array.dims if dim in array.xindexes}
    if any(
        name not in labels or at.attrs or at.encoding or at.dtype.kind == "U"
        for name, at in array.coords.variables.items()
    ):
        return xr.DataArray(values, labels, array.dims)
    placed = array.copy(deep=False, data=values)  # far quicker than indexing the labels again
    placed.name = None
    placed.attrs = {}
    placed.encoding = {}
    return placed


def _numbers(value: object) -> NDArray[np.float64]:
    try:
        numbers = np.array(value)
    except ValueError:
        raise InputError("its rows differ in length") from None
    if numbers.dtype.kind not in "iuf":
        is_name = isinstance(value, str) and value.isidentifier()
        cure = f'; for a named point write {{ point = "{value}" }}' if is_name else ""
        raise InputError(f"expected numbers, but got {str(value)[:60]!r}{cure}")
    if numbers.size == 0:
        raise InputError("has no values")
    return numbers.astype(np.float64, copy=False)


def check_grid_labels(labels: Sequence[Any]) -> None:
    """Refuse labels that would not survive being stored, or be found again by equality."""
    for label in labels:
        if not (isinstance(label, str | bool) or is_number(label)):
            raise InputError(f"a label must be text or a finite number, but is {str(label)[:60]}")


def is_number(value: object) -> bool:
    """Whether a value is a finite number, and if whole then of a size that NumPy holds."""
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**63


def _tidy(array: xr.DataArray) -> xr.DataArray:
    """The array with its labels checked, and its ages, years and replicates in order."""
    for dim in map(str, array.dims):
        index = array.indexes.get(dim)
        if index is None:
            if dim not in MODEL_DIMENSIONS:
                array = array.assign_coords({dim: np.arange(array.sizes[dim])})
        elif index.has_duplicates:
            raise InputError(f"{dim} {brief(index[index.duplicated()])} is given twice")
        elif dim in _NUMBERED:
            if index.dtype.kind not in "iuf" or (index.to_numpy() % 1 != 0).any():
                raise InputError(f"{dim} labels must be whole numbers, but are {brief(index)}")
            if index.dtype != np.int64 or not index.is_monotonic_increasing:  # sorting is slow
                array = array.assign_coords({dim: index.to_numpy().astype(np.int64)}).sortby(dim)
        else:
            check_grid_labels(index.tolist())
    return array


def _finite(array: xr.DataArray) -> xr.DataArray:
    wrong = ~np.isfinite(array.values)
    if wrong.any():
        raise InputError(f"must be a finite number, but is {_first(array, wrong)}")
    return array


def _first(array: xr.DataArray, wrong: NDArray[np.bool_]) -> str:
    """The first wrong value, and where it is."""
    cell = tuple(np.argwhere(wrong)[0])
    places = [
        f"{dim} {array.indexes[dim][i]}" if dim in array.indexes else f"position {i + 1}"
        for dim, i in zip(array.dims, cell, strict=True)
    ]
    return f"{array.values[cell]:g}" + (f" at {', '.join(places)}" if places else "")
