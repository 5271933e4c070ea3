"""The terms of an objective, and what they know. A plan minimises their sum, its loss."""

from abc import abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from gpumse.compute import Array, Backend, Lanes, total, weighted_sum
from gpumse.errors import InputError, brief, suggest
from gpumse.parameters import Axes, Choice, NonNegative, Parameter, Positive, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.planning.goal import Goal
from gpumse.planning.projection.paths import Paths, Slopes, pick, picked


@dataclass(frozen=True)
class TermContext:
    """What a term knows of a plan besides its paths.

    An optimiser drops lanes as they finish, so take every array from here, each time.
    """

    lanes: Lanes
    """Its axes are the stocks and the planned years."""
    owners: Array
    """The position of each cell's stock."""
    discount: Array
    """Over (year, lane): 1 in the first planned year."""
    cost: Array
    """Over (fishery, year, lane): the cost of a unit of directed F."""
    whole_goal: Callable[[], Goal]
    _chosen: Array | None = None
    _whole: dict[Hashable, Array] = field(default_factory=dict)
    _kept: dict[Hashable, Array] = field(default_factory=dict)

    @property
    def backend(self) -> Backend:
        return self.lanes.backend

    @property
    def xp(self) -> Any:
        return self.lanes.xp

    @cached_property
    def goal(self) -> Goal:
        """The target equilibrium. It is found only if a term asks, as a stock may have none."""
        whole = self.whole_goal()
        return whole if self._chosen is None else picked(whole, self._chosen)

    def take(self, parameter: Parameter, *dims: str) -> Array:
        """Return a parameter as an array of shape (*dims, lane), over any of "stock" and "year"."""
        # By identity, since comparing labelled arrays costs more than a projection. Holding the
        # parameter in the key keeps that identity from being used again.
        key = (id(parameter), parameter, dims)
        return self.keep(key, lambda: self.lanes.take(parameter, *dims))

    def total(self, values: Array) -> Array:
        """Return the sum over all but the lanes, in a fixed order."""
        rows = self.xp.ascontiguousarray(values).reshape(-1, values.shape[-1])
        ones = self.keep(("ones", len(rows)), lambda: self.backend.full((len(rows), 1), 1))
        return weighted_sum(self.backend, rows, ones)

    def keep(self, key: Hashable, make: Callable[[], Array]) -> Array:
        """Return an array, made once for the whole block, in the lanes that are still at work."""
        if key not in self._kept:
            if key not in self._whole:
                self._whole[key] = make()
            whole = self._whole[key]
            self._kept[key] = whole if self._chosen is None else pick(whole, self._chosen)
        return self._kept[key]

    def only(self, lanes: Array) -> Self:
        chosen = lanes if self._chosen is None else self._chosen.take(lanes)
        discount, cost = (pick(array, lanes) for array in (self.discount, self.cost))
        return replace(self, discount=discount, cost=cost, _chosen=chosen, _kept={})


_OVER = ("year", "stock")
Weight = Annotated[Parameter, Values(over=_OVER, least=0)]
Level = Annotated[Parameter, Values(over=_OVER, above=0)]

_MIN_MARKET_SHARE = 1e-6


class Term(Choice):
    """One part of the loss that a plan minimises.

    A term of your own is array code that never waits for the device.
    """

    is_discounted: ClassVar[bool] = False

    weight: Weight = Parameter(1)
    """How many times the term counts, by stock or year if need be."""
    stocks: tuple[str, ...] = ()
    """The stocks for which it counts; by default all."""
    years: tuple[int, int] | None = None
    """The first and last year in which it counts; by default all the planned years."""

    @abstractmethod
    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        """Return the loss in each lane, and its derivatives. The paths cover the planned years."""

    @property
    def needs_goal(self) -> bool:
        """Whether it refers to the target equilibrium, whose F is then the first guess."""
        return False

    def weights(self, setting: TermContext) -> Array:
        """Return the weight over (stock, year, lane), which is 0 where the term does not count."""
        lanes = setting.lanes

        def make() -> Array:
            stocks = lanes.axes["stock"]
            years = np.array(lanes.axes["year"])
            first, last = self.years or years[[0, -1]]
            chosen = [name in (self.stocks or stocks) for name in stocks]
            counts = np.outer(chosen, (years >= first) & (years <= last))[..., None]
            return lanes.backend.asarray(counts * lanes.on_host(self.weight, "stock", "year"))

        return setting.keep(("weights", id(self)), make)

    def check_against(self, axes: Axes) -> None:
        years = axes["year"]
        for name in self.stocks:
            if name not in axes["stock"]:
                raise InputError(
                    f"'{name}' is unknown; {suggest(name, axes['stock'])}", ("stocks",)
                )
        if self.years and not years[0] <= self.years[0] <= self.years[1] <= years[-1]:
            raise InputError(f"must be a first and a last of the years {brief(years)}", ("years",))


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


