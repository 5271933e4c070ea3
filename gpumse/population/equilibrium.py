"""The stock at equilibrium under a constant effort, and the searches for reference points."""

from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from gpumse.compute import Array, Kernel, Reals, Statuses, total
from gpumse.population.biology import PLUS_GROUPS, Biology, Quantity
from gpumse.population.catch_equation import (
    BIOLOGY_INPUTS,
    BIOLOGY_INTEGERS,
    MIN_MORTALITY,
    Mortality,
    example_biology,
)
from gpumse.population.curves import CurveLanes, Form
from gpumse.variables import Status

PointName = Literal["msy", "fmax", "f0.1", "f0.1_total", "spr", "crash"]
"""The reference points.

"msy" has the most yield, and "fmax" the most yield per recruit. At "f0.1" the slope of the yield
per recruit is a tenth of that without fishing; at "f0.1_total" so is the slope of the total yield,
recruitment included. "spr" leaves a share of the unfished SSB per recruit. At "crash" the stock
collapses.
"""

_SCAN_STEPS = 48


@dataclass(frozen=True)
class SteadyState:
    """An equilibrium, as its recruits and what each of them amounts to."""

    recruits: Array
    yield_per_recruit: Array
    ssb_per_recruit: Array
    numbers_per_recruit: Array


@dataclass(frozen=True)
class Equilibria:
    """A stock's equilibria in every lane, with yield counted as `quantity`.

    A search returns the least effort up to `top` that meets its goal, and a status: CAPPED at
    `top` if none does, CLOSED at zero if the goal is missed even without fishing.
    """

    biology: Biology
    curve: CurveLanes
    quantity: Quantity = "landings"

    @classmethod
    def per_recruit(cls, biology: Biology, quantity: Quantity = "landings") -> Self:
        return cls(biology, CurveLanes(biology.backend.full((4, 1), 1), Form.CONSTANT), quantity)

    def at(self, effort: Array) -> SteadyState:
        return SteadyState(*self._launch(EQUILIBRIUM, effort=effort))

    def effort_at_point(self, point: PointName, top: Array, spr: Array = 0.3) -> tuple[Array, ...]:
        """Search for a reference point. `spr` is the share that the point "spr" leaves."""
        backend = self.biology.backend
        one = self.per_recruit(self.biology, self.quantity)
        margin = 1e-12 if backend.precision == 64 else 1e-5
        match point:
            case "msy":
                effort, status = self.effort_at_slope(0, top)
                # On a hockey stick it can be at the very edge of collapse.
                inside = effort * (1 - margin)
                return backend.xp.where(self.at(effort).recruits > 0, effort, inside), status
            case "fmax":
                return one.effort_at_slope(0, top)
            case "f0.1":
                return one.effort_at_slope(0.1, top)
            case "f0.1_total":
                return self.effort_at_slope(0.1, top)
            case "spr":
                return one.effort_at_ssb(one.at(backend.full(1, 0)).ssb_per_recruit * spr, top)
            case "crash":
                effort, status = one.effort_at_ssb(self.curve.replacement(backend.xp), top)
                # At a hockey stick's edge, rounding would choose between its plateau and nothing.
                lingers = (self.at(effort).recruits > 0) & (status == int(Status.SOLVED))
                return backend.xp.where(lingers, effort * (1 + margin), effort), status

    def effort_at_ssb(self, ssb: Array, top: Array) -> tuple[Array, ...]:
        return self._launch(SEARCH, level=ssb, top=top, by_ssb=True, scan_steps=_SCAN_STEPS)

    def effort_at_slope(self, share: float, top: Array) -> tuple[Array, ...]:
        """Search for where the yield's slope first falls to a share of that without fishing."""
        level = self.biology.backend.full(1, share)
        return self._launch(SEARCH, level=level, top=top, by_ssb=False, scan_steps=_SCAN_STEPS)

    def _launch(self, kernel: Kernel, **arguments: Any) -> tuple[Array, ...]:
        arguments |= self.biology.for_kernel(self.quantity)
        arguments |= {"curve": self.curve.rows, "FORMS": int(self.curve.forms)}
        return self.biology.backend.launch(kernel, **arguments)


