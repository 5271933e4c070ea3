"""Placing a figure's panels so that their numbers, labels, titles and legend all have room.

It does the job of Matplotlib's constrained layout for a plain grid, in a small part of the time.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from numpy.typing import NDArray

from gpumse.reporting.plots.lettering import Lettering
from gpumse.reporting.plots.ruler import Ruler

# In inches.
_PADDING = 0.05
_OVERHANG = 0.1
_LEAST_WIDTH = 0.9
_LEAST_HEIGHT = 1.2

_MAX_PASSES = 8


class _Margins(NamedTuple):
    """The pixels that a panel needs on each side."""

    left: float
    right: float
    top: float
    bottom: float


class _Panel:
    """One cell of the grid: its axes, and all that stands round them."""

    def __init__(self, axes: Axes, lettering: Lettering) -> None:
        cell: Any = axes.get_subplotspec()
        self.axes = axes
        self.row: int = cell.rowspan.start
        self.column: int = cell.colspan.start
        self.bottom = Ruler(axes.xaxis, lettering)
        self.left = Ruler(axes.yaxis, lettering)
        self._lettering = lettering
        axes.title.set_x(0)
        axes.title.set_horizontalalignment("left")

    def margins(self) -> _Margins:
        """Choose the ticks for its present size, and return the room that it then needs."""
        self.bottom.choose_ticks()
        self.left.choose_ticks()
        inner = self.axes.bbox
        outer = Bbox.union([inner, self.bottom.extent(), self.left.extent(), *self._protruding()])
        left, bottom = np.subtract(inner.min, outer.min)
        right, top = np.subtract(outer.max, inner.max)
        return _Margins(left, right, max(top, self._title_height()), bottom)

    def title_row_start(self) -> float:
        """Return the leftmost pixel that it takes at the height of the titles, or infinity."""
        label = self.left.label
        if label.get_text() and self._lettering.size(label).width > self.axes.bbox.height:
            return float(self.left.extent().x0)
        return float(self.axes.bbox.x0) if self.axes.title.get_text() else math.inf

    def _title_height(self) -> float:
        if not self.axes.title.get_text():
            return 0
        gap = float(mpl.rcParams["axes.titlepad"]) * self._lettering.dpi / 72
        return gap + self._lettering.size(self.axes.title).height

    def _protruding(self) -> list[Bbox]:
        """Return the extents of any colour bar, and of marks that are not clipped."""
        marks = (line for line in self.axes.lines if not line.get_clip_on())
        drawn = (*self.axes.child_axes, *marks)
        boxes = (one.get_tightbbox(self._lettering.renderer) for one in drawn)
        return [box for box in boxes if box is not None and np.isfinite(box.extents).all()]


def lay_out(figure: Figure) -> None:
    """Give every panel its rulers and its place. The figure grows if they would not fit."""
    lettering = Lettering(figure.dpi)
    panels = [_Panel(axes, lettering) for axes in figure.axes]
    legend = sum(one.get_window_extent(lettering.renderer).y1 for one in figure.legends)
    size = _place(figure, panels, legend, _LEAST_HEIGHT * figure.dpi)
    # Ticks and line breaks depend on a panel's size, and it on them.
    for _ in range(_MAX_PASSES):
        before = size
        has_wrapped = _wrap_texts(figure, panels, lettering)
        # Further lines of text lengthen the figure, since lower panels would need yet more.
        least = before[1] if has_wrapped else _LEAST_HEIGHT * figure.dpi
        size = _place(figure, panels, legend, least)
        if not has_wrapped and np.allclose(size, before, rtol=0.03):
            break


def _place(
    figure: Figure, panels: Sequence[_Panel], legend: float, least_height: float
) -> NDArray[np.float64]:
    """Set the panels within the widest margins of each row and column. Return their one size."""
    grid: Any = panels[0].axes.get_gridspec()
    across = np.zeros((grid.ncols, 2))
    down = np.zeros((grid.nrows, 2))
    for panel in panels:
        left, right, top, bottom = np.add(panel.margins(), _PADDING * figure.dpi)
        across[panel.column] = np.maximum(across[panel.column], (left, right))
        down[panel.row] = np.maximum(down[panel.row], (top, bottom))
    down[-1, 1] += legend
    least = np.multiply((_LEAST_WIDTH * figure.dpi, least_height), (grid.ncols, grid.nrows))
    size = np.maximum(figure.bbox.size, np.ceil(least + np.array([across.sum(), down.sum()])))
    figure.set_size_inches(*size / figure.dpi)
    lefts, width = _cells(across / size[0])
    tops, height = _cells(down / size[1])
    for panel in panels:
        panel.axes.set_position((lefts[panel.column], 1 - tops[panel.row] - height, width, height))
    return np.array([width * size[0], height * size[1]])


def _cells(margins: NDArray[np.float64]) -> tuple[NDArray[np.float64], float]:
    """Share out a length of one among cells with margins. Return their starts and their size."""
    size = (1 - margins.sum()) / len(margins)
    ends = np.cumsum(margins.sum(axis=1) + size)
    return ends - margins[:, 1] - size, size


def _wrap_texts(figure: Figure, panels: Sequence[_Panel], lettering: Lettering) -> bool:
    """Keep each label beside its panel, and each title short of the next. Say if any changed."""
    changed = False
    for panel in panels:
        box = panel.axes.bbox
        later = (one for one in panels if one.row == panel.row and one.column > panel.column)
        end = min([figure.bbox.x1, *(one.title_row_start() for one in later)])
        changed |= lettering.wrap(panel.axes.title, end - box.x0 - _PADDING * figure.dpi)
        # A label is centred, and may pass the ends of its panel a little.
        beside, above = np.minimum(np.subtract(figure.bbox.max, box.max), _OVERHANG * figure.dpi)
        changed |= lettering.wrap(panel.bottom.label, box.width + 2 * beside)
        changed |= lettering.wrap(panel.left.label, box.height + 2 * above)
    return changed
