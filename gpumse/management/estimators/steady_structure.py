"""Numbers and F at age for a model that estimates only the SSB."""

import numpy as np
import xarray as xr

from gpumse.compute import Array
from gpumse.population.biology import PlusGroup

_MAX_F = 5
_HALVINGS = 40


def stock_with_ssb(
    ssb: Array, observed: xr.Dataset, selectivity: Array, plus_group: PlusGroup
) -> tuple[Array, Array]:
    """Return N and F by (year, age, lane), for an SSB by (year, lane) in the last data years.

    Each year has the steady age structure of the F at which that SSB yields its catch.
    """

    def table(name: str) -> Array:
        return observed[name].transpose("year", "age", "replicate").values[-len(ssb) :]

    catch_weight = table("catch_weight")
    f_before_spawning = table("f_before_spawning")
    catch = np.nansum(table("catch_numbers") * catch_weight, axis=1)
    mortality = table("natural_mortality")
    spawning = (
        table("stock_weight") * table("maturity") * np.exp(-table("m_before_spawning") * mortality)
    )
    pattern = selectivity / selectivity.max(axis=0)
    low, high = np.zeros_like(ssb), np.full_like(ssb, _MAX_F)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        f = middle[:, None] * pattern
        z = f + mortality
        numbers = np.exp(z - z.cumsum(axis=1))
        if plus_group == "accumulating":
            numbers[:, -1] /= -np.expm1(-z[:, -1])
        spawners = numbers * spawning * np.exp(-f_before_spawning * f)
        numbers *= (ssb / spawners.sum(axis=1))[:, None]
        is_short = (numbers * f / z * -np.expm1(-z) * catch_weight).sum(axis=1) < catch
        low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
    return numbers, f
