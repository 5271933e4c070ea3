"""The operating model: the true stock in a block of lanes."""

from dataclasses import replace
from typing import Literal

from gpumse.compute import Array, Lanes
from gpumse.errors import section
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.schedule import schedule
from gpumse.population.start import Numbers
from gpumse.population.stock import Stock


class OperatingModel:
    """Each year, call `recruit` and then `fish`."""

    def __init__(self, stock: Stock, lanes: Lanes) -> None:
        self.stock = stock
        self.lanes = lanes
        self.dynamics = Dynamics(stock.recruitment.curve.in_lanes(lanes), stock.recruit_lag)
        self.biology = schedule(stock, lanes, resample=True)
        self.expected_biology = schedule(stock, lanes, resample=False)
        self._deviations = stock.recruitment.deviations(lanes)
        self._given = stock.recruitment.given_by_year(lanes)
        noise = stock.survival_noise
        self._survival = noise and noise.start(lanes, "survival", len(stock.ages))
        self._last: FishedYear | None = None
        with section("stock", "start"):
            self._start_numbers, self.start_effort = stock.start.state(
                lanes, self.expected_biology(stock.first_year), self.dynamics
            )
        self.conventions = self.expected_biology(stock.first_year).conventions

    def recruit(self) -> Population:
        """The next 1 January."""
        if self._last is None:
            return self._first_population()
        year = self._last.population.year + 1
        if self._survival:
            self._last.survivors[...] *= self._survival(year)
        deviation = self._deviations(year)
        given = self._given.get(year)
        return self.dynamics.advance(self._last, self.biology(year), deviation, given)

    def fish(self, population: Population, target: Target) -> FishedYear:
        self._last = self.dynamics.fish(population, self.biology(population.year), target)
        return self._last

    def history(self, name: Literal["ssb", "catch"]) -> dict[int, Array]:
        """One series of the stock's history, by year; empty if it has none."""
        series = getattr(self.stock.history, name, None)
        if series is None:
            return {}
        values = self.lanes.take(series, "past_year")
        return dict(zip(series.labels("past_year"), values, strict=True))

    def past_ssb(self, years: range) -> tuple[Array, ...]:
        """The SSB of years before the first. One that the history lacks had that of the start."""
        known = self.history("ssb")
        steady = self._start_ssb()
        return tuple(self.lanes.spread(known.get(year, steady)) for year in years)

    def _start_ssb(self) -> Array:
        biology = self.expected_biology(self.stock.first_year)
        return biology.ssb(self._start_numbers, self.start_effort)

    def _first_population(self) -> Population:
        lanes = self.lanes
        start = self.stock.start
        year = self.stock.first_year
        numbers = lanes.spread(self._start_numbers).copy()
        if start.noise:
            numbers *= start.noise.start(lanes, "start", len(numbers))(year)
        past_ssb = self.past_ssb(range(year - max(self.dynamics.lag, 1), year))
        population = Population(year, numbers, past_ssb, survivors=self._first_survivors(numbers))
        if year in self._given:
            return population.with_recruits(self._given[year])
        if not self._draws_first_recruits:
            return population
        parents = past_ssb[0]
        if not self.dynamics.lag:
            parents = self.biology(year).ssb(numbers, self.start_effort)
        deviation = self._deviations(year)
        recruits = self.dynamics.curve.recruits(lanes.xp, parents) * deviation
        return replace(population.with_recruits(recruits), deviation=deviation)

    @property
    def _draws_first_recruits(self) -> bool:
        return isinstance(self.stock.start, Numbers) and self.stock.start.recruits == "drawn"

    def _first_survivors(self, numbers: Array) -> Array | None:
        """In a stock that is one plus group, the starting fish that are not recruits."""
        if len(numbers) > 1 or self.stock.plus_group != "accumulating":
            return None
        if self._draws_first_recruits:
            return numbers[0].copy()
        xp = self.lanes.xp
        whole = self._start_numbers[0]
        older = xp.maximum(whole - self.dynamics.curve.recruits(xp, self._start_ssb()), 0)
        return numbers[0] * older / xp.where(whole > 0, whole, 1)
