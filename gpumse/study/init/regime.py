"""Looking for a change of regime in a stock's past recruitment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.conditioning.recruitment import FittedRecruitment
from gpumse.evaluation.recruitment import RECENT_YEARS, typical

_MIN_RECENT = 6
_MIN_EARLIER = 5
MIN_YEARS = _MIN_EARLIER + _MIN_RECENT
"""In a shorter series no change can be seen."""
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
    recruits, or at any later one in their residuals. If its curve still misses the last ten
    years, it is those.
    """

    def residuals_of(regime: Regime | None) -> xr.DataArray:
        return typical(fit_to(regime.first_year if regime else None).residuals(slice(None)))

    regime = _since_last_step(typical(xr.ufuncs.log(fit_to(None).recruits)), "recruitment")
    regime = _since_last_step(residuals_of(regime), "recruitment for its SSB") or regime
    residuals = residuals_of(regime)
    ratio = np.exp(float(residuals[-RECENT_YEARS:].mean()))
    if len(residuals) < RECENT_YEARS + _MIN_EARLIER or 1 / _MIN_RATIO < ratio < _MIN_RATIO:
        return regime
    first = int(residuals["year"][-RECENT_YEARS])
    return Regime(first, f"recruitment has been {ratio:.2g} times what a longer series would give")


def _since_last_step(logs: xr.DataArray, what: str) -> Regime | None:
    values = logs.values
    years = logs["year"].values
    if (step := last_step(values)) is None:
        return None
    before, first = step
    ratio = np.exp(values[first:].mean() - values[before:first].mean())
    earlier = f"{years[before]}-{years[first - 1]}"
    return Regime(int(years[first]), f"{what} has been {ratio:.2g} times that of {earlier}")


def last_step(logs: NDArray[Any], start: int = 0) -> tuple[int, int] | None:
    """Return the positions at which the last two levels of some logs begin, if there are two.

    The likeliest step is taken if it is large and clear, and the years after it are searched again.
    If there is none, the later half is searched, since a spell further back can hide a step.

    >>> last_step(np.log([9, 10, 11] * 4 + [2, 3, 4] * 4)), last_step(np.log([9, 10, 11] * 8))
    ((0, 12), None)
    """
    own = logs[start:]
    count = len(own)
    splits = [
        at
        for at in range(_MIN_EARLIER, count - _MIN_RECENT + 1)
        # A few rich year classes must not set the yield, but a few poor ones may bound the risk.
        if count - at >= RECENT_YEARS or own[at:].mean() < own[:at].mean()
    ]
    if not splits:
        return None
    squares = {at: at * own[:at].var() + (count - at) * own[at:].var() for at in splits}
    at = min(squares, key=squares.__getitem__)
    is_large = abs(own[at:].mean() - own[:at].mean()) >= np.log(_MIN_RATIO)
    if is_large and count * own.var() > squares[at] * count ** (_PENALTY / count):
        return last_step(logs, start + at) or (start, start + at)
    return last_step(logs, start + count // 2)
