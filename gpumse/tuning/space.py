"""The space that a tuning searches: a simulation's grid, and the points between its labels."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from gpumse.errors import InputError, suggest
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.procedure import Procedure
from gpumse.management.simulation import AnySimulation
from gpumse.parameters import Each, Grid, Parameter, for_each, leaves
from gpumse.parameters.tree import with_parameters
from gpumse.tuning.goal import Tuning

CANDIDATE = "candidate"
_NOT_CHOSEN = (
    *("observer", "estimator", "assumes", "misreporting", "recruit_index"),
    *("implementation", "interim"),
)
Position = tuple[float, ...]
"""Along each tuned dimension, in sorted labels from 0: 0.5 is midway between the first two."""


@dataclass(frozen=True)
class Space:
    """A job's grid, parted into the dimensions that are tuned and those of operating models."""

    job: AnySimulation
    tuning: Tuning

    @cached_property
    def grid(self) -> Grid:
        return self.job.grid()

    @cached_property
    def tuned(self) -> list[str]:
        """The dimensions among whose labels a manager chooses, the options among them."""
        dims = list(dict.fromkeys([*self._searched, *self.options]))
        if not dims:
            cure = "give a rule's parameter a range, as in { from = 0.1, to = 0.5, by = 0.05 }"
            raise InputError(f"there is nothing to tune; {cure}", ("tuning",))
        return dims

    @cached_property
    def options(self) -> list[str]:
        """The dimensions whose labels each get a best rule of their own."""
        if (given := self._named("options")) is not None:
            return given
        named = [d for d in self._searched if isinstance(self.grid.labels[d][0], str | bool)]
        bounded = (dim for bound in self.tuning.subject_to for dim in bound.models)
        taken = {*self._searched, *self.tuning.models, *bounded}
        return [*named, *(dim for dim in self._of_the_rule if dim not in taken)]

    @cached_property
    def models(self) -> dict[str, list[Any]]:
        return {dim: labels for dim, labels in self.grid.labels.items() if dim not in self.tuned}

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        return {dim: sorted(self.grid.labels[dim]) for dim in self.tuned}

    @cached_property
    def numeric(self) -> list[str]:
        """The tuned dimensions that have several labels, which are numbers."""
        several = (dim for dim, labels in self.labels.items() if len(labels) > 1)
        return [dim for dim in several if not isinstance(self.labels[dim][0], str | bool)]

    @cached_property
    def continuous(self) -> list[str]:
        """The numeric dimensions that hold only real numbers, and are searched between labels."""
        fixed = (*self.grid.structural, *self.options)
        return [dim for dim in self.numeric if dim not in fixed]

    @cached_property
    def lean(self) -> Self:
        """The same space with only the statistics by which its rules are compared."""
        given = self.job.statistics
        statistics = Grid.of(given).build(
            lambda labels: self.tuning.needed(Grid.select(given, labels), self.tuned)
        )
        # A dimension of the operating models may belong to the other statistics alone.
        job = self.job.replace(statistics=statistics)
        return replace(self, job=job) if job.grid().labels == self.grid.labels else self

    def check(self) -> None:
        """Refuse a tuning that does not suit the grid."""
        self.tuning.check_objective(self.labels)
        self.tuning.check_models(self.models)
        for dim in self.tuning.widest.keys() - set(self.continuous):
            message = f"is no dimension that can be widened; {suggest(dim, self.continuous)}"
            raise InputError(message, ("tuning", "widest", dim))

    def positions(self) -> Iterator[Position]:
        """Yield the positions of the grid as given, in its order."""
        return itertools.product(*(range(len(labels)) for labels in self.labels.values()))

    def unused(self, position: Position) -> list[str]:
        """The tuned dimensions that belong to other alternatives than those of a position."""
        return self._unused[self._case(position)]

    def is_repeat(self, position: Position) -> bool:
        """Whether it differs from an earlier position only along unused dimensions."""
        return any(position[self.tuned.index(dim)] for dim in self.unused(position))

    def divisible(self, position: Position) -> list[str]:
        """The dimensions along which there are other rules close to a position."""
        return [dim for dim in self.continuous if dim not in self.unused(position)]

    def option(self, position: Position) -> Position:
        """The part of a position that says which option it belongs to."""
        return tuple(position[self.tuned.index(dim)] for dim in self.options)

    def point(self, position: Position) -> dict[str, Any]:
        return {
            dim: _tidy(np.interp(at, range(len(labels)), labels)) if at % 1 else labels[int(at)]
            for (dim, labels), at in zip(self.labels.items(), position, strict=True)
        }

    def edges(self, position: Position) -> list[str]:
        """The numeric dimensions along which a position is at an end of the search."""
        along = zip(self.tuned, position, strict=True)
        ends = [dim for dim, at in along if at in (0, len(self.labels[dim]) - 1)]
        others = (*self.options, *self.unused(position))
        return [dim for dim in ends if dim in self.numeric and dim not in others]

    def beyond(self, dim: str, edge: float, steps: int) -> list[float]:
        """Up to so many further labels past an edge, as far as they are allowed and valid."""
        labels = self.labels[dim]
        step = edge - (labels[1] if edge == labels[0] else labels[-2])
        least, greatest = self.tuning.widest.get(dim, (-math.inf if labels[0] < 0 else 0, math.inf))
        found = (_tidy(np.clip(edge + step * (1 + n), least, greatest)) for n in range(steps))
        further = [label for label in dict.fromkeys(found) if (label - edge) * step > 0]
        while further:
            with suppress(InputError):
                wider = self.at({dim: further})
                list(wider.grid.cases(wider.job))
                break
            further.pop()
        return further

    def goes_on(self, dim: str, edge: float) -> bool:
        """Whether there could be rules past an edge. There are none past no fishing."""
        return bool(self.beyond(dim, edge, 1)) if dim in self.continuous else edge != 0

    def at(self, labels: Mapping[str, Sequence[Any]]) -> Self:
        """The space with other labels along some of its continuous dimensions."""

        def relabelled(parameter: Parameter) -> Parameter:
            for dim in (dim for dim in parameter.dims if dim in labels):
                array = parameter.array.sortby(dim)
                new = array.interp({dim: list(labels[dim])}, kwargs={"fill_value": "extrapolate"})
                # Rounding must not take a line that ends at 0 below it.
                parameter = Parameter(new.where(abs(new) > 1e-12 * abs(array).max(), 0))
            return parameter

        return replace(self, job=with_parameters(self.job, relabelled))

    def jobs(self, positions: Sequence[Position]) -> Iterator[tuple[AnySimulation, list[Position]]]:
        """Simulations with these positions along `candidate`, one for each discrete choice."""
        groups: dict[tuple[tuple[str, Any], ...], list[Position]] = {}
        for position in positions:
            discrete = (
                item for item in self.point(position).items() if item[0] not in self.continuous
            )
            groups.setdefault(tuple(discrete), []).append(position)
        for choice, members in groups.items():
            points = [self.point(position) for position in members]
            at = {
                dim: xr.DataArray([p[dim] for p in points], dims=CANDIDATE)
                for dim in self.continuous
            }
            yield _between(Grid.select(self.job, dict(choice)), at), members

    def job_at(self, position: Position) -> AnySimulation:
        ((job, _),) = self.jobs([position])
        return Grid.select(job, {CANDIDATE: 0})

    def _case(self, position: Position) -> Position:
        along = zip(self.tuned, position, strict=True)
        return tuple(at if dim in self.grid.structural else 0 for dim, at in along)

    @cached_property
    def _unused(self) -> dict[Position, list[str]]:
        unused = {}
        for case in dict.fromkeys(map(self._case, self.positions())):
            chosen = {d: at for d, at in self.point(case).items() if d in self.grid.structural}
            unused[case] = [dim for dim in self.tuned if not self._varies(dim, chosen)]
        return unused

    def _varies(self, dim: str, chosen: Mapping[str, Any]) -> bool:
        others = {other: label for other, label in chosen.items() if other != dim}
        return dim in Grid.of(Grid.select(self.job, others)).labels

    def _named(self, key: str) -> list[str] | None:
        """The dimensions under a key of the tuning, if it is given."""
        dims = getattr(self.tuning, key)
        for dim in dims or ():
            if dim not in self.grid.labels:
                message = f"'{dim}' is no dimension of the grid; {suggest(dim, self.grid.labels)}"
                raise InputError(message, ("tuning", key))
        return None if dims is None else list(dict.fromkeys(dims))

    @cached_property
    def _searched(self) -> list[str]:
        over = self._named("over")
        return self._of_the_rule if over is None else over

    @cached_property
    def _of_the_rule(self) -> list[str]:
        def chosen(procedure: Procedure | dict[str, Procedure]) -> Any:
            every = procedure.values() if isinstance(procedure, dict) else [procedure]
            return tuple((one.rule, one.cap, one.banking) for one in every)

        given = operating_model_dims(self.job)
        stages = for_each(procedures_of(self.job), chosen)
        # Whole procedures that differ only in their errors are operating models.
        while isinstance(stages, Each) and all(
            option == stages.alternatives[0] for option in stages.alternatives
        ):
            stages = stages.alternatives[0]
        return [dim for dim in Grid.of(stages).labels if dim not in given]


