"""Measuring a figure's text, and breaking it into lines."""

from typing import NamedTuple

from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from gpumse.reporting.plots.stamps import Stamp, StampingRenderer, stamp
from gpumse.reporting.words import wrapped


class Size(NamedTuple):
    """Along a text's lines and across them, whichever way it is turned."""

    width: float
    height: float


class Lettering:
    """Text at some dots per inch. Sizes are in pixels, and a plain string has the usual font."""

    def __init__(self, dpi: float) -> None:
        self.dpi = dpi
        self.renderer = StampingRenderer(1, 1, dpi)
        """Only to measure with."""
        self._font = FontProperties()
        self._sizes: dict[tuple[str, float | str], Size] = {}
        self._unbroken: dict[Text, str] = {}

    def stamp(self, line: str) -> Stamp:
        return stamp(line, self._font, self.dpi)

    def size(self, text: Text) -> Size:
        key = text.get_text(), text.get_fontsize()
        if key not in self._sizes:
            box = text.get_window_extent(self.renderer)
            is_upright = text.get_rotation() == 90
            self._sizes[key] = Size(*box.size[::-1]) if is_upright else Size(*box.size)
        return self._sizes[key]

    def wrap(self, text: Text, room: float) -> bool:
        """Break a text into lines that fit the room. Say whether that changed it."""
        before = text.get_text()
        whole = self._unbroken.setdefault(text, before)
        letters = max(map(len, before.split("\n")))
        while letters > 1 and (width := self.size(text).width) > room:
            letters = max(min(int(letters * room / width), letters - 1), 1)
            text.set_text(wrapped(whole, letters))
        return text.get_text() != before
