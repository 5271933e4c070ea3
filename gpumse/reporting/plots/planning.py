"""The figures of a planning study: paths against their limits, the profile, and risk by year."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from gpumse.ensemble.statistics.columns import with_errors
from gpumse.parameters import GridPoint
from gpumse.planning.job import ONLY_STOCK
from gpumse.reporting import words
from gpumse.reporting.page import Figure, Part, Table
from gpumse.reporting.planning import Plans
from gpumse.reporting.plots.shared import draw_estimate, draw_fan
from gpumse.reporting.plots.style import GREY, INK, colours, legend_below, panels, year_axis

_LIMIT: dict[str, Any] = {"color": INK, "ls": "--", "lw": 1, "label": "limit, or aim"}


@dataclass(frozen=True)
class _Line:
    point: GridPoint
    look: dict[str, Any]


def plan_parts(plans: Plans) -> Iterator[Part]:
    for shared, points in plans.groups:
        suffix = f": {words.point(shared)}" if shared else ""
        lines = [
            _Line(point, {"color": colour, "label": _label(point, shared)})
            for point, colour in zip(points, colours(len(points)), strict=True)
        ]
        yield _paths(plans, lines, suffix)
        if plans.is_random and plans.case(points[0]).plan.targets:
            yield _risk(plans, lines, suffix)
        if plans.case(points[0]).plan.profile:
            yield _profile(plans, lines, suffix)
    grid = plans.results.attrs["grid"]
    if not plans.is_random and len(targets := plans.targets()):
        caption = "The closure is the shortest that would reach the level."
        yield Table("Targets", targets.astype({"deadline": int}), caption, grid, name="targets")
    mass = plans.case(plans.points[0]).units()["mass"]
    caption = f"Masses are in {mass}. The F and TAC of each year are in the table named plan."
    yield Table(
        "Every plan", plans.summary(), caption, grid, headings=plans.headings(), name="summary"
    )


def _label(point: GridPoint, shared: GridPoint) -> str:
    return words.point({dim: label for dim, label in point.items() if dim not in shared}) or "plan"


def _paths(plans: Plans, lines: Sequence[_Line], suffix: str) -> Figure:
    caption = "F is the total on each fishery's stock, bycatch included."
    if plans.is_random:
        caption += " Lines are medians, and nine replicates in ten lie within each band."
    return Figure(f"F, catch and SSB{suffix}", partial(_draw_paths, plans, lines), caption, "paths")


def _draw_paths(plans: Plans, lines: Sequence[_Line]) -> Drawing:
    case = plans.case(lines[0].point)
    stocks = list(case.named_stocks)
    fisheries = list(case.axes()["fishery"])
    unit = case.units()["mass"]
    cells = [
        *(("total_f", "fishery", name, "F") for name in fisheries),
        *(("catch", "stock", name, f"Catch ({unit})") for name in stocks),
        *(("ssb", "stock", name, f"SSB ({unit})") for name in stocks),
    ]
    columns = 2 if len(cells) == 4 else 3
    if len(stocks) == len(fisheries):  # a row for each stock
        cells = [cell for row in range(len(stocks)) for cell in cells[row :: len(stocks)]]
    drawing, axes = panels(len(cells), columns, 2.9 if len(cells) <= 4 else 1.9)
    for axis, (variable, dim, name, title) in zip(axes, cells, strict=True):
        for line in lines:
            _draw_path(axis, plans, line, variable, {dim: name})
        for line in lines:
            _draw_limits(axis, plans, line.point, variable, name)
        axis.set_title(title if name == ONLY_STOCK else f"{name}: {title}")
        axis.set_ylim(0, 1.06 * axis.dataLim.ymax or None)
        year_axis(axis)
    for axis in axes[:-columns]:
        axis.set_xlabel("")
    legend_below(drawing, *axes)
    return drawing


def _draw_path(axis: Axes, plans: Plans, line: _Line, variable: str, label: dict[str, str]) -> None:
    if f"{variable}_band" in plans.results:
        band = plans.results[f"{variable}_band"].sel({**line.point, **label}).compute()
        draw_fan(axis, band, lw=1.3, **line.look)
    else:
        path = plans.first(variable, line.point, **label)
        axis.plot(path["year"], path, lw=1.3, **line.look)


def _draw_limits(axis: Axes, plans: Plans, point: GridPoint, variable: str, name: str) -> None:
    if variable == "total_f":
        if (limit := plans.first("f_limit", point, fishery=name)) is not None:
            axis.plot(limit["year"], limit, **_LIMIT)
        return
    goal = plans.first(f"goal_{variable}", point, stock=name)
    if goal is not None and np.isfinite(goal):
        axis.axhline(float(goal), **_LIMIT)
    case = plans.case(point)
    for key, target in case.plan.targets.items():
        if target.of == variable and case.plan.stocks_of(key, case.named_stocks) == (name,):
            level, year = (plans.first(n, point, target=key) for n in ("target_level", "deadline"))
            axis.plot([case.planned[0], float(year)], [float(level)] * 2, **_LIMIT)
            axis.plot(year, level, "D", color=INK, ms=4, label="deadline")


def _risk(plans: Plans, lines: Sequence[_Line], suffix: str) -> Figure:
    caption = (
        "Risk is the probability of falling short of the target's level, times the expected "
        "shortfall if so. Bands are two standard errors."
    )
    return Figure(f"Risk by year{suffix}", partial(_draw_risk, plans, lines), caption, "risk")


def _draw_risk(plans: Plans, lines: Sequence[_Line]) -> Drawing:
    case = plans.case(lines[0].point)
    titles = {"risk": f"Risk ({case.units()['mass']})", "prob_below": "Probability of a shortfall"}
    cells = [(target, name) for target in case.plan.targets for name in titles]
    drawing, axes = panels(len(cells), 2)
    for axis, (target, name) in zip(axes, cells, strict=True):
        columns = with_errors([f"{name}_{target}"])
        for line in lines:
            value, error = (plans.results[column].sel(line.point) for column in columns)
            draw_estimate(axis, value["year"], value, error, **line.look)
        axis.set_title(f"{words.dimension(target)}: {titles[name]}")
        year_axis(axis, "")
    legend_below(drawing, *axes)
    return drawing


def _profile(plans: Plans, lines: Sequence[_Line], suffix: str) -> Figure:
    caption = (
        "The objective less its penalties, with all F multiplied and its limits ignored. "
        "A peak at 1 is one check of the plan, and no proof that no other is better."
    )
    if plans.is_random:
        caption += " This is the first replicate, for which one plan for all need not be the best."
    return Figure(f"Profile{suffix}", partial(_draw_profile, plans, lines), caption, "profile")


def _draw_profile(plans: Plans, lines: Sequence[_Line]) -> Drawing:
    drawing, (whole, near) = panels(2, 2)
    for line in lines:
        if (score := plans.first("profile", line.point)) is not None:
            score = score.dropna("multiplier")
            step = score["multiplier"].diff("multiplier").values.max(initial=0)
            reach = max(0.3, 1.01 * step)  # coarse steps still give a line
            close = score.sel(multiplier=slice(1 - reach, 1 + reach))
            for axis, part in ((whole, score), (near, close)):
                axis.plot(part["multiplier"], part, **line.look)
    for axis, title in ((whole, "Score"), (near, "Near the plan")):
        axis.axvline(1, color=GREY, lw=1)
        axis.set(title=title, xlabel="Multiplier on the plan's F")
    legend_below(drawing, whole)
    return drawing
