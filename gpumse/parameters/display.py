"""Values as a notebook or a prompt shows them: briefly, and without their defaults."""

import textwrap
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any

import numpy as np
import xarray as xr
from pydantic import BaseModel

from gpumse.errors import brief

MAX_ITEMS = 12
_MAX_LETTERS = 70
"""A value that is longer on one line is set out field by field."""
_CELL = 'style="text-align: left; vertical-align: top"'


def given_fields(value: BaseModel) -> Iterator[tuple[str, Any]]:
    """Yield the fields that differ from their defaults."""
    for name, field in type(value).model_fields.items():
        held = getattr(value, name)
        default = field.get_default(call_default_factory=True)
        can_match = default is not None and not field.is_required()
        is_default = held is default or (can_match and (held == default) is True)
        if name in value.model_fields_set and not is_default:
            yield name, held


def in_brief(array: xr.DataArray) -> str:
    """Return a few numbers in full, or else the sizes and the range of many.

    >>> in_brief(xr.DataArray([1, 2.5, 4], {"age": [1, 2, 3]}))
    'age 1-3: 1, 2.5, 4'
    >>> in_brief(xr.DataArray(np.eye(20), dims=["year", "age"]))
    'year: 20, age: 20; 0 to 1'
    """
    least, most = float(array.min()), float(array.max())
    if array.ndim > 1 or array.size > MAX_ITEMS or (array.size > 1 and least == most):
        sizes = ", ".join(f"{dim}: {size}" for dim, size in array.sizes.items())
        return f"{sizes}; all {least:g}" if least == most else f"{sizes}; {least:g} to {most:g}"
    values = ", ".join(f"{value:g}" for value in array.values.flat)
    if not array.dims:
        return values
    (dim,) = array.dims
    labels = array.indexes[dim].tolist() if dim in array.indexes else []
    if labels and labels != array.values.tolist():
        return f"{dim} {brief(labels)}: {values}"
    return f"{dim}: {values}"


def as_text(value: Any) -> str:
    """Return a value as text. Of a long list, only the ends are shown.

    >>> as_text({"ages": tuple(range(1, 31))})
    "{'ages': [1, 2, 3, ..., 30]}"
    """
    if isinstance(value, xr.DataArray | np.ndarray) and value.size and value.dtype.kind in "iuf":
        array = xr.DataArray(value)
        return f"<{in_brief(array)}>" if array.dims else in_brief(array)
    if isinstance(value, xr.Dataset):
        return f"<Dataset of {brief(value)}>"
    if isinstance(value, Mapping):
        return "{" + _listed([f"{key!r}: {as_text(item)}" for key, item in value.items()]) + "}"
    if isinstance(value, tuple | list):
        return f"[{_listed(list(map(as_text, value)))}]"
    return repr(value)


def as_call(name: str, fields: Mapping[str, Any]) -> str:
    """Return a name and its fields as the call that would give them. A long one has a line each."""
    arguments = [f"{key}={as_text(value)}" for key, value in fields.items()]
    if len(line := ", ".join(arguments)) <= _MAX_LETTERS:
        return f"{name}({line})"
    lines = "".join(f"{argument},\n" for argument in arguments)
    return f"{name}(\n{textwrap.indent(lines, '    ')})"


def as_html(name: str, fields: Mapping[Any, Any]) -> str:
    """Return a name over a table of its fields, in which a long field has a table of its own."""
    rows = (
        f"<tr><th {_CELL}>{escape(str(key))}</th><td {_CELL}>{_cell(value)}</td></tr>"
        for key, value in fields.items()
    )
    return f"<div><b>{escape(name)}</b><table>{''.join(rows)}</table></div>"


def _cell(value: Any) -> str:
    if len(line := as_text(value)) > _MAX_LETTERS:
        if hasattr(value, "_repr_html_") and not isinstance(value, xr.DataArray | xr.Dataset):
            return str(value._repr_html_())
        if isinstance(value, Mapping):
            return as_html("", value)
        if isinstance(value, tuple | list) and len(value) <= MAX_ITEMS:
            return "".join(f"<div>{_cell(item)}</div>" for item in value)
    return escape(value if isinstance(value, str) else line)


def _listed(items: list[str]) -> str:
    return ", ".join([*items[:3], "...", items[-1]] if len(items) > MAX_ITEMS else items)
