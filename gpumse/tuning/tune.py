"""Tuning a rule: the search, then the winner on fresh random numbers beside no fishing."""

import itertools
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np
import xarray as xr

from gpumse.ensemble import (
    Execution,
    Run,
    RunOptions,
    dry_run,
    read_options,
    run_stage,
    run_then_analyse,
    takes_run_options,
)
from gpumse.ensemble.statistics.columns import window_columns, with_errors
from gpumse.ensemble.workload import DEFAULT_REPLICATES
from gpumse.errors import InputError
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantF
from gpumse.management.simulation import AnySimulation, simulation_of
from gpumse.management.stages import Estimator
from gpumse.parameters import Each, Grid, for_each, to_data
from gpumse.parameters.idle import allowing_idle_keys, refuse_idle_keys
from gpumse.parameters.tree import rebuilt
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.fleet import Conduct
from gpumse.population.stock import Stock
from gpumse.tuning.goal import FullLoop, Tuning
from gpumse.tuning.search import Search
from gpumse.tuning.space import CANDIDATE, Position, Space

SEARCH = "search"
FRESH = "fresh"
FULL_LOOP = "full loop"
NO_FISHING = "no fishing"


@dataclass(frozen=True)
class Tuner:
    """Searches a simulation's grid for the best rule, and confirms it."""

    simulation: AnySimulation
    tuning: Tuning
    settings: Run
    redraw: Callable[[Run, Execution], Any] | None = None
    """Makes the stock or fishery again with other replicates, such as those of a new bootstrap."""
    complete: Callable[[AnySimulation], AnySimulation] = lambda job: job
    """Fills in what a full loop's observer takes from each stock's own data."""

    @cached_property
    def space(self) -> Space:
        """The space to search, whose simulation takes every statistic that the tuning needs."""
        space = Space(self.simulation, self.tuning.over)
        self.tuning.check_objective(space.labels)
        self.tuning.check_models(space.models)
        if self.redraw is None:
            self.tuning.check_replicates(space.grid.replicates)
        given = self.simulation.statistics
        first = next(space.grid.cases(self.simulation))

        def completed(labels: Mapping[str, Any]) -> Performance:
            usual = first.performance(Grid.select(given, labels))
            return self.tuning.completed(usual, space.tuned, first)

        statistics = Grid.of(given).build(completed)
        names = next(Grid.of(statistics).cases(statistics)).statistics()
        needed = {"trial", CANDIDATE, *(f"best_{dim}" for dim in space.tuned)}
        needed |= {f"tuned_{column}" for column in with_errors(names)}
        for what, given_names in (("dimension", space.grid.labels), ("statistic", names)):
            for name in needed.intersection(given_names):
                raise InputError(f"needs the name '{name}'; rename that {what}", ("tuning",))
        return replace(space, job=self.simulation.replace(statistics=statistics))

    def run(
        self, execution: Execution, derive: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy
    ) -> xr.Dataset:
        """Run the grid, refine it and confirm the winner. A folder keeps every stage.

        `derive` may add to the results before they are stored.
        """
        goal = json.dumps({"tuning": to_data(self.tuning)})
        of_study = {**execution.of_study, "kind": "tuning", "goal": goal}
        execution = replace(execution, of_study=of_study)
        fresh = self.check(execution)
        with allowing_idle_keys():
            return run_then_analyse(
                self.space.job,
                self.settings,
                execution,
                lambda grid: derive(self._conclude(grid, fresh, execution)),
            )

    def check(self, execution: Execution) -> Space:
        """Raise whatever the later stages would refuse. Return the space of the confirmations."""
        job = self.space.job
        loop = self.tuning.full_loop
        # A key is idle only if no full loop reads it either.
        jobs = [job, self._with_full_loop(job, loop)] if loop else [job]
        refuse_idle_keys(jobs, [case for one in jobs for case in one.grid().cases(one)])
        with allowing_idle_keys():
            fresh = replace(self.space, job=self._redrawn(execution))
            # Raise now whatever would be refused once the search has found its winner.
            for settings, trial in self._confirmations(fresh.job).values():
                dry_run(trial, settings, execution)
        return fresh

    def _conclude(self, grid_results: xr.Dataset, fresh: Space, execution: Execution) -> xr.Dataset:
        """Add the winner to the grid's results: `best_DIM`, and `tuned_NAME` for each `trial`."""
        refinements = itertools.count(1)

        def refine(job: AnySimulation) -> xr.Dataset:
            return run_stage(job, self.settings, execution, f"refinement-{next(refinements)}")

        search = Search(self.space, self.tuning, grid_results)
        search.refine(refine)
        best = search.best
        stages = {SEARCH: (self.settings, self.space.job_at(best))}
        stages |= self._confirmations(fresh.job_at(best))
        trials = {
            name: run_stage(job, settings, execution, name.replace(" ", "-"))
            for name, (settings, job) in stages.items()
        }
        verdict = {
            "qualifies": int(search.trials[best].qualifies),
            "tuned": self.space.tuned,
            "on_edge": self.space.edges(best),
            "reuses_parameters": int(self.redraw is None and bool(self.space.grid.replicates)),
            "rules_tried": len(search.trials),
            "trial_replicates": [trial.attrs["replicates"] for trial in trials.values()],
        }
        case = next(self.space.grid.cases(self.space.job))
        grid_results = case.statistics.described(grid_results, **case.units())
        outcome = self._outcome(best, trials, grid_results)
        return grid_results.assign(outcome).assign_attrs(verdict)

    @cached_property
    def _fresh(self) -> Run:
        """The settings of a confirmation."""
        given = len(self.space.grid.replicates or range(DEFAULT_REPLICATES))
        count = self.tuning.confirm_replicates or self.settings.replicates or given
        return self.settings.replace(seed=(self.settings.seed + 1) % 2**63, replicates=count)

    def _confirmations(self, job: AnySimulation) -> dict[str, tuple[Run, AnySimulation]]:
        """The trials of a job on fresh random numbers."""
        fresh = self._fresh
        trials = {FRESH: (fresh, job)}
        if loop := self.tuning.full_loop:
            settings = fresh.replace(replicates=loop.replicates or fresh.replicates)
            trials[FULL_LOOP] = settings, self._with_full_loop(job, loop)
        trials[NO_FISHING] = fresh, _unfished(job)
        return trials

    def _redrawn(self, execution: Execution) -> AnySimulation:
        """Return the space's job, with its stock drawn again for the confirmations if it can be."""
        if self.redraw is None:
            return self.space.job
        loop = self.tuning.full_loop
        most = max(self._fresh.replicates or 1, (loop and loop.replicates) or 1)
        drawn = self.redraw(self._fresh.replace(replicates=most), execution)
        job = self.space.job
        return job.replace(**{"fishery" if isinstance(job, MixedSimulation) else "stock": drawn})

    def _with_full_loop(self, job: AnySimulation, loop: FullLoop) -> AnySimulation:
        return self.complete(job.with_procedures(lambda procedure: _assessing(procedure, loop)))

    def _outcome(
        self, best: Position, trials: dict[str, xr.Dataset], grid_results: xr.Dataset
    ) -> xr.Dataset:
        columns = window_columns(grid_results)
        # No fishing drops the stages, and with them any of their dimensions.
        models = xr.Dataset(coords={dim: grid_results[dim] for dim in self.space.models})
        whole = [
            trial[columns].map(lambda values: values.broadcast_like(models)).reindex_like(models)
            for trial in trials.values()
        ]
        outcome = xr.concat(whole, dim="trial").assign_coords(trial=np.array(list(trials), object))
        tuned = {f"tuned_{c}": outcome[c].assign_attrs(grid_results[c].attrs) for c in columns}
        labels = self.space.point(best) | dict.fromkeys(self.space.unused(best), np.nan)
        return xr.Dataset(tuned | {f"best_{dim}": label for dim, label in labels.items()})


