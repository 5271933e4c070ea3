"""How advice becomes what the fishery aims at."""

from dataclasses import replace
from typing import Any, ClassVar

from gpumse.compute import Array
from gpumse.management.stages import Context, Implementation
from gpumse.parameters import NonNegative, Parameter
from gpumse.population.dynamics import Target
from gpumse.population.noise import Noise, Noises


class AsAdvised(Implementation):
    """The fishery aims at exactly what was advised."""

    kind: ClassVar[str] = "as_advised"

    def step(self, state: None, target: Target, year: int) -> tuple[None, Target]:
        return None, target


class ImplementationError(Implementation):
    """The fishery aims at the advised TAC or F, times a bias and a noise."""

    kind: ClassVar[str] = "error"
    noise: Noise | None = None
    """A random multiplier that all fleets share; by default none."""
    bias: NonNegative = Parameter(1)
    """A constant multiplier."""

    def init(self, context: Context) -> tuple[Array, Noises]:
        lanes = context.lanes
        return lanes.take(self.bias), Noises.of(lanes, (self.noise, "implementation"))

    def step(self, state: tuple[Array, Noises], target: Target, year: int) -> tuple[Any, Target]:
        bias, noises = state
        noises, error = noises.step(year, bias)
        return (bias, noises), replace(target, value=target.value * error)
