"""A job made ready to run: its cases, its axes, and what is to be kept of it."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpumse.compute import Array, Backend, Lanes
from gpumse.ensemble.chunking import Chunk
from gpumse.ensemble.job import Job, LaneCost
from gpumse.ensemble.statistics.base import Outcome, Pooled, Statistic
from gpumse.ensemble.statistics.folding import Folding
from gpumse.ensemble.statistics.totals import GROUPS
from gpumse.errors import InputError, section, suggest
from gpumse.parameters import Axes, Grid, Spec, leaves
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.variables import Variable

DEFAULT_REPLICATES = 1000
_OF_STATISTICS = ("statistic", "group", "group_size", "jackknife", "bin_error")
_OF_A_STORE = ("inputs", "checksums", "zarr.json")


@dataclass(frozen=True)
class Case:
    """A job with plain values, and what every block of it would otherwise work out again."""

    job: Job
    axes: Axes
    statistics: Mapping[str, Statistic]
    foldings: Mapping[str, Folding]
    """Of each statistic."""
    wanted: frozenset[str]
    sampled: tuple[str, ...]
    """Its variables of which the first few replicates are kept."""
    with_user_code: frozenset[str | None]
    """The statistics that hold code of the user's own, and None if the job itself does."""

    @classmethod
    def of(cls, job: Job, kept: Collection[str], sampled: Collection[str]) -> Self:
        axes = job.axes()
        statistics = job.named_statistics()
        variables = job.variables()
        job.check_labels()
        foldings = {}
        for name, statistic in statistics.items():
            with section("statistics", name):
                statistic.rows(axes)
                foldings[name] = statistic.folding(variables, axes)
        needs = (statistic.needs() for statistic in statistics.values())
        wanted = frozenset(kept).union(*needs).intersection(variables)
        own = {name for name, statistic in statistics.items() if _has_user_code(statistic)}
        is_own = job.can_fuse and any(
            _has_user_code(value) for name, value in job if name != "statistics"
        )
        with_user_code = frozenset([*own, *[None] * is_own])
        own_samples = tuple(name for name in sampled if name in variables)
        return cls(job, axes, statistics, foldings, wanted, own_samples, with_user_code)

    def variables(self, lanes: Lanes, wanted: Collection[str]) -> dict[str, Array]:
        """Compute some variables, each with a value of its own in every lane."""
        if None not in self.with_user_code:
            computed = self.job.compute(lanes, sorted(wanted))
        else:
            computed = self.job.compute(lanes.for_user_code(), sorted(wanted))
        return {
            name: lanes.spread(lanes.backend.plain(values)) for name, values in computed.items()
        }

    def tally(
        self, name: str, lanes: Lanes, variables: Mapping[str, Array], folding: Folding
    ) -> Mapping[str, Array | Pooled]:
        """Return a statistic's tallies in the lanes of a folding."""
        statistic = self.statistics[name]
        declared = self.job.variables()
        if name in self.with_user_code:
            lanes = lanes.for_user_code()
        needed = {
            key: lanes.backend.adopted(folding.fold(lanes, variables[key], declared[key].dims))
            for key in sorted(statistic.needs())
        }
        yearly = frozenset(key for key in needed if "year" in declared[key].dims)
        rows = statistic.rows(lanes.axes)
        take = partial(folding.take, lanes)
        tallies = statistic.tally(Outcome(folding.lanes(lanes), needed, rows, yearly, take))
        plain = lanes.backend.plain
        return {
            part: Pooled(plain(tally.values)) if isinstance(tally, Pooled) else plain(tally)
            for part, tally in tallies.items()
        }

    def statistic_dims(self) -> dict[str, tuple[str, ...]]:
        """Return the dimensions that each statistic has after the grid's."""
        variables = self.job.variables()
        return {name: known.dims_given(variables) for name, known in self.statistics.items()}