def _per_recruit(fishery: Mortality, effort: Array) -> tuple[Array, Array, Array]:
    surviving, mean_survival = fishery.survival_under(effort)
    survival = surviving * fishery.off_season_survival
    numbers = np.ones_like(survival)
    for age in range(1, len(numbers)):
        numbers[age] = numbers[age - 1] * survival[age - 1]
    if PLUS_GROUPS[fishery.plus] == "accumulating":
        numbers[-1] /= 1 - survival[-1] + MIN_MORTALITY
    caught = effort * total(numbers * mean_survival * fishery.target_yield)
    return caught, fishery.ssb(numbers, effort), numbers


def _equilibrium(effort: Array, curve: Array, forms: int, **biology: Any) -> tuple[Array, ...]:
    caught, ssb, numbers = _per_recruit(Mortality(**biology), effort)
    return CurveLanes(curve, Form(forms)).equilibrium(ssb), caught, ssb, numbers


def _search(
    level: Array, top: Array, curve: Array, forms: int, by_ssb: int, scan_steps: int, **biology: Any
) -> tuple[Array, Array]:
    from gpumse.population.roots import first_root  # SciPy is slow to import

    fishery = Mortality(**biology)

    def measure(effort: Array, lanes: Array) -> tuple[Array, Array]:
        # A complex step gives the slope to full precision.
        caught, ssb, _ = _per_recruit(fishery.only(lanes), effort.astype(float) + 1e-60j)
        recruits = CurveLanes(curve[:, lanes], Form(forms)).equilibrium(ssb)
        value = (recruits * ssb).real if by_ssb else (recruits * caught).imag * 1e60
        return value, recruits.real > 0

    origin, persists = measure(np.zeros_like(top), np.arange(len(top)))
    goal = level if by_ssb else level * origin

    def excess(effort: Array, lanes: Array) -> Array:
        value, persists = measure(effort, lanes)
        return np.where(persists, value - goal[lanes], -origin[lanes])

    reach = np.linspace(0, 1, scan_steps + 1, dtype=top.dtype)[:, None]
    effort, status = first_root(excess, top * reach**2)
    met_unfished = persists & (np.abs(origin - goal) <= np.finfo(top.dtype).eps * np.abs(goal))
    return effort, np.where(met_unfished, Status.SOLVED, status)


def example_curve(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    """Return a kernel's arguments for curves of every form at once."""
    curves = [
        (1, 900, 0, 0),
        (2, 1000, 300, 0),
        (4, 2, 3e-4, 0),
        (8, 900, 400, 0),
        (16, 2, 900, 1.5),
    ]
    return {"curve": np.array(curves, float)[rng.integers(5, size=lanes)].T.copy(), "FORMS": 31}


def _equilibrium_example(rng: np.random.Generator, lanes: int, ages: int = 7) -> dict[str, Any]:
    shared = example_biology(rng, lanes, ages) | example_curve(rng, lanes)
    return shared | {"effort": rng.uniform(0, 0.4, lanes)}


def _search_example(rng: np.random.Generator, lanes: int, ages: int = 7) -> dict[str, Any]:
    shared = example_biology(rng, lanes, ages) | example_curve(rng, lanes)
    goal = {"level": rng.uniform(0.05, 0.3, lanes), "top": np.array([3.0])}
    return shared | goal | {"by_ssb": 0, "scan_steps": _SCAN_STEPS}


EQUILIBRIUM = Kernel(
    "equilibrium",
    "population/equilibrium.h",
    inputs={"effort": Reals(), "curve": Reals(4), **BIOLOGY_INPUTS},
    integers=("FORMS", *BIOLOGY_INTEGERS),
    outputs={
        "recruits": Reals(),
        "yield_per_recruit": Reals(),
        "ssb_per_recruit": Reals(),
        "numbers_per_recruit": Reals("AGES"),
    },
    twin=_equilibrium,
    example=_equilibrium_example,
)

SEARCH = Kernel(
    "equilibrium_search",
    "population/equilibrium.h",
    inputs={"level": Reals(), "top": Reals(), "curve": Reals(4), **BIOLOGY_INPUTS},
    integers=("by_ssb", "scan_steps", "FORMS", *BIOLOGY_INTEGERS),
    outputs={"effort": Reals(), "status": Statuses()},
    twin=_search,
    example=_search_example,
)
