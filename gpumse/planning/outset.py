"""What a plan starts from: one stock's first state, and the biology and draws that lie ahead."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

from gpumse.compute import Array, Lanes, YearTable
from gpumse.compute.joining import stack
from gpumse.errors import InputError
from gpumse.parameters import Parameter, check_labels
from gpumse.population.curves import CurveLanes, Form
from gpumse.population.dynamics import Dynamics, Population
from gpumse.population.model import OperatingModel
from gpumse.population.noise import scan
from gpumse.population.production import ProductionStock
from gpumse.population.schedule import Schedule
from gpumse.population.stock import Stock


@dataclass(frozen=True)
class Outset:
    """A stock as a plan finds it. Without deviations its recruits lie on the curve."""

    lanes: Lanes
    population: Population
    biology: Schedule
    expected_biology: Schedule
    dynamics: Dynamics
    start_effort: Array
    price: YearTable | None = None
    given_recruits: dict[int, Array] = field(default_factory=dict)
    deviations: dict[int, Array] = field(default_factory=dict)
    survival: dict[int, Array] = field(default_factory=dict)
    """Multipliers on each year's survivors, by the age that they reach."""
    production: ProductionStock | None = None
    """The stock, if it has no ages."""

    @classmethod
    def of_aged(cls, stock: Stock, lanes: Lanes, bias: Array, price: Parameter | None) -> Self:
        """Return the operating model's first state, with the draws that `simulate` would make."""
        if stock.feedback:
            cure = "remove it, or simulate the stock under the replanning rule"
            raise InputError(f"no plan can foresee a feedback; {cure}", ("stock", "feedback"))
        lanes = replace(lanes, axes={**lanes.axes, "age": stock.ages, "fleet": stock.fleets})
        check_labels(stock, lanes.axes)
        stock.check_years(lanes.axes["year"])
        model = OperatingModel(stock, lanes)
        state = model.init()
        population = state.population
        later = [year + 1 for year in lanes.axes["year"]]
        drawn = dict(zip(later, scan(model.draw, state.draws, later), strict=True))
        past = enumerate(population.past_ssb, population.year - len(population.past_ssb))
        # An SSB that the history lacks came from the numbers, so it shares their bias.
        past_ssb = tuple(ssb if year in model.real_ssb else ssb * bias for year, ssb in past)
        return cls(
            lanes,
            replace(population, numbers=population.numbers * bias, past_ssb=past_ssb),
            model.biology,
            model.expected_biology,
            model.dynamics,
            model.start_effort,
            None if price is None else lanes.by_year(price, "age"),
            model.given_recruits,
            {year: deviation for year, (deviation, _) in drawn.items()},
            {year - 1: thinning for year, (_, thinning) in drawn.items() if thinning is not None},
        )

    @classmethod
    def of_production(
        cls, stock: ProductionStock, lanes: Lanes, bias: Array, price: Parameter | None
    ) -> Self:
        """Return one age without recruits, with r and K where the kernels read them: as a curve."""
        lanes = replace(lanes, axes={**lanes.axes, "age": [0]})
        biology = stock.biology(lanes)
        zero = lanes.backend.full(1, 0)
        growth = map(lanes.take, (stock.growth_rate, stock.carrying_capacity))
        rows = stack(lanes.xp, [zero + 1, *growth, zero])
        return cls(
            lanes,
            Population(stock.first_year, lanes.take(stock.biomass, "age") * bias, past_ssb=()),
            lambda year: biology,
            lambda year: biology,
            Dynamics(CurveLanes(rows, Form.CONSTANT), lag=1),
            lanes.take(stock.f),
            None if price is None else lanes.by_year(price, "age"),
            given_recruits={year + 1: zero for year in lanes.axes["year"]},
            production=stock,
        )

    @cached_property
    def varies_by_year(self) -> bool:
        year = self.population.year
        repriced = self.price is not None and bool(self.price.years)
        return repriced or bool(self.survival) or self.biology(year) is not self.biology(year + 1)

    @cached_property
    def first_deviation(self) -> Array | None:
        """That of the first year's recruits, if they are still to come as they depend on its F."""
        follow = self.dynamics.recruits_follow_fishing(self.biology(self.population.year))
        return self.population.deviation if follow else None