class Workload:
    """Checks everything that can be checked without computing. It travels to the workers."""

    def __init__(
        self,
        job: Job,
        grid: Grid,
        replicates: int | None,
        seed: int,
        precision: int,
        save: Collection[str] | None,
        summarise: bool,
    ) -> None:
        self.job = job
        self.seed = seed
        self.grid = grid
        self._real = np.dtype(f"float{precision}")
        self.has_replicates = job.is_random or grid.replicates is not None
        self.replicates = replicate_count(job, grid, replicates)
        jobs = list(grid.cases(job))
        refuse_idle_keys(job, jobs)
        self.variables: dict[str, Variable] = {}
        for case in jobs:
            self.variables |= case.variables()
        usual = self.variables if job.saved is None else job.saved
        self.saved = self._offered(usual) if save is None else tuple(dict.fromkeys(save))
        self.banded = self._offered(job.banded if summarise else ())
        self.sampled = self._offered(job.sampled if summarise else ())
        self.cases = [Case.of(case, (*self.saved, *self.banded), self.sampled) for case in jobs]
        self.axes = _union([case.axes for case in self.cases])
        self.statistics = self.cases[0].statistic_dims()
        if any(case.statistic_dims() != self.statistics for case in self.cases):
            raise InputError("every case of a grid must have the same statistics", ("statistics",))
        self._check_names()

    def attributes(self, name: str) -> dict[str, Any]:
        return self.variables[name].attributes(**self.cases[0].job.units())

    def band_folding(self, name: str, case: Case) -> Folding:
        """Return the folding that gives a yearly variable a band for each stock or fleet."""
        return Folding(case.axes, self.variables[name].dims[1:])

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.axes[dim]) for dim in self.variables[name].dims)

    def dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(np.int8) if self.variables[name].is_status else self._real

    def missing(self, name: str) -> float:
        """What pads a variable where a case lacks a year or an age."""
        return -1 if self.variables[name].is_status else np.nan

    def bytes_per_lane(self, names: Collection[str]) -> int:
        return sum(math.prod(self.shape(n)) * self.dtype(n).itemsize for n in names)

    def working_bytes(self) -> int:
        """Per lane: outputs twice over, for their copies, and the job's own arrays."""
        return max(
            2 * self.bytes_per_lane(case.wanted) + case.job.working_values() * self._real.itemsize
            for case in self.cases
        )

    def cost(self) -> LaneCost:
        """Of a lane in the dearest case."""
        return max((case.job.cost() for case in self.cases), key=lambda cost: cost.seconds)

    def replicate_labels(self, positions: range) -> NDArray[np.int64]:
        if self.grid.replicates is None:
            return np.arange(positions.start, positions.stop)
        return np.array(self.grid.replicates[positions.start : positions.stop])

    def group_sizes(self) -> NDArray[np.int64]:
        return (self.replicates + np.arange(GROUPS)[::-1]) // GROUPS

    def case(self, chunk: Chunk) -> Case:
        count = len(self.grid.structural)
        corner = [part.start for part in chunk.tile[:count]]
        return self.cases[np.ravel_multi_index(corner, self.grid.shape[:count]) if count else 0]

    def lanes(self, chunk: Chunk, backend: Backend) -> Lanes:
        cuts = zip(self.grid.labels.values(), chunk.tile, strict=True)
        mesh = np.meshgrid(*(labels[part] for labels, part in cuts), indexing="ij")
        points = {dim: labels.ravel() for dim, labels in zip(self.grid.labels, mesh, strict=True)}
        is_plain = self.grid.replicates is None and backend.device is not None
        # A GPU counts its own replicates, so that the host does nothing for each.
        replicates = chunk.replicates if is_plain else self.replicate_labels(chunk.replicates)
        return Lanes(backend, self.case(chunk).axes, points, replicates, self.seed)

    def place(self, dims: Sequence[str], axes: Mapping[str, Sequence[Any]]) -> tuple[Any, ...]:
        """Where a case's own labels lie along the run's axes."""
        if all(list(axes[dim]) == self.axes[dim] for dim in dims):
            return ()
        return np.ix_(*(positions(axes[dim], self.axes[dim]) for dim in dims))

    def _offered(self, names: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name in self.variables)

    def _check_names(self) -> None:
        for name in self.saved:
            if name not in self.variables:
                raise InputError(f"'{name}' is unknown; {suggest(name, self.variables)}", ("save",))
        taken = {"replicate", *self.axes, *self.saved, *(f"{name}_se" for name in self.statistics)}
        taken |= {*self.job.reserved} - self.statistics.keys()
        taken |= {"quantile"} if self.job.banded else set()
        taken |= {"sample"} if self.job.sampled else set()
        taken |= {*_OF_STATISTICS} if self.statistics else set()
        taken |= {f"{n}_band" for n in self.banded} | {f"{n}_sample" for n in self.sampled}
        taken |= {f"{n}_{part}" for n in self.statistics for part in ("jackknife", "bin_error")}
        for name in (*self.statistics, *self.grid.labels):
            if name in taken or not is_folder_name(name):
                raise InputError(f"the name '{name}' cannot be used in the results; choose another")
            taken.add(name)


def replicate_count(job: Job, grid: Grid, asked: int | None) -> int:
    """Return how many replicates a job has over a grid, or refuse more than it can have."""
    if grid.replicates is None:
        return (asked or DEFAULT_REPLICATES) if job.is_random else 1
    available = len(grid.replicates)
    if asked is not None and asked > available:
        message = f"is {asked}, but the parameters have values for only {available} replicates"
        raise InputError(message, ("replicates",))
    return asked or available


def _has_user_code(value: object) -> bool:
    return any(isinstance(leaf, Spec) and leaf.user_code() for _, leaf in leaves(value))


def is_folder_name(name: str) -> bool:
    """Whether a store can give a statistic or a dimension of this name a folder."""
    return not (name in _OF_A_STORE or {"/", "\\", "\0"} & set(name) or not name.strip(". "))


def positions(labels: Sequence[Any], among: Sequence[Any]) -> list[int]:
    known = {label: position for position, label in enumerate(among)}
    return [known[label] for label in labels]


def _union(all_axes: Sequence[Mapping[str, Sequence[Any]]]) -> dict[str, list[Any]]:
    union: dict[str, dict[Any, None]] = {}
    for axes in all_axes:
        for dim, labels in axes.items():
            union.setdefault(dim, {}).update(dict.fromkeys(labels))
    return {
        dim: (sorted if dim in ("year", "age") else list)(found) for dim, found in union.items()
    }
