"""The fleets of a mixed fishery, from a table of their base year."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

from gpumse.errors import GpumseWarning, InputError, brief, section, suggest
from gpumse.formats.fleet_catches import FleetCatch, read_fleet_catches
from gpumse.formats.text import fault, shown
from gpumse.parameters import FilePath, Spec, Whole
from gpumse.population.mixed.fishery import MAX_FLEETS
from gpumse.population.mixed.fleet import Fleet

QuotaBasis = Literal["catch", "landings", "quota"]


class FleetTable(Spec):
    """A file with a row for each fleet and stock, from which the fleets are made.

    A fleet's share of a stock's F is its share of that stock's catch in the table.
    """

    path: FilePath
    """A CSV file or a workbook with the columns fleet, stock and catch. It may also have metier,
    year, landings, discards, quota, price, effort, capacity, variable_cost and fixed_cost."""
    stocks: tuple[str, ...] | None = None
    """The stocks to use. The rows of others are left out, and so is a fleet that catches none of
    these. By default all are used."""
    year: Whole | None = None
    """The year to use. It is required if the table has several."""
    quota_by: QuotaBasis | None = None
    """The column whose shares are those of the quotas; by default "quota" if there is one, and
    otherwise "catch"."""

    def load(self) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """Return the keys of each `Fleet`, and notes on what was left out."""
        notes: list[str] = []
        with section("path"):
            source, rows = read_fleet_catches(self.path, notes)
            _check_names(source, rows)
        rows = self._of_the_year(rows)
        basis = self.quota_by or ("quota" if "quota" in rows[0].values else "catch")
        if basis not in rows[0].values:
            raise InputError(f"{source} has no column '{basis}'", ("quota_by",))
        rows = self._of_the_stocks(source, rows, notes)
        with section("path"):
            fleets = _fleets(source, rows, basis)
            _check_costs(source, fleets)
        if cramped := [name for name, keys in fleets.items() if keys.get("capacity", 1) < 1]:
            notes.append(f"The capacity of {brief(cramped)} is less than its effort in the table.")
        return fleets, notes

    def _of_the_year(self, rows: list[FleetCatch]) -> list[FleetCatch]:
        years = {row.values.get("year", math.nan) for row in rows}
        known = sorted(int(year) for year in years if not math.isnan(year))
        if self.year is None and len(known) > 1:
            raise InputError(f"is required, as the table has the years {brief(known)}", ("year",))
        if self.year is not None and self.year not in known:
            raise InputError(f"is not among the table's years: {brief(known) or 'none'}", ("year",))
        if known and len(known) < len(years):
            raise InputError("some rows have a year and some have none; give all one", ("path",))
        return [row for row in rows if self.year in (None, row.values.get("year"))]

    def _of_the_stocks(
        self, source: str, rows: list[FleetCatch], notes: list[str]
    ) -> list[FleetCatch]:
        if self.stocks is None:
            return rows
        listed = dict.fromkeys(row.stock for row in rows)
        for name in (name for name in self.stocks if name not in listed):
            raise InputError(
                f"{source} has no stock '{name}'; {suggest(name, listed)}", ("stocks",)
            )
        fishing = {row.fleet for row in rows if row.stock in self.stocks and row.values["catch"]}
        if idle := dict.fromkeys(row.fleet for row in rows if row.fleet not in fishing):
            notes.append(f"The fleets {brief(idle)} catch none of the stocks, and are left out.")
        return [row for row in rows if row.stock in self.stocks and row.fleet in fishing]


def read_fleets(
    path: str | Path,
    stocks: Sequence[str] | None = None,
    *,
    year: int | None = None,
    quota_by: QuotaBasis | None = None,
) -> dict[str, Fleet]:
    r"""Read the fleets of a `MixedFishery` from a table with a row for each fleet and stock.

    The arguments are the keys of a study's `[fleet_table]`. Whatever is left out is named in a
    warning. Change a fleet with its `replace`.

    >>> import tempfile
    >>> rows = "fleet,stock,catch\ntrawl,cod,300\ntrawl,haddock,500\nnets,cod,100\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = Path(folder, "fleets.csv").write_text(rows)
    ...     fleets = read_fleets(Path(folder, "fleets.csv"))
    >>> fleets["trawl"].f_share
    {'cod': 0.75, 'haddock': 1.0}
    """
    chosen = stocks if stocks is None or isinstance(stocks, str) else list(stocks)
    tables, notes = FleetTable(path=path, stocks=chosen, year=year, quota_by=quota_by).load()
    for note in notes:
        warnings.warn(note, GpumseWarning, stacklevel=2)
    return {name: Fleet(**keys) for name, keys in tables.items()}


def _check_names(source: str, rows: list[FleetCatch]) -> None:
    """Refuse two spellings of a name, which would otherwise split a fleet or lose a row."""
    for field in ("fleet", "stock"):
        spellings: dict[str, str] = {}
        for row in rows:
            name = getattr(row, field)
            if (first := spellings.setdefault(name.casefold().rstrip(".,;"), name)) != name:
                message = f"the {field} {shown(name)} is {shown(first)} above; spell it one way"
                raise fault(source, row.line, message)


def _fleets(source: str, rows: list[FleetCatch], basis: str) -> dict[str, dict[str, Any]]:
    held: dict[str, dict[str, list[FleetCatch]]] = {}
    for row in rows:
        same = held.setdefault(row.fleet, {}).setdefault(row.stock, [])
        for earlier in (earlier for earlier in same if earlier.metier == row.metier):
            message = f"{shown(row.fleet)} and {shown(row.stock)} are on line {earlier.line} too"
            raise fault(source, row.line, f"{message}; keep one row, or add a column 'metier'")
        same.append(row)
    if len(held) > MAX_FLEETS:
        raise fault(source, None, f"has {len(held):,} fleets, but the most is {MAX_FLEETS:,}")
    totals = {name: _totals(source, rows, name) for name in ("catch", basis)}
    fleets = {}
    for name, stocks in held.items():
        own = [row for same in stocks.values() for row in same]
        caught = _totals(source, own, "catch", may_be_zero=True)
        quotas = _totals(source, own, basis, may_be_zero=True)
        if not any(caught.values()):
            raise fault(source, own[0].line, f"the fleet {shown(name)} catches no stock; remove it")
        kept = [stock for stock in stocks if caught[stock] or quotas[stock]]
        fleets[name] = {
            "f_share": {stock: caught[stock] / totals["catch"][stock] for stock in kept},
            "quota_share": {stock: quotas[stock] / totals[basis][stock] for stock in kept},
            **_of_the_fleet(source, own),
        }
        if "price" in rows[0].values:
            fleets[name]["price"] = {stock: _price(source, stocks[stock]) for stock in kept}
    return fleets


def _check_costs(source: str, fleets: dict[str, dict[str, Any]]) -> None:
    """Refuse a blank among the costs, which would flatter that fleet's profit."""
    for cost in ("variable_cost", "fixed_cost"):
        lacking = [name for name, keys in fleets.items() if cost not in keys]
        if 0 < len(lacking) < len(fleets):
            message = f"the {cost} of {shown(lacking[0])} is missing; write 0 for none"
            raise fault(source, None, message)


