"""The exact distribution of every saved quantity, with a row for each quantity and label.

A store takes as long over a small array as over a large one, so all quantities share a few.
"""

import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC, QUANTITIES
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.ensemble.statistics.exact import BIN_MEASURES, MAX_BINS, Floats, Sample

QUANTILES = {"p05": 0.05, "p25": 0.25, "median": 0.5, "p75": 0.75, "p95": 0.95}
TABULATED = ("deterministic", *with_errors([*QUANTILES, "mean"]), "min", "max")
MEASURES = (*TABULATED, "prob_below_deterministic", "count")

Measure = Callable[[Sample, Floats], Any]
"""Given the sample of some rows and their deterministic values, it returns an array by row."""


def quantity_axes(results: xr.Dataset) -> dict[str, dict[str, list[Any]]]:
    """Return the labels along each saved quantity's own dimensions."""
    return {
        name: {
            str(dim): results.indexes[dim].tolist()
            for dim in results.variables[DETERMINISTIC + name].dims
            if dim not in results.attrs["grid"]
        }
        for name in QUANTITIES
        if name in results.attrs["saved"]
    }


def quantity_rows(results: xr.Dataset) -> list[tuple[str, dict[str, Any]]]:
    """Return the quantity and the labels of each row."""
    return [
        (name, dict(zip(axes, labels, strict=True)))
        for name, axes in quantity_axes(results).items()
        for labels in itertools.product(*axes.values())
    ]


def exact_quantiles(results: xr.Dataset) -> xr.Dataset:
    """Return the `MEASURES` of every row at every grid point."""
    rows = [
        f"{name}[{', '.join(map(str, labels.values()))}]" if labels else name
        for name, labels in quantity_rows(results)
    ]
    if not rows:
        return xr.Dataset()
    found = _over_the_grid(results, _measures, {"exact_measure": len(MEASURES)})
    found.attrs["long_name"] = "Exact quantiles and mean, in each quantity's unit"
    labels = {"exact_quantity": rows, "exact_measure": list(MEASURES)}
    return xr.Dataset({"exact_quantiles": found}, labels)


def exact_histograms(results: xr.Dataset) -> xr.Dataset:
    """Return the histogram and the probability profile of every row at every grid point."""
    sizes = {"exact_bin": MAX_BINS, "exact_bin_measure": len(BIN_MEASURES)}
    found = xr.Dataset(coords={"exact_bin_measure": list(BIN_MEASURES)})
    if quantity_axes(results):
        found["exact_histograms"] = _over_the_grid(results, _histograms, sizes)
        found["exact_histograms"].attrs["long_name"] = "Histograms and probability profiles"
    return found


def by_row(
    results: xr.Dataset, positions: Mapping[str, int], measure: Measure, shape: tuple[int, ...]
) -> Floats:
    """Measure every row at one grid point, a quantity at a time. One without values is NaN."""
    parts = []
    for name in quantity_axes(results):
        values, fixed = (
            results.variables[stored].isel(positions, missing_dims="ignore").to_numpy()
            for stored in (name, DETERMINISTIC + name)
        )
        parts.append(np.full((fixed.size, *shape), np.nan))
        for rows, sample in Sample.of_rows(values.reshape(len(values), -1).T):
            parts[-1][rows] = measure(sample, fixed.ravel()[rows])
    return np.concatenate(parts)


def _over_the_grid(results: xr.Dataset, measure: Measure, sizes: dict[str, int]) -> xr.Variable:
    grid = results.attrs["grid"]
    shape = [results.sizes[dim] for dim in grid]
    points = (dict(zip(grid, cell, strict=True)) for cell in np.ndindex(*shape))
    found = np.stack([by_row(results, at, measure, tuple(sizes.values())) for at in points])
    return xr.Variable((*grid, "exact_quantity", *sizes), found.reshape(*shape, *found.shape[1:]))


def _measures(sample: Sample, fixed: Floats) -> Floats:
    shares = list(QUANTILES.values())
    pairs = np.stack([sample.quantiles(shares), sample.quantile_errors(shares)], axis=-1)
    below = (sample.values < fixed[:, None]).mean(axis=1)
    counts = np.full(len(fixed), sample.count)
    quantiles = pairs.reshape(len(fixed), -1)
    extremes = sample.values[:, [0, -1]]
    return np.column_stack([fixed, quantiles, *sample.mean(), extremes, below, counts])


def _histograms(sample: Sample, _fixed: Floats) -> list[Floats]:
    return [Sample(row).histogram() for row in sample.values]
