"""The figures that several kinds of study draw: a fan, a line with errors, and a yield curve."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.figure
import xarray as xr
from matplotlib.axes import Axes

from gpumse.reporting import words
from gpumse.reporting.plots.style import BLUE, GREEN, INK, ORANGE, PURPLE, RED, legend_below, panels

_MARKS = tuple(zip((RED, GREEN, ORANGE, PURPLE, INK), "os^Dv", (11, 7, 7, 6, 6), strict=True))


def draw_fan(axis: Axes, band: xr.DataArray, **look: Any) -> None:
    """Draw the 5, 25, 50, 75 and 95% points by year, as two bands round the median.

    One fan among several takes its line's `color` and `label`, and has only a faint outer band.
    """
    years = band["year"].values
    low, lower, median, upper, high = band.transpose("quantile", "year").values
    if look:
        axis.fill_between(years, low, high, color=look["color"], alpha=0.1, lw=0)
    else:
        axis.fill_between(years, low, high, color=BLUE, alpha=0.15, lw=0, label="5-95%")
        axis.fill_between(years, lower, upper, color=BLUE, alpha=0.3, lw=0, label="25-75%")
    axis.plot(years, median, **look or {"color": BLUE, "label": "median"})


def draw_estimate(axis: Axes, x: Any, value: Any, error: Any, **look: Any) -> None:
    """Draw a line in its `color`, shaded to two standard errors either way."""
    axis.plot(x, value, **look)
    axis.fill_between(x, value - 2 * error, value + 2 * error, color=look["color"], alpha=0.2, lw=0)


def draw_accepted_risk(line: Callable[..., object], risk: float) -> None:
    """Mark the risk that is accepted, with an axis's `axhline` or `axvline`."""
    line(risk, color=INK, ls="--", lw=1, label=f"{words.percent(risk)} risk")


def yield_curves(
    curve: xr.Dataset,
    pairs: Sequence[tuple[str, str]],
    points: xr.Dataset,
    present: tuple[str, float] | None = None,
) -> matplotlib.figure.Figure:
    """Draw a panel for each pair of variables, across and up, of an equilibrium curve.

    `points` holds the same variables along `point`, whose labels make the legend. `present` is
    the label and the place of an upright line.
    """
    drawing, axes = panels(len(pairs))
    for axis, (x, y) in zip(axes, pairs, strict=True):
        axis.plot(curve[x], curve[y], color=BLUE)
        for label, (colour, mark, size) in zip(points["point"].values, _MARKS, strict=False):
            at = points.sel(point=label)
            # Hollow, since points often lie on one another.
            look: Any = {"color": colour, "ms": size, "mfc": "none", "mew": 1.5, "clip_on": False}
            axis.plot(at[x], at[y], mark, label=label, **look)
        if present:
            axis.axvline(present[1], color=INK, ls=":", lw=1, label=present[0])
        axis.set(xlabel=words.axis_label(curve[x]), xlim=(0, None))
        axis.set(ylabel=words.axis_label(curve[y]), ylim=(0, None))
    legend_below(drawing, axes[0])
    return drawing
