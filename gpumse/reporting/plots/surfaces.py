"""Drawing a report's figure with pyplot, or on a user's own axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from gpumse.errors import InputError
from gpumse.reporting import page
from gpumse.reporting.plots.style import drawing_on, finish_axes, first_axes, style
from gpumse.reporting.words import wrapped

_LETTERS_IN_AN_INCH = 13
_LEAST_LETTERS = 16


def draw(figure: page.Figure, ax: Any) -> Any:
    """Draw on some axes, or else on a new pyplot figure. Return one Axes, or an array of them."""
    surface = _NewFigure() if ax is None else _GivenAxes(list(np.ravel(np.array(ax, object))))
    with style(), drawing_on(surface):
        figure.draw()
        finish_axes(surface.axes)
    for axis in surface.axes:
        _wrap_texts(axis)
    return surface.axes[0] if len(surface.axes) == 1 else np.array(surface.axes, object)


def _wrap_texts(axis: Axes) -> None:
    """Keep a panel's title and labels within about its own size."""
    width, height = np.divide(axis.bbox.size, axis.figure.dpi)
    for text, inches in (
        (axis.title, width),
        (axis.xaxis.label, width),
        (axis.yaxis.label, height),
    ):
        letters = max(round(inches * _LETTERS_IN_AN_INCH), _LEAST_LETTERS)
        text.set(text=wrapped(text.get_text(), letters), parse_math=False)


class _NewFigure:
    """A pyplot figure that is laid out as the page's is."""

    def __init__(self) -> None:
        import matplotlib.pyplot as plt

        # Outside the style, whose end would undo what a notebook's backend sets as it starts.
        self.figure = plt.figure(layout="constrained")
        self.axes: list[Axes] = []

    def grid(
        self, count: int, shape: tuple[int, int], size: tuple[float, float], **sharing: Any
    ) -> tuple[Figure, list[Axes]]:
        self.figure.set_size_inches(size)
        self.axes = first_axes(self.figure.subplots(*shape, squeeze=False, **sharing), count)
        return self.figure, self.axes

    def legend(self, figure: Figure, handles: list[Any], columns: int, title: str | None) -> Legend:
        blanks = [" "] * len(handles)
        return figure.legend(
            handles, blanks, title=title, loc="outside lower center", ncols=columns
        )


@dataclass
class _GivenAxes:
    """One Axes for each panel, or a single one whose place they share."""

    axes: list[Axes]

    def __post_init__(self) -> None:
        if not self.axes or not all(isinstance(axis, Axes) for axis in self.axes):
            raise InputError("must be Matplotlib axes, as from plt.subplots()", ("ax",))

    def grid(
        self, count: int, shape: tuple[int, int], size: tuple[float, float], **sharing: Any
    ) -> tuple[Figure, list[Axes]]:
        figure: Any = self.axes[0].figure
        place = self.axes[0].get_subplotspec()
        if len(self.axes) == 1 < count and place:
            self.axes[0].remove()
            self.axes = first_axes(
                place.subgridspec(*shape).subplots(squeeze=False, **sharing), count
            )
        if len(self.axes) < count:
            cure = f"pass as many, as from plt.subplots{shape}, or a single subplot to divide"
            raise InputError(f"this figure has {count} panels; {cure}", ("ax",))
        self.axes = self.axes[:count]
        return figure, self.axes

    def legend(self, figure: Figure, handles: list[Any], columns: int, title: str | None) -> Legend:
        """The rest of the figure is the user's, so it goes inside the last panel."""
        return self.axes[-1].legend(handles, [" "] * len(handles), title=title, fontsize="small")
