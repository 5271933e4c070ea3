"""The equilibrium of a stock whose biology follows its own state."""

from collections.abc import Callable

from gpumse.compute import Array, total
from gpumse.population.biology import Biology
from gpumse.population.feedback import FeedbackModel, Opening

SteadyStock = Callable[[Biology], tuple[Array, Array]]
"""The numbers and the effort of an equilibrium under a biology that stays as it is."""

_MAX_ROUNDS = 1000
_RECOVERY = 1.05
_LEAST = 1e-20


def settle(
    feedback: FeedbackModel, steady: SteadyStock, base: Biology, year: int, lag: int
) -> tuple[dict[str, Array], Array]:
    """Return the values that a feedback gives at their own equilibrium, and where any were found.

    Each round moves toward the function's values, by a step that is halved if it overshoots, and
    otherwise slowly grows back.
    """
    backend = base.backend
    xp = backend.xp
    tolerance = 1e-12 if backend.precision == 64 else 1e-5
    values: dict[str, Array] = {}
    step = backend.full(1, 1)
    last_gap = last_drift = backend.full(1, 0)
    is_done = step < 0
    for _ in range(_MAX_ROUNDS):
        biology = base.changed(**values)
        wanted, is_sound = feedback.known(_opening(steady, biology, year, lag), base, biology)
        values = {name: getattr(biology, name) for name in wanted}
        gaps = [_relative_gaps(wanted[name], values[name], biology) for name in wanted]
        gaps = xp.concatenate(gaps) if gaps else backend.full((1, 1), 0)
        gap = abs(gaps).max(axis=0)
        drift = total(gaps)
        is_done = is_done | (gap <= tolerance)
        if backend.to_host(is_done).all():
            break
        overshoots = (drift * last_drift < 0) & (gap > last_gap / 2)
        step = xp.where(overshoots, step / 2, xp.minimum(step * _RECOVERY, 1))
        moves = xp.where(is_done, 0, step)  # so that no lane depends on its neighbours
        values = {name: now + moves * (wanted[name] - now) for name, now in values.items()}
        last_gap = gap
        last_drift = drift
    return values, is_done & is_sound


def _opening(steady: SteadyStock, biology: Biology, year: int, lag: int) -> Opening:
    numbers, effort = steady(biology)
    ssb = biology.ssb(numbers, effort)
    if lag:
        return Opening(year, numbers, ssb)
    survivors = numbers.copy()
    is_plus_group = len(numbers) == 1 and biology.conventions.plus_group == "accumulating"
    mortality = biology.natural_mortality[0] + biology.selectivity[0] * effort
    survivors[0] *= biology.backend.xp.exp(-mortality) * is_plus_group
    return Opening(year, survivors, ssb)


def _relative_gaps(wanted: Array, now: Array, biology: Biology) -> Array:
    """Return the gaps by (row, lane), each as a share of the largest value at any age."""
    xp = biology.backend.xp
    scale = xp.maximum(xp.maximum(wanted, now).max(axis=-2, keepdims=True), _LEAST)
    return ((wanted - now) / scale).reshape(-1, scale.shape[-1])
