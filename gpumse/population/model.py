"""The operating model: the true stock in a block of lanes."""

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.schedule import schedule
from gpumse.population.start import Numbers
from gpumse.population.stock import Stock


class OperatingModel:
    """Each year, call `recruit` and then `fish`."""

    def __init__(self, stock: Stock, lanes: Lanes) -> None:
        self.stock, self.lanes = stock, lanes
        self.dynamics = Dynamics(stock.recruitment.curve.in_lanes(lanes), stock.recruit_lag)
        self.biology = schedule(stock, lanes, resample=True)
        self.expected_biology = schedule(stock, lanes, resample=False)
        self._deviations = stock.recruitment.deviations(lanes)
        self._given = stock.recruitment.given_by_year(lanes)
        noise = stock.survival_noise
        self._survival = noise and noise.start(lanes, "survival", len(stock.ages))
        self._last: FishedYear | None = None
        try:
            self._start_numbers, self.start_effort = stock.start.state(
                lanes, self.expected_biology(stock.first_year), self.dynamics
            )
        except InputError as error:
            raise error.under("stock", "start") from None

    def recruit(self) -> Population:
        """The next 1 January."""
        if self._last is None:
            return self._first_population()
        year = self._last.population.year + 1
        if self._survival:
            self._last.survivors[...] *= self._survival(year)
        deviation, given = self._deviations(year), self._given.get(year)
        return self.dynamics.advance(self._last, self.biology(year), deviation, given)

    def fish(self, population: Population, target: Target) -> FishedYear:
        self._last = self.dynamics.fish(population, self.biology(population.year), target)
        return self._last

    def _first_population(self) -> Population:
        lanes, start, year = self.lanes, self.stock.start, self.stock.first_year
        numbers = lanes.spread(self._start_numbers).copy()
        past_ssb = self._past_ssb()
        if start.noise:
            numbers *= start.noise.start(lanes, "start", len(numbers))(year)
        deviation = None
        if year in self._given:
            numbers[0] = self._given[year]
        elif isinstance(start, Numbers) and start.recruits == "drawn":
            same_year = self.biology(year).ssb(numbers, self.start_effort)
            deviation = self._deviations(year)
            parents = past_ssb[0] if self.dynamics.lag else same_year
            numbers[0] = self.dynamics.curve.recruits(lanes.xp, parents) * deviation
        return Population(year, numbers, past_ssb, deviation)

    def _past_ssb(self) -> tuple[Array, ...]:
        """From the stock's history; a year that it lacks had the SSB of the starting numbers."""
        lanes, first_year, known = self.lanes, self.stock.first_year, {}
        if history := self.stock.history:
            years = history.ssb.labels("past_year") or []
            known = dict(zip(years, lanes.take(history.ssb, "past_year"), strict=True))
        steady = self.expected_biology(first_year).ssb(self._start_numbers, self.start_effort)
        years_before = range(first_year - max(self.dynamics.lag, 1), first_year)
        return tuple(lanes.spread(known.get(year, steady)) for year in years_before)
