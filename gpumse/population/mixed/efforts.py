"""The kernel that finds the efforts of a mixed fishery's fleets, and its NumPy twin."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumse.compute import Array, Indices, Kernel, Reals, YearlyReals, total
from gpumse.population.catch_equation import season_survival
from gpumse.population.mixed.fleet import COMBINED
from gpumse.population.mixed.layout import (
    COUNTS,
    OVER_QUOTA,
    FleetRow,
    HoldingRow,
    StockRow,
)
from gpumse.variables import Status

MAX_ROUNDS = 2000
"""An F of 0.3 settles in about 20 rounds, and one of 3 in about 200."""
NO_CAPACITY = -1
"""Stands for the default capacity."""

_VAST = 1e18
_BY_FLEET = ("efforts", "fleet_status", "revenue")
_BY_HOLDING = ("caught", "landed", "fbar", "quotas", "counted", "needs", "choked")


@dataclass
class _Solver:
    """The kernel's arguments, and its steps."""

    numbers: Array
    season_mortality: Array
    selectivity: Array
    catch_yield: Array
    landings_yield: Array
    value_yield: Array
    unit_fbar: Array
    max_effort: Array
    allowed: Array
    catchability: Array
    quota_share: Array
    price: Array
    given_effort: Array
    capacity: Array
    stock_table: Array
    fleet_table: Array
    holding_table: Array
    link_gears: Array
    gear_bases: Array
    counts: Array
    max_rounds: int

    def __post_init__(self) -> None:
        self.stocks = [StockRow(*row) for row in self.stock_table.tolist()]
        self.fleets = [FleetRow(*row) for row in self.fleet_table.tolist()]
        self.holdings = [HoldingRow(*row) for row in self.holding_table.tolist()]
        self.held = self.holding_table[:, 0]
        self.holder = np.repeat(range(len(self.fleets)), self.fleet_table[:, 1])
        self.link_holding = np.repeat(range(len(self.holdings)), self.holding_table[:, 2])
        self.tiny = 1e-290 if self.numbers.itemsize == 8 else 1e-30
        self.settled = 1 + (1e-9 if self.numbers.itemsize == 8 else 1e-5)
        self.has_tac = self.counts[self.held, None] != COUNTS.index("effort")
        self.of_landings = self.counts == COUNTS.index("landings")
        self.limit = np.fmin(np.fmax(self.allowed, 0), _VAST)[self.held]
        self.quota = self.quota_share * self.limit * self.has_tac
        self.is_caught = self.per_effort(np.ones_like(self.unit_fbar)) > 0

    def gear_efforts(self, efforts: Array) -> Array:
        applied = efforts[self.holder[self.link_holding]] * self.catchability
        return _added(applied, self.link_gears, len(self.unit_fbar))

    def rates(self, gear_efforts: Array, yields: list[Array]) -> Array:
        """Return what a multiplier of 1 on each gear takes, by each stock's own `yields`."""
        rates = []
        for stock, own in zip(self.stocks, yields, strict=True):
            cells = slice(stock.first_cell, stock.first_cell + stock.ages)
            rows = slice(stock.first_row, stock.first_row + stock.gears * stock.ages)
            shape = stock.gears, stock.ages, -1
            f = total(self.selectivity[rows].reshape(shape) * gear_efforts[stock.own_gears, None])
            plus_group = "lifetime" if stock.lives_out else "none"
            survival = season_survival(np, f + self.season_mortality[cells], plus_group)[1]
            exposed = self.numbers[cells] * survival
            rates += [total(exposed * gear) for gear in own[rows].reshape(shape)]
        return np.stack(rates)

    def per_effort(self, rates: Array) -> Array:
        taken = self.catchability * rates[self.link_gears]
        return _added(taken, self.link_holding, len(self.holdings))

    def counted_per_effort(self, efforts: Array) -> Array:
        yields = [self.landings_yield if is_so else self.catch_yield for is_so in self.of_landings]
        return self.per_effort(self.rates(self.gear_efforts(efforts), yields))

    def needs(self, per_effort: Array) -> Array:
        needs = np.minimum(self.quota / np.maximum(per_effort, self.tiny), _VAST)
        return np.where(self.has_tac, needs, self.limit)

    def wanted(self, needs: Array, weights: Array) -> Array:
        """Return each fleet's effort by its behaviour, before its capacity."""
        wanted = self.given_effort.copy()
        for position, fleet in enumerate(self.fleets):
            if not (rows := [row for row in fleet.own_holdings if self.holdings[row].steers]):
                continue
            is_caught = self.is_caught[rows]
            match COMBINED[fleet.behaviour]:
                case "min":
                    chosen = np.where(is_caught, needs[rows], _VAST).min(axis=0)
                case "max":
                    chosen = np.where(is_caught, needs[rows], 0).max(axis=0)
                case _:
                    weighted = total(weights[rows] * needs[rows])
                    chosen = weighted / np.maximum(total(weights[rows]), self.tiny)
            np.copyto(wanted[position], chosen, where=is_caught.any(axis=0))
        return wanted

    def capacities(self) -> Array:
        bases = self.gear_bases
        plain = self.unit_fbar[bases]
        worth = np.where(plain > 0, self.unit_fbar / np.maximum(plain, self.tiny), 1)
        each = self.gear_efforts(np.ones_like(self.capacity)) * worth
        together = np.maximum(_added(each, bases, len(bases))[bases], self.tiny)
        most = self.max_effort[self.held[self.link_holding]] / together[self.link_gears]
        usual = np.full_like(self.capacity, _VAST)
        most = np.where(self.catchability > 0, most, _VAST)
        np.minimum.at(usual, self.holder[self.link_holding], most)
        return np.where(self.capacity < 0, usual, self.capacity)

    def solve(self) -> dict[str, Array]:
        cap = self.capacities()
        efforts = np.zeros_like(cap)
        per_effort = self.counted_per_effort(efforts)
        amounts = np.where(self.has_tac, self.quota, self.limit * per_effort)
        weights = self.price * amounts * self.is_caught
        wanted = self.wanted(self.needs(per_effort), weights)
        for _ in range(self.max_rounds):
            if not (np.minimum(wanted, cap) > efforts).any():
                break
            efforts = np.maximum(np.minimum(wanted, cap), efforts)
            per_effort = self.counted_per_effort(efforts)
            wanted = self.wanted(self.needs(per_effort), weights)
        failed = np.minimum(wanted, cap) > efforts * self.settled
        np.logical_or.at(failed, self.holder, np.isnan(self.allowed)[self.held])
        capped = wanted > cap * self.settled
        status = np.select([failed, capped], [Status.NOT_CONVERGED, Status.CAPPED])
        return self.outcome(efforts, per_effort) | self.statuses(efforts, status)

    def outcome(self, efforts: Array, per_effort: Array) -> dict[str, Array]:
        applied = efforts[self.holder]
        gear_efforts = self.gear_efforts(efforts)
        caught, marketable, value = (
            applied * self.per_effort(self.rates(gear_efforts, [yields] * len(self.stocks)))
            for yields in (self.catch_yield, self.landings_yield, self.value_yield)
        )
        counted = applied * per_effort * self.has_tac
        fates = np.array(OVER_QUOTA)[self.fleet_table[self.holder, 3]]
        discards = (fates == "discarded") | ((fates != "landed") & self.of_landings[self.held])
        is_over = discards[:, None] & (counted > self.quota)
        kept = np.where(is_over, self.quota / np.maximum(counted, self.tiny), 1)
        needs = np.where(self.is_caught, self.needs(per_effort), np.nan)
        restricting = np.where(self.has_tac & (self.holding_table[:, 4:] > 0), needs, np.nan)
        choking = efforts.copy()
        np.fmin.at(choking, self.holder, restricting)
        return {
            "gear_efforts": gear_efforts,
            "over_quota": _added(marketable * (1 - kept), self.held, len(self.stocks)),
            "efforts": efforts,
            "revenue": _added(self.price * kept * value, self.holder, len(self.fleets)),
            "caught": self.by_holding(caught),
            "landed": self.by_holding(marketable * kept),
            "fbar": self.by_holding(applied * self.per_effort(self.unit_fbar)),
            "quotas": self.by_holding(self.quota),
            "counted": self.by_holding(counted),
            "needs": self.by_holding(needs, np.nan),
            "choked": self.by_holding(restricting <= choking[self.holder] * self.settled),
        }

    def statuses(self, efforts: Array, status: Array) -> dict[str, Array]:
        worst = self.by_holding(status[self.holder] * self.is_caught).max(axis=0)
        is_fished = self.by_holding(efforts[self.holder] * self.is_caught).any(axis=0)
        failed = Status.NOT_CONVERGED
        return {
            "stock_status": np.where(is_fished | (worst == failed), worst, Status.CLOSED),
            "fleet_status": np.where((efforts > 0) | (status == failed), status, Status.CLOSED),
        }

    def by_holding(self, values: Array, elsewhere: float = 0) -> Array:
        """Return the holdings' values over (fleet, stock, lane)."""
        shape = len(self.fleets), len(self.stocks), self.numbers.shape[-1]
        table = np.full(shape, elsewhere, self.numbers.dtype)
        table[self.holder, self.held] = values
        return table


