"""One stock as a projection needs it: its state, and its biology and recruitment year by year."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from gpumse.compute import Array, Lanes, weighted_sum
from gpumse.errors import InputError
from gpumse.parameters import Parameter, check_labels
from gpumse.planning.projection.twins import KINDS, PlanBiology, StockShape
from gpumse.planning.reference import Reference, ReferenceName, reference_effort
from gpumse.planning.spec import ProductionStock
from gpumse.population.biology import Biology, Quantity, Scale
from gpumse.population.catch_equation import season_survival
from gpumse.population.curves import Form
from gpumse.population.dynamics import Dynamics, Population
from gpumse.population.equilibrium import Equilibria
from gpumse.population.model import OperatingModel
from gpumse.population.noise import scan
from gpumse.population.schedule import Schedule
from gpumse.population.stock import Stock
from gpumse.variables import Status

Pattern = int | None
"""One fleet's selectivity, by its position, or None for the sum of all."""


def stack(xp: Any, arrays: Sequence[Array], axis: int = 0) -> Array:
    """Stack arrays, some of which may have one lane for all."""
    return xp.stack(xp.broadcast_arrays(*arrays), axis=axis)


@dataclass(frozen=True)
class SteadyStock:
    """An equilibrium. `effort` is the multiplier on the summed selectivity."""

    effort: Array
    numbers: Array
    catch: Array
    ssb: Array
    late_biomass: Array
    late_spawners: Array


class StockModel(ABC):
    """Arrays are (age, lane) unless they say otherwise."""

    lanes: Lanes
    numbers: Array
    """On the first 1 January."""
    start_effort: Array

    @property
    def varies_by_year(self) -> bool:
        return False

    def as_drawn(self) -> Self:
        """Return the course with every F measured on the year's own selectivity."""
        return self

    @abstractmethod
    def layout(self, first: int) -> StockShape: ...

    @abstractmethod
    def stock_parameters(self) -> list[Array]:
        """The curve, then when the season opens and how long it lasts."""

    @abstractmethod
    def biology_rows(self, year: int) -> PlanBiology: ...

    @abstractmethod
    def selection(
        self, year: int, pattern: Pattern, quantity: Quantity
    ) -> tuple[Array, Array, Array]:
        """Selectivity, and selectivity times the weight caught and the value landed."""

    @abstractmethod
    def f_per_effort(self, year: int, pattern: Pattern, scale: Scale) -> Array:
        """A fleet's Fbar is over its own ages."""

    @abstractmethod
    def stock_fbar_per_effort(self, year: int, pattern: Pattern) -> Array: ...

    @abstractmethod
    def max_effort(self, year: int) -> Array: ...

    @abstractmethod
    def recruitment(self, year: int) -> tuple[Array, Array, Array]:
        """The multiple of the curve, given recruits, and parents from before the first year."""

    @abstractmethod
    def reference_fbar(self, year: int, point: ReferenceName, quantity: Quantity) -> Array:
        """NaN where the stock has no such point."""

    @abstractmethod
    def steady(self, year: int, reference: Reference, quantity: Quantity) -> SteadyStock: ...


