"""The fleets of a mixed fishery in a block of lanes: from each stock's aim to its F."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumse.compute import Array, Lanes
from gpumse.compute.joining import join, stack
from gpumse.errors import InputError
from gpumse.population.biology import Biology
from gpumse.population.dynamics import FishedYear, Target
from gpumse.population.mixed.efforts import FLEET_EFFORTS, MAX_ROUNDS
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.gears import StockGears
from gpumse.population.mixed.layout import COUNTS, FisheryLayout
from gpumse.population.mixed.terms import TermsByYear
from gpumse.population.model import OperatingModel, StockState
from gpumse.population.noise import Noises


class FleetState(NamedTuple):
    """What the fleets carry from one year to the next."""

    trend: Array
    """The factor that each fleet's catchability has reached, on the host."""
    noises: dict[int, Noises]
    """Of each fleet that has one, by its position."""


class FleetYear(NamedTuple):
    """What the fleets did in a year. Up to `fixed_cost`, arrays are over (fleet, lane)."""

    efforts: Array
    fleet_status: Array
    revenue: Array
    variable_cost: Array
    fixed_cost: Array
    caught: Array
    """From here to `choked`, over (fleet, stock, lane)."""
    landed: Array
    fbar: Array
    quotas: Array
    counted: Array
    needs: Array
    choked: Array
    over_quota: Array
    """The marketable fish that were discarded, over (stock, lane)."""

    @property
    def profit(self) -> Array:
        return self.revenue - self.efforts * self.variable_cost - self.fixed_cost


