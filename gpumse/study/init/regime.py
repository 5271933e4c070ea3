"""Looking for a change of regime in a stock's past recruitment."""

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
    ratio: float
    """Its level over that of the years before."""
    is_per_ssb: bool
    """Whether the change shows only once the SSB is allowed for."""


def recent_regime(fitted: FittedRecruitment) -> Regime | None:
    """Return the years since the last step in the recruits, or else in their residuals."""
    for is_per_ssb in (False, True):
        logs = fitted.residuals(slice(None)) if is_per_ssb else xr.ufuncs.log(fitted.recruits)
        values = typical(logs).values
        if first := last_step(values):
            ratio = np.exp(values[first:].mean() - values[:first].mean())
            return Regime(int(logs["year"][first]), float(ratio), is_per_ssb)
    return None


def last_step(logs: NDArray[Any]) -> int:
    """Return the position of the last step in the mean of some logs, or 0 if there is none.

    The likeliest step is taken if it is large and clear, and the years after it are searched again.

    >>> last_step(np.log([9, 10, 11] * 4 + [2, 3, 4] * 4)), last_step(np.log([9, 10, 11] * 8))
    (12, 0)
    """
    count = len(logs)
    starts = range(_MIN_EARLIER, count - _MIN_RECENT + 1)
    if not starts:
        return 0
    variances = {
        at: (at * logs[:at].var() + (count - at) * logs[at:].var()) / count for at in starts
    }
    at = min(variances, key=variances.__getitem__)
    is_large = abs(logs[at:].mean() - logs[:at].mean()) >= np.log(_MIN_RATIO)
    is_clear = logs.var() > variances[at] * count ** (_PENALTY / count)
    return at + last_step(logs[at:]) if is_large and is_clear else 0
