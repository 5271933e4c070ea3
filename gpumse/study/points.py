"""The `[points]` section, and `{ point = "NAME" }` wherever a study file takes a number."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any

import xarray as xr
from pydantic import BeforeValidator

from gpumse.compute import BackendName
from gpumse.conditioning.operating_model import Model, OperatingModelSpec, joined
from gpumse.conditioning.points import Bpa, Derived, Given, NamedPoint
from gpumse.errors import InputError, Key, section, suggest
from gpumse.parameters import Each, Parameter, leaves
from gpumse.parameters.alternatives import is_grid
from gpumse.study.cells import grid_of_numbers, with_varying_cells


def _numbers_are_given(points: Any) -> Any:
    def as_point(name: str, value: Any) -> Any:
        if is_grid(value):
            value = {"dimension": name} | value
        elif not isinstance(value, int | float):
            return value
        return {"kind": Given.kind, "value": value}

    if not isinstance(points, dict):
        return points
    return {name: as_point(name, value) for name, value in points.items()}


Points = Annotated[dict[str, NamedPoint], BeforeValidator(_numbers_are_given)]


class PointValues:
    """Derives each point when it is first asked for, and reads no data until then."""

    def __init__(
        self,
        points: Mapping[str, NamedPoint],
        model_spec: Callable[[], OperatingModelSpec],
        backend: BackendName,
    ) -> None:
        if any(isinstance(leaf, Each) for _, leaf in leaves(points)):
            raise InputError("only numbers can be a grid here; name a point for each", ("points",))
        self._points = points
        self._model_spec = model_spec
        self._backend = backend
        self.known: dict[str, xr.DataArray] = {}

    def value(self, name: Any, key: Key = (), asking: tuple[str, ...] = ()) -> xr.DataArray:
        if not isinstance(name, str) or name not in self._points:
            cure = suggest(name, self._points) if self._points else "add it"
            raise InputError(f"[points] has no '{name}'; {cure}", key)
        if name in asking:
            raise InputError("is derived from itself", ("points", name))
        if name not in self.known:
            point = self._points[name]
            if isinstance(point, Bpa):
                value = point.above(self.value(point.of, ("points", name, "of"), (*asking, name)))
            elif isinstance(point, Given):
                value = point.value.array
            else:
                assert isinstance(point, Derived)
                value = self._derived(name, point)
            self.known[name] = value.drop_attrs()
        return self.known[name]

    @cached_property
    def first_model(self) -> Model:
        return self._model_spec().first_model(self._backend)

    def _derived(self, name: str, point: Derived) -> xr.DataArray:
        each_model = point.per_model and list(self._model_spec().models(self._backend))
        cases = []
        for labels, model in each_model or [({}, self.first_model)]:
            model.stock()  # so that a fault in the data is not laid at this point's door
            with section("points", name):
                value = point.derive(model)
            cases.append(
                (labels, value.median("replicate") if "replicate" in value.dims else value)
            )
        return joined(cases)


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


def with_points(value: Any, points: PointValues, key: Key) -> Any:
    """Replace each reference by its number, or by an array where it spans a grid."""
    if not names_a_point(value):
        return value
    if isinstance(value, list):
        return [with_points(item, points, (*key, i)) for i, item in enumerate(value)]
    if is_grid(value) and isinstance(times := value.get("times"), dict) and "point" in times:
        grid = {name: item for name, item in value.items() if name != "times"}
        return _plain(_factor(grid, key) * with_points(times, points, (*key, "times")))
    if "point" not in value:
        table = {name: with_points(item, points, (*key, name)) for name, item in value.items()}
        return with_varying_cells(table, key)
    for name in value.keys() - {"point", "times"}:
        raise InputError("unknown key; a point takes only times", (*key, name))
    return _plain(_factor(value.get("times", 1), key) * points.value(value["point"], key))


def _factor(times: Any, key: Key) -> xr.DataArray:
    with section(*key, "times"):
        return grid_of_numbers(times, str(key[-1])) if is_grid(times) else Parameter(times).array


def _plain(value: xr.DataArray) -> Any:
    return value if value.dims else float(value)
