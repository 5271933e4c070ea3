"""Random multipliers: of recruitment, survival, estimates and implementation."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np

from gpumse.compute import Array, Kernel, Lanes, Reals, YearTable
from gpumse.compute.joining import stack
from gpumse.errors import InputError
from gpumse.parameters import MAX_LOG_SD, Choice, Count, Parameter, Positive, Share, Values

Innovations = Callable[[int], Array]
"""A year's standard normals over (row, lane), which may be correlated with another noise's."""
LogSdByYear = Annotated[Parameter, Values(over=("year",), least=0, most=MAX_LOG_SD)]
_LogSdAtAge = Annotated[Parameter, Values(over=("age", "year"), least=0, most=MAX_LOG_SD)]

_YEARS_BEYOND = 10
"""A plan and an index of recruits draw for a few years after the last."""


class Noise(Choice):
    """A random multiplier for each year."""

    @abstractmethod
    def init(self, lanes: Lanes, stream: str, *shape: int) -> Any:
        """Return the state of independent series of shape (*shape, lane) from a named stream."""

    @abstractmethod
    def step(self, state: Any, year: int) -> tuple[Any, Array]:
        """Return the next state, and the multipliers of a year later than the last."""

    def series(self, lanes: Lanes, stream: str, years: Iterable[int], *shape: int) -> list[Array]:
        """Return the multipliers of some years in turn."""
        return scan(self.step, self.init(lanes, stream, *shape), years)


class Noises(NamedTuple):
    """The state of any number of noises, whose multipliers are multiplied together."""

    noises: tuple[Noise, ...]
    states: tuple[Any, ...]

    @classmethod
    def of(cls, lanes: Lanes, *sources: tuple[Noise | None, str, *tuple[int, ...]]) -> "Noises":
        """Start each (noise, stream, *shape) whose noise is not None."""
        given = [(noise, address) for noise, *address in sources if noise]
        states = tuple(noise.init(lanes, *address) for noise, address in given)  # type: ignore[arg-type]
        return cls(tuple(noise for noise, _ in given), states)

    def step(self, year: int, scale: Array | None = None) -> tuple["Noises", Array | None]:
        """Return the next state, and any `scale` times the year's multiplier from each noise."""
        states = []
        for noise, state in zip(self.noises, self.states, strict=True):
            state, multiplier = noise.step(state, year)
            states.append(state)
            scale = multiplier if scale is None else scale * multiplier
        return Noises(self.noises, tuple(states)), scale


class Stream(NamedTuple):
    """Where a noise gets its random numbers."""

    lanes: Lanes
    name: str
    shape: tuple[int, ...]


class Autoregression(NamedTuple):
    """The state of a lognormal noise. Its arrays are over narrowed lanes."""

    stream: Stream
    innovations: Innovations
    settings: Callable[[int], dict[str, Array]]
    """For a year, the kernel's settings and the `marginal` SD."""
    error: Array
    """The e of the `last_year`."""
    last_year: int | None
    """None until a series that starts stationary has begun."""