def procedures_of(job: AnySimulation) -> Any:
    """Return a simulation's procedure or table of them, either of which may be alternatives."""
    return job.procedures if isinstance(job, MixedSimulation) else job.procedure


def operating_model_dims(job: AnySimulation, with_start: bool = True) -> set[str]:
    """The dimensions that no manager can choose, even where the rule follows them.

    They are those of the stocks and fleets, the errors, the interim, and the yardstick of success.
    """
    stock: Any
    if isinstance(job, MixedSimulation):
        stock = job.fishery
    else:
        stock = for_each(job.stock, lambda one: dict(one) | ({} if with_start else {"start": None}))
    procedures = (leaf for _, leaf in leaves(procedures_of(job)) if isinstance(leaf, Procedure))
    stages = (tuple(getattr(one, name) for name in _NOT_CHOSEN) for one in procedures)
    return set(Grid.of((stock, job.years, job.statistics, *stages)).labels)


def _tidy(label: Any) -> float:
    return float(f"{label:.12g}") if abs(label) > 1e-12 else 0.0


def _between(job: AnySimulation, labels: Mapping[str, xr.DataArray]) -> AnySimulation:
    """Every parameter at labels between its own, by straight lines."""

    def interpolated(parameter: Parameter) -> Parameter:
        at = {dim: labels[dim] for dim in parameter.dims if dim in labels}
        if not at:
            return parameter
        return Parameter(parameter.array.sortby(list(at)).interp(at).drop_vars(list(at)))

    return with_parameters(job, interpolated)
