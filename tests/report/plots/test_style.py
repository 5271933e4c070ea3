import itertools

import pytest

from gpumse.report.plots.style import finish_axes, legend_below, panels, style, thousands


@pytest.mark.parametrize("greatest", [0.3, 9_000, 110_000, 1_100_000, 7_000_000])
def test_the_numbers_along_an_axis_do_not_overlap(greatest):
    with style():
        drawing, axes = panels(3)
        for axis in axes:
            axis.plot([0, greatest], [0, 50_000])
            axis.xaxis.set_major_formatter(thousands)
        finish_axes(drawing)
        drawing.draw_without_rendering()
        boxes = [label.get_window_extent() for label in axes[1].get_xticklabels()]
    assert len(boxes) >= 3
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_a_legend_keeps_every_label():
    labels = ["_hidden", "$x^$"]
    with style():
        drawing, (axis,) = panels(1)
        for label in (*labels, None):
            axis.plot([0, 1], label=label)
        legend_below(drawing, axis)
        drawing.draw_without_rendering()
    assert [text.get_text() for text in drawing.legends[0].get_texts()] == labels
