"""The closed loop as a job, and `simulate`."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, ClassVar, Self, Unpack

import xarray as xr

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
from gpumse.management.loop import ClosedLoop, YearCount
from gpumse.management.managed_stock import ManagedStock
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.pairing import Pairing
from gpumse.management.performance.catalogue import OF_A_MIXED_FISHERY, Performance
from gpumse.management.procedure import Procedure
from gpumse.management.recorder import ESTIMATED, Recorder
from gpumse.parameters import Axes, Each, check_labels, for_each, leaves
from gpumse.parameters.by_name import lifted
from gpumse.parameters.idle import IdleKeys
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.stock import Stock
from gpumse.variables import VARIABLES, Variable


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

    def with_procedures(self, change: Callable[[Procedure], Any]) -> Self:
        """Return the simulation with every procedure changed."""
        return self.replace(procedure=for_each(self.procedure, change))

    def performance(self, statistics: Performance) -> Performance:
        """Return some statistics as they are taken here."""
        return statistics

    def check(self) -> None:
        self._pairing.check()
        for name in OF_A_MIXED_FISHERY.keys() & set(self.statistics.names or ()):
            message = f"{name} is taken only in a mixed fishery; remove it"
            raise InputError(message, ("statistics", "names"))

    def idle_keys(self) -> IdleKeys:
        return self._pairing.idle_keys()

    def check_labels(self) -> None:
        self._pairing.check_labels()
        check_labels(self.statistics, self.axes(), key=("statistics",))
        self.statistics.check_windows(self.axes())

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
        declared = {name: VARIABLES[name] for name in wanted}
        recorder = Recorder(lanes, declared, self.procedure.years_of_data_lag)
        return recorder.follow(ClosedLoop((managed,)), years)


AnySimulation = Simulation | MixedSimulation


def simulation_of(stock: Any, procedure: Any, years: int, statistics: Any) -> AnySimulation:
    """Return the job of a stock or a mixed fishery, either of which may be alternatives."""
    first = next(leaf for _, leaf in leaves(stock) if not isinstance(leaf, Each))
    if not isinstance(first, MixedFishery):
        return Simulation(stock=stock, procedure=procedure, years=years, statistics=statistics)

    def by_stock(given: Any) -> Any:
        if isinstance(given, Procedure):
            return for_each(first.stocks, lambda stocks: dict.fromkeys(stocks, given))
        return lifted(given)

    procedures = for_each(procedure, by_stock)
    return MixedSimulation(fishery=stock, procedures=procedures, years=years, statistics=statistics)


@takes_run_options
def simulate(
    stock: Stock | MixedFishery,
    procedure: Procedure | Mapping[str, Procedure],
    *,
    years: int,
    statistics: Performance | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Simulate a stock under a procedure, or a mixed fishery under one for each stock, by name.

    Returns the variables named in `save` over (*grid, replicate, year), and each statistic over
    the grid with its standard error as `NAME_se`. The grid is whatever dimensions the inputs have.
    A mixed fishery's results also go by `stock` and `fleet`. Its stocks may share one procedure.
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
    job = simulation_of(stock, procedure, years, statistics or {})
    settings, execution = read_options(options)
    return run(job, settings, execution)
