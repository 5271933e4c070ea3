"""The options of the predictions that follow an assessment."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictInt, TypeAdapter, WrapValidator

from gpumse.assessment.prepare import Prepared
from gpumse.assessment.stock_recruit import FORMS
from gpumse.errors import InputError, brief, section
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.population.curves import Form

STATUS_QUO = "status quo"
_DEFAULT_TACS = (0.5, 0.75, 1, 1.25, 1.5)
_MIN_PAIRS = 3
_NOISES = {"geometric_mean": "none", "lognormal": "lognormal", "resampled": "resampled"}
"""The kinds of recruitment that have no curve, each with its noise."""

Window = tuple[StrictInt, StrictInt]
Tac = Annotated[float, Field(strict=True, ge=0)]
Factor = Annotated[float, Field(strict=True, ge=0, le=100)]
Factors = Annotated[tuple[Factor, ...], Field(min_length=1)]
Step = tuple[Literal["effort", "landings"], float]
"""A year's factor on status quo F, or its TAC."""


class TacOption(Spec):
    """A medium-term option that lands given TACs, such as one multi-annual TAC.

    >>> TacOption(factors=[1], tacs=[60_000]).tacs
    (60000.0,)
    """

    tacs: Annotated[tuple[Tac, ...], Field(min_length=1)]
    """Each year's landings, in the data's mass unit. A short list keeps its last TAC."""
    factors: tuple[Factor, ...] = ()
    """Factors on status quo F for the years before the first TAC; by default there are none."""


def _option(given: Any, _either: Callable[[Any], Any]) -> Any:
    """Choose the form first, so that an error speaks only of that one."""
    if isinstance(given, TacOption | Mapping):
        return TacOption(**dict(given))
    return TypeAdapter(Factors).validate_python(given)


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
    recruitment: Literal[
        "ricker",
        "beverton_holt",
        "hockey_stick",
        "shepherd",
        "constant",
        "geometric_mean",
        "lognormal",
        "resampled",
    ] = "ricker"
    """The curve that each replicate fits to all its years. With the last three, recruits come from
    `recruit_years` alone: their "geometric_mean", that with "lognormal" noise, or "resampled"."""
    recruit_residuals: Literal["resampled", "lognormal", "none"] = "resampled"
    """The noise about a curve: the fit's own residuals, lognormal ones, or none."""
    bias_correction: StrictBool = False
    """Whether the fitted curve, a median, is raised by exp(variance / 2) to the mean. The noise
    then has a mean of 1, so that the correction counts once."""
    recruit_multiplier: NonNegative = Parameter(1)
    """A factor on all future recruitment, for a poorer or a richer regime."""
    recruit_years: Window | None = None
    """The first and last year of the recruits to draw on; by default all but the last two."""
    recruit_cv: NonNegative | None = None
    """The CV of lognormal noise in recruits; by default its logs have the SD of the residuals."""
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
    options: dict[str, Annotated[Factors | TacOption, WrapValidator(_option)]] = Field(
        default_factory=dict
    )
    """Named lists of each year's factor on status quo F, such as `{ cut = [1, 0.9, 0.8] }`. A short
    list keeps its last factor. A `TacOption` gives TACs instead, as in
    `{ fixed = { tacs = [60000] } }`. `"status quo"` is always an option."""
    recent_years: Count = 5
    """Over how many of the last years `recent_ssb` is averaged."""

    def check(self) -> None:
        if self.tacs and len(set(self.tacs)) < len(self.tacs):
            raise InputError("names a TAC twice", ("tacs",))
        if STATUS_QUO in self.options:
            raise InputError(f"'{STATUS_QUO}' is always there; choose another name", ("options",))
        for name, option in self.options.items():
            if (count := len(_steps(option))) > self.years:
                given = "factors and TACs" if isinstance(option, TacOption) else "factors"
                message = f"has {count} {given} for {self.years} years; raise years"
                raise InputError(message, ("options", name))

    def idle_keys(self) -> IdleKeys:
        if self.noise != "lognormal":
            key = "recruit_residuals" if self.has_curve else "recruitment"
            yield ("recruit_cv",), f'on these recruits; set {key} = "lognormal"'
        if not self.has_curve:
            yield ("recruit_residuals",), 'without a curve; set recruitment = "ricker" or another'

    @property
    def has_curve(self) -> bool:
        """Whether recruitment is fitted to every pair of SSB and recruits."""
        return self.recruitment in FORMS

    @property
    def form(self) -> Form:
        return FORMS.get(self.recruitment, Form.CONSTANT)

    @property
    def noise(self) -> str:
        """The noise in recruitment, as `recruit_residuals` names it."""
        return _NOISES.get(self.recruitment, self.recruit_residuals)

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
        needed = max(_MIN_PAIRS, parameter_count(self.form) + 1)
        if len(years) - lag < needed:
            curve = "Shepherd" if self.form == Form.SHEPHERD else "Ricker"
            raise InputError(
                f"a {curve} fit needs {needed} recruitments with their SSB, but the years are "
                f"{brief(years)} and the lag is {lag}; use more years",
                ("recruit_lag",),
            )
        rows = self.recruit_rows(years)
        if self.recruitment == "lognormal" and not self.recruit_cv and rows.stop - rows.start < 2:
            raise InputError("needs two years for an SD; or give recruit_cv", ("recruit_years",))
        if self.form != Form.CONSTANT and lag == 0 and self.fished_before_spawning(prepared):
            raise InputError(
                "a lag of 0 with fishing before spawning is circular under a TAC, since the "
                "recruits and the F each depend on the other; use 1, or recruits without a curve",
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

    def schedules(self) -> dict[str, list[Step]]:
        """By option, for each year and the one after, in which SSB is still predicted."""
        options = {STATUS_QUO: (1.0,), **self.options}
        given = {name: _steps(option) for name, option in options.items()}
        return {
            name: [*steps, *steps[-1:] * (self.years + 1 - len(steps))]
            for name, steps in given.items()
        }

    def factors(self) -> dict[str, tuple[float, ...]]:
        """The schedules of the options that have no TAC, as their factors."""
        return {
            name: tuple(value for _, value in steps)
            for name, steps in self.schedules().items()
            if not isinstance(self.options.get(name), TacOption)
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


def parameter_count(form: Form) -> int:
    return {Form.CONSTANT: 1, Form.SHEPHERD: 3}.get(form, 2)


def _steps(option: tuple[float, ...] | TacOption) -> list[Step]:
    if not isinstance(option, TacOption):
        return [("effort", factor) for factor in option]
    return [*_steps(option.factors), *(("landings", tac) for tac in option.tacs)]


def _rows(window: tuple[int, int], years: range) -> slice:
    return slice(window[0] - years[0], window[1] - years[0] + 1)
