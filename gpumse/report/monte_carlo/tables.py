"""The tables of a Monte Carlo assessment. Each begins with the dimensions of the grid."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.assessment.monte_carlo.outputs import QUANTITIES
from gpumse.report.monte_carlo.samples import Floats, PointResults, Sample, points
from gpumse.report.tables import summary_frame

QUANTILES = {"p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}
_KEYS = {"year": "Int64", "age": "Int64", "tac": float, "option": object}
_COLUMNS = {
    "profiles": ["value", "prob_below", "prob_below_se"],
    "histograms": ["from", "to", "share", "share_se"],
}
_IN_THE_SUMMARY = ("last_ssb", "last_fbar", "fmax_factor", "f01_factor", "spr_factor")

TableRow = dict[str, Any]


def summary(results: xr.Dataset) -> Any:
    """The probabilities; then a few medians, if saved, each beside its deterministic value."""
    medians = [_medians(point, _IN_THE_SUMMARY) for point in points(results)]
    return pd.concat([summary_frame(results), pd.DataFrame(medians)], axis=1)


def tables(results: xr.Dataset) -> dict[str, Any]:
    found = defaultdict[str, list[Any]](list)
    for point in points(results):
        for name, frame in _of_point(point).items():
            for position, (dim, label) in enumerate(point.labels.items()):
                frame.insert(position, dim, label, allow_duplicates=True)
            found[name].append(frame)
    return {name: pd.concat(frames, ignore_index=True) for name, frames in found.items()}


def catch_options(point: PointResults) -> Any:
    rows = [
        {"tac": tac}
        | _chances(point, ("prob_above_status_quo_f", "prob_tac_ssb_below"), tac=tac)
        | _medians(point, ("tac_factor", "tac_fbar", "tac_ssb"), tac=tac)
        for tac in sorted(point.held("tac_factor", "tac"))
    ]
    return _frame(rows, "tac")


def medium_term(point: PointResults) -> Any:
    rows = [
        {"option": option, "year": year}
        | _chances(point, ("prob_forecast_ssb_below",), option=option, forecast_year=year)
        | _medians(point, ("forecast_landings", "forecast_ssb"), option=option, forecast_year=year)
        for option in point.held("forecast_ssb", "option")
        for year in sorted(point.held("forecast_ssb", "forecast_year"))
    ]
    return _frame(rows, "option")


def quantiles(sample: Sample) -> TableRow:
    row = {"deterministic": sample.deterministic}
    shares = list(QUANTILES.values())
    values = sample.quantiles(shares)
    errors = sample.quantile_errors(shares)
    for name, value, error in zip(QUANTILES, values, errors, strict=True):
        row |= {name: value, f"{name}_se": error}
    return row | dict(zip(("mean", "mean_se"), sample.mean(), strict=True))


def _of_point(point: PointResults) -> dict[str, Any]:
    frames = {"catch_options": catch_options(point), "medium_term": medium_term(point)}
    keys = []
    samples = []
    for name in filter(point.has, QUANTITIES):
        for labels, sample in point.samples(name):
            own = {dim.removeprefix("forecast_"): label for dim, label in labels.items()}
            keys.append({"quantity": name} | {key: own.get(key) for key in _KEYS})
            samples.append(sample)
    if not samples:
        return frames
    named = pd.DataFrame(keys).astype(_KEYS)
    frames["quantiles"] = named.join(pd.DataFrame(map(quantiles, samples)))
    for name, columns_of in {"profiles": _profile, "histograms": _histogram}.items():
        parts = [np.column_stack(columns_of(sample)) for sample in samples]
        rows = named.loc[named.index.repeat(list(map(len, parts)))].reset_index(drop=True)
        frames[name] = rows.join(pd.DataFrame(np.vstack(parts), columns=_COLUMNS[name]))
    return frames


def _profile(sample: Sample) -> tuple[Floats, ...]:
    edges = sample.edges()
    below = sample.below(edges)
    return edges, below, sample.share_errors(below)


def _histogram(sample: Sample) -> tuple[Floats, ...]:
    """A bin holds its lower edge. The outer two hold the tails, and any infinity."""
    edges = sample.edges()
    counts = np.diff([0, *np.searchsorted(sample.values, edges), len(sample.values)])
    shares = counts / len(sample.values)
    return np.r_[-np.inf, edges], np.r_[edges, np.inf], shares, sample.share_errors(shares)


def _chances(point: PointResults, names: Iterable[str], **at: Any) -> TableRow:
    columns = (column for name in names for column in (name, f"{name}_se"))
    return {column: float(point[column].sel(at)) for column in columns}


def _medians(point: PointResults, names: Iterable[str], **at: Any) -> TableRow:
    row = {}
    for name in names:
        sample = point.sample(name, **at)
        if point.has(name):
            row[f"median_{name}"] = float(sample.quantiles(0.5))
            row[f"median_{name}_se"] = float(sample.quantile_errors(0.5))
        row[f"deterministic_{name}"] = sample.deterministic
    return row


def _frame(rows: list[TableRow], first_column: str) -> Any:
    return pd.DataFrame(rows or {first_column: []})
