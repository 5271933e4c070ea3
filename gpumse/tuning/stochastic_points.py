"""Stochastic reference points, as EqSim defines them: Fmsy with its range, and Fp.05."""

from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Unpack

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pydantic import Field

from gpumse.ensemble import (
    RunOptions,
    read_options,
    run_stage,
    run_then_analyse,
    takes_run_options,
)
from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.statistics.general import Quantile
from gpumse.errors import InputError
from gpumse.management.implementation.error import ImplementationError
from gpumse.management.loop import YearCount
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.rules.hockey_stick import AdviceRule
from gpumse.management.simulation import Simulation
from gpumse.parameters import (
    Each,
    Grid,
    NonNegative,
    Parameter,
    Positive,
    Spec,
    Values,
    refuse_alternatives,
)
from gpumse.population.noise import Lognormal
from gpumse.population.stock import Stock
from gpumse.tuning.goal import USUAL_RISK
from gpumse.variables import Variable

POINTS = {
    "fmsy": Variable((), "rate", "Fmsy, capped by the accepted risk"),
    "fmsy_lower": Variable((), "rate", "The lower end of its range"),
    "fmsy_upper": Variable((), "rate", "The upper end of its range, capped likewise"),
    "fp05": Variable((), "rate", "The F target at the accepted risk, with any trigger"),
    "fmsy_uncapped": Variable(
        (), "rate", "The F target with the greatest median landings, without a trigger"
    ),
    "fmsy_upper_uncapped": Variable(
        (), "rate", "The greatest F target that gives 95% of those landings"
    ),
    "msy": Variable((), "mass", "Median landings at the uncapped Fmsy"),
}
_ACCEPTED = "accepted_risk"
_RANGE = 0.95
_PEAK = 0.97


class StochasticEquilibrium(Spec):
    """The long runs from which stochastic reference points are read, one for each F target.

    The realised F is the target x exp(e), where e is AR(1).
    """

    limit: Positive
    """Blim, in the stock's mass unit."""
    trigger: NonNegative | None = None
    """The SSB below which the target is cut by the true SSB / `trigger`, for Fp.05; by default
    none. Fishing before spawning counts at last year's F."""
    highest_f: Annotated[float, Field(gt=0)] = 1.0
    """The greatest F target, as Fbar per year."""
    steps: Annotated[int, Field(strict=True, ge=4, le=10_000)] = 50
    """The number of even steps in which the F targets run from 0 to `highest_f`."""
    f_cv: NonNegative = Parameter(0.212)
    """The innovation SD of e, the log of the realised F over its target."""
    f_phi: Annotated[Parameter, Values(above=-1, below=1)] = Parameter(0.423)
    """The coefficient of e on last year's."""
    years: YearCount = 200
    """How many years each target is fished."""
    kept: YearCount = 50
    """How many of the last years are pooled."""
    accepted_risk: Annotated[float, Field(gt=0, lt=1)] = USUAL_RISK
    """The share of years below the limit at which `fp05` lies. At 0.1, reports call it Fp.10."""

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        refuse_alternatives(self)

    def check(self) -> None:
        if self.kept > self.years:
            raise InputError(f"must be at most the years simulated, {self.years}", ("kept",))

    def simulation(self, stock: Stock) -> Simulation:
        """Return the runs along `f_target`, and along `rule`: "constant" F, and any "trigger"."""
        starts = {case.first_year for case in Grid.of(stock).cases(stock)}
        if len(starts) > 1:
            raise InputError("must be the same for every operating model", ("stock", "first_year"))
        end = starts.pop() + self.years
        triggers = {"constant": 0} | ({} if self.trigger is None else {"trigger": self.trigger})
        f = np.round(np.linspace(0, self.highest_f, self.steps + 1), 12)
        rule = AdviceRule(
            f_target=xr.DataArray(f, coords={"f_target": f}),
            trigger=Each("rule", tuple(triggers), tuple(triggers.values())),
            control="effort",
            ssb="data_year",  # the true one, where a forecast would have the mean biology
        )
        noise = Lognormal(sigma=self.f_cv, rho=self.f_phi, sigma_of="innovation", centre="median")
        window = (end - self.kept, end - 1)
        statistics = Performance(
            limit=self.limit,
            names=["median_landings", "mean_landings", "median_ssb", "prob_below"],
            own={"low_ssb": Quantile(of="ssb", probability=self.accepted_risk)},
            windows={"kept": window},
        )
        procedure = Procedure(rule=rule, implementation=ImplementationError(noise=noise))
        return Simulation(stock=stock, procedure=procedure, years=self.years, statistics=statistics)


