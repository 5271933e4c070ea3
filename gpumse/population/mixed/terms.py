"""The fleets' catchabilities, quota shares, prices and costs by year, worked out on the host."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from gpumse.compute import Array, Lanes, get_backend, total, weighted_sum
from gpumse.compute.joining import stack
from gpumse.errors import InputError
from gpumse.parameters import Parameter
from gpumse.population.biology import Biology
from gpumse.population.catch_equation import season_survival
from gpumse.population.mixed.efforts import NO_CAPACITY
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.gears import StockGears
from gpumse.population.mixed.layout import OVER_QUOTA, FisheryLayout
from gpumse.population.model import OperatingModel


class FleetTerms(NamedTuple):
    """One year's terms, over (link, lane), (holding, lane) or (fleet, lane)."""

    catchability: Array
    """Before any trend or noise."""
    quota_share: Array
    price: Array
    given_effort: Array
    capacity: Array
    variable_cost: Array
    fixed_cost: Array


class _Column:
    """Some parameters, one under the other. Call it with a year."""

    def __init__(self, lanes: Lanes, values: Iterable[Parameter | None], default: float) -> None:
        def row(value: Parameter | None) -> Array:
            if value is not None and value.dims:
                return lanes.by_year(value)
            return np.full(1, default if value is None else value.values)

        rows = list(map(row, values))
        self._yearly = {at: row for at, row in enumerate(rows) if callable(row)}
        self.varies = any(table.years for table in self._yearly.values())
        self._first = stack(
            np, [row(lanes.axes["year"][0]) if callable(row) else row for row in rows]
        )

    def __call__(self, year: int) -> Array:
        if not self.varies:
            return self._first
        column = self._first.copy()
        for at, table in self._yearly.items():
            column[at] = table(year)
        return column


class TermsByYear:
    """Gives the `FleetTerms` of any year, in float64. Call it with the year."""

    def __init__(
        self,
        fishery: MixedFishery,
        layout: FisheryLayout,
        models: Sequence[OperatingModel],
        gears: Sequence[StockGears],
        lanes: Lanes,
    ) -> None:
        host = Lanes(get_backend("numpy", 64), lanes.axes, lanes.points, lanes.replicates, 0)
        fleets = fishery.fleets
        ways = [link.exploitation for link in layout.links]
        capacities = (fishery.setting(name, "capacity") for name in fleets)
        trends = (fishery.setting(name, "catchability_trend") for name in fleets)
        self._layout = layout
        self._columns = {
            "catchability": _Column(host, (one.catchability for one in ways), 0),
            "effort_share": _Column(host, (one.effort_share for one in ways), 1),
            "quota_share": _Column(host, (fleets[f].quota_share.get(s) for f, s in layout.held), 0),
            "price": _Column(host, (fleets[f].price.get(s) for f, s in layout.held), 0),
            "given_effort": _Column(host, (fleet.effort for fleet in fleets.values()), 1),
            "capacity": _Column(host, capacities, NO_CAPACITY),
            "variable_cost": _Column(host, (fleet.variable_cost for fleet in fleets.values()), 0),
            "fixed_cost": _Column(host, (fleet.fixed_cost for fleet in fleets.values()), 0),
        }
        first_year = lanes.axes["year"][0]
        self.growth = 1 + _Column(host, trends, 0)(first_year)
        """The yearly factor on each fleet's catchability."""
        shared_out = {stock for fleet in fleets.values() for stock in fleet.quota_share}
        self._has_share = np.array([[stock in shared_out] for _, stock in layout.held])
        self._scale = _scales(fishery, layout, models)
        factors = [_first_factors(*stock, first_year) for stock in zip(models, gears, strict=True)]
        catchability = self._catchability(first_year) * stack(
            np, layout.by_link(factors, np.ones(1))
        )
        geared = [_each_gear(*stock, first_year) for stock in zip(models, gears, strict=True)]
        by_gear = self._by_gear(catchability)
        own = [stack(np, by_gear[stock.own_gears]) for stock in layout.stocks]
        self.base_effort = list(map(_base_effort, models, geared, own))
        """The multiplier on each stock's selectivity whose Fbar an effort of 1 makes at first."""
        rates = [rate for each in map(_catch_rates, models, geared, own) for rate in each]
        self._usual_share = self._catch_shares(catchability, rates)
        self._without_quota = ~self._has_share & (self._usual_share == 0)
        self._first = self._of(first_year)

    def __call__(self, year: int) -> FleetTerms:
        varies = any(column.varies for column in self._columns.values())
        return self._of(year) if varies else self._first

    def _of(self, year: int) -> FleetTerms:
        terms = {name: column(year) for name, column in self._columns.items()}
        del terms["effort_share"]
        terms["catchability"] = self._catchability(year)
        terms["quota_share"] = np.where(self._has_share, terms["quota_share"], self._usual_share)
        self._refuse_newcomers(terms["catchability"], year)
        return FleetTerms(**terms)

    def _refuse_newcomers(self, catchability: Array, year: int) -> None:
        """Refuse a fleet that its default quota of 0 would stop, or make discard all it catches."""
        layout = self._layout
        is_new = self._without_quota[[link.holding for link in layout.links]] & (catchability > 0)
        for link in itertools.compress(layout.links, is_new.any(axis=1)):
            lands_all = OVER_QUOTA[layout.fleets[link.fleet].over_quota] == "landed"
            if layout.holdings[link.holding].steers or not lands_all:
                fleet, stock = layout.held[link.holding]
                message = f"is required, as the fleet catches {stock} in {year} but not at first"
                key = "fleets", fleet, "quota_share", stock
                raise InputError(f"{message}; give all the fleets of that stock theirs", key)

    def _catchability(self, year: int) -> Array:
        columns = self._columns
        return columns["catchability"](year) * columns["effort_share"](year) * self._scale

    def _by_gear(self, catchability: Array) -> list[Array]:
        sums = [np.zeros(1)] * self._layout.stocks[-1].own_gears.stop
        for link, values in zip(self._layout.links, catchability, strict=True):
            sums[link.gear] = sums[link.gear] + values
        return sums

    def _catch_shares(self, catchability: Array, rates: Sequence[Array]) -> Array:
        """Return each holding's share of its starting stock's catch, at an effort of 1."""
        layout = self._layout
        caught = [
            total(catchability[at] * rates[layout.links[at].gear] for at in row.own_links)
            for row in layout.holdings
        ]
        whole = [np.zeros(1)] * len(layout.stocks)
        for row, values in zip(layout.holdings, caught, strict=True):
            whole[row.stock] = whole[row.stock] + values
        whole = [np.where(values > 0, values, 1) for values in whole]
        pairs = zip(layout.holdings, caught, strict=True)
        return stack(np, [values / whole[row.stock] for row, values in pairs])


