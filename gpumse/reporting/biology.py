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


def biology_table(stocks: Mapping[str, Stock], point: GridPoint) -> Table:
    """Return the inputs at age of some stocks at a grid point. A lone stock is not named."""
    frames = [_frame(stock).assign(stock=name) for name, stock in stocks.items()]
    is_alone = len(stocks) == 1
    labels = ["age"] if is_alone else ["stock", "age"]
    frame = pd.concat(frames, ignore_index=True)[[*labels, *_HEADINGS]]
    title, whose = ("The stock", "The stock's") if is_alone else ("The stocks", "Each stock's")
    caption = f"{whose} inputs{f' at {words.point(point)}' if point else ''}."
    given = (values for stock in stocks.values() for values in _inputs(stock).values())
    if any(set(values.dims) - {"age"} for values in given):
        caption += " Each is a mean over any years, replicates and fleets"
        caption += ", but the selectivity is that of all fleets together."
    return Table(f"{title} at age", frame, caption, labels, headings=_HEADINGS, name="at_age")


def _inputs(stock: Stock) -> dict[str, Parameter]:
    return {name: getattr(stock, stock.default_weights.get(name, name)) for name in _HEADINGS}


def _frame(stock: Stock) -> Any:
    columns = {name: _at_age(values, stock) for name, values in _inputs(stock).items()}
    columns["selectivity"] = columns["selectivity"] * len(stock.fleets)
    return pd.DataFrame({"age": stock.ages, **columns})


def _at_age(values: Parameter, stock: Stock) -> Any:
    means = values.array.mean([dim for dim in values.dims if dim != "age"]).values
    if "age" not in values.dims:
        return np.full(len(stock.ages), means)
    return means[values.positions("age", list(stock.ages))]