def _value(source: str, row: FleetCatch, name: str) -> float:
    if math.isnan(value := row.values[name]):
        raise fault(source, row.line, f"the {name} is missing; give it, or remove the column")
    return value


def _totals(
    source: str, rows: list[FleetCatch], name: str, may_be_zero: bool = False
) -> dict[str, float]:
    """Return the sum of a column for each stock, whatever the order of the rows."""
    values: dict[str, list[float]] = {}
    for row in rows:
        values.setdefault(row.stock, []).append(_value(source, row, name))
    for stock in (stock for stock in values if not (may_be_zero or any(values[stock]))):
        raise fault(
            source, None, f"no fleet has any {name} of {shown(stock)}; leave that stock out"
        )
    return {stock: math.fsum(parts) for stock, parts in values.items()}


def _price(source: str, rows: list[FleetCatch]) -> float:
    """Return the mean price of some metiers' landings. One that landed nothing needs none."""
    weights = [row.values.get("landings", row.values["catch"]) for row in rows]
    sold = [(row, weight) for row, weight in zip(rows, weights, strict=True) if weight != 0]
    if len(sold) > 1:
        weighed = [(_value(source, row, "price"), weight) for row, weight in sold]
        for row, _ in sold if "landings" in rows[0].values else ():
            _value(source, row, "landings")
        return math.fsum(p * weight for p, weight in weighed) / math.fsum(w for _, w in weighed)
    if sold:
        return _value(source, sold[0][0], "price")
    return next((row.values["price"] for row in rows if row.values["price"] > 0), 0)


def _of_the_fleet(source: str, rows: list[FleetCatch]) -> dict[str, float]:
    """Return a fleet's capacity and costs. Each is on one of its rows, or alike on many."""
    found: dict[str, float] = {}
    for name in ("effort", "capacity", "variable_cost", "fixed_cost"):
        for row in (row for row in rows if row.values.get(name, math.nan) >= 0):
            if not math.isclose(found.setdefault(name, row.values[name]), row.values[name]):
                message = f"the {name} of {shown(row.fleet)} differs from that on an earlier row"
                raise fault(source, row.line, f"{message}; give the whole fleet's on each")
    effort = found.pop("effort", 0)
    if "capacity" in found:
        if not effort:
            raise fault(source, rows[0].line, "a capacity needs the fleet's effort, in its unit")
        found["capacity"] /= effort
    return found