class FleetModel:
    """What never changes of the fleets. `models` are those of the fishery's stocks, in order."""

    def __init__(
        self, fishery: MixedFishery, models: Sequence[OperatingModel], lanes: Lanes
    ) -> None:
        self._fishery = fishery
        self._models = models
        self._lanes = lanes
        self._layout = layout = FisheryLayout(fishery)
        self._gears = [
            StockGears(fishery, *stock)
            for stock in zip(fishery.stocks, layout.gears, models, strict=True)
        ]
        self._terms = TermsByYear(fishery, layout, models, self._gears, lanes)
        self._caught = sorted({holding.stock for holding in layout.holdings})
        self._price_at_age = [
            (factor := fishery.price_at_age.get(name)) and model.lanes.take(factor, "age")
            for name, model in zip(fishery.stocks, models, strict=True)
        ]
        tables = {
            "stock_table": layout.stocks,
            "fleet_table": layout.fleets,
            "holding_table": layout.holdings,
            "link_gears": [link.gear for link in layout.links],
            "gear_bases": [
                stock.first_gear + gear.base
                for stock, gears in zip(layout.stocks, layout.gears, strict=True)
                for gear in gears
            ],
        }
        self._tables = {
            name: lanes.backend.asarray(rows, np.int32) for name, rows in tables.items()
        }

    def init(self) -> FleetState:
        noises = {}
        for position, (name, fleet) in enumerate(self._fishery.fleets.items()):
            if noise := self._fishery.setting(name, "catchability_noise"):
                source = noise, f"catchability of {name}", len(fleet.stocks)
                noises[position] = Noises.of(self._lanes, source)
        return FleetState(np.ones((1, 1)), noises)

    def step(
        self, state: FleetState, truths: Sequence[StockState], aims: Sequence[Target]
    ) -> tuple[FleetState, dict[int, FishedYear], FleetYear]:
        """Fish a year. Return the next state, each caught stock's year, and the fleets' own."""
        lanes = self._lanes
        year = truths[0].population.year
        terms = self._terms(year)
        state, catchability = self._catchability(state, terms.catchability, year)
        factors = [
            gears.factors(truth.population.numbers, truth.biology, year)
            for gears, truth in zip(self._gears, truths, strict=True)
        ]
        if any(factors):
            by_link = self._layout.by_link(factors, lanes.backend.full(1, 1))
            catchability = catchability * stack(lanes.xp, by_link)
        for position in self._caught:
            self._check(position, truths[position], aims[position])
        outputs = lanes.backend.launch(
            FLEET_EFFORTS,
            **self._of_stocks(truths),
            **self._of_aims(aims),
            **self._tables,
            catchability=catchability,
            quota_share=lanes.backend.asarray(terms.quota_share),
            price=lanes.backend.asarray(terms.price),
            given_effort=lanes.backend.asarray(terms.given_effort),
            capacity=lanes.backend.asarray(terms.capacity),
            max_rounds=MAX_ROUNDS,
        )
        found = dict(zip(FLEET_EFFORTS.outputs, outputs, strict=True))
        efforts = found.pop("gear_efforts")
        status = found.pop("stock_status")
        years = {}
        for at in self._caught:
            own = efforts[self._layout.stocks[at].own_gears]
            fished = self._gears[at].fish(truths[at].population, truths[at].biology, own)
            years[at] = replace(
                fished,
                landings=lanes.xp.maximum(fished.landings - found["over_quota"][at], 0),
                status=status[at].astype(np.int8),
            )
        costs = map(lanes.backend.asarray, (terms.variable_cost, terms.fixed_cost))
        found["variable_cost"], found["fixed_cost"] = costs
        return state, years, FleetYear(**found)

    def _catchability(self, state: FleetState, base: Array, year: int) -> tuple[FleetState, Array]:
        """Return the next state, and each link's catchability with its trend and its noise."""
        lanes = self._lanes
        layout = self._layout
        trend = state.trend * self._terms.growth
        catchability = lanes.backend.asarray(base * trend[[link.fleet for link in layout.links]])
        if not state.noises:
            return FleetState(trend, {}), catchability
        noises = {}
        luck = []
        for position, fleet in enumerate(layout.fleets):
            factor = lanes.backend.full((fleet.holdings, 1), 1)
            if position in state.noises:
                noises[position], by_name = state.noises[position].step(year)
                # So that the order in which a fleet's stocks are written changes no draw.
                stocks = [layout.held[at][1] for at in fleet.own_holdings]
                assert by_name is not None
                factor = by_name[[sorted(stocks).index(stock) for stock in stocks]]
            luck.append(factor)
        by_link = join(lanes.xp, luck)[[link.holding for link in layout.links]]
        return FleetState(trend, noises), catchability * by_link

    def _of_stocks(self, truths: Sequence[StockState]) -> dict[str, Array]:
        """Return the solver's arguments that come from the true stocks."""
        xp = self._lanes.xp
        biologies = [truth.biology for truth in truths]
        # Each stock's own gears, and then each of its fleets'.
        geared = [
            [truth.biology, *gears.of_fleets(truth.biology, truth.population.year)]
            for gears, truth in zip(self._gears, truths, strict=True)
        ]

        def of_gears(read: Callable[[Biology], Array]) -> list[list[Array]]:
            return [[gear for part in parts for gear in read(part)] for parts in geared]

        landed = of_gears(lambda biology: biology.fleet_yields["landings"])
        priced = zip(landed, self._price_at_age, strict=True)
        by_gear = {
            "selectivity": of_gears(lambda biology: biology.fleet_selectivity),
            "catch_yield": of_gears(lambda biology: biology.fleet_yields["catch"]),
            "landings_yield": landed,
            "value_yield": [[g if by is None else g * by for g in one] for one, by in priced],
        }
        return {
            "numbers": join(xp, [truth.population.numbers for truth in truths]),
            "season_mortality": join(xp, [biology.season_mortality for biology in biologies]),
            "max_effort": stack(xp, [biology.max_effort for biology in biologies]),
            "unit_fbar": stack(xp, [fbar for each in of_gears(_unit_fbars) for fbar in each]),
            **{name: join(xp, [g for s in stocks for g in s]) for name, stocks in by_gear.items()},
        }

    def _of_aims(self, aims: Sequence[Target]) -> dict[str, Array]:
        """Return each stock's TAC; or if an effort is advised, that as every fleet's effort."""
        backend = self._lanes.backend
        allowed = [backend.full(1, 0)] * len(aims)
        for at in self._caught:
            allowed[at] = aims[at].value
            if aims[at].kind == "effort":
                allowed[at] = aims[at].value / backend.asarray(self._terms.base_effort[at])
        counts = [
            COUNTS.index(aim.kind) if at in self._caught else 0 for at, aim in enumerate(aims)
        ]
        return {"allowed": stack(backend.xp, allowed), "counts": backend.asarray(counts, np.int32)}

    def _check(self, position: int, truth: StockState, aim: Target) -> None:
        name = list(self._fishery.stocks)[position]
        if aim.by_fleet:
            message = "gives advice by fleet, but the quota shares do that here; give one value"
            raise InputError(message, ("procedures", name))
        dynamics = self._models[position].dynamics
        if dynamics.recruits_follow_fishing(truth.biology):
            raise InputError(
                "a lag of 0 with fishing before spawning is circular in a mixed fishery, since "
                "the recruits and the F each depend on the other; use lag = 1",
                ("stocks", name, "recruitment", "lag"),
            )


def _unit_fbars(biology: Biology) -> list[Array]:
    """Return the stock's Fbar from a multiplier of 1 on each gear."""
    if (gears := len(biology.fleet_selectivity)) == 1:
        return [biology.fbar_per_effort]
    return [biology.of_fleet(gear).fbar_per_effort for gear in range(gears)]
