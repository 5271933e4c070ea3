"""A fish stock and its fishery, as a user describes them."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from gpumse.errors import InputError, Key, brief, suggest
from gpumse.parameters import Parameter, Positive, Spec, Values, Whole, check_labels
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Conventions, PlusGroup, Scale
from gpumse.population.curves import Form
from gpumse.population.feedback import Feedback
from gpumse.population.noise import Noise
from gpumse.population.recruitment import Recruitment
from gpumse.population.start import Depleted, Equilibrium, Start

MAX_AGES = 200

CalendarYear = Annotated[int, Field(strict=True, ge=-100_000, le=100_000)]

_AT_AGE = ("age", "year", "past_year")
AtAge = Annotated[Parameter, Values(over=_AT_AGE, least=0)]
ShareAtAge = Annotated[Parameter, Values(over=_AT_AGE, least=0, most=1)]
ByFleet = Annotated[Parameter, Values(over=(*_AT_AGE, "fleet"), least=0)]
ShareByFleet = Annotated[Parameter, Values(over=(*_AT_AGE, "fleet"), least=0, most=1)]
PastSeries = Annotated[Parameter, Values(over=("past_year",), least=0)]

BIOLOGY_FIELDS = (
    "natural_mortality",
    "stock_weight",
    "maturity",
    "f_before_spawning",
    "m_before_spawning",
)
FISHERY_FIELDS = ("selectivity", "catch_weight", "discard_weight", "landed_share")


class History(Spec):
    """The real years before the first simulated one, each series labelled by year."""

    ssb: PastSeries
    """SSB, in the stock's mass unit. It gives the first recruits, and an index rule's first
    indices."""
    recruits: PastSeries | None = None
    """Recruits in the stock's count unit, for figures; by default none."""
    catch: PastSeries | None = None
    """Catch, in the stock's mass unit; by default none. The last stands for that year's TAC."""
    fbar: PastSeries | None = None
    """Fbar per year, for figures; by default none."""

    def check(self) -> None:
        for name, series in self:
            if series is not None and series.labels("past_year") is None:
                raise InputError("needs its years, as in { year = [..], values = [..] }", (name,))


class SamplingDraws(Spec):
    """How the truth about one fleet's data differs, by replicate, from an assessment's estimates.

    `condition` draws these together with the stock's past, and only an observer reads them.
    """

    catchability: Annotated[Parameter, Values(over=("age",), above=0)] = Parameter(1)
    """A factor on the catchability, at age."""
    power: Annotated[Parameter, Values(over=("age",))] = Parameter(1)
    """A factor on the power, at age."""
    errors: Annotated[Parameter, Values(over=("age", "other_age"))] = Parameter(1)
    """A factor on the log errors at age, in SDs; or a matrix, which mixes those of `other_age`."""


