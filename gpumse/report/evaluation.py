"""A simulation's results, with what a report needs to know about them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from gpumse.ensemble.statistics.general import Change
from gpumse.management.simulation import Simulation
from gpumse.parameters import Grid, GridPoint, Parameter
from gpumse.report import words
from gpumse.report.grids import first_labels, greatest
from gpumse.report.page import Conclusions
from gpumse.tuning.space import operating_model_dims
from gpumse.variables import GAPPY, Variable

ACCEPTED_RISK = 0.05
_MAX_FEATURED = 3


@dataclass(frozen=True)
class Evaluation:
    job: Simulation
    results: xr.Dataset
    chosen: Sequence[GridPoint] = ()
    """The strategies that the user wants drawn in detail."""
    tuned: Sequence[str] | None = None
    """The dimensions of the strategies, where a tuning has named them."""

    @cached_property
    def grid(self) -> list[str]:
        return list(self.results.attrs["grid"])

    @cached_property
    def statistics(self) -> xr.Dataset:
        """Those with one value per grid point, loaded, with their meanings and units."""
        case = self.case({})
        entries = case.statistics.entries()
        names = [name for name in entries if "year" not in self.results[name].dims]
        loaded = self.results[[*names, *(f"{name}_se" for name in names)]].compute()
        for name in names:
            described = Variable((), entries[name].unit, entries[name].meaning)
            loaded[name].attrs = described.attributes(**case.units())
        return loaded

    def case(self, point: GridPoint) -> Simulation:
        """The simulation at a grid point, and at the first label of any dimension left out."""
        return Grid.select(self.job, first_labels(self.results, self.grid) | dict(point))

    def statistic(self, *stems: str) -> xr.DataArray | None:
        """The first of these that was taken, over the window that was named last."""
        windows = list(self.case({}).statistics.windows)
        names = (f"{stem}_{windows[-1]}" if windows else stem for stem in stems)
        return next((self.statistics[name] for name in names if name in self.statistics), None)

    @cached_property
    def models(self) -> list[str]:
        """The dimensions that hold operating models, among which no manager can choose."""
        # A stock may start from each strategy's own equilibrium.
        given = operating_model_dims(self.job, with_start=False)
        chosen = self.tuned or Grid.of(self.job.procedure).labels.keys() - given
        return [dim for dim in self.grid if dim not in chosen]

    @cached_property
    def harvest(self) -> xr.DataArray | None:
        """The mean over the operating models."""
        stems = ("mean_yield", "median_landings", "median_catch", "mean_landings", "mean_catch")
        found = self.statistic(*stems)
        return found if found is None else found.mean(self.models, skipna=False, keep_attrs=True)

    @cached_property
    def risk(self) -> xr.DataArray | None:
        """On the worst operating model."""
        found = self.statistic("prob3", "prob_below", "prob1", "prob_ever_below", "prob2")
        return found if found is None else found.max(self.models, skipna=False, keep_attrs=True)

    @cached_property
    def safe_best(self) -> GridPoint | None:
        if self.harvest is None or self.risk is None:
            return None
        return greatest(self.harvest.where(self.risk <= ACCEPTED_RISK))

    @cached_property
    def featured(self) -> list[GridPoint]:
        """As chosen, or the best strategy and its neighbours along its first dimension."""
        best = self.safe_best or (self.harvest is not None and greatest(self.harvest))
        centre = first_labels(self.results, self.grid) | dict(best or {})
        if self.chosen or not self.grid:
            return [centre | dict(point) for point in self.chosen or [{}]]
        dim = next((dim for dim in self.grid if dim not in self.models), self.grid[0])
        labels = self.results.indexes[dim].tolist()
        ends = dict.fromkeys([centre[dim], labels[0], labels[-1], labels[len(labels) // 2]])
        kept = list(ends)[:_MAX_FEATURED]
        return [centre | {dim: label} for label in labels if label in kept]

    def limit(self, point: GridPoint) -> float | None:
        return one_value(self.case(point).statistics.limit)

    def findings(self) -> Conclusions:
        return Conclusions(self._results(), self.cautions())

    def _results(self) -> list[str]:
        harvest = self.harvest
        risk = self.risk
        best = None if harvest is None else greatest(harvest)
        if self.grid == self.models or harvest is None or best is None:
            names = [str(name) for name in self.statistics if f"{name}_se" in self.statistics]
            if self.grid != self.models:
                return [f"{self.job.grid().size} strategies were simulated; see their table below."]
            return [f"{self._value(name, {})}." for name in names if name != "prob_failed"]
        sentences = [f"The greatest yield is at {self._verdict(best)}."]
        if risk is None:
            return sentences
        bound = f"{risk.name} at or below {words.percent(ACCEPTED_RISK)}"
        bound += " on every model" if self.models else ""
        if self.safe_best is None:
            safest = greatest(-risk) or best
            return [
                *sentences,
                f"No strategy keeps {bound}. The safest is {self._verdict(safest)}.",
            ]
        if self.safe_best == best:
            return [*sentences, f"That keeps {bound}."]
        return [*sentences, f"With {bound}, it is at {self._verdict(self.safe_best)}."]

    def _verdict(self, point: GridPoint) -> str:
        ever = self.statistic("prob_ever_below", "prob2")
        shown = dict.fromkeys(str(s.name) for s in (self.harvest, self.risk, ever) if s is not None)
        return f"{words.point(point)}: " + "; ".join(self._value(name, point) for name in shown)

    def _value(self, name: str, point: GridPoint) -> str:
        values, errors = (self.statistics[key].sel(point).values for key in (name, f"{name}_se"))
        shown = words.percent if name.startswith(("prob", "kobe")) else words.number
        unit = f" {self.statistics[name].attrs['units']}".rstrip()
        if values.size > 1:
            span = " to ".join(dict.fromkeys([shown(values.min()), shown(values.max())]))
            return f"{name} {span}{unit} over the models"
        return f"{name} {shown(values.item())}{unit} (s.e. {shown(words.rough(errors.item()))})"

    def cautions(self) -> list[str]:
        cautions = []
        failed = self.statistics["prob_failed"]
        if failed.max() > 0:
            where = words.point(greatest(failed) or {})
            cautions.append(
                f"A solve or a fit failed in up to {words.percent(failed.max())} of replicate-years"
                f"{f' ({where})' if where else ''}; see prob_failed."
            )
        for name, statistic in self.case({}).named_statistics().items():
            gappy = sorted(statistic.needs() & set(GAPPY))
            is_blank = name in self.statistics and self.statistics[name].isnull().any()
            if is_blank and isinstance(statistic, Change):
                cautions.append(f"{name} is blank where its years have no {statistic.of} at all.")
            elif is_blank and gappy:
                cautions.append(
                    f"{name} is blank where its years lack {gappy[0]}, as before the first "
                    "advice, after the last data or where a fit failed."
                )
        replicates = self.results.attrs["replicates"]
        if self.statistic("prob3") is not None and replicates < 1000:
            cautions.append(f"With only {replicates} replicates, Prob3 is likely to be overstated.")
        return cautions


def one_value(parameter: Parameter | None) -> float | None:
    """One number to draw for a parameter that may differ between replicates."""
    return None if parameter is None else float(np.median(parameter.values))
