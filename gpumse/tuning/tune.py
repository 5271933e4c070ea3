"""Tuning a rule: the search, on as many replicates as it needs, and then its confirmation."""

import itertools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Unpack

import xarray as xr

from gpumse.ensemble import (
    Execution,
    Run,
    RunOptions,
    dry_run,
    read_options,
    run_then_analyse,
    takes_run_options,
)
from gpumse.ensemble.statistics.base import SHARE
from gpumse.ensemble.statistics.columns import with_errors
from gpumse.ensemble.workload import DEFAULT_REPLICATES
from gpumse.errors import InputError
from gpumse.management.estimators.full_assessment import Assessing
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantF
from gpumse.management.simulation import AnySimulation, simulation_of
from gpumse.management.stages import Estimator
from gpumse.parameters import Each, Grid, for_each, leaves, to_data
from gpumse.parameters.idle import allowing_idle_keys, refuse_idle_keys
from gpumse.parameters.tree import rebuilt
from gpumse.population.mixed.fishery import MixedFishery
from gpumse.population.mixed.fleet import Conduct
from gpumse.population.stock import Stock
from gpumse.tuning.confirmation import (
    FRESH,
    FULL_LOOP,
    NO_FISHING,
    SEARCH,
    Confirmation,
    Confirmer,
    Finalist,
)
from gpumse.tuning.exploration import Exploration
from gpumse.tuning.goal import FullLoop, Tuning
from gpumse.tuning.outcome import FINALIST, PREFIXES, TRIAL, outcome, with_searched
from gpumse.tuning.space import CANDIDATE, Space, procedures_of
from gpumse.tuning.stages import Stages, growing

