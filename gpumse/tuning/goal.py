"""What a tuning asks for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from gpumse.ensemble import Job, Replicates, Statistic
from gpumse.ensemble.statistics.base import SHARE
from gpumse.errors import InputError, Key, brief, section, suggest
from gpumse.management.performance.catalogue import CATALOGUE, Performance, full_name
from gpumse.management.stages import Estimator, Observer
from gpumse.parameters import Grid, Spec, Whole, leaves, refuse_alternatives

Models = dict[str, tuple[bool | int | float | str, ...]]
"""Some labels along dimensions that are not tuned; a dimension left out counts in full."""
MAY_VARY = (("full_loop", "observer"), ("full_loop", "estimator"))
"""The keys of a tuning that may hold the operating models' grids."""
USUAL_RISK = 0.05
"""The risk that ICES accepts, which stands wherever a study gives none of its own."""
DECIDING_ERRORS = 2
"""A statistic that is so many standard errors from its bound is not there by chance."""
RESERVES = ("mean_ssb", "median_ssb")
"""If either is taken, it tells the safer of two rules whose risks are the same."""
_PARTS = ("stock", "fleet")
At = dict[Literal["stock", "fleet"], str | int]


def on_models(values: xr.DataArray, models: Models) -> xr.DataArray:
    return values.sel({dim: list(labels) for dim, labels in models.items()})


def _at(values: xr.DataArray, at: At) -> xr.DataArray:
    return values.sel({dim: label for dim, label in at.items() if dim in values.dims}, drop=True)


def _of_stocks_and_fleets(values: xr.DataArray) -> list[str]:
    return [dim for dim in _PARTS if dim in values.dims]


def _zeros(results: xr.Dataset) -> xr.DataArray:
    """Return 0 for each rule and model."""
    failed = results["prob_failed"]
    return xr.zeros_like(failed.isel(stock=0, missing_dims="ignore", drop=True))


class Bound(Spec):
    """A bound on a statistic. Give either `at_most` or `at_least`."""

    statistic: str
    """Its name. A tuning takes a built-in one even if `statistics.names` lacks it."""
    window: str | None = None
    """One of `statistics.windows`. Leave it out for a statistic that is taken over none."""
    at_most: float | None = None
    """The greatest value allowed, in the statistic's unit. A probability is a fraction."""
    at_least: float | None = None
    """The least value allowed, in the statistic's unit. A probability is a fraction."""

    def check(self) -> None:
        if (self.at_most is None) == (self.at_least is None):
            raise InputError("give either at_most or at_least")

    def check_share(self) -> None:
        """Raise `InputError` unless it suits a statistic that is a fraction."""
        if not 0 <= self.bound <= 1:
            raise InputError(f"{self.statistic} is a fraction from 0 to 1; write 5% as 0.05")

    @property
    def column(self) -> str:
        """The statistic's name in the results."""
        return full_name(self.statistic, self.window)

    @property
    def bound(self) -> float:
        """Whichever of `at_most` and `at_least` is given."""
        return self.at_least or self.at_most or 0

    def beyond(self, value: xr.DataArray) -> xr.DataArray:
        """Above zero where a value is on the wrong side of the bound."""
        return value - self.bound if self.at_least is None else self.bound - value


