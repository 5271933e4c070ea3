"""The variables of a simulation, filled in year by year."""

from collections.abc import Callable, Collection

import numpy as np

from gpumse.compute import Array, Lanes, total, weighted_sum
from gpumse.management.loop import RecordedYear
from gpumse.variables import VARIABLES, Status


def _tac(year: RecordedYear) -> Array | None:
    target = year.advice.target
    if target.kind == "effort":
        return None
    return total(target.value) if target.by_fleet else target.value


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


READERS: dict[str, Callable[[RecordedYear], Array | None]] = {
    "ssb": lambda year: year.fished.ssb,
    "biomass": _biomass,
    "recruits": lambda year: year.fished.population.recruits,
    "catch": lambda year: year.fished.catch,
    "landings": lambda year: year.fished.landings,
    "discards": lambda year: year.fished.catch - year.fished.landings,
    "fbar": lambda year: year.fished.fbar,
    "f_multiplier": _multiplier,
    "tac": _tac,
    "on_slope": lambda year: year.advice.on_slope,
    "reference_ratio": lambda year: year.advice.reference_ratio,
    "estimated_ssb": lambda year: year.estimate and _if_solved(year, year.estimate.ssb),
    "estimated_fbar": lambda year: year.estimate and _if_solved(year, year.estimate.fbar),
    "fishing_status": lambda year: year.fished.status,
    "advice_status": lambda year: year.advice.status,
    "estimate_status": lambda year: year.estimate and year.estimate.status,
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


class Recorder:
    """Where a year has no value, a status is "solved", `on_slope` is 0 and the rest are NaN."""

    def __init__(self, lanes: Lanes, wanted: Collection[str], data_lag: int) -> None:
        self._data_lag = data_lag
        self.arrays: dict[str, Array] = {}
        for name in wanted:
            shape = [len(lanes.axes[dim]) for dim in VARIABLES[name].dims]
            if VARIABLES[name].is_status:
                self.arrays[name] = lanes.history(*shape, fill=int(Status.SOLVED), dtype=np.int8)
            else:
                self.arrays[name] = lanes.history(
                    *shape, fill=np.nan if name in ESTIMATED else None
                )

    def record(self, row: int, year: RecordedYear) -> None:
        for name, array in self.arrays.items():
            values = READERS[name](year)
            if name in ESTIMATED:
                if values is not None and row >= self._data_lag:
                    array[row - self._data_lag] = values
            elif values is not None:
                array[row] = values
            elif not VARIABLES[name].is_status:
                array[row] = 0 if name == "on_slope" else np.nan
