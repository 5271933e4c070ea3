"""Random multipliers: of recruitment, survival, estimates and implementation."""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from gpumse.compute import Array, Kernel, Lanes, Reals
from gpumse.errors import InputError
from gpumse.parameters import Choice, Count, LogSd, Parameter, Positive, Values

Draws = Callable[[int], Array]
"""A year's multipliers. Call it once a year, in order."""


class Noise(Choice):
    @abstractmethod
    def start(self, lanes: Lanes, stream: str, *shape: int) -> Draws:
        """Independent series of shape (*shape, lane) from a named stream."""


class Lognormal(Noise):
    """exp(e), where e[y] = rho e[y - 1] + a normal innovation.

    `sigma` is the SD of e itself, or of its innovation if `sigma_of` says so. The multiplier has a
    mean of 1, or with `centre="median"` a median of 1. `clip` holds e within so many of its SDs.
    The series starts stationary, unless `previous` gives the e of the year before the first.
    """

    kind: ClassVar[str] = "lognormal"
    sigma: LogSd
    rho: Annotated[Parameter, Values(above=-1, below=1)] = Parameter(0)
    sigma_of: Literal["marginal", "innovation"] = "marginal"
    centre: Literal["mean", "median"] = "mean"
    clip: Positive | None = None
    previous: Annotated[Parameter, Values()] | None = None

    def start(self, lanes: Lanes, stream: str, *shape: int) -> Draws:
        whole = lanes
        lanes = lanes.narrowed(self.sigma, self.rho, self.clip, self.previous)
        xp = lanes.xp
        sigma = lanes.take(self.sigma)
        rho = lanes.take(self.rho)
        fresh = xp.sqrt(1 - rho * rho)
        marginal = sigma if self.sigma_of == "marginal" else sigma / fresh
        innovation = marginal * fresh
        shift = lanes.backend.full(1, 0)
        reach = lanes.backend.full(1, np.inf)
        if self.clip is not None:
            reach = marginal * lanes.take(self.clip)
        if self.centre == "mean":
            clip = self.clip and lanes.on_host(self.clip)
            sd = marginal if clip is None else lanes.backend.to_host(marginal).astype(float)
            shift = lanes.backend.asarray(log_mean(sd, clip))
        step = partial(lanes.backend.launch, LOGNORMAL, rho=rho, reach=reach, shift=shift)
        remembers = self.rho.values.any()
        rows = math.prod(shape)
        error = lanes.take(self.previous or Parameter(0))[None]
        reached = None if self.previous is None else lanes.axes["year"][0] - 1

        def draw(year: int) -> Array:
            nonlocal error, reached
            # Also through years that needed no draw, as when the first recruits are given.
            first = year if reached is None or not remembers else reached + 1
            scale = marginal if reached is None else innovation
            for passed in range(first, year + 1):
                normal = lanes.normal(stream, passed, rows)
                error, multiplier = step(normal=normal, last=error, innovation=scale)
            reached = year
            return whole.spread(whole.widened(multiplier)).reshape(*shape, whole.size)

        return draw


def log_mean(sd: Any, clip: Any = None) -> Any:
    """The log of the mean of exp(e), for a normal e about 0 that is held within `clip` SDs."""
    if clip is None:
        return sd * sd * 0.5
    from scipy.special import ndtr  # slow to import

    clip = np.minimum(clip, 40)  # no normal goes further
    within = np.exp(sd * sd / 2) * (ndtr(clip - sd) - ndtr(-clip - sd))
    return np.log(within + 2 * ndtr(-clip) * np.cosh(clip * sd))


class ResampledResiduals(Noise):
    """exp(e), with e drawn from past log residuals, in runs of `block` consecutive years.

    A run that passes the last year goes on from the first, so every year is equally likely.
    """

    kind: ClassVar[str] = "resampled"
    residuals: Annotated[Parameter, Values(over=("past_year",))]
    block: Count = 1

    def check(self) -> None:
        if self.block > self.residuals.array.sizes.get("past_year", 1):
            raise InputError("is longer than the series of residuals", ("block",))

    def start(self, lanes: Lanes, stream: str, *shape: int) -> Draws:
        multipliers = lanes.xp.exp(lanes.take(self.residuals, "past_year"))
        first_year = lanes.axes["year"][0]

        def draw(year: int) -> Array:
            into_run = (year - first_year) % self.block
            runs = lanes.choice(stream, year - into_run, len(multipliers), *shape)
            index = (runs + into_run) % len(multipliers)
            rows = [lanes.pick(multipliers, row) for row in index.reshape(-1, lanes.size)]
            return lanes.xp.stack(rows).reshape(index.shape) if shape else rows[0]

        return draw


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
