"""Research surveys: an index of the numbers at each age."""

import itertools
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictBool

from gpumse.assessment.ageing import AgeingError, AgeReader
from gpumse.assessment.inputs import BiomassMeasure
from gpumse.compute import Array, Lanes, total, weighted_sum
from gpumse.errors import InputError, section
from gpumse.management.observation.log_errors import Correlation, LogErrors, check_correlation
from gpumse.parameters import MAX_LOG_SD, Parameter, Spec, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Biology
from gpumse.population.stock import SamplingDraws

SurveyAtAge = Annotated[Parameter, Values(over=("age",), least=0)]
PastAtAge = Annotated[Parameter, Values(over=("age", "past_year"), least=0)]
PastWithGaps = Annotated[Parameter, Values(over=("age", "past_year"), least=-1)]
WeightAtAge = Annotated[Parameter, Values(over=("age",), least=-1)]

SurveyIndex = Callable[[int, Array, Array, Biology], Array]
"""A year's index at age, from its numbers on 1 January, its F and its biology."""
Weigher = Callable[[Array | Mapping[int, Array], Array], Array]
"""A year's biomass index, from its index by the position of each age, and the weights at age."""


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
    correlation: Correlation = Parameter(0)
    """The correlation of e between ages, which makes year effects: one number from 0 to 1, or a
    matrix over `age` and `other_age`."""
    ageing: AgeingError | None = None
    """The error in ageing its fish; by default none."""
    power: Annotated[Parameter, Values(over=("age",))] = Parameter(1)
    """The index is also multiplied by N^(`power` - 1), at age."""
    power_of: Literal["january", "surveyed"] = "january"
    """Whether that N is of 1 "january", or is what is "surveyed", as in the state-space model."""
    plus_group: StrictBool = False
    """Whether its last age also counts all older fish."""
    measures: Literal["numbers_at_age", BiomassMeasure] = "numbers_at_age"
    """What it follows. Anything but "numbers_at_age" makes one index of the whole stock, whose keys
    are those of the first age, and which only some assessments use."""
    timing: tuple[float, float] = (0.0, 1.0)
    """Its start and end, as shares of the year."""
    lag: Annotated[int, Field(strict=True, ge=-1, le=100)] = 0
    """Years by which its latest value is older than the latest catch. -1 is a survey in the year
    after, which ADAPT's `next_year_indices` and the state-space model use; until that year is
    fished, the last F stands in."""
    past: Annotated[Parameter, Values(over=("age", "past_year"))] | None = None
    """The real index by year and age, negative where it is missing; by default none."""
    past_weight: PastWithGaps | None = None
    """Weights for the values of the real index, with -1 for none. By default none has one."""
    weight: WeightAtAge | None = None
    """The weight that an assessment gives each simulated value, at age, or -1 as by default."""

    def check(self) -> None:
        if not 0 <= self.timing[0] <= self.timing[1] <= 1:
            raise InputError("must be a start and an end, rising from 0 to 1", ("timing",))
        with section("correlation"):
            check_correlation(self.correlation)
        if self.ageing:
            with section("ageing"):
                self.ageing.check_has_no_fleets()
        if self.past is not None:
            years = past_years(self.past, "past")
            if self.past_weight is not None and self.past_weight.labels("past_year") != list(years):
                raise InputError("needs the same years as past", ("past_weight",))
        elif self.past_weight is not None:
            raise InputError("is required with past_weight", ("past",))

    def idle_keys(self) -> IdleKeys:
        if not self.has_ages:
            yield ("ageing",), 'on an index without ages; set measures = "numbers_at_age"'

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
        return [int(row) for row in np.flatnonzero(covered[: None if self.has_ages else 1])]

    @property
    def has_ages(self) -> bool:
        return self.measures == "numbers_at_age"

    def in_lanes(self, lanes: Lanes, name: str, drawn: SamplingDraws | None) -> SurveyIndex:
        """Return the function that gives its index, with NaN at an age that is not surveyed."""
        xp = lanes.xp
        catchability, power = (lanes.take(one, "age") for one in (self.catchability, self.power))
        is_curved = (self.power.values != 1).any()
        if drawn:
            catchability = catchability * lanes.take(drawn.catchability, "age")
            power = power * lanes.take(drawn.power, "age")
        catchability = xp.where(catchability > 0, catchability, np.nan)
        errors = LogErrors(lanes, f"survey {name}", self.sigma, self.correlation, drawn)
        least = np.finfo(lanes.backend.dtype).tiny
        last = max(self.rows(lanes.axes["age"]), default=0)

        def measure(year: int, numbers: Array, f: Array, biology: Biology) -> Array:
            exponent = errors(year)
            alive = share_alive(f, biology, *self.timing)
            pooled = None
            if not self.has_ages:
                pooled = self._whole_stock(numbers, f, alive, biology)[None]
            elif self.plus_group:
                pooled = lanes.spread(numbers * alive)
                pooled[last] = total(pooled[last:])
            if is_curved:
                if self.has_ages and self.power_of == "january":
                    raised = numbers
                else:
                    raised = numbers * alive if pooled is None else pooled
                exponent += (power - 1) * xp.log(xp.maximum(raised, least))
            if pooled is None:
                return catchability * numbers * alive * xp.exp(exponent)
            return catchability * pooled * xp.exp(exponent)

        if not (self.ageing and self.has_ages):
            return measure
        read = AgeReader(self.ageing, lanes, f"survey {name} ageing")
        return lambda year, *stock: read(measure(year, *stock), year)

    def weigher(self, lanes: Lanes) -> Weigher:
        """Return the function that sums the ages that it still covers. If one is missing, so is
        the sum. An index without ages stays as it is."""
        xp = lanes.xp
        is_covered = lanes.on_host(self.catchability, "age") > 0
        rows = [row for row in self.rows(lanes.axes["age"]) if is_covered[row].any()]
        covered = lanes.backend.asarray(is_covered)

        def weigh(index: Array | Mapping[int, Array], weight: Array) -> Array:
            parts = [lanes.backend.full(1, 0 if rows else np.nan)]
            for row in (row for row in rows if not isinstance(index, Mapping) or row in index):
                value = xp.where(index[row] >= 0, index[row], np.nan)
                value = value * weight[row] if self.has_ages else value
                parts.append(xp.where(covered[row] > 0, value, 0))
            return total(parts)

        return weigh

    def _whole_stock(self, numbers: Array, f: Array, alive: Array, biology: Biology) -> Array:
        """Return what an index without ages follows."""
        xp = biology.backend.xp
        z = xp.maximum(f + biology.natural_mortality, 1e-20)
        if self.measures == "fbar":
            rows = f[biology.conventions.fbar_rows]
            return total(rows) / len(rows)
        if self.measures == "numbers":
            return total(numbers * alive)
        if self.measures == "ssb":
            each = biology.spawner_weight * xp.exp(-biology.f_before_spawning * f)
        elif self.measures == "biomass":
            each = biology.stock_weight * alive
        elif self.measures == "catch":
            each = biology.mean_catch_weight * f / z * -xp.expm1(-z)
        else:  # in a closed year, the fishery's usual pattern stands in
            pattern = xp.where(total(f) > 0, f, biology.selectivity)
            each = biology.mean_catch_weight * pattern / total(pattern) * xp.exp(-z / 2)
        return weighted_sum(biology.backend, numbers, each)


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
