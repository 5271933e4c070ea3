"""The closed loop: a `State`, and the `step` from one year to the next."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from gpumse.errors import InputError
from gpumse.management.managed_stock import ManagedState, ManagedStock, RecordedYear
from gpumse.parameters import Count
from gpumse.population.dynamics import FishedYear
from gpumse.population.mixed.model import FleetModel, FleetState, FleetYear

YearCount = Annotated[Count, Field(le=100_000)]


class State(NamedTuple):
    """Everything that passes from one year to the next."""

    year: int
    stocks: tuple[ManagedState, ...]
    fleets: FleetState | None


class Happened(NamedTuple):
    """What happened in a year."""

    stocks: tuple[RecordedYear, ...]
    fleets: FleetYear | None


@dataclass(frozen=True)
class ClosedLoop:
    """Stocks that start in the same year, and any fleets that catch several of them."""

    stocks: tuple[ManagedStock, ...]
    fleets: FleetModel | None = None
    names: tuple[str, ...] = ()
    """The stocks' keys, if they were given in a table."""

    def init(self) -> State:
        """Return the state of the first 1 January."""
        stocks = []
        for position, stock in enumerate(self.stocks):
            with self._naming(position):
                stocks.append(stock.init())
        (year,) = {stock.truth.population.year for stock in stocks}
        return State(year, tuple(stocks), self.fleets.init() if self.fleets else None)

    def step(self, state: State) -> tuple[State, Happened]:
        """Return the state a year later, and what happened in between. Nothing is changed."""
        decided = []
        for position, (stock, own) in enumerate(zip(self.stocks, state.stocks, strict=True)):
            with self._naming(position):
                decided.append(stock.decide(own, state.year))
        fleets = fleet_year = None
        caught: dict[int, FishedYear] = {}
        if self.fleets and state.fleets:
            truths = [one.state.truth for one in decided]
            aims = [one.aim for one in decided]
            fleets, caught, fleet_year = self.fleets.step(state.fleets, truths, aims)
        closed = []
        for position, (stock, one) in enumerate(zip(self.stocks, decided, strict=True)):
            with self._naming(position):
                closed.append(stock.close(one, caught.get(position) or stock.fish(one)))
        stocks, years = zip(*closed, strict=True)
        return State(state.year + 1, stocks, fleets), Happened(years, fleet_year)

    def _naming(self, position: int) -> AbstractContextManager[None]:
        return naming(self.names[position]) if self.names else nullcontext()


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put a stock's name in the key of an `InputError` about it or its procedure."""
    try:
        yield
    except InputError as error:
        if error.key[:1] not in (("stock",), ("procedure",)):
            raise InputError(f"for {name}, {error.message}", error.key) from None
        raise InputError(error.message, (f"{error.key[0]}s", name, *error.key[1:])) from None
