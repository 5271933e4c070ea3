"""What a tuning asks for."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from gpumse.ensemble import Replicates
from gpumse.errors import InputError, Key, brief, section, suggest
from gpumse.management.performance.catalogue import CATALOGUE, Performance
from gpumse.management.stages import Estimator, Observer
from gpumse.parameters import Grid, Spec, Whole, leaves, refuse_alternatives

Models = dict[str, tuple[bool | int | float | str, ...]]
"""Some labels along dimensions that are not tuned; a dimension left out counts in full."""
MAY_VARY = (("full_loop", "observer"), ("full_loop", "estimator"))
"""The keys of a tuning that may hold the operating models' grids."""


def column(statistic: str, window: str | None) -> str:
    return statistic if window is None else f"{statistic}_{window}"


def on_models(values: xr.DataArray, models: Models) -> xr.DataArray:
    return values.sel({dim: list(labels) for dim, labels in models.items()})


class Constraint(Spec):
    """A bound on a statistic over a `window`, to hold on each of the `models`; by default on all.

    With a `margin` it must hold by so many standard errors, which makes a rule more likely to
    pass on fresh random numbers.
    """

    statistic: str
    window: str | None = None
    at_most: float | None = None
    at_least: float | None = None
    models: Models = {}  # noqa: RUF012 (pydantic copies it)
    margin: Annotated[float, Field(ge=0)] = 0

    def check(self) -> None:
        if (self.at_most is None) == (self.at_least is None):
            raise InputError("give either at_most or at_least")
        if self.statistic.startswith(("prob", "kobe")) and not 0 <= self.bound <= 1:
            raise InputError(f"{self.statistic} is a fraction from 0 to 1; write 5% as 0.05")

    @property
    def column(self) -> str:
        return column(self.statistic, self.window)

    def __str__(self) -> str:
        bound = f"at {'most' if self.at_least is None else 'least'} {self.bound:g}"
        where = "".join(f" on {dim} {brief(labels)}" for dim, labels in self.models.items())
        return f"{self.column} {bound}{where}"

    @property
    def bound(self) -> float:
        return self.at_least or self.at_most or 0

    def beyond(self, value: xr.DataArray) -> xr.DataArray:
        """Above zero where a value is on the wrong side of the bound."""
        return value - self.bound if self.at_least is None else self.bound - value

    def shortfall(self, results: xr.Dataset, models: Sequence[str], errors: float) -> xr.DataArray:
        """How far the worst model is beyond the bound, allowing for so many standard errors."""
        value = results[self.column]
        error = results[f"{self.column}_se"].fillna(0)
        beyond = self.beyond(value)
        return on_models((beyond + errors * error).fillna(np.inf), self.models).max(list(models))


class FullLoop(Spec):
    """The stages that replace the short cut when the winner is tried with a real assessment.

    They may differ between the operating models.
    """

    observer: Observer
    estimator: Estimator
    replicates: Replicates | None = None


class Tuning(Spec):
    """Maximise or minimise a statistic over a `window`, or a tuned dimension, `subject_to` bounds.

    The dimensions named in `over` are tuned; by default, those of the rule, the cap and the
    banking that the stock, the errors and the statistics do not share. Every other dimension holds
    operating models, over which (or over `models`) the objective is averaged. The grid as given is
    searched whole, and its promising cells are then halved `refinements` times. The winner is
    confirmed on `confirm_replicates` fresh replicates, and with any `full_loop`.
    """

    maximise: str | None = None
    minimise: str | None = None
    window: str | None = None
    models: Models = {}  # noqa: RUF012
    subject_to: tuple[Constraint, ...] = ()
    over: tuple[str, ...] | None = None
    refinements: Annotated[Whole, Field(le=20)] = 3
    confirm_replicates: Replicates | None = None
    full_loop: FullLoop | None = None

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        refuse_alternatives(self, but=MAY_VARY)
        self.check()  # a tuning is never split into cases, which would each be checked

    def check(self) -> None:
        if (self.maximise is None) == (self.minimise is None):
            raise InputError("give either maximise or minimise")

    @property
    def objective(self) -> str:
        return self.maximise or self.minimise or ""

    def score(self, results: xr.Dataset, models: Sequence[str]) -> xr.DataArray:
        """More is better."""
        if self.objective in results.coords:
            value = results[self.objective] + xr.zeros_like(results["prob_failed"])
        else:
            value = results[column(self.objective, self.window)]
        mean = on_models(value, self.models).mean(list(models), skipna=False)
        return (mean if self.maximise else -mean).fillna(-np.inf)

    def shortfall(self, results: xr.Dataset, models: Sequence[str]) -> xr.DataArray:
        """Of the constraint that is missed by most; not above zero where all hold."""
        worst: Any = xr.zeros_like(results["prob_failed"].max(list(models))) - np.inf
        for constraint in self.subject_to:
            worst = np.maximum(worst, constraint.shortfall(results, models, constraint.margin))
        return xr.DataArray(worst)

    def completed(self, statistics: Performance, tuned: Sequence[str]) -> Performance:
        """The statistics, with those that the tuning names."""
        names = list(statistics.chosen_names())
        for key, name, window in self._statistics(tuned):
            if name not in (known := [*CATALOGUE, *statistics.own, "prob_failed"]):
                raise InputError(f"'{name}' is unknown; {suggest(name, [*known, *tuned])}", key)
            if name in statistics.own and statistics.own[name].dims:
                raise InputError(f"{name} has many values for each rule; choose another", key)
            names += [name] if name in CATALOGUE and name not in names else []
            with section("statistics"):
                statistics = statistics.replace(names=names)
            if column(name, window) not in statistics.entries():
                cure = suggest(window, statistics.windows) if window else "name one of the windows"
                raise InputError(
                    f"there is no {column(name, window)}; {cure}", (*key[:-1], "window")
                )
        return statistics

    def check_objective(self, labels: Mapping[str, Sequence[Any]]) -> None:
        """Against the labels of the tuned dimensions."""
        if any(isinstance(label, str) for label in labels.get(self.objective, ())):
            message = f"the labels of {self.objective} are names; choose a statistic"
            raise InputError(message, self._objective_key)

    def check_models(self, labels: Mapping[str, Sequence[Any]]) -> None:
        """Against the labels of the dimensions that are not tuned."""
        for dim, own in Grid.of(self.full_loop).labels.items() if self.full_loop else ():
            if set(own) != set(labels.get(dim, ())):
                message = f"cannot vary by {dim}, unless the operating models do, and alike"
                raise InputError(message, ("tuning", "full_loop"))
        for key, leaf in leaves(self):
            for dim, chosen in leaf.models.items() if isinstance(leaf, Tuning | Constraint) else ():
                at = ("tuning", *key, "models", dim)
                if dim not in labels:
                    raise InputError(f"is no dimension of models; {suggest(dim, labels)}", at)
                if not chosen or not set(chosen) <= set(labels[dim]):
                    raise InputError(f"must be some of {brief(labels[dim])}", at)

    def check_replicates(self, given: Sequence[int] | None) -> None:
        """Against those that the parameters bring, so that a search is not run in vain."""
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
