"""The best rule of each option, and the few statistics by which a working group weighs it."""

import itertools
from dataclasses import dataclass
from typing import Any

import xarray as xr

from gpumse.evaluation.strategies import Evaluation, greatest
from gpumse.management.performance.catalogue import full_name
from gpumse.parameters import Grid

_SSB = ("median_ssb", "mean_ssb")
_VARIABILITY = ("catch_iav", "catch_variability", "tac_variability", "yield_variability")


@dataclass(frozen=True)
class BestRule:
    """An option's best safe strategy; or, if it has none, its safest."""

    option: dict[str, Any]
    rule: dict[str, Any]
    """Its other labels, but for those of dimensions that only other options have."""
    point: dict[str, Any]
    """Its labels along every dimension of the strategies."""
    is_safe: bool


def best_rules(evaluation: Evaluation) -> list[BestRule]:
    """Return one for each option, in the order of the grid; or none if nothing was judged."""
    if (verdict := evaluation.judged) is None:
        return []
    labels = (evaluation.results.indexes[dim].tolist() for dim in verdict.options)
    options = (dict(zip(verdict.options, one, strict=True)) for one in itertools.product(*labels))
    found: list[BestRule] = []
    for option in options:
        winner = next((one for one in verdict.winners if option.items() <= one.items()), None)
        point = evaluation.completed(_safest(evaluation, option) if winner is None else winner)
        point = {dim: label for dim, label in point.items() if dim not in evaluation.models}
        used = {dim: label for dim, label in point.items() if _is_used(evaluation, dim, point)}
        own = {dim: used.pop(dim) for dim in option if dim in used}
        # Options that differ only within an alternative that they do not take are one.
        if all(own != earlier.option for earlier in found):
            found.append(BestRule(own, used, point, winner is not None))
    return found


def _safest(evaluation: Evaluation, option: dict[str, Any]) -> dict[str, Any]:
    if evaluation.risk is None:
        return option
    return option | (greatest(-evaluation.risk.sel(option)) or {})


def _is_used(evaluation: Evaluation, dim: str, point: dict[str, Any]) -> bool:
    """Whether a dimension changes anything under the alternatives that a point takes."""
    structural = evaluation.job.grid().structural
    others = {other: at for other, at in point.items() if other != dim and other in structural}
    return not others or dim in Grid.of(Grid.select(evaluation.job, others)).labels


def key_statistics(evaluation: Evaluation) -> list[xr.DataArray]:
    """Return whichever were taken of the risk, the yield, the SSB and the variability.

    They are over the leading window, and on each operating model.
    """
    others = (evaluation.statistic(*names) for names in (_SSB, _VARIABILITY))
    taken = (evaluation.risk, evaluation.harvest, *others)
    return [evaluation.statistics[one.name] for one in taken if one is not None]


def over_terms(evaluation: Evaluation, statistic: xr.DataArray) -> list[xr.DataArray]:
    """Return a statistic over the short term, the long term and the leading window.

    Without a window called "short", the first stands for it.
    """
    performance = evaluation.first.statistics
    name, leading = performance.expanded()[str(statistic.name)]
    if leading is None:
        return [statistic]
    short = "short" if "short" in performance.windows else next(iter(performance.windows))
    windows = (window for window in performance.windows if window in (short, "long", leading))
    return [evaluation.statistics[full_name(name, window)] for window in windows]
