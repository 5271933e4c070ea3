"""The figures of a planning study: paths against their limits, the stocks, risk and the profile."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from gpumse.ensemble.statistics.columns import with_errors
from gpumse.parameters import GridPoint
from gpumse.planning.job import ONLY_STOCK
from gpumse.population.reference_f import Reference
from gpumse.population.stock import Stock
from gpumse.reporting import words
from gpumse.reporting.page import Figure, Part, Table
from gpumse.reporting.planning import RISK_HEADINGS, Plans
from gpumse.reporting.plots.shared import draw_estimate, draw_fan
from gpumse.reporting.plots.style import GREY, INK, colours, legend_below, panels, year_axis
from gpumse.reporting.tables import SE_CAPTION

_LIMIT: dict[str, Any] = {"color": INK, "ls": "--", "lw": 1, "label": "limit, or target"}
_GOAL: dict[str, Any] = {"color": GREY, "ls": "-.", "lw": 1, "label": "target equilibrium"}
_BESIDE: dict[str, Any] = {"ls": ":", "lw": 1.6}
_BARS: dict[str, Any] = {"ls": "", "marker": "_", "ms": 8}
_BANDS = "Lines are medians, and nine replicates in ten lie within each band."
_RISK = (
    "Risk is the probability of falling short of the target's level, times the severity: the "
    "expected shortfall if so."
)
_REFERENCES = {"f0.1": "F0.1", "f0.1_total": "F0.1 of total yield", "fcrash": "Fcrash"}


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
        yield from _stocks(plans, lines, suffix)
        if plans.is_random and plans.case(points[0]).plan.targets:
            yield _risk(plans, lines, suffix)
        if plans.case(points[0]).plan.profile:
            yield _profile(plans, lines, suffix)
    grid = plans.results.attrs["grid"]
    if not plans.is_random and len(targets := plans.targets()):
        caption = "The closure is the shortest that would reach the level."
        yield Table("Targets", targets.astype({"deadline": int}), caption, grid, name="targets")
    mass = plans.case(plans.points[0]).units()["mass"]
    if plans.is_random and len(risks := plans.risk_by_target()):
        caption = f"{_RISK} Severity and risk are in {mass}. {SE_CAPTION}"
        yield Table("Risk by target", risks, caption, grid, headings=RISK_HEADINGS)
    fishing = plans.fishing(plans.points[:1])
    caption = f"The table named plan has each year's {fishing} and TAC."
    yield Table(
        "Every plan", plans.summary(), caption, grid, headings=plans.headings(), name="summary"
    )


def _label(point: GridPoint, shared: GridPoint) -> str:
    return words.point({dim: label for dim, label in point.items() if dim not in shared}) or "plan"


def _paths(plans: Plans, lines: Sequence[_Line], suffix: str) -> Figure:
    fishing = plans.fishing([line.point for line in lines])
    plan = plans.case(lines[0].point).plan
    caption = []
    if "effort" in fishing:
        caption.append("Effort is the multiplier on the selectivity.")
    if _differ(plans, lines, "directed_f", "total_f"):
        caption.append(
            f"Solid lines are the total {fishing} on each fishery's stock, with any bycatch and "
            f"implementation error. Dotted lines are the directed {fishing} as planned."
        )
    if plan.needs_goal:
        caption.append(f"The target equilibrium is that of {_reference(plan.target_f)}.")
    if _limits_change(plans, lines):
        caption.append(
            "Bars mark how far each TAC may fall or rise from that of the year before. "
            "The TAC is dotted where it is not the catch."
        )
    caption.append(_BANDS if plans.is_random else "Each line is a plan.")
    title = f"{words.heading(fishing)}, catch and SSB{suffix}"
    return Figure(title, partial(_draw_paths, plans, lines), " ".join(caption), "paths")


def _limits_change(plans: Plans, lines: Sequence[_Line]) -> bool:
    return any(plans.case(line.point).plan.catch_change for line in lines)


def _reference(point: Reference) -> str:
    name = _REFERENCES.get(point.at, words.dimension(point.at))
    return name if (point.times.values == 1).all() else f"a multiple of {name}"


def _draw_paths(plans: Plans, lines: Sequence[_Line]) -> Drawing:
    case = plans.case(lines[0].point)
    stocks = list(case.named_stocks)
    fisheries = list(case.axes()["fishery"])
    unit = case.units()["mass"]
    fishing = plans.fishing([line.point for line in lines])
    cells = [
        *(("total_f", "fishery", name, words.heading(fishing)) for name in fisheries),
        *(("catch", "stock", name, f"Catch ({unit})") for name in stocks),
        *(("ssb", "stock", name, f"SSB ({unit})") for name in stocks),
    ]
    columns = 2 if len(cells) == 4 else 3
    if len(stocks) == len(fisheries):  # a row for each stock
        cells = [cell for row in range(len(stocks)) for cell in cells[row :: len(stocks)]]
    drawing, axes = panels(len(cells), columns, 2.9 if len(cells) <= 4 else 1.9)
    shows_directed = _differ(plans, lines, "directed_f", "total_f")
    shows_tac = _limits_change(plans, lines) and _differ(plans, lines, "tac", "catch")
    for axis, (variable, dim, name, title) in zip(axes, cells, strict=True):
        for line in lines:
            _draw_path(axis, plans, line, variable, {dim: name})
        if variable == "catch" and shows_tac:
            _draw_beside(axis, plans, lines, "tac", {dim: name}, "TAC")
        if variable == "total_f" and shows_directed:
            _draw_beside(axis, plans, lines, "directed_f", {dim: name}, f"directed {fishing}")
        for line in lines:
            _draw_aims(axis, plans, line.point, variable, {dim: name})
            if variable == "catch":
                _draw_allowed_change(axis, plans, line, name)
        _finish(axis, name, title)
    return _with_legend(drawing, axes, columns)


def _stocks(plans: Plans, lines: Sequence[_Line], suffix: str) -> Iterator[Figure]:
    """Yield a figure of the stocks with ages. The biomass of any other is its SSB."""
    aged = plans.case(lines[0].point).aged_stocks
    if aged and _path(plans, "biomass", lines[0].point) is not None:
        caption = "Total biomass is that of 1 January, and dotted lines are the SSB."
        caption += f" {_BANDS}" * plans.is_random
        draw = partial(_draw_stocks, plans, lines, aged)
        yield Figure(f"Biomass and recruits{suffix}", draw, caption, "biomass")


def _draw_stocks(plans: Plans, lines: Sequence[_Line], stocks: Mapping[str, Stock]) -> Drawing:
    cells = [
        cell
        for name, stock in stocks.items()
        for cell in (
            (name, "biomass", f"Total biomass ({stock.mass_unit})"),
            (name, "recruits", words.with_unit("Recruits", stock.count_unit)),
        )
    ]
    drawing, axes = panels(len(cells), 2, 2.9 if len(cells) <= 4 else 1.9)
    for axis, (name, variable, title) in zip(axes, cells, strict=True):
        for line in lines:
            _draw_path(axis, plans, line, variable, {"stock": name})
            _draw_aims(axis, plans, line.point, variable, {"stock": name})
        if variable == "biomass":
            _draw_beside(axis, plans, lines, "ssb", {"stock": name}, "SSB")
        _finish(axis, name, title)
    return _with_legend(drawing, axes, 2)


def _finish(axis: Axes, name: str, title: str) -> None:
    axis.set_title(title if name == ONLY_STOCK else f"{name}: {title}")
    axis.set_ylim(0, 1.06 * axis.dataLim.ymax or None)
    year_axis(axis)


def _with_legend(drawing: Drawing, axes: Sequence[Axes], columns: int) -> Drawing:
    for axis in axes[:-columns]:
        axis.set_xlabel("")
    legend_below(drawing, *axes)
    return drawing


def _path(plans: Plans, variable: str, point: GridPoint, **label: str) -> Any:
    """Return a variable by year, as its median if it is random; None if the results lack that."""
    if f"{variable}_band" in plans.results:
        band = plans.results[f"{variable}_band"]
        return band.sel({**point, **label, "quantile": 0.5}).compute()
    return None if plans.is_random else plans.first(variable, point, **label)


def _differ(plans: Plans, lines: Sequence[_Line], planned: str, realised: str) -> bool:
    """Whether two variables part in any planned year, by more than a band's own error."""
    pairs = ([_path(plans, name, line.point) for name in (planned, realised)] for line in lines)
    return any(
        one is not None and bool((abs(one - other) > 0.01 * other.max("year")).any())
        for one, other in pairs
    )