def _added(values: Array, rows: Array, count: int) -> Array:
    """Add each row of values, in turn, to the one of so many rows that it names."""
    sums = np.zeros((count, values.shape[-1]), values.dtype)
    for row, addend in zip(rows, values, strict=True):
        sums[row] += addend
    return sums


def _fleet_efforts(**arguments: Any) -> tuple[Array, ...]:
    found = _Solver(**arguments).solve()
    return tuple(found[name] for name in FLEET_EFFORTS.outputs)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    """Three stocks, the first with two gears, and a fleet for each way of combining needs."""
    selectivity = rng.uniform(0.2, 1, (15, lanes))
    caught = selectivity * rng.uniform(0.5, 2, (15, 1))
    landed = caught * rng.uniform(0.5, 1, (15, 1))
    holdings = [(0, 0, 2, 1, 1), (1, 2, 1, 1, 1), (0, 3, 1, 1, 1), (2, 4, 1, 1, 1)]
    holdings += [(1, 5, 1, 1, 1), (0, 6, 1, 1, 1), (2, 7, 1, 1, 1), (1, 8, 1, 0, 0)]
    return {
        "numbers": rng.uniform(100, 1000, (11, lanes)),
        "season_mortality": rng.uniform(0.1, 0.4, (11, 1)),
        "selectivity": selectivity,
        "catch_yield": caught,
        "landings_yield": landed,
        "value_yield": landed * rng.uniform(1, 2, (15, 1)),
        "unit_fbar": rng.uniform(0.5, 1, (4, lanes)),
        "max_effort": np.full((3, 1), 1.5),
        "allowed": rng.uniform(-0.1, 1, (3, lanes)).clip(0) * [[900], [400], [2]],
        "catchability": rng.uniform(0.05, 0.2, (9, lanes)),
        "quota_share": rng.uniform(0.2, 0.4, (8, 1)),
        "price": rng.uniform(1, 3, (8, 1)),
        "given_effort": np.ones((4, 1)),
        "capacity": np.array([[NO_CAPACITY], [2.0], [NO_CAPACITY], [3.0]]),
        "stock_table": np.array([(0, 4, 0, 0, 2, 0), (4, 4, 8, 2, 1, 1), (8, 3, 12, 3, 1, 0)]),
        "fleet_table": np.array([(0, 2, 0, 0), (2, 2, 1, 2), (4, 3, 2, 0), (7, 1, 0, 1)]),
        "holding_table": np.array(holdings),
        "link_gears": np.array([0, 1, 2, 0, 3, 2, 1, 3, 2]),
        "gear_bases": np.array([0, 0, 2, 3]),
        "counts": np.array([1, 2, 0]),
        "max_rounds": MAX_ROUNDS,
    }


