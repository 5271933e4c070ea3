"""What is reported of a fit."""

from collections.abc import Callable

import numpy as np

from gpumse.assessment.inputs import Fit
from gpumse.compute import Array, Backend, total
from gpumse.errors import InputError, brief

SUMMARIES = ("ssb", "biomass", "recruits", "fbar", "catch")


def fbar_positions(ages: tuple[int, ...], fbar_ages: tuple[int, int] | None) -> slice:
    """Where the Fbar ages lie. By default they are all but the youngest and the last."""
    if fbar_ages is None:
        return slice(1, max(len(ages) - 1, 2)) if len(ages) > 1 else slice(0, 1)
    ends = np.ravel(fbar_ages).tolist()
    if len(ends) != 2 or any(end not in ages for end in ends) or ends[0] > ends[1]:
        raise InputError(
            f"expected the first and last of some of the ages {brief(ages)}, but is {fbar_ages}",
            ("fbar_ages",),
        )
    return slice(ages.index(ends[0]), ages.index(ends[1]) + 1)


def summarise(
    backend: Backend, name: str, fit: Fit, table: Callable[[str], Array], fbar: slice
) -> Array:
    """One of `SUMMARIES` by (year, lane). `table` gives the data by name, as (year, age, lane)."""
    if name == "recruits":
        return fit.numbers[:, 0]
    if name == "fbar":
        terms = fit.fishing_mortality[:, fbar] / (fbar.stop - fbar.start)
    elif name == "catch":
        terms = table("catch_numbers") * table("catch_weight")
    else:
        terms = fit.numbers * table("stock_weight")
    if name == "ssb":
        early = table("f_before_spawning") * fit.fishing_mortality
        early = early + table("m_before_spawning") * table("natural_mortality")
        terms = terms * table("maturity") * backend.xp.exp(-early)
    return total(terms.swapaxes(0, 1))