class Lognormal(Noise):
    """A multiplier exp(e), where e[y] = `rho` e[y - 1] + a normal innovation."""

    kind: ClassVar[str] = "lognormal"
    sigma: LogSdByYear
    """The SD of e, or of its innovation if `sigma_of` says so. It may differ by year. A marginal
    SD then holds at once, and `rho` stays the correlation; that of an innovation builds up."""
    rho: Annotated[Parameter, Values(above=-1, below=1)] = Parameter(0)
    """The autocorrelation of e from one year to the next."""
    sigma_of: Literal["marginal", "innovation"] = "marginal"
    """Whether `sigma` is the "marginal" SD of e, or that of its "innovation"."""
    centre: Literal["mean", "median"] = "mean"
    """Whether the multiplier's "mean" or its "median" is 1, in every year."""
    clip: Positive | None = None
    """Holds e within so many marginal SDs; by default it is not held. The mean or median stays
    1."""
    previous: Annotated[Parameter, Values()] | None = None
    """The e of the year before the first; by default the series starts stationary."""

    def init(
        self, lanes: Lanes, stream: str, *shape: int, innovations: Innovations | None = None
    ) -> Autoregression:
        source = Stream(lanes, stream, shape)
        if innovations is None:
            lanes = lanes.narrowed(self.sigma, self.rho, self.clip, self.previous)
        drawn = innovations or (lambda year: lanes.normal(stream, year, math.prod(shape)))
        error = lanes.take(self.previous or Parameter(0))[None]
        last_year = None if self.previous is None else lanes.axes["year"][0] - 1
        return Autoregression(source, drawn, self._settings(lanes), error, last_year)

    def _settings(self, lanes: Lanes) -> Callable[[int], dict[str, Array]]:
        rho = lanes.take(self.rho)
        fresh = lanes.xp.sqrt(1 - rho * rho)
        if "year" not in self.sigma.dims:
            sigma = lanes.take(self.sigma)
            marginal = sigma if self.sigma_of == "marginal" else sigma / fresh
            settings = {"rho": rho, "innovation": marginal * fresh}
            settings |= self._centred(lanes, marginal)
            return lambda year: settings
        years, sigma = _in_every_year(self.sigma, lanes)
        xp = lanes.xp
        if self.sigma_of == "marginal":
            # Last year's e is rescaled to this year's SD. After an SD of 0 the series starts anew.
            before = xp.concatenate([sigma[:1], sigma[:-1]])
            carried = rho * xp.where(before > 0, sigma / xp.where(before > 0, before, 1), 0)
            settings = {"rho": carried, "innovation": xp.where(before > 0, sigma * fresh, sigma)}
            marginal = sigma
        else:
            variances = [(sigma[0] / fresh) ** 2]
            for sd in sigma[1:]:
                variances.append(rho * rho * variances[-1] + sd * sd)
            settings = {"rho": rho, "innovation": sigma}
            marginal = xp.sqrt(stack(xp, variances))
        settings |= self._centred(lanes, marginal)

        def of_year(year: int) -> dict[str, Array]:
            row = min(max(year - years.start, 0), len(years) - 1)
            return {
                name: lanes.of_this_year(values[row]) if values.ndim == 2 else values
                for name, values in settings.items()
            }

        return of_year

    def _centred(self, lanes: Lanes, marginal: Array) -> dict[str, Array]:
        """Return a `marginal` SD, how far e may `reach`, and the `shift` that centres exp(e)."""
        shift = lanes.backend.full(1, 0)
        reach = lanes.backend.full(1, np.inf)
        if self.clip is not None:
            reach = marginal * lanes.take(self.clip)
        if self.centre == "mean":
            clip = self.clip and lanes.on_host(self.clip)
            sd = marginal if clip is None else lanes.backend.to_host(marginal).astype(float)
            shift = lanes.backend.asarray(log_mean(sd, clip))
        return {"marginal": marginal, "reach": reach, "shift": shift}

    def step(self, state: Autoregression, year: int) -> tuple[Autoregression, Array]:
        lanes, _, shape = state.stream
        first = year
        if state.last_year is not None and state.last_year < year - 1 and self.rho.values.any():
            first = state.last_year + 1  # through years that needed no draw, as of given recruits
        error = state.error
        for passed in range(first, year + 1):
            settings = dict(state.settings(passed))
            marginal = settings.pop("marginal")
            if state.last_year is None:
                settings["innovation"] = marginal
            normal = state.innovations(passed)
            error, multiplier = lanes.backend.launch(
                LOGNORMAL, normal=normal, last=error, **settings
            )
        multiplier = lanes.spread(lanes.widened(multiplier)).reshape(*shape, lanes.size)
        return state._replace(error=error, last_year=year), multiplier


def _in_every_year(sigma: Parameter, lanes: Lanes) -> tuple[range, Array]:
    """Return consecutive years round those of a `sigma`, and its nearest value in each of them."""
    known = lanes.axes["year"]
    # A plain list for a plan's own noise leaves out the years before the plan.
    labels = sigma.labels("year") or known[-sigma.array.sizes["year"] :]
    years = range(min(labels[0], known[0]), max(labels[-1], known[-1]) + _YEARS_BEYOND + 1)
    given = replace(lanes, axes={"year": labels}).on_host(sigma, "year")
    rows = np.searchsorted(labels, years).clip(max=len(labels) - 1)
    return years, lanes.backend.asarray(given[rows])


def scan(
    step: Callable[[Any, int], tuple[Any, Any]], state: Any, years: Iterable[int]
) -> list[Any]:
    """Step a state through some years, and return what each gave."""
    given = []
    for year in years:
        state, values = step(state, year)
        given.append(values)
    return given


def log_mean(sd: Any, clip: Any = None) -> Any:
    """Return the log of the mean of exp(e), for a normal e about 0 held within `clip` SDs."""
    if clip is None:
        return sd * sd * 0.5
    from scipy.special import ndtr  # slow to import

    clip = np.minimum(clip, 40)  # no normal goes further
    within = np.exp(sd * sd / 2) * (ndtr(clip - sd) - ndtr(-clip - sd))
    return np.log(within + 2 * ndtr(-clip) * np.cosh(clip * sd))