def _rows(dim: str) -> Any:
    return lambda sizes: sizes[dim]


FLEET_EFFORTS = Kernel(
    "fleet_efforts",
    "population/fleet_efforts.h",
    inputs={
        **dict.fromkeys(("numbers", "season_mortality"), Reals("cells")),
        **dict.fromkeys(
            ("selectivity", "catch_yield", "landings_yield", "value_yield"), Reals("rows")
        ),
        "unit_fbar": Reals("gears"),
        **dict.fromkeys(("max_effort", "allowed"), Reals("stocks")),
        "catchability": Reals("links"),
        **dict.fromkeys(("quota_share", "price"), Reals("holdings")),
        **dict.fromkeys(("given_effort", "capacity"), Reals("fleets")),
        "stock_table": Indices("stocks", len(StockRow._fields)),
        "fleet_table": Indices("fleets", len(FleetRow._fields)),
        "holding_table": Indices("holdings", len(HoldingRow._fields)),
        "link_gears": Indices("links"),
        "gear_bases": Indices("gears"),
        "counts": Indices("stocks"),
    },
    integers=("max_rounds",),
    outputs={
        "gear_efforts": Reals("gears"),
        **dict.fromkeys(("over_quota", "stock_status"), Reals("stocks")),
        # In memory, so that a fused kernel's code does not grow with the fleets.
        **dict.fromkeys(_BY_FLEET, YearlyReals("fleets")),
        **dict.fromkeys(_BY_HOLDING, YearlyReals("fleets", "stocks")),
    },
    scratch={
        **dict.fromkeys(("effort", "cap", "settled"), _rows("fleets")),
        "dividend": _rows("holdings"),
        **dict.fromkeys(
            ("gear_effort", "rate", "catch_rate", "landings_rate", "value_rate"), _rows("gears")
        ),
        **dict.fromkeys(("discarded", "worst"), _rows("stocks")),
    },
    twin=_fleet_efforts,
    example=_example,
)
