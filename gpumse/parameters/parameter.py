"""A real-valued input with its labels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic_core import CoreSchema, core_schema

from gpumse.errors import InputError, brief

# `year` is a simulated year; `past_year` is one that was observed, and may be resampled.
MODEL_DIMENSIONS = ("stock", "fleet", "year", "past_year", "age")
_NUMBERED = ("year", "past_year", "age", "replicate")

Axes = Mapping[str, Sequence[Any]]
"""The labels along each of some dimensions."""


class Parameter:
    """An immutable array of finite numbers, aligned by label.

    It is made from a number, a DataArray, or a table such as `{"age": [1, 2], "values": [3, 4]}`.
    A plain list has no labels: it lies along `along`, in the order in which the model has it.
    """

    def __init__(self, value: object, along: str | None = None) -> None:
        array = value.array if isinstance(value, Parameter) else _labelled(value, along)
        array.data.flags.writeable = False
        self.array: xr.DataArray = array

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.array.dims))

    @property
    def values(self) -> NDArray[np.float64]:
        return self.array.values

    def labels(self, dim: str) -> list[Any] | None:
        """The labels along a dimension; None where the values came as a plain list."""
        return self.array.indexes[dim].tolist() if dim in self.array.indexes else None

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
            return float(self.values)
        labels = {dim: self.labels(dim) for dim in self.dims if dim in self.array.indexes}
        return {"dims": list(self.dims), **labels, "values": self.values.tolist()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameter) and self.array.equals(other.array)

    def __hash__(self) -> int:
        return hash((self.dims, self.values.shape))

    def __repr__(self) -> str:
        if not self.dims:
            return repr(float(self.values))
        return f"Parameter({', '.join(f'{dim}: {n}' for dim, n in self.array.sizes.items())})"


@dataclass(frozen=True)
class Values:
    """What a field of type `Annotated[Parameter, Values(...)]` accepts.

    `over` lists the model dimensions that it may have; a plain list lies along the first.
    Replicates and grid dimensions are always allowed.
    """

    over: tuple[str, ...] = ()
    least: float = -np.inf
    most: float = np.inf
    above: float = -np.inf
    below: float = np.inf

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(
            self.validate,
            serialization=core_schema.plain_serializer_function_ser_schema(Parameter.to_data),
        )

    def validate(self, value: object) -> Parameter:
        parameter = Parameter(value, along=self.over[0] if self.over else None)
        if "year" in parameter.dims and "year" not in self.over and "past_year" in self.over:
            parameter = Parameter(parameter.array.rename(year="past_year"))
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
Share = Annotated[Parameter, Values(least=0, most=1)]
MAX_LOG_SD = 5
"""Nothing in a fishery is so variable, so a larger one is a slip, such as a percentage."""
LogSd = Annotated[Parameter, Values(least=0, most=MAX_LOG_SD)]


def _labelled(value: object, along: str | None) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        dims = [str(dim) for dim in value.dims]
        labels = {dim: value.indexes[dim] for dim in dims if dim in value.indexes}
        numbers = _numbers(value.to_numpy())
    elif isinstance(value, Mapping):
        if "values" not in value:
            raise InputError(
                "expected a number, a list, a labelled table such as "
                "{ age = [1, 2], values = [0.5, 1] }, or a grid such as { each = [1, 2] }"
            )
        labels = {dim: value[dim] for dim in value if dim not in ("values", "dims")}
        dims = value.get("dims", list(labels))
        numbers = _numbers(value["values"])
    elif hasattr(value, "to_xarray"):  # a pandas Series, whose index must not be lost
        if value.index.name is None and along:  # type: ignore[attr-defined]
            value = value.rename_axis(along)  # type: ignore[attr-defined]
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
    """They must survive being stored, and be found again by equality."""
    for label in labels:
        if not (isinstance(label, str | bool) or is_number(label)):
            raise InputError(f"a label must be text or a finite number, but is {str(label)[:60]}")


def is_number(value: object) -> bool:
    """Finite, and if whole then of a size that NumPy holds."""
    if isinstance(value, float):
        return math.isfinite(value)
    return isinstance(value, int) and not isinstance(value, bool) and abs(value) < 2**63


def _tidy(array: xr.DataArray) -> xr.DataArray:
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
            array = array.assign_coords({dim: index.to_numpy().astype(np.int64)}).sortby(dim)
        else:
            check_grid_labels(index.tolist())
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
