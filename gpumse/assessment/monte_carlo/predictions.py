"""The options of the predictions that follow an assessment."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool, StrictInt

from gpumse.assessment.prepare import Prepared
from gpumse.errors import InputError, brief, section
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys

STATUS_QUO = "status quo"
_DEFAULT_TACS = (0.5, 0.75, 1, 1.25, 1.5)
_MIN_PAIRS = 3

Window = tuple[StrictInt, StrictInt]
Tac = Annotated[float, Field(strict=True, ge=0)]
Factors = Annotated[
    tuple[Annotated[float, Field(strict=True, ge=0, le=100)], ...], Field(min_length=1)
]


class Predictions(Spec):
    """Long-, short- and medium-term predictions of landings, as factors on status quo F.

    >>> Predictions(tacs=[50_000, 60_000], options={"cut": [1, 0.9, 0.8]}).factors()["cut"]
    (1.0, 0.9, 0.8, 0.8, 0.8, 0.8)
    """

    reference_years: Window | None = None
    """The first and last year of the means that give status quo F and the biology; by default
    the last three. Catch weights and the landed share are weighted by the replicate's catches, and
    stock weights by its numbers."""
    scale_to_last_year: StrictBool = True
    """Whether the mean F at age is scaled to the last year's Fbar, to give status quo F."""
    landed_share: Annotated[Parameter, Values(over=("age",), least=0, most=1)] | None = None
    """The share of the catch at each age that is landed; by default that of the data, or 1."""
    recruitment: Literal["ricker", "geometric_mean", "lognormal", "resampled"] = "ricker"
    """Future recruits follow a "ricker" curve with a resampled residual, or come from
    `recruit_years`: their "geometric_mean", that with "lognormal" noise, or "resampled"."""
    recruit_years: Window | None = None
    """The first and last year of the recruits to draw on; by default all but the last two."""
    recruit_cv: NonNegative | None = None
    """The CV of "lognormal" recruits; by default their logs have the SD of `recruit_years`."""
    recruit_lag: Whole | None = None
    """The years from spawning to recruitment; by default the youngest age. With 0, that age
    counts as immature."""
    spr_target: Annotated[Parameter, Values(above=0, below=1)] = Parameter(0.3)
    """The share of the unfished SSB per recruit that `spr_factor` keeps."""
    tacs: Annotated[tuple[Tac, ...], Field(min_length=1, max_length=200)] | None = None
    """Landings in the data's mass unit, each taken in the second year, after one at status quo.
    By default they are round figures from 0.5 to 1.5 times the last year's."""
    ssb_limit: Positive | None = None
    """The SSB limit, in the data's mass unit. By default it is the replicate's own lowest SSB; for
    the last assessed year, the lowest before it."""
    years: Annotated[Count, Field(ge=2, le=200)] = 5
    """How many years the medium-term prediction covers, from the first after the assessment. Its
    series run one year further, to the SSB that those years leave."""
    options: dict[str, Factors] = Field(default_factory=dict)
    """Named lists of each year's factor on status quo F, such as `{ cut = [1, 0.9, 0.8] }`. A short
    list keeps its last factor. `"status quo"` is always an option."""
    recent_years: Count = 5
    """Over how many of the last years `recent_ssb` is averaged."""

    def check(self) -> None:
        if self.tacs and len(set(self.tacs)) < len(self.tacs):
            raise InputError("names a TAC twice", ("tacs",))
        if STATUS_QUO in self.options:
            raise InputError(f"'{STATUS_QUO}' is always there; choose another name", ("options",))
        for name, factors in self.options.items():
            if len(factors) > self.years:
                message = f"has {len(factors)} factors for {self.years} years; raise years"
                raise InputError(message, ("options", name))

    def idle_keys(self) -> IdleKeys:
        if self.recruitment != "lognormal":
            yield ("recruit_cv",), 'on these recruits; set recruitment = "lognormal"'

    def check_against(self, prepared: Prepared) -> None:
        years = prepared.years
        lag = self.lag(prepared)
        for key in ("reference_years", "recruit_years"):
            window = getattr(self, key)
            if window and not years[0] <= window[0] <= window[1] <= years[-1]:
                raise InputError(f"must be a first and a last year of {brief(years)}", (key,))
        if self.landed_share and "age" in self.landed_share.dims:
            with section("landed_share"):
                self.landed_share.positions("age", prepared.layout.ages)
        if len(years) - lag < _MIN_PAIRS:
            raise InputError(
                f"a Ricker fit needs {_MIN_PAIRS} recruitments with their SSB, but the years are "
                f"{brief(years)} and the lag is {lag}; use more years",
                ("recruit_lag",),
            )
        rows = self.recruit_rows(years)
        if self.recruitment == "lognormal" and not self.recruit_cv and rows.stop - rows.start < 2:
            raise InputError("needs two years for an SD; or give recruit_cv", ("recruit_years",))
        if self.recruitment == "ricker" and lag == 0 and self.fished_before_spawning(prepared):
            raise InputError(
                "a lag of 0 with fishing before spawning is circular under a TAC, since the "
                "recruits and the F each depend on the other; use 1, or another recruitment",
                ("recruit_lag",),
            )

    def lag(self, prepared: Prepared) -> int:
        return prepared.layout.ages[0] if self.recruit_lag is None else self.recruit_lag

    def fished_before_spawning(self, prepared: Prepared) -> bool:
        rows = self.reference_rows(prepared.years)
        return bool(prepared.table("f_before_spawning").isel(year=rows).any())

    def reference_rows(self, years: range) -> slice:
        return _rows(self.reference_years or (years[-3:][0], years[-1]), years)

    def recruit_rows(self, years: range) -> slice:
        return _rows(self.recruit_years or (years[0], years[-3:][0]), years)

    def factors(self) -> dict[str, tuple[float, ...]]:
        """By option, for each year and the one after, in which SSB is still predicted."""
        options = {STATUS_QUO: (1.0,), **self.options}
        return {
            name: (*given, *given[-1:] * (self.years + 1 - len(given)))
            for name, given in options.items()
        }

    def tac_labels(self, prepared: Prepared) -> list[float]:
        """By default, round figures about the last year's landings."""
        if self.tacs:
            return sorted(self.tacs)
        table = prepared.table
        share = table("landed_share") if self.landed_share is None else self.landed_share.array
        landed = table("catch_numbers") * table("landings_weight") * share
        last = float(landed.dropna("year", how="all").isel(year=-1).sum("age").mean())
        return sorted({float(f"{last * factor:.2g}") for factor in _DEFAULT_TACS})


def _rows(window: tuple[int, int], years: range) -> slice:
    return slice(window[0] - years[0], window[1] - years[0] + 1)
