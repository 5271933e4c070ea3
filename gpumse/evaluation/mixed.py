"""Comparing the strategies and behaviours of a mixed fishery."""

from functools import cached_property
from typing import Any

import xarray as xr

from gpumse.ensemble.statistics.columns import window_columns
from gpumse.evaluation.strategies import Comparison, one_value
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.parameters import Each, GridPoint, leaves

_MAX_BEHAVIOURS = 12


class MixedEvaluation(Comparison[MixedSimulation]):
    """A mixed fishery's simulation with its results. Its statistics may go by stock and fleet."""

    @cached_property
    def statistics(self) -> xr.Dataset:
        return self.results[window_columns(self.results)].compute()

    @cached_property
    def harvest(self) -> xr.DataArray | None:
        """Of all stocks together, as the mean over the operating models."""
        found = self.statistic("mean_total_catch", "mean_total_landings")
        return found if found is None else found.mean(self.models, skipna=False, keep_attrs=True)

    @cached_property
    def stock_risk(self) -> xr.DataArray | None:
        """Each stock's."""
        return self.statistic("prob3", "prob_below", "prob1", "prob_ever_below", "prob2")

    @cached_property
    def risk(self) -> xr.DataArray | None:
        """Of the stock that is most at risk, on the worst operating model."""
        if self.stock_risk is None:
            return None
        return self.stock_risk.max([*self.models, "stock"], skipna=False, keep_attrs=True)

    @cached_property
    def behaviour_dim(self) -> str | None:
        """The dimension along which the fleets' behaviour varies, if there is one."""
        grids = ((key, leaf) for key, leaf in leaves(self.job) if isinstance(leaf, Each))
        return next((leaf.dimension for key, leaf in grids if key[-1:] == ("behaviour",)), None)

    @cached_property
    def featured(self) -> list[GridPoint]:
        """As chosen; or else each behaviour under the best strategy, or its neighbours."""
        dim = self.behaviour_dim
        usual = super().featured
        if dim is None or (self.chosen and not self.tuned):
            return usual
        centre = usual[0] if self.chosen else self.completed(self.foremost)
        labels = self.results.indexes[dim].tolist()[:_MAX_BEHAVIOURS]
        return [{**centre, dim: label} for label in labels]

    @property
    def behaviours_left_out(self) -> list[Any]:
        """Those past the most that are featured unasked."""
        if self.behaviour_dim is None or (self.chosen and not self.tuned):
            return []
        return list(self.results.indexes[self.behaviour_dim][_MAX_BEHAVIOURS:])

    @cached_property
    def names(self) -> list[dict[str, Any]]:
        """The labels in which the featured points differ from each other."""
        differing = [d for d in self.grid if len({point[d] for point in self.featured}) > 1]
        return [{dim: point[dim] for dim in differing} for point in self.featured]

    def stock_limit(self, point: GridPoint, stock: str) -> float | None:
        """Return one number for a stock's limit, if there is one."""
        case = self.case(point)
        limit = case.statistics.limit
        if limit is None or "stock" not in limit.dims:
            return one_value(limit)
        stocks = list(case.axes()["stock"])
        if stock not in stocks:
            return None
        return one_value(limit.isel(stock=limit.positions("stock", stocks)[stocks.index(stock)]))


def described_statistics(job: Any, results: xr.Dataset) -> xr.Dataset:
    """Return a mixed fishery's results with the long names and units of their statistics."""
    case = MixedEvaluation(job, results).first
    return case.performance(case.statistics).described(results, **case.units())
