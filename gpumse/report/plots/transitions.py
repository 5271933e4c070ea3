"""Figures of a transition to a reference F."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpumse.ensemble import Run, run
from gpumse.errors import InputError
from gpumse.management.rules.transition import Transition
from gpumse.management.simulation import Simulation
from gpumse.parameters import Grid, GridPoint, each
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.population.reference_points import EquilibriumCurve, ReferencePoints
from gpumse.report import words
from gpumse.report.blends import Blends
from gpumse.report.evaluation import Evaluation
from gpumse.report.grids import spread
from gpumse.report.page import Figure
from gpumse.report.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    colours,
    legend_below,
    panels,
    year_axis,
)

_LONG_YEARS = 50
_MAX_BLENDS = 6


def transitions(evaluation: Evaluation) -> Iterator[Figure]:
    points = [
        point
        for point in evaluation.featured
        if isinstance(evaluation.case(point).procedure.rule, Transition)
    ]
    if points:
        blends = Blends(evaluation)
        yield _yield_curve(blends, points[0])
        yield _transitions(blends, points)
        yield _single_trajectories(blends, points)


@allowing_idle_keys()
def _yield_curve(blends: Blends, point: GridPoint) -> Figure:
    case = blends.evaluation.case(point)
    settings = Run(backend="numpy", replicates=1)
    fbar = blends.evaluation.results["fbar_band"].sel(point).sel(quantile=0.5)
    before = max(blends.first_year - 1, case.stock.first_year)
    present = float(fbar.sel(year=before, method="nearest"))
    found = run(ReferencePoints(stock=case.stock), settings).squeeze()
    marks = {
        "F0.1": (float(found["fbar"].sel(point="f0.1")), GREEN),
        "Fmax": (float(found["fbar"].sel(point="fmax")), ORANGE),
        f"F in year {before}": (present, RED),
    }
    f = np.linspace(0, 1.3 * np.nanmax([0.1, *(at for at, _ in marks.values())]), 200)
    curve = run(EquilibriumCurve(stock=case.stock, f=each("f", f)), settings).squeeze()
    drawing, (axis,) = panels(1, height=3)
    axis.plot(curve["fbar"], curve["yield_per_recruit"], color=BLUE)
    for (name, (at, colour)), shape in zip(marks.items(), "^so", strict=True):
        if np.isfinite(at):
            height = np.interp(at, curve["fbar"], curve["yield_per_recruit"])
            axis.plot(at, height, shape, color=colour, label=f"{name}: {words.number(at)}")
    unit = f"{case.stock.mass_unit} / {case.stock.count_unit}"
    axis.set(xlabel=words.axis_label(curve["fbar"]), ylabel=f"Landings per recruit ({unit})")
    axis.set(xlim=(0, None), ylim=(0, None))
    legend_below(drawing, axis)
    caption = "The transition leads from the present F along this curve to the reference F."
    return Figure("The yield curve", drawing, caption)


def _transitions(blends: Blends, points: list[GridPoint]) -> Figure:
    results = blends.evaluation.results
    lines = {words.point(point): point for point in points}
    title = ""
    if dim := blends.dim:
        picks = spread(sorted(results.indexes[dim].tolist()), _MAX_BLENDS)
        lines = {words.point({dim: pick}): {**points[0], dim: pick} for pick in picks}
        title = words.point({other: points[0][other] for other in blends.others})
    series = {
        f"Median {words.axis_label(band)}": band.sel(quantile=0.5)
        for band in (results[f"{name}_band"] for name in ("catch", "fbar", "ssb"))
    }
    if blends.yearly_yield is not None:
        unit = results["catch_band"].attrs["units"]
        series = {words.with_unit("Mean yield", unit): blends.yearly_yield} | dict(
            list(series.items())[1:]
        )
    drawing, axes = panels(3, height=3)
    for axis, (label, values) in zip(axes, series.items(), strict=True):
        values = values.sel(year=slice(blends.first_year - 1, None)).compute()
        for (name, point), colour in zip(lines.items(), colours(len(lines)), strict=True):
            axis.plot(values["year"], values.sel(point), color=colour, label=name or None)
        axis.set(ylabel=label, ylim=(0, None))
        year_axis(axis)
    legend_below(drawing, axes[0], title=title or None)
    caption = "The deeper the first cut, the sooner the stock and the yield are rebuilt."
    return Figure("Transitions", drawing, caption)


def _single_trajectories(blends: Blends, points: list[GridPoint]) -> Figure:
    drawing, axes = panels(2, columns=1, height=2.2, sharex=True)
    for point, colour in zip(points, colours(len(points)), strict=True):
        one = _first_replicate(blends, point).sel(year=slice(blends.first_year - 1, None))
        for axis, name in zip(axes, ("catch", "fbar"), strict=True):
            axis.plot(one["year"], one[name], color=colour, label=words.point(point) or None)
            axis.set_ylabel(words.axis_label(one[name]))
    for axis in axes:
        axis.set_ylim(bottom=0)
        axis.axvline(blends.first_year, color=GREY, lw=1)
    year_axis(axes[-1])
    legend_below(drawing, axes[0])
    years = int(one["year"][-1]) - blends.first_year + 1
    caption = "The first replicate, run on: every strategy meets the same recruits and errors."
    return Figure(f"Single trajectories over {years} years", drawing, caption)


@allowing_idle_keys()
def _first_replicate(blends: Blends, point: GridPoint) -> xr.Dataset:
    evaluation = blends.evaluation
    case: Simulation = Grid.select(evaluation.job, point)
    years = max(blends.first_year - case.stock.first_year + _LONG_YEARS, case.years)
    # The machine that draws may have no compiler; `auto` then falls back.
    settings = Run(seed=evaluation.results.attrs["seed"], replicates=1, save=("catch", "fbar"))
    try:
        return run(case.replace(years=years), settings).isel(replicate=0)
    except InputError:  # an input by year ends with the study
        return run(case, settings).isel(replicate=0)