def _draw_path(axis: Axes, plans: Plans, line: _Line, variable: str, label: dict[str, str]) -> None:
    if f"{variable}_band" in plans.results:
        band = plans.results[f"{variable}_band"].sel({**line.point, **label}).compute()
        draw_fan(axis, band, lw=1.3, **line.look)
    else:
        path = plans.first(variable, line.point, **label)
        axis.plot(path["year"], path, lw=1.3, **line.look)


def _draw_beside(
    axis: Axes, plans: Plans, lines: Sequence[_Line], variable: str, at: dict[str, str], name: str
) -> None:
    """Draw a second variable dotted, in each plan's colour, with one entry in the legend."""
    for line in lines:
        path = _path(plans, variable, line.point, **at)
        # Unclipped, or a closed fishery would hide under the axis.
        axis.plot(path["year"], path, color=line.look["color"], **_BESIDE, clip_on=False, zorder=3)
    axis.plot([], [], color=INK, label=name, **_BESIDE)


def _draw_aims(
    axis: Axes, plans: Plans, point: GridPoint, variable: str, at: dict[str, str]
) -> None:
    """Draw the limit on F, the target equilibrium and any targets that bear on a variable."""
    if variable == "total_f":
        for name, look in (("f_limit", _LIMIT), ("goal_f", _GOAL)):
            if (level := plans.first(name, point, **at)) is not None:
                axis.plot(level["year"], level, **look)
        return
    goal = plans.first(f"goal_{variable}", point, **at)
    if goal is not None and np.isfinite(goal):
        axis.axhline(float(goal), **_GOAL)
    case = plans.case(point)
    for key, target in case.plan.targets.items():
        if target.of == variable and case.plan.stocks_of(key, case.named_stocks) == (at["stock"],):
            level, year = (plans.first(n, point, target=key) for n in ("target_level", "deadline"))
            axis.plot([case.planned[0], float(year)], [float(level)] * 2, **_LIMIT)
            axis.plot(year, level, "D", color=INK, ms=4, label="deadline")


