"""An index of the year classes that enter the stock after the last data year."""

from typing import Annotated, NamedTuple

from pydantic import Field

from gpumse.compute import Array, Lanes
from gpumse.parameters import Count, Parameter, Positive, Spec
from gpumse.population.dynamics import Target
from gpumse.population.model import OperatingModel, StockState
from gpumse.population.noise import Noise, Noises
from gpumse.population.recent import Recent


class YearClasses(NamedTuple):
    bias: Array
    noises: Noises
    errors: Recent[Array]
    """Of those in view, by the year in which they enter. Each keeps the one that it was given."""


class RecruitIndex(Spec):
    """An index of the recruits of the years after the last data year: the true ones x `bias` x
    `noise`. Forecasts use it in place of the curve, with any estimator.

    >>> RecruitIndex(years_ahead=2).bias
    1.0
    """

    years_ahead: Annotated[Count, Field(le=10)] = 1
    """The years after the last data year whose recruits it sees. Where their parents have yet to
    spawn, the stock is taken to be fished until then at last year's effort."""
    noise: Noise | None = None
    """A random multiplier for each year class; by default none."""
    bias: Positive = Parameter(1)
    """A constant multiplier."""

    def init(self, lanes: Lanes) -> YearClasses:
        noises = Noises.of(lanes, (self.noise, "recruit index"))
        none = Recent[Array]((None,) * self.years_ahead, lanes.axes["year"][0])
        return YearClasses(lanes.take(self.bias), noises, none)

    def step(self, state: YearClasses, data_year: int) -> YearClasses:
        """Return the state with errors for the year classes that come into view."""
        bias, noises, errors = state
        for year in range(errors.stop, data_year + self.years_ahead + 1):
            noises, error = noises.step(year, bias)
            errors = errors.then(year, error)
        return YearClasses(bias, noises, errors)

    def seen(
        self, state: YearClasses, data_year: int, model: OperatingModel, truth: StockState
    ) -> dict[int, Array]:
        """Return the recruits as it sees them, by year."""
        last = truth.fished.get(truth.population.year - 1)
        effort = last.applied if last else Target("effort", model.start_effort)
        seen = {}
        for year in range(data_year + 1, data_year + self.years_ahead + 1):
            if (error := state.errors.get(year)) is None:
                continue  # it entered before the simulation
            while truth.population.year < year:
                # A step changes nothing, and draws the numbers that the year itself will.
                truth, _ = model.step(truth, effort)
            seen[year] = (truth.fished.get(year) or truth).population.recruits * error
        return seen
