"""Figures of a few strategies through time."""

from collections.abc import Iterator
from functools import partial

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
    PURPLE,
    RED,
    colours,
    legend_below,
    panels,
    year_axis,
)

_FANS = ("ssb", "catch", "fbar", "recruits")
_SAMPLES_DRAWN = 2
_MAX_YEARS_OF_ONE_REPLICATE = 200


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
    caption = "Every column has the same random numbers, so no difference is due to chance."
    draw = partial(_one_replicate, evaluation)
    yield Figure("One replicate: stock, estimate, catch and F", draw, caption, "one_replicate")


def _one_replicate(evaluation: Evaluation) -> Drawing:
    points = evaluation.featured
    drawing, axes = panels(4 * len(points), len(points), 1.7, sharex=True, sharey="row")
    rows = np.reshape(np.array(axes, object), (4, len(points)))
    for (stock, error, catch, f), point in zip(rows.T, points, strict=True):
        first = {
            name: evaluation.results[f"{name}_sample"].sel(point)[0, :_MAX_YEARS_OF_ONE_REPLICATE]
            for name in ("ssb", "estimated_ssb", "catch", "fbar")
        }
        years = first["ssb"]["year"]
        stock.plot(years, first["ssb"], color=BLUE, lw=1.2, label="SSB")
        stock.plot(years, first["estimated_ssb"], ".", color=ORANGE, ms=2.5, label="estimated SSB")
        _draw_limit(stock, evaluation, point)
        stock.set_title(words.point(point))
        ratio = first["estimated_ssb"] / first["ssb"].where(first["ssb"] > 0)
        error.plot(years, ratio, color=ORANGE, lw=0.8, marker=".", ms=2)
        error.axhline(1, color=INK, lw=0.8)
        catch.plot(years, first["catch"], color=GREEN, lw=1.2, drawstyle="steps-mid")
        f.plot(years, first["fbar"], color=PURPLE, lw=1.2)
        year_axis(f)
    mass = first["ssb"].attrs["units"]
    labels = (words.with_unit("SSB", mass), "Estimated / true", words.with_unit("Catch", mass))
    for axis, label in zip(rows[:, 0], (*labels, "Fbar"), strict=True):
        axis.set(ylabel=label, ylim=(0, None))
    legend_below(drawing, rows[0, 0])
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
