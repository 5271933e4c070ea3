"""Figures of a few strategies through time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D

from gpumse.evaluation.strategies import Evaluation
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.shared import draw_accepted_risk, draw_estimate, draw_fan
from gpumse.reporting.plots.style import (
    BLUE,
    GREEN,
    INK,
    ORANGE,
    RED,
    colours,
    legend_below,
    panels,
    year_axis,
)

_FANS = ("ssb", "catch", "fbar", "recruits")
_SAMPLES_DRAWN = 2
_MAX_YEARS_OF_ONE_REPLICATE = 100


def fans(evaluation: Evaluation) -> Iterator[Figure]:
    caption = (
        "Half of all replicates lie in the dark band each year and nine in ten in the light one, "
        "though single replicates wander in and out."
    )
    yield Figure("The range of futures", partial(_fans, evaluation), caption, "futures")


def _fans(evaluation: Evaluation) -> Drawing:
    points = evaluation.featured
    # On one scale, a rich operating model would flatten a poor one.
    models = {tuple(point[dim] for dim in evaluation.models) for point in points}
    sharey = "row" if len(models) == 1 else False
    drawing, axes = panels(len(_FANS) * len(points), len(points), 1.9, sharex=True, sharey=sharey)
    rows = np.reshape(np.array(axes, object), (len(_FANS), len(points)))
    for column, point in enumerate(points):
        for row, name in enumerate(_FANS):
            _draw_future(rows[row, column], evaluation, point, name)
        _draw_limit(rows[0, column], evaluation, point)
        rows[0, column].set_title(words.point(point))
        year_axis(rows[-1, column])
    for axis, name in zip(rows[:, 0], _FANS, strict=True):
        axis.set_ylabel(words.axis_label(evaluation.results[f"{name}_band"]), fontsize=8.5)
    for axis in axes:
        axis.set_ylim(bottom=0)
    legend_below(drawing, rows[0, 0])
    return drawing


def _draw_future(axis: Axes, evaluation: Evaluation, point: GridPoint, name: str) -> None:
    band = evaluation.results[f"{name}_band"].sel(point).compute()
    years = band["year"].values
    draw_fan(axis, band)
    samples = evaluation.results[f"{name}_sample"].sel(point).values[:_SAMPLES_DRAWN]
    for number, sample in enumerate(samples[: 1 if len(years) > 60 else None]):
        label = None if number else "single replicates"
        # Not plotted, since one spike would then set the scale and flatten the bands.
        axis.add_artist(Line2D(years, sample, color=ORANGE, lw=0.7, label=label, zorder=1.5))
    history = evaluation.case(point).stock.history
    if past := history and getattr(history, name):
        series = past.array.median([dim for dim in past.dims if dim != "past_year"])
        series = series.sel(past_year=slice(None, years[0] - 1))
        values = [*series.values, band.sel(quantile=0.5).values[0]]
        axis.plot(
            [*series["past_year"].values, years[0]], values, color=INK, lw=1.2, label="history"
        )


def _draw_limit(axis: Axes, evaluation: Evaluation, point: GridPoint) -> None:
    if limit := evaluation.limit(point):
        axis.axhline(limit, color=RED, ls="--", lw=1, label="limit")


def one_replicate(evaluation: Evaluation) -> Iterator[Figure]:
    caption = "Every panel has the same random numbers, so no difference is due to chance."
    draw = partial(_one_replicate, evaluation)
    yield Figure("One replicate: stock, estimate and catch", draw, caption, "one_replicate")


def _one_replicate(evaluation: Evaluation) -> Drawing:
    points = evaluation.featured
    drawing, axes = panels(len(points), 1, 2.0, sharex=True, sharey=True)
    looks: dict[str, dict[str, Any]] = {
        "ssb": {"color": BLUE, "label": "SSB"},
        "estimated_ssb": {"color": ORANGE, "label": "estimated SSB", "ls": "", "marker": "."},
        "catch": {"color": GREEN, "label": "catch", "drawstyle": "steps-mid"},
    }
    for axis, point in zip(axes, points, strict=True):
        for name, look in looks.items():
            samples = evaluation.results[f"{name}_sample"].sel(point)
            series = samples[0, :_MAX_YEARS_OF_ONE_REPLICATE]
            axis.plot(series["year"], series, **look)
        _draw_limit(axis, evaluation, point)
        axis.set(title=words.point(point), ylabel=words.with_unit("Weight", series.attrs["units"]))
    axes[0].set_ylim(bottom=0)
    year_axis(axes[-1])
    legend_below(drawing, axes[0])
    return drawing


def risk_by_year(evaluation: Evaluation) -> Iterator[Figure]:
    if "risk" not in evaluation.results:
        return
    caption = "Prob1 is a line's mean over a window and Prob3 its peak; shading is two s.e."
    yield Figure("Risk by year", partial(_risk, evaluation), caption, "risk")


def _risk(evaluation: Evaluation) -> Drawing:
    drawing, (axis,) = panels(1, height=2.8)
    for point, colour in zip(evaluation.featured, colours(len(evaluation.featured)), strict=True):
        risk, error = (evaluation.results[name].sel(point).values for name in ("risk", "risk_se"))
        years = evaluation.results["year"].values
        draw_estimate(axis, years, risk, error, color=colour, label=words.point(point) or "risk")
    draw_accepted_risk(axis.axhline, evaluation.accepted_risk)
    year_axis(axis, "Share of replicates below the limit")
    legend_below(drawing, axis)
    return drawing
