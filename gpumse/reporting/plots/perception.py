"""The stock as an assessment in the loop sees it, against the truth."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.figure import Figure as Drawing

from gpumse.evaluation.strategies import Evaluation
from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.style import BLUE, INK, ORANGE, legend_below, panels, year_axis


def perceived_against_true(evaluation: Evaluation) -> Iterator[Figure]:
    points = [
        point
        for point in evaluation.featured
        if isinstance(evaluation.case(point).procedure.estimator, FullAssessment)
    ]
    if not points:
        return
    caption = (
        "Each year is shown as it was estimated when it was the last data year. The clouds pool "
        "the first few replicates; points above the line are overestimates."
    )
    draw = partial(_series_and_clouds, evaluation, points)
    yield Figure("Perceived against true SSB and F", draw, caption, "perception")


def _series_and_clouds(evaluation: Evaluation, points: list[GridPoint]) -> Drawing:
    drawing, axes = panels(4 * len(points), columns=4, height=2.3)
    for row, point in enumerate(points):
        for column, (name, short) in enumerate({"ssb": "SSB", "fbar": "Fbar"}.items()):
            series, cloud = axes[4 * row + 2 * column :][:2]
            true, seen = (
                evaluation.results[f"{key}_sample"].sel(point).compute()
                for key in (name, f"estimated_{name}")
            )
            label = words.with_unit(short, true.attrs["units"])
            series.plot(true["year"], true[0], color=BLUE, label="true, first replicate")
            series.plot(seen["year"], seen[0], ".", color=ORANGE, label="as first estimated")
            year_axis(series, label)
            cloud.plot(true.values.ravel(), seen.values.ravel(), ".", color=ORANGE, ms=2, alpha=0.6)
            top = 1.05 * np.nanmax([true.values, seen.values]) or 1
            cloud.plot([0, top], [0, top], color=INK, lw=1)
            cloud.set(xlabel=f"True {label}", ylabel="Estimated", xlim=(0, top), ylim=(0, top))
            cloud.locator_params(nbins=4)
        axes[4 * row].set_title(words.point(point))
    legend_below(drawing, axes[0])
    return drawing
