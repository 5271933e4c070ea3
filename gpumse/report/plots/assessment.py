"""The parts of an assessment's report."""

from collections.abc import Iterator, Sequence

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpumse.report import words
from gpumse.report.assessment import SERIES, AssessmentResults
from gpumse.report.page import Figure, Part, Table
from gpumse.report.plots.recruitment import fit_figure
from gpumse.report.plots.shared import yield_curves
from gpumse.report.plots.style import BLUE, INK, RED, colours, legend_below, panels, year_axis
from gpumse.report.tables import to_frame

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
    yield from _retrospective(first, where)
    if "recruitment_form" in first and first["recruitment_form"].notnull():
        yield fit_figure(_group(first, "recruitment", _OF_THE_FIT), where)
        yield from _yield_curve(first, where)
    by_year = to_frame(first, [*SERIES, "biomass"], ["year"]).dropna(subset="fbar")
    caption = f"{_units(first)} F and N at age are in tables/ too."
    yield Table(f"The stock by year{where}", by_year, caption)
    if results.grid:
        frame = results.summary()
        yield Table("Every assessment", frame, "Status 0 is a solved fit.", results.grid)


def _group(case: xr.Dataset, prefix: str, names: Sequence[str]) -> xr.Dataset:
    return xr.Dataset({name: case[f"{prefix}_{name}"] for name in names})


def _units(results: xr.Dataset) -> str:
    mass = results["ssb"].attrs["units"]
    count = results["recruits"].attrs["units"]
    return f"Masses are in {mass}, and recruits in {count}."


def _stock_summary(shown: list[tuple[str, xr.Dataset]]) -> Figure:
    drawing, axes = panels(len(SERIES), 2, 2.4, sharex=True)
    for axis, name in zip(axes, SERIES, strict=True):
        for (label, case), colour in zip(shown, colours(len(shown)), strict=True):
            axis.plot(case["year"], case[name], color=colour, label=label or None)
        year_axis(axis, words.axis_label(shown[0][1][name]))
    legend_below(drawing, axes[0])
    caption = "The last few years are the least certain, and the last recruits most of all."
    return Figure("Stock summary", drawing, caption)


def _residuals(case: xr.Dataset, where: str) -> Iterator[Figure]:
    if "residuals" not in case:
        return
    residuals = case["residuals"]
    fleets = case["fleet"].values[residuals.notnull().any(["index_year", "age"]).values]
    if not len(fleets := fleets[:_MAX_FLEETS]):
        return
    scale = float(case["residual_rms"]) or 1.0
    drawing, axes = panels(len(fleets), 2, 2.3)
    for axis, fleet in zip(axes, fleets, strict=True):
        _bubbles(axis, residuals.sel(fleet=fleet), scale)
        axis.set_title(str(fleet))
    legend_below(drawing, axes[0])
    caption = (
        f"Areas follow the size of the residuals, whose root mean square is {words.number(scale)}; "
        "a column of one colour is a year effect, and a drift is a change in catchability."
    )
    yield Figure(f"Residuals by fleet{where}", drawing, caption)


def _bubbles(axis: Axes, residuals: xr.DataArray, scale: float) -> None:
    cells = residuals.to_series().dropna().reset_index(name="residual")
    for sign, colour, label in ((1, BLUE, "index above the fit"), (-1, RED, "index below the fit")):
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
    drawing, axes = panels(3)
    peels = case["peel"].values[1:]
    for axis, name in zip(axes, SERIES, strict=False):
        runs = case[f"retrospective_{name}"].dropna("year", how="all")
        runs = runs.isel(year=slice(-len(peels) - 12, None))
        for peel, colour in zip(peels, colours(len(peels)), strict=True):
            run = runs.sel(peel=peel).dropna("year")
            last = [-1] * bool(run.size)
            axis.plot(run["year"], run, "o-", color=colour, lw=1, ms=4, markevery=last)
        axis.plot(runs["year"], runs.sel(peel=0), color=INK)
        axis.set_title(f"Mohn's rho {words.number(float(case[f'mohn_rho_{name}']))}")
        year_axis(axis, words.axis_label(case[name]))
    caption = (
        "Each coloured line is the assessment as it would have ended at its dot; Mohn's rho is the "
        "dots' mean relative distance from the black line."
    )
    yield Figure(f"Retrospective{where}", drawing, caption)


def _yield_curve(case: xr.Dataset, where: str) -> Iterator[Part]:
    columns = ["fbar", "landings", "catch", "ssb", "recruits", "yield_per_recruit"]
    curve, points = (_group(case, prefix, columns) for prefix in ("curve", "reference"))
    points = points.sel(point=list(_POINTS)).assign_coords(point=list(_POINTS.values()))
    points = points.dropna("point", subset=["fbar"])
    last = case["fbar"].dropna("year")[-1]
    pairs = [("fbar", name) for name in ("landings", "ssb", "yield_per_recruit")]
    drawing = yield_curves(curve, pairs, points, (f"Fbar in {int(last['year'])}", float(last)))
    caption = "Without noise, and with recent biology and selectivity, each F settles at these."
    yield Figure(f"Yield curve{where}", drawing, caption)
    caption = f"{_units(points)} A point that does not exist below the greatest F is left out."
    yield Table(f"Reference points{where}", to_frame(points, columns, ["point"]), caption)
