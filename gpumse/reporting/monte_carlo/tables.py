"""The tables of a Monte Carlo assessment. Each begins with the dimensions of the grid."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.assessment.monte_carlo.distributions import MEASURES, TABULATED, quantity_rows
from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.ensemble.statistics.exact import BIN_MEASURES
from gpumse.reporting import words
from gpumse.reporting.grids import combinations
from gpumse.reporting.monte_carlo.point import PointResults
from gpumse.reporting.tables import summary_frame, to_frame

TAC_CHANCES = ("prob_above_status_quo_f", "prob_tac_ssb_below")
FORECAST_CHANCES = (
    "prob_forecast_ssb_below",
    "prob_forecast_ssb_below_recent",
    "prob_forecast_above_status_quo_f",
)
_LANDS_LESS = "prob_landings_below_tac"
_KEYS = {"year": "Int64", "age": "Int64", "tac": float, "option": object}
_COLUMNS = {"forecast_year": "year"}
"""The dimensions whose column has another name."""
_IN_THE_SUMMARY = ("last_ssb", "last_fbar", "fmax_factor", "f01_factor", "spr_factor")
_MEDIAN = ("median", "median_se")
_MEASURE_WORDS = {
    "median": "median",
    "min": "least",
    "max": "greatest",
    "deterministic": "deterministic",
}
_CHANCES = {
    "prob_above_fmax": "Chance that F is above Fmax",
    "prob_above_f01": "Chance that F is above F0.1",
    "prob_above_fspr": "Chance that F is above that of the SPR target",
    "prob_last_ssb_below": "Chance that the last SSB is below the limit",
    "negative_ricker_b_share": "Share of replicates with a negative Ricker b",
    "curve_on_bound_share": "Share of replicates whose stock-recruit fit is on a bound",
    "failed_share": "Share of replicates that failed",
}


def summary(results: xr.Dataset) -> Any:
    """Return the probabilities; then a few deterministic values, with their spread if saved."""
    rows = [
        _measured(point, _IN_THE_SUMMARY, (*_MEDIAN, "min", "max")) for point in _points(results)
    ]
    values = [{column: float(value) for column, value in row.items()} for row in rows]
    return pd.concat([summary_frame(results), pd.DataFrame(values)], axis=1)


def summary_headings(results: xr.Dataset) -> dict[str, str]:
    """Return the summary's columns in words."""
    return _CHANCES | {
        f"{kind}_{name}": f"{words.axis_label(results[DETERMINISTIC + name])}, {word}"
        for name in _IN_THE_SUMMARY
        for kind, word in _MEASURE_WORDS.items()
    }


def tables(results: xr.Dataset) -> dict[str, Any]:
    keys = row_keys(results)
    found: dict[str, list[Any]] = {}
    for point in _points(results):
        frames = {"catch_options": catch_options(point), "medium_term": medium_term(point)}
        if point.has(_LANDS_LESS):
            frames["status_quo_landings"] = _status_quo_landings(point)
        for name, frame in (frames | _distributions(point, keys)).items():
            for position, (dim, label) in enumerate(point.labels.items()):
                frame.insert(position, dim, label, allow_duplicates=True)
            found.setdefault(name, []).append(frame)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in found.items()}


def catch_options(point: PointResults) -> Any:
    frame = _advice(point, ["tac"], TAC_CHANCES, ("tac_factor", "tac_fbar", "tac_ssb"))
    if not point.has(_LANDS_LESS):
        return frame
    yearly = _status_quo_landings(point)
    in_tac_year = yearly[yearly["year"] == yearly["year"].min() + 1]
    return frame.merge(in_tac_year.drop(columns="year"), "left", "tac")


def _status_quo_landings(point: PointResults) -> Any:
    """Return each year's chance that status quo F lands less than each TAC."""
    labels = {
        "tac": point.held("tac_factor", "tac"),
        "forecast_year": point.held("forecast_ssb", "forecast_year"),
    }
    return _frame({name: point[name] for name in with_errors([_LANDS_LESS])}, labels)


def medium_term(point: PointResults) -> Any:
    names = ("forecast_landings", "forecast_ssb", "forecast_factor")
    return _advice(point, ["option", "forecast_year"], FORECAST_CHANCES, names)


def row_keys(results: xr.Dataset) -> Any:
    """Return the quantity and the labels of each row of the exact distributions."""
    rows = [
        {"quantity": name} | {_COLUMNS.get(dim, dim): label for dim, label in labels.items()}
        for name, labels in quantity_rows(results)
    ]
    return pd.DataFrame(rows, columns=["quantity", *_KEYS]).astype(_KEYS)


def quantiles(point: PointResults, keys: Any) -> Any:
    """Return the rows that have any value at this point."""
    measures = pd.DataFrame(point["exact_quantiles"].values, columns=MEASURES)
    return keys.join(measures[list(TABULATED)])[measures["count"].notnull()]


def _points(results: xr.Dataset) -> Iterable[PointResults]:
    return (PointResults(results, at) for at in combinations(results, results.attrs["grid"]))


def _advice(
    point: PointResults, dims: list[str], chances: Iterable[str], names: Sequence[str]
) -> Any:
    """Results of an earlier release may lack some of the columns."""
    columns = {name: point[name] for name in with_errors(filter(point.has, chances))}
    labels = {dim: point.held(names[0], dim) for dim in dims}
    return _frame(columns | _measured(point, names, _MEDIAN), labels)


def _frame(columns: Mapping[str, xr.DataArray], labels: Mapping[str, list[Any]]) -> Any:
    found = xr.Dataset(columns).astype(float).sel(labels)
    return to_frame(found, list(columns), list(labels)).rename(columns=_COLUMNS)


def _measured(
    point: PointResults, names: Iterable[str], measures: Iterable[str]
) -> dict[str, xr.DataArray]:
    """Return columns such as median_NAME and median_NAME_se, and then the deterministic value."""
    columns = {}
    for name in names:
        if point.has(name):
            exact = point.exact(name)
            for measure in measures:
                kind, *error = measure.partition("_")
                columns[f"{kind}_{name}{''.join(error)}"] = exact.sel(
                    exact_measure=measure, drop=True
                )
        if point.has(DETERMINISTIC + name):
            columns[DETERMINISTIC + name] = point.deterministic(name)
    return columns


def _distributions(point: PointResults, keys: Any) -> dict[str, Any]:
    if keys.empty or (measures := quantiles(point, keys)).empty:
        return {}
    padded = point["exact_histograms"].values
    rows, bins = np.nonzero(~np.isnan(padded[..., 0]))
    named = keys.iloc[rows].reset_index(drop=True)
    both = named.join(pd.DataFrame(padded[rows, bins], columns=BIN_MEASURES))
    profiles = both[np.isfinite(both["to"])].rename(columns={"to": "value"})
    return {
        "quantiles": measures,
        "profiles": profiles[[*keys, "value", "prob_below", "prob_below_se"]],
        "histograms": both[[*keys, "from", "to", "share", "share_se"]],
    }
