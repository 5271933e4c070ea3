"""The options of the predictions that follow an assessment."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool, StrictInt

from gpumse.assessment.monte_carlo.observations import Observations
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

    Status quo F and the biology are means over `reference_years` (the last three). With
    `scale_to_last_year`, its Fbar is the last year's. `landed_share` replaces that of the data.

    Recruits follow a `"ricker"` curve with a resampled residual, or come from `recruit_years` (all
    but the last two): their `"geometric_mean"`, that with `"lognormal"` noise, or `"resampled"`.

    Each of `tacs` is landed in the second year, after one at status quo. Each of `options` lists
    the factors of the next `years`, and keeps its last. `ssb_limit` is by default the replicate's
    own lowest SSB; for the last assessed year, the lowest before it. Recent SSB is the mean of the
    last `recent_years`.

    >>> Predictions(tacs=[50_000, 60_000], options={"cut": [1, 0.9, 0.8]}).factors()["cut"]
    (1.0, 0.9, 0.8, 0.8, 0.8, 0.8)
    """

    reference_years: Window | None = None
    scale_to_last_year: StrictBool = True
    landed_share: Annotated[Parameter, Values(over=("age",), least=0, most=1)] | None = None
    recruitment: Literal["ricker", "geometric_mean", "lognormal", "resampled"] = "ricker"
    recruit_years: Window | None = None
    recruit_cv: NonNegative | None = None
    recruit_lag: Whole | None = None
    spr_target: Annotated[Parameter, Values(above=0, below=1)] = Parameter(0.3)
    tacs: Annotated[tuple[Tac, ...], Field(min_length=1, max_length=200)] | None = None
    ssb_limit: Positive | None = None
    years: Annotated[Count, Field(ge=2, le=200)] = 5
    options: dict[str, Factors] = Field(default_factory=dict)
    recent_years: Count = 5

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

    def check_against(self, data: Observations) -> None:
        years = data.prepared.years
        lag = self.lag(data)
        for key in ("reference_years", "recruit_years"):
            window = getattr(self, key)
            if window and not years[0] <= window[0] <= window[1] <= years[-1]:
                raise InputError(f"must be a first and a last year of {brief(years)}", (key,))
        if self.landed_share and "age" in self.landed_share.dims:
            with section("landed_share"):
                self.landed_share.positions("age", data.prepared.layout.ages)
        if len(years) - lag < _MIN_PAIRS:
            raise InputError(
                f"a Ricker fit needs {_MIN_PAIRS} recruitments with their SSB, but the years are "
                f"{brief(years)} and the lag is {lag}; use more years",
                ("recruit_lag",),
            )
        rows = self.recruit_rows(years)
        if self.recruitment == "lognormal" and not self.recruit_cv and rows.stop - rows.start < 2:
            raise InputError("needs two years for an SD; or give recruit_cv", ("recruit_years",))
        if self.recruitment == "ricker" and lag == 0 and self.fished_before_spawning(data):
            raise InputError(
                "a lag of 0 with fishing before spawning is circular under a TAC, since the "
                "recruits and the F each depend on the other; use 1, or another recruitment",
                ("recruit_lag",),
            )

    def lag(self, data: Observations) -> int:
        return data.prepared.layout.ages[0] if self.recruit_lag is None else self.recruit_lag

    def fished_before_spawning(self, data: Observations) -> bool:
        rows = self.reference_rows(data.prepared.years)
        return bool(data.f_before_spawning.array.isel(past_year=rows).any())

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

    def tac_labels(self, data: Observations) -> list[float]:
        """By default, round figures about the last year's landings."""
        if self.tacs:
            return sorted(self.tacs)
        share = (self.landed_share or data.landed_share).array
        landed = data.catch_numbers.array * data.landings_weight.array * share
        last = float(landed.isel(past_year=-1).sum("age").mean())
        return sorted({float(f"{last * factor:.2g}") for factor in _DEFAULT_TACS})


def _rows(window: tuple[int, int], years: range) -> slice:
    return slice(window[0] - years[0], window[1] - years[0] + 1)
