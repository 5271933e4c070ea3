"""`{ point = "NAME" }`, which stands for a named point wherever a study takes a number."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from gpumse.errors import InputError, Key, section
from gpumse.parameters.alternatives import for_each, from_table, is_grid, is_none
from gpumse.parameters.cells import as_array, with_named_cells, with_varying_cells

PointLookup = Callable[[Any, Key], xr.DataArray]
"""Gives a point's value, from its name and the key that names it."""


def names_a_point(value: Any) -> bool:
    """Whether a value is, or holds, a reference."""
    if isinstance(value, dict):
        return "point" in value or any(map(names_a_point, value.values()))
    return isinstance(value, list) and any(map(names_a_point, value))


def without_points(value: Any) -> Any:
    """A table without the keys that name points, which then take their defaults."""
    if isinstance(value, list):
        return [without_points(item) for item in value]
    if not isinstance(value, dict):
        return value
    return {name: without_points(item) for name, item in value.items() if not _is_number(item)}


def _is_number(value: Any) -> bool:
    """Whether a value is a reference, or a grid of numbers that holds one."""
    if not is_grid(value):
        return isinstance(value, dict) and "point" in value
    given = value.get("each", [])
    options = list(given.values()) if isinstance(given, dict) else given
    return any(map(_is_number, [*value.values(), *(options if isinstance(options, list) else [])]))


def with_points(value: Any, look_up: PointLookup, key: Key) -> Any:
    """Replace each reference by its number, or by an array where it spans a grid."""
    if not names_a_point(value):
        return value
    if isinstance(value, list):
        return [with_points(item, look_up, (*key, i)) for i, item in enumerate(value)]
    if is_grid(value) and isinstance(times := value.get("times"), dict) and "point" in times:
        grid = {name: item for name, item in value.items() if name != "times"}
        return _scaled(grid, with_points(times, look_up, (*key, "times")), key)
    if "point" not in value:
        items = with_named_cells(value, str(key[-1])).items()
        table = {name: with_points(item, look_up, (*key, name)) for name, item in items}
        return with_varying_cells(table, key)
    for name in value.keys() - {"point", "times"}:
        raise InputError("unknown key; a point takes only times", (*key, name))
    return _scaled(value.get("times", 1), look_up(value["point"], key), key)


def _scaled(times: Any, point: Any, key: Key) -> Any:
    """A point times a number, or times a grid of them in which "none" stays as it is."""

    def scaled(factor: Any) -> Any:
        return _plain(as_array(factor, str(key[-1])) * point)

    with section(*key, "times"):
        grid = from_table(times, str(key[-1])) if is_grid(times) else None
        if grid is None or not any(map(is_none, grid.alternatives)):
            return scaled(times)
        return for_each(grid, lambda factor: factor if is_none(factor) else scaled(factor))


def _plain(value: xr.DataArray) -> Any:
    return value if value.dims else float(value)
