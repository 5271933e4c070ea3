"""The choices by which an assessed past becomes an operating model."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, StrictBool

from gpumse.assessment.stock_recruit import CurveName
from gpumse.errors import InputError
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import PlusGroup, Scale
from gpumse.population.feedback import Feedback
from gpumse.population.noise import LogSdByYear, Noise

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
    """How recruitment is fitted to the past.

    Years are those in which the recruits enter the stock, not their year classes.

    >>> RecruitmentOptions(curve=["ricker", "hockey_stick"], bootstrap=True).residuals
    'lognormal'
    """

    curve: Annotated[tuple[CurveName, ...], _ONE_OR_SEVERAL, Field(min_length=1)] = (
        "hockey_stick",
    )
    """The curve to fit. Of a list, the likeliest is kept."""
    years: YearWindow | None = None
    """The pairs to fit: a number of last years, or a first and a last. By default all."""
    excluded_years: Annotated[tuple[int, ...], _ONE_OR_SEVERAL] = ()
    """Years whose pairs are left out of the fit."""
    breakpoint: Positive | None = None
    """The SSB, in the stock's mass unit, at which any hockey stick among the curves bends.

    By default it is fitted. A study may fix it at `{ point = "blim" }`.
    """
    bootstrap: StrictBool = False
    """Whether each replicate resamples the pairs and keeps its own likeliest curve, as in EqSim."""
    residuals: Literal["lognormal", "resampled", "none"] = "lognormal"
    """The noise about the curve: lognormal AR(1), the fit's own residuals, or none.

    A lognormal goes on from the last year's residual, if that year is fitted.
    """
    block: Count = 1
    """The length, in fitted years, of the runs in which residuals are resampled."""
    sigma: LogSdByYear | None = None
    """The marginal SD of lognormal residuals, in logs, which may differ by simulated year. By
    default it is fitted."""
    rho: Annotated[Parameter, Values(above=-1, below=1)] | None = None
    """The correlation of lognormal residuals from year to year. By default it is fitted."""
    clip: Positive | None = None
    """The number of SDs within which lognormal residuals are held; EqSim uses 3. By default any."""
    centre: Literal["median", "mean"] = "median"
    """What the curve stands for. The fitted one is the median, with no mean correction.

    "mean" raises it to the mean for forecasts and equilibria. Simulated recruits stay the same, or
    with `residuals = "none"` rise with it. Under a `sigma` by year it is the mean of those years,
    and every year's recruits have that mean.
    """
    multiplier: NonNegative | None = None
    """A factor on future recruitment, unknown to the manager. By default there is none."""
    multiplier_years: tuple[int, int] | None = None
    """The first and last year in which the `multiplier` holds; by default all."""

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

    >>> Conditioning(biology_years=10, biology="resample", recruitment={"curve": "ricker"}).fleets
    {}
    """

    fbar_ages: Span | None = None
    """The first and last age of Fbar; by default the assessment's or the file's.

    If neither gives them, they are all the ages but the two ends.
    """
    biology_years: YearWindow = 3
    """The years that give M, maturity, stock weights and spawning time.

    It is a number of last years, or a first and a last.
    """
    biology: Literal["average", "resample"] = "average"
    """Whether the `biology_years` are averaged, or each simulated year draws one of them.

    If they are drawn, the manager knows only their mean.
    """
    selectivity_years: YearWindow = 3
    """The years that give selectivity (F over each year's Fbar), catch weights and landed share.

    It is a number of last years, or a first and a last.
    """
    selectivity: Literal["average", "resample"] = "average"
    """Whether the `selectivity_years` are averaged, or drawn independently of the biology's."""
    discards: StrictBool = True
    """Whether landings and discards are kept apart, if the data keep them so."""
    fleets: dict[str, Span] = {}  # noqa: RUF012 (pydantic copies it)
    """The first and last age of each fleet; every age is in exactly one. By default one fleet."""
    recruit_lag: Whole | None = None
    """The years from the parents' SSB to the recruits; by default the first age."""
    recruitment: RecruitmentOptions = RecruitmentOptions()
    """How recruitment is fitted."""
    replaced_recruits: Whole = 0
    """How many last year classes come from the fitted curve, and not from the assessment.

    They have no noise, die at the assessed rates, and are left out of the fit.
    """
    plus_group: PlusGroup | None = None
    """The kind of the last age, as in `Stock`.

    By default it is the assessment's, or for another tool's results "accumulating". It is required
    after a grid of assessments that differ in it.
    """
    max_f: Positive = Parameter(3)
    """The cap on F, per year, in the truth and in forecasts."""
    max_f_scale: Scale = "apical"
    """The scale of `max_f`: Fbar, the largest F at any age, or the effort."""
    survival_noise: Noise | None = None
    """A noise on the survivors of each age, in every year.

    By default it is the process error of a state-space assessment, and otherwise there is none.
    """
    feedback: Feedback | None = None
    """A function of your own that sets each simulated year's biology, as in `Stock`.

    Its base is the biology of the `biology_years`. By default there is none.
    """
    start_noise: Noise | None = None
    """A noise on each age of the starting numbers. By default there is none."""
    draw_start: StrictBool = True
    """Whether each replicate draws its start from the uncertainty that a SAM fit has stored, or
    its parameters, past and start from that of a state-space assessment."""
    mass_unit: str | None = None
    """The label of masses; by default the data's. It cannot differ from one that they state."""
    count_unit: str | None = None
    """The label of numbers; by default the data's. It cannot differ from one that they state."""
