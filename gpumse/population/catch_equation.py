"""Baranov's catch equation: the kernel that fishes a stock for a year, and its NumPy twin."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from gpumse.compute import TILE, Array, Kernel, Reals, Statuses, total
from gpumse.population.biology import PLUS_GROUPS
from gpumse.variables import Status

MIN_MORTALITY = 1e-20
"""Keeps 1/Z finite, and changes no result."""
_MIN_FISH = 1e-14
"""The floor of a crashed stock's survivors at each age, as in kernels/population/fishing_year.h."""

BIOLOGY_INPUTS = {
    name: Reals("AGES")
    for name in (
        "selectivity",
        "season_mortality",
        "off_season_survival",
        "target_yield",
        "spawner_weight",
        "spawning_selectivity",
    )
}
BIOLOGY_INTEGERS = ("fished_first", "PLUS")


def season_survival(xp: Any, z: Array, plus_group: str) -> tuple[Array, Array]:
    """Return exp(-Z), and the mean survival (1 - exp(-Z)) / Z, which times N x F is the catch."""
    z = z + MIN_MORTALITY
    surviving = xp.exp(-z)
    dying = -xp.expm1(-z)
    if plus_group == "lifetime":
        surviving[-1] = 0
        dying[-1] = 1
    return surviving, dying / z


@dataclass(frozen=True)
class Mortality:
    """The biology as the twins see it: the arguments of `Biology.for_kernel`, on the host."""

    selectivity: Array
    season_mortality: Array
    off_season_survival: Array
    target_yield: Array
    spawner_weight: Array
    spawning_selectivity: Array
    fished_first: int
    plus: int

    def only(self, lanes: Array) -> Self:
        values = [getattr(self, field.name) for field in fields(self)]
        return type(self)(*(value[:, lanes] if np.ndim(value) else value for value in values))

    def survival_under(self, effort: Array) -> tuple[Array, Array]:
        z = self.selectivity * effort + self.season_mortality
        return season_survival(np, z, PLUS_GROUPS[self.plus])

    def ssb(self, numbers: Array, effort: Array) -> Array:
        if self.fished_first:
            numbers = numbers * np.exp(-self.spawning_selectivity * effort)
        return total(numbers * self.spawner_weight)

    def survivors(self, numbers: Array, effort: Array) -> Array:
        """Return the fish a year older, with the first age left empty for the recruits."""
        alive = numbers * self.survival_under(effort)[0] * self.off_season_survival
        older = np.concatenate([np.zeros_like(alive[:1]), alive[:-1]])
        if PLUS_GROUPS[self.plus] == "accumulating":
            older[-1] += alive[-1]
        return older

    def solve(self, numbers: Array, tac: Array, cap: Array) -> tuple[Array, Array]:
        """Return the effort that takes a TAC, and its status.

        The catch is concave in the effort, so Newton's method climbs to the root from zero.
        """
        limits = np.finfo(numbers.dtype)
        stop = 1e-8 if limits.bits == 64 else 3e-4
        biomass = numbers * self.target_yield
        m = self.season_mortality + MIN_MORTALITY
        effort = np.zeros_like(tac)
        active = np.ones(len(tac), bool)
        capped = np.zeros(len(tac), bool)
        for _ in range(60):
            f = self.selectivity * effort
            surviving, mean_survival = self.survival_under(effort)
            miss = tac - effort * total(biomass * mean_survival)
            slope = total(biomass * ((m * mean_survival + f * surviving) / (f + m)))
            active &= np.abs(miss) >= 4 * limits.eps * tac  # an infinite TAC goes on to the cap
            moved = np.clip(effort + miss / np.maximum(slope, limits.tiny), 0, cap)
            capped = np.where(active, (moved >= cap) & (miss > 0), capped)
            small = np.abs(moved - effort) <= stop * effort
            effort = np.where(active, moved, effort)
            active &= ~small
            if not active.any():
                break
        return effort, np.select([active, capped], [Status.NOT_CONVERGED, Status.CAPPED])


def _fishing_year(
    numbers: Array,
    target: Array,
    max_effort: Array,
    other_yield: Array,
    by_tac: int,
    two_yields: int,
    **biology: Any,
) -> tuple[Array, ...]:
    fishery = Mortality(**biology)
    wanted = np.fmax(target, 0)
    if by_tac:
        effort, status = fishery.solve(numbers, wanted, max_effort)
    else:
        effort = np.minimum(wanted, max_effort)
        status = np.where(wanted > max_effort, Status.CAPPED, Status.SOLVED)
    status = np.select(
        [np.isnan(target), wanted == 0], [Status.NOT_CONVERGED, Status.CLOSED], status
    )
    exposed = numbers * fishery.survival_under(effort)[1]
    taken = effort * total(exposed * fishery.target_yield)
    other = effort * total(exposed * other_yield) if two_yields else taken
    survivors = fishery.survivors(numbers, effort)
    survivors = np.where(survivors > 0, np.maximum(survivors, _MIN_FISH), 0)
    return effort, taken, other, fishery.ssb(numbers, effort), status, survivors


def example_biology(rng: np.random.Generator, lanes: int, ages: int) -> dict[str, Any]:
    selectivity = rng.uniform(0.2, 1, (ages, lanes))
    return {
        "selectivity": selectivity,
        "season_mortality": rng.uniform(0.1, 0.4, (ages, 1)),
        "off_season_survival": rng.uniform(0.9, 1, (ages, 1)),
        "target_yield": selectivity * rng.uniform(0.5, 2, (ages, 1)),
        "spawner_weight": np.linspace(0, 2, ages)[:, None],
        "spawning_selectivity": selectivity * 0.3,
        "fished_first": 1,
        "PLUS": 1,
    }


def _example(rng: np.random.Generator, lanes: int, ages: int = 7) -> dict[str, Any]:
    biology = example_biology(rng, lanes, ages)
    return biology | {
        "numbers": rng.uniform(100, 1000, (ages, lanes)),
        "target": rng.uniform(-50, 400, lanes).clip(0) * ages,
        "max_effort": np.array([1.5]),
        "other_yield": biology["target_yield"] * rng.uniform(1, 1.4, (ages, 1)),
        "by_tac": 1,
        "two_yields": 1,
    }


FISHING_YEAR = Kernel(
    "fishing_year",
    "population/fishing_year.h",
    inputs={
        "numbers": Reals("AGES"),
        "target": Reals(),
        "max_effort": Reals(),
        "other_yield": Reals("AGES"),
        **BIOLOGY_INPUTS,
    },
    integers=("by_tac", "two_yields", *BIOLOGY_INTEGERS),
    outputs={
        "effort": Reals(),
        "taken": Reals(),
        "other": Reals(),
        "ssb": Reals(),
        "status": Statuses(),
        "survivors": Reals("AGES"),
    },
    tile=TILE,
    twin=_fishing_year,
    example=_example,
)
