"""The operating model: the true stock in a block of lanes."""

from dataclasses import replace
from typing import NamedTuple

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError, section
from gpumse.parameters import Parameter
from gpumse.population.biology import Biology
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target
from gpumse.population.feedback import FeedbackModel, Opening
from gpumse.population.noise import Innovations, Noises
from gpumse.population.recent import Recent
from gpumse.population.recruitment import RecruitmentState
from gpumse.population.schedule import schedule
from gpumse.population.settling import settle
from gpumse.population.start import Equilibrium, Numbers
from gpumse.population.stock import Stock
from gpumse.variables import Status


class Draws(NamedTuple):
    """The state of a stock's own random processes."""

    recruitment: RecruitmentState
    survival: Noises


class Response(NamedTuple):
    """What a stock's feedback has done."""

    expected: Recent[Biology]
    """The biology of the latest years, had whatever is resampled been at its mean."""
    is_sound: Array | None
    """Where all of this year's values were possible ones."""


class StockState(NamedTuple):
    """The true stock on a 1 January."""

    population: Population
    biology: Biology
    """Of the year that begins."""
    fished: Recent[FishedYear]
    draws: Draws
    response: Response | None = None


class OperatingModel:
    """What never changes of a stock. `init` gives its first state, and `step` each next one.

    Any `innovations` drive the noise of its recruitment, in place of its own draws.
    """

    def __init__(self, stock: Stock, lanes: Lanes, innovations: Innovations | None = None) -> None:
        self._innovations = innovations
        self.stock = stock
        self.lanes = lanes
        self.dynamics = Dynamics(stock.recruitment.curve.in_lanes(lanes), stock.recruit_lag)
        self.biology = schedule(stock, lanes, resample=True)
        """Before any feedback."""
        self._expected = self.biology
        if stock.is_resampled:
            self._expected = schedule(stock, lanes, resample=False)
        self.feedback: FeedbackModel | None = None
        if stock.feedback:
            self.feedback = FeedbackModel(stock.feedback, lanes, stock.default_weights)
        self._settled = self._settled_start()
        self.given_recruits = _by_past_year(stock.recruitment.given, lanes)
        self.real_ssb = _by_past_year(getattr(stock.history, "ssb", None), lanes)
        self.real_catch = _by_past_year(getattr(stock.history, "catch", None), lanes)
        self.start_biology = self._before_the_start(stock.first_year)
        self.conventions = self.start_biology.conventions
        with section("stock", "start"):
            self.start_numbers, self.start_effort = stock.start.state(
                lanes, self.start_biology, self.dynamics
            )
        self._start_ssb = self.start_biology.ssb(self.start_numbers, self.start_effort)

    def expected_biology(self, year: int) -> Biology:
        """Return a year's biology as far as no random number bears on it.

        What is resampled is at its mean, and a feedback has acted only before the first year.
        """
        is_earlier = year < self.stock.first_year
        return self._before_the_start(year) if is_earlier else self._expected(year)

    def init(self, years_kept: int = 1) -> StockState:
        """Return the first 1 January. Each state keeps so many of the years that were fished."""
        stock = self.stock
        year = stock.first_year
        biology = self.biology(year)
        recruitment = stock.recruitment.init(self.lanes, self._innovations)
        population = self._first_population()
        last = biology
        response = None
        if self.feedback:
            last = self.expected_biology(year - 1)
            response = Response(Recent[Biology].empty(years_kept + 1).then(year - 1, last), None)
        if response and not self.dynamics.lag:
            opening = Opening(year, population.with_recruits(0).numbers, population.past_ssb[-1])
            biology, response = self._respond(opening, biology, last, response)
        if year in self.given_recruits:
            population = population.with_recruits(self.given_recruits[year])
        elif self._draws_first_recruits:
            parents = population.past_ssb[0]
            if not self.dynamics.lag:
                parents = biology.ssb(population.numbers, self.start_effort)
            recruitment, deviation = stock.recruitment.step(recruitment, year)
            recruits = self.dynamics.curve.recruits(self.lanes.xp, parents) * deviation
            population = replace(population.with_recruits(recruits), deviation=deviation)
        if response and self.dynamics.lag:
            opening = Opening(year, population.numbers, population.past_ssb[-1])
            biology, response = self._respond(opening, biology, last, response)
        survival = Noises.of(self.lanes, (stock.survival_noise, "survival", len(stock.ages)))
        draws = Draws(recruitment, survival)
        return StockState(population, biology, Recent.empty(years_kept), draws, response)

    def step(self, state: StockState, target: Target) -> tuple[StockState, FishedYear]:
        """Fish the year to a target, and return the next 1 January with what the year was like."""
        return self.advance(state, self.dynamics.fish(state.population, state.biology, target))

    def advance(self, state: StockState, fished: FishedYear) -> tuple[StockState, FishedYear]:
        """Return the 1 January after a fished year, and that year with its survivors' noise."""
        year = state.population.year + 1
        draws, (deviation, survival) = self.draw(state.draws, year)
        if survival is not None:
            fished = replace(fished, survivors=fished.survivors * survival)
        biology = self.biology(year)
        response = state.response
        if response:
            failed = int(Status.NOT_CONVERGED)
            status = self.lanes.xp.where(response.is_sound, fished.status, failed)
            fished = replace(fished, status=status.astype(fished.status.dtype))
        if response and not self.dynamics.lag:  # the recruits come of this year's spawning
            opening = Opening(year, fished.survivors, fished.ssb)
            biology, response = self._respond(opening, biology, state.biology, response)
        given = self.given_recruits.get(year)
        population = self.dynamics.advance(fished, biology, deviation, given)
        if response and self.dynamics.lag:
            opening = Opening(year, population.numbers, fished.ssb)
            biology, response = self._respond(opening, biology, state.biology, response)
        recent = state.fished.then(year - 1, fished)
        return StockState(population, biology, recent, draws, response), fished

    def draw(self, draws: Draws, year: int) -> tuple[Draws, tuple[Array, Array | None]]:
        """Draw the multipliers of a year's recruits, and of any on the survivors that reach it."""
        recruitment, deviation = self.stock.recruitment.step(draws.recruitment, year)
        survival, thinning = draws.survival.step(year)
        return Draws(recruitment, survival), (deviation, thinning)

    def past_ssb(self, years: range) -> tuple[Array, ...]:
        """Return the SSB of years before the first: the history's, or else that of the start."""
        return tuple(self.lanes.spread(self.real_ssb.get(year, self._start_ssb)) for year in years)

    def _respond(
        self, opening: Opening, base: Biology, last: Biology, response: Response
    ) -> tuple[Biology, Response]:
        """Return the biology that the feedback makes of a year's `base`."""
        assert self.feedback is not None
        year = opening.year
        biology, is_sound = self.feedback(opening, base, last)
        expected = biology
        if self.stock.is_resampled:
            last = response.expected.get(year - 1) or last
            expected, _ = self.feedback(opening, self._expected(year), last)
        return biology, Response(response.expected.then(year, expected), is_sound)

    def _settled_start(self) -> dict[str, Array]:
        """Return what any feedback sets at the equilibrium from which the stock starts."""
        start = self.stock.start
        if not self.feedback or not isinstance(start, Equilibrium):
            return {}
        year = self.stock.first_year

        def steady(biology: Biology) -> tuple[Array, Array]:
            return start.steady(self.lanes, biology, self.dynamics)[:2]

        values, found = settle(self.feedback, steady, self._expected(year), year, self.dynamics.lag)
        if not self.lanes.backend.to_host(found).all():
            cause = "no equilibrium with a possible biology was found under the feedback"
            raise InputError(f"{cause}; start from another F, or from numbers", ("stock", "start"))
        return values

    def _before_the_start(self, year: int) -> Biology:
        expected = self._expected(year)
        return expected.changed(**self._settled) if self._settled else expected

    def _first_population(self) -> Population:
        """Return the starting numbers with their noise, before any recruits replace theirs."""
        year = self.stock.first_year
        numbers = self.lanes.spread(self.start_numbers).copy()
        if noise := self.stock.start.noise:
            numbers *= noise.series(self.lanes, "start", [year], len(numbers))[0]
        past_ssb = self.past_ssb(range(year - max(self.dynamics.lag, 1), year))
        return Population(year, numbers, past_ssb, survivors=self._first_survivors(numbers))

    @property
    def _draws_first_recruits(self) -> bool:
        return isinstance(self.stock.start, Numbers) and self.stock.start.recruits == "drawn"

    def _first_survivors(self, numbers: Array) -> Array | None:
        """Return the starting fish that are not recruits, if the stock is one plus group."""
        if len(numbers) > 1 or self.stock.plus_group != "accumulating":
            return None
        if self._draws_first_recruits:
            return numbers[0].copy()
        xp = self.lanes.xp
        whole = self.start_numbers[0]
        older = xp.maximum(whole - self.dynamics.curve.recruits(xp, self._start_ssb), 0)
        return numbers[0] * older / xp.where(whole > 0, whole, 1)


def _by_past_year(series: Parameter | None, lanes: Lanes) -> dict[int, Array]:
    if series is None:
        return {}
    return dict(zip(series.labels("past_year") or [], lanes.take(series, "past_year"), strict=True))
