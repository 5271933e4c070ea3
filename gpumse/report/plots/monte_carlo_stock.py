"""The stock of a Monte Carlo assessment through time, its recruitment and its inputs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.assessment.monte_carlo.outputs import PERTURBED
from gpumse.assessment.monte_carlo.predictions import STATUS_QUO
from gpumse.report import words
from gpumse.report.monte_carlo.samples import PointResults, Sample
from gpumse.report.monte_carlo.tables import QUANTILES
from gpumse.report.page import Figure
from gpumse.report.plots.monte_carlo_profiles import histogram
from gpumse.report.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    RED,
    legend_below,
    panels,
    thousands,
    year_axis,
)

_SERIES = {"ssb": "ssb", "fbar": "fbar", "recruits": "recruits", "landings": None}
"""Each predicted series, and the assessed one that leads up to it."""
_TRAJECTORIES = 12
_CURVES = 40
_INPUT_REPLICATES = 2000


def fans(point: PointResults) -> Iterator[Figure]:
    drawn = _panels(point)
    if drawn is None:
        return
    drawing, axes = drawn
    for name, axis in axes.items():
        series = _joined(point, name)
        years = series["year"].values
        shares = list(QUANTILES.values())
        bands = np.array([Sample.of(row).quantiles(shares) for row in series.values]).T
        axis.fill_between(years, bands[0], bands[4], color=BLUE, alpha=0.15, lw=0, label="5-95%")
        axis.fill_between(years, bands[1], bands[3], color=BLUE, alpha=0.3, lw=0, label="25-75%")
        axis.plot(years, bands[2], color=BLUE, label="median")
        _finish(axis, point, name)
    legend_below(drawing, next(iter(axes.values())))
    caption = "Right of the upright line, the stock is fished at status quo F."
    yield Figure("The stock, assessed and predicted", drawing, caption)


def trajectories(point: PointResults) -> Iterator[Figure]:
    drawn = _panels(point)
    if drawn is None:
        return
    drawing, axes = drawn
    for name, axis in axes.items():
        series = _joined(point, name).isel(replicate=_solved(point, _TRAJECTORIES))
        lines = axis.plot(series["year"].values, series.values, color=ORANGE, lw=0.7)
        lines[0].set_label("single replicates")
        _finish(axis, point, name)
    legend_below(drawing, next(iter(axes.values())))
    caption = "The first replicates. Each wanders more than the median does."
    yield Figure("Single trajectories", drawing, caption)


def stock_and_recruits(point: PointResults, case: MonteCarlo) -> Iterator[Figure]:
    if not (case.predictions and point.has("ssb", "recruits", "ricker_log_a", "ricker_b")):
        return
    lag = case.predictions.lag(case.prepared)
    some = _solved(point, _CURVES)
    drawing, (axis,) = panels(1, height=3.4)
    names = ("ssb", "recruits", "ricker_log_a", "ricker_b")
    replicates = [point[name].isel(replicate=some) for name in names]
    fixed = [point.deterministic(name) for name in names]
    reach = xr.DataArray(np.linspace(0, 1, 60), dims="reach")
    for (ssb, recruits, log_a, b), colour, size, label in (
        (replicates, GREY, 0.5, "single replicates"),
        (fixed, INK, 2.0, "deterministic"),
    ):
        parents = ssb.shift(year=lag)
        along = reach * ssb.max("year")
        curve = along * np.exp(log_a - b * along)
        axis.scatter(parents.values, recruits.values, s=10 * size, color=colour, lw=0)
        axis.plot(along.values, curve.values, color=colour, lw=size)[0].set_label(label)
    axis.set(xlim=(0, None), ylim=(0, None), ylabel=words.axis_label(point["recruits"]))
    axis.set_xlabel(words.axis_label(point["ssb"]))
    axis.xaxis.set_major_formatter(FuncFormatter(thousands))
    legend_below(drawing, axis)
    caption = "Each replicate has its own pairs and its own Ricker curve, which is their median."
    yield Figure("Stock and recruits", drawing, caption)


def perturbed_inputs(point: PointResults, case: MonteCarlo) -> Iterator[Figure]:
    names = [name for name in PERTURBED if point.has(name) and getattr(case.uncertainty, name)]
    if not names:
        return
    drawing, axes = panels(len(names), height=2.4)
    for axis, name in zip(axes, names, strict=True):
        some = point.results[name].sel(point.labels).isel(replicate=slice(_INPUT_REPLICATES))
        nominal = case.data.table(name)
        factors = some.compute() / nominal.where(nominal > 0)
        histogram(axis, Sample.of(factors.values.ravel()), "Factor on the nominal value")
        axis.set_title(PERTURBED[name].meaning)
    caption = "All years, ages and fleets together. A spike at either end is a bracket."
    yield Figure("The perturbed inputs", drawing, caption)


def _panels(point: PointResults) -> tuple[Any, dict[str, Axes]] | None:
    """One for each series that was saved, both as assessed and as predicted."""
    names = [n for n, past in _SERIES.items() if point.has(f"forecast_{n}", past or "status")]
    if not names:
        return None
    drawing, axes = panels(len(names), 2, 2.5)
    return drawing, dict(zip(names, axes, strict=True))


def _joined(point: PointResults, name: str, deterministic: bool = False) -> xr.DataArray:
    """The assessed years and those at status quo, by year first."""
    read = point.deterministic if deterministic else point.__getitem__
    ahead = read(f"forecast_{name}").sel(option=STATUS_QUO, drop=True).rename(forecast_year="year")
    pieces = [read(name), ahead] if _SERIES[name] else [ahead]
    held = [piece.dropna("year", how="all").sortby("year") for piece in pieces]
    return xr.concat(held, "year").transpose("year", ...)


def _finish(axis: Axes, point: PointResults, name: str) -> None:
    fixed = _joined(point, name, deterministic=True)
    axis.plot(fixed["year"].values, fixed.values, "--", color=INK, lw=1.2, label="deterministic")
    if name == "ssb":
        axis.axhline(float(point.deterministic("limit")), color=RED, ls=":", lw=1.2, label="limit")
    if _SERIES[name]:
        axis.axvline(max(point.held(name, "year")) + 0.5, color=GREY, lw=0.8)
    label = words.axis_label(point[_SERIES[name] or f"forecast_{name}"])
    axis.set(ylabel=label, ylim=(0, None))
    year_axis(axis)


def _solved(point: PointResults, count: int) -> Any:
    """The positions of the first replicates that did not fail."""
    return np.flatnonzero(point["status"].values == 0)[:count]