_FIRST_IN_FULL_LOOP = 250
_MOST_IN_FULL_LOOP = 1000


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
    _redrawn: dict[int, tuple[int, Any]] = field(default_factory=dict)
    """By seed, the most replicates that have been drawn, and the stock that has them."""

    @cached_property
    def space(self) -> Space:
        """The space to search, whose simulation takes every statistic that the tuning needs."""
        space = Space(self.simulation, self.tuning)
        space.check()
        if self.redraw is None and not self._is_auto:
            self.tuning.check_replicates(space.grid.replicates)
        given = self.simulation.statistics
        first = next(space.grid.cases(self.simulation))

        def completed(labels: Mapping[str, Any]) -> Performance:
            usual = first.performance(Grid.select(given, labels))
            return self.tuning.completed(usual, space.tuned, first)

        statistics = Grid.of(given).build(completed)
        names = next(Grid.of(statistics).cases(statistics)).statistics()
        own = [*space.tuned, *with_errors(names), "verdict", "replicates"]
        needed = {TRIAL, CANDIDATE, FINALIST, "verdict", "replicates"}
        needed |= {prefix + name for prefix, name in itertools.product(PREFIXES, own)}
        for what, given_names in (("dimension", space.grid.labels), ("statistic", names)):
            for name in needed.intersection(given_names):
                raise InputError(f"needs the name '{name}'; rename that {what}", ("tuning",))
        return replace(space, job=self.simulation.replace(statistics=statistics))

    @cached_property
    def searches(self) -> list[Run]:
        """The settings of the first search, and of each that may follow with more replicates."""
        given = len(self.space.grid.replicates or range(DEFAULT_REPLICATES))
        if not self._is_auto:
            return [self.settings.replace(replicates=self.settings.count or given)]
        return self._growing(self.settings, DEFAULT_REPLICATES, self.tuning.max_replicates)

    def check(self, execution: Execution) -> None:
        """Raise now whatever would be refused once the search has found its winner."""
        job = self.space.job
        loop = self.tuning.full_loop
        # A key is idle only if no full loop reads it either.
        jobs = [job, self._with_full_loop(job, loop)] if loop else [job]
        refuse_idle_keys(jobs, [case for one in jobs for case in one.grid().cases(one)])
        confirmations = self._confirmations(self.searches[0])
        confirmations[NO_FISHING] = replace(confirmations[FRESH], change=_unfished)
        with allowing_idle_keys():
            for confirmation in confirmations.values():
                settings = confirmation.runs[0]
                fresh = self._drawn(execution, self.space, settings).job
                dry_run(confirmation.change(fresh), settings, execution)

    def run(
        self, execution: Execution, derive: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy
    ) -> xr.Dataset:
        """Run the grid, search it and confirm the winner. A folder keeps every stage.

        `derive` may add to the results before they are stored.
        """
        goal = json.dumps({"tuning": to_data(self.tuning)})
        of_study = {**execution.of_study, "kind": "tuning", "goal": goal}
        execution = replace(execution, of_study=of_study)
        self.check(execution)
        with allowing_idle_keys():
            return run_then_analyse(
                self.space.job,
                self.searches[0],
                execution,
                lambda grid: derive(self._conclude(grid, execution)),
            )

    @property
    def _is_auto(self) -> bool:
        return self.settings.replicates == "auto"

    def _growing(self, settings: Run, first: int, most: int) -> list[Run]:
        """Return runs of ever more replicates, though of no more than the parameters have."""
        if self.redraw is None and (given := self.space.grid.replicates):
            most = min(most, len(given))
        return [settings.replace(replicates=count) for count in growing(first, most)]

    def _confirmations(self, search: Run) -> dict[str, Confirmation]:
        """Return the tests on fresh random numbers that follow a search."""
        tuning = self.tuning
        count = search.count or DEFAULT_REPLICATES
        seed = (search.seed + 1) % 2**63
        fresh = [search.replace(seed=seed, replicates=tuning.confirm_replicates or count)]
        if self._is_auto:
            most = tuning.confirm_replicates or tuning.max_replicates
            fresh = self._growing(fresh[0], count, most)
        if (loop := tuning.full_loop) is None:
            return {FRESH: Confirmation(fresh)}
        runs = [fresh[0].replace(replicates=loop.replicates or fresh[0].count)]
        if self._is_auto:
            most = loop.replicates or _MOST_IN_FULL_LOOP
            runs = self._growing(fresh[0], _FIRST_IN_FULL_LOOP, most)
        in_full = Confirmation(runs, partial(self._with_full_loop, loop=loop))
        return {FRESH: Confirmation(fresh), FULL_LOOP: in_full}

    def _drawn(self, execution: Execution, space: Space, settings: Run) -> Space:
        """Return a space with the stock of a run's seed and replicates, if it can be redrawn."""
        if self.redraw is None:
            return space
        count = settings.count or DEFAULT_REPLICATES
        if self._redrawn.get(settings.seed, (0, None))[0] < count:
            self._redrawn[settings.seed] = count, self.redraw(settings, execution)
        job = self.space.job
        name = "fishery" if isinstance(job, MixedSimulation) else "stock"
        drawn = replace(space, job=job.replace(**{name: self._redrawn[settings.seed][1]}))
        # The stock may have a tuned dimension too, on the labels of the first grid.
        wider = (dim for dim in space.continuous if space.labels[dim] != drawn.labels[dim])
        return drawn.at({dim: space.labels[dim] for dim in wider})

    def _with_full_loop(self, job: AnySimulation, loop: FullLoop) -> AnySimulation:
        return self.complete(job.with_procedures(lambda procedure: _assessing(procedure, loop)))

    def _explore(self, grid: xr.Dataset, execution: Execution, stages: Stages) -> Exploration:
        """Search the grid, and again on more replicates while that could change a winner."""
        found = Exploration.of(self.space, grid, self.searches[0], stages)
        for settings in self.searches[1:]:
            if found.is_decided:
                break
            space = self._drawn(execution, self.space, settings)
            larger = stages.run(space.job, settings, "larger grid", summarise=True)
            larger = larger.assign_attrs(execution.of_study)
            found = Exploration.of(space, larger, settings, stages)
        return found

    def _conclude(self, grid: xr.Dataset, execution: Execution) -> xr.Dataset:
        """Return a grid's results with all that the search and the confirmations find."""
        stages = Stages(execution)
        found = self._explore(grid, execution, stages)
        confirmations = self._confirmations(found.settings)
        confirmer = Confirmer(confirmations, partial(self._drawn, execution), stages)
        by_option = [confirmer.finalists(search) for search in found.searches]
        leaders = [max(own, key=lambda finalist: finalist.rank) for own in by_option]
        leaders.sort(key=lambda finalist: finalist.rank, reverse=True)
        others = [finalist for own in by_option for finalist in own if finalist not in leaders]
        confirmer.complete(leaders[0])
        for finalist in (*leaders, *others):
            job = found.space.job_at(finalist.position)
            finalist.trials[SEARCH] = stages.run(job, found.settings, SEARCH)
        fresh = confirmations[FRESH].runs[0]
        unfished = _unfished(self._drawn(execution, found.space, fresh).job_at(leaders[0].position))
        bound = {NO_FISHING: stages.run(unfished, fresh, NO_FISHING)}
        labels = {dim: [one.point[dim] for one in leaders] for dim in found.space.continuous}
        _, searched = stages.extended(found.space, found.results, labels, found.settings)
        case = next(self.space.grid.cases(self.space.job))
        results, searched = (
            case.statistics.described(one, **case.units())
            for one in (found.first_results, searched)
        )
        results = results.assign(outcome(results, leaders, others, [SEARCH, *confirmations], bound))
        results = results.assign_attrs(
            self._verdict(found, leaders, case),
            trial_replicates=results["finalist_replicates"][0].values.tolist(),
        )
        return with_searched(results, searched)

    def _verdict(
        self, found: Exploration, leaders: Sequence[Finalist], case: AnySimulation
    ) -> dict[str, Any]:
        """Return the attributes that say how the search went."""
        winner = leaders[0]
        edges = winner.search.edges(winner.position)
        statistics = case.named_statistics().items()
        stages = (leaf for _, leaf in leaves(procedures_of(self.space.job)))
        return {
            "qualifies": int(winner.qualifies),
            "tuned": self.space.tuned,
            "options": self.space.options,
            "on_edge": [dim for dim in edges if winner.space.goes_on(dim, winner.point[dim])],
            "is_undecided": int(self._is_auto and not found.is_decided),
            "reuses_parameters": int(self.redraw is None and bool(self.space.grid.replicates)),
            "searches_in_full_loop": int(any(isinstance(one, Assessing) for one in stages)),
            "rules_tried": sum(len(search.trials) for search in found.searches),
            "shares": [n for n, one in statistics if one.unit_given(case.variables()) == SHARE],
            "of_ssb": [name for name, one in statistics if one.needs() == {"ssb"}],
        }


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
    "full loop", and "no fishing" as the bound. The attribute `qualifies` is 0 if no rule met the
    constraints in all of its trials, and these are then of the one that came nearest.

    `finalist_DIM`, `finalist_NAME` and `finalist_verdict` hold the same of the best rule of each
    option, and of every other that was put to a confirmation. `searched_NAME` holds the grid as it
    was widened, with the winners among its points. The attribute `on_edge` lists the dimensions
    along which the winner is still at an end. Parameters that vary by replicate are the same in
    every trial, as `reuses_parameters` says; a study file draws them again.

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
