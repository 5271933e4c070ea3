"""Probability profiles and histograms of a Monte Carlo assessment."""

from collections.abc import Iterator, Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from gpumse.report import words
from gpumse.report.grids import spread
from gpumse.report.monte_carlo.samples import PointResults, Sample
from gpumse.report.page import Figure
from gpumse.report.plots.style import BLUE, INK, RED, colours, legend_below, panels, thousands

_SHARES = np.linspace(0, 1, 401)[1:]
_READING = (
    "A curve gives the chance of lying below each value, and its dot is the deterministic run."
)
_REFERENCES = {"fmax": "Fmax", "f01": "F0.1", "spr": "SPR target"}
_HISTOGRAMS = (
    "last_ssb",
    "last_fbar",
    "geometric_mean_recruits",
    "fmax_factor",
    "f01_factor",
    "spr_ratio",
)
_MAX_CURVES = 8


def short_term(point: PointResults, last_year: int, mass: str) -> Iterator[Figure]:
    tacs = sorted(point.held("prob_above_status_quo_f", "tac"))
    profiled = point.has("tac_factor", "tac_ssb")
    drawing, axes = panels(3 if profiled else 1, height=3.2)
    chances = {
        "prob_above_status_quo_f": ("F above status quo", INK, "-o"),
        "prob_tac_ssb_below": ("SSB below the limit", RED, "--s"),
    }
    for name, (label, colour, marks) in chances.items():
        chance, error = (point[column].sel(tac=tacs) for column in (name, f"{name}_se"))
        axes[0].errorbar(tacs, chance, 2 * error, fmt=marks, ms=3.5, color=colour, label=label)
    _chance_axis(axes[0], f"TAC in {last_year + 2} ({mass})")
    axes[0].set_ylabel("Chance")
    axes[0].legend(fontsize=8.5)
    if profiled:
        for axis, name in zip(axes[1:], ("tac_factor", "tac_ssb"), strict=True):
            curves = {
                words.number(float(tac)): point.sample(name, tac=tac)
                for tac in spread(tacs, _MAX_CURVES)
            }
            _profiles(axis, curves, words.axis_label(point[name]))
        axes[1].axvline(1, color=INK, lw=0.8)
        legend_below(drawing, axes[1], title=f"TAC ({mass})")
    caption = "Bars are two standard errors." + (f" {_READING}" if profiled else "")
    yield Figure("Short term: the risks of each TAC", drawing, caption)


def long_term(point: PointResults) -> Iterator[Figure]:
    if not point.has(*(f"{name}_{part}" for name in _REFERENCES for part in ("factor", "gain"))):
        return
    drawing, axes = panels(2, height=3.2)
    labels = {"factor": "Factor on status quo F", "gain": "Gain in landings per recruit"}
    for axis, (part, label), neutral in zip(axes, labels.items(), (1, 0), strict=True):
        curves = {title: point.sample(f"{name}_{part}") for name, title in _REFERENCES.items()}
        _profiles(axis, curves, label)
        axis.axvline(neutral, color=INK, lw=0.8)
    axes[1].xaxis.set_major_formatter(PercentFormatter(1))
    legend_below(drawing, axes[0])
    caption = f"{_READING} Its height at a factor of 1 is the chance that status quo F is too high."
    yield Figure("Long term: reference points", drawing, caption)


def medium_term(point: PointResults) -> Iterator[Figure]:
    names = ("forecast_landings", "forecast_ssb")
    if not point.has(*names, "mean_landings", "years_below_recent_ssb"):
        return
    options = spread(point.held(names[0], "option"), _MAX_CURVES)
    years = spread(sorted(point.held(names[0], "forecast_year")), _MAX_CURVES)
    drawing, axes = panels(2 * len(options), 2, 2.5, sharex="col")
    for row, option in enumerate(options):
        for axis, name in zip(axes[2 * row :], names, strict=False):
            curves = {str(y): point.sample(name, option=option, forecast_year=y) for y in years}
            _profiles(axis, curves, words.axis_label(point[name]))
            axis.set_title(option)
    legend_below(drawing, axes[0])
    yield Figure("Medium term: landings and SSB by year", drawing, _READING)
    yield _options_compared(point, options)


def _options_compared(point: PointResults, options: list[str]) -> Figure:
    drawing, (landings, years) = panels(2, height=3.0)
    curves = {option: point.sample("mean_landings", option=option) for option in options}
    _profiles(landings, curves, words.axis_label(point["mean_landings"]))
    counts = np.arange(point["forecast_ssb"].sizes["forecast_year"])
    width = 0.8 / len(options)
    for place, (option, colour) in enumerate(zip(options, colours(len(options)), strict=True)):
        sample = point.sample("years_below_recent_ssb", option=option)
        shares = sample.below(counts + 1) - sample.below(counts)
        years.bar(counts - 0.4 + (place + 0.5) * width, shares, width, color=colour)
    years.set(xlabel=words.axis_label(point["years_below_recent_ssb"]), ylabel="Chance")
    years.xaxis.set_major_locator(MaxNLocator(integer=True))
    years.yaxis.set_major_formatter(PercentFormatter(1))
    legend_below(drawing, landings)
    caption = "All options of a replicate meet the same recruitment noise."
    return Figure("Medium term: the options compared", drawing, caption)


def histograms(point: PointResults) -> Iterator[Figure]:
    names = list(filter(point.has, _HISTOGRAMS))
    if not names:
        return
    drawing, axes = panels(len(names), height=2.2)
    for axis, name in zip(axes, names, strict=True):
        sample = point.sample(name)
        histogram(axis, sample, words.axis_label(point[name]))
        axis.axvline(float(sample.quantiles(0.5)), color=BLUE, label="median")
        axis.axvline(sample.deterministic, color=INK, ls="--", lw=1.2, label="deterministic")
    legend_below(drawing, axes[0])
    yield Figure("Distributions", drawing, "The far tails, and any infinite factor, are not drawn.")


def histogram(axis: Axes, sample: Sample, label: str) -> None:
    if len(edges := sample.edges()):
        axis.stairs(np.diff(sample.below(edges)), edges, fill=True, color=BLUE, alpha=0.35)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    _value_axis(axis, label)


def _profiles(axis: Axes, curves: Mapping[str, Sample], label: str) -> None:
    ends: list[float] = []
    for (name, sample), colour in zip(curves.items(), colours(len(curves)), strict=True):
        axis.plot(sample.quantiles(_SHARES), _SHARES, color=colour, label=name)
        axis.plot(sample.deterministic, sample.below(sample.deterministic), "o", ms=4, color=colour)
        finite = Sample(sample.values[np.isfinite(sample.values)])
        ends += [*finite.quantiles([0.005, 0.98]), sample.deterministic]
    ends = [end for end in ends if np.isfinite(end)]
    if ends and (margin := (max(ends) - min(ends)) / 30) > 1e-9 * abs(max(ends)):
        axis.set_xlim(min(ends) - margin, max(ends) + margin)
    _chance_axis(axis, label)
    axis.set_ylabel("Chance of less")


def _chance_axis(axis: Axes, label: str) -> None:
    axis.set_ylim(0, 1.02)
    axis.yaxis.set_major_formatter(PercentFormatter(1))
    _value_axis(axis, label)


def _value_axis(axis: Axes, label: str) -> None:
    axis.set_xlabel(label)
    axis.xaxis.set_major_locator(MaxNLocator(nbins=4, steps=[1, 2, 2.5, 5, 10]))
    axis.xaxis.set_major_formatter(FuncFormatter(thousands))
