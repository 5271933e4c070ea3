"""The variables of a mixed fishery's simulation, filled in year by year."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gpumse.compute import Array, Lanes, total
from gpumse.management.loop import Happened
from gpumse.management.pairing import Pairing
from gpumse.management.recorder import ESTIMATED, READERS, Recorder
from gpumse.population.mixed.model import FleetYear
from gpumse.variables import Variable


def _uptake(fleets: FleetYear) -> Array:
    has_quota = fleets.quotas > 0
    return np.where(has_quota, fleets.counted / np.where(has_quota, fleets.quotas, 1), np.nan)


def _over_quota(year: Happened, position: int) -> Array:
    if year.fleets is None:
        return year.stocks[position].fished.biology.backend.full(1, 0)
    return year.fleets.over_quota[position]


def _counted_catch(year: Happened, position: int) -> Array:
    own = year.stocks[position]
    if own.advice.target.kind != "landings":
        return own.fished.catch
    return own.fished.landings + _over_quota(year, position)


def _has_quota(year: Happened) -> Array:
    assert year.fleets is not None
    has_tac = [[own.advice.target.kind != "effort"] for own in year.stocks]
    backend = year.stocks[0].fished.biology.backend
    return np.where(np.isnan(year.fleets.needs), 0, backend.asarray(has_tac))


_OF_A_STOCK = {"over_quota_discards": _over_quota, "counted_catch": _counted_catch}
_OF_THE_FLEETS: dict[str, Callable[[FleetYear], Array]] = {
    "effort": lambda fleets: fleets.efforts,
    "fleet_status": lambda fleets: fleets.fleet_status,
    "revenue": lambda fleets: fleets.revenue,
    "profit": lambda fleets: fleets.profit,
    "fleet_catch": lambda fleets: fleets.caught,
    "fleet_landings": lambda fleets: fleets.landed,
    "fleet_fbar": lambda fleets: fleets.fbar,
    "quota": lambda fleets: fleets.quotas,
    "quota_used": lambda fleets: fleets.counted,
    "uptake": _uptake,
    "need": lambda fleets: fleets.needs,
    "choked": lambda fleets: fleets.choked,
}


class MixedRecorder(Recorder):
    """Gives each stock its place along `stock` and `age`."""

    def __init__(
        self, lanes: Lanes, wanted: Mapping[str, Variable], pairings: Sequence[Pairing]
    ) -> None:
        super().__init__(lanes, wanted)
        ages = list(lanes.axes["age"])
        starts = [ages.index(pairing.stock.ages[0]) for pairing in pairings]
        self._ages = [
            slice(start, start + len(pairing.stock.ages))
            for start, pairing in zip(starts, pairings, strict=True)
        ]
        self._lags = [pairing.procedure.years_of_data_lag for pairing in pairings]

    def record(self, row: int, year: Happened) -> None:
        for name, variable in self._wanted.items():
            if name.startswith("total_"):
                self._write(name, row, self._total(name.removeprefix("total_"), year))
            elif name == "has_quota":
                self._write(name, row, _has_quota(year))
            elif "fleet" in variable.dims:
                assert year.fleets is not None
                self._write(name, row, _OF_THE_FLEETS[name](year.fleets))
            else:
                self._record_stocks(name, row, year)

    def _record_stocks(self, name: str, row: int, year: Happened) -> None:
        for at, own in enumerate(year.stocks):
            values = _OF_A_STOCK[name](year, at) if name in _OF_A_STOCK else READERS[name](own)
            place = (at, self._ages[at]) if "age" in self._wanted[name].dims else (at,)
            self._write(name, row - self._lags[at] * (name in ESTIMATED), values, *place)

    def _total(self, name: str, year: Happened) -> Array:
        if name in READERS:
            return total(map(READERS[name], year.stocks))
        assert year.fleets is not None
        backend = self._lanes.backend
        return backend.sum_rows(_OF_THE_FLEETS[name](year.fleets), backend.dtype)
