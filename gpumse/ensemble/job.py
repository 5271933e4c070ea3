"""What the runner needs to know of a job."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from gpumse.compute import Array, Lanes
from gpumse.ensemble.statistics.base import Statistic
from gpumse.parameters import Axes, Choice, Grid, check_labels
from gpumse.variables import Variable

COUNTED = "counted"
"""A job whose replicates can fail returns this too: per lane, whether statistics may count it."""


@dataclass(frozen=True)
class LaneCost:
    """Roughly what a job takes on a CPU core, in so many steps, such as years."""

    steps: int
    fitted_values: int = 0
    """How many numbers a lane holds for an assessment that is fitted in each step."""
    python_seconds: float = 1e-3
    """What a step takes however few its lanes."""
    fit_seconds: float = 0
    """What a lane's assessment takes in each step, beyond what its values account for."""
    stocks: float = 1
    """As how many single stocks a step counts."""

    @property
    def step_seconds(self) -> float:
        """What each lane adds to a step."""
        return 1e-7 * self.stocks + 2e-8 * self.fitted_values + self.fit_seconds

    @property
    def fusing_gain(self) -> float:
        """The seconds that fusing saves in all the steps of one lane."""
        return self.steps * (1e-7 * self.stocks + 1e-9 * self.fitted_values)

    @property
    def seconds(self) -> float:
        """What all the steps of one lane take."""
        return self.steps * self.step_seconds


class Job(Choice):
    """A function from a block of lanes to arrays. The grid is whatever its fields span.

    Apart from `grid`, the runner calls its methods only on single cases.
    """

    is_random: ClassVar[bool] = True
    """If not, results have no `replicate` dimension unless the parameters bring one."""
    can_fuse: ClassVar[bool] = False
    """Whether `compute` is array code that may be traced into one kernel."""
    saved: ClassVar[tuple[str, ...] | None] = None
    """The variables to keep by default; None for all."""
    banded: ClassVar[tuple[str, ...]] = ()
    """Yearly variables whose quantiles, by any stock or fleet, outlive a run that saves none."""
    sampled: ClassVar[tuple[str, ...]] = ()
    """Variables of which the first few replicates outlive a run."""
    reserved: ClassVar[tuple[str, ...]] = ()
    """Names that no dimension may take, even when the variable of that name is not saved."""

    def grid(self) -> Grid:
        """Return the grid over which it is run."""
        return Grid.of(self)

    @abstractmethod
    def axes(self) -> Axes:
        """The labels along the dimensions of the variables."""

    @abstractmethod
    def variables(self) -> Mapping[str, Variable]:
        """Everything that `compute` can return."""

    @abstractmethod
    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        """Compute at least the wanted variables, each of shape (*dims, lane) on the backend."""

    def check_labels(self) -> None:
        """Raise `InputError` unless the parameters line up with the axes."""
        check_labels(self, self.axes())

    def named_statistics(self) -> Mapping[str, Statistic]:
        """Return the statistics to take, by their names in the results."""
        return {}

    def working_values(self) -> int:
        """Roughly how many numbers a lane holds while it is computed, apart from its outputs."""
        return 200

    def cost(self) -> LaneCost:
        """What a lane takes to compute, by which chunks are sized."""
        return LaneCost(steps=max(len(self.axes().get("year", ())), 1))

    def units(self) -> dict[str, Any]:
        """The `mass` and `count` of `Variable.attributes`, if not the usual ones."""
        return {}

    def dry_run(self, lanes: Lanes) -> None:
        """Quickly raise any `InputError` that only computing reveals, before a store is touched."""
