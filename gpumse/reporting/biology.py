"""A stock's biology and selectivity at age, as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpumse.parameters import GridPoint, Parameter
from gpumse.population.stock import Stock
from gpumse.reporting import words
from gpumse.reporting.page import Table

_HEADINGS = {
    "natural_mortality": "M (per year)",
    "selectivity": "Selectivity",
    "catch_weight": "Weight in the catch",
    "stock_weight": "Weight in the stock",
    "maturity": "Share mature",
}


def biology_table(stock: Stock, point: GridPoint) -> Table:
    """Return the inputs at age of the stock at a grid point."""
    given = {name: getattr(stock, stock.default_weights.get(name, name)) for name in _HEADINGS}
    columns = {name: _at_age(values, stock) for name, values in given.items()}
    columns["selectivity"] = columns["selectivity"] * len(stock.fleets)
    caption = f"The stock's inputs{f' at {words.point(point)}' if point else ''}."
    if any(set(values.dims) - {"age"} for values in given.values()):
        caption += " Each is a mean over any years, replicates and fleets"
        caption += ", but the selectivity is that of all fleets together."
    frame = pd.DataFrame({"age": stock.ages, **columns})
    return Table("The stock at age", frame, caption, ["age"], headings=_HEADINGS, name="at_age")


def stocks_table(stocks: Mapping[str, Stock], point: GridPoint) -> Table:
    """Return the inputs at age of one stock or several, by name, at a grid point."""
    tables = {name: biology_table(stock, point) for name, stock in stocks.items()}
    fullest = max(tables.values(), key=lambda table: len(table.caption))
    if len(tables) == 1:
        return fullest
    frames = {name: table.frame for name, table in tables.items()}
    frame = pd.concat(frames, names=["stock"]).reset_index("stock").reset_index(drop=True)
    caption = fullest.caption.replace("The stock's", "Each stock's", 1)
    return Table("The stocks at age", frame, caption, ["stock", "age"], {}, _HEADINGS, "at_age")


def _at_age(values: Parameter, stock: Stock) -> Any:
    means = values.array.mean([dim for dim in values.dims if dim != "age"]).values
    if "age" not in values.dims:
        return np.full(len(stock.ages), means)
    return means[values.positions("age", list(stock.ages))]
