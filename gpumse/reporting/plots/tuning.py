"""The map of a tuning's search."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import FuncFormatter

from gpumse.ensemble.statistics.columns import window_columns
from gpumse.ensemble.statistics.general import Mean, Quantile
from gpumse.evaluation.strategies import Comparison
from gpumse.reporting import words
from gpumse.reporting.page import Figure, Part, Table
from gpumse.reporting.plots.style import BLUE, INK, RED, legend_below, panels, thousands
from gpumse.reporting.tuning import TuningResults

_YIELDS = ("catch", "landings", "total_catch", "total_landings")
_FAILED = "failed a confirmation"
_DASHES = ("-", "--", ":", "-.")
_TABLES = {
    "tuned_rule": (
        "The tuned rule",
        "The best rule, or else the nearest, in each trial and on each model, beside no fishing.",
    ),
    "finalists": (
        "Every rule that was put to a confirmation",
        "A rule that failed one is not tried in the next.",
    ),
}


def tuning_parts(tuned: TuningResults, evaluation: Comparison[Any]) -> Iterator[Part]:
    results = tuned.searched
    best = tuned.winner.labels
    searched = (dim for dim in best if dim not in results.attrs["options"])
    numeric = [d for d in searched if results[d].dtype.kind in "iuf" and results.sizes[d] > 1]
    dims = sorted(sorted(numeric, key=lambda dim: -results.sizes[dim])[:2], key=numeric.index)
    fixed = {dim: label for dim, label in tuned.point(tuned.winner).items() if dim not in dims}
    statistics = results[window_columns(results)].compute().sel(fixed, drop=True).sortby(dims)
    named = {dim: label for dim, label in tuned.rounded(tuned.winner).items() if dim in fixed}
    where = f", at {words.point(named)}" if named else ""
    objective = _objective(tuned, evaluation)
    if len(dims) == 2:
        over = " and ".join(map(words.dimension, dims))
        title = f"{words.meaning(statistics[objective])} over {over}{where}"
        caption = "Yellow is most, and faded rules break a constraint in the search."
        yield Figure(title, partial(_map, tuned, statistics, objective, dims), caption, "search")
    elif dims:
        title = f"The search along {words.dimension(dims[0])}{where}"
        caption = "Each constraint is shown on the operating model that is nearest to breaking it."
        yield Figure(
            title, partial(_profile, tuned, statistics, objective, *dims), caption, "search"
        )
    tables = tuned.tables(rounded=True)
    for name, frame in tables.items():
        title, caption = _TABLES[name]
        yield Table(title, frame, caption, [*tuned.dims, *tuned.models], name=name)


def _objective(tuned: TuningResults, evaluation: Comparison[Any]) -> str:
    """Name the statistic to draw. When a parameter itself is the objective, it is any yield."""
    if tuned.tuning.objective not in tuned.dims:
        return tuned.tuning.column
    yields = (
        name
        for name, statistic in evaluation.declared.items()
        if isinstance(statistic, Mean | Quantile)
        and statistic.of in _YIELDS
        and "stock" not in evaluation.statistics[name].dims
    )
    return next(yields, next(iter(evaluation.declared)))


def _winner(tuned: TuningResults) -> str:
    return f"{tuned.winner.verdict}: {words.point(tuned.rounded(tuned.winner))}"


def _map(tuned: TuningResults, statistics: xr.Dataset, name: str, dims: list[str]) -> Drawing:
    (across, up) = dims
    objective = tuned.tuning.mean(statistics[name], tuned.models)
    drawing, (axis,) = panels(1, height=5)
    x = statistics[across].values
    y = statistics[up].values
    filled = axis.contourf(x, y, objective.transpose(up, across), levels=14, cmap="cividis")
    label = words.axis_label(objective)
    bar = axis.inset_axes((1.04, 0, 0.025, 1))
    drawing.colorbar(filled, cax=bar, label=label, format=FuncFormatter(thousands))
    for number, constraint in enumerate(tuned.tuning.subject_to):
        beyond = constraint.beyond(constraint.worst(statistics, tuned.models)).transpose(up, across)
        label = tuned.bound(constraint)
        _draw_bound(axis, x, y, beyond.values, _DASHES[number % len(_DASHES)], label)
    if failed := [rule.labels for rule in tuned.rivals() if tuned.misses(rule)]:
        places = ([labels[dim] for labels in failed] for dim in dims)
        axis.plot(*places, "X", color=RED, mec="white", ms=10, label=_FAILED, clip_on=False)
    best = tuned.winner.labels[across], tuned.winner.labels[up]
    axis.plot(
        *best, "*", color="white", mec=INK, ms=18, label=_winner(tuned), clip_on=False, zorder=5
    )
    axis.set(xlabel=words.dimension_label(across), ylabel=words.dimension_label(up))
    axis.grid(False)
    legend_below(drawing, axis)
    return drawing


def _draw_bound(axis: Axes, x: Any, y: Any, beyond: Any, dashes: str, label: str) -> None:
    beyond = np.nan_to_num(beyond, nan=1)
    if beyond.max() > 0:
        axis.contourf(x, y, beyond, levels=[1e-12, np.inf], colors="white", alpha=0.45)
    if beyond.min() <= 0 < beyond.max():
        axis.contour(x, y, beyond, levels=[1e-12], colors=RED, linestyles=dashes, linewidths=2.5)
    axis.plot([], [], color=RED, ls=dashes, lw=2.5, label=label)


def _profile(tuned: TuningResults, statistics: xr.Dataset, name: str, dim: str) -> Drawing:
    curves: list[Any] = [(tuned.tuning.mean(statistics[name], tuned.models), None)]
    curves += [(one.worst(statistics, tuned.models), one.bound) for one in tuned.tuning.subject_to]
    drawing, axes = panels(len(curves), height=3.2)
    for axis, (values, bound) in zip(axes, curves, strict=True):
        axis.plot(values[dim], values, color=BLUE, marker="o", ms=3)
        axis.axvline(tuned.winner.labels[dim], color=INK, lw=1, label=_winner(tuned))
        for rule in filter(tuned.misses, tuned.rivals()):
            axis.axvline(rule.labels[dim], color=RED, lw=1, ls=":", label=_FAILED)
        if bound is not None:
            axis.axhline(bound, color=RED, ls="--", label="bound")
        axis.set(xlabel=words.dimension_label(dim), ylabel=words.axis_label(values))
    legend_below(drawing, axes[-1])
    return drawing