class Constraint(Bound):
    """A bound that a tuned rule must keep on a statistic. Give either `at_most` or `at_least`."""

    at: At = {}  # noqa: RUF012
    """The one stock or fleet for which it must hold, as `{ stock = "cod" }`; by default each."""
    models: Models = {}  # noqa: RUF012 (pydantic copies it)
    """The operating models on each of which it must hold, as `{ regime = ["recent"] }`; by default
    all."""
    margin: Annotated[float, Field(ge=0)] | None = None
    """By how many standard errors it must hold in the search, so that the winner is likely to pass
    on fresh random numbers. By default 2; or 0 if the objective is a tuned dimension, since the
    answer is then the value at which the bound is just met."""

    def values(self, results: xr.Dataset, suffix: str = "") -> xr.DataArray:
        """Return the statistic, or with "_se" its error, wherever the bound must hold."""
        return on_models(_at(results[self.column + suffix], self.at), self.models)

    def worst(self, results: xr.Dataset, models: Sequence[str]) -> xr.DataArray:
        """Return the statistic of the model, stock and fleet nearest to breaking the bound."""
        values = self.values(results)
        reduce = values.max if self.at_least is None else values.min
        return reduce([*models, *_of_stocks_and_fleets(values)], keep_attrs=True)

    def shortfall(self, results: xr.Dataset, models: Sequence[str], errors: float) -> xr.DataArray:
        """How far the worst model is beyond the bound, allowing for so many standard errors.

        It is a share of the bound, so that a miss in tonnes can be set against one in risk.
        """
        beyond = self.beyond(self.values(results)) + errors * self.values(results, "_se").fillna(0)
        # A fleet has no uptake of a stock that it does not catch, which is no miss.
        worst = beyond.max(_of_stocks_and_fleets(beyond)).fillna(np.inf).max(list(models))
        return worst / (abs(self.bound) or 1)


class FullLoop(Spec):
    """The stages that replace the short cut when the winner is tried with a real assessment.

    They may share the grids of the operating models.
    """

    observer: Observer
    """What collects the data for the assessment."""
    estimator: Estimator
    """What assesses the stock from those data."""
    replicates: Replicates | None = None
    """How many to run; by default as many as in the fresh run. With `run.replicates = "auto"` it
    is the most, by default 1,000."""


