"""The Kobe plot."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from gpumse.evaluation.strategies import Evaluation, one_value
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.style import GREEN, INK, ORANGE, RED, YELLOW, legend_below, panels

# Each quadrant's colour, whether its SSB is high, and whether its F is.
_QUADRANTS = {
    "green": (GREEN, True, False),
    "yellow": (YELLOW, False, False),
    "orange": (ORANGE, True, True),
    "red": (RED, False, True),
}
_STRIP = 0.12


def kobe(evaluation: Evaluation) -> Iterator[Figure]:
    statistics = evaluation.first.statistics
    if statistics.ssb_msy is None or statistics.fmsy is None:
        return
    caption = "A stock should be at the lower right; a percentage is the share of years there."
    yield Figure("Kobe plot", partial(_quadrants, evaluation), caption, "kobe")


def _quadrants(evaluation: Evaluation) -> Drawing:
    drawing, axes = panels(len(evaluation.featured), height=3.4, sharex=True, sharey=True)
    for axis, point in zip(axes, evaluation.featured, strict=True):
        _draw_path(axis, evaluation, point)
    right = max(axes[0].get_xlim()[1], 2)
    highest = max(axes[0].get_ylim()[1], 2)
    # The labels have a strip of their own above the paths, and another below zero.
    bottom = -_STRIP * highest
    top = (1 + _STRIP) * highest
    for axis, point in zip(axes, evaluation.featured, strict=True):
        for name, (colour, high_ssb, high_f) in _QUADRANTS.items():
            across = (1, right) if high_ssb else (0, 1)
            up = (1, top) if high_f else (bottom, 1)
            axis.fill_between(across, *up, color=colour, alpha=0.22, lw=0, zorder=0)
            share = evaluation.statistic(f"kobe_{name}")
            text = name if share is None else f"{name} {words.percent(share.sel(point))}"
            corner = (0.98 if high_ssb else 0.02, 0.98 if high_f else 0.02)
            align = {"ha": "right" if high_ssb else "left", "va": "top" if high_f else "bottom"}
            axis.annotate(text, corner, xycoords="axes fraction", **align)  # type: ignore[arg-type]
        axis.set(xlim=(0, right), ylim=(bottom, top), xlabel="SSB / SSB at MSY")
        axis.set_title(words.point(point))
    axes[0].set_yticks([tick for tick in axes[0].get_yticks() if 0 <= tick <= top])
    axes[0].set_ylabel("Fbar / Fmsy")
    legend_below(drawing, axes[0])
    return drawing


def _draw_path(axis: Axes, evaluation: Evaluation, point: GridPoint) -> None:
    statistics = evaluation.case(point).statistics
    ssb, f = (
        evaluation.results[f"{name}_band"].sel(point).dropna("year").values / one_value(reference)
        for name, reference in (("ssb", statistics.ssb_msy), ("fbar", statistics.fmsy))
    )
    median = len(ssb) // 2
    axis.plot(ssb[median], f[median], color=INK, marker=".", ms=4, lw=1, label="yearly medians")
    axis.plot(ssb[median, 0], f[median, 0], "s", color="white", mec=INK, label="first year")
    spread = [np.abs(band[[0, -1], -1] - band[median, -1])[:, None] for band in (ssb, f)]
    last = {"fmt": "o", "color": INK, "lw": 1, "capsize": 3, "label": "last year, with 5-95%"}
    axis.errorbar(ssb[median, -1], f[median, -1], spread[1], spread[0], **last)  # type: ignore[arg-type]
