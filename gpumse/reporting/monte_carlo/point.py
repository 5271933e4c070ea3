"""Reading a Monte Carlo assessment's results at one point of its grid."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import xarray as xr

from gpumse.assessment.monte_carlo.distributions import quantity_axes
from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC


@dataclass
class PointResults:
    """The results at one point of the grid. Each variable is loaded once."""

    results: xr.Dataset
    labels: Mapping[str, Any]
    featured: int = 0
    """Its position among the points that are drawn."""
    _loaded: dict[str, xr.DataArray] = field(default_factory=dict)

    def has(self, *names: str) -> bool:
        """Whether these were saved."""
        return all(name in self.results for name in names)

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._loaded:
            array = self.results[name]
            where = {**self.labels, "featured_point": self.featured}
            at = {dim: label for dim, label in where.items() if dim in array.dims}
            self._loaded[name] = array.sel(at, drop=True).compute(scheduler="synchronous")
        return self._loaded[name]

    def deterministic(self, name: str) -> xr.DataArray:
        return self[DETERMINISTIC + name]

    def exact(self, name: str, array: str = "exact_quantiles") -> xr.DataArray:
        """Return a saved quantity's rows of an array, laid out along its own dimensions."""
        whole = self[array]
        axes = self._axes[name]
        rows = whole.values[self._rows[name]].reshape(*map(len, axes.values()), *whole.shape[1:])
        labels = {dim: index for dim, index in whole.indexes.items() if dim != "exact_quantity"}
        return xr.DataArray(rows, {**axes, **labels}, (*axes, *whole.dims[1:]))

    def held(self, name: str, dim: str) -> list[Any]:
        """Return the labels that this point's case has; other cases of a grid may have more."""
        source = self.exact(name) if name in self._axes else self.deterministic(name)
        found = source.notnull().any(set(source.dims) - {dim})
        labels = list(found[dim].values[found.values].tolist())
        return labels if dim == "option" else sorted(labels)

    @cached_property
    def _axes(self) -> dict[str, dict[str, list[Any]]]:
        return quantity_axes(self.results)

    @cached_property
    def _rows(self) -> dict[str, slice]:
        rows = {}
        start = 0
        for name, axes in self._axes.items():
            rows[name] = slice(start, start + math.prod(map(len, axes.values())))
            start = rows[name].stop
        return rows
