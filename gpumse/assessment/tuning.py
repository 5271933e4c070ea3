"""Indices over the tuning years: the NumPy twin of kernels/tuning.h, and its arguments."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpumse.assessment.cohorts import (
    STOCK_INPUTS,
    STOCK_INTEGERS,
    STOCK_OUTPUTS,
    STOCK_SCRATCH,
    Cohorts,
    example_stock,
    mean_alive,
)
from gpumse.assessment.inputs import Layout, Series
from gpumse.compute import Array, Indices, Reals, Scalar, Statuses, total
from gpumse.compute.kernel import Argument, Sizes
from gpumse.variables import Status

TUNING_INPUTS: dict[str, Argument] = STOCK_INPUTS | {
    "index": Reals("series", "index_years"),
    "year_weight": Reals("span"),
    "value_weight": Reals("weighted_series", "index_years"),  # no series if all weigh the same
    "prior": Reals("series"),
    "layout": Indices("series", 3),
    "earlier_f": Reals("earlier_years", "ages"),
    "earlier_status": Statuses(),
    "tolerance": Scalar(),
}
TUNING_INTEGERS = (*STOCK_INTEGERS, "first", "skip", "residual_years", "max_iterations")
TUNING_OUTPUTS: dict[str, Argument] = STOCK_OUTPUTS | {
    "iterations": Reals(),
    "untuned": Reals("ages"),
    "catchability": Reals("series"),
    "index_sd": Reals("series"),
    "residuals": Reals("series", "residual_years"),
}
TUNING_SCRATCH: dict[str, Callable[[Sizes], int]] = STOCK_SCRATCH | {
    "values": lambda n: n["series"] * (4 + n["span"] * (3 if n["residual_years"] else 2))
}


def series_table(layout: Layout) -> NDArray[np.int32]:
    """Rows of position, age and whether age and timing repeat, sorted so that they often do."""
    keys = [(series.age, series.start, series.end) for series in layout.series]
    order = sorted(range(len(keys)), key=keys.__getitem__)
    rows = [(s, keys[s][0], i > 0 and keys[s] == keys[order[i - 1]]) for i, s in enumerate(order)]
    return np.array(rows, np.int32)


def log_available(n: Array, z: Array, start: Array, end: Array) -> Array:
    """The log of the mean numbers between two times of the year."""
    return np.log(n * mean_alive((end - start) * z)) - start * z


def warm_f(earlier: Array, earlier_status: Array, guess: Array) -> Array:
    """F from an earlier fit where that succeeded, and otherwise a guess."""
    return np.where((earlier_status == Status.SOLVED) & (earlier > 0), earlier, guess)


def recent_selection_f(stock: Cohorts, tuned: Array, years: int, guess: Array) -> Array:
    """Give each age's last F the ratio to the tuned ages' F that it had in so many years before.

    The arrays cover the true ages below the oldest. The guess stands where there is no such ratio.
    """
    if not years:
        return guess
    f = stock.f[:, : stock.oldest]
    before = total(f[-1 - years : -1])
    level = total(np.where(tuned, f[-1], 0)) / total(np.where(tuned, before, 0))
    found = before * level
    return np.where((found > 0) & np.isfinite(found), found, guess)


class Tuning:
    """The stock, and index values by (tuning year, series, lane). Missing ones have weight 0."""

    def __init__(
        self,
        index: Array,
        year_weight: Array,
        value_weight: Array,
        prior: Array,
        layout: Array,
        first: int,
        skip: int,
        residual_years: int,
        logs: bool = True,
        **catches: Any,
    ) -> None:
        self.stock = Cohorts(**catches)
        self.first, self.skip, self.residual_years, self.prior = first, skip, residual_years, prior
        self.age = layout[np.argsort(layout[:, 0]), 1]
        self.span = len(year_weight)
        x, weight = self._window(index), year_weight[:, None]
        if len(value_weight):
            weight = weight * self._window(value_weight)
        used = (prior > 0) & (weight > 0) & np.isfinite(x) & (x > 0 if logs else x >= 0)
        self.value = np.where(used, np.log(x) if logs else x, 0)
        self.weight = np.where(used, weight, 0)

    def _window(self, values: Array) -> Array:
        held = values.swapaxes(0, 1)[self.skip : self.skip + self.span]
        return np.pad(held, ((0, self.span - len(held)), (0, 0), (0, 0)), constant_values=np.nan)

    def admit(self, usable: Array) -> None:
        """Leave series out, except where they are usable."""
        self.weight = np.where(usable, self.weight, 0)

    def mean(self, values: Array, weight: Array) -> Array:
        """The weighted mean over years, or 0 for a series that is left out."""
        return total(weight * values) / np.maximum(total(weight), np.finfo(weight.dtype).tiny)

    def outputs(self, log_q: Array, variance: Array, residuals: Array) -> tuple[Array, ...]:
        used = self.weight > 0
        shape = (self.skip + self.span + self.residual_years, *used.shape[1:])
        placed = np.full(shape, np.nan, self.value.dtype)
        placed[self.skip : self.skip + self.span] = np.where(used, residuals, np.nan)
        by_series = (np.where(used.any(0), x, np.nan) for x in (np.exp(log_q), np.sqrt(variance)))
        return *by_series, placed[: self.residual_years].swapaxes(0, 1)


def example_tuning(rng: np.random.Generator, lanes: int, ages: int) -> dict[str, Any]:
    """Kernel arguments for two fleets, and a fixed number of iterations."""
    arguments, mean = example_stock(rng, lanes)
    series = tuple(Series(fleet, age) for fleet in range(2) for age in range(ages))
    index = mean[2:, [one.age for one in series]].swapaxes(0, 1)
    return arguments | {
        "index": index * rng.lognormal(0, 0.3, index.shape),
        "year_weight": np.linspace(0.5, 1, 10)[:, None],
        "value_weight": rng.uniform(0.8, 1, (len(series), 10, 1)),
        "prior": np.ones((len(series), 1)),
        "layout": series_table(Layout(tuple(range(7)), ("a", "b"), series)),
        "earlier_f": rng.uniform(0.4, 0.7, (3, 7, lanes)),
        "earlier_status": np.zeros(lanes, np.int8),
        "tolerance": 0.0,
        "first": 2,
        "skip": 0,
        "residual_years": 10,
        "max_iterations": 3,
    }
