"""The figures and tables of transitions to a reference F, and of a grid of their blends."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure as Drawing

from gpumse.evaluation.strategies import Evaluation
from gpumse.evaluation.transition import (
    LONG_RUNS,
    YIELD_CURVE,
    blend_dim,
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
from gpumse.reporting.plots.style import GREY, colours, legend_below, panels, year_axis
from gpumse.reporting.transition import derived_frames, derived_tables

_MAX_BLENDS = 6
_MAX_LINES = 12
_DASHES = ("-", "--", ":", "-.")


def transitions(evaluation: Evaluation) -> Iterator[Figure]:
    if curve := YIELD_CURVE.read(evaluation.results):
        yield _yield_curve(curve)
    if runs := LONG_RUNS.read(evaluation.results):
        caption = "The deeper the first cut, the sooner the stock and the yield are rebuilt."
        draw = partial(_transitions, evaluation, runs.attrs["at"])
        yield Figure("Transitions", draw, caption, "transitions")
        first = first_year(evaluation)
        title = f"Single trajectories over {int(runs['year'][-1]) - first + 1} years"
        caption = "The first replicate, run on: every strategy meets the same recruits and errors."
        yield Figure(title, partial(_single_trajectories, runs, first), caption, "trajectories")


def along_the_blend(evaluation: Evaluation) -> Iterator[Part]:
    tables = derived_tables(evaluation.results)
    frames = derived_frames(evaluation.results)
    dim = blend_dim(evaluation)
    grid = evaluation.grid
    others = [other for other in grid if other != dim]
    if dim:
        yield from _trade_offs(evaluation, dim, others)
    criteria = {name: words.meaning(evaluation.statistics[name]) for name in evaluation.declared}
    if best := tables.get("best_blend"):
        if others:
            best = best[variabilities(evaluation) or list(map(str, best))]
            title = f"The best blend against {words.dimension(others[0])}"
            caption = (
                "The higher the best blend, the slower the move away from the status quo should be."
            )
            draw = partial(_best, best, str(dim), others, criteria)
            yield Figure(title, draw, caption, "best_blend")
        caption = "The most yield, or the least variability. Minima are often flat."
        frame = frames["best_blend"]
        title = "The best blend by each criterion"
        yield Table(title, frame, caption, list(frame), headings=criteria, name="best_blend")
    if payback := tables.get("payback"):
        caption = (
            "Years until the mean yield is back at that of the year before the rule, or of the "
            "status quo, and until the shortfall is made good. A gap means not within the run."
        )
        title = "Years to regain and to repay"
        measures = {str(name): words.dimension_label(str(name)) for name in payback}
        draw = partial(_lines, payback, str(dim), others, measures, "Years")
        yield Figure(title, draw, caption, "payback")
        title += ", in numbers"
        yield Table(title, frames["payback"], caption, grid, headings=measures, name="payback")
    if shares := tables.get("error_share"):
        caption = "One less the variability with exact data, as a share of that with errors."
        title = "The share of variability due to errors"
        if dim:
            shares = shares[variabilities(evaluation)]
            draw = partial(_lines, shares, dim, others, criteria, "Share due to errors")
            yield Figure(title, draw, caption, "error_share")
        title += ", in numbers"
        frame = frames["error_share"]
        yield Table(title, frame, caption, grid, headings=criteria, name="error_share")


def _yield_curve(curve: xr.Dataset) -> Figure:
    pair = ("fbar", "yield_per_recruit")
    points = xr.Dataset({name: curve[f"point_{name}"] for name in pair}).dropna("point")
    labels = [f"{name}: {words.number(f)}" for name, f in points["fbar"].to_series().items()]
    draw = partial(yield_curves, curve, [pair], points.assign_coords(point=labels))
    caption = "The transition leads from the present F along this curve to the reference F."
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
    series = [(f"Median {words.axis_label(band)}", band.sel(quantile=0.5)) for band in bands]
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


def _single_trajectories(runs: xr.Dataset, first: int) -> Drawing:
    drawing, axes = panels(2, columns=1, height=2.2, sharex=True)
    runs = runs.sel(year=slice(first - 1, None))
    points = runs.attrs["at"]
    for axis, name in zip(axes, ("catch", "fbar"), strict=True):
        for one, point, colour in zip(runs[name], points, colours(len(points)), strict=True):
            axis.plot(one["year"], one, color=colour, label=words.point(point) or None)
        axis.axvline(first, color=GREY, lw=1)
        year_axis(axis, words.axis_label(runs[name]))
    legend_below(drawing, axes[0])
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


def _best(best: xr.Dataset, dim: str, others: list[str], titles: Mapping[str, str]) -> Drawing:
    """Along the first of the other dimensions, with a line for each label of the rest."""
    along, *rest = others
    names = list(map(str, best))
    drawing, axes = panels(len(names), columns=4, height=2.5, sharey=True)
    labels = best.indexes[along].tolist()
    x = labels if best[along].dtype.kind in "iuf" else list(map(words.spoken, labels))
    for axis, name in zip(axes, names, strict=True):
        for point, look in _looks(best, rest):
            axis.plot(x, best[name].sel(point).values, marker="o", ms=4, **look)
        axis.set(title=titles[name], xlabel=words.dimension_label(along))
    axes[0].set_ylabel(f"Best {words.dimension(dim)}")
    legend_below(drawing, axes[0])
    return drawing


def _lines(
    table: xr.Dataset, dim: str, others: list[str], titles: Mapping[str, str], label: str
) -> Drawing:
    names = list(map(str, table))
    table = table.sortby(dim)
    drawing, axes = panels(len(names), columns=2, height=2.5, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        for point, look in _looks(table, others):
            axis.plot(table[dim].values, table[name].sel(point).values, marker=".", **look)
        axis.set(title=titles[name], xlabel=words.dimension_label(dim), ylabel=label)
        axis.set_ylim(bottom=min(0, axis.get_ylim()[0]))
    legend_below(drawing, axes[0])
    return drawing
