"""The variables of a simulation, filled in year by year."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpumse.compute import Array, Lanes, total, weighted_sum
from gpumse.management.loop import ClosedLoop, Happened
from gpumse.management.managed_stock import RecordedYear
from gpumse.variables import Status, Variable


def _biomass(year: RecordedYear) -> Array:
    biology = year.fished.biology
    return weighted_sum(biology.backend, year.fished.population.numbers, biology.stock_weight)


def _multiplier(year: RecordedYear) -> Array | None:
    return year.fished.effort if year.fished.fleet_efforts is None else None


def _if_solved(year: RecordedYear, estimated: Array | None) -> Array | None:
    """A fit that failed has estimated nothing."""
    if estimated is None or year.estimate is None or year.estimate.status is None:
        return estimated
    xp = year.fished.biology.backend.xp
    return xp.where(year.estimate.status == int(Status.SOLVED), estimated, np.nan)


def _new_advice(year: RecordedYear) -> Array | None:
    xp = year.fished.biology.backend.xp
    return xp.ones_like(year.fished.ssb) if year.is_new_advice else None


def _out_of_reach(year: RecordedYear) -> Array | None:
    status = year.advice.status
    return status == int(Status.CAPPED) if year.is_new_advice and status is not None else None


READERS: dict[str, Callable[[RecordedYear], Array | None]] = {
    "ssb": lambda year: year.fished.ssb,
    "biomass": _biomass,
    "recruits": lambda year: year.fished.population.recruits,
    "catch": lambda year: year.fished.catch,
    "landings": lambda year: year.fished.landings,
    "discards": lambda year: year.fished.catch - year.fished.landings,
    "fbar": lambda year: year.fished.fbar,
    "f_multiplier": _multiplier,
    "tac": lambda year: year.advice.target.tac,
    "on_slope": lambda year: year.advice.on_slope,
    "new_advice": _new_advice,
    "out_of_reach": _out_of_reach,
    "reference_ratio": lambda year: year.advice.reference_ratio,
    "estimated_ssb": lambda year: year.estimate and _if_solved(year, year.estimate.ssb),
    "estimated_fbar": lambda year: year.estimate and _if_solved(year, year.estimate.fbar),
    "fishing_status": lambda year: year.fished.status,
    "advice_status": lambda year: year.advice.status,
    "estimate_status": lambda year: year.estimate and year.estimate.status,
    "beyond_bounds": lambda year: year.estimate and year.estimate.beyond_bounds,
    "numbers": lambda year: year.fished.population.numbers,
    "fishing_mortality": lambda year: year.fished.fishing_mortality,
    "catch_numbers": lambda year: total(year.fished.fleet_catch_numbers),
    "effort": lambda year: year.fished.as_target("effort", by_fleet=True).value,
    "fleet_fbar": lambda year: year.fished.effort * year.fished.biology.fleet_fbar_per_effort,
    "fleet_catch": lambda year: year.fished.fleet_yield("catch"),
    "fleet_landings": lambda year: year.fished.fleet_yield("landings"),
}
ESTIMATED = frozenset({"estimated_ssb", "estimated_fbar"})
"""These are filed under the year that they estimate, not the year in which they were made."""

_COUNTED = ("on_slope", "new_advice", "out_of_reach", "beyond_bounds")


class Recorder:
    """Where a year has no value, a status is "solved", a flag or count is 0, and the rest NaN."""

    def __init__(self, lanes: Lanes, wanted: Mapping[str, Variable], data_lag: int = 0) -> None:
        self._lanes = lanes
        self._wanted = wanted
        self._data_lag = data_lag
        self._histories: dict[str, Array] = {}

    def follow(self, loop: ClosedLoop, years: int) -> dict[str, Array]:
        """Run a loop for so many years, and return each variable.

        One that no year had takes no memory.
        """
        state = loop.init()
        for row in self._lanes.steps(years):
            state, year = loop.step(state)
            self.record(row, year)
        arrays = {}
        for name in [name for name in self._wanted if name not in self._histories]:
            shape, blank, dtype = self._blank(name)
            arrays[name] = self._lanes.unchanging(*shape, value=blank, dtype=dtype)
        return arrays | self._histories

    def record(self, row: int, year: Happened) -> None:
        (own,) = year.stocks
        for name in self._wanted:
            self._write(name, row - self._data_lag * (name in ESTIMATED), READERS[name](own))

    def _write(self, name: str, row: int, values: Array | None, *place: int | slice) -> None:
        """Write any values in a year's row, or at a place within it."""
        if row < 0 or (values is None and name not in self._histories):
            return
        if name not in self._histories:
            shape, blank, dtype = self._blank(name)
            is_all_written = not (row or place or (name in ESTIMATED and self._data_lag))
            fill = None if is_all_written else blank
            self._histories[name] = self._lanes.history(*shape, fill=fill, dtype=dtype)
        index = (row, *place) if place else row
        self._histories[name][index] = self._blank(name)[1] if values is None else values

    def _blank(self, name: str) -> tuple[list[int], float, Any]:
        """Return a variable's shape, what stands for no value in it, and its type."""
        declared = self._wanted[name]
        shape = [len(self._lanes.axes[dim]) for dim in declared.dims]
        dtype = np.int8 if declared.is_status else self._lanes.backend.dtype
        return shape, _blank_value(name, declared), dtype


def _blank_value(name: str, variable: Variable) -> float:
    if variable.is_status:
        return int(Status.SOLVED)
    return 0 if name in _COUNTED else np.nan
