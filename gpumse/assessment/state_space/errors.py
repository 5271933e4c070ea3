"""What a model's parameters say of each fleet and age. The arrays have their lanes first."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpumse.assessment.inputs import CATCH
from gpumse.assessment.state_space.design import Design
from gpumse.assessment.state_space.likelihood import block_correlation, picked
from gpumse.assessment.state_space.tables import Structure
from gpumse.compute import Array


@dataclass(frozen=True)
class FleetErrors:
    """The observations of the catch or of one fleet, by (lane, age). Other ages have 0 in logs."""

    design: Design
    parameters: Array
    fleet: str = CATCH

    @cached_property
    def rows(self) -> dict[int, int]:
        """The residual at each of its ages."""
        equations = enumerate(self.design.equations)
        return {one.age: row for row, one in equations if one.fleet == self.fleet}

    def _at_age(self, places: list[int]) -> Array:
        by_age = np.full(self.design.ages, -1)
        by_age[list(self.rows)] = places
        return picked(self.parameters, by_age)

    @property
    def log_catchability(self) -> Array:
        design = self.design
        return self._at_age(
            [design.place(design.equations[row].shift) for row in self.rows.values()]
        )

    @property
    def log_power(self) -> Array:
        design = self.design
        shapes = [design.equations[row].sums[0].shape for row in self.rows.values()]
        return self._at_age(list(map(design.place, shapes)))

    @property
    def sd(self) -> Array:
        return np.exp(self._at_age([self.design.residuals[row].sd for row in self.rows.values()]))

    @property
    def correlation(self) -> Array:
        """By (lane, age, age)."""
        residuals = self.design.residuals
        correlation = np.tile(np.eye(self.design.ages), (len(self.parameters), 1, 1))
        one = residuals[next(iter(self.rows.values()))]
        if one.size > 1:
            keys = np.array([other.key for other in residuals[one.first : one.first + one.size]])
            block = block_correlation(Structure(one.structure), keys, self.parameters)
            within = np.array(list(self.rows.values())) - one.first
            ages = np.array(list(self.rows))
            correlation[:, ages[:, None], ages] = block[:, within[:, None], within]
        return correlation


def process_sd(design: Design, parameters: Array) -> Array:
    """Return the SD of the process error in log N, by (lane, age)."""
    places = [residual.sd for residual in design.residuals[: design.ages]]
    places[0] = design.residuals[design.recruits_row].sd
    return np.exp(parameters[:, places])
