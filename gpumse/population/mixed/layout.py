"""Which fleet catches which stock with which gear, as the solver's tables of whole numbers.

A *gear* is one of a stock's own selectivities, or one of those times a fleet's factor at age. A
*holding* is a fleet's part in one stock, and a *link* is a holding's catchability with one gear in
one metier. Only those that exist are listed.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.fleet import COMBINED, Exploitation

COUNTS = ("effort", "catch", "landings")
"""What a stock's advice may count, in the order of the kernel's codes."""
OVER_QUOTA = (None, "landed", "discarded")


class StockRow(NamedTuple):
    first_cell: int
    """Among the ages of all stocks."""
    ages: int
    first_row: int
    """Among the ages of all gears."""
    first_gear: int
    gears: int
    lives_out: int
    """Whether its last age is a lifetime plus group."""

    @property
    def own_gears(self) -> slice:
        return slice(self.first_gear, self.first_gear + self.gears)


class FleetRow(NamedTuple):
    first_holding: int
    holdings: int
    behaviour: int
    """Among `COMBINED`. Any other behaviour is the least of the needs that steer it."""
    over_quota: int

    @property
    def own_holdings(self) -> range:
        return range(self.first_holding, self.first_holding + self.holdings)


class HoldingRow(NamedTuple):
    stock: int
    first_link: int
    links: int
    steers: int
    """Whether the fleet's behaviour heeds this quota."""
    restricts: int
    """Whether it counts as a choke."""

    @property
    def own_links(self) -> range:
        return range(self.first_link, self.first_link + self.links)


class Gear(NamedTuple):
    base: int
    """Among the stock's own selectivities."""
    fleet: str | None = None
    """The fleet whose `catchability_at_age` multiplies it, if any."""


class Link(NamedTuple):
    fleet: int
    holding: int
    gear: int
    exploitation: Exploitation


class FisheryLayout:
    """The tables of a fishery. `held` has the names of each holding's fleet and stock."""

    def __init__(self, fishery: MixedFishery) -> None:
        self._fishery = fishery
        self.stocks: list[StockRow] = []
        self.fleets: list[FleetRow] = []
        self.holdings: list[HoldingRow] = []
        self.links: list[Link] = []
        self.held: list[tuple[str, str]] = []
        self.gears = list(map(self._gears_of, fishery.stocks))
        """Those of each stock, with its own first."""
        cells = rows = gears = 0
        for stock, own in zip(fishery.stocks.values(), self.gears, strict=True):
            ages = len(stock.ages)
            lives_out = stock.plus_group == "lifetime"
            self.stocks.append(StockRow(cells, ages, rows, gears, len(own), lives_out))
            cells += ages
            rows += ages * len(own)
            gears += len(own)
        for name in fishery.fleets:
            self._add_fleet(name)

    def by_link(self, values: Sequence[Mapping[str, Any]], default: Any) -> list[Any]:
        """Return each link's value, from a table by fleet for each stock."""
        return [
            values[self.holdings[link.holding].stock].get(self.held[link.holding][0], default)
            for link in self.links
        ]

    def _gears_of(self, stock: str) -> list[Gear]:
        fishery = self._fishery
        gears = [Gear(base) for base in range(len(fishery.stocks[stock].fleets))]
        for name, fleet in fishery.fleets.items():
            if stock in fleet.catchability_at_age:
                ways = (one for one in fleet.exploitations(name) if one.stock == stock)
                gears += [Gear(base, name) for one in ways for base in fishery.gears_of(one)]
        return list(dict.fromkeys(gears))

    def _add_fleet(self, name: str) -> None:
        fishery = self._fishery
        fleet = fishery.fleets[name]
        behaviour = fishery.behaviour_of(name)
        first = len(self.holdings)
        order = fleet.stocks
        in_order = sorted(fleet.exploitations(name), key=lambda one: order.index(one.stock))
        for stock, ways in itertools.groupby(in_order, key=lambda one: one.stock):
            position = list(fishery.stocks).index(stock)
            first_gear = self.stocks[position].first_gear
            owner = name if stock in fleet.catchability_at_age else None
            place = self.gears[position].index
            links = [
                Link(
                    len(self.fleets), len(self.holdings), first_gear + place(Gear(base, owner)), one
                )
                for one in ways
                for base in fishery.gears_of(one)
            ]
            restricts = stock not in (fishery.setting(name, "unrestricted") or ())
            steers = restricts if behaviour in COMBINED else behaviour == stock
            self.holdings.append(
                HoldingRow(position, len(self.links), len(links), steers, restricts)
            )
            self.held.append((name, stock))
            self.links += links
        combined = COMBINED.index(behaviour) if behaviour in COMBINED else 0
        over_quota = OVER_QUOTA.index(fishery.setting(name, "over_quota"))
        self.fleets.append(FleetRow(first, len(self.holdings) - first, combined, over_quota))
