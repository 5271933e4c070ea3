"""The closed loop as a job, and `simulate`."""

from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Unpack

import xarray as xr
from pydantic import Field

from gpumse.compute import Array, Lanes
from gpumse.ensemble import (
    Job,
    LaneCost,
    RunOptions,
    Statistic,
    read_options,
    run,
    takes_run_options,
)
from gpumse.errors import InputError
from gpumse.management.loop import ClosedLoop, ManagedStock
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.recorder import ESTIMATED, Recorder
from gpumse.parameters import Axes, Count, Parameter, check_labels, leaves
from gpumse.parameters.idle import IdleKeys
from gpumse.population.stock import Stock
from gpumse.variables import VARIABLES, Variable

YearCount = Annotated[Count, Field(le=100_000)]


class Simulation(Job):
    """A stock under a procedure for some years."""

    kind: ClassVar[str] = "simulation"
    can_fuse: ClassVar[bool] = True
    saved: ClassVar[tuple[str, ...]] = (
        "ssb",
        "catch",
        "fbar",
        "recruits",
        "fishing_status",
        "advice_status",
    )
    banded: ClassVar[tuple[str, ...]] = ("ssb", "catch", "fbar", "recruits")
    sampled: ClassVar[tuple[str, ...]] = (*banded, "tac", "estimated_ssb", "estimated_fbar")

    stock: Stock
    """The operating model."""
    procedure: Procedure
    """The management procedure."""
    years: YearCount
    """The years to simulate."""
    statistics: Performance = Performance()
    """The statistics to take; by default the usual ones."""

    def check(self) -> None:
        years = self.axes()["year"]
        first = self.procedure.first_year
        if first is not None and first not in years:
            message = f"must be one of the simulated years, {years[0]} to {years[-1]}"
            raise InputError(message, ("procedure", "first_year"))
        self.stock.check_years(years)

    def idle_keys(self) -> IdleKeys:
        observer = self.procedure.observer
        # The efforts of several fleets also set the pattern of the forecast.
        is_one_fleet = len(self.stock.fleets) == 1
        if isinstance(observer, CatchAtAge) and is_one_fleet and not observer.uses_fleets:
            reason = "as catch per effort is no index; set commercial_indices = true"
            yield ("procedure", "observer", "effort_cv"), reason

    def check_labels(self) -> None:
        """An assessment method checks its own, since its fleets and years are the data's."""
        axes = self.axes()
        procedure = self.procedure
        interim = ("procedure", "interim")
        check_labels(self, axes, but=[("procedure", "estimator", "method"), interim])
        for key, leaf in leaves(procedure.interim, interim):
            if isinstance(leaf, Parameter):
                labelled = (
                    {"year": axes["year"][: self._interim_years]} if leaf.labels("year") else {}
                )
                check_labels(leaf, {**axes, **labelled}, key=key)

    @property
    def _interim_years(self) -> int:
        first_decision = self.procedure.first_year
        wait = 0 if first_decision is None else first_decision - self.stock.first_year
        return wait + self.procedure.advice_lag

    def axes(self) -> Axes:
        stock = self.stock
        years = range(stock.first_year, stock.first_year + self.years)
        return {"year": years, "age": stock.ages, "fleet": stock.fleets}

    def variables(self) -> Mapping[str, Variable]:
        return VARIABLES

    def named_statistics(self) -> Mapping[str, Statistic]:
        return self.statistics.statistics()

    def units(self) -> dict[str, Any]:
        return {"mass": self.stock.mass_unit, "count": self.stock.count_unit}

    def working_values(self) -> int:
        at_age = 30 * len(self.stock.ages) * len(self.stock.fleets)
        return at_age + 2 * self.procedure.period + self._observed_values() + self._fit_cost()[0]

    def cost(self) -> LaneCost:
        return LaneCost(self.years, self._observed_values(), fit_seconds=self._fit_cost()[1])

    def _fit_cost(self) -> tuple[int, float]:
        sizes = len(self.stock.ages), len(self.stock.fleets)
        return self.procedure.estimator.fit_cost(
            *self.procedure.observer.data_sizes(self.years, *sizes)
        )

    def _observed_values(self) -> int:
        sizes = len(self.stock.ages), len(self.stock.fleets)
        return self.procedure.observer.working_values(self.years, *sizes)

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        return self._loop(lanes, wanted, self.years)

    def dry_run(self, lanes: Lanes) -> None:
        self._loop(lanes, (), min(self._interim_years + 2, self.years))

    def _loop(self, lanes: Lanes, wanted: Collection[str], years: int) -> Mapping[str, Array]:
        estimate_yearly = not ESTIMATED.isdisjoint(wanted)
        managed = ManagedStock(self.stock, self.procedure, lanes, estimate_yearly, forgets=True)
        loop = ClosedLoop((managed,))
        recorder = Recorder(lanes, wanted, self.procedure.years_of_data_lag)
        state = loop.init()
        for row in lanes.steps(years):
            state, (year,) = loop.step(state)
            recorder.record(row, year)
        return recorder.arrays()


@takes_run_options
def simulate(
    stock: Stock,
    procedure: Procedure,
    *,
    years: int,
    statistics: Performance | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Simulate a stock under a procedure.

    Returns the variables named in `save` over (*grid, replicate, year), and each statistic over
    the grid with its standard error as `NAME_se`. The grid is whatever dimensions the inputs have.
    The other keywords are the `RunOptions`.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> rule = gm.ConstantF(f=gm.each("f", [0.1, 0.3]))
    >>> result = gm.simulate(stock, gm.Procedure(rule=rule), years=30, replicates=10)
    >>> result.ssb.dims
    ('f', 'replicate', 'year')
    """
    job = Simulation(stock=stock, procedure=procedure, years=years, statistics=statistics or {})
    settings, execution = read_options(options)
    return run(job, settings, execution)
