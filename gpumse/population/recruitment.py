"""Recruitment: a curve, a lag and a noise."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

from gpumse.compute import Array, Lanes, YearTable
from gpumse.errors import InputError
from gpumse.parameters import Parameter, Spec, Values, Whole
from gpumse.population.curves import Curve
from gpumse.population.noise import Innovations, Lognormal, Noise, Noises, scan


class RecruitmentState(NamedTuple):
    noises: Noises
    multiplier: YearTable | None
    one: Array


class Recruitment(Spec):
    """Recruits are the curve at the SSB of `lag` years before, times the noise."""

    curve: Curve
    """Recruits as a function of the SSB. Forecasts and equilibria use it without the noise."""
    noise: Noise | None = None
    """A random multiplier of the recruits; by default none."""
    lag: Whole | None = None
    """Years from the parents' SSB; by default the first age. Autumn spawners recruit at age 0
    with a lag of 1. With fishing before spawning, a lag of 0 is refused under a TAC."""
    multiplier: Annotated[Parameter, Values(over=("year",), least=0)] | None = None
    """A factor on recruitment, which may differ by year, and of which the manager does not know;
    by default none."""
    multiplier_years: tuple[int, int] | None = None
    """The first and last year of the `multiplier`; by default all. They must include a simulated
    year."""
    given: Annotated[Parameter, Values(over=("past_year",), least=0)] | None = None
    """Fixed recruits in the stock's count unit, as `{ year = [..], values = [..] }`; by default
    none. They must include a simulated year."""

    def check(self) -> None:
        if self.given is not None and self.given.labels("past_year") is None:
            raise InputError("needs its years, as in { year = [..], values = [..] }", ("given",))
        if self.multiplier_years and self.multiplier is None:
            raise InputError("is required with multiplier_years", ("multiplier",))
        if self.multiplier_years and self.multiplier_years[0] > self.multiplier_years[1]:
            raise InputError("must be a first year and then a last", ("multiplier_years",))

    def init(self, lanes: Lanes, innovations: Innovations | None = None) -> RecruitmentState:
        """Return its first state. Any `innovations` drive a lognormal noise."""
        sources = (self.noise, "recruitment"), (self.curve.scatter(), "recruitment resampling")
        multiplier = None if self.multiplier is None else lanes.by_year(self.multiplier)
        noises = Noises.of(lanes, *sources)
        if innovations:
            assert isinstance(self.noise, Lognormal)
            driven = self.noise.init(lanes, "recruitment", innovations=innovations)
            noises = noises._replace(states=(driven, *noises.states[1:]))
        return RecruitmentState(noises, multiplier, lanes.backend.full(1, 1))

    def step(self, state: RecruitmentState, year: int) -> tuple[RecruitmentState, Array]:
        """Return the next state, and the year's recruits as a multiple of the curve."""
        first, last = self.multiplier_years or (year, year)
        scale = state.multiplier(year) if state.multiplier and first <= year <= last else None
        noises, deviation = state.noises.step(year, scale)
        return state._replace(noises=noises), state.one if deviation is None else deviation

    def deviations(self, lanes: Lanes, years: Iterable[int]) -> list[Array]:
        """Return the recruits of some years in turn, as multiples of the curve."""
        return scan(self.step, self.init(lanes), years)
