"""A projection's bare arrays, the paths that it gives, and slopes by those paths."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self, TypeVar

from gpumse.compute import Array, Backend
from gpumse.planning.projection.kernels import ADJOINT, SWEEP

T = TypeVar("T")

Seed = tuple[str, Any, Array]
"""A slope for the adjoint to carry back: the name of a path, a place in it, and the slope there."""


def pick(array: Array, lanes: Array) -> Array:
    """Return some lanes of an array. What all lanes share stays shared."""
    return array if array.shape[-1] == 1 else array.take(lanes, axis=-1)


def picked(record: T, lanes: Array) -> T:
    """Return a dataclass with only some lanes of each of its arrays."""
    arrays = {name: pick(v, lanes) for name, v in vars(record).items() if hasattr(v, "shape")}
    return replace(record, **arrays)  # type: ignore[type-var]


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


@dataclass(frozen=True)
class Projection:
    """The inputs of the kernels in `kernels.py`. Its last year is the one after the plan."""

    backend: Backend
    tables: dict[str, Array]
    layout: Array
    predator_links: int
    follows_abundance: bool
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
        *_, fisheries, _ = self.tables["bycatch"].shape
        _, years, _ = self.tables["deviation"].shape
        return self.paths(self.backend.full((fisheries, years, 1), 0))

    def catch_by_pattern(self, paths: Paths) -> Array:
        """Return the catch of some paths over (pattern, stock, year, lane)."""
        selection = self.tables["selection"]
        patterns = selection.shape[2]
        if patterns == 1:
            return paths.catch[None]
        catches = []
        for pattern in range(patterns):
            alone = selection.copy()  # every pattern still kills, but only one yields
            alone[:, :, :pattern, 1] = alone[:, :, pattern + 1 :, 1] = 0
            projection = replace(self, tables=self.tables | {"selection": alone})
            catches.append(projection.paths(paths.directed_f).catch)
        return self.backend.xp.stack(catches)

    def slope(self, paths: Paths, seeds: Sequence[Seed]) -> Array:
        """Carry slopes by the paths back to the directed F: a vector-Jacobian product."""
        sums = {}
        for name in Slopes.__annotations__:
            parts = [(where, slope) for path, where, slope in seeds if path == name]
            lanes = max((slope.shape[-1] for _, slope in parts), default=1)
            shape = (*getattr(paths, name).shape[:-1], lanes)
            sums[name] = self.backend.xp.zeros(shape, self.backend.dtype)
            for where, slope in parts:
                sums[name][where] += slope
        direct = sums.pop("directed_f")
        by = {f"by_{path}": values for path, values in sums.items()}
        (slope,) = self.backend.launch(ADJOINT, **self._arguments(paths.directed_f), **by)
        return slope + direct

    def _arguments(self, directed_f: Array) -> dict[str, Any]:
        return self.tables | {
            "directed_f": directed_f,
            "layout": self.layout,
            "predator_links": self.predator_links,
            "follows_abundance": int(self.follows_abundance),
            "rounding": self.rounding,
        }
