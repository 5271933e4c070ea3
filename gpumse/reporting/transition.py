"""The tables of a grid of a transition's blends, and its best blends in words."""

from typing import Any

import xarray as xr

from gpumse.evaluation.strategies import Evaluation
from gpumse.evaluation.transition import BEST_BLEND, BREAK_EVEN, blend_dim
from gpumse.reporting import words
from gpumse.reporting.tables import grid_frame


def blend_tables(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the columns of each table, by the name of its file."""
    tables = {}
    if best := BEST_BLEND.read(results):
        tables["best_blend"] = best["best"].to_dataset("criterion")
    if payback := BREAK_EVEN.read(results):
        tables["payback"] = payback["years"].to_dataset("measure")
    return tables


def blend_frames(results: xr.Dataset) -> dict[str, Any]:
    """Return each of the `blend_tables` with a row for each point of its grid."""
    return {name: grid_frame(table, results) for name, table in blend_tables(results).items()}


def blend_headings(results: xr.Dataset) -> dict[str, dict[str, str]]:
    """Return the words for the columns of the best blends, which bear their statistics' names."""
    criteria = blend_tables(results).get("best_blend", ())
    return {"best_blend": {str(n): f"Best for {words.phrase(results[n])}" for n in criteria}}


def best_blends(evaluation: Evaluation) -> list[str]:
    """Say which blend is best by each criterion, if there is a grid of them."""
    if (best := BEST_BLEND.read(evaluation.results)) is None:
        return []
    point = {dim: label for dim, label in evaluation.featured[0].items() if dim in best.dims}
    labels = best["best"].sel(point).to_series().items()
    listed = "; ".join(
        f"{words.phrase(evaluation.statistics[name])} {words.label(label) or 'n/a'}"
        for name, label in labels
    )
    where = f" at {words.point(point)}" if point else ""
    blend = words.dimension(str(blend_dim(evaluation)))
    return [f"The best {blend} by each criterion{where}: {listed}."]
