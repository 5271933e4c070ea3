"""The stock of a Monte Carlo assessment through time, its recruitment and its inputs."""

from collections.abc import Callable, Iterator
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from gpumse.assessment.monte_carlo.distributions import QUANTILES
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import PERTURBED
from gpumse.assessment.monte_carlo.predictions import STATUS_QUO
from gpumse.evaluation.monte_carlo import DRAWN_CURVES, PAIRS, first_solved
from gpumse.reporting import words
from gpumse.reporting.monte_carlo.point import PointResults
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.monte_carlo_profiles import histogram
from gpumse.reporting.plots.shared import draw_fan
from gpumse.reporting.plots.style import GREY, INK, ORANGE, RED, legend_below, panels, year_axis

_SERIES = {
    "forecast_ssb": ("ssb",),
    "forecast_fbar": ("fbar",),
    "forecast_recruits": ("recruits",),
    "forecast_landings": (),
}
"""Each predicted series, and any assessed one that leads up to it."""
_TRAJECTORIES = 12


def through_time(point: PointResults, case: MonteCarlo) -> Iterator[Figure]:
    """Draw each series that was saved, as a fan and then as single replicates."""
    names = [name for name, past in _SERIES.items() if point.has(name, *past)]
    if not names:
        return
    # Without a given limit each replicate has its own, which no one line can show.
    has_limit = bool(case.predictions and case.predictions.ssb_limit)
    caption = "Right of the upright line, the stock is fished at status quo F."
    draw = partial(_series, point, names, has_limit, _fan)
    yield Figure("The stock, assessed and predicted", draw, caption, "stock")
    caption = "The first replicates. Each wanders more than the median does."
    draw = partial(_series, point, names, has_limit, _singles)
    yield Figure("Single trajectories", draw, caption, "trajectories")


def _series(
    point: PointResults,
    names: list[str],
    has_limit: bool,
    draw: Callable[[Axes, PointResults, str], None],
) -> Drawing:
    drawing, axes = panels(len(names), 2, 2.5)
    for axis, name in zip(axes, names, strict=True):
        draw(axis, point, name)
        _finish(axis, point, name, _joined(point.exact, name).sel(exact_measure="deterministic"))
        if has_limit and name == "forecast_ssb":
            limit = float(point.deterministic("limit"))
            axis.axhline(limit, color=RED, ls=":", lw=1.2, label="limit")
    legend_below(drawing, axes[0])
    return drawing


def _fan(axis: Axes, point: PointResults, name: str) -> None:
    band = _joined(point.exact, name).sel(exact_measure=list(QUANTILES))
    draw_fan(axis, band.rename(exact_measure="quantile"))


def _singles(axis: Axes, point: PointResults, name: str) -> None:
    some = first_solved(point["status"], _TRAJECTORIES)
    series = _joined(lambda saved: point[saved].isel(replicate=some), name)
    lines = axis.plot(series["year"].values, series.values, color=ORANGE, lw=0.7)
    lines[0].set_label("single replicates")


def stock_and_recruits(point: PointResults, case: MonteCarlo) -> Iterator[Figure]:
    if not (case.predictions and point.has(*PAIRS)):
        return
    lag = case.predictions.lag(case.prepared)
    centre = "mean" if case.predictions.bias_correction else "median"
    caption = (
        f"Each replicate has its own pairs, and predicts from its own curve of their {centre}."
    )
    draw = partial(_curves, point, lag)
    yield Figure("Stock and recruits", draw, caption, "stock_recruit")


def _curves(point: PointResults, lag: int) -> Drawing:
    some = first_solved(point["status"], DRAWN_CURVES)
    drawing, (axis,) = panels(1, height=3.4)
    replicates = [point[name].isel(replicate=some) for name in PAIRS]
    fixed = [point.deterministic(name) for name in PAIRS]
    for (ssb, recruits), rows, colour, size, label in (
        (replicates, slice(1, None), GREY, 0.5, "single replicates"),
        (fixed, slice(1), INK, 2.0, "deterministic"),
    ):
        curves = (point[f"featured_{name}"].values[rows].T for name in PAIRS)
        axis.scatter(ssb.shift(year=lag).values, recruits.values, s=10 * size, color=colour, lw=0)
        axis.plot(*curves, color=colour, lw=size)[0].set_label(label)
    axis.set(xlim=(0, None), ylim=(0, None), ylabel=words.axis_label(point["recruits"]))
    axis.set_xlabel(words.axis_label(point["ssb"]))
    legend_below(drawing, axis)
    return drawing


def perturbed_inputs(point: PointResults, case: MonteCarlo) -> Iterator[Figure]:
    names = [name for name in PERTURBED if point.has(name) and case.perturbs(name)]
    if not names:
        return
    caption = "All years, ages and fleets together. A spike at either end is a bracket."
    yield Figure("The perturbed inputs", partial(_factors, point, names), caption, "inputs")


def _factors(point: PointResults, names: list[str]) -> Drawing:
    drawing, axes = panels(len(names), height=2.4)
    for axis, name in zip(axes, names, strict=True):
        histogram(axis, point[f"featured_{name}"], "Factor on the nominal value")
        axis.set_title(PERTURBED[name].meaning)
    return drawing


def _joined(read: Callable[[str], xr.DataArray], name: str) -> xr.DataArray:
    """Join the assessed years and those at status quo, by year first."""
    ahead = read(name).sel(option=STATUS_QUO, drop=True).rename(forecast_year="year")
    pieces = [*map(read, _SERIES[name]), ahead]
    held = [piece.dropna("year", how="all").sortby("year") for piece in pieces]
    return xr.concat(held, "year").transpose("year", ...)


def _finish(axis: Axes, point: PointResults, name: str, fixed: xr.DataArray) -> None:
    axis.plot(fixed["year"].values, fixed.values, "--", color=INK, lw=1.2, label="deterministic")
    for past in _SERIES[name]:
        axis.axvline(max(point.held(past, "year")) + 0.5, color=GREY, lw=0.8)
    first, *_ = (*_SERIES[name], name)
    year_axis(axis, words.axis_label(point.results[first]))
