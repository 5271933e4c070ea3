"""How every figure looks."""

import math
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import AutoLocator, FuncFormatter, MaxNLocator, ScalarFormatter

from gpumse.reporting.plots import png
from gpumse.reporting.plots.layout import lay_out
from gpumse.reporting.plots.stamps import StampingRenderer
from gpumse.reporting.words import wrapped

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = PALETTE = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#f0e442",
)  # fmt: skip
INK = "#1c2430"
GREY = "#8a94a3"
_WIDTH = 10.0
_UNLABELLED = re.compile(r"|None|_nolegend_|_(child|container)\d+")


@contextmanager
def style() -> Iterator[None]:
    settings: Any = {
        "text.parse_math": False,  # a user's dollar sign is a dollar sign
        "figure.dpi": 130,
        "figure.autolayout": False,
        "figure.constrained_layout.use": False,
        "font.size": 9.5,
        "axes.prop_cycle": cycler(color=PALETTE),
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.facecolor": "none",
        "axes.grid": True,
        "axes.axisbelow": True,
        "axes.titlesize": 10,
        "axes.titlelocation": "center",  # the one title that Axes exposes; the layout moves it
        "axes.titley": 1.0,
        "axes.formatter.useoffset": False,
        "grid.color": "#e6e9ee",
        "legend.frameon": False,
        "lines.linewidth": 1.5,
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class Surface(Protocol):
    """Where a figure is drawn."""

    def grid(
        self, count: int, shape: tuple[int, int], size: tuple[float, float], **sharing: Any
    ) -> tuple[Figure, list[Axes]]:
        """Return so many axes in (rows, columns), which are meant for a size in inches."""

    def legend(self, figure: Figure, handles: list[Any], columns: int, title: str | None) -> Legend:
        """Add the legend of all those axes, with blank labels."""


class _Picture:
    """A figure of its own, for the page."""

    def grid(
        self, count: int, shape: tuple[int, int], size: tuple[float, float], **sharing: Any
    ) -> tuple[Figure, list[Axes]]:
        figure = Figure(figsize=size)
        return figure, first_axes(figure.subplots(*shape, squeeze=False, **sharing), count)

    def legend(self, figure: Figure, handles: list[Any], columns: int, title: str | None) -> Legend:
        blanks = [" "] * len(handles)
        return figure.legend(handles, blanks, title=title, loc="lower center", ncols=columns)


_SURFACE: ContextVar[Surface] = ContextVar("surface", default=_Picture())  # noqa: B039 (stateless)


@contextmanager
def drawing_on(surface: Surface) -> Iterator[None]:
    """Put whatever is drawn inside on a surface other than the page's."""
    token = _SURFACE.set(surface)
    try:
        yield
    finally:
        _SURFACE.reset(token)


def panels(
    count: int, columns: int = 3, height: float = 2.8, **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, with its axes in reading order."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    size = (_WIDTH, height * rows + 0.5)
    figure, axes = _SURFACE.get().grid(count, (rows, columns), size, **sharing)
    for axis in axes:
        axis.yaxis.set_major_formatter(FuncFormatter(thousands))
    return figure, axes


def first_axes(grid: Any, count: int) -> list[Axes]:
    """Return the first axes of a grid, and remove the rest."""
    for spare in grid.flat[count:]:
        spare.remove()
    return list(grid.flat[:count])


def thousands(value: float, _position: object = None) -> str:
    return f"{round(value, 12) + 0:,.10g}"


class _RoomyLocator(AutoLocator):
    """Matplotlib leaves room for labels of three ems, which a million tonnes overflows."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        ems = 1 + 0.55 * len(f"{max(abs(vmin), abs(vmax)):,.0f}")
        room = self.axis.get_tick_space()  # type: ignore[union-attr]
        self.set_params(nbins=int(np.clip(room * min(3 / ems, 1), 3, 9)))
        return super().tick_values(vmin, vmax)


def finish_axes(axes: Sequence[Axes]) -> None:
    """Keep the numbers along each horizontal axis apart and in full, and name no bare axis."""
    for axis in axes:
        greatest = max(map(abs, axis.get_xlim()))
        is_plain = 1e-4 < greatest < 10_000  # as years are, which take no comma
        if not is_plain and isinstance(axis.xaxis.get_major_formatter(), ScalarFormatter):
            axis.xaxis.set_major_formatter(FuncFormatter(thousands))
        if not axis.xaxis.majorTicks[0].label1.get_visible():
            axis.set_xlabel("")
        if type(axis.xaxis.get_major_locator()) is AutoLocator:
            axis.xaxis.set_major_locator(_RoomyLocator())


def to_png(figure: Figure) -> bytes:
    """Lay out a figure from `panels`, and return its picture."""
    finish_axes(figure.axes)
    lay_out(figure)
    width, height = np.round(figure.bbox.size).astype(int).tolist()
    renderer = StampingRenderer(width, height, figure.dpi)
    figure.draw(renderer)
    return png.encode(np.asarray(renderer.buffer_rgba()), figure.dpi)


def colours(count: int) -> Sequence[Any]:
    """Distinct colours for a few lines, and an ordered scale for many."""
    return (
        PALETTE[:count]
        if count <= 6
        else list(mpl.colormaps["viridis"](np.linspace(0, 0.92, count)))
    )


def year_axis(axis: Axes, label: str | None = None) -> None:
    """Put whole years across. With a `label`, the values go up from zero, so draw them first."""
    axis.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=True, steps=[1, 2, 5, 10]))
    axis.set_xlabel("Year")
    if label is not None:
        axis.set(ylabel=label, ylim=(0, None))


def legend_below(figure: Figure, *axes: Axes, title: str | None = None) -> None:
    """One legend for the whole figure, with an entry for each label in these axes."""
    # Matplotlib's own search would drop a user's label that begins with an underscore.
    drawn: Any = (
        item
        for axis in axes
        for item in (*axis.collections, *axis.patches, *axis.lines, *axis.containers)
    )
    entries = {str(item.get_label()): item for item in drawn}
    entries = {label: item for label, item in entries.items() if not _UNLABELLED.fullmatch(label)}
    if entries:
        fit = max(int(125 / (max(map(len, entries)) + 8)), 1)
        columns = math.ceil(len(entries) / math.ceil(len(entries) / fit))
        legend = _SURFACE.get().legend(figure, list(entries.values()), columns, title)
        for text, label in zip(legend.get_texts(), entries, strict=True):
            text.set_text(wrapped(label, 110))
