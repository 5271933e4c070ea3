"""The figures of a mixed fishery."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from gpumse.evaluation.mixed import MixedEvaluation
from gpumse.reporting import words
from gpumse.reporting.mixed import choke_table, statistic_tables
from gpumse.reporting.page import Figure, Part
from gpumse.reporting.plots.shared import draw_accepted_risk, draw_estimate, draw_fan
from gpumse.reporting.plots.style import (
    BLUE,
    INK,
    RED,
    colours,
    legend_below,
    panels,
    year_axis,
)

_BAR = 0.7
_MAX_FLEETS = 60


def mixed_parts(evaluation: MixedEvaluation) -> Iterator[Part]:
    for source in (catch_against_tacs, choke_table, _efforts, _fans, _risk, statistic_tables):
        yield from source(evaluation)


def _labels(evaluation: MixedEvaluation) -> list[str]:
    """Name the featured points, by their labels alone where they differ along one dimension."""
    return [
        words.spoken(*name.values()) if len(name) == 1 else words.point(name) or "simulated"
        for name in evaluation.names
    ]


def _at_featured(evaluation: MixedEvaluation, values: xr.DataArray) -> list[xr.DataArray]:
    return [values.sel(point, drop=True).compute() for point in evaluation.featured]


def catch_against_tacs(evaluation: MixedEvaluation) -> Iterator[Figure]:
    """Yield ICES's figure, for the first year with every TAC, and for the leading window."""
    results = evaluation.results
    tacs, caught = (
        xr.concat(_at_featured(evaluation, results[name]), "featured")
        for name in ("yearly_tac", "yearly_counted_catch")
    )
    has_tac = tacs.notnull().any("featured")
    years = tacs["year"].values[(has_tac | ~has_tac.any("year")).all("stock").values].tolist()
    if not years or not has_tac.any():
        return
    windows = evaluation.first.statistics.windows
    first, last = windows.get(evaluation.leading_window or "", (years[0], years[-1]))
    caption = (
        "Each bar is the mean catch that counts against the TAC, and each line the mean TAC. A gap "
        "is quota that is left unused, and hatching is an overshoot."
    )
    for span in dict.fromkeys([(years[0], years[0]), (max(first, years[0]), max(last, years[0]))]):
        means = (values.sel(year=slice(*span)).mean("year") for values in (caught, tacs))
        when = "-".join(map(str, dict.fromkeys(span)))
        draw = partial(_bars, evaluation, *means)
        yield Figure(f"Catch against the TACs, {when}", draw, caption, "catch_against_tacs")


def _bars(evaluation: MixedEvaluation, caught: xr.DataArray, tacs: xr.DataArray) -> Drawing:
    labels = _labels(evaluation)
    stocks = caught["stock"].values.tolist()
    columns = 3 if len(labels) <= 3 else 2 if len(labels) <= 6 else 1
    drawing, axes = panels(len(stocks), columns, 2.5)
    places = np.arange(len(labels))
    unit = evaluation.results["catch_band"].attrs["units"]
    for axis, stock in zip(axes, stocks, strict=True):
        catch, tac = (values.sel(stock=stock).values for values in (caught, tacs))
        within = np.fmin(catch, tac)
        axis.bar(places, within, _BAR, color=BLUE, label="catch within the TAC")
        look: Any = {"color": "white", "edgecolor": RED, "hatch": "////", "lw": 0}
        axis.bar(places, catch - within, _BAR, bottom=within, label="overshoot", **look)
        axis.hlines(tac, places - 0.45, places + 0.45, color=INK, lw=2, label="TAC")
        axis.set(title=stock, ylabel=words.with_unit("Catch", unit))
        axis.set_ylim(0, 1.08 * (np.nan_to_num([catch, tac]).max() or 1))
        _name_places(axis, [words.wrapped(label, 9) for label in labels])
    legend_below(drawing, axes[0])
    return drawing