Objective = Annotated[tuple[Term, ...], BeforeValidator(_listed), Field(min_length=1)]


def idle_target_f(objective: Objective) -> IdleKeys:
    """Name `target_f` unless a term refers to the target equilibrium, as a user's own may."""
    if not any(term.needs_goal or term.user_code() for term in objective):
        cause = "as no term of the objective refers to the target equilibrium"
        yield ("target_f",), f"{cause}; add one such as end_point"


class Tracking(Term):
    """The sum of (value / aim - 1)^2 over stocks and years."""

    path: ClassVar[str]
    level: Level | None = None
    """The aim, in the stocks' mass unit. By default it is the value at the target equilibrium."""
    share: Level = Parameter(1)
    """A multiplier on the aim."""
    above: NonNegative = Parameter(1)
    """How many times a value above its aim counts, as against one below."""

    @property
    def needs_goal(self) -> bool:
        return self.level is None

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        if self.level is None:
            whole = getattr(setting.goal, self.path)
        else:
            whole = setting.take(self.level, "stock", "year")
        aim = whole * setting.take(self.share, "stock", "year")
        weights = self.weights(setting)
        miss = getattr(paths, self.path) / aim - 1
        weighted = miss * setting.xp.where(miss > 0, weights * setting.take(self.above), weights)
        return setting.total(weighted * miss), Slopes(**{self.path: 2 * weighted / aim})


class TargetBiomass(Tracking):
    """Holds the biomass at the season's end near an aim, by the sum of (value / aim - 1)^2."""

    kind: ClassVar[str] = "target_biomass"
    path: ClassVar[str] = "late_biomass"


class TargetSpawning(Tracking):
    """Holds the mature biomass at the season's end near an aim, as `TargetBiomass` does all."""

    kind: ClassVar[str] = "target_spawning"
    path: ClassVar[str] = "late_spawners"


class TargetHarvest(Tracking):
    """Holds the catch near an aim, by the sum of (catch / aim - 1)^2."""

    kind: ClassVar[str] = "target_harvest"
    path: ClassVar[str] = "catch"


class MaxHarvest(Term):
    """Seeks the greatest catch: its loss is minus the discounted catch."""

    kind: ClassVar[str] = "max_harvest"
    is_discounted: ClassVar[bool] = True
    relative: bool = False
    """Whether each catch is divided by that of the target equilibrium."""

    @property
    def needs_goal(self) -> bool:
        return self.relative

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        slope = -self.weights(setting) * setting.discount
        if self.relative:
            slope = slope / setting.goal.catch
        return setting.total(slope * paths.catch), Slopes(catch=slope)


class LogHarvest(Term):
    """Minus the discounted sum of ln(1 + catch / `unit`)."""

    kind: ClassVar[str] = "log_harvest"
    is_discounted: ClassVar[bool] = True
    unit: Positive = Parameter(1)
    """A catch, in the stocks' mass unit. The plan depends on it."""

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        weights = -self.weights(setting) * setting.discount
        unit = setting.take(self.unit)
        loss = setting.total(weights * setting.xp.log1p(paths.catch / unit))
        return loss, Slopes(catch=weights / (unit + paths.catch))


