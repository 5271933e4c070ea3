"""The parts of an assessment's report."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.ticker import MaxNLocator

from gpumse.reporting import words
from gpumse.reporting.assessment import (
    SERIES,
    SUMMARY,
    AssessmentResults,
    by_year,
    interval,
    parameters,
)
from gpumse.reporting.page import Figure, Part, Table
from gpumse.reporting.plots.recruitment import fit_figure
from gpumse.reporting.plots.shared import yield_curves
from gpumse.reporting.plots.style import BLUE, INK, RED, colours, legend_below, panels, year_axis
from gpumse.reporting.tables import to_frame

_POINTS = {"msy": "Fmsy", "fmax": "Fmax", "f0.1": "F0.1", "spr": "F30%SPR", "crash": "Fcrash"}
_OF_THE_FIT = (
    *("form", "sigma", "rho", "lag"),
    *("parents", "recruits", "residuals", "curve_ssb", "curve_recruits"),
)
_MAX_FLEETS = 24
_AREA_OF_ONE = 90


def assessment_parts(results: AssessmentResults) -> Iterator[Part]:
    """After the stock summary, all is of the grid's first point."""
    shown = results.shown()
    yield _stock_summary(shown)
    name, first = shown[0]
    where = f" ({name})" if name else ""
    yield from _residuals(first, where)
    yield from _model_residuals(first, where)
    yield from _retrospective(first, where)
    yield from _leave_one_out(first, where)
    if "recruitment_form" in first and first["recruitment_form"].notnull():
        yield fit_figure(_group(first, "recruitment", _OF_THE_FIT), where)
        yield from _yield_curve(first, where)
    caption = f"{_units(first)} F and N at age have tables of their own."
    frame = by_year(first).dropna(subset="fbar")
    yield Table(f"The stock by year{where}", frame, caption, name="stock_summary")
    if "parameters" in first and first["parameters"].notnull().any():
        caption = "They have SAM's names and scales. One without an SD has no curvature."
        yield Table(
            f"Parameters{where}", parameters(first), caption, ["parameter"], name="parameters"
        )
    if results.grid:
        caption = f"{_units(first)} Status 0 is a solved fit."
        frame = results.summary()
        yield Table(
            "Every assessment", frame, caption, results.grid, headings=SUMMARY, name="summary"
        )


def _group(case: xr.Dataset, prefix: str, names: Sequence[str]) -> xr.Dataset:
    return xr.Dataset({name: case[f"{prefix}_{name}"] for name in names})


def _units(results: xr.Dataset) -> str:
    mass = results["ssb"].attrs["units"]
    count = results["recruits"].attrs["units"]
    return f"Masses are in {mass}, and recruits in {count}."


def _stock_summary(shown: list[tuple[str, xr.Dataset]]) -> Figure:
    caption = "The last few years are the least certain, and the last recruits most of all."
    if any(interval(case, "ssb") for _, case in shown):
        caption = (
            "Bands are 95% intervals, of two standard errors in logs. Dots are observed catches."
        )
    return Figure("Stock summary", partial(_draw_summary, shown), caption, "stock")


def _draw_summary(shown: list[tuple[str, xr.Dataset]]) -> Drawing:
    drawing, axes = panels(len(SERIES), 2, 2.4, sharex=True)
    for axis, name in zip(axes, SERIES, strict=True):
        for (label, case), colour in zip(shown, colours(len(shown)), strict=True):
            is_fitted = name == "catch" and interval(case, "fitted_catch")
            if is_fitted:
                axis.plot(case["year"], case[name], "o", color=colour, ms=2.5)
            _with_band(axis, case, "fitted_catch" if is_fitted else name, colour, label)
        year_axis(axis, words.axis_label(shown[0][1][name]))
    legend_below(drawing, axes[0])
    return drawing


def _with_band(axis: Axes, case: xr.Dataset, name: str, colour: Any, label: str) -> None:
    if limits := interval(case, name):
        axis.fill_between(case["year"], *limits, color=colour, alpha=0.18, lw=0)
    axis.plot(case["year"], case[name], color=colour, label=label or None)


def _residuals(case: xr.Dataset, where: str) -> Iterator[Figure]:
    if "residuals" not in case:
        return
    residuals = case["residuals"]
    fleets = case["fleet"].values[residuals.notnull().any(["index_year", "age"]).values]
    if not len(fleets := fleets[:_MAX_FLEETS]):
        return
    scale = float(case["residual_rms"]) or 1.0
    caption = (
        f"Areas follow the size of the residuals, whose root mean square is {words.number(scale)}; "
        "a column of one colour is a year effect, and a drift is a change in catchability. "
        "An index without ages stands at the first age."
    )
    draw = partial(_draw_residuals, residuals, fleets, scale)
    yield Figure(f"Residuals by fleet{where}", draw, caption, "residuals")


def _draw_residuals(residuals: xr.DataArray, fleets: Any, scale: float) -> Drawing:
    drawing, axes = panels(len(fleets), 2, 2.3)
    for axis, fleet in zip(axes, fleets, strict=True):
        _bubbles(axis, residuals.sel(fleet=fleet), scale)
        axis.set_title(str(fleet))
    legend_below(drawing, axes[0])
    return drawing


