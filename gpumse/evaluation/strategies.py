"""Comparing the strategies of a simulation, and deriving further results from it."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.ensemble import Statistic
from gpumse.ensemble.statistics.columns import scalar_columns, with_errors
from gpumse.errors import InputError
from gpumse.evaluation.questions import Question
from gpumse.evaluation.selection import SUMMARY, ResultTables, is_label, shares_in_results
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.performance.catalogue import full_name
from gpumse.management.simulation import Simulation
from gpumse.parameters import Grid, GridPoint, Parameter
from gpumse.tuning.goal import USUAL_RISK, Bound
from gpumse.tuning.space import operating_model_dims, procedures_of
from gpumse.variables import Variable

YIELDS = ("mean_yield", "median_landings", "median_catch", "mean_landings", "mean_catch")
MAX_FEATURED = 3

J = TypeVar("J", Simulation, MixedSimulation)


@dataclass(frozen=True)
class Verdict:
    """Which strategies are safe, and which of them is the best for each option."""

    options: Sequence[str]
    """The dimensions of alternatives that are shown side by side, such as a cap or none."""
    is_safe: xr.DataArray
    """Over the dimensions of the strategies."""
    winners: Sequence[GridPoint]
    """The best safe strategy of each option that has one, the best of all first."""
    bound: str
    """What a safe strategy keeps, in words."""
    harvest: xr.DataArray | None = None
    """The yield by which they were chosen, if that is not the usual one."""
    constraints: Sequence[Bound] = ()
    """Those of the tuning whose verdict it is."""


@dataclass(frozen=True)
class Comparison(Generic[J]):
    """A simulation with its results: the yield and risk of each strategy, and which is best."""

    job: J
    results: xr.Dataset
    chosen: Sequence[GridPoint] = ()
    """The strategies that the user wants drawn in detail."""
    tuned: Sequence[str] | None = None
    """The dimensions of the strategies, where a tuning has named them."""
    verdict: Verdict | None = None
    """What a tuning has found, which prevails over what the grid alone shows."""
    questions: Sequence[Question] = ()
    """The study's own, which take the place of the search for the greatest safe yield."""
    given_risk: float | None = None
    """The risk that the study accepts, if it says so."""

    @cached_property
    def grid(self) -> list[str]:
        return list(self.results.attrs["grid"])

    @cached_property
    def first(self) -> J:
        """The simulation at the first point of the grid."""
        return self.case({})

    @cached_property
    def declared(self) -> dict[str, Statistic]:
        """The statistics that have one value at each grid point."""
        taken = self.first.named_statistics().items()
        return {name: statistic for name, statistic in taken if name in self.statistics}

    @cached_property
    def statistics(self) -> xr.Dataset:
        """Their values and errors, loaded."""
        return self.results[scalar_columns(self.results)].compute()

    @cached_property
    def leading_window(self) -> str | None:
        """The one that was named last."""
        return next(reversed(self.first.statistics.windows), None)

    def completed(self, point: GridPoint) -> dict[str, Any]:
        """Return a grid point, with the first label of any dimension that it leaves out."""
        return {dim: self.results.indexes[dim].tolist()[0] for dim in self.grid} | dict(point)

    def case(self, point: GridPoint) -> J:
        """Return the simulation at a grid point, which may leave dimensions out."""
        point = self.completed(point)
        labels = tuple(point.items())
        if labels not in self._cases:  # selecting validates the whole simulation again
            self._cases[labels] = Grid.select(self.job, point)
        return self._cases[labels]

    @cached_property
    def _cases(self) -> dict[tuple[tuple[str, Any], ...], J]:
        return {}

    def statistic(self, *names: str) -> xr.DataArray | None:
        """Return the first of these that was taken, over the leading window."""
        full = (full_name(name, self.leading_window) for name in names)
        return next((self.statistics[name] for name in full if name in self.statistics), None)

    def described(self, values: xr.DataArray, meaning: str, unit: str = "") -> xr.DataArray:
        """Return values with a long name, and with a `Variable`'s unit in the stock's own words."""
        attributes = Variable((), unit, meaning).attributes(**self.first.units())
        return values.drop_attrs(deep=False).assign_attrs(attributes)

    @cached_property
    def models(self) -> list[str]:
        """The dimensions that hold operating models, among which no manager can choose."""
        # A stock may start from each strategy's own equilibrium.
        given = operating_model_dims(self.job, with_start=False)
        chosen = self.tuned or Grid.of(procedures_of(self.job)).labels.keys() - given
        return [dim for dim in self.grid if dim not in chosen]

    @cached_property
    def harvest(self) -> xr.DataArray | None:
        """The mean over the operating models, or over those that a tuning counts."""
        if self.verdict and self.verdict.harvest is not None:
            return self.verdict.harvest
        found = self.statistic(*YIELDS)
        return found if found is None else found.mean(self.models, skipna=False, keep_attrs=True)

    @cached_property
    def risk(self) -> xr.DataArray | None:
        """On the worst operating model."""
        found = self.statistic("prob3", "prob_below", "prob1", "prob_ever_below", "prob2")
        return found if found is None else found.max(self.models, skipna=False, keep_attrs=True)

    @cached_property
    def accepted_risk(self) -> float:
        """As given; or else the bound of a tuning or a question on the risk; or else the usual."""
        bounds = [*(self.verdict.constraints if self.verdict else ())]
        bounds += [bound for question in self.questions for bound in question.subject_to]
        name = None if self.risk is None else self.risk.name
        levels = (one.at_most for one in bounds if one.column == name and one.at_most is not None)
        # A bound in per cent is a mistake, which the report names.
        return self.given_risk or next((level for level in levels if level <= 1), USUAL_RISK)

    @cached_property
    def answers(self) -> list[GridPoint]:
        """The strategies that the first question to choose any has chosen."""
        shares = shares_in_results(self.job) if self.questions else ()
        source = ResultTables(self.results, {SUMMARY: pd.DataFrame()}, self.models, shares)
        for question in self.questions:
            with suppress(InputError):  # the report says what is wrong
                if points := question.answer(source).points():
                    fixed = {dim: at[0] for dim, at in question.at.items() if len(at) == 1}
                    return [self._on_grid(fixed | point) for point in points]
        return []

    def _on_grid(self, labels: Mapping[str, Any]) -> GridPoint:
        """Return those labels that are of the grid, as the grid has them."""
        indexes = {dim: self.results[dim].to_series() for dim in self.grid if dim in labels}
        return {dim: own[is_label(own, labels[dim])].tolist()[0] for dim, own in indexes.items()}

    @cached_property
    def judged(self) -> Verdict | None:
        """A tuning's verdict; or else that by the yield and the risk, if both were taken."""
        if self.verdict or self.harvest is None or self.risk is None:
            return self.verdict
        is_safe = self.risk <= self.accepted_risk
        harvest = self.harvest.where(is_safe)
        options = [str(dim) for dim in harvest.dims if harvest[dim].dtype.kind not in "iuf"]
        winners = []
        for labels in itertools.product(*(harvest.indexes[dim].tolist() for dim in options)):
            one = harvest.sel({dim: [label] for dim, label in zip(options, labels, strict=True)})
            if (best := greatest(one)) is not None:
                winners.append(best)
        winners.sort(key=lambda point: -float(harvest.sel(point)))
        meaning = self.risk.attrs.get("long_name", self.risk.name)
        bound = f"{meaning} at most {100 * self.accepted_risk:.4g}%"
        return Verdict(options, is_safe, winners, bound)

    @property
    def safe_best(self) -> GridPoint | None:
        return next(iter(self.judged.winners), None) if self.judged else None

    @property
    def foremost(self) -> GridPoint:
        """The first answer; or else the best safe strategy; or else that of greatest yield."""
        richest = None if self.harvest is None else greatest(self.harvest)
        return next(iter(self.answers), None) or self.safe_best or richest or {}

    @cached_property
    def featured(self) -> list[GridPoint]:
        """As chosen; or some answers; or the best strategy and two others along one dimension."""
        centre = self.completed(self.foremost)
        if self.chosen or not self.grid:
            return [centre | dict(point) for point in self.chosen or [{}]]
        if len(self.answers) > 1:
            places = np.linspace(0, len(self.answers) - 1, MAX_FEATURED).round().astype(int)
            return [self.completed(self.answers[place]) for place in np.unique(places)]
        dim = next((dim for dim in self.grid if dim not in self.models), self.grid[0])
        labels = self.results.indexes[dim].tolist()
        ends = dict.fromkeys([centre[dim], labels[0], labels[-1], labels[len(labels) // 2]])
        kept = list(ends)[:MAX_FEATURED]
        return [centre | {dim: label} for label in labels if label in kept]

    @property
    def recommended(self) -> GridPoint:
        """The first answer, or the best safe strategy, or else the first that is featured."""
        best = self.answers[0] if self.answers else self.safe_best
        return {**self.featured[0], **(best or {})}


class Evaluation(Comparison[Simulation]):
    """The comparison of one stock's strategies."""

    def limit(self, point: GridPoint) -> float | None:
        return one_value(self.case(point).statistics.limit)


@dataclass(frozen=True)
class Derivation:
    """Further results that are computed together, and stored as `PREFIX_NAME`.

    `compute` returns None where a study has no place for them. Where they are of some grid points
    only, it lists those in the attribute `at`, which each stored variable then has as JSON.
    """

    prefix: str
    names: tuple[str, ...]
    """Of their variables and their own dimensions. The first is a variable."""
    compute: Callable[[Evaluation], xr.Dataset | None]

    def stored_names(self, results: xr.Dataset) -> dict[str, str]:
        """Return their names in some results. One that the user has taken ends in "_"."""
        taken = {*results.attrs["grid"], *with_errors(results.attrs["statistics"])}
        usual = {name: f"{self.prefix}_{name}" for name in self.names}
        return {name: f"{full}_" if full in taken else full for name, full in usual.items()}

    def to_store(self, evaluation: Evaluation) -> xr.Dataset:
        """Compute them, and return them under their stored names."""
        if (found := self.compute(evaluation)) is None:
            return xr.Dataset()
        at = json.dumps(found.attrs.get("at", []))
        found = found.reset_coords(drop=True).rename(self.stored_names(evaluation.results))
        return xr.Dataset({name: values.assign_attrs(at=at) for name, values in found.items()})

    def read(self, results: xr.Dataset) -> xr.Dataset | None:
        """Return them from any results that hold them, under their own names."""
        own = {stored: name for name, stored in self.stored_names(results).items()}
        if next(iter(own)) not in results:
            return None
        found = results[[name for name in own if name in results.data_vars]].rename(own)
        at = json.loads(found[self.names[0]].attrs["at"])
        return xr.Dataset(found.data_vars, attrs={"at": at})


def greatest(values: xr.DataArray) -> dict[str, Any] | None:
    """The labels of the greatest value, unless all are NaN."""
    if values.isnull().all():
        return None
    index = np.unravel_index(np.nanargmax(values.values), values.shape)
    return {str(d): values.indexes[d].tolist()[i] for d, i in zip(values.dims, index, strict=True)}


def one_value(parameter: Parameter | None) -> float | None:
    """One number to draw for a parameter that may differ between replicates."""
    return None if parameter is None else float(np.median(parameter.values))
