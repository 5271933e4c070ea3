"""Equilibrium curves and reference points of a stock, as labelled results."""

from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Unpack

import numpy as np
import xarray as xr

from gpumse.compute import Array, Lanes, weighted_sum
from gpumse.ensemble import Job, RunOptions, read_options, run, takes_run_options
from gpumse.errors import InputError
from gpumse.parameters import Axes, NonNegative, Parameter, Share, check_labels
from gpumse.population.biology import Biology, Scale
from gpumse.population.equilibrium import Equilibria, PointName
from gpumse.population.feedback import FeedbackModel
from gpumse.population.schedule import schedule
from gpumse.population.settling import settle
from gpumse.population.stock import Stock
from gpumse.variables import EQUILIBRIUM_VARIABLES, Status, Variable

REFERENCE_POINTS: tuple[PointName, ...] = ("msy", "fmax", "f0.1", "spr", "crash")


class _AtEquilibrium(Job):
    """A job on a stock's equilibria."""

    is_random: ClassVar[bool] = False
    stock: Stock
    """Taken with its first year of biology, or the means of what is resampled."""

    def axes(self) -> Axes:
        return {"year": [self.stock.first_year], "age": self.stock.ages, "fleet": self.stock.fleets}

    def check_labels(self) -> None:
        """No noise or multiplier is read, so these may be lists for a simulation's years."""
        unread = [("recruitment", "noise"), ("recruitment", "multiplier"), ("survival_noise",)]
        unread += [("start", "noise")]
        check_labels(self, self.axes(), but=[("stock", *key) for key in unread])

    def units(self) -> dict[str, Any]:
        return {"mass": self.stock.mass_unit, "count": self.stock.count_unit}

    def _equilibria(self, lanes: Lanes) -> Equilibria:
        biology = schedule(self.stock, lanes, resample=False)(self.stock.first_year)
        return Equilibria(biology, self.stock.recruitment.curve.in_lanes(lanes))

    @staticmethod
    def _state(equilibria: Equilibria, effort: Array) -> dict[str, Array]:
        biology = equilibria.biology
        steady = equilibria.at(effort)
        whole = Equilibria(biology, equilibria.curve, "catch").at(effort)
        biomass = weighted_sum(biology.backend, steady.numbers_per_recruit, biology.stock_weight)
        return {
            "fbar": effort * biology.fbar_per_effort,
            "f_multiplier": effort,
            "recruits": steady.recruits,
            "ssb": steady.recruits * steady.ssb_per_recruit,
            "biomass": steady.recruits * biomass,
            "catch": steady.recruits * whole.yield_per_recruit,
            "landings": steady.recruits * steady.yield_per_recruit,
            "yield_per_recruit": steady.yield_per_recruit,
            "ssb_per_recruit": steady.ssb_per_recruit,
        }


class EquilibriumCurve(_AtEquilibrium):
    """The job of `equilibrium`."""

    kind: ClassVar[str] = "equilibrium"
    f: NonNegative
    """The constant F, per year."""
    scale: Scale = "fbar"
    """Whether `f` is an Fbar, an apical F, or a multiplier on the selectivity."""

    def variables(self) -> Mapping[str, Variable]:
        return EQUILIBRIUM_VARIABLES

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        equilibria = self._equilibria(lanes)
        effort = equilibria.biology.effort_at(lanes.take(self.f), self.scale)
        stock = self.stock
        if stock.feedback is None:
            return self._state(equilibria, effort)

        def steady(biology: Biology) -> tuple[Array, Array]:
            found = Equilibria(biology, equilibria.curve).at(effort)
            return found.numbers_per_recruit * found.recruits, effort

        base = equilibria.biology
        feedback = FeedbackModel(stock.feedback, lanes, stock.default_weights)
        values, found = settle(feedback, steady, base, stock.first_year, stock.recruit_lag)
        state = self._state(Equilibria(base.changed(**values), equilibria.curve), effort)
        settled = {name: lanes.xp.where(found, value, np.nan) for name, value in state.items()}
        return settled | {name: state[name] for name in ("fbar", "f_multiplier")}


class ReferencePoints(_AtEquilibrium):
    """The job of `reference_points`."""

    kind: ClassVar[str] = "deterministic_reference_points"
    spr: Share = Parameter(0.3)
    """The share of the unfished SSB per recruit that is left at the point "spr"."""

    def check(self) -> None:
        if self.stock.feedback:
            cure = "use equilibrium or stochastic_reference_points, or take the stock without it"
            message = f"these reference points need a biology that stays as it is; {cure}"
            raise InputError(message, ("stock", "feedback"))

    def axes(self) -> Axes:
        return {**super().axes(), "point": REFERENCE_POINTS}

    def variables(self) -> Mapping[str, Variable]:
        declared = EQUILIBRIUM_VARIABLES | {
            "status": Variable((), "status", "How the search ended")
        }
        return {name: Variable(("point",), v.unit, v.meaning) for name, v in declared.items()}

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        xp = lanes.xp
        equilibria = self._equilibria(lanes)
        spr = lanes.take(self.spr)
        points = []
        for name in REFERENCE_POINTS:
            effort, status = equilibria.effort_at_point(name, equilibria.biology.max_effort, spr)
            found = status == int(Status.SOLVED)
            state = self._state(equilibria, effort)
            points.append(
                {key: xp.where(found, state[key], np.nan) for key in state} | {"status": status}
            )
        return {key: xp.stack([lanes.spread(point[key]) for point in points]) for key in points[0]}


@takes_run_options
def equilibrium(
    stock: Stock,
    f: Any = None,
    *,
    scale: Scale = "fbar",
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Return SSB, recruits, catch and landings at equilibrium, and per recruit, without noise.

    A list of `f` becomes the dimension `f`; by default it runs from 0 to 1.5. Any `feedback` is
    at its equilibrium too, and the results are NaN where none is found. The other keywords are the
    `RunOptions`.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=1, maturity=[0, 0, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> round(float(gm.equilibrium(stock, 0).ssb), 2)
    3697.92
    """
    f = np.arange(301) / 200 if f is None else f
    if isinstance(f, list | tuple | np.ndarray):
        f = xr.DataArray(f, coords={"f": list(f)})
    job = EquilibriumCurve(stock=stock, f=f, scale=scale)
    return run(job, *read_options(options))


@takes_run_options
def reference_points(stock: Stock, *, spr: Any = 0.3, **options: Unpack[RunOptions]) -> xr.Dataset:
    """Return the equilibrium at each deterministic reference point. Yield is landings.

    "msy" has the most yield, and "fmax" the most per recruit; at "f0.1" the slope of yield per
    recruit is a tenth of that without fishing; "spr" leaves the share `spr` of the unfished SSB per
    recruit; at "crash" the stock collapses. Each is the least such F. One that does not exist
    below the stock's max_f is NaN. The other keywords are the `RunOptions`.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 4, 9], maturity=[0, 0, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> points = gm.reference_points(stock)
    >>> bool(points.fbar.sel(point="f0.1") < points.fbar.sel(point="fmax"))
    True
    """
    return run(ReferencePoints(stock=stock, spr=spr), *read_options(options))