def end_miss(paths: Paths, setting: TermContext) -> tuple[Array, Array]:
    """Return each cell's part of its stock's squared distance from the goal, and its slope."""
    goal = setting.goal
    miss = paths.final_numbers - goal.numbers
    relative = miss / goal.numbers_squared
    return relative * miss, 2 * relative


class EndPoint(Term):
    """The squared distance of the final numbers from the target equilibrium, relative to it."""

    kind: ClassVar[str] = "end_point"
    weight: Weight = Parameter(1000)
    """How many times the term counts, by stock if need be."""

    @property
    def needs_goal(self) -> bool:
        return True

    def check(self) -> None:
        if self.years:
            raise InputError("the end point lies after the last year; remove this", ("years",))

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        squares, slope = end_miss(paths, setting)
        weights = self.weights(setting)[:, -1].take(setting.owners, axis=0)
        return setting.total(weights * squares), Slopes(final_numbers=weights * slope)


class Smoothing(Term):
    """Evens out the catch, by the sum of (catch - `level`)^2."""

    kind: ClassVar[str] = "smoothing"
    level: Weight | None = None
    """A catch, in the stocks' mass unit. By default it is the stock's own mean in the plan."""

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        weights = self.weights(setting)
        if self.level is None:
            # A mean under the same weights, so that the slope through it is zero.
            count = setting.xp.maximum(total(weights.swapaxes(0, 1)), 1e-30)
            level = (total((weights * paths.catch).swapaxes(0, 1)) / count)[:, None]
        else:
            level = setting.take(self.level, "stock", "year")
        miss = paths.catch - level
        return setting.total(weights * miss * miss), Slopes(catch=2 * weights * miss)


class Revenue(Term):
    """Minus the discounted value of the landings, at the plan's `prices`.

    Prices are times (catch / `reference_catch`)^-`elasticity`.
    """

    kind: ClassVar[str] = "revenue"
    is_discounted: ClassVar[bool] = True
    elasticity: Annotated[Parameter, Values(over=_OVER, least=0, below=1)] = Parameter(0)
    """How far prices fall as the catch rises: at least 0, and below 1."""
    reference_catch: Level | None = None
    """The catch at which prices are as given, in the stocks' mass unit. Without it they are
    fixed."""
    one_market: bool = False
    """Whether prices follow the catch of all the term's stocks together, as for one species in
    several areas, and not each stock's own."""

    def check(self) -> None:
        if self.elasticity.values.any() and self.reference_catch is None:
            raise InputError("is required with an elasticity", ("reference_catch",))

    def idle_keys(self) -> IdleKeys:
        if self.reference_catch is None:
            yield ("one_market",), "on fixed prices; give an elasticity and a reference_catch"

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        xp = setting.xp
        worth = -self.weights(setting) * setting.discount
        if self.reference_catch is None:
            return setting.total(worth * paths.revenue), Slopes(revenue=worth)
        elasticity = setting.take(self.elasticity, "stock", "year")
        reference = setting.take(self.reference_catch, "stock", "year")
        sells = worth != 0
        supply = (total(sells * paths.catch) if self.one_market else paths.catch) / reference
        share = xp.maximum(supply, _MIN_MARKET_SHARE)
        worth = worth * xp.exp(-elasticity * xp.log(share))
        loss = worth * paths.revenue
        feedback = loss * (supply > _MIN_MARKET_SHARE) * -elasticity / (share * reference)
        by_catch = sells * total(feedback) if self.one_market else feedback
        return setting.total(loss), Slopes(revenue=worth, catch=by_catch)


class Cost(Term):
    """The discounted cost of the effort of every fishery. With `Revenue`, minus the profit."""

    kind: ClassVar[str] = "cost"
    is_discounted: ClassVar[bool] = True

    def check(self) -> None:
        if self.stocks or "stock" in self.weight.dims:
            raise InputError("costs go by fishery, not by stock; set each fishery's cost")

    def evaluate(self, paths: Paths, setting: TermContext) -> tuple[Array, Slopes]:
        slope = self.weights(setting)[0] * setting.discount * setting.cost
        return setting.total(slope * paths.directed_f), Slopes(directed_f=slope)
