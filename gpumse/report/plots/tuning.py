"""The map of a tuning's search."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from gpumse.report import words
from gpumse.report.evaluation import Evaluation
from gpumse.report.page import Figure, Part, Table
from gpumse.report.plots.style import BLUE, INK, RED, legend_below, panels, thousands
from gpumse.report.tuning import TuningResults
from gpumse.tuning.goal import Constraint, column, on_models
from gpumse.tuning.tune import SEARCH

_DASHES = ("-", "--", ":", "-.")


def tuning_parts(tuned: TuningResults, evaluation: Evaluation) -> Iterator[Part]:
    results = tuned.results
    numeric = [d for d in tuned.best if results[d].dtype.kind in "iuf" and results.sizes[d] > 1]
    dims = sorted(sorted(numeric, key=lambda dim: -results.sizes[dim])[:2], key=numeric.index)
    fixed = {dim: label for dim, label in tuned.nearest_grid_point().items() if dim not in dims}
    statistics = evaluation.statistics.sel(fixed, drop=True).sortby(dims)
    named = {dim: label for dim, label in fixed.items() if dim in tuned.best}
    where = f", at {words.point(named)}" if named else ""
    if len(dims) == 2:
        yield _map(tuned, statistics, dims, where)
    elif dims:
        yield _profile(tuned, statistics, dims[0], where)
    caption = "The winner on each model, in the search and on fresh draws, beside no fishing."
    yield Table("The tuned rule", tuned.table(rounded=True), caption, [*tuned.dims, *tuned.models])


def _objective(tuned: TuningResults, statistics: xr.Dataset) -> xr.DataArray:
    """When a parameter itself is the objective, any statistic of yield is drawn instead."""
    name = column(tuned.tuning.objective, tuned.tuning.window)
    if tuned.tuning.objective in tuned.dims:
        names = list(map(str, statistics))
        name = next((n for n in names if "catch" in n or "landings" in n), names[0])
    return on_models(statistics[name], tuned.tuning.models).mean(tuned.models, keep_attrs=True)


def _worst(
    tuned: TuningResults, statistics: xr.Dataset, constraint: Constraint
) -> tuple[xr.DataArray, Any]:
    values = on_models(statistics[constraint.column], constraint.models)
    if constraint.at_least is None:
        return values.max(tuned.models, keep_attrs=True), constraint.at_most
    return values.min(tuned.models, keep_attrs=True), constraint.at_least


def _winner(tuned: TuningResults) -> str:
    return ("best: " if tuned.results.attrs["qualifies"] else "nearest: ") + words.point(
        tuned.rounded
    )


def _map(tuned: TuningResults, statistics: xr.Dataset, dims: list[str], where: str) -> Figure:
    (across, up) = dims
    objective = _objective(tuned, statistics)
    drawing, (axis,) = panels(1, height=5)
    x = statistics[across].values
    y = statistics[up].values
    filled = axis.contourf(x, y, objective.transpose(up, across), levels=14, cmap="cividis")
    label = words.axis_label(objective)
    drawing.colorbar(filled, ax=axis, label=label, format=FuncFormatter(thousands))
    for number, constraint in enumerate(tuned.tuning.subject_to):
        values, _ = _worst(tuned, statistics, constraint)
        beyond = constraint.beyond(values).transpose(up, across)
        _draw_bound(axis, x, y, beyond.values, _DASHES[number % len(_DASHES)], str(constraint))
    best = tuned.best[across], tuned.best[up]
    axis.plot(
        *best, "*", color="white", mec=INK, ms=18, label=_winner(tuned), clip_on=False, zorder=5
    )
    axis.set(xlabel=across, ylabel=up)
    axis.grid(False)
    legend_below(drawing, axis)
    caption = "Yellow is most, faded rules break a constraint, and the star is the tuned rule."
    return Figure(f"{objective.name} over {across} and {up}{where}", drawing, caption)


def _draw_bound(axis: Axes, x: Any, y: Any, beyond: Any, dashes: str, label: str) -> None:
    beyond = np.nan_to_num(beyond, nan=1)
    if beyond.max() > 0:
        axis.contourf(x, y, beyond, levels=[1e-12, np.inf], colors="white", alpha=0.45)
    if beyond.min() <= 0 < beyond.max():
        axis.contour(x, y, beyond, levels=[1e-12], colors=RED, linestyles=dashes, linewidths=2.5)
    axis.plot([], [], color=RED, ls=dashes, lw=2.5, label=label)


def _profile(tuned: TuningResults, statistics: xr.Dataset, dim: str, where: str) -> Figure:
    between = [d for d, label in tuned.best.items() if label not in tuned.results.indexes[d]]
    if between == [dim]:
        # Without the winner, a coarse grid's line may seem to put it beyond its bound.
        winner = tuned.trials[list(statistics)].sel(trial=SEARCH, drop=True)
        both = [statistics, winner.expand_dims({dim: [tuned.best[dim]]})]
        statistics = xr.concat(both, dim, join="exact").sortby(dim)
    curves = [(_objective(tuned, statistics), None)]
    curves += [_worst(tuned, statistics, constraint) for constraint in tuned.tuning.subject_to]
    drawing, axes = panels(len(curves), height=3.2)
    for axis, (values, bound) in zip(axes, curves, strict=True):
        axis.plot(values[dim], values, color=BLUE, marker="o", ms=3)
        axis.axvline(tuned.best[dim], color=INK, lw=1, label=_winner(tuned))
        if bound is not None:
            axis.axhline(bound, color=RED, ls="--", label="bound")
        axis.set(title=str(values.name), xlabel=dim, ylabel=words.axis_label(values))
    legend_below(drawing, axes[-1])
    caption = "The tuned value is the best at which the worst model keeps within every bound."
    return Figure(f"The search along {dim}{where}", drawing, caption)
