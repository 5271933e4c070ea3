import io
import itertools

import numpy as np
import pytest
from matplotlib.transforms import Bbox
from PIL import Image

from gpumse.reporting.plots.ruler import Ruler
from gpumse.reporting.plots.stamps import StampingRenderer
from gpumse.reporting.plots.style import legend_below, panels, style, to_png

LONG = "the mean spawning stock biomass of the northern component over the long term (tonnes)"


@pytest.fixture(autouse=True)
def _in_style():
    with style():
        yield


def rulers(axis):
    """The bottom one, and the left."""
    return [artist for artist in axis.artists if isinstance(artist, Ruler)]


def picture(drawing):
    return np.asarray(Image.open(io.BytesIO(to_png(drawing))))


def assert_all_is_apart_and_inside(drawing):
    height, width, _ = picture(drawing).shape
    renderer = StampingRenderer(width, height, drawing.dpi)
    boxes = [legend.get_window_extent(renderer) for legend in drawing.legends]
    for axis in drawing.axes:
        texts = (axis.title, axis.xaxis.label, axis.yaxis.label)
        boxes += [text.get_window_extent(renderer) for text in texts if text.get_text()]
        numbers = (Bbox(box) for ruler in rulers(axis) for box in ruler.number_boxes())
        boxes += [box.padded(0, -2) for box in numbers]  # a stamp's outer rows are blank
        boxes += [axis.bbox, *(child.get_tightbbox(renderer) for child in axis.child_axes)]
    whole = Bbox.union(boxes)
    assert 0 <= whole.x0 < whole.x1 <= width
    assert 0 <= whole.y0 < whole.y1 <= height
    assert not [(a, b) for a, b in itertools.combinations(boxes, 2) if a.fully_overlaps(b)]


@pytest.mark.parametrize("greatest", [3e-7, 0.3, 9_000, 110_000, 1_100_000, 7_000_000])
def test_the_numbers_along_an_axis_are_level_apart_and_in_full(greatest):
    drawing, axes = panels(3)
    for axis in axes:
        axis.plot([0, greatest], [0, 50_000])
    assert_all_is_apart_and_inside(drawing)
    bottom, _ = rulers(axes[1])
    assert len(bottom.numbers) >= 2
    for number, box in zip(bottom.numbers, map(Bbox, bottom.number_boxes()), strict=True):
        x, _ = axes[1].transData.transform((float(number.replace(",", "")), 0))
        assert (box.x0 + box.x1) / 2 == pytest.approx(x, abs=1)


@pytest.mark.parametrize(("count", "columns"), [(1, 1), (5, 3), (12, 4)])
def test_long_titles_and_labels_have_room(count, columns):
    drawing, axes = panels(count, columns, height=2)
    for axis in axes:
        axis.plot([1990, 2020], [0, 12_000_000], label=LONG)
        axis.set(title=LONG, xlabel=LONG, ylabel=LONG)
    legend_below(drawing, axes[0], title="strategy")
    assert_all_is_apart_and_inside(drawing)
    assert axes[0].title.get_text().split() == LONG.split()


def test_crowded_names_along_an_axis_have_room():
    names = [f"a strategy with a long name, number {n}" for n in range(8)]
    drawing, axes = panels(6, height=2)
    for axis in axes:
        axis.plot(range(8), "o")
        axis.set_xticks(range(8), names)
    assert_all_is_apart_and_inside(drawing)
    assert rulers(axes[0])[0].numbers == names


def test_a_colour_bar_has_room():
    drawing, (axis,) = panels(1)
    filled = axis.contourf([[0, 1e6], [2e6, 3e6]])
    drawing.colorbar(filled, cax=axis.inset_axes((1.04, 0, 0.025, 1)), label="Catch (t)")
    assert_all_is_apart_and_inside(drawing)


def test_shared_axes_are_numbered_on_the_outside_only():
    drawing, axes = panels(4, 2, sharex=True, sharey=True)
    assert_all_is_apart_and_inside(drawing)
    is_numbered = [[bool(ruler.numbers) for ruler in rulers(axis)] for axis in axes]
    assert is_numbered == [[False, True], [False, False], [True, True], [True, False]]


def test_grid_lines_lie_at_their_values_on_any_scale():
    drawing, (axis,) = panels(1)
    axis.set_xscale("symlog", linthresh=0.01)
    axis.set(xticks=[0.01, 0.05, 0.5, 2], xlim=(0, 1), yticks=[])
    pixels = picture(drawing)
    inside = np.arange(int(axis.bbox.x0) + 3, int(axis.bbox.x1))
    drawn = inside[pixels[len(pixels) // 2, inside, 0] < 235]
    expected = [axis.transData.transform((x, 0))[0] for x in (0.01, 0.05, 0.5)]
    np.testing.assert_allclose(drawn, expected, atol=1)
