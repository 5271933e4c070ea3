"""What a grid of transition strategies shows, in numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.statistics.general import YearlyMean
from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.performance.statistics import years_to_break_even
from gpumse.management.rules.transition import Transition
from gpumse.parameters import Parameter, leaves
from gpumse.report import words
from gpumse.report.evaluation import Evaluation
from gpumse.report.tables import to_frame

_VARIABILITIES = ("yield_variability", "f_variability")


@dataclass(frozen=True)
class Blends:
    """Each result is None where the study has no place for it."""

    evaluation: Evaluation

    @cached_property
    def dim(self) -> str | None:
        """The dimension of the grid along which the blend varies."""
        for _, rule in leaves(self.evaluation.job):
            if isinstance(rule, Transition) and isinstance(rule.blend, Parameter):
                for dim in rule.blend.dims:
                    if dim in self.evaluation.grid and rule.blend.array.sizes[dim] > 1:
                        return dim
        return None

    @property
    def others(self) -> list[str]:
        return [dim for dim in self.evaluation.grid if dim != self.dim]

    @cached_property
    def first_year(self) -> int:
        """The first that is fished under the rule."""
        case = self.evaluation.case({})
        first = case.procedure.first_year
        return (case.stock.first_year if first is None else first) + case.procedure.advice_lag

    def criteria(self, *stems: str) -> list[str]:
        names = map(str, self.evaluation.statistics)
        return [name for name in names if name.startswith(stems) and not name.endswith("_se")]

    @cached_property
    def best(self) -> xr.Dataset | None:
        """The blend with the most yield, or the least variability, by each criterion."""
        if self.dim is None:
            return None
        statistics = self.evaluation.statistics
        best = {name: statistics[name].idxmax(self.dim) for name in self.criteria("mean_yield")}
        best |= {name: statistics[name].idxmin(self.dim) for name in self.criteria(*_VARIABILITIES)}
        return xr.Dataset(best) or None

    @cached_property
    def yearly_yield(self) -> xr.DataArray | None:
        for name, statistic in self.evaluation.case({}).named_statistics().items():
            if isinstance(statistic, YearlyMean) and statistic.of == "catch":
                return self.evaluation.results[name].compute().dropna("year", how="all")
        return None

    @cached_property
    def payback(self) -> xr.Dataset | None:
        """Against the yield of the year before the rule, and against that of the status quo."""
        mean = self.yearly_yield
        if self.dim is None or mean is None or self.first_year - 1 not in mean["year"][:-1]:
            return None
        baselines = {"": mean.sel(year=self.first_year - 1, drop=True)}
        for label in mean.indexes[self.dim]:
            rule = self.evaluation.case({self.dim: label}).procedure.rule
            if isinstance(rule, Transition) and (rule.blend.values == 1).all():
                baselines["_against_status_quo"] = mean.sel({self.dim: label}, drop=True)
        years = {}
        for suffix, baseline in baselines.items():
            gain = (mean - baseline).sel(year=slice(self.first_year, None)).transpose("year", ...)
            for measure in ("regain", "repay"):
                found = years_to_break_even(gain.values, cumulative=measure == "repay")
                years[f"years_to_{measure}{suffix}"] = gain.isel(year=0, drop=True).copy(data=found)
        return xr.Dataset(years)

    @cached_property
    def exact(self) -> tuple[str, Any] | None:
        """The dimension along which the errors vary, and its label without any."""
        if not any(isinstance(leaf, CatchAtAge) for _, leaf in leaves(self.evaluation.job)):
            return None
        for dim in self.others:
            labels = self.evaluation.results.indexes[dim].tolist()
            for start in ({}, self.evaluation.featured[0]):
                exact = [label for label in labels if self._is_exact({**start, dim: label})]
                if len(exact) == 1 < len(labels):
                    return dim, exact[0]
        return None

    @cached_property
    def error_shares(self) -> xr.Dataset | None:
        """1 - the variability without errors / that with them, with its paired standard error."""
        if self.exact is None:
            return None
        (dim, exact) = self.exact
        results = self.evaluation.results
        shares = {}

        def share(values: xr.DataArray) -> xr.DataArray:
            noisy = values.drop_sel({dim: exact})
            return 1 - values.sel({dim: exact}, drop=True) / noisy.where(noisy > 0)

        grid = self.evaluation.grid
        for name in self.criteria(*_VARIABILITIES):
            shares[name] = value = share(self.evaluation.statistics[name]).transpose(*grid)
            left_out = share(results["jackknife"].sel(statistic=name, drop=True).compute())
            error = jackknife_error(
                value.values, left_out.transpose(*grid, ...).values, results["group_size"].values
            )
            shares[f"{name}_se"] = value.copy(data=error)
        return xr.Dataset(shares) or None

    def tables(self) -> dict[str, Any]:
        grid = self.evaluation.grid
        found = {
            "best_blend": (self.best, self.others),
            "payback": (self.payback, grid),
            "error_share": (self.error_shares, grid),
        }
        return {
            name: to_frame(table, list(map(str, table)), dims)
            for name, (table, dims) in found.items()
            if table is not None
        }

    def findings(self) -> list[str]:
        if self.best is None:
            return []
        point = {dim: self.evaluation.featured[0][dim] for dim in self.others}
        best = {name: values.sel(point).item() for name, values in self.best.items()}
        listed = "; ".join(f"{name} {words.label(label)}" for name, label in best.items())
        where = f" at {words.point(point)}" if point else ""
        return [f"The best {self.dim} by each criterion{where}: {listed}."]

    def _is_exact(self, point: dict[str, Any]) -> bool:
        procedure = self.evaluation.case(point).procedure
        observer = procedure.observer
        estimator = procedure.estimator
        return (
            isinstance(observer, CatchAtAge)
            and isinstance(estimator, FullAssessment)
            and observer.is_exact
            and estimator.recruits == "observed"
        )