def _assessing(procedure: Procedure, loop: FullLoop) -> Procedure:
    def lag_for(estimator: Estimator) -> Any:
        return for_each(procedure.data_lag, lambda lag: max(lag or 0, estimator.least_data_lag))

    lag = for_each(loop.estimator, lag_for)
    return procedure.replace(observer=loop.observer, estimator=loop.estimator, data_lag=lag)


def _unfished(job: AnySimulation) -> AnySimulation:
    job = job.with_procedures(_closed)
    return job.replace(fishery=_heeding(job.fishery)) if isinstance(job, MixedSimulation) else job


def _heeding(value: Any) -> Any:
    """Return a fishery, or a part of one, in which any closure stops every fleet."""
    if isinstance(value, Each):
        return for_each(value, _heeding)
    if isinstance(value, Conduct):
        value = value.replace(behaviour=None, unrestricted=None)
    return value if isinstance(value, Stock) else rebuilt(value, _heeding)


def _closed(procedure: Procedure) -> Procedure:
    """Return a procedure of no fishing from the first year in which the rule could apply."""
    timing = {name: getattr(procedure, name) for name in ("advice_lag", "first_year", "interim")}
    return Procedure(rule=ConstantF(f=0), **timing)


@takes_run_options
def tune(
    stock: Stock | MixedFishery,
    procedure: Procedure | Mapping[str, Procedure],
    tuning: Tuning,
    *,
    years: int,
    statistics: Performance,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Find the best rule in and between the points of a procedure's grid.

    In a mixed fishery, the grids of all the stocks' rules are searched together.

    Returns the grid's statistics, as `simulate` does, and with them `best_DIM` for each tuned
    dimension, or NaN for one that only other alternatives have. `tuned_NAME` holds the winner's
    statistics on each operating model, along `trial`: "search", "fresh" (new random numbers), any
    "full loop", and "no fishing" as the bound. The attribute `qualifies` is 0 if no rule met
    the constraints, and the winner is then the one that came nearest; `on_edge` lists the
    dimensions along which it is at an end of the grid. Parameters that vary by replicate are the
    same in every trial, as `reuses_parameters` says; a study file draws them again.

    The other keywords are the `RunOptions`. With `out`, any saved variables are in its stages/grid.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.3, 0.5])))
    >>> safe = gm.Constraint(statistic="prob3", at_most=0.05)
    >>> tuning = gm.Tuning(maximise="mean_catch", subject_to=[safe])
    >>> limit = gm.Performance(limit=3000)
    >>> float(gm.tune(stock, procedure, tuning, years=50, statistics=limit, replicates=1).best_f)
    0.4
    """
    job = simulation_of(stock, procedure, years, statistics)
    settings, execution = read_options(options)
    return Tuner(job, tuning, settings).run(execution)
