"""One year's biology and fishing pattern as bare arrays, and what follows from them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from gpumse.compute import Array, Backend, Kernel, Reals, total, weighted_sum

Scale = Literal["fbar", "apical", "multiplier"]
"""What an F is: the mean over the Fbar ages, the largest at any age, or the multiplier on the
selectivity."""

PlusGroup = Literal["none", "accumulating", "lifetime"]
PLUS_GROUPS: tuple[PlusGroup, ...] = ("none", "accumulating", "lifetime")
"""In the order of their codes in kernels/population/catch_equation.h."""

Quantity = Literal["catch", "landings"]

BY_FLEET = ("fleet_selectivity", "catch_weight", "discard_weight", "landed_share")
"""The arrays of a `Biology` that are over (fleet, age, lane)."""

_MIN_SELECTIVITY = 1e-20
_ALWAYS_NEEDED = (
    *("season_mortality", "off_season_survival", "spawner_weight", "spawning_selectivity"),
    *("yields", "fbar_per_effort", "max_effort"),
)
_FOLLOWS_FROM = {
    "season_mortality": ("natural_mortality",),
    "off_season_survival": ("natural_mortality",),
    "spawner_weight": ("natural_mortality", "m_before_spawning", "maturity", "stock_weight"),
}


@dataclass(frozen=True)
class Conventions:
    """The choices that all of a stock's lanes and years share."""

    plus_group: PlusGroup
    season: tuple[float, float]
    fbar_rows: slice
    fleet_fbar_rows: tuple[slice, ...]
    max_f_scale: Scale
    fished_before_spawning: bool
    has_discards: bool = True


