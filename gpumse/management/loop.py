"""The closed loop: a `State`, and the `step` from one year to the next."""

from dataclasses import dataclass
from typing import NamedTuple

from gpumse.management.managed_stock import ManagedState, ManagedStock, RecordedYear


class State(NamedTuple):
    """Everything that passes from one year to the next."""

    year: int
    stocks: tuple[ManagedState, ...]


@dataclass(frozen=True)
class ClosedLoop:
    """Stocks that start in the same year."""

    stocks: tuple[ManagedStock, ...]

    def init(self) -> State:
        """Return the state of the first 1 January."""
        stocks = tuple(stock.init() for stock in self.stocks)
        (year,) = {stock.truth.population.year for stock in stocks}
        return State(year, stocks)

    def step(self, state: State) -> tuple[State, tuple[RecordedYear, ...]]:
        """Return the state a year later, and what happened to each stock. Nothing is changed."""
        closed = []
        for stock, own in zip(self.stocks, state.stocks, strict=True):
            decided = stock.decide(own, state.year)
            closed.append(stock.close(decided, stock.fish(decided)))
        stocks, years = zip(*closed, strict=True)
        return State(state.year + 1, stocks), years
