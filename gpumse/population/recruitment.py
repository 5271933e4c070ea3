"""Recruitment: a curve, a lag and a noise."""

from typing import Annotated

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError
from gpumse.parameters import Parameter, Spec, Values, Whole
from gpumse.population.curves import Curve
from gpumse.population.noise import Draws, Noise


class Recruitment(Spec):
    """Recruits are the curve at the SSB of `lag` years before, times the noise.

    The lag is by default the first age; autumn spawners recruit at age 0 with a lag of 1.
    `multiplier`, which may differ by year, scales recruitment in `multiplier_years` (first and
    last) or else always; a manager's forecast does not know of it. `given` fixes the recruits of
    the years that label it.
    """

    curve: Curve
    noise: Noise | None = None
    lag: Whole | None = None
    multiplier: Annotated[Parameter, Values(over=("year",), least=0)] | None = None
    multiplier_years: tuple[int, int] | None = None
    given: Annotated[Parameter, Values(over=("past_year",), least=0)] | None = None

    def check(self) -> None:
        if self.given is not None and self.given.labels("past_year") is None:
            raise InputError("needs its years, as in { year = [..], values = [..] }", ("given",))
        if self.multiplier_years and self.multiplier is None:
            raise InputError("is required with multiplier_years", ("multiplier",))
        if self.multiplier_years and self.multiplier_years[0] > self.multiplier_years[1]:
            raise InputError("must be a first year and then a last", ("multiplier_years",))

    def deviations(self, lanes: Lanes) -> Draws:
        """Each year's recruits as a multiple of the curve."""
        sources = {"recruitment": self.noise, "recruitment resampling": self.curve.scatter()}
        series = [noise.start(lanes, stream) for stream, noise in sources.items() if noise]
        multiplier = None if self.multiplier is None else lanes.by_year(self.multiplier)
        one = lanes.backend.full(1, 1)

        def draw(year: int) -> Array:
            factors = [draws(year) for draws in series]
            first, last = self.multiplier_years or (year, year)
            if multiplier is not None and first <= year <= last:
                factors.append(multiplier(year))
            deviation = factors.pop() if factors else one
            for factor in factors:
                deviation = deviation * factor
            return deviation

        return draw

    def given_by_year(self, lanes: Lanes) -> dict[int, Array]:
        if self.given is None:
            return {}
        years = self.given.labels("past_year") or []
        return dict(zip(years, lanes.take(self.given, "past_year"), strict=True))
