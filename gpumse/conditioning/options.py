"""The choices by which an assessed past becomes an operating model."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from gpumse.assessment.stock_recruit import CurveName
from gpumse.errors import InputError
from gpumse.parameters import Count, LogSd, NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import PlusGroup, Scale
from gpumse.population.noise import Noise

Span = tuple[Whole, Whole]


def _recent_or_span(value: Any) -> Any:
    ends = list(value) if isinstance(value, list | tuple) else [value]
    whole = all(type(end) is int for end in ends)
    if not (whole and ((len(ends) == 2 and ends[0] <= ends[1]) or (ends == [value] and value > 0))):
        raise InputError(f"expected a number of last years, or [first, last], but is {value!r}")
    return value


YearWindow = Annotated[Count | tuple[int, int], BeforeValidator(_recent_or_span)]
"""So many last years, or a first and a last."""

_ONE_OR_SEVERAL = BeforeValidator(lambda value: (value,) if isinstance(value, str | int) else value)


class RecruitmentOptions(Spec):
    """How recruitment is fitted to the past. Years are those in which the recruits enter.

    Of several curves the likeliest is kept. With `bootstrap`, each replicate is fitted to its own
    resample of the pairs, as in EqSim. `residuals` are lognormal AR(1), with the fitted marginal
    `sigma` and `rho` unless these are given; or resampled, in runs of `block` years; or none.

    The fitted curve is the median. `centre="mean"` raises it to the mean and lowers the noise to
    match, which changes forecasts and equilibria but not the simulated recruits.

    >>> RecruitmentOptions(curve=["ricker", "hockey_stick"], bootstrap=True).residuals
    'lognormal'
    """

    curve: Annotated[tuple[CurveName, ...], _ONE_OR_SEVERAL, Field(min_length=1)] = (
        "hockey_stick",
    )
    years: YearWindow | None = None
    excluded_years: Annotated[tuple[int, ...], _ONE_OR_SEVERAL] = ()
    breakpoint: Positive | None = None
    bootstrap: StrictBool = False
    residuals: Literal["lognormal", "resampled", "none"] = "lognormal"
    block: Count = 1
    sigma: LogSd | None = None
    rho: Annotated[Parameter, Values(above=-1, below=1)] | None = None
    clip: Positive | None = None
    centre: Literal["median", "mean"] = "median"
    multiplier: NonNegative | None = None
    multiplier_years: tuple[int, int] | None = None

    @property
    def fixed_breakpoint(self) -> Parameter | None:
        """The `breakpoint`, if a hockey stick is among the curves."""
        return self.breakpoint if "hockey_stick" in self.curve else None

    def idle_keys(self) -> IdleKeys:
        if self.fixed_breakpoint is None:
            yield ("breakpoint",), 'on this curve; set curve = "hockey_stick"'
        readers = {"block": "resampled", "rho": "lognormal"}
        # Without residuals, the lognormal that they would have had still gives the mean.
        if (self.residuals, self.centre) != ("none", "mean"):
            readers |= {"sigma": "lognormal", "clip": "lognormal"}
        for name, kind in readers.items():
            if kind != self.residuals:
                yield (name,), f'with residuals = "{self.residuals}"; make them "{kind}"'


class Conditioning(Spec):
    """Which part of the past the future is like.

    M, maturity, stock weights and spawning time come from `biology_years`; selectivity, catch
    weights and the landed share from `selectivity_years`. Each set is averaged, or one of its years
    is drawn for every simulated year. `fleets` splits the fishery by first and last ages.
    The last `replaced_recruits` year classes are taken from the fitted curve, not the assessment.
    From `plus_group` on, the fields are those of `Stock`, and `start_noise` that of its start.
    The units are by default those that the data state.

    >>> Conditioning(biology_years=10, biology="resample", recruitment={"curve": "ricker"}).fleets
    {}
    """

    fbar_ages: Span | None = None
    biology_years: YearWindow = 3
    biology: Literal["average", "resample"] = "average"
    selectivity_years: YearWindow = 3
    selectivity: Literal["average", "resample"] = "average"
    discards: StrictBool = True
    fleets: dict[str, Span] = {}  # noqa: RUF012 (pydantic copies it)
    recruit_lag: Whole | None = None
    recruitment: RecruitmentOptions = RecruitmentOptions()
    replaced_recruits: Whole = 0
    plus_group: PlusGroup | None = None
    max_f: Positive = Parameter(3)
    max_f_scale: Scale = "apical"
    survival_noise: Noise | None = None
    start_noise: Noise | None = None
    mass_unit: str | None = None
    count_unit: str | None = None
