"""Research surveys: an index of the numbers at each age."""

import itertools
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpumse.compute import Array, Lanes, total
from gpumse.errors import InputError
from gpumse.parameters import MAX_LOG_SD, Parameter, Share, Spec, Values
from gpumse.population.biology import Biology

SurveyAtAge = Annotated[Parameter, Values(over=("age",), least=0)]
PastAtAge = Annotated[Parameter, Values(over=("age", "past_year"), least=0)]

SurveyIndex = Callable[[int, Array, Array, Biology], Array]
"""A year's index at age, from its numbers on 1 January, its F and its biology."""


class Survey(Spec):
    """A research survey of the numbers at each age.

    Index = `catchability` x the mean numbers during `timing` x exp(e), with a normal e.

    >>> Survey(catchability=[0.2, 0.1, 0], sigma=0.3, timing=(0.75, 0.85)).lag
    0
    """

    catchability: SurveyAtAge
    """The index per fish, at age. An age with 0 is not surveyed."""
    sigma: Annotated[Parameter, Values(over=("age",), least=0, most=MAX_LOG_SD)] = Parameter(0)
    """The SD of e, at age."""
    correlation: Share = Parameter(0)
    """The correlation of e between ages, which makes year effects."""
    power: Annotated[Parameter, Values(over=("age",))] = Parameter(1)
    """The index is also multiplied by N^(`power` - 1), at age."""
    timing: tuple[float, float] = (0.0, 1.0)
    """Its start and end, as shares of the year."""
    lag: Annotated[int, Field(strict=True, ge=-1, le=100)] = 0
    """Years by which its latest value is older than the latest catch. -1 is a survey in the year
    after, which only ADAPT's `next_year_indices` uses; until that year is fished, the last F
    stands in."""
    past: Annotated[Parameter, Values(over=("age", "past_year"))] | None = None
    """The real index by year and age, negative where it is missing; by default none."""
    past_weight: PastAtAge | None = None
    """Weights for the values of the real index; by default 1."""

    def check(self) -> None:
        if not 0 <= self.timing[0] <= self.timing[1] <= 1:
            raise InputError("must be a start and an end, rising from 0 to 1", ("timing",))
        if self.past is not None:
            years = past_years(self.past, "past")
            if self.past_weight is not None and self.past_weight.labels("past_year") != list(years):
                raise InputError("needs the same years as past", ("past_weight",))
        elif self.past_weight is not None:
            raise InputError("is required with past_weight", ("past",))

    @property
    def years(self) -> range:
        """Those of the real index."""
        return range(0) if self.past is None else past_years(self.past, "past")

    def rows(self, ages: Any) -> list[int]:
        """The positions of the ages that it covers, or once did."""
        covered = np.zeros(len(ages), bool)
        for values in filter(None, (self.catchability, self.past)):
            positive = values.array > 0
            covered |= positive.any([dim for dim in positive.dims if dim != "age"]).values
        return [int(row) for row in np.flatnonzero(covered)]

    def in_lanes(self, lanes: Lanes, name: str) -> SurveyIndex:
        """Return the function that gives its index, with NaN at an age that is not surveyed."""
        xp = lanes.xp
        correlation = lanes.take(self.correlation)
        catchability, sigma, power = (
            lanes.take(values, "age") for values in (self.catchability, self.sigma, self.power)
        )
        catchability = xp.where(catchability > 0, catchability, np.nan)
        shared = sigma * xp.sqrt(correlation)
        own = sigma * xp.sqrt(1 - correlation)
        is_curved = (self.power.values != 1).any()
        least = np.finfo(lanes.backend.dtype).tiny

        def measure(year: int, numbers: Array, f: Array, biology: Biology) -> Array:
            normal = lanes.normal(f"survey {name}", year, 1 + len(numbers))
            exponent = shared * normal[0] + own * normal[1:]
            if is_curved:
                exponent += (power - 1) * xp.log(xp.maximum(numbers, least))
            return catchability * numbers * share_alive(f, biology, *self.timing) * xp.exp(exponent)

        return measure


def past_years(values: Parameter, key: str) -> range:
    years = values.labels("past_year")
    if years is None or len(years) != years[-1] - years[0] + 1:
        raise InputError(
            "needs consecutive years, as in { year = [..], age = [..], values = [[..]] }", (key,)
        )
    return range(years[0], years[-1] + 1)


def share_alive(f: Array, biology: Biology, start: float, end: float) -> Array:
    """The mean share of the fish of 1 January that are alive between two times of the year."""
    xp = biology.backend.xp
    (opens, closes) = biology.conventions.season

    def mortality_until(time: float) -> Array:
        fished = min(max((time - opens) / (closes - opens), 0), 1)
        return biology.natural_mortality * time + f * fished

    if start == end:
        return xp.exp(-mortality_until(start))
    times = sorted({start, end, *(time for time in (opens, closes) if start < time < end)})
    pieces = []
    for first, last in itertools.pairwise(times):
        before = mortality_until(first)
        during = xp.maximum(mortality_until(last) - before, 1e-20)
        pieces.append(xp.exp(-before) * xp.expm1(-during) / during * (first - last))
    return total(pieces) / (end - start)