def with_points(job: Simulation, curves: xr.Dataset) -> xr.Dataset:
    """Add each of `POINTS` to a job's curves, with a jackknife error; NaN if they leave it open."""
    case = next(job.grid().cases(job))
    curves = case.statistics.described(curves, **case.units())

    def subsets(name: str, rule: int) -> xr.DataArray:
        """All the replicates, and then all but each group."""
        left_out = curves["jackknife"].sel(statistic=name, drop=True).drop_vars("group")
        return xr.concat([curves[name], left_out], "group").isel(rule=rule, drop=True).compute()

    low = case.statistics.own["low_ssb"]
    assert isinstance(low, Quantile)
    accepted = low.probability
    read = xr.apply_ufunc(
        _read_off,
        curves["f_target"],
        subsets("median_landings_kept", 0),
        subsets("prob_below_kept", -1),
        input_core_dims=[["f_target"]] * 3,
        output_core_dims=[[]] * len(POINTS),
        vectorize=True,
        kwargs={"accepted": accepted},
    )
    points = {}
    sizes = curves["group_size"].values.astype(float)
    for (name, variable), values in zip(POINTS.items(), read, strict=True):
        values = values.transpose(..., "group")
        points[name] = values[..., 0].assign_attrs(variable.attributes(**case.units()))
        error = jackknife_error(values.values[..., 0], values.values[..., 1:], sizes)
        meaning = f"Standard error: {variable.meaning}"
        points[f"{name}_se"] = points[name].copy(data=error).assign_attrs(long_name=meaning)
    points["fp05"].attrs[_ACCEPTED] = accepted
    return curves.assign(points)


def accepted_risk(points: xr.Dataset) -> float:
    """Return the risk at which some results' `fp05` lies."""
    return float(points["fp05"].attrs.get(_ACCEPTED, USUAL_RISK))  # the only one before 0.9.0


def _read_off(
    f: NDArray[Any], landings: NDArray[Any], risk: NDArray[Any], accepted: float
) -> tuple[float, ...]:
    fp05 = _crossing(f, risk, accepted)
    top = int(landings.argmax())
    if not np.isfinite(landings).all() or top == 0:
        return np.nan, np.nan, np.nan, fp05, np.nan, np.nan, np.nan
    if top == len(f) - 1:
        # The peak lies further on, so Fp.05 caps it. The range starts no lower than it would here.
        least_lower = _crossing(f[::-1], -landings[::-1], -_RANGE * landings[top])
        lower = fp05 if fp05 <= least_lower else np.nan
        return fp05, lower, fp05, fp05, np.nan, np.nan, np.nan
    fmsy, msy = _peak(f, landings, top)
    # From the peak itself, which on a coarse grid may be far above the best target.
    lower, upper = (
        _crossing(np.r_[fmsy, f[side][::way]], -np.r_[msy, landings[side][::way]], -_RANGE * msy)
        for side, way in ((f < fmsy, -1), (f > fmsy, 1))
    )
    capped = min(fmsy, np.nan_to_num(fp05, nan=np.inf))
    return capped, np.minimum(lower, capped), np.fmin(upper, fp05), fp05, fmsy, upper, msy


def _peak(f: NDArray[Any], landings: NDArray[Any], top: int) -> tuple[float, float]:
    """Return the F and landings at the top of a cubic, since the curve's own is flat and noisy."""
    near = np.union1d(np.flatnonzero(landings >= _PEAK * landings[top]), [top - 1, top + 1])
    cubic = np.polynomial.Polynomial.fit(f[near], landings[near], min(len(near) - 1, 3))
    fine = np.linspace(f[near[0]], f[near[-1]], 2001)
    return fine[cubic(fine).argmax()], cubic(fine).max()


def _crossing(x: NDArray[Any], y: NDArray[Any], level: float) -> float:
    """Where y first passes a level, by a straight line between the points on either side."""
    after = int((y > level).argmax())
    if not y[after] > level:
        return np.nan
    pair = slice(max(after - 1, 0), after + 1)
    return float(np.interp(level, y[pair], x[pair]))


@takes_run_options
def stochastic_reference_points(
    stock: Stock,
    equilibrium: StochasticEquilibrium,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Find `fmsy`, `fmsy_lower`, `fmsy_upper` and `fp05`, with their errors and their curves.

    Fmsy gives the greatest median landings without a trigger, and its range at least 95% of them.
    Fp.05 is the F target at which the `accepted_risk` of replicate-years, by default 5%, are below
    Blim, with the trigger; it caps Fmsy and the range. The other keywords are the
    `RunOptions`.

    >>> import gpumse as gm
    >>> curve, noise = gm.BevertonHolt(a=1000, b=500), gm.Lognormal(sigma=0.4)
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=curve, noise=noise),
    ... )
    >>> long_term = gm.StochasticEquilibrium(limit=500)
    >>> points = gm.stochastic_reference_points(stock, long_term, replicates=50)
    >>> bool(points.fmsy_lower < points.fmsy < points.fmsy_upper <= points.fp05)
    True
    """
    settings, execution = read_options(options)
    job = equilibrium.simulation(stock)
    if not (execution.folder or settings.save):  # then no time goes on yearly bands
        return with_points(job, run_stage(job, settings, execution, "grid"))
    execution = replace(execution, of_study={"kind": "reference_points"})
    return run_then_analyse(job, settings, execution, partial(with_points, job))
