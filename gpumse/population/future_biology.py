"""The biology of the years to come, as the mean of some past years."""

from collections.abc import Mapping
from typing import Any

from gpumse.compute import Array, total


def mean_over_years(xp: Any, rows: Array, weights: Array | None = None) -> Array:
    """Return the mean over the first axis, in a fixed order; plain where all weights are 0."""
    plain = total(rows) / len(rows)
    if weights is None:
        return plain
    weight = total(weights)
    return xp.where(weight > 0, total(rows * weights) / xp.where(weight > 0, weight, 1), plain)


def future_biology(
    xp: Any, recent: Mapping[str, Array], numbers: Array | None = None, caught: Array | None = None
) -> dict[str, Array]:
    """Return the mean of each `recent` table. They have `Stock`'s names, and the year first.

    By default every year counts alike. Given the `numbers` alive, the stock weight is that of the
    average fish. Given the numbers `caught`, so are the landed share and the weights of landings
    and discards.
    """
    fish = {"stock_weight": numbers}
    if caught is not None:
        share = recent["landed_share"]
        fish["landed_share"] = caught
        fish["catch_weight"] = caught * share
        fish["discard_weight"] = caught * (1 - share)
    return {name: mean_over_years(xp, rows, fish.get(name)) for name, rows in recent.items()}