@dataclass
class AgedStockModel(StockModel):
    """Without deviations, recruits lie on the curve, as in a manager's forecast.

    An F stands for the effort that gives it under the expected selectivity, unless `knows_draws`.
    """

    lanes: Lanes
    population: Population
    biology: Schedule
    expected_biology: Schedule
    dynamics: Dynamics
    start_effort: Array
    deviations: dict[int, Array] = field(default_factory=dict)
    given: dict[int, Array] = field(default_factory=dict)
    survival: dict[int, Array] = field(default_factory=dict)
    price: Callable[[int], Array] | None = None
    knows_draws: bool = False

    def __post_init__(self) -> None:
        self.numbers = self.population.numbers
        fished_first = self.biology(self.population.year).conventions.fished_before_spawning
        known = self.population.deviation is None
        self._redraws = self._lag == 0 and fished_first and not known
        if self._redraws:  # the first recruits depend on the first F
            self.numbers = self.numbers.copy()
            self.numbers[0] = 0

    @classmethod
    def of(cls, stock: Stock, lanes: Lanes, bias: Array, price: Parameter | None) -> Self:
        """The true stock, with the draws that `simulate` would give it."""
        lanes = replace(lanes, axes={**lanes.axes, "age": stock.ages, "fleet": stock.fleets})
        check_labels(stock, lanes.axes)
        stock.check_years(lanes.axes["year"])
        model = OperatingModel(stock, lanes)
        state = model.init()
        population = state.population
        later = [year + 1 for year in lanes.axes["year"]]
        drawn = dict(zip(later, scan(model.draw, state.draws, later), strict=True))
        past_ssb = population.past_ssb
        if stock.history is None:  # it came from the numbers, so it shares their bias
            past_ssb = tuple(ssb * bias for ssb in past_ssb)
        return cls(
            lanes,
            replace(population, numbers=population.numbers * bias, past_ssb=past_ssb),
            model.biology,
            model.expected_biology,
            model.dynamics,
            model.start_effort,
            {year: deviation for year, (deviation, _) in drawn.items()},
            model.given_recruits,
            {year - 1: thinning for year, (_, thinning) in drawn.items() if thinning is not None},
            None if price is None else lanes.by_year(price, "age"),
        )

    @functools.cached_property
    def varies_by_year(self) -> bool:
        first = self.population.year
        second = self.population.year + 1
        repriced = self.price is not None and self.price(first) is not self.price(second)
        return repriced or bool(self.survival) or self.biology(first) is not self.biology(second)

    def as_drawn(self) -> Self:
        return replace(self, knows_draws=True)

    def _known_biology(self, year: int) -> Biology:
        return self.biology(year) if self.knows_draws else self.expected_biology(year)

    @property
    def _lag(self) -> int:
        """Constant recruits need no parents, so they can arrive before the spawning."""
        return self.dynamics.lag or int(self.dynamics.curve.forms == Form.CONSTANT)

    def layout(self, first: int) -> StockShape:
        conventions = self.biology(self.population.year).conventions
        last = first + len(self.numbers) - 1
        kind = KINDS.index(conventions.plus_group)
        return StockShape(first, last, kind, self._lag, 0, conventions.fished_before_spawning)

    def stock_parameters(self) -> list[Array]:
        opens, ends = self.biology(self.population.year).conventions.season
        full = self.lanes.backend.full
        return [*self.dynamics.curve.rows, full(1, opens), full(1, ends - opens)]

    def biology_rows(self, year: int) -> PlanBiology:
        biology = self.biology(year)
        off_season = biology.off_season_survival
        late = biology.opening_survival
        if year in self.survival:  # a draw belongs to the age that the survivors reach
            draws = self.survival[year]
            off_season = off_season * self.lanes.xp.concatenate([draws[1:], draws[-1:]])
        return PlanBiology(
            biology.season_mortality,
            off_season,
            biology.spawner_weight,
            biology.f_before_spawning,
            biology.m_before_spawning,
            biology.stock_weight,
            late * biology.stock_weight,
            late * biology.stock_weight * biology.maturity,
        )

    def selection(
        self, year: int, pattern: Pattern, quantity: Quantity
    ) -> tuple[Array, Array, Array]:
        biology = _of_pattern(self.biology(year), pattern)
        landed = biology.yields["landings"]
        value = landed if self.price is None else landed * self.price(year)
        return biology.selectivity, biology.yields[quantity], value

    def f_per_effort(self, year: int, pattern: Pattern, scale: Scale) -> Array:
        if pattern is not None and scale == "fbar":
            return self._known_biology(year).fleet_fbar_per_effort[pattern]
        return _of_pattern(self._known_biology(year), pattern).f_per_effort(scale)

    def stock_fbar_per_effort(self, year: int, pattern: Pattern) -> Array:
        return _of_pattern(self._known_biology(year), pattern).fbar_per_effort

    def max_effort(self, year: int) -> Array:
        return self._known_biology(year).max_effort

    def recruitment(self, year: int) -> tuple[Array, Array, Array]:
        zero, one = (self.lanes.backend.full(1, value) for value in (0, 1))
        since = year - self.population.year
        past_ssb = self.population.past_ssb
        parents = past_ssb[since] if since < len(past_ssb) else zero
        if since == 0:
            return self.population.deviation if self._redraws else zero, zero, parents
        if year in self.given:
            return zero, self.given[year], parents
        return self.deviations.get(year, one), zero, parents

    def reference_fbar(self, year: int, point: ReferenceName, quantity: Quantity) -> Array:
        biology = self.expected_biology(year)
        xp = self.lanes.xp
        effort, status = reference_effort(Equilibria(biology, self.dynamics.curve, quantity), point)
        fbar = effort * biology.fbar_per_effort
        return xp.where(status == int(Status.SOLVED), fbar, xp.full_like(fbar, xp.nan))

    def steady(self, year: int, reference: Reference, quantity: Quantity) -> SteadyStock:
        biology = self.expected_biology(year)
        backend = self.lanes.backend
        equilibria = Equilibria(biology, self.dynamics.curve, quantity)
        effort = reference.effort(self.lanes, equilibria)
        state = equilibria.at(effort)
        numbers = state.numbers_per_recruit * state.recruits
        z = biology.selectivity * effort + biology.season_mortality
        surviving, _ = season_survival(backend.xp, z, biology.conventions.plus_group)
        late = numbers * surviving * biology.opening_survival
        return SteadyStock(
            effort,
            numbers,
            state.yield_per_recruit * state.recruits,
            state.ssb_per_recruit * state.recruits,
            weighted_sum(backend, late, biology.stock_weight),
            weighted_sum(backend, late, biology.stock_weight * biology.maturity),
        )