class ResampledResiduals(Noise):
    """A multiplier exp(e), with e drawn from past log residuals."""

    kind: ClassVar[str] = "resampled"
    residuals: Annotated[Parameter, Values(over=("past_year",))]
    """The past values of e, in the order of their years."""
    block: Count = 1
    """The years in a run of consecutive residuals. A run that passes the last year goes on from
    the first, so every year is equally likely."""

    def check(self) -> None:
        if self.block > self.residuals.array.sizes.get("past_year", 1):
            raise InputError("is longer than the series of residuals", ("block",))

    def init(self, lanes: Lanes, stream: str, *shape: int) -> tuple[Stream, Array]:
        return Stream(lanes, stream, shape), lanes.xp.exp(lanes.take(self.residuals, "past_year"))

    def step(self, state: tuple[Stream, Array], year: int) -> tuple[Any, Array]:
        (lanes, name, shape), multipliers = state
        into_run = (year - lanes.axes["year"][0]) % self.block
        runs = lanes.choice(name, year - into_run, len(multipliers), *shape)
        index = (runs + into_run) % len(multipliers)
        rows = [lanes.pick(multipliers, row) for row in index.reshape(-1, lanes.size)]
        return state, lanes.xp.stack(rows).reshape(index.shape) if shape else rows[0]


class ProcessError(Noise):
    """A multiplier exp(e) at each age, with independent normal e, as a state-space model has it.

    Its median is 1. It serves only where a noise is drawn for each age.
    """

    kind: ClassVar[str] = "process_error"
    sigma: _LogSdAtAge
    """The SD of e, at the age that the survivors reach. It may differ by the year in which they
    do."""

    def init(self, lanes: Lanes, stream: str, *shape: int) -> tuple[Stream, YearTable]:
        _check_by_age(self, lanes, shape)
        return Stream(lanes, stream, shape), lanes.by_year(self.sigma, "age")

    def step(self, state: tuple[Stream, YearTable], year: int) -> tuple[Any, Array]:
        (lanes, name, shape), sigma = state
        return state, lanes.xp.exp(sigma(year) * lanes.normal(name, year, *shape))


class AssessmentError(Noise):
    """A multiplier exp(e) at each age, with normal e that the ages partly share.

    It stands for the error of an assessment's numbers, which tend to be too high or too low
    together. Its median is 1. It serves only where a noise is drawn for each age.
    """

    kind: ClassVar[str] = "assessment_error"
    sigma: _LogSdAtAge
    """The SD of e, at age. It may differ by year."""
    correlation: Share
    """The correlation of e between any two ages."""

    def init(self, lanes: Lanes, stream: str, *shape: int) -> tuple[Stream, YearTable, Array]:
        _check_by_age(self, lanes, shape)
        sigma = lanes.by_year(self.sigma, "age")
        return Stream(lanes, stream, shape), sigma, lanes.take(self.correlation)

    def step(self, state: tuple[Stream, YearTable, Array], year: int) -> tuple[Any, Array]:
        (lanes, name, shape), by_year, correlation = state
        sigma = by_year(year)
        shared = sigma * lanes.xp.sqrt(correlation)
        own = sigma * lanes.xp.sqrt(1 - correlation)
        error = shared * lanes.normal(f"{name} of all ages", year, 1)
        return state, lanes.xp.exp(error + own * lanes.normal(name, year, *shape))


def _check_by_age(noise: Noise, lanes: Lanes, shape: tuple[int, ...]) -> None:
    if shape != (len(lanes.axes.get("age", ())),):
        raise InputError(f"{noise.kind} is drawn for each age; use a lognormal noise here")


def _lognormal(
    normal: Array, last: Array, rho: Array, innovation: Array, reach: Array, shift: Array
) -> tuple[Array, Array]:
    error = rho * last + innovation * normal
    return error, np.exp(np.clip(error, -reach, reach) - shift)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    return {
        "normal": rng.normal(size=(3, lanes)),
        "last": rng.normal(size=(3, lanes)),
        "rho": rng.uniform(-0.9, 0.9, lanes),
        "innovation": np.array([0.5]),
        "reach": np.array([1.2]),
        "shift": np.array([0.1]),
    }


LOGNORMAL = Kernel(
    "lognormal",
    "population/noise.h",
    inputs={
        "normal": Reals("rows"),
        "last": Reals("last_rows"),  # one for all rows, before the first year
        **dict.fromkeys(("rho", "innovation", "reach", "shift"), Reals()),
    },
    outputs={"error": Reals("rows"), "multiplier": Reals("rows")},
    twin=_lognormal,
    example=_example,
)