class Tuning(Spec):
    """What to seek in a grid of rules, and within which bounds. Give `maximise` or `minimise`.

    The grid is searched whole, its promising cells are halved, and it is widened if the winner
    lies on its edge. A winner that fails on fresh replicates, or in any full loop, gives way to a
    safer rule.
    """

    maximise: str | None = None
    """The statistic, or the tuned dimension itself, that is to be greatest."""
    minimise: str | None = None
    """The statistic, or the tuned dimension itself, that is to be least."""
    window: str | None = None
    """The objective's window in `statistics.windows`. Leave it out if it is taken over none."""
    at: At = {}  # noqa: RUF012
    """The stock or fleet of an objective that has a value for each, as `{ stock = "cod" }`."""
    models: Models = {}  # noqa: RUF012
    """The operating models over which the objective is averaged, as `{ regime = ["recent"] }`; by
    default all."""
    subject_to: tuple[Constraint, ...] = ()
    """The bounds that the rule must keep; by default none."""
    over: tuple[str, ...] | None = None
    """The dimensions to tune. By default those of the rule, the cap and the banking, but for any
    that the stock, the errors or the statistics share, such as a grid of Blim. A dimension that is
    neither tuned nor one of the `options` holds operating models."""
    options: tuple[str, ...] | None = None
    """The dimensions whose labels each get a best rule of their own, such as a cap or none. By
    default the tuned ones whose labels are names, and those of the rule, the cap and the banking
    that neither `over` nor any `models` names."""
    refinements: Annotated[Whole, Field(le=20)] = 3
    """How often the grid's step is halved."""
    widenings: Annotated[Whole, Field(le=20)] = 3
    """How often the grid may be widened, by half its first width, where a winner is on its edge."""
    widest: dict[str, tuple[float, float]] = {}  # noqa: RUF012
    """The least and the greatest label to which a dimension may be widened, as in
    `{ f_target = [0, 1] }`. By default it may go wherever its parameters are valid."""
    max_replicates: Replicates = 10_000
    """The most replicates that `run.replicates = "auto"` may reach."""
    confirm_replicates: Replicates | None = None
    """The replicates of the fresh run; by default as many as in the search. With
    `run.replicates = "auto"` it is the most, by default `max_replicates`."""
    full_loop: FullLoop | None = None
    """Stages with which to try the winner under a real assessment; by default it is not tried."""

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        refuse_alternatives(self, but=MAY_VARY)
        self.check()  # a tuning is never split into cases, which would each be checked

    def check(self) -> None:
        if (self.maximise is None) == (self.minimise is None):
            raise InputError("give either maximise or minimise")
        for dim, (least, greatest) in self.widest.items():
            if least > greatest:
                raise InputError("expected [least, greatest], in rising order", ("widest", dim))

    @property
    def objective(self) -> str:
        """Whichever of `maximise` and `minimise` is given."""
        return self.maximise or self.minimise or ""

    @property
    def column(self) -> str:
        """The objective's name in the results, if it is a statistic."""
        return full_name(self.objective, self.window)

    def margins(self, tuned: Sequence[str]) -> list[float]:
        """Return the standard errors by which each constraint must hold in the search."""
        usual = 0 if self.objective in tuned else DECIDING_ERRORS
        return [usual if one.margin is None else one.margin for one in self.subject_to]

    def mean(self, values: xr.DataArray, models: Sequence[str]) -> xr.DataArray:
        """Return the mean over the operating models that count in the objective."""
        chosen = on_models(_at(values, self.at), self.models)
        return chosen.mean(list(models), skipna=False, keep_attrs=True)

    def score(self, results: xr.Dataset, models: Sequence[str]) -> xr.DataArray:
        """Return the objective of each rule, signed so that more is better."""
        if self.objective in results.coords:
            value = results[self.objective] + _zeros(results)
        else:
            value = results[self.column]
        mean = self.mean(value, models)
        return (mean if self.maximise else -mean).fillna(-np.inf)

    def shortfall(self, results: xr.Dataset, models: Sequence[str], errors: float) -> xr.DataArray:
        """Return the greatest miss of any constraint, with so many standard errors against it."""
        worst: Any = _zeros(results).max(list(models)) - np.inf
        for constraint in self.subject_to:
            worst = np.maximum(worst, constraint.shortfall(results, models, errors))
        return xr.DataArray(worst)

    def is_undecided(self, results: xr.Dataset, models: Sequence[str]) -> xr.DataArray:
        """Return where more replicates could change whether all the constraints hold."""
        may_hold = self.shortfall(results, models, -DECIDING_ERRORS) <= 0
        return may_hold & (self.shortfall(results, models, DECIDING_ERRORS) > 0)

    def completed(self, statistics: Performance, tuned: Sequence[str], job: Job) -> Performance:
        """Return the statistics with those that the tuning names, whose bounds must suit them."""
        names = list(statistics.chosen_names())
        variables = job.variables()
        for key, name, window in self._statistics(tuned):
            if name not in (known := [*CATALOGUE, *statistics.own, "prob_failed"]):
                raise InputError(f"'{name}' is unknown; {suggest(name, [*known, *tuned])}", key)
            own = statistics.own.get(name)
            if own and set(own.dims_given(variables)).difference(_PARTS):
                raise InputError(f"{name} has many values for each rule; choose another", key)
            names += [name] if name in CATALOGUE and name not in (*names, *statistics.own) else []
            with section("statistics"):
                statistics = statistics.replace(names=names)
            if (full := full_name(name, window)) not in statistics.statistics():
                cure = suggest(window, statistics.windows) if window else "name one of the windows"
                raise InputError(f"there is no {full}; {cure}", (*key[:-1], "window"))
        taken = statistics.statistics()
        with section("tuning"):
            self._check_objective_at(None if self.objective in tuned else taken[self.column], job)
        for i, constraint in enumerate(self.subject_to):
            with section("tuning", "subject_to", i):
                _check_at(constraint.at, taken[constraint.column], job)
                if taken[constraint.column].unit_given(variables) == SHARE:
                    constraint.check_share()
        return statistics

    def needed(self, statistics: Performance, tuned: Sequence[str]) -> Performance:
        """Return only the statistics by which rules are compared, which are quicker to take."""
        named = [(name, window) for _, name, window in self._statistics(tuned)]
        names = {*RESERVES, *(name for name, _ in named)}
        windows = {window for _, window in named}
        return statistics.replace(
            names=[name for name in statistics.chosen_names() if name in names],
            own={name: one for name, one in statistics.own.items() if name in names},
            windows={name: at for name, at in statistics.windows.items() if name in windows},
            change_windows={n: at for n, at in statistics.change_windows.items() if n in windows},
        )

    def _check_objective_at(self, statistic: Statistic | None, job: Job) -> None:
        if statistic is None and self.at:
            raise InputError("has no effect on a tuned dimension; remove this key", ("at",))
        for dim in _check_at(self.at, statistic, job) if statistic else ():
            if dim not in self.at:
                cure = f'write {{ {dim} = "NAME" }}, or seek a total such as mean_total_catch'
                raise InputError(f"is required, as {self.objective} goes by {dim}; {cure}", ("at",))

    def check_objective(self, labels: Mapping[str, Sequence[Any]]) -> None:
        """Refuse an objective that is a tuned dimension whose labels are names."""
        if any(isinstance(label, str) for label in labels.get(self.objective, ())):
            message = f"the labels of {self.objective} are names; choose a statistic"
            raise InputError(message, self._objective_key)

    def check_models(self, labels: Mapping[str, Sequence[Any]]) -> None:
        """Refuse operating models that are not among the labels of the untuned dimensions."""
        for dim, own in Grid.of(self.full_loop).labels.items() if self.full_loop else ():
            if set(own) != set(labels.get(dim, ())):
                message = f"cannot vary by {dim}, unless the operating models do, and alike"
                raise InputError(message, ("tuning", "full_loop"))
        for key, leaf in leaves(self):
            for dim, chosen in leaf.models.items() if isinstance(leaf, Tuning | Constraint) else ():
                at = ("tuning", *key, "models", dim)
                if dim not in labels:
                    cure = suggest(dim, labels) if labels else "there is one model, so remove this"
                    raise InputError(f"is no dimension of models; {cure}", at)
                if not chosen or not set(chosen) <= set(labels[dim]):
                    raise InputError(f"must be some of {brief(labels[dim])}", at)

    def check_replicates(self, given: Sequence[int] | None) -> None:
        """Refuse more replicates than the parameters bring, before a search is run in vain."""
        asked: dict[Key, int | None] = {
            ("confirm_replicates",): self.confirm_replicates,
            ("full_loop", "replicates"): self.full_loop.replicates if self.full_loop else None,
        }
        for key, count in asked.items():
            if given and count and count > len(given):
                message = f"must be at most {len(given)}, the replicates that the parameters have"
                raise InputError(message, ("tuning", *key))

    @property
    def _objective_key(self) -> Key:
        return "tuning", "maximise" if self.maximise else "minimise"

    def _statistics(self, tuned: Sequence[str]) -> Iterator[tuple[Key, str, str | None]]:
        if self.objective not in tuned:
            yield self._objective_key, self.objective, self.window
        for i, constraint in enumerate(self.subject_to):
            yield ("tuning", "subject_to", i, "statistic"), constraint.statistic, constraint.window


def _check_at(at: At, statistic: Statistic, job: Job) -> tuple[str, ...]:
    """Return a statistic's own dimensions, or refuse a stock or fleet that it does not have."""
    dims = statistic.dims_given(job.variables())
    for dim, label in at.items():
        if dim not in dims:
            raise InputError(f"the statistic does not go by {dim}; remove this", ("at", dim))
        if label not in (known := job.axes()[dim]):
            raise InputError(
                f"'{label}' is unknown; {suggest(label, map(str, known))}", ("at", dim)
            )
    return dims