def _of_pattern(biology: Biology, pattern: Pattern) -> Biology:
    if pattern is None:
        return biology
    names = ("fleet_selectivity", "catch_weight", "discard_weight", "landed_share")
    return replace(biology, **{name: getattr(biology, name)[pattern][None] for name in names})


class ProductionModel(StockModel):
    """One cell, which holds the biomass."""

    def __init__(
        self, stock: ProductionStock, lanes: Lanes, bias: Array, price: Parameter | None
    ) -> None:
        self.lanes = lanes
        self._price = price
        self.numbers = lanes.take(stock.biomass)[None] * bias
        self.start_effort = lanes.take(stock.f)
        self._rate = lanes.take(stock.growth_rate)
        self._max_f = lanes.take(stock.max_f)
        self._capacity = lanes.take(stock.carrying_capacity)
        self._zero = lanes.backend.full(1, 0)
        self._one = lanes.backend.full(1, 1)

    @property
    def varies_by_year(self) -> bool:
        return self._price is not None and "year" in self._price.dims

    def layout(self, first: int) -> StockShape:
        return StockShape(first, first, KINDS.index("production"), lag=1, classes=0, fished_first=0)

    def stock_parameters(self) -> list[Array]:
        return [self._one, self._rate, self._capacity, self._zero, self._zero, self._one]

    def biology_rows(self, year: int) -> PlanBiology:
        zero = self._zero[None]
        one = self._one[None]
        return PlanBiology(zero, one, one, zero, zero, one, one, one)

    def selection(
        self, year: int, pattern: Pattern, quantity: Quantity
    ) -> tuple[Array, Array, Array]:
        price = self._one if self._price is None else self.lanes.by_year(self._price)(year)
        return self._one[None], self._one[None], price[None]

    def f_per_effort(self, year: int, pattern: Pattern, scale: Scale) -> Array:
        return self._one

    def stock_fbar_per_effort(self, year: int, pattern: Pattern) -> Array:
        return self._one

    def max_effort(self, year: int) -> Array:
        return self._max_f

    def recruitment(self, year: int) -> tuple[Array, Array, Array]:
        return self._zero, self._zero, self._zero

    def reference_fbar(self, year: int, point: ReferenceName, quantity: Quantity) -> Array:
        shares = {"f0.1": 0.45, "fmsy": 0.5, "fcrash": 1}
        return self._max_f if point == "max_f" else self._rate * shares[point]

    def steady(self, year: int, reference: Reference, quantity: Quantity) -> SteadyStock:
        f = self.reference_fbar(year, reference.at, quantity) * self.lanes.take(reference.times)
        biomass = self._capacity * (1 - f / self._rate)
        if (self.lanes.backend.to_host(biomass) <= 0).any():
            raise InputError("reaches the growth rate, where no fish are left", ("times",))
        return SteadyStock(f, biomass[None], f * biomass, biomass, biomass, biomass)