def _on_host(model: OperatingModel, values: Array) -> Array:
    return model.lanes.backend.to_host(values).astype(np.float64)


def _scales(
    fishery: MixedFishery, layout: FisheryLayout, models: Sequence[OperatingModel]
) -> Array:
    """Return what turns each link's value into a catchability. An F share needs its stock's F."""
    start = {
        name: _on_host(m, m.start_effort) for name, m in zip(fishery.stocks, models, strict=True)
    }
    scales = []
    for link in layout.links:
        one = link.exploitation
        if one.is_f_share and not start[one.stock].all():
            raise InputError(
                f"has no meaning, as {one.stock} starts unfished; give its start an f, or the "
                "fleets a catchability",
                ("fleets", layout.held[link.holding][0], *one.key),
            )
        scales.append(start[one.stock] if one.is_f_share else np.ones(1))
    return stack(np, scales)


def _first_factors(model: OperatingModel, gears: StockGears, year: int) -> dict[str, Array]:
    factors = gears.factors(model.start_numbers, model.start_biology, year)
    return {fleet: _on_host(model, factor) for fleet, factor in factors.items()}


def _each_gear(model: OperatingModel, gears: StockGears, year: int) -> list[Biology]:
    """Return the starting biology with each gear alone."""
    biology = model.start_biology
    own = map(biology.of_fleet, range(len(biology.fleet_selectivity)))
    return [*own, *gears.of_fleets(biology, year)]


def _base_effort(model: OperatingModel, gears: Sequence[Biology], gear_efforts: Array) -> Array:
    """Return the one multiplier on the stock's selectivity with the gears' Fbar, or 1 for none."""
    fbars = [_on_host(model, gear.fbar_per_effort) for gear in gears]
    whole = total(fbars[: len(model.stock.fleets)])
    base = total(fbar / whole * effort for fbar, effort in zip(fbars, gear_efforts, strict=True))
    return np.where(base > 0, base, 1)


def _catch_rates(
    model: OperatingModel, gears: Sequence[Biology], gear_efforts: Array
) -> list[Array]:
    """Return what a multiplier of 1 on each gear takes of the starting stock, at some efforts."""
    biology = model.start_biology
    backend = biology.backend
    if len(gears) == 1:
        return [np.ones(1)]
    applied = zip(gears, backend.asarray(gear_efforts), strict=True)
    z = total(gear.selectivity * effort for gear, effort in applied) + biology.season_mortality
    exposed = (
        model.start_numbers * season_survival(backend.xp, z, biology.conventions.plus_group)[1]
    )
    return [_on_host(model, weighted_sum(backend, exposed, gear.yields["catch"])) for gear in gears]
