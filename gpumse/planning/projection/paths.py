"""A projection's bare arrays, the paths that it gives, and slopes by those paths."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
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
    """The derivatives of a term's loss by the paths of the same names.

    Each broadcasts to its path, which is over (stock, year, lane) unless it says otherwise. One
    that is left as None is zero.
    """

    catch: Array | None = None
    """By the catch in weight, or the landings if they are the plan's `quantity`."""
    revenue: Array | None = None
    """By the value of the landings at the plan's `prices`."""
    ssb: Array | None = None
    """By the SSB at spawning time."""
    biomass: Array | None = None
    """By the biomass on 1 January."""
    late_biomass: Array | None = None
    """By the biomass as the fishing season ends."""
    late_spawners: Array | None = None
    """By the mature biomass as the fishing season ends."""
    total_f: Array | None = None
    """By the F with bycatch included, over (stock, pattern, year, lane)."""
    final_numbers: Array | None = None
    """By the numbers on the 1 January after the plan, over (each stock's ages in turn, lane)."""
    directed_f: Array | None = None
    """By the directed F, over (fishery, year, lane)."""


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
    """The inputs of the kernels in `kernels.py`. Its last year is the one after the plan."""

    backend: Backend
    tables: dict[str, Array]
    layout: Array
    predator_links: int
    rounding: float = 0.0

    def only(self, lanes: Array) -> Self:
        return replace(self, tables={name: pick(t, lanes) for name, t in self.tables.items()})

    def paths(self, directed_f: Array) -> Paths:
        outputs = self.backend.launch(SWEEP, **self._arguments(directed_f))
        named = dict(zip(SWEEP.outputs, outputs, strict=True))
        return Paths(catch=named.pop("catch_weight"), directed_f=directed_f, **named)

    @cached_property
    def unfished(self) -> Paths:
        """The paths with every fishery closed from the plan's first year."""
        _, _, fisheries, _ = self.tables["bycatch"].shape
        _, years, _ = self.tables["deviation"].shape
        return self.paths(self.backend.full((fisheries, years, 1), 0))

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
