"""Labelled alternatives of any input, and how a study file writes them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from html import escape
from typing import Any

import numpy as np
import xarray as xr

from gpumse.errors import InputError, suggest
from gpumse.parameters.display import MAX_ITEMS, as_html, as_text
from gpumse.parameters.parameter import MODEL_DIMENSIONS, Parameter, check_grid_labels, is_number

MAX_ALTERNATIVES = 100_000
NONE = "none"
"""How a study file, which has no None, says that a key is absent."""


@dataclass(frozen=True)
class Each:
    """One alternative for each label along a dimension of the result."""

    dimension: str
    """The name of the dimension."""
    labels: tuple[Any, ...]
    """The name of each alternative: all numbers, or all text."""
    alternatives: tuple[Any, ...]
    """The values, in the order of their labels."""

    def __post_init__(self) -> None:
        if not isinstance(self.dimension, str) or not self.dimension or "/" in self.dimension:
            raise InputError("a grid's dimension needs a name, without '/'")
        if self.dimension in (*MODEL_DIMENSIONS, "replicate"):
            raise InputError(f"cannot have one alternative per {self.dimension}")
        if not self.labels or len(self.labels) != len(self.alternatives):
            raise InputError("a grid needs at least one value, and one label for each")
        if not all(isinstance(label, str | int | float) for label in self.labels):
            raise InputError("these alternatives need names, as in { each = { a = .., b = .. } }")
        check_grid_labels(self.labels)
        if len({isinstance(label, str) for label in self.labels}) > 1:
            raise InputError("a grid's labels must be all numbers or all text")
        if len(set(self.labels)) < len(self.labels):
            raise InputError(f"the grid '{self.dimension}' has a label twice")

    def __repr__(self) -> str:
        is_plain = all((label == value) is True for label, value in self._by_label.items())
        shown = self.labels if is_plain else self._by_label
        return f"each({self.dimension!r}, {as_text(shown)})"

    def _repr_html_(self) -> str:
        if len(self.labels) > MAX_ITEMS:
            return escape(repr(self))
        return as_html(f"Each {self.dimension}", self._by_label)

    @property
    def _by_label(self) -> dict[Any, Any]:
        return dict(zip(self.labels, self.alternatives, strict=True))

    def to_xarray(self) -> xr.DataArray:
        """Alternatives that are single numbers, as an array along their dimension."""
        return Parameter({self.dimension: list(self.labels), "values": self.alternatives}).array


def each(dimension: str, values: Iterable[Any] | None = None, /, **named: Any) -> Any:
    """Alternatives for any input. They become a dimension of the result.

    Plain `values` label themselves; anything else is named, by keyword or in a mapping. Inputs that
    name the same `dimension` vary together.

    >>> each("period", [1, 5]).labels
    (1, 5)
    >>> each("error_level", low=0.1, high=0.3).labels
    ('low', 'high')
    >>> each("taper", [None, 20]).labels
    ('none', '20')
    """
    if values is None:
        values = named
    elif named:
        raise InputError("give each() either values or named alternatives")
    if isinstance(values, Mapping):
        return Each(dimension, tuple(values), tuple(values.values()))
    plain = tuple(item.item() if isinstance(item, np.generic) else item for item in values)
    return Each(dimension, _own_labels(plain), plain)


def is_none(value: object) -> bool:
    """Whether a value is the word "none"."""
    return isinstance(value, str) and value == NONE


def _own_labels(values: Iterable[Any]) -> tuple[Any, ...]:
    """Plain values as their own labels. Beside "none", numbers become text too."""
    labels = tuple(NONE if value is None else value for value in values)
    if not any(map(is_none, labels)):
        return labels
    return tuple(str(one).lower() if isinstance(one, int | float) else one for one in labels)


def for_each(value: Any, change: Callable[[Any], Any]) -> Any:
    """A value changed, or if it is alternatives, each of them."""
    if not isinstance(value, Each):
        return change(value)
    return replace(value, alternatives=tuple(for_each(one, change) for one in value.alternatives))


def from_array(array: xr.DataArray) -> Any:
    """The alternatives that a DataArray stands for, nested by dimension."""
    if not array.dims:
        return array.to_numpy().item()
    dim = str(array.dims[0])
    labels = tuple(array[dim].values.tolist())
    return Each(dim, labels, tuple(from_array(array[i]) for i in range(len(labels))))


def is_grid(value: object) -> bool:
    """Whether a value is a grid as a study file writes it."""
    return isinstance(value, dict) and ("each" in value or "from" in value)


def from_table(table: Mapping[str, Any], name: str) -> Each:
    """Read `{ each = [...] }`, `{ each = { a = .. } }` or `{ from = , to = , by = }`."""
    keys = ["each"] if "each" in table else ["from", "to", "by"]
    keys += ["dimension", "labels", "times"]
    for key in table:
        if key not in keys:
            raise InputError(f"unknown key; {suggest(key, keys)}", (key,))
    given = table["each"] if "each" in table else _steps(table)
    if not isinstance(given, list | tuple | Mapping):
        raise InputError("expected a list, or a table of named alternatives", ("each",))
    labels = table.get("labels", _own_labels(given))
    if not isinstance(labels, list | tuple):
        raise InputError("expected a list", ("labels",))
    values = list(given.values() if isinstance(given, Mapping) else given)
    if "times" in table:
        if not all(map(is_number, [table["times"], *(v for v in values if not is_none(v))])):
            raise InputError("only a number can multiply, and only numbers", ("times",))
        values = [value if is_none(value) else value * table["times"] for value in values]
    return Each(table.get("dimension", name), tuple(labels), tuple(values))


def _steps(table: Mapping[str, Any]) -> list[float]:
    ends = [table.get("from"), table.get("to"), table.get("by", 1)]
    if not all(map(is_number, ends)):
        raise InputError("a range needs numbers, as in { from = 1, to = 20, by = 0.5 }")
    # Decimals, so that 0.1 three times is labelled 0.3.
    first, last, step = (Decimal(str(end)) for end in ends)
    if step <= 0 or last < first or (last - first) / step >= MAX_ALTERNATIVES:
        raise InputError(f"a range must rise from 'from' to 'to' in 1 to {MAX_ALTERNATIVES} steps")
    number = int if all(isinstance(end, int) for end in ends) else float
    return [number(first + i * step) for i in range(int((last - first) / step) + 1)]
