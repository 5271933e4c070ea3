"""How a tuning's results hold its finalists, and the whole grid that it searched."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gpumse.ensemble.statistics.columns import window_columns
from gpumse.tuning.confirmation import Finalist
from gpumse.tuning.goal import Tuning

TRIAL = "trial"
FINALIST = "finalist"
BEST = "best"
PASSED = "passed"
FAILED = "failed"
NEAREST = "nearest"
PREFIXES = ("best_", "tuned_", "finalist_", "searched_")
"""Of the names that a tuning gives to what it finds of each dimension and statistic."""
_SEARCHED = "searched_"


def outcome(
    grid: xr.Dataset,
    leaders: Sequence[Finalist],
    others: Sequence[Finalist],
    trials: Sequence[str],
    bound: Mapping[str, xr.Dataset],
) -> xr.Dataset:
    """Return the statistics of the finalists in each trial, and those of the first by themselves.

    `leaders` are the best or the nearest of each option. `bound` is the trial that all share.
    """
    finalists = [*leaders, *others]
    space = finalists[0].space
    columns = window_columns(grid)
    # No fishing drops the stages, and with them any of their dimensions.
    models = xr.Dataset(coords={dim: grid[dim] for dim in space.models})
    labels = np.array([*trials, *bound], object)

    def by_trial(finalist: Finalist) -> xr.Dataset:
        made = {**finalist.trials, **bound}
        whole = [_on_models(results[columns], models) for results in made.values()]
        found = xr.concat(whole, TRIAL).assign_coords({TRIAL: np.array(list(made), object)})
        found["replicates"] = TRIAL, [results.attrs["replicates"] for results in made.values()]
        return found.reindex({TRIAL: labels}, fill_value={"replicates": 0})

    found = xr.concat([by_trial(finalist) for finalist in finalists], FINALIST)
    for column in columns:
        found[column].attrs = grid[column].attrs
    verdicts = [BEST if one.qualifies else NEAREST for one in leaders]
    verdicts += [PASSED if one.qualifies else FAILED for one in others]
    found["verdict"] = FINALIST, np.array(verdicts, object)
    rules = [_own_labels(finalist) for finalist in finalists]
    for dim in space.tuned:
        found[dim] = FINALIST, _as_array([rule.get(dim) for rule in rules], space.labels[dim])
    variables = {f"finalist_{name}": values for name, values in found.items()}
    variables |= {f"tuned_{column}": found[column].isel({FINALIST: 0}) for column in columns}
    return xr.Dataset(variables | {f"best_{dim}": rules[0].get(dim, np.nan) for dim in space.tuned})


def _on_models(statistics: xr.Dataset, models: xr.Dataset) -> xr.Dataset:
    return statistics.map(lambda values: values.broadcast_like(models)).reindex_like(models)


def _own_labels(finalist: Finalist) -> dict[str, Any]:
    unused = finalist.space.unused(finalist.position)
    return {dim: label for dim, label in finalist.point.items() if dim not in unused}


def _as_array(labels: Sequence[Any], known: Sequence[Any]) -> Any:
    """Return labels with "" for a name that a rule does not have, and NaN for such a number."""
    if isinstance(known[0], str):
        return np.array([label or "" for label in labels], object)
    return np.array([np.nan if label is None else label for label in labels])


def with_searched(results: xr.Dataset, searched: xr.Dataset) -> xr.Dataset:
    """Return a tuning's results with those of the whole grid that it searched.

    Whatever goes by a tuned dimension is renamed, so that the first grid stands beside it.
    """
    tuned = list(results.attrs["tuned"])
    kept = searched.drop_dims(["group", "statistic"], errors="ignore")
    along = [*tuned, *(str(name) for name in kept if set(tuned) & set(kept[name].dims))]
    return results.assign(kept.rename({name: _SEARCHED + name for name in along}))


def recorded_tuning(results: xr.Dataset) -> Tuning:
    """Return what a tuning's results say that it asked for."""
    return Tuning(**json.loads(results.attrs["goal"])["tuning"])


def labels_along(results: xr.Dataset, dim: str) -> list[Any]:
    """Return a dimension's labels, with any that a tuning has added to its first grid."""
    return list(
        results.indexes[_SEARCHED + dim if _SEARCHED + dim in results.dims else dim].tolist()
    )


def searched_grid(results: xr.Dataset) -> xr.Dataset:
    """Return a tuning's results over its grid as it was widened, with the winners among its points.

    It is the inverse of `with_searched`. Any other results are returned as they are.
    """
    if FINALIST not in results.dims:
        return results
    searched = results.drop_dims(list(results.attrs["tuned"]))
    own = {_SEARCHED + dim for dim in results.attrs["tuned"]}
    names = [str(name) for name, values in searched.variables.items() if own & set(values.dims)]
    return searched.rename({name: name.removeprefix(_SEARCHED) for name in names})
