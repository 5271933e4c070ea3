"""The tables of a transition's blends and of errors in the data, and the best blend in words."""

from typing import Any

import xarray as xr

from gpumse.evaluation.strategies import Evaluation
from gpumse.evaluation.transition import BEST_BLEND, BREAK_EVEN, blend_dim
from gpumse.evaluation.variability import ERROR_SHARE
from gpumse.reporting import words
from gpumse.reporting.tables import to_frame


def derived_tables(results: xr.Dataset) -> dict[str, xr.Dataset]:
    """Return the columns of each table of derived results, by the name of its file."""
    tables = {}
    if best := BEST_BLEND.read(results):
        tables["best_blend"] = best["best"].to_dataset("criterion")
    if payback := BREAK_EVEN.read(results):
        tables["payback"] = payback["years"].to_dataset("measure")
    if shares := ERROR_SHARE.read(results):
        shares = shares.drop_sel(shares.attrs["at"][0])
        tables["error_share"] = xr.Dataset(
            {
                name + suffix: shares[f"share{suffix}"].sel(statistic=name, drop=True)
                for name in shares["statistic"].values.tolist()
                for suffix in ("", "_se")
            }
        )
    return tables


def derived_frames(results: xr.Dataset) -> dict[str, Any]:
    """Return each of the `derived_tables` with a row for each point of its grid."""
    grid = results.attrs["grid"]
    return {
        name: to_frame(table, list(map(str, table)), [dim for dim in grid if dim in table.dims])
        for name, table in derived_tables(results).items()
    }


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
