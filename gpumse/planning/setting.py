"""What the terms of an objective know, apart from the paths."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, Self

from gpumse.compute import Array, Backend, Lanes, weighted_sum
from gpumse.parameters import Parameter
from gpumse.planning.projection import pick


@dataclass(frozen=True)
class Goal:
    """The equilibrium that a plan aims at. Arrays are (stock, 1, lane), or else (cell, lane)."""

    catch: Array
    late_biomass: Array
    late_spawners: Array
    numbers: Array
    numbers_squared: Array
    """For each cell, the sum of the squares of its stock's numbers."""


@dataclass(frozen=True)
class PlanSetting:
    """An optimiser drops lanes as they finish, so take every array from here, each time."""

    lanes: Lanes
    """Its axes are the stocks and the planned years."""
    owners: tuple[int, ...]
    """The stock of each cell."""
    whole_goal: Callable[[], Goal]
    whole_discount: Array
    whole_cost: Array
    _chosen: Array | None = None
    _whole: dict[Hashable, Array] = field(default_factory=dict)
    _kept: dict[Hashable, Array] = field(default_factory=dict)

    @property
    def backend(self) -> Backend:
        return self.lanes.backend

    @property
    def xp(self) -> Any:
        return self.lanes.xp

    @property
    def discount(self) -> Array:
        """(year, lane): 1 in the first planned year."""
        return self.keep("discount", lambda: self.whole_discount)

    @property
    def cost(self) -> Array:
        """(fishery, year, lane): the cost of a unit of directed F."""
        return self.keep("cost", lambda: self.whole_cost)

    @property
    def goal(self) -> Goal:
        whole = vars(self.whole_goal())
        return Goal(**{name: self.keep(("goal", name), whole[name].copy) for name in whole})

    def take(self, parameter: Parameter, *dims: str) -> Array:
        """A parameter as an array of shape (*dims, lane), over any of "stock" and "year"."""
        # By identity, since comparing labelled arrays costs more than a projection. Holding the
        # parameter in the key keeps that identity from being used again.
        key = (id(parameter), parameter, dims)
        return self.keep(key, lambda: self.lanes.take(parameter, *dims))

    def total(self, values: Array) -> Array:
        """The sum over all but the lanes, in a fixed order."""
        rows = self.xp.ascontiguousarray(values).reshape(-1, values.shape[-1])
        ones = self.keep(("ones", len(rows)), lambda: self.backend.full((len(rows), 1), 1))
        return weighted_sum(self.backend, rows, ones)

    def keep(self, key: Hashable, make: Callable[[], Array]) -> Array:
        """An array that is made once for the whole block, in the lanes that are still at work."""
        if key not in self._kept:
            if key not in self._whole:
                self._whole[key] = make()
            whole = self._whole[key]
            self._kept[key] = whole if self._chosen is None else pick(whole, self._chosen)
        return self._kept[key]

    def only(self, lanes: Array) -> Self:
        chosen = lanes if self._chosen is None else self._chosen.take(lanes)
        return replace(self, _chosen=chosen, _kept={})
