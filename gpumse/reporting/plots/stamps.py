"""Lines of text as small pictures, each made once, and a renderer that writes with them.

A report repeats most of its numbers and labels, and Agg sets a line afresh, a letter at a time,
whenever it is measured or drawn.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, cast

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase
from matplotlib.backends.backend_agg import RendererAgg, get_hinting_flag
from matplotlib.font_manager import FontProperties, findfont, get_font
from numpy.typing import NDArray

_SUBPIXELS = 64


@dataclass(frozen=True)
class Stamp:
    """A line of black text. Its sizes are in pixels."""

    picture: NDArray[np.uint8]
    """Over (row, column, RGBA), the lowest row first. Digits lie midway between top and bottom."""
    baseline: int
    """The rows below the baseline."""
    indent: float
    """From the start of the line to that of the picture."""
    metrics: tuple[float, float, float]
    """The width, height and descent of its ink."""

    @property
    def upright(self) -> NDArray[np.uint8]:
        """The picture, to be read from the bottom up."""
        return np.rot90(self.picture, -1).copy()


@lru_cache(2048)
def stamp(line: str, font: FontProperties, dpi: float) -> Stamp:
    """Set a line in a font, which must not be changed afterwards."""
    face = get_font(_files(font))
    face.clear()
    face.set_size(font.get_size_in_points(), dpi)
    face.set_text(line, 0, flags=get_hinting_flag())
    width, height = np.divide(face.get_width_height(), _SUBPIXELS)
    descent = face.get_descent() / _SUBPIXELS
    face.draw_glyphs_to_bitmap(antialiased=True)
    ink = np.asarray(face.get_image())[::-1]
    em = font.get_size_in_points() * dpi / 72
    sunk = round(descent) + 1  # FreeType's bitmap has a blank row underneath
    baseline = max(math.ceil(em / 4), sunk)
    rows = baseline + max(math.ceil(em), len(ink) - sunk)
    picture = np.zeros((rows, ink.shape[1], 4), np.uint8)
    picture[baseline - sunk :][: len(ink), :, 3] = ink
    indent = face.get_bitmap_offset()[0] / _SUBPIXELS
    return Stamp(picture, baseline, indent, (width, height, descent))


@lru_cache(32)
def _files(font: FontProperties) -> tuple[str, ...]:
    """Return a file for each of a font's families. The later ones lend what the first lacks."""
    files = []
    for family in font.get_family():
        one = font.copy()
        one.set_family(family)
        files.append(findfont(one))
    return tuple(files)


class StampingRenderer(RendererAgg):
    """Writes plain black text, level or upright, with stamps."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        if ismath:
            metrics = RendererAgg.get_text_width_height_descent(self, s, prop, ismath)
            return cast(tuple[float, float, float], metrics)
        return stamp(s, prop.copy(), self.dpi).metrics

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90) or gc.get_rgb() != (0, 0, 0, 1):
            RendererAgg.draw_text(self, gc, x, y, s, prop, angle, ismath, mtext)
            return
        line = stamp(s, prop.copy(), self.dpi)
        up = self.height - y
        if angle:
            left = x + line.baseline - len(line.picture)
            self.draw_image(gc, round(left), round(up + line.indent), line.upright)
        else:
            self.draw_image(gc, round(x + line.indent), round(up - line.baseline), line.picture)
