"""The figures and tables of transitions to a reference F, and of a grid of their blends."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure as Drawing

from gpumse.evaluation.strategies import Evaluation
from gpumse.evaluation.transition import (
    YIELD_CURVE,
    blend_dim,
    featured_transitions,
    first_year,
    mean_yields,
    yearly_yield,
)
from gpumse.evaluation.variability import variabilities
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.grids import spread
from gpumse.reporting.page import Figure, Part, Table
from gpumse.reporting.plots.shared import yield_curves
from gpumse.reporting.plots.style import colours, legend_below, panels, year_axis
from gpumse.reporting.transition import blend_frames, blend_tables

_MAX_BLENDS = 6
_MAX_LINES = 12
_DASHES = ("-", "--", ":", "-.")


def transitions(evaluation: Evaluation) -> Iterator[Figure]:
    """Yield the yield curve and the paths of any featured transitions."""
    if curve := YIELD_CURVE.read(evaluation.results):
        yield _yield_curve(curve)
    if points := featured_transitions(evaluation):
        caption = "The yield, the F and the SSB of each transition, from the year before the rule."
        draw = partial(_transitions, evaluation, points)
        yield Figure("Transitions", draw, caption, "transitions")


def along_the_blend(evaluation: Evaluation) -> Iterator[Part]:
    """Yield the trade-offs, the best blends and the payback of any grid of blends."""
    if (dim := blend_dim(evaluation)) is None:
        return
    others = [other for other in evaluation.grid if other != dim]
    yield from _trade_offs(evaluation, dim, others)
    frames = blend_frames(evaluation.results)
    if (frame := frames.get("best_blend")) is not None:
        title = "The best blend by each criterion"
        caption = "The blend with the most yield, or the least variability. A minimum may be flat."
        criteria = {name: words.meaning(evaluation.results[name]) for name in evaluation.declared}
        yield Table(title, frame, caption, list(frame), headings=criteria, name="best_blend")
    if payback := blend_tables(evaluation.results).get("payback"):
        caption = (
            "Years until the mean yield is back at that of the year before the rule, or of the "
            "status quo, and until the shortfall is made good. A gap means not within the run."
        )
        title = "Years to regain and to repay"
        measures = {str(name): words.dimension_label(str(name)) for name in payback}
        yield Figure(title, partial(_payback, payback, dim, others), caption, "payback")
        title += ", in numbers"
        frame = frames["payback"]
        yield Table(title, frame, caption, evaluation.grid, headings=measures, name="payback")


def _yield_curve(curve: xr.Dataset) -> Figure:
    pair = ("fbar", "yield_per_recruit")
    points = xr.Dataset({name: curve[f"point_{name}"] for name in pair}).dropna("point")
    labels = [f"{name}: {words.number(f)}" for name, f in points["fbar"].to_series().items()]
    draw = partial(yield_curves, curve, [pair], points.assign_coords(point=labels))
    caption = "The yield per recruit at each constant F, with the F before the rule marked."
    return Figure("The yield curve", draw, caption, "yield_curve")


def _transitions(evaluation: Evaluation, points: list[GridPoint]) -> Drawing:
    results = evaluation.results
    lines = {words.point(point): point for point in points}
    title = ""
    if dim := blend_dim(evaluation):
        picks = spread(sorted(results.indexes[dim].tolist()), _MAX_BLENDS)
        lines = {words.point({dim: pick}): {**points[0], dim: pick} for pick in picks}
        title = words.point({other: label for other, label in points[0].items() if other != dim})
    bands = (results[f"{name}_band"] for name in ("catch", "fbar", "ssb"))
    series = [
        (words.with_unit(f"Median {words.phrase(band)}", band.units), band.sel(quantile=0.5))
        for band in bands
    ]
    if (mean := yearly_yield(evaluation)) is not None:
        series[0] = words.with_unit("Mean yield", mean.attrs["units"]), mean
    drawing, axes = panels(3, height=3)
    for axis, (label, values) in zip(axes, series, strict=True):
        values = values.sel(year=slice(first_year(evaluation) - 1, None)).compute()
        for (name, point), colour in zip(lines.items(), colours(len(lines)), strict=True):
            axis.plot(values["year"], values.sel(point), color=colour, label=name or None)
        year_axis(axis, label)
    legend_below(drawing, axes[0], title=title or None)
    return drawing


def _looks(data: xr.Dataset, dims: Sequence[str]) -> Iterator[tuple[dict[str, Any], Any]]:
    """Grid points with their lines' looks: a colour by the first dimension, a dash by the rest."""
    first = data.indexes[dims[0]].tolist() if dims else [None]
    rest = list(itertools.product(*(data.indexes[dim].tolist() for dim in dims[1:])))
    lines = itertools.product(
        zip(first, colours(len(first)), strict=True), zip(rest, _DASHES, strict=False)
    )
    for (label, colour), (labels, dash) in itertools.islice(lines, _MAX_LINES):
        point = dict(zip(dims, (label, *labels), strict=False))
        yield point, {"color": colour, "ls": dash, "label": words.point(point) or None}


def _trade_offs(evaluation: Evaluation, dim: str, others: list[str]) -> Iterator[Figure]:
    yields = mean_yields(evaluation)
    pairs = [(yields[0], yields[-1])] if len(yields) > 1 else []
    pairs += zip(
        variabilities(evaluation, ("catch",)), variabilities(evaluation, ("fbar",)), strict=False
    )
    if not pairs:
        return
    statistics = evaluation.statistics[[name for pair in pairs for name in pair]].sortby(dim)
    first, *_, last = map(words.spoken, sorted(statistics.indexes[dim].tolist()))
    caption = (
        f"Each curve runs from {words.dimension(dim)} {first} (circle) to {last} (square). Yields "
        "are best to the upper right, and variabilities to the lower left."
    )
    draw = partial(_curves, statistics, pairs, others)
    yield Figure("Trade-offs along the blend", draw, caption, "blend_trade_offs")


def _curves(statistics: xr.Dataset, pairs: list[tuple[str, str]], others: list[str]) -> Drawing:
    drawing, axes = panels(len(pairs), height=3.4)
    for axis, names in zip(axes, pairs, strict=True):
        for point, look in _looks(statistics, others):
            x, y = (statistics[name].sel(point).values for name in names)
            axis.plot(x, y, marker=".", **look)
            for end, marker in ((0, "o"), (-1, "s")):
                axis.plot(x[end], y[end], marker, color=look["color"], mfc="white", ms=6)
        x_label, y_label = (words.axis_label(statistics[name]) for name in names)
        axis.set(xlabel=x_label, ylabel=y_label)
    legend_below(drawing, axes[0])
    return drawing


def _payback(table: xr.Dataset, dim: str, others: list[str]) -> Drawing:
    names = list(map(str, table))
    table = table.sortby(dim)
    drawing, axes = panels(len(names), columns=2, height=2.5, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        for point, look in _looks(table, others):
            axis.plot(table[dim].values, table[name].sel(point).values, marker=".", **look)
        axis.set(title=words.dimension_label(name), xlabel=words.dimension_label(dim))
        axis.set(ylabel="Years", ylim=(0, None))
    legend_below(drawing, axes[0])
    return drawing