def _draw_allowed_change(axis: Axes, plans: Plans, line: _Line, stock: str) -> None:
    case = plans.case(line.point)
    if not (change := case.plan.catch_change):
        return
    tac, catch = (_path(plans, name, line.point, stock=stock) for name in ("tac", "catch"))
    if tac is None:
        return
    years = list(case.planned[0 if change.anchored else 1 :])
    before = tac.fillna(catch).shift(year=1).sel(year=years)
    most = float(change.most.values.mean())
    for factor in (1 - most, 1 + most):
        axis.plot(years, factor * before, color=line.look["color"], **_BARS)
    axis.plot([], [], color=INK, label="limits on the change", **_BARS)


def _risk(plans: Plans, lines: Sequence[_Line], suffix: str) -> Figure:
    caption = f"{_RISK} Bands are two standard errors."
    return Figure(f"Risk by year{suffix}", partial(_draw_risk, plans, lines), caption, "risk")


def _draw_risk(plans: Plans, lines: Sequence[_Line]) -> Drawing:
    case = plans.case(lines[0].point)
    unit = case.units()["mass"]
    titles = {
        "prob_below": "Probability of a shortfall",
        "severity": f"Severity ({unit})",
        "risk": f"Risk ({unit})",
    }
    targets = case.plan.targets
    cells = [(t, name) for t in targets for name in titles if f"{name}_{t}" in plans.results]
    drawing, axes = panels(len(cells), len(cells) // len(targets))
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
    fishing = plans.fishing([line.point for line in lines])
    caption = (
        f"The objective less its penalties, with all {fishing} multiplied and its limits ignored. "
        "A peak at 1 is one check of the plan, and no proof that no other is better."
    )
    if plans.is_random:
        caption += " This is the first replicate, for which one plan for all need not be the best."
    return Figure(f"Profile{suffix}", partial(_draw_profile, plans, lines), caption, "profile")


def _draw_profile(plans: Plans, lines: Sequence[_Line]) -> Drawing:
    drawing, (whole, near) = panels(2, 2)
    fishing = plans.fishing([line.point for line in lines])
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
        axis.set(title=title, xlabel=f"Multiplier on the plan's {fishing}")
    legend_below(drawing, whole)
    return drawing
