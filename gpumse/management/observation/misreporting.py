"""Catches that are reported as more or less than they were."""

from typing import Annotated, NamedTuple

from gpumse.compute import Array, Lanes, YearTable
from gpumse.parameters import Parameter, Spec, Values
from gpumse.population.noise import Noise, Noises
from gpumse.population.recent import Recent


class Reporting(NamedTuple):
    factor: YearTable
    noises: Noises
    shares: Recent[Array]
    """The reported catch over the true, by (fleet, lane), back to the last data year."""


class Misreporting(Spec):
    """Each simulated year's reported catch is the true one x `factor` x `noise`, at every age.

    >>> Misreporting(factor=0.8).factor
    0.8
    """

    factor: Annotated[Parameter, Values(over=("year", "fleet"), above=0)] = Parameter(1)
    """The reported catch as a multiple of the true. It may differ by year or fleet."""
    noise: Noise | None = None
    """A random multiplier that all fleets share; by default none."""

    def init(self, lanes: Lanes, data_lag: int) -> Reporting:
        noises = Noises.of(lanes, (self.noise, "misreporting"))
        shares = Recent[Array].empty(max(data_lag, 1) + 1)
        return Reporting(lanes.by_year(self.factor, "fleet"), noises, shares)

    def step(self, state: Reporting, year: int) -> Reporting:
        """Return the state with a year's share. It is called every year."""
        noises, share = state.noises.step(year, state.factor(year))
        return Reporting(state.factor, noises, state.shares.then(year, share))