def _name_places(axis: Axes, labels: list[str]) -> None:
    axis.set_xticks(range(len(labels)), labels)
    axis.set_xlim(-0.6, len(labels) - 0.4)
    axis.grid(False, axis="x")


def _efforts(evaluation: MixedEvaluation) -> Iterator[Figure]:
    efforts = evaluation.statistic("mean_effort")
    if efforts is None or efforts.sizes["fleet"] > _MAX_FLEETS:
        return
    caption = "The dotted line is the effort of the base year."
    yield Figure("Effort by fleet", partial(_draw_efforts, evaluation, efforts), caption, "effort")


def _draw_efforts(evaluation: MixedEvaluation, efforts: xr.DataArray) -> Drawing:
    fleets = efforts["fleet"].values.tolist()
    drawing, (axis,) = panels(1, height=1 + 0.22 * len(fleets))
    labels = _labels(evaluation)
    drawn = zip(_at_featured(evaluation, efforts), labels, colours(len(labels)), strict=True)
    for number, (values, label, colour) in enumerate(drawn):
        look: Any = {"color": colour, "mfc": "none", "mew": 1.5, "clip_on": False}
        axis.plot(values, range(len(fleets)), "os^Dv<>PXph*"[number % 12], label=label, **look)
    axis.axvline(1, color=INK, ls=":", lw=1)
    axis.set_yticks(range(len(fleets)), [words.wrapped(fleet, 40) for fleet in fleets])
    axis.set(xlabel="Mean effort, relative to the base year", xlim=(0, None))
    axis.set_ylim(len(fleets) - 0.5, -0.5)
    legend_below(drawing, axis)
    return drawing


def _fans(evaluation: MixedEvaluation) -> Iterator[Figure]:
    if evaluation.results.sizes["year"] < 2:
        return
    caption = "Each line is the median, and nine replicates in ten lie in its band each year."
    for name, title in (("ssb", "SSB"), ("catch", "Catch")):
        yield Figure(
            f"{title} by stock", partial(_draw_fans, evaluation, name, title), caption, name
        )


def _draw_fans(evaluation: MixedEvaluation, name: str, title: str) -> Drawing:
    stocks = evaluation.results["stock"].values.tolist()
    labels = _labels(evaluation)
    drawing, axes = panels(len(stocks), 3, 2.4)
    bands = _at_featured(evaluation, evaluation.results[f"{name}_band"])
    for axis, stock in zip(axes, stocks, strict=True):
        for band, label, colour in zip(bands, labels, colours(len(labels)), strict=True):
            draw_fan(axis, band.sel(stock=stock), color=colour, label=label)
        if name == "ssb" and (limit := evaluation.stock_limit(evaluation.featured[0], stock)):
            axis.axhline(limit, color=INK, ls="--", lw=1, label="limit")
        axis.set_title(stock)
        year_axis(axis, words.with_unit(title, bands[0].attrs["units"]))
    legend_below(drawing, axes[0])
    return drawing


def _risk(evaluation: MixedEvaluation) -> Iterator[Figure]:
    results = evaluation.results
    if "risk_any" not in results or results.sizes["year"] < 2:
        return
    caption = "It is at least the risk of any one stock; shading is two s.e."
    title = "The chance that any stock is below its limit"
    yield Figure(title, partial(_draw_risk, evaluation), caption, "risk")


def _draw_risk(evaluation: MixedEvaluation) -> Drawing:
    results = evaluation.results
    drawing, (axis,) = panels(1, height=2.8)
    labels = _labels(evaluation)
    for point, label, colour in zip(evaluation.featured, labels, colours(len(labels)), strict=True):
        risk, error = (results[name].sel(point).values for name in ("risk_any", "risk_any_se"))
        draw_estimate(axis, results["year"].values, risk, error, color=colour, label=label)
    draw_accepted_risk(axis.axhline, evaluation.accepted_risk)
    year_axis(axis, "Share of replicates")
    legend_below(drawing, axis)
    return drawing
