"""Figures and tables that compare transition strategies along their blend."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import xarray as xr

from gpumse.report import words
from gpumse.report.blends import Blends
from gpumse.report.evaluation import Evaluation
from gpumse.report.page import Figure, Part, Table
from gpumse.report.plots.style import colours, legend_below, panels

_MAX_LINES = 12
_DASHES = ("-", "--", ":", "-.")


def along_the_blend(evaluation: Evaluation) -> Iterator[Part]:
    blends = Blends(evaluation)
    tables = blends.tables()
    if blends.dim:
        yield from _trade_offs(blends, blends.dim)
    if blends.best is not None:
        if blends.others:
            yield _best(blends, blends.best)
        caption = "The most yield, or the least variability. Minima are often flat."
        yield Table(
            "The best blend by each criterion",
            tables["best_blend"],
            caption,
            list(tables["best_blend"]),
        )
    if blends.payback is not None:
        caption = (
            "Years until the mean yield is back at that of the year before the rule, or of the "
            "status quo, and until the shortfall is made good. A gap means not within the run."
        )
        yield _lines(blends, blends.payback, "Years", "Years to regain and to repay", caption)
        yield Table(
            "Years to regain and to repay, in numbers", tables["payback"], caption, evaluation.grid
        )
    if blends.error_shares is not None:
        caption = "One less the variability with exact data, as a share of that with errors."
        title = "The share of variability due to errors"
        if blends.dim:
            yield _lines(blends, blends.error_shares, "Share due to errors", title, caption)
        yield Table(f"{title}, in numbers", tables["error_share"], caption, evaluation.grid)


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


def _trade_offs(blends: Blends, dim: str) -> Iterator[Figure]:
    statistics = blends.evaluation.statistics
    yields = blends.criteria("mean_yield")
    pairs = [(yields[0], yields[-1])] if len(yields) > 1 else []
    pairs += zip(
        blends.criteria("yield_variability"), blends.criteria("f_variability"), strict=False
    )
    if not pairs:
        return
    drawing, axes = panels(len(pairs), height=3.4)
    for axis, names in zip(axes, pairs, strict=True):
        for point, look in _looks(statistics, blends.others):
            x, y = (statistics[name].sel(point).sortby(dim) for name in names)
            axis.plot(x, y, marker=".", **look)
            for end, marker in ((0, "o"), (-1, "s")):
                axis.plot(x[end], y[end], marker, color=look["color"], mfc="white", ms=6)
        x_label, y_label = (words.with_unit(n, statistics[n].attrs["units"]) for n in names)
        axis.set(xlabel=x_label, ylabel=y_label)
    legend_below(drawing, axes[0])
    first, *_, last = map(words.label, sorted(statistics.indexes[dim].tolist()))
    caption = (
        f"Each curve runs from {dim} {first} (circle) to {last} (square). Yields are best to the "
        "upper right, and variabilities to the lower left."
    )
    yield Figure("Trade-offs along the blend", drawing, caption)


def _best(blends: Blends, best: xr.Dataset) -> Figure:
    """Along the first of the other dimensions, with a line for each label of the rest."""
    along, *rest = blends.others
    names = blends.criteria("yield_variability", "f_variability") or list(map(str, best))
    drawing, axes = panels(len(names), columns=4, height=2.5, sharey=True)
    labels = best.indexes[along].tolist()
    x = labels if best[along].dtype.kind in "iuf" else list(map(words.label, labels))
    for axis, name in zip(axes, names, strict=True):
        for point, look in _looks(best, rest):
            axis.plot(x, best[name].sel(point).values, marker="o", ms=4, **look)
        axis.set(title=name, xlabel=along)
    axes[0].set_ylabel(f"Best {blends.dim}")
    legend_below(drawing, axes[0])
    caption = "The higher the best blend, the slower the move away from the status quo should be."
    return Figure(f"The best blend against {along}", drawing, caption)


def _lines(blends: Blends, table: xr.Dataset, label: str, title: str, caption: str) -> Figure:
    names = [str(name) for name in table if not str(name).endswith("_se")]
    drawing, axes = panels(len(names), columns=2, height=2.5, sharex=True)
    for axis, name in zip(axes, names, strict=True):
        for point, look in _looks(table, blends.others):
            values = table[name].sel(point).sortby(str(blends.dim))
            axis.plot(values[blends.dim], values, marker=".", **look)
        axis.set(title=name, xlabel=blends.dim, ylabel=label)
        axis.set_ylim(bottom=min(0, axis.get_ylim()[0]))
    legend_below(drawing, axes[0])
    return Figure(title, drawing, caption)
