"""Statistics, bands and samples over the whole grid, gathered as chunks finish."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.ensemble.chunking import Chunk
from gpumse.ensemble.statistics.bands import BAND_QUANTILES, band
from gpumse.ensemble.statistics.totals import GROUPS, SAMPLES, Settled, Totals, estimate_from, merge
from gpumse.ensemble.workload import Case, Workload, positions


class Summary:
    """Gathers the totals of chunks. They come in order, so it holds those of only one tile."""

    def __init__(self, workload: Workload, progress: Callable[[int, int], None] | None) -> None:
        self._workload = workload
        self._progress = progress
        self._done = 0
        self._totals: Totals = {}
        self._arrays: dict[str, tuple[tuple[str, ...], NDArray[np.float64]]] = {}
        self._axes: dict[str, Sequence[Any]] = {
            **workload.axes,
            "quantile": BAND_QUANTILES,
            "sample": range(min(SAMPLES, workload.replicates)),
            "group": range(GROUPS),
            "statistic": [name for name, dims in workload.statistics.items() if not dims],
        }
        self._report()

    def add(self, chunk: Chunk, totals: Totals) -> None:
        self._totals = merge(self._totals, totals)
        if chunk.replicates.stop == self._workload.replicates:
            self._finish_tile(chunk)
            self._totals = {}
        self._done += chunk.lanes
        self._report()

    def dataset(self) -> xr.Dataset:
        workload = self._workload
        grid = workload.grid.labels
        variables = {name: ((*grid, *dims), array) for name, (dims, array) in self._arrays.items()}
        used = {dim for dims, _ in self._arrays.values() for dim in dims}
        axes = {dim: labels for dim, labels in self._axes.items() if dim in used}
        dataset = xr.Dataset(variables, coordinates({**grid, **axes}))
        if "group" in used:
            dataset["group_size"] = ("group", workload.group_sizes())
        for name in {*workload.banded, *workload.sampled}:
            for derived in {f"{name}_band", f"{name}_sample"} & set(variables):
                dataset[derived].attrs = workload.attributes(name)
        return dataset

    def _report(self) -> None:
        if self._progress:
            self._progress(self._done, self._workload.grid.size * self._workload.replicates)

    def _finish_tile(self, chunk: Chunk) -> None:
        workload = self._workload
        case = workload.case(chunk)
        self._put_statistics(chunk, case)
        for key, part in self._totals.items():
            kind, name = key.split("/")[:2]
            if kind == "statistic":
                continue
            labels = {dim: case.axes[dim] for dim in workload.variables[name].dims}
            if kind == "band":
                quantiles = part.values if isinstance(part, Settled) else band(part)
                quantiles = workload.band_folding(name, case).unfold(quantiles)
                self._put(f"{name}_band", chunk, quantiles, self._own("quantile") | labels)
            else:
                self._put(f"{name}_sample", chunk, part.values, self._own("sample") | labels)

    def _put_statistics(self, chunk: Chunk, case: Case) -> None:
        """Place each statistic and its error, and what `differences` needs of all but the yearly.

        Those with one value at a grid point share the arrays `jackknife` and `bin_error`.
        """
        scalars = []
        for name, dims in self._workload.statistics.items():  # a case may have another order
            statistic = case.statistics[name]
            unfold = case.foldings[name].unfold
            estimate = estimate_from(self._totals, f"statistic/{name}", statistic)
            labels = {dim: case.axes[dim] for dim in dims}
            if "year" in labels:
                labels["year"] = labels["year"][statistic.rows(case.axes)]
            self._put(name, chunk, unfold(estimate.value), labels)
            self._put(f"{name}_se", chunk, unfold(estimate.error), labels)
            if not dims:
                scalars.append(estimate)
            elif "year" not in dims:
                left_out = unfold(estimate.jackknife.T)
                self._put(f"{name}_jackknife", chunk, left_out, self._own("group") | labels)
                self._put(f"{name}_bin_error", chunk, unfold(estimate.bin_error), labels)
        if scalars:
            jackknives = np.stack([estimate.jackknife.T for estimate in scalars])
            self._put("jackknife", chunk, jackknives, self._own("statistic", "group"))
            bin_errors = np.stack([estimate.bin_error for estimate in scalars])
            self._put("bin_error", chunk, bin_errors, self._own("statistic"))

    def _own(self, *dims: str) -> dict[str, Sequence[Any]]:
        return {dim: self._axes[dim] for dim in dims}

    def _put(
        self, name: str, chunk: Chunk, values: NDArray[Any], labels: Mapping[str, Sequence[Any]]
    ) -> None:
        """Place values of shape (*labels, grid point) in the tile."""
        if name not in self._arrays:
            shape = (*self._workload.grid.shape, *(len(self._axes[dim]) for dim in labels))
            self._arrays[name] = tuple(labels), np.full(shape, np.nan)
        at = np.ix_(*(positions(labels[dim], self._axes[dim]) for dim in labels))
        by_point = np.moveaxis(values, -1, 0).reshape((*chunk.shape, *values.shape[:-1]))
        region: Any = (*chunk.tile, *at)
        self._arrays[name][1][region] = by_point


def saved_axes(workload: Workload) -> dict[str, Any]:
    """Return the labels along every dimension of the saved variables but `replicate`."""
    dims = (dim for name in workload.saved for dim in workload.variables[name].dims)
    return {**workload.grid.labels, **{dim: workload.axes[dim] for dim in dims}}


def coordinates(axes: Mapping[str, Sequence[Any]]) -> dict[str, NDArray[Any]]:
    """Return labels as arrays. Text is kept as objects, which Zarr stores at any length."""
    return {
        dim: np.array(labels, dtype=object if isinstance(labels[0], str) else None)
        for dim, labels in axes.items()
    }