class Stock(Spec):
    """An age-structured stock and the fleets that fish it.

    A value at age is a number, a list in the order of `ages`, or a labelled array. It may vary
    by `replicate` and by `year`; or by `past_year`, and then each simulated year draws one past
    year for the biology and another for the fishery, while the manager knows only their means.
    No unit is converted: numbers in thousands and weights in kg give tonnes.

    >>> from gpumse import Constant, Recruitment
    >>> stock = Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=[0.5, 1, 1], recruitment=Recruitment(curve=Constant(recruits=1000)),
    ... )
    >>> stock.recruit_lag
    1
    """

    ages: Annotated[tuple[Whole, ...], Field(min_length=1, max_length=MAX_AGES)]
    """Every age, in years and in order."""
    natural_mortality: AtAge
    """M at age, per year."""
    stock_weight: AtAge
    """The weight of a fish in the stock, at age."""
    maturity: ShareAtAge
    """The share of fish that are mature, at age."""
    selectivity: ByFleet
    """F at age for an effort of 1, per year. With a `fleet` dimension, each fleet's."""
    recruitment: Recruitment
    """How many fish enter at the first age."""
    catch_weight: ByFleet | None = None
    """The weight of a landed fish, at age and by fleet; by default the `stock_weight`."""
    discard_weight: ByFleet | None = None
    """The weight of a discarded fish, at age and by fleet; by default the `catch_weight`."""
    landed_share: ShareByFleet = Parameter(1)
    """The share by number of the catch that is landed, at age and by fleet. Discards die."""
    f_before_spawning: ShareAtAge = Parameter(0)
    """The share of the year's F that acts before spawning, at age."""
    m_before_spawning: ShareAtAge = Parameter(0)
    """The share of the year's M that acts before spawning, at age."""
    season: tuple[float, float] = (0.0, 1.0)
    """When fishing starts and ends, as shares of the year. F stays the whole year's total."""
    plus_group: PlusGroup = "accumulating"
    """Whether the last age is "accumulating", or holds one year class whose whole "lifetime"
    catch is booked at once, or is "none", so that its survivors are lost."""
    fbar_ages: tuple[Whole, Whole] | None = None
    """The first and last age over which F is averaged; by default all ages."""
    fleet_fbar_ages: dict[str, tuple[Whole, Whole]] | None = None
    """Each fleet's own Fbar ages, by its name. By default they are the stock's, or for a fleet
    that fishes none of those, the ages that it does. They are required if that choice would
    differ between years, replicates or grid points."""
    max_f: Positive = Parameter(3)
    """The cap on F, per year, in the truth and in forecasts. In a mixed fishery, a fleet with a
    `capacity` of its own may pass it."""
    max_f_scale: Scale = "apical"
    """What `max_f` is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    survival_noise: Noise | None = None
    """A noise on the survivors of each age; by default none."""
    feedback: Feedback | None = None
    """A function of your own, made with `biology`, that sets each year's M, weights or maturity
    from the state of the stock; by default none."""
    start: Start = Equilibrium()
    """The stock on 1 January of the first year; by default at its unfished equilibrium."""
    first_year: CalendarYear = 1
    """The label of the first simulated year."""
    history: History | None = None
    """The real years before the first; by default none."""
    sampling_draws: dict[str, SamplingDraws] = {}  # noqa: RUF012 (pydantic copies it)
    """By survey or "catch", what was drawn with the stock from an assessment; by default none."""
    name: str | None = None
    """A name, by which its random numbers differ from every other stock's; by default none. In a
    mixed fishery or a plan of several stocks it is the stock's key."""
    mass_unit: str = "t"
    """The name of the unit of SSB and catch. It is only a label."""
    count_unit: str = "thousands"
    """The name of the unit of numbers. It is only a label."""

    @property
    def fleets(self) -> list[Any]:
        """The names of the fleets; "all" if the selectivity has no `fleet` dimension."""
        if "fleet" not in self.selectivity.dims:
            return ["all"]
        return self.selectivity.labels("fleet") or list(
            range(self.selectivity.array.sizes["fleet"])
        )

    @property
    def is_resampled(self) -> bool:
        """Whether each simulated year draws its biology or its fishery from past years."""
        values = (getattr(self, name) for name in BIOLOGY_FIELDS + FISHERY_FIELDS)
        return any(value is not None and "past_year" in value.dims for value in values)

    @property
    def default_weights(self) -> dict[str, str]:
        """Each weight that is not given, with the name of the one that it follows."""
        sources = {"catch_weight": "stock_weight", "discard_weight": "catch_weight"}
        return {name: source for name, source in sources.items() if getattr(self, name) is None}

    @property
    def recruit_lag(self) -> int:
        """The years from the parents' SSB to their recruits."""
        return self.ages[0] if self.recruitment.lag is None else self.recruitment.lag

    @property
    def conventions(self) -> Conventions:
        """The choices that all of its lanes and years share."""
        return Conventions(
            plus_group=self.plus_group,
            season=self.season,
            fbar_rows=self._rows(self.fbar_ages),
            fleet_fbar_rows=tuple(map(self._fleet_rows, range(len(self.fleets)))),
            max_f_scale=self.max_f_scale,
            fished_before_spawning=bool(self.f_before_spawning.values.any()),
            has_discards=bool((self.landed_share.values < 1).any()),
        )

    def check(self) -> None:
        if (np.diff(self.ages) != 1).any():
            raise InputError(f"must list every age in order, but is {list(self.ages)}", ("ages",))
        check_labels(self, {"age": self.ages, "fleet": self.fleets})
        self._check_fbar_ages()
        if not 0 <= self.season[0] < self.season[1] <= 1:
            raise InputError("must be a start and a later end, from 0 to 1", ("season",))
        self._check_selectivity()
        self._check_plus_group()
        self._check_lag()
        if self.history and min(self.history.ssb.labels("past_year") or []) >= self.first_year:
            message = f"has no year before the first, {self.first_year}; set first_year"
            raise InputError(message, ("history", "ssb"))
        for group in (BIOLOGY_FIELDS, FISHERY_FIELDS):
            self._check_resampling(group)
        if self.feedback and isinstance(self.start, Depleted):
            cure = "start from an equilibrium with an f or an ssb"
            raise InputError(f"has no reference point under a feedback; {cure}", ("start",))

    def idle_keys(self) -> IdleKeys:
        if self.landed_share == Parameter(1):
            yield ("discard_weight",), "as all fish are landed; give a landed_share"

    def check_years(self, years: Sequence[int]) -> None:
        """Raise `InputError` if the years of a recruitment setting all miss those of the run."""
        recruitment = self.recruitment
        named = {}
        if span := recruitment.multiplier_years:
            named["multiplier_years"] = any(span[0] <= year <= span[1] for year in years)
        if recruitment.given is not None:
            named["given"] = not set(years).isdisjoint(recruitment.given.labels("past_year") or [])
        for name, overlaps in named.items():
            if not overlaps:
                message = f"has none of the simulated years, {brief(years)}; check first_year"
                raise InputError(message, ("stock", "recruitment", name))

    def _at(self, parameter: Parameter, rows: slice) -> Any:
        return parameter.array.isel(age=rows, missing_dims="ignore")

    def _rows(self, ages: tuple[int, int] | None) -> slice:
        first, last = ages or (self.ages[0], self.ages[-1])
        return slice(first - self.ages[0], last - self.ages[0] + 1)

    def _fleet_rows(self, position: int) -> slice:
        """Return a fleet's Fbar rows: as given, or the stock's, or failing those all it fishes."""
        given = (self.fleet_fbar_ages or {}).get(str(self.fleets[position]))
        rows = self._rows(given or self.fbar_ages)
        pattern = self.selectivity.array
        if given or not {"fleet", "age"} <= set(pattern.dims):
            return rows
        # Years and replicates last, then grid points: each of those must stand as it would alone.
        within = [dim for dim in pattern.dims if dim in ("year", "past_year", "replicate")]
        fished = pattern.isel(fleet=position).transpose("age", *within, ...).values > 0
        fished = fished.reshape(len(fished), math.prod(fished.shape[1 : len(within) + 1]), -1)
        fishing = [point for point in np.moveaxis(fished, -1, 0) if point.any()]
        first, *others = [_fished_rows(point.any(axis=1), rows) for point in fishing] or [rows]
        missed = fished.any(axis=0) & ~fished[first].any(axis=0)
        if missed.any() or any(other != first for other in others):
            raise InputError(
                "is required, as the ages that this fleet fishes are not always the same",
                ("fleet_fbar_ages", str(self.fleets[position])),
            )
        return first

    def _check_fbar_ages(self) -> None:
        ranges: dict[Key, tuple[int, int] | None] = {("fbar_ages",): self.fbar_ages}
        for fleet, ages in (self.fleet_fbar_ages or {}).items():
            ranges["fleet_fbar_ages", fleet] = ages
            if fleet not in (names := list(map(str, self.fleets))):
                raise InputError(
                    f"is no fleet; {suggest(fleet, names)}", ("fleet_fbar_ages", fleet)
                )
        for key, span in ranges.items():
            if span and not self.ages[0] <= span[0] <= span[1] <= self.ages[-1]:
                raise InputError(f"must be a first and a last age of {brief(self.ages)}", key)

    def _check_selectivity(self) -> None:
        rows = self._at(self.selectivity, self.conventions.fbar_rows)
        if not (rows.sum([dim for dim in ("age", "fleet") if dim in rows.dims]) > 0).all():
            raise InputError("is zero at every Fbar age, so F has no meaning", ("selectivity",))

    def _check_plus_group(self) -> None:
        if self.plus_group != "lifetime":
            return
        if self.season != (0, 1):
            raise InputError("a lifetime catch needs fishing all year round", ("plus_group",))
        if not (self._at(self.natural_mortality, slice(-1, None)) > 0).all():
            raise InputError("a lifetime catch needs M above 0 at the last age", ("plus_group",))

    def _check_lag(self) -> None:
        key = ("recruitment", "lag")
        if self.recruit_lag > MAX_AGES:
            raise InputError(f"must be at most {MAX_AGES}", key)
        follows_ssb = self.recruitment.curve.forms != Form.CONSTANT
        if self.recruit_lag == 0 and follows_ssb and self._at(self.maturity, slice(1)).any():
            raise InputError(
                "with a lag of 0 the recruits would be their own parents; "
                "make the first age immature, or use lag = 1",
                key,
            )

    def _check_resampling(self, names: tuple[str, ...]) -> None:
        resampled = [
            (name, parameter)
            for name, parameter in self
            if name in names and parameter is not None and "past_year" in parameter.dims
        ]
        for name, parameter in resampled:
            if "year" in parameter.dims:
                raise InputError("can vary by year or by past_year, not both", (name,))
            if not parameter.array["past_year"].equals(resampled[0][1].array["past_year"]):
                raise InputError(f"needs the same past years as {resampled[0][0]}", (name,))


def _fished_rows(fished: Any, usual: slice) -> slice:
    if fished[usual].any():
        return usual
    return slice(int(fished.argmax()), len(fished) - int(fished[::-1].argmax()))
