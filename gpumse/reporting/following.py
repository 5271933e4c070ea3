"""How plans fare when they are followed under uncertainty, as a table and in words."""

from typing import Any

import xarray as xr

from gpumse.ensemble.statistics.columns import window_columns
from gpumse.reporting import words
from gpumse.reporting.grids import combinations
from gpumse.reporting.tables import by_stock, to_frame

_PREFIX = "followed_"
_MISSED = "prob_missed_"
_MAX_SENTENCES = 4


def followed_variables(followed: xr.Dataset) -> xr.Dataset:
    """Return the statistics of followed plans under the names that a plan's results give them."""
    columns = window_columns(followed)
    return (
        followed[columns].rename({name: _PREFIX + name for name in columns}).drop_attrs(deep=False)
    )


def _followed(results: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    names = {
        name: str(name).removeprefix(_PREFIX) for name in results if str(name).startswith(_PREFIX)
    }
    followed = results[list(names)].rename(names).compute()
    return followed, list(map(str, followed["mean_total_catch"].dims))


def following_table(results: xr.Dataset, brief: bool = False) -> Any:
    """Return a row for each plan and way of following it. A `brief` one has no stock's own."""
    followed, grid = _followed(results)
    flat = by_stock(followed.drop_dims("stock") if brief else followed, grid)
    return to_frame(flat, list(map(str, flat)), grid)


def following_headings(results: xr.Dataset) -> dict[str, str]:
    """Return the columns of the brief `following_table` in words."""
    followed, _ = _followed(results)
    unit = followed["mean_total_catch"].attrs["units"]
    headings = {
        name: f"Chance of a miss, {name.removeprefix(_MISSED)}"
        if name.startswith(_MISSED)
        else words.axis_label(followed[name])
        for name in map(str, followed)
    }
    # A plan's own total catch, beside which this stands, is of all its years.
    return headings | {"mean_total_catch": words.with_unit("Mean yearly catch", unit)}


def is_followed(results: xr.Dataset) -> bool:
    """Whether the plans were followed under uncertainty."""
    return f"{_PREFIX}mean_total_catch" in results


def following_sentences(results: xr.Dataset) -> list[str]:
    """Say what the first plan catches when it is followed, and how likely it misses its targets."""
    followed, grid = _followed(results)
    missed = [str(n) for n in followed if str(n).startswith(_MISSED) and f"{n}_se" in followed]
    plans = results.attrs["grid"]
    first = next(combinations(followed, plans))
    points = list(combinations(followed, [dim for dim in grid if dim not in plans]))
    sentences = []
    for point in points[:_MAX_SENTENCES]:
        at = followed.sel(first | point)
        catch = at["mean_total_catch"]
        said = f"a catch of {words.number(float(catch))} {catch.attrs['units']} a year"
        if missed:
            worst = max(missed, key=lambda name, at=at: float(at[name]))  # type: ignore[misc]
            said += (
                f", and target {worst.removeprefix(_MISSED)} is the likeliest to be missed, with a "
                f"probability of {words.percent(at[worst])}"
            )
        where = f" with {words.point(first | point)}" if first | point else ""
        sentences.append(f"Followed under uncertainty{where}: {said}.")
    return sentences
