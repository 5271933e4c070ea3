"""Named points, such as Blim and Btrigger, and the methods that derive them."""

from abc import abstractmethod
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal

import xarray as xr
from pydantic import BeforeValidator, StrictBool
from xarray import ufuncs

from gpumse.assessment.stock_recruit import fit_recruitment, pair
from gpumse.conditioning.measured_error import measured_error
from gpumse.conditioning.operating_model import Model
from gpumse.conditioning.recruitment import FittedRecruitment, Sampling
from gpumse.errors import InputError, brief
from gpumse.parameters import Choice, Each, LogSd, NonNegative, Parameter, Share
from gpumse.parameters.alternatives import is_grid
from gpumse.parameters.cells import with_dimension
from gpumse.parameters.idle import IdleKeys, allowing_idle_keys
from gpumse.population.reference_points import reference_points
from gpumse.population.stock import Stock

_NORMAL_95 = 1.645


class NamedPoint(Choice):
    """A number that a study names in `[points]`, and the method that gives it.

    Write `blim = 800000`, `blim = "lowest_ssb"`, or `btrigger = { kind = "bpa", sigma = 0.3 }`.
    """


class Given(NamedPoint):
    """A number, or a grid of them. It may be written without its table."""

    kind: ClassVar[str] = "given"
    value: NonNegative
    """The number, in the unit of the keys that name it."""


def _numbers_are_given(points: Any) -> Any:
    def as_point(name: str, value: Any) -> Any:
        if is_grid(value) or isinstance(value, Real | Each | Parameter | xr.DataArray):
            return {"kind": Given.kind, "value": with_dimension(value, name)}
        return value

    if not isinstance(points, dict):
        return points
    return {name: as_point(name, value) for name, value in points.items()}


Points = Annotated[dict[str, NamedPoint], BeforeValidator(_numbers_are_given)]
"""The `[points]` section."""


class Bpa(NamedPoint):
    """The SSB that, estimated with a log SD of `sigma`, is 95% sure to be above the point `of`."""

    kind: ClassVar[str] = "bpa"
    of: str = "blim"
    """The name of the limit, which is multiplied by exp(1.645 `sigma`)."""
    sigma: LogSd = Parameter(0.2)
    """The SD of the log of an estimate of SSB."""

    def above(self, limit: xr.DataArray) -> xr.DataArray:
        """The point's value, from that of its limit."""
        margin: xr.DataArray = ufuncs.exp(_NORMAL_95 * self.sigma.array)
        return limit * margin


class Derived(NamedPoint):
    """A point that is taken from an operating model's best estimate.

    Where another tool's results have replicates, it is their median.
    """

    per_model: StrictBool = False
    """Whether each operating model has its own value. By default all take the first model's."""

    @abstractmethod
    def derive(self, model: Model) -> xr.DataArray:
        """The point's value for one operating model."""


class LowestSsb(Derived):
    """The lowest past SSB, in the stock's mass unit."""

    kind: ClassVar[str] = "lowest_ssb"
    years: tuple[int, int] | None = None
    """The first and last year to look in; by default all."""

    def derive(self, model: Model) -> xr.DataArray:
        ssb = past_series(model.stock(), "ssb")
        known = ssb["year"].values.tolist()
        first, last = self.years or (known[0], known[-1])
        if not known[0] <= first <= last <= known[-1]:
            raise InputError(f"must be a first and a last year of {brief(known)}", ("years",))
        return ssb.sel(year=slice(first, last)).min("year")


class Breakpoint(Derived):
    """The SSB at the bend of a hockey stick fitted freely to the model's stock-recruit pairs."""

    kind: ClassVar[str] = "breakpoint"
    years: tuple[int, int] | None = None
    """The first and last year of the recruits to fit; by default those of the conditioning."""

    def derive(self, model: Model) -> xr.DataArray:
        if fitted := model.best_estimate:
            recruitment = fitted.recruitment
            if self.years:
                options = model.conditioning.recruitment.replace(years=self.years, bootstrap=False)
                conditioning = model.conditioning.replace(recruitment=options)
                sampling = Sampling(backend=model.backend)
                recruitment = FittedRecruitment.of(recruitment.past, conditioning, sampling)
            pairs = recruitment.parents, recruitment.recruits
        else:
            stock = model.stock()
            recruits = past_series(stock, "recruits").sel(year=slice(*self.years or [None]))
            pairs = pair(past_series(stock, "ssb"), recruits, stock.recruit_lag)
        return fit_recruitment(*pairs, backend=model.backend)["b"]


class StatusQuo(Derived):
    """The last past year's Fbar, per year."""

    kind: ClassVar[str] = "status_quo_f"

    def derive(self, model: Model) -> xr.DataArray:
        return past_series(model.stock(), "fbar").isel(year=-1, drop=True)


class AtEquilibrium(Derived):
    """A quantity of the equilibrium without noise, at a reference point."""

    kind: ClassVar[str] = "equilibrium"
    at: Literal["msy", "fmax", "f0.1", "spr", "crash"] = "msy"
    """The reference point."""
    of: Literal["fbar", "ssb", "catch", "landings"] = "fbar"
    """The quantity: Fbar, per year; or a mass, in the stock's unit."""
    spr: Share = Parameter(0.3)
    """The share of the unfished spawners per recruit that is left at the point "spr"."""

    def idle_keys(self) -> IdleKeys:
        if self.at != "spr":
            yield ("spr",), f'at "{self.at}"; set at = "spr"'

    @allowing_idle_keys()
    def derive(self, model: Model) -> xr.DataArray:
        points = reference_points(model.stock(), spr=self.spr, backend=model.backend)
        value = points[self.of].sel(point=self.at, drop=True)
        if value.isnull().any():
            raise InputError(
                f"this stock has no {self.at} below its max_f; choose another", ("at",)
            )
        return value


class RetrospectiveError(Derived):
    """The bias, SD or autocorrelation of the error in SSB that the retrospective shows."""

    kind: ClassVar[str] = "retrospective"
    of: Literal["bias", "sigma", "rho"]
    """The ratio of estimate to truth, its log SD, or its yearly correlation, for a short cut."""

    def derive(self, model: Model) -> xr.DataArray:
        if model.assessed is None or model.assessed.retrospective is None:
            raise InputError("needs an [assessment] with peels")
        return measured_error(model.assessed.retrospective)[self.of]


def past_series(stock: Stock, name: str) -> xr.DataArray:
    """One series of a stock's history, by year."""
    series: Parameter | None = getattr(stock.history, name, None)
    if series is None:
        raise InputError(f"needs the past {name}; start from [data], or add stock.history.{name}")
    return series.array.rename(past_year="year")
