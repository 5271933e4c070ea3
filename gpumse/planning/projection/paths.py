"""A projection's bare arrays, the paths that it gives, and slopes by those paths."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

from gpumse.compute import Array, Backend
from gpumse.planning.projection.kernels import ADJOINT, SWEEP


def pick(array: Array, lanes: Array) -> Array:
    """Some lanes of an array. What all lanes share stays shared."""
    return array if array.shape[-1] == 1 else array.take(lanes, axis=-1)


@dataclass(frozen=True)
class Paths:
    """What a plan brings about. Arrays are (stock, year, lane) unless they say otherwise."""

    catch: Array
    revenue: Array
    ssb: Array
    biomass: Array
    """On 1 January."""
    late_biomass: Array
    """As the fishing season ends."""
    late_spawners: Array
    """Mature biomass as the fishing season ends."""
    total_f: Array
    """(stock, pattern, year, lane), bycatch included."""
    final_numbers: Array
    """(cell, lane): the ages of each stock in turn, on the 1 January after the plan."""
    recruits: Array
    directed_f: Array
    """(fishery, year, lane)."""

    def during(self, rows: slice) -> Self:
        yearly = (field.name for field in fields(self) if field.name != "final_numbers")
        return replace(self, **{name: getattr(self, name)[..., rows, :] for name in yearly})


@dataclass(frozen=True)
class Slopes:
    """Derivatives by the `Paths` of the same names, which they broadcast to. None is zero."""

    catch: Array | None = None
    revenue: Array | None = None
    ssb: Array | None = None
    biomass: Array | None = None
    late_biomass: Array | None = None
    late_spawners: Array | None = None
    total_f: Array | None = None
    final_numbers: Array | None = None
    directed_f: Array | None = None


class AdjointInputs:
    """The slopes of many terms and constraints, added up for the adjoint."""

    def __init__(self, paths: Paths) -> None:
        self._paths = paths
        self._parts: dict[str, list[tuple[Any, Array]]] = {f.name: [] for f in fields(Slopes)}

    def add(self, path: str, where: Any, slope: Array) -> None:
        self._parts[path].append((where, slope))

    def add_all(self, slopes: Slopes, rows: slice) -> None:
        for path, slope in vars(slopes).items():
            if slope is not None:
                self.add(path, ... if path == "final_numbers" else (..., rows, slice(None)), slope)

    def summed(self, backend: Backend) -> dict[str, Array]:
        sums = {}
        for path, parts in self._parts.items():
            lanes = max((slope.shape[-1] for _, slope in parts), default=1)
            shape = (*getattr(self._paths, path).shape[:-1], lanes)
            sums[path] = backend.xp.zeros(shape, backend.dtype)
            for where, slope in parts:
                sums[path][where] += slope
        return sums


@dataclass(frozen=True)
class Projection:
    """The inputs of the kernels in `sweep`. Its last year is the one after the plan."""

    backend: Backend
    tables: dict[str, Array]
    layout: Array
    predator_links: int
    rounding: float = 0.0

    def only(self, lanes: Array) -> Self:
        return replace(self, tables={name: pick(t, lanes) for name, t in self.tables.items()})

    def paths(self, directed_f: Array) -> Paths:
        outputs = self.backend.launch(SWEEP, **self._arguments(directed_f))
        return Paths(*outputs, directed_f=directed_f)  # type: ignore[misc]

    def slope(self, directed_f: Array, adjoint_inputs: AdjointInputs) -> Array:
        """By the directed F: a vector-Jacobian product."""
        sums = adjoint_inputs.summed(self.backend)
        direct = sums.pop("directed_f")
        by = {f"by_{path}": values for path, values in sums.items()}
        (slope,) = self.backend.launch(ADJOINT, **self._arguments(directed_f), **by)
        return slope + direct

    def _arguments(self, directed_f: Array) -> dict[str, Any]:
        shared = {
            "layout": self.layout,
            "predator_links": self.predator_links,
            "rounding": self.rounding,
        }
        return {**self.tables, **shared, "directed_f": directed_f}
