"""The last real years as an observer sees them: from the start, and the real catches."""

from gpumse.compute import Array, total
from gpumse.management.stages import Catches
from gpumse.population.biology import Biology, Quantity
from gpumse.population.catch_equation import season_survival
from gpumse.population.model import OperatingModel

_STEPS = 4
_LEAST = 1e-20
_MAX_F = 10


def raised_to_history(catches: Catches, year: int, model: OperatingModel) -> Catches:
    """Scale a past year's catches to the total in the stock's history, if that has one."""

    def raised(quantity: Quantity) -> Array:
        real = model.real_catch.get(year)
        if real is None:
            return catches(quantity)
        caught = total(catches("catch"))
        return catches(quantity) * real / model.lanes.xp.where(caught > 0, caught, 1)

    return raised


def year_before(numbers: Array, caught: Array, biology: Biology) -> tuple[Array, Array]:
    """The numbers and F at age of the year whose catch in numbers left these `numbers`.

    The last age is fished as the one before it is, since its survivors are not known apart.
    """
    xp = biology.backend.xp
    caught = xp.broadcast_to(caught, numbers.shape)
    survivors = xp.concatenate([numbers[1:], numbers[-1:]])
    if biology.conventions.plus_group == "accumulating":
        both = caught[-2] + caught[-1]
        survivors[-2:] *= xp.where(both > 0, caught[-2:] / xp.maximum(both, _LEAST), 0.5)
    unfished = survivors * xp.exp(biology.natural_mortality)
    f = xp.zeros_like(numbers)
    for _ in range(_STEPS):
        # The fish that a catch costs the stock hardly depend on F, so this settles at once.
        f = xp.maximum(f, _LEAST)
        before = unfished + caught * -xp.expm1(-f) / _share_caught(f, biology)
        f = xp.log(xp.maximum(before, _LEAST) / xp.maximum(unfished, _LEAST))
        f = xp.minimum(f, _MAX_F)
    if biology.conventions.plus_group != "accumulating":
        f[-1] = f[-2]
        last = caught[-1] / xp.maximum(_share_caught(f, biology)[-1], _LEAST)
        before[-1] = xp.where(f[-1] > 0, last, numbers[-1])
    return before, f


def _share_caught(f: Array, biology: Biology) -> Array:
    """The share of the fish of 1 January that an F catches."""
    z = f + biology.season_mortality
    _, mean_survival = season_survival(biology.backend.xp, z, biology.conventions.plus_group)
    return biology.opening_survival * f * mean_survival
