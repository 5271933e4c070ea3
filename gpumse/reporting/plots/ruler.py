"""The grid lines, tick marks, numbers and label along one side of a panel.

Matplotlib makes five artists for each tick and measures them again and again, which takes most of
a figure's time. A ruler asks the same locator and formatter, and draws straight to the renderer.
"""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import XAxis, YAxis
from matplotlib.backend_bases import RendererBase
from matplotlib.path import Path
from matplotlib.transforms import Bbox, IdentityTransform
from numpy.typing import NDArray

from gpumse.reporting.plots.lettering import Lettering

# In points.
_LINE_WIDTH = 0.8
_MARK_LENGTH = 3.5
_TO_NUMBERS = 6.0
_TO_LABEL = 4.0
_BETWEEN_NUMBERS = 2.0


class Ruler(Artist):
    """Stands in for an axis, which it hides. Its distances are in pixels."""

    zorder = 0.5  # under the data

    def __init__(self, axis: XAxis | YAxis, lettering: Lettering) -> None:
        super().__init__()
        self.label = axis.label
        self.numbers: list[str] = []
        """One for each tick, or none where a neighbouring panel shows them."""
        self._pictures: list[NDArray[np.uint8]] = []
        self._places: NDArray[np.float64] = np.empty(0)
        """Of the ticks, from 0 at one end of the panel to 1 at the other."""
        self._axis = axis
        self._lettering = lettering
        self._panel: Any = axis.axes
        self._along, self._across = (0, 1) if isinstance(axis, XAxis) else (1, 0)
        self._point = lettering.dpi / 72
        self._is_numbered = axis.majorTicks[0].label1.get_visible()
        self._has_grid = axis.majorTicks[0].gridline.get_visible()
        axis.set_visible(False)
        self._panel.add_artist(self)

    def choose_ticks(self) -> None:
        """Take the ticks that suit the panel's present size."""
        values = np.asarray(self._axis.get_majorticklocs(), float)
        scale = self._axis.get_transform()
        first, last = scale.transform(self._axis.get_view_interval())
        places = (scale.transform(values) - first) / (last - first)
        is_shown = np.abs(places - 0.5) <= 0.5 + 1e-9
        self._places = places[is_shown]
        if not self._is_numbered:
            return
        texts = self._axis.get_major_formatter().format_ticks(values.tolist())
        self.numbers = [texts[i].replace("\n", " ") for i in np.flatnonzero(is_shown)]
        stamps = list(map(self._lettering.stamp, self.numbers))
        self._pictures = [stamp.picture for stamp in stamps]
        if isinstance(self._axis, XAxis) and self._is_crowded():
            self._pictures = [stamp.upright for stamp in stamps]

    def number_boxes(self) -> NDArray[np.float64]:
        """Return the lower left and upper right of each number, over (number, corner, x or y)."""
        sizes = np.reshape([picture.shape[1::-1] for picture in self._pictures], (-1, 2))
        anchors = self._points(self._places[: len(sizes)], -_TO_NUMBERS * self._point)
        shares = np.ones(2)
        shares[self._along] = 0.5
        corners = np.round(anchors - shares * sizes)
        return np.stack([corners, corners + sizes], axis=1)

    def extent(self) -> Bbox:
        """Return the box round its marks and numbers, and the depth of its label."""
        depth = self._to_label() - _TO_LABEL * self._point
        if self.label.get_text():
            depth = self._to_label() + self._lettering.size(self.label).height
        outermost = self._points(np.array([0.5]), -depth)
        points = np.concatenate([outermost, self.number_boxes().reshape(-1, 2)])
        return Bbox([points.min(axis=0), points.max(axis=0)])

    def draw(self, renderer: RendererBase) -> None:
        if self._has_grid:
            length = self._panel.bbox.size[self._across]
            self._draw_lines(renderer, length, mpl.rcParams["grid.color"])
        self._draw_lines(renderer, -_MARK_LENGTH * self._point, "black")
        pen = renderer.new_gc()
        for picture, ((x, y), _) in zip(self._pictures, self.number_boxes(), strict=True):
            renderer.draw_image(pen, x, y, picture)
        (middle,) = self._points(np.array([0.5]), -self._to_label())
        self.label.set_transform(IdentityTransform())
        self.label.set_position(middle)
        self.label.draw(renderer)

    def _is_crowded(self) -> bool:
        starts, ends = np.sort(self.number_boxes()[..., self._along], axis=0).T
        return bool((starts[1:] - ends[:-1] < _BETWEEN_NUMBERS * self._point).any())

    def _to_label(self) -> float:
        if not self._pictures:
            return (_MARK_LENGTH + _TO_LABEL) * self._point
        deepest: int = max(picture.shape[self._along] for picture in self._pictures)
        return (_TO_NUMBERS + _TO_LABEL) * self._point + deepest

    def _draw_lines(self, renderer: RendererBase, length: float, colour: str) -> None:
        """Draw a line from each tick into the panel, or out of it if the length is negative."""
        ends = np.stack([self._points(self._places, inward) for inward in (0, length)], axis=1)
        codes = np.tile([Path.MOVETO, Path.LINETO], len(ends))
        pen = renderer.new_gc()
        pen.set_foreground(colour)
        pen.set_linewidth(_LINE_WIDTH)
        renderer.draw_path(pen, Path(ends.reshape(-1, 2), codes), IdentityTransform())

    def _points(self, places: NDArray[np.float64], inward: float) -> NDArray[np.float64]:
        """Return the pixels at some places along the panel's edge, moved so far into the panel."""
        start, end = self._panel.bbox.get_points()
        points = np.empty((len(places), 2))
        points[:, self._along] = start[self._along] + places * (end - start)[self._along]
        points[:, self._across] = start[self._across] + inward
        return points
