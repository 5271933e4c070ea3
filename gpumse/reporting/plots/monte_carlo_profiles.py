"""Probability profiles and histograms of a Monte Carlo assessment."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from gpumse.evaluation.monte_carlo import SHARES
from gpumse.reporting import words
from gpumse.reporting.grids import spread
from gpumse.reporting.monte_carlo.point import PointResults
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.shared import draw_estimate
from gpumse.reporting.plots.style import (
    BLUE,
    INK,
    RED,
    colours,
    legend_below,
    panels,
    thousands,
    year_axis,
)

_READING = (
    "A curve gives the chance of lying below each value, and its dot is the deterministic run."
)
_REFERENCES = {"fmax": "Fmax", "f01": "F0.1", "spr": "SPR target"}
_HISTOGRAMS = (
    "last_ssb",
    "next_ssb",
    "recent_ssb",
    "fmax_factor",
    "f01_factor",
    "spr_factor",
    "last_fbar",
    "geometric_mean_recruits",
    "spr_ratio",
)
_MAX_CURVES = 8

Curves = Mapping[str, tuple[str, Mapping[str, Any]]]
"""By its name in the legend, the quantity and the labels of each profile."""


def short_term(point: PointResults, last_year: int, mass: str, limit: str) -> Iterator[Figure]:
    profiled = point.has("tac_factor", "tac_ssb")
    caption = "Bars are two standard errors." + (f" {_READING}" if profiled else "")
    draw = partial(_tac_risks, point, last_year, mass, limit, profiled)
    yield Figure("Short term: the risks of each TAC", draw, caption, "short_term")


def _tac_risks(
    point: PointResults, last_year: int, mass: str, limit: str, profiled: bool
) -> Drawing:
    tacs = point.held("tac_factor", "tac")
    drawing, axes = panels(3 if profiled else 1, height=3.2)
    chances = {
        "prob_above_status_quo_f": ("F above status quo", INK, "-o"),
        "prob_tac_ssb_below": (f"SSB below {limit}", RED, "--s"),
    }
    for name, (label, colour, marks) in chances.items():
        chance, error = (point[column].sel(tac=tacs) for column in (name, f"{name}_se"))
        axes[0].errorbar(tacs, chance, 2 * error, fmt=marks, ms=3.5, color=colour, label=label)
    _chance_axis(axes[0], f"TAC in {last_year + 2} ({mass})")
    axes[0].set_ylabel("Chance")
    axes[0].legend(fontsize=8.5)
    if profiled:
        for axis, name in zip(axes[1:], ("tac_factor", "tac_ssb"), strict=True):
            shown = spread(tacs, _MAX_CURVES)
            _profiles(axis, point, {words.number(float(t)): (name, {"tac": t}) for t in shown})
        axes[1].axvline(1, color=INK, lw=0.8)
        legend_below(drawing, axes[1], title=f"TAC ({mass})")
    return drawing


def long_term(point: PointResults) -> Iterator[Figure]:
    if not point.has(*(f"{name}_{part}" for name in _REFERENCES for part in ("factor", "gain"))):
        return
    caption = f"{_READING} Its height at a factor of 1 is the chance that status quo F is too high."
    yield Figure("Long term: reference points", partial(_references, point), caption, "long_term")


def _references(point: PointResults) -> Drawing:
    drawing, axes = panels(2, height=3.2)
    labels = {"factor": "Factor on status quo F", "gain": "Gain in landings per recruit"}
    for axis, (part, label), neutral in zip(axes, labels.items(), (1, 0), strict=True):
        curves: Curves = {title: (f"{name}_{part}", {}) for name, title in _REFERENCES.items()}
        _profiles(axis, point, curves)
        axis.set_xlabel(label)
        axis.axvline(neutral, color=INK, lw=0.8)
    axes[1].xaxis.set_major_formatter(PercentFormatter(1))
    legend_below(drawing, axes[0])
    return drawing


def medium_term(point: PointResults, with_tacs: list[str]) -> Iterator[Figure]:
    names = ("forecast_landings", "forecast_ssb")
    if not point.has(*names, "mean_landings", "years_below_recent_ssb"):
        return
    options = point.held(names[0], "option")
    draw = partial(_by_year, point, names, [one for one in options if one not in with_tacs])
    yield Figure("Medium term: landings and SSB by year", draw, _READING, "medium_term")
    caption = "All options of a replicate meet the same recruitment noise."
    draw = partial(_options_compared, point, spread(options, _MAX_CURVES))
    yield Figure("Medium term: the options compared", draw, caption, "options")


def tac_options(point: PointResults, options: list[str], limit: str) -> Figure:
    draw = partial(_yearly_risks, point, spread(options, _MAX_CURVES), limit)
    caption = "Shading is two standard errors."
    return Figure("Medium term: the risks of multi-annual TACs", draw, caption, "tac_options")


def _yearly_risks(point: PointResults, options: list[str], limit: str) -> Drawing:
    chances = {
        "prob_forecast_above_status_quo_f": "F above status quo",
        "prob_forecast_ssb_below": f"SSB below {limit}",
    }
    years = point.held("forecast_ssb", "forecast_year")
    drawing, axes = panels(len(chances), height=3.0)
    for axis, (name, label) in zip(axes, chances.items(), strict=True):
        for option, colour in zip(options, colours(len(options)), strict=True):
            at = {"option": option, "forecast_year": years}
            chance, error = (point[column].sel(at).values for column in (name, f"{name}_se"))
            draw_estimate(axis, years, chance, error, color=colour, label=words.spoken(option))
        year_axis(axis, "Chance")
        axis.set_title(label)
        axis.set_ylim(0, 1.02)
        axis.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(drawing, axes[0])
    return drawing


def _by_year(point: PointResults, names: tuple[str, str], options: list[str]) -> Drawing:
    options = spread(options, _MAX_CURVES)
    years = spread(point.held(names[0], "forecast_year"), _MAX_CURVES)
    drawing, axes = panels(2 * len(options), 2, 2.5, sharex="col")
    for row, option in enumerate(options):
        for axis, name in zip(axes[2 * row :], names, strict=False):
            curves = {str(y): (name, {"option": option, "forecast_year": y}) for y in years}
            _profiles(axis, point, curves)
            axis.set_title(words.spoken(option))
    legend_below(drawing, axes[0])
    return drawing


def _options_compared(point: PointResults, options: list[str]) -> Drawing:
    drawing, (landings, years) = panels(2, height=3.0)
    _profiles(
        landings,
        point,
        {words.spoken(one): ("mean_landings", {"option": one}) for one in options},
    )
    counted = point.exact("years_below_recent_ssb", "exact_histograms")
    for place, (option, colour) in enumerate(zip(options, colours(len(options)), strict=True)):
        low, high, shares = _inner_bins(counted.sel(option=option))
        width = (high - low - 0.2) / len(options)
        years.bar(low - 0.4 + place * width, shares, width, align="edge", color=colour)
    years.set(xlabel=words.axis_label(point.results["years_below_recent_ssb"]), ylabel="Chance")
    years.set_xlim(-0.5, point.results.sizes["forecast_year"] - 0.5)
    years.xaxis.set_major_locator(MaxNLocator(integer=True))
    years.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(drawing, landings)
    return drawing


def histograms(point: PointResults) -> Iterator[Figure]:
    names = list(filter(point.has, _HISTOGRAMS))
    if not names:
        return
    caption = "The far tails, and any infinite factor, are not drawn."
    yield Figure("Distributions", partial(_histograms, point, names), caption, "distributions")


def _histograms(point: PointResults, names: list[str]) -> Drawing:
    drawing, axes = panels(len(names), height=2.2)
    for axis, name in zip(axes, names, strict=True):
        median, fixed = point.exact(name).sel(exact_measure=["median", "deterministic"]).values
        histogram(
            axis, point.exact(name, "exact_histograms"), words.axis_label(point.results[name])
        )
        axis.axvline(median, color=BLUE, label="median")
        axis.axvline(fixed, color=INK, ls="--", lw=1.2, label="deterministic")
    legend_below(drawing, axes[0])
    return drawing


def histogram(axis: Axes, bins: xr.DataArray, label: str) -> None:
    low, high, shares = _inner_bins(bins)
    if len(shares):
        axis.stairs(shares, [*low, high[-1]], fill=True, color=BLUE, alpha=0.35)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    _value_axis(axis, label)


def _inner_bins(bins: xr.DataArray) -> Any:
    """Return the lower edges, the upper edges and the shares of all bins but the tails."""
    rows = bins.sel(exact_bin_measure=["from", "to", "share"]).values
    return rows[np.isfinite(rows).all(axis=1)].T


def _profiles(axis: Axes, point: PointResults, curves: Curves) -> None:
    ends: list[float] = []
    dot = {"exact_measure": ["deterministic", "prob_below_deterministic"]}
    for (label, (name, at)), colour in zip(curves.items(), colours(len(curves)), strict=True):
        values = point.exact(name, "featured_profiles").sel(at).values
        fixed, below = point.exact(name).sel({**at, **dot}).values
        axis.plot(values, SHARES, color=colour, label=label)
        axis.plot(fixed, below, "o", ms=4, color=colour)
        finite = values[np.isfinite(values)]
        ends += [fixed, *finite[len(finite) // 400 : len(finite) - len(finite) // 50]]
    ends = [end for end in ends if np.isfinite(end)]
    if ends and (margin := (max(ends) - min(ends)) / 30) > 1e-9 * abs(max(ends)):
        axis.set_xlim(min(ends) - margin, max(ends) + margin)
    _chance_axis(axis, words.axis_label(point.results[name]))
    axis.set_ylabel("Chance of less")


def _chance_axis(axis: Axes, label: str) -> None:
    axis.set_ylim(0, 1.02)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    _value_axis(axis, label)


def _value_axis(axis: Axes, label: str) -> None:
    axis.set_xlabel(label)
    axis.xaxis.set_major_locator(MaxNLocator(nbins=4, steps=[1, 2, 2.5, 5, 10]))
    axis.xaxis.set_major_formatter(FuncFormatter(thousands))
