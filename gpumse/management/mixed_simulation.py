"""The closed loop of a mixed fishery as a job."""

from collections.abc import Callable, Collection, Mapping
from functools import cached_property
from typing import Any, ClassVar, Self

from gpumse.compute import Array, Lanes
from gpumse.ensemble import Job, LaneCost, Statistic
from gpumse.errors import InputError, section
from gpumse.management.loop import ClosedLoop, YearCount, naming
from gpumse.management.managed_stock import ManagedStock
from gpumse.management.mixed_recorder import MixedRecorder
from gpumse.management.pairing import Pairing
from gpumse.management.performance.catalogue import Performance
from gpumse.management.performance.mixed import always_for, usual_for
from gpumse.management.procedure import Procedure
from gpumse.management.recorder import ESTIMATED
from gpumse.parameters import Axes, check_labels, for_each
from gpumse.parameters.by_name import lifted
from gpumse.parameters.idle import IdleKeys
from gpumse.population.mixed.correlation import correlated_innovations
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.model import FleetModel
from gpumse.population.production import named_stock
from gpumse.population.together import units_of
from gpumse.variables import MIXED_VARIABLES, Variable


class MixedSimulation(Job):
    """A mixed fishery for some years, under a procedure for each stock."""

    kind: ClassVar[str] = "mixed_simulation"
    can_fuse: ClassVar[bool] = True
    banded: ClassVar[tuple[str, ...]] = ("ssb", "catch", "fbar", "recruits")
    saved: ClassVar[tuple[str, ...]] = (*banded, "fishing_status", "advice_status")
    sampled: ClassVar[tuple[str, ...]] = (*banded, "tac")

    fishery: MixedFishery
    """The operating model."""
    procedures: dict[str, Procedure]
    """The management procedure of each stock."""
    years: YearCount
    """The years to simulate."""
    statistics: Performance = Performance()
    """The statistics to take; by default the usual ones of a mixed fishery."""

    def __init__(self, /, **fields: Any) -> None:
        if "procedures" in fields:
            with section("procedures"):
                fields["procedures"] = lifted(fields["procedures"])
        super().__init__(**fields)

    @cached_property
    def _pairings(self) -> dict[str, Pairing]:
        return {
            name: Pairing(
                stock.model_copy(update={"name": name}), self.procedures[name], self.years
            )
            for name, stock in self.fishery.stocks.items()
        }

    def with_procedures(self, change: Callable[[Procedure], Any]) -> Self:
        """Return the simulation with every procedure changed."""

        def changed(table: dict[str, Procedure]) -> Any:
            return lifted({name: change(procedure) for name, procedure in table.items()})

        return self.replace(procedures=for_each(self.procedures, changed))

    def performance(self, statistics: Performance) -> Performance:
        """Return some statistics with the names that are usual here, unless they have their own."""
        if statistics.names is not None:
            return statistics
        return statistics.replace(names=usual_for(statistics, self.variables()))

    def check(self) -> None:
        for name in self.procedures:
            with section("procedures", name):
                named_stock(self.fishery.stocks, name)
        for name in self.fishery.stocks:
            if name not in self.procedures:
                raise InputError("is required; every stock needs one", ("procedures", name))
        caught = self.fishery.caught_stocks
        for name, pairing in self._pairings.items():
            if name in caught and pairing.procedure.rule.fleet_controls:
                cure = 'give a fleet on an effort the behaviour "status_quo"'
                raise InputError(f"has a control by fleet; {cure}", ("procedures", name, "rule"))
            with naming(name):
                pairing.check()

    def idle_keys(self) -> IdleKeys:
        for name, pairing in self._pairings.items():
            for (part, *key), reason in pairing.idle_keys():
                place = ("procedures",) if part == "procedure" else ("fishery", "stocks")
                yield (*place, name, *key), reason

    def check_labels(self) -> None:
        for name, pairing in self._pairings.items():
            with naming(name):
                pairing.check_labels()
        axes = self.axes()
        check_labels(dict(self.fishery), {"year": axes["year"]}, but=[("stocks",)])
        check_labels(self.statistics, axes, key=("statistics",))
        self.performance(self.statistics).check_windows(axes)

    def axes(self) -> Axes:
        fishery = self.fishery
        return {
            "year": range(fishery.first_year, fishery.first_year + self.years),
            "stock": list(fishery.stocks),
            "fleet": list(fishery.fleets),
            "age": sorted({age for stock in fishery.stocks.values() for age in stock.ages}),
        }

    def variables(self) -> Mapping[str, Variable]:
        return self._variables

    @cached_property
    def _variables(self) -> dict[str, Variable]:
        fishery = self.fishery
        lacking = [] if fishery.has_prices else ["revenue", "total_revenue"]
        lacking += [] if fishery.has_costs else ["profit", "total_profit"]
        return {
            name: variable
            for name, variable in MIXED_VARIABLES.items()
            if name not in lacking and (fishery.fleets or "fleet" not in variable.dims)
        }

    def named_statistics(self) -> Mapping[str, Statistic]:
        return self.performance(self.statistics).statistics() | always_for(self.statistics)

    def units(self) -> dict[str, Any]:
        return units_of(self.fishery.stocks) | {"money": self.fishery.money_unit}

    def working_values(self) -> int:
        of_stocks = sum(pairing.working_values() for pairing in self._pairings.values())
        return of_stocks + 12 * len(self.fishery.fleets) * len(self.fishery.stocks)

    def cost(self) -> LaneCost:
        costs = [pairing.cost() for pairing in self._pairings.values()]
        return LaneCost(
            self.years,
            sum(cost.fitted_values for cost in costs),
            sum(cost.python_seconds for cost in costs),
            sum(cost.fit_seconds for cost in costs),
            stocks=len(costs) * (1 + len(self.fishery.fleets) / 10),
        )

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        return self._loop(lanes, wanted, self.years)

    def dry_run(self, lanes: Lanes) -> None:
        waiting = max(pairing.interim_years for pairing in self._pairings.values())
        self._loop(lanes, (), min(waiting + 2, self.years))

    def closed_loop(self, lanes: Lanes, estimate_yearly: bool = False) -> ClosedLoop:
        """Return its loop in a block of lanes. No state may be stepped twice."""
        fishery = self.fishery
        correlated = correlated_innovations(fishery.recruitment_correlation, fishery.stocks, lanes)
        stocks = []
        for name, pairing in self._pairings.items():
            with naming(name):
                stocks.append(
                    ManagedStock(
                        pairing.stock,
                        pairing.procedure,
                        pairing.lanes(lanes),
                        estimate_yearly,
                        forgets=True,
                        innovations=correlated.get(name),
                    )
                )
        models = [stock.model for stock in stocks]
        fleets = FleetModel(fishery, models, lanes) if fishery.fleets else None
        return ClosedLoop(tuple(stocks), fleets, tuple(fishery.stocks))

    def _loop(self, lanes: Lanes, wanted: Collection[str], years: int) -> Mapping[str, Array]:
        declared = {name: MIXED_VARIABLES[name] for name in wanted}
        recorder = MixedRecorder(lanes, declared, list(self._pairings.values()))
        return recorder.follow(self.closed_loop(lanes, not ESTIMATED.isdisjoint(wanted)), years)
