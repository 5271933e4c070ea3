from gpumse.reporting.plots.style import legend_below, panels, style


def test_a_legend_keeps_every_label():
    labels = ["_hidden", "$x^$"]
    with style():
        drawing, (axis,) = panels(1)
        for label in (*labels, None):
            axis.plot([0, 1], label=label)
        legend_below(drawing, axis)
        drawing.draw_without_rendering()
    assert [text.get_text() for text in drawing.legends[0].get_texts()] == labels
