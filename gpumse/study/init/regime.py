"""Looking for a change of regime in a stock's past recruitment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.conditioning.recruitment import FittedRecruitment
from gpumse.evaluation.recruitment import typical

_MIN_RECENT = 10
_MIN_EARLIER = 5
_MIN_RATIO = 1.5
_PENALTY = 3
"""Times the log of the years, as in Schwarz's criterion. The step's year counts twice."""


class Regime(NamedTuple):
    """The years since recruitment last changed."""

    first_year: int
    change: str
    """How they differ from the years before, as a clause."""


def recent_regime(fit_to: Callable[[int | None], FittedRecruitment]) -> Regime | None:
    """Return the years whose recruitment is like that of late, unless all are.

    `fit_to` fits the years from a given one, or all. The regime begins at the last step in the
    recruits, or else in their residuals. If its curve still misses the last years, it is those.
    """
    whole = fit_to(None)
    regime = _since_last_step(xr.ufuncs.log(whole.recruits), "recruitment")
    regime = regime or _since_last_step(whole.residuals(slice(None)), "recruitment for its SSB")
    residuals = typical((fit_to(regime.first_year) if regime else whole).residuals(slice(None)))
    ratio = np.exp(float(residuals[-_MIN_RECENT:].mean()))
    if len(residuals) < _MIN_RECENT + _MIN_EARLIER or 1 / _MIN_RATIO < ratio < _MIN_RATIO:
        return regime
    first = int(residuals["year"][-_MIN_RECENT])
    return Regime(first, f"recruitment has been {ratio:.2g} times what a longer series would give")


def _since_last_step(logs: xr.DataArray, what: str) -> Regime | None:
    values = typical(logs).values
    years = logs["year"].values
    *_, before, first = 0, 0, *steps(values)
    if not first:
        return None
    ratio = np.exp(values[first:].mean() - values[before:first].mean())
    earlier = f"{years[before]}-{years[first - 1]}"
    return Regime(int(years[first]), f"{what} has been {ratio:.2g} times that of {earlier}")


def steps(logs: NDArray[Any]) -> list[int]:
    """Return the positions at which the mean of some logs takes a step.

    The likeliest step is taken if it is large and clear, and the years after it are searched again.

    >>> steps(np.log([9, 10, 11] * 4 + [2, 3, 4] * 4)), steps(np.log([9, 10, 11] * 8))
    ([12], [])
    """
    count = len(logs)
    starts = range(_MIN_EARLIER, count - _MIN_RECENT + 1)
    if not starts:
        return []
    squares = {at: at * logs[:at].var() + (count - at) * logs[at:].var() for at in starts}
    at = min(squares, key=squares.__getitem__)
    is_large = abs(logs[at:].mean() - logs[:at].mean()) >= np.log(_MIN_RATIO)
    is_clear = count * logs.var() > squares[at] * count ** (_PENALTY / count)
    return [at, *(at + later for later in steps(logs[at:]))] if is_large and is_clear else []
