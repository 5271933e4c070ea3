"""Figures that compare the strategies of a grid."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import FuncFormatter

from gpumse.evaluation.curves import OVER_TARGET, TRADE_OFF
from gpumse.evaluation.strategies import Evaluation
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.grids import combinations, spread
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.shared import draw_accepted_risk, draw_estimate
from gpumse.reporting.plots.style import (
    BLUE,
    GREY,
    INK,
    RED,
    colours,
    legend_below,
    panels,
    thousands,
)

_MAX_LINES = 8
_MAX_FIGURES = 3
_MAX_PANELS = 12


def statistics_over_the_grid(evaluation: Evaluation) -> Iterator[Figure]:
    """Each statistic along the longest dimension, with a line for each label of the next."""
    if not evaluation.grid:
        return
    statistics = evaluation.statistics
    along, *others = sorted(
        evaluation.grid, key=lambda dim: (not _is_numeric(statistics, dim), -statistics.sizes[dim])
    )
    lines = others.pop(0) if others else None
    rest = list(combinations(statistics, others))
    is_thinned = len(rest) > _MAX_FIGURES or statistics.sizes.get(lines, 0) > _MAX_LINES
    for fixed in spread(rest, _MAX_FIGURES):
        across = words.dimension(along)
        title = f"Statistics against {across}" + (f", at {words.point(fixed)}" if fixed else "")
        each = f"one line per {words.dimension(lines)}" if lines else "each line"
        caption = (
            f"Follow {each} across the panels to see what a change in {across} gains and risks; "
            "shading is two standard errors." + " Only part of the grid is drawn." * is_thinned
        )
        draw = partial(_statistics, evaluation, fixed, along, lines)
        yield Figure(title, draw, caption, "statistics")


def _statistics(evaluation: Evaluation, fixed: GridPoint, along: str, lines: str | None) -> Drawing:
    shown = _shown(evaluation)
    drawing, axes = panels(len(shown), columns=4 if len(shown) in (4, 7, 8) else 3, height=2.6)
    for axis, (values, errors) in zip(axes, shown, strict=True):
        _draw_lines(axis, values.sel(fixed), errors.sel(fixed), along, lines)
    legend_below(drawing, axes[0], title=lines and words.dimension_label(lines))
    return drawing


def _shown(evaluation: Evaluation) -> list[tuple[xr.DataArray, xr.DataArray]]:
    statistics = evaluation.statistics
    names = list(evaluation.declared)
    if not statistics["prob_failed"].any() and len(names) > 1:
        names.remove("prob_failed")
    if len(names) > _MAX_PANELS:  # the window that was named last matters most
        taken = evaluation.first.statistics.expanded().items()
        leading = [name for name, (_, window) in taken if window == evaluation.leading_window]
        names.sort(key=lambda name: name not in leading)
    shown = {name: (statistics[name], statistics[f"{name}_se"]) for name in names[:_MAX_PANELS]}
    if "mean_ssb" in shown and (found := OVER_TARGET.read(evaluation.results)):
        shown["mean_ssb"] = found["ratio"], found["ratio_se"]
    return list(shown.values())


def _draw_lines(
    axis: Axes, values: xr.DataArray, errors: xr.DataArray, along: str, lines: str | None
) -> None:
    numeric = _is_numeric(values, along)
    if numeric and not values.indexes[along].is_monotonic_increasing:
        values = values.sortby(along)
        errors = errors.sortby(along)
    labels = values.indexes[along].tolist()
    x = labels if numeric else np.arange(len(labels))
    picks = spread(values.indexes[lines].tolist(), _MAX_LINES) if lines else [None]
    for pick, colour in zip(picks, colours(len(picks)), strict=True):
        y, error = (
            (array.sel({lines: pick}) if lines else array).values for array in (values, errors)
        )
        name = words.spoken(pick) if lines else None
        if numeric and len(labels) > 1:
            marker = "o" if len(labels) < 8 else ""
            draw_estimate(axis, x, y, error, color=colour, label=name, marker=marker, ms=3)
        else:
            axis.errorbar(x, y, 2 * error, fmt="o", color=colour, label=name)
            axis.set_xticks(x, map(words.spoken, labels))
    if not (values < 0).any():  # else a risk of nought gets an axis of negative risks
        bottom, top = axis.get_ylim()
        axis.set_ylim(max(bottom, -0.04 * top), top)
    axis.set(title=words.axis_label(values), xlabel=words.dimension_label(along))


def trade_off(evaluation: Evaluation) -> Iterator[Figure]:
    if (found := TRADE_OFF.read(evaluation.results)) is None:
        return
    caption = "Up and to the left is better; by these two alone, the blue front is best."
    if evaluation.models:
        counted = " that count in the objective" if evaluation.verdict else ""
        caption += f" Yield is the mean over the operating models{counted}, and risk the worst."
    yield Figure("Yield against risk", partial(_front, evaluation, found), caption, "trade_off")


def _front(evaluation: Evaluation, found: xr.Dataset) -> Drawing:
    harvest = found["yield"]
    risk = found["risk"]
    x, y, is_best = (found[name].values.ravel() for name in ("risk", "yield", "front"))
    front = sorted(np.flatnonzero(is_best), key=x.__getitem__)
    drawing, (axis,) = panels(1, height=3.6)
    axis.plot(x, y, "o", color=GREY, ms=3, alpha=0.6, label="a strategy")
    axis.plot(x[front], y[front], "o-", color=BLUE, ms=4, label="none has more yield for less risk")
    if verdict := evaluation.verdict:
        is_out = ~verdict.is_safe.transpose(*risk.dims).values.ravel() & (
            x <= evaluation.accepted_risk
        )
        if is_out.any():
            axis.plot(x[is_out], y[is_out], "x", color=INK, ms=5, label="ruled out by the tuning")
    draw_accepted_risk(axis.axvline, evaluation.accepted_risk)
    if (best := evaluation.safe_best) and not evaluation.questions:
        label = f"best safe strategy: {words.point(best)}"
        axis.plot(risk.sel(best), harvest.sel(best), "*", color=RED, ms=14, label=label)
    if answers := evaluation.answers:
        points = [
            {dim: evaluation.completed(one)[str(dim)] for dim in risk.dims} for one in answers
        ]
        places = ([values.sel(point) for point in points] for values in (risk, harvest))
        axis.plot(*places, "*", color=RED, ms=12, label="an answer to the study's question")
    axis.set_xscale("symlog", linthresh=0.01)
    axis.set_xticks([0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1])
    axis.xaxis.set_major_formatter(FuncFormatter(thousands))
    axis.set(xlim=(-0.0005, 1), xlabel=words.axis_label(risk), ylabel=words.axis_label(harvest))
    legend_below(drawing, axis)
    return drawing


def _is_numeric(data: xr.Dataset | xr.DataArray, dim: str) -> bool:
    return data[dim].dtype.kind in "iuf"
