"""Named points, such as Blim and Btrigger, and the methods that derive them."""

from abc import abstractmethod
from typing import ClassVar, Literal, Protocol

import xarray as xr
from pydantic import StrictBool
from xarray import ufuncs

from gpumse.assessment.stock_recruit import fit_recruitment
from gpumse.compute import BackendName
from gpumse.conditioning.measured_error import measured_error
from gpumse.errors import InputError, brief
from gpumse.parameters import Choice, LogSd, NonNegative, Parameter, Share
from gpumse.parameters.idle import IdleKeys, allowing_idle_keys
from gpumse.population.reference_points import reference_points
from gpumse.population.stock import Stock

_NORMAL_95 = 1.645


class Evidence(Protocol):
    """One operating model, and what it was made from."""

    @property
    def backend(self) -> BackendName: ...

    def stock(self) -> Stock: ...

    def pairs(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The parents and recruits to which its curve was fitted."""

    def retrospective(self) -> xr.Dataset: ...


class NamedPoint(Choice):
    """A number that a study names."""


class Given(NamedPoint):
    kind: ClassVar[str] = "given"
    value: NonNegative


class Bpa(NamedPoint):
    """The SSB that, estimated with a log SD of `sigma`, is 95% sure to be above the point `of`."""

    kind: ClassVar[str] = "bpa"
    of: str = "blim"
    sigma: LogSd = Parameter(0.2)

    def above(self, limit: xr.DataArray) -> xr.DataArray:
        margin: xr.DataArray = ufuncs.exp(_NORMAL_95 * self.sigma.array)
        return limit * margin


class Derived(NamedPoint):
    """Taken from the first of several operating models, or with `per_model` from each.

    Where a model has replicates, it is their median.
    """

    per_model: StrictBool = False

    @abstractmethod
    def derive(self, evidence: Evidence) -> xr.DataArray: ...


class LowestSsb(Derived):
    """The lowest past SSB, in all `years` or from a first to a last."""

    kind: ClassVar[str] = "lowest_ssb"
    years: tuple[int, int] | None = None

    def derive(self, evidence: Evidence) -> xr.DataArray:
        ssb = past_series(evidence.stock(), "ssb")
        known = ssb["year"].values.tolist()
        first, last = self.years or (known[0], known[-1])
        if not known[0] <= first <= last <= known[-1]:
            raise InputError(f"must be a first and a last year of {brief(known)}", ("years",))
        return ssb.sel(year=slice(first, last)).min("year")


class Breakpoint(Derived):
    """That of a hockey stick fitted freely to the model's stock-recruit pairs."""

    kind: ClassVar[str] = "breakpoint"

    def derive(self, evidence: Evidence) -> xr.DataArray:
        return fit_recruitment(*evidence.pairs(), backend=evidence.backend)["b"]


class StatusQuo(Derived):
    """The last past year's Fbar."""

    kind: ClassVar[str] = "status_quo_f"

    def derive(self, evidence: Evidence) -> xr.DataArray:
        return past_series(evidence.stock(), "fbar").isel(year=-1, drop=True)


class AtEquilibrium(Derived):
    """A quantity `of` the deterministic equilibrium `at` a reference point."""

    kind: ClassVar[str] = "equilibrium"
    at: Literal["msy", "fmax", "f0.1", "spr", "crash"] = "msy"
    of: Literal["fbar", "ssb", "catch", "landings"] = "fbar"
    spr: Share = Parameter(0.3)

    def idle_keys(self) -> IdleKeys:
        if self.at != "spr":
            yield ("spr",), f'at "{self.at}"; set at = "spr"'

    @allowing_idle_keys()
    def derive(self, evidence: Evidence) -> xr.DataArray:
        points = reference_points(evidence.stock(), spr=self.spr, backend=evidence.backend)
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

    def derive(self, evidence: Evidence) -> xr.DataArray:
        return measured_error(evidence.retrospective())[self.of]


def past_series(stock: Stock, name: str) -> xr.DataArray:
    """One series of a stock's history, by year."""
    series: Parameter | None = getattr(stock.history, name, None)
    if series is None:
        raise InputError(f"needs the past {name}; start from [data], or add stock.history.{name}")
    return series.array.rename(past_year="year")