@dataclass(frozen=True, eq=False)
class Biology:
    """A year's biology and fishing pattern in every lane.

    Arrays are (age, lane), and (fleet, age, lane) from `fleet_selectivity` on.
    Effort is the multiplier on the selectivity: F = selectivity x effort, over the whole year.
    """

    backend: Backend
    conventions: Conventions
    max_f: Array
    natural_mortality: Array
    stock_weight: Array
    maturity: Array
    f_before_spawning: Array
    m_before_spawning: Array
    fleet_selectivity: Array
    catch_weight: Array
    discard_weight: Array
    landed_share: Array

    def repeated(self, times: int) -> Self:
        """Return the lanes so many times over, without working out again what follows."""
        tiled: dict[int, Array] = {}

        def repeat(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: repeat(item) for key, item in value.items()}
            if getattr(value, "shape", (1,))[-1] == 1:
                return value
            if id(value) not in tiled:
                tiled[id(value)] = self.backend.xp.tile(value, times)
            return tiled[id(value)]

        wider = replace(
            self, **{field.name: repeat(getattr(self, field.name)) for field in fields(self)}
        )
        vars(wider).update({name: repeat(getattr(self, name)) for name in _ALWAYS_NEEDED})
        return wider

    def changed(self, **arrays: Array) -> Self:
        """Return it with other arrays, without working out again what they leave as it was."""
        other = replace(self, **arrays)
        for name, sources in _FOLLOWS_FROM.items():
            if all(getattr(other, source) is getattr(self, source) for source in sources):
                vars(other)[name] = getattr(self, name)
        return other

    def with_efforts(self, efforts: Array) -> Self:
        """Return the pattern that (fleet, lane) efforts make, to be fished at an effort of 1."""
        max_f = self.max_f
        if self.conventions.max_f_scale == "multiplier":
            max_f = max_f / self.backend.xp.maximum(efforts.max(axis=0), _MIN_SELECTIVITY)
        return self.changed(
            fleet_selectivity=self.fleet_selectivity * efforts[:, None], max_f=max_f
        )

    def with_factor(self, at_age: Array) -> Self:
        """Return it with every fleet's selectivity multiplied by an (age, lane) factor."""
        return self.changed(fleet_selectivity=self.fleet_selectivity * at_age)

    def of_fleet(self, position: int | None) -> Self:
        """Return the biology with only one of its fleets, or for None with all."""
        if position is None:
            return self
        return replace(self, **{name: getattr(self, name)[position][None] for name in BY_FLEET})

    @cached_property
    def selectivity(self) -> Array:
        return total(self.fleet_selectivity)

    @cached_property
    def season_mortality(self) -> Array:
        start, end = self.conventions.season
        return self.natural_mortality * (end - start)

    @cached_property
    def off_season_survival(self) -> Array:
        return self.backend.xp.exp(self.season_mortality - self.natural_mortality)

    @cached_property
    def opening_survival(self) -> Array:
        """The share of the fish of 1 January that live to see the season open."""
        return self.backend.xp.exp(self.natural_mortality * -self.conventions.season[0])

    @cached_property
    def spawner_weight(self) -> Array:
        """SSB per fish of 1 January, without fishing."""
        surviving = self.backend.xp.exp(-self.m_before_spawning * self.natural_mortality)
        return self.maturity * self.stock_weight * surviving

    @cached_property
    def spawning_selectivity(self) -> Array:
        if not self.conventions.fished_before_spawning:
            return self.f_before_spawning  # zeros, which most often all lanes share
        return self.selectivity * self.f_before_spawning

    @cached_property
    def fleet_yields(self) -> dict[Quantity, Array]:
        """Selectivity x weight, which N x effort x mean survival turns into the catch."""
        caught = self.fleet_selectivity
        if self.conventions.season[0]:
            caught = caught * self.opening_survival
        if not self.conventions.has_discards:
            return dict.fromkeys(("landings", "catch"), caught * self.catch_weight)
        landed = caught * self.landed_share * self.catch_weight
        discarded = caught * (1 - self.landed_share) * self.discard_weight
        return {"landings": landed, "catch": landed + discarded}

    @cached_property
    def yields(self) -> dict[Quantity, Array]:
        landed = total(self.fleet_yields["landings"])
        caught = total(self.fleet_yields["catch"]) if self.conventions.has_discards else landed
        return {"landings": landed, "catch": caught}

    @cached_property
    def mean_catch_weight(self) -> Array:
        """The weight of a fish in the whole catch; 0 at an age that is not fished."""
        caught = self.selectivity * self.opening_survival
        return self.yields["catch"] / self.backend.xp.maximum(caught, _MIN_SELECTIVITY)

    @cached_property
    def fbar_per_effort(self) -> Array:
        return self._mean(self.selectivity[self.conventions.fbar_rows])

    @cached_property
    def fleet_fbar_per_effort(self) -> Array:
        """Each fleet's own F, over its own Fbar ages."""
        fleets = zip(self.fleet_selectivity, self.conventions.fleet_fbar_rows, strict=True)
        return self.backend.xp.stack([self._mean(pattern[rows]) for pattern, rows in fleets])

    def _mean(self, rows: Array) -> Array:
        return weighted_sum(self.backend, rows, self.backend.full((len(rows), 1), 1)) / len(rows)

    @cached_property
    def max_effort(self) -> Array:
        return self.effort_at(self.max_f, self.conventions.max_f_scale)

    def f_per_effort(self, scale: Scale, by_fleet: bool = False) -> Array:
        if scale == "multiplier":
            return self.backend.full(1, 1)
        if scale == "fbar":
            return self.fleet_fbar_per_effort if by_fleet else self.fbar_per_effort
        return (self.fleet_selectivity if by_fleet else self.selectivity).max(axis=-2)

    def effort_at(self, f: Array, scale: Scale, by_fleet: bool = False) -> Array:
        return f / self.backend.xp.maximum(self.f_per_effort(scale, by_fleet), _MIN_SELECTIVITY)

    def ssb(self, numbers: Array, effort: Array | None = None) -> Array:
        """Return the SSB at spawning time; without an effort, as if nothing were caught before."""
        if effort is None or not self.conventions.fished_before_spawning:
            return weighted_sum(self.backend, numbers, self.spawner_weight)
        (ssb,) = self.backend.launch(
            FISHED_SSB,
            numbers=numbers,
            spawner_weight=self.spawner_weight,
            spawning_selectivity=self.spawning_selectivity,
            effort=effort,
        )
        return ssb

    def for_kernel(self, quantity: Quantity) -> dict[str, Any]:
        """Return the arguments that every kernel of the catch equation takes."""
        return {
            "selectivity": self.selectivity,
            "season_mortality": self.season_mortality,
            "off_season_survival": self.off_season_survival,
            "target_yield": self.yields[quantity],
            "spawner_weight": self.spawner_weight,
            "spawning_selectivity": self.spawning_selectivity,
            "fished_first": self.conventions.fished_before_spawning,
            "PLUS": PLUS_GROUPS.index(self.conventions.plus_group),
        }


def _fished_ssb(
    numbers: Array, spawner_weight: Array, spawning_selectivity: Array, effort: Array
) -> tuple[Array]:
    return (total(numbers * np.exp(-spawning_selectivity * effort) * spawner_weight),)


FISHED_SSB = Kernel(
    "fished_ssb",
    "population/spawning.h",
    inputs={
        **dict.fromkeys(("numbers", "spawner_weight", "spawning_selectivity"), Reals("AGES")),
        "effort": Reals(),
    },
    outputs={"ssb": Reals()},
    twin=_fished_ssb,
    example=lambda rng, lanes: {
        "numbers": rng.uniform(100, 1000, (7, lanes)),
        "spawner_weight": np.linspace(0, 2, 7)[:, None],
        "spawning_selectivity": rng.uniform(0, 0.5, (7, 1)),
        "effort": rng.uniform(0, 2, lanes),
    },
)
