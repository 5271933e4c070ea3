"""Drawing a study's own charts."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from gpumse.evaluation.selection import Selected
from gpumse.reporting import words
from gpumse.reporting.grids import spread
from gpumse.reporting.options import Chart
from gpumse.reporting.plots.shared import draw_estimate
from gpumse.reporting.plots.style import INK, colours, legend_below, panels, year_axis

_MAX_LINES = 12
_MAX_PANELS = 12
_MAX_MARKED_POINTS = 12
_LABEL_SIZE = (0.06, 0.05)
"""The width and height of a point's label, as shares of a panel's."""
_DASHES = ("-", "--", ":", "-.")
Case = dict[str, Any]


def chart_caption(chart: Chart, rows: Selected) -> str:
    """Return a chart's caption, and what else a reader must know of it."""
    said = [chart.caption]
    errors = rows.frame.filter([f"{name}_se" for panel in chart.y for name in panel])
    if (errors > 0).any(axis=None) and not chart.along:
        said.append("Shading or a bar is two standard errors.")
    cases = _cases(rows.frame, chart.panels)
    if len(_lines(chart, rows)) > _MAX_LINES or len(cases) > _most_cases(chart):
        said.append("Only some of the labels are drawn.")
    return " ".join(said).strip()


def draw_chart(chart: Chart, rows: Selected, heading: Callable[[str], str]) -> Drawing:
    """Draw a panel for each result and each label of `panels`. `heading` names a column."""
    cases = spread(_cases(rows.frame, chart.panels), _most_cases(chart))
    lines = spread(_lines(chart, rows), _MAX_LINES)
    count = len(chart.y) * len(cases)
    columns = len(cases) if 1 < len(cases) <= 4 else 2 if count == 4 else 3
    drawing, axes = panels(count, columns, 3.4 if count <= 2 else 2.7)
    shared = list(dict.fromkeys(name for names in chart.y if len(names) > 1 for name in names))
    for axis, (names, case) in zip(axes, itertools.product(chart.y, cases), strict=True):
        for line, shade in zip(lines, colours(len(lines)), strict=True):
            for name in names:
                look = {"color": shade, "label": words.heading(words.point(line))}
                if name in shared:
                    look |= _told_apart(name, shared, heading, by_colour=len(lines) == 1)
                elif shared and len(lines) == 1:
                    look["color"] = INK
                _draw_line(axis, chart, _at(rows.frame, case | line), name, **look)
        axis.set(title=words.heading(words.point(case)), xlabel=chart.x_label or heading(chart.x))
        axis.set_ylabel(words.wrapped(chart.y_label or _shared_words([*map(heading, names)]), 34))
        for name in filter(chart.guides.__contains__, names):
            points = [_at(rows.frame, case | line).dropna(subset=name) for line in lines]
            _draw_guide(axis, points, chart.x, chart.guides[name], heading)
        if chart.x == "year":
            year_axis(axis)
        if not chart.along and not (_at(rows.frame, case)[list(names)] < 0).any(axis=None):
            axis.set_ylim(bottom=-0.02 * axis.get_ylim()[1])
    if shared and len(lines) > 1:
        _add_keys(axes[-1], lines, {heading(name): _dashes(name, shared) for name in shared})
    for axis in axes:
        _thin_labels(axis)
    legend_below(drawing, *axes)
    return drawing


def _thin_labels(axis: Axes) -> None:
    """Remove each point's label that would be printed over an earlier one."""
    axis.autoscale_view()
    kept: list[Any] = []
    for text in list(axis.texts):
        assert isinstance(text, Annotation)
        place = axis.transLimits.transform(text.xy)
        if any((abs(place - other) < _LABEL_SIZE).all() for other in kept):
            text.remove()
        else:
            kept.append(place)


def _dashes(name: str, shared: Sequence[str]) -> Any:
    return _DASHES[shared.index(name) % len(_DASHES)]


def _told_apart(
    name: str, shared: Sequence[str], heading: Callable[[str], str], by_colour: bool
) -> dict[str, Any]:
    """Return the look of one of the results that share a panel."""
    if by_colour:
        return {"color": colours(len(shared))[shared.index(name)], "label": heading(name)}
    return {"ls": _dashes(name, shared), "label": ""}


def _add_keys(axis: Axes, lines: Sequence[Case], dashes: Mapping[str, Any]) -> None:
    """Give the legend each colour once and each dash once, in place of every pair."""
    for line, shade in zip(lines, colours(len(lines)), strict=True):
        axis.add_line(Line2D([], [], color=shade, label=words.heading(words.point(line))))
    for label, dash in dashes.items():
        axis.add_line(Line2D([], [], color=INK, ls=dash, label=label))


def _draw_line(axis: Axes, chart: Chart, points: Any, name: str, **look: Any) -> None:
    points = points.dropna(subset=[chart.x, name])
    error = points.get(f"{name}_se", 0 * points[name]).fillna(0).to_numpy()
    x = points[chart.x]
    y = points[name].to_numpy(float)
    if not pd.api.types.is_numeric_dtype(x) or pd.api.types.is_bool_dtype(x):
        look |= {"ls": "", "marker": "o"}
        axis.errorbar(list(map(words.spoken, x)), y, 2 * error, **look)
    elif chart.along:
        axis.plot(x, y, marker="o", ms=3, **look)
        marked = spread(list(zip(points[chart.along], x, y, strict=True)), _MAX_MARKED_POINTS)
        for label, *place in marked:
            offset: Any = {"xytext": (3, 3), "textcoords": "offset points", "fontsize": 7}
            axis.annotate(words.spoken(label), tuple(place), color=look["color"], **offset)
    else:
        order = np.argsort(x.to_numpy(), kind="stable")
        look |= {"marker": "o" if len(x) < 8 else "", "ms": 3}
        draw_estimate(axis, x.to_numpy()[order], y[order], error[order], **look)


def _draw_guide(
    axis: Axes, lines: Sequence[Any], x: str, name: str, heading: Callable[[str], str]
) -> None:
    """Draw a level behind the points of each line."""
    look: Any = {"color": "grey", "dashes": (4, 3), "lw": 1, "zorder": 1, "label": heading(name)}
    for points in lines:
        is_named = not pd.api.types.is_any_real_numeric_dtype(points[x])
        ordered = points if is_named else points.sort_values(x)
        axis.plot(ordered[x].map(words.spoken) if is_named else ordered[x], ordered[name], **look)


def _shared_words(headings: Sequence[str]) -> str:
    """Return the label of an axis: its one heading, or the unit that several have in common."""
    units = {
        heading.rpartition(" (")[2].rstrip(")") * heading.endswith(")") for heading in headings
    }
    return headings[0] if len(headings) == 1 else units.pop() if len(units) == 1 else ""


def _most_cases(chart: Chart) -> int:
    return max(_MAX_PANELS // len(chart.y), 1)


def _lines(chart: Chart, rows: Selected) -> list[Case]:
    """Return the labels of each line. Where `x` is a result, one dimension runs along it."""
    named = (chart.x, chart.along, *chart.lines, *chart.panels)
    others = [dim for dim in rows.dims if dim not in named and rows.frame[dim].nunique() > 1]
    if chart.x not in rows.dims and not chart.along:
        others = others[:-1]
    return _cases(rows.frame, [*chart.lines, *others])


def _cases(frame: Any, dims: Sequence[str]) -> list[Case]:
    return list(frame[list(dims)].drop_duplicates().to_dict("records")) if dims else [{}]


def _at(frame: Any, case: Case) -> Any:
    return frame[(frame[list(case)] == pd.Series(case, dtype=object)).all(axis=1)]
