"""What a plan must keep to, as rows of excess without units that may not be positive."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from gpumse.compute import Array, Backend, total, weighted_sum
from gpumse.planning.projection.paths import Paths, Seed

TOLERANCE = 1e-4
"""An excess up to this counts as none."""


@dataclass(frozen=True)
class PlanConstraint(ABC):
    """A limit on a plan's paths."""

    backend: Backend

    is_firm: ClassVar[bool] = False
    """Whether it holds even in a plan that cannot keep to all the others."""

    @property
    def price(self) -> Array | None:
        """The loss per unit of excess, if it is a penalty and not a true constraint."""
        return None

    @abstractmethod
    def excess(self, paths: Paths) -> Array:
        """Return the excess over (row, lane), which is linear in the paths."""

    @abstractmethod
    def seeds(self, weights: Array) -> list[Seed]:
        """Return the slopes of the rows, each times its weight."""

    def common(self) -> Self:
        """Return it as it holds, on average over the lanes, for one plan that serves them all."""
        return self


@dataclass(frozen=True)
class ReachLevel(PlanConstraint):
    """A level to reach by a `deadline`, which is over (year, lane): 1 in the year that counts."""

    path: str
    stocks: tuple[int, ...]
    level: Array
    deadline: Array
    penalty: Array | None

    @property
    def price(self) -> Array | None:
        return None if self.penalty is None else self.penalty * self.level

    def amount(self, paths: Paths) -> Array:
        """Return what counts towards the level, over (year, lane)."""
        return total(getattr(paths, self.path)[k] for k in self.stocks)

    def excess(self, paths: Paths) -> Array:
        reached = weighted_sum(self.backend, self.amount(paths), self.deadline) / self.level
        return (1 - reached)[None]

    def seeds(self, weights: Array) -> list[Seed]:
        slope = self.deadline * (-weights / self.level)
        return [(self.path, k, slope) for k in self.stocks]


@dataclass(frozen=True)
class LimitTotalF(PlanConstraint):
    """A limit on the F that several fisheries put on one pattern.

    `where` is a stock, its patterns and the planned years, whose F counts by its `shares`.
    `unit` is the limit, kept above zero.
    """

    is_firm: ClassVar[bool] = True
    where: tuple[int, slice, slice]
    shares: Array
    limit: Array
    unit: Array

    def excess(self, paths: Paths) -> Array:
        return (total(paths.total_f[self.where] * self.shares) - self.limit) / self.unit

    def seeds(self, weights: Array) -> list[Seed]:
        return [("total_f", self.where, self.shares * (weights / self.unit))]


@dataclass(frozen=True)
class LimitChange(PlanConstraint):
    """A limit on each change of catch from `first` to `last`. Its rows are rises, then falls."""

    stock: int
    first: int
    last: int
    most: Array
    unit: Array
    """A typical catch."""

    def common(self) -> Self:
        """Return it in one unit, so that the mean excess is that of the mean catch: the TAC."""
        return replace(self, unit=self.unit.mean(axis=-1, keepdims=True))

    def _steps(self, paths: Paths) -> tuple[Array, Array]:
        catch = paths.catch[self.stock, self.first : self.last + 1] / self.unit
        return catch[:-1], catch[1:]

    def excess(self, paths: Paths) -> Array:
        before, after = self._steps(paths)
        rows = [after - (1 + self.most) * before, (1 - self.most) * before - after]
        return self.backend.xp.concatenate(rows)

    def seeds(self, weights: Array) -> list[Seed]:
        rises, falls = (weights / self.unit).reshape(2, self.last - self.first, -1)
        before = (1 - self.most) * falls - (1 + self.most) * rises
        return [
            ("catch", (self.stock, slice(self.first, self.last)), before),
            ("catch", (self.stock, slice(self.first + 1, self.last + 1)), rises - falls),
        ]

    def worst_ratio(self, paths: Paths) -> Array:
        """Return the catch as a multiple of the year before, in the step that most tries the limit.

        It is 1 between two closed years, and NaN where the catch rises from nothing.
        """
        xp = self.backend.xp
        before, after = self._steps(paths)
        beyond = abs(after - before) - self.most * before
        was_fished = before > TOLERANCE
        ratio = xp.where(was_fished, after / xp.maximum(before, TOLERANCE), 1)
        ratio = xp.where(~was_fished & (beyond > TOLERANCE), math.nan, ratio)
        return xp.where(beyond == beyond.max(axis=0), ratio, 0).max(axis=0)
