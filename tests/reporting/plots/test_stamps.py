import numpy as np
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties

from gpumse.reporting.plots.stamps import StampingRenderer

FONT = FontProperties(size=9.5)


def written(kind, line, angle, colour="black"):
    renderer = kind(300, 300, 130)
    pen = renderer.new_gc()
    pen.set_foreground(colour)
    renderer.draw_text(pen, 100, 200, line, FONT, angle)
    return np.array(renderer.buffer_rgba(), float)


@pytest.mark.parametrize("angle", [0, 90])
@pytest.mark.parametrize("line", ["Median yield (t)", "0.05", "_x", "Ålesund"])
def test_a_stamp_puts_the_same_ink_where_agg_does(line, angle):
    ours, aggs = (written(kind, line, angle)[..., 3] for kind in (StampingRenderer, RendererAgg))
    assert ours.sum() == pytest.approx(aggs.sum(), rel=0.02)
    centres = [(np.indices(ink.shape) * ink).sum(axis=(1, 2)) / ink.sum() for ink in (ours, aggs)]
    np.testing.assert_allclose(*centres, atol=1.1)


@pytest.mark.parametrize("line", ["Median yield (t)", " ", ""])
def test_text_measures_as_in_agg(line):
    ours, aggs = (kind(1, 1, 130) for kind in (StampingRenderer, RendererAgg))
    expected = aggs.get_text_width_height_descent(line, FONT, False)
    assert ours.get_text_width_height_descent(line, FONT, False) == expected


@pytest.mark.parametrize(("angle", "colour"), [(30, "black"), (0, "red")])
def test_other_text_is_left_to_agg(angle, colour):
    ours, aggs = (written(kind, "SSB", angle, colour) for kind in (StampingRenderer, RendererAgg))
    np.testing.assert_array_equal(ours, aggs)
