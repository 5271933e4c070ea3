"""The replicates of a quantity, and their exact quantiles, profile and histogram."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from gpumse.assessment.monte_carlo.outputs import DETERMINISTIC
from gpumse.ensemble.statistics.distribution import WIDEST_REACH
from gpumse.report.grids import combinations

Floats = NDArray[np.float64]
_STEPS = (1, 2, 2.5, 5, 10)
_TAIL = 0.005


@dataclass(frozen=True)
class Sample:
    """The sorted values of the replicates that did not fail. Infinities count."""

    values: Floats
    deterministic: float = math.nan

    @classmethod
    def of(cls, values: ArrayLike, deterministic: float = math.nan) -> Self:
        numbers = np.asarray(values, dtype=np.float64)
        return cls(np.sort(numbers[~np.isnan(numbers)]), deterministic)

    def quantiles(self, shares: ArrayLike) -> Floats:
        """The least value that so many replicates do not exceed.

        >>> Sample.of([3, 1, math.inf, 2, math.nan]).quantiles([0.5, 0.51, 0.9]).tolist()
        [2.0, 3.0, inf]
        """
        if not len(self.values):
            return np.full(np.shape(shares), np.nan)
        return np.asarray(self.values[self._positions(shares)])

    def quantile_errors(self, shares: ArrayLike) -> Floats:
        """Return each share's binomial error, times the slope over two such errors either way."""
        shares = np.asarray(shares, dtype=np.float64)
        count = len(self.values)
        errors = self.share_errors(shares)
        if count < 2:
            return errors
        reach = np.minimum(2 * errors, WIDEST_REACH * np.minimum(shares, 1 - shares))
        reach = np.maximum(reach, 1 / count)
        low = self._positions(shares - reach)
        high = self._positions(shares + reach)
        with np.errstate(invalid="ignore"):  # infinity less infinity
            slopes = (self.values[high] - self.values[low]) * count / (high - low)
        return np.asarray(errors * slopes)

    def _positions(self, shares: ArrayLike) -> NDArray[np.int64]:
        ranks = np.ceil(np.asarray(shares) * len(self.values) - 1e-9).astype(np.int64)
        return np.asarray(np.clip(ranks - 1, 0, len(self.values) - 1))

    def below(self, limits: ArrayLike) -> Floats:
        """The probability profile: the share strictly below each limit."""
        return np.searchsorted(self.values, limits, side="left") / (len(self.values) or np.nan)

    def share_errors(self, shares: Floats) -> Floats:
        freedom = len(self.values) - 1
        return np.sqrt(shares * (1 - shares) / (freedom if freedom > 0 else np.nan))

    def mean(self) -> tuple[float, float]:
        """With its standard error."""
        count = len(self.values)
        if count < 2 or not np.isfinite(self.values).all():
            return float(self.values.sum()) / count if count else math.nan, math.nan
        return float(self.values.mean()), float(self.values.std(ddof=1)) / math.sqrt(count)

    def edges(self, bins: int = 30) -> Floats:
        """Round values that span all but the far tails. None if no value is finite."""
        finite = Sample(self.values[np.isfinite(self.values)])
        if not len(finite.values):
            return np.empty(0)
        low, high = finite.quantiles([_TAIL, 1 - _TAIL])
        span = high - low if high - low > 1e-6 * abs(high) else abs(high) or 1.0
        power = 10.0 ** math.floor(math.log10(span / bins))
        step = next((power * size for size in _STEPS if power * size >= span / bins), 10 * power)
        if (finite.values % 1 == 0).all():
            step = max(math.ceil(step), 1)
        steps = range(math.floor(low / step), math.floor(high / step) + 2)
        return np.array([float(f"{step * number:.12g}") for number in steps])


@dataclass
class PointResults:
    """The results at one point of the grid. Each variable is loaded once."""

    results: xr.Dataset
    labels: Mapping[str, Any]
    _loaded: dict[str, xr.DataArray] = field(default_factory=dict)

    def has(self, *names: str) -> bool:
        """Whether these were saved."""
        return all(name in self.results for name in names)

    def __getitem__(self, name: str) -> xr.DataArray:
        if name not in self._loaded:
            array = self.results[name]
            at = {dim: label for dim, label in self.labels.items() if dim in array.dims}
            self._loaded[name] = array.sel(at, drop=True).compute(scheduler="synchronous")
        return self._loaded[name]

    def deterministic(self, name: str) -> xr.DataArray:
        return self[DETERMINISTIC + name]

    def sample(self, name: str, **at: Any) -> Sample:
        """Empty if the variable was not saved."""
        values = self[name].sel(at) if self.has(name) else ()
        return Sample.of(values, float(self.deterministic(name).sel(at)))

    def samples(self, name: str) -> Iterator[tuple[dict[str, Any], Sample]]:
        """One for each of the variable's own labels at which there is any value."""
        fixed = self.deterministic(name)
        labels = {str(dim): fixed.indexes[dim].tolist() for dim in fixed.dims}
        values = self[name].transpose(*fixed.dims, "replicate").values
        nominal = fixed.values
        for cell in np.ndindex(fixed.shape):
            sample = Sample.of(values[cell], float(nominal[cell]))
            if len(sample.values):
                yield {dim: labels[dim][i] for dim, i in zip(labels, cell, strict=True)}, sample

    def held(self, name: str, dim: str) -> list[Any]:
        """The labels that this point's case has; other cases of a grid may have more."""
        source = self[name] if self.has(name) else self.deterministic(name)
        found = source.notnull().any(set(source.dims) - {dim})
        return list(found[dim].values[found.values].tolist())


def points(results: xr.Dataset) -> Iterator[PointResults]:
    """In the order of the summary's rows."""
    return (
        PointResults(results, labels) for labels in combinations(results, results.attrs["grid"])
    )
