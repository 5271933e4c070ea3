"""The forecast of a stock under given fishing."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from gpumse.compute import Array
from gpumse.population.biology import Biology
from gpumse.population.dynamics import Dynamics, FishedYear, Population, Target


class Forecast(NamedTuple):
    """The years of a forecast, and the stock that they leave."""

    years: list[FishedYear]
    population: Population
    """On the 1 January after the last of those years."""


def forecast(
    dynamics: Dynamics,
    population: Population,
    biology: Biology,
    targets: Iterable[Target],
    deviations: Mapping[int, Array] | None = None,
) -> Forecast:
    """Fish a stock for a year at each target in turn, under one biology.

    Recruits lie on the curve, times any of the `deviations` that is for their year.
    """
    years = []
    for target in targets:
        years.append(dynamics.fish(population, biology, target))
        deviation = (deviations or {}).get(population.year + 1)
        population = dynamics.advance(years[-1], biology, deviation)
    return Forecast(years, population)
