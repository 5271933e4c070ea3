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
from gpumse.management.loop import ClosedLoop
from gpumse.management.managed_stock import ManagedStock
from gpumse.management.pairing import Pairing
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.recorder import ESTIMATED, Recorder
from gpumse.parameters import Axes, Count, check_labels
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

    @property
    def _pairing(self) -> Pairing:
        return Pairing(self.stock, self.procedure, self.years)

    def check(self) -> None:
        self._pairing.check()

    def idle_keys(self) -> IdleKeys:
        return self._pairing.idle_keys()

    def check_labels(self) -> None:
        self._pairing.check_labels()
        check_labels(self.statistics, self.axes(), key=("statistics",))

    def axes(self) -> Axes:
        return self._pairing.axes

    def variables(self) -> Mapping[str, Variable]:
        return VARIABLES

    def named_statistics(self) -> Mapping[str, Statistic]:
        return self.statistics.statistics()

    def units(self) -> dict[str, Any]:
        return {"mass": self.stock.mass_unit, "count": self.stock.count_unit}

    def working_values(self) -> int:
        return self._pairing.working_values()

    def cost(self) -> LaneCost:
        return self._pairing.cost()

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        return self._loop(lanes, wanted, self.years)

    def dry_run(self, lanes: Lanes) -> None:
        self._loop(lanes, (), min(self._pairing.interim_years + 2, self.years))

    def _loop(self, lanes: Lanes, wanted: Collection[str], years: int) -> Mapping[str, Array]:
        estimate_yearly = not ESTIMATED.isdisjoint(wanted)
        own = self._pairing.lanes(lanes)
        managed = ManagedStock(self.stock, self.procedure, own, estimate_yearly, forgets=True)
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