def _model_residuals(case: xr.Dataset, where: str) -> Iterator[Figure]:
    titles = {"catch_residuals": "Catch", "process_residuals": "Process error in N"}
    if any(name not in case or case[name].isnull().all() for name in titles):
        return
    caption = (
        "These are differences in logs from the fitted states, which have seen the same data. So "
        "they are smaller than the errors, and neighbours are not independent."
    )
    title = f"Residuals of the catch and of the process{where}"
    yield Figure(title, partial(_draw_model_residuals, case, titles), caption, "model_residuals")


def _draw_model_residuals(case: xr.Dataset, titles: dict[str, str]) -> Drawing:
    drawing, axes = panels(2, 2, 2.6)
    for axis, name in zip(axes, titles, strict=True):
        scale = float((case[name] ** 2).mean() ** 0.5) or 1.0
        _bubbles(axis, case[name].rename(year="index_year"), scale, "value")
        axis.set_title(f"{titles[name]} (root mean square {words.number(scale)})")
    legend_below(drawing, axes[0])
    return drawing


def _bubbles(axis: Axes, residuals: xr.DataArray, scale: float, what: str = "index") -> None:
    cells = residuals.to_series().dropna().reset_index(name="residual")
    for sign, colour, label in (
        (1, BLUE, f"{what} above the fit"),
        (-1, RED, f"{what} below the fit"),
    ):
        part = cells[sign * cells["residual"] > 0]
        area = _AREA_OF_ONE / 2 * part["residual"].abs() / scale
        axis.scatter(part["index_year"], part["age"], area, color=colour, alpha=0.6, lw=0)
        axis.plot([], [], "o", color=colour, alpha=0.6, label=label)
    axis.set(ylabel="Age", ylim=(cells["age"].min() - 0.6, cells["age"].max() + 0.6))
    axis.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    year_axis(axis)


def _retrospective(case: xr.Dataset, where: str) -> Iterator[Figure]:
    if "peel" not in case.dims or case["retrospective_ssb"].isnull().all():
        return
    caption = (
        "Each coloured line is the assessment as it would have ended at its dot; Mohn's rho is the "
        "dots' mean relative distance from the black line."
    )
    yield Figure(f"Retrospective{where}", partial(_draw_peels, case), caption, "retrospective")


def _draw_peels(case: xr.Dataset) -> Drawing:
    drawing, axes = panels(3)
    peels = case["peel"].values[1:]
    for axis, name in zip(axes, SERIES, strict=False):
        runs = case[f"retrospective_{name}"].dropna("year", how="all")
        runs = runs.isel(year=slice(-len(peels) - 12, None))
        for peel, colour in zip(peels, colours(len(peels)), strict=True):
            run = runs.sel(peel=peel).dropna("year")
            last = [-1] * bool(run.size)
            axis.plot(run["year"], run, "o-", color=colour, lw=1, ms=4, markevery=last)
        _with_band(axis, case.sel(year=runs["year"]), name, INK, "")
        axis.set_title(f"Mohn's rho {words.number(float(case[f'mohn_rho_{name}']))}")
        year_axis(axis, words.axis_label(case[name]))
    return drawing


def _leave_one_out(case: xr.Dataset, where: str) -> Iterator[Figure]:
    if "without" not in case.dims or case["leave_one_out_ssb"].isnull().all():
        return
    caption = (
        "A line that strays far from the black one shows how much the fit leans on that fleet."
    )
    draw = partial(_draw_left_out, case)
    yield Figure(f"Leaving out one fleet{where}", draw, caption, "leave_one_out")


def _draw_left_out(case: xr.Dataset) -> Drawing:
    drawing, axes = panels(3)
    fleets = case["leave_one_out_ssb"].dropna("without", how="all")["without"].values[:_MAX_FLEETS]
    for axis, name in zip(axes, SERIES, strict=False):
        _with_band(axis, case, name, INK, "all fleets")
        for fleet, colour in zip(fleets, colours(len(fleets)), strict=True):
            run = case[f"leave_one_out_{name}"].sel(without=fleet)
            axis.plot(case["year"], run, color=colour, lw=1, label=f"without {fleet}")
        year_axis(axis, words.axis_label(case[name]))
    legend_below(drawing, axes[0])
    return drawing


def _yield_curve(case: xr.Dataset, where: str) -> Iterator[Part]:
    columns = ["fbar", "landings", "catch", "ssb", "recruits", "yield_per_recruit"]
    curve, points = (_group(case, prefix, columns) for prefix in ("curve", "reference"))
    points = points.sel(point=list(_POINTS)).assign_coords(point=list(_POINTS.values()))
    points = points.dropna("point", subset=["fbar"])
    last = case["fbar"].dropna("year")[-1]
    pairs = [("fbar", name) for name in ("landings", "ssb", "yield_per_recruit")]
    draw = partial(
        yield_curves, curve, pairs, points, (f"Fbar in {int(last['year'])}", float(last))
    )
    caption = "Without noise, and with recent biology and selectivity, each F settles at these."
    yield Figure(f"Yield curve{where}", draw, caption, "yield_curve")
    caption = f"{_units(points)} A point that does not exist below the greatest F is left out."
    frame = to_frame(points, columns, ["point"])
    headings = {name: words.axis_label(points[name]) for name in columns}
    title = f"Reference points{where}"
    yield Table(title, frame, caption, headings=headings, name="reference_points")
