"""How advice becomes what the fishery aims at."""

from dataclasses import replace
from typing import Any, ClassVar

from gpumse.compute import Array
from gpumse.management.stages import Context, Implementation
from gpumse.parameters import NonNegative, Parameter
from gpumse.population.dynamics import Target
from gpumse.population.noise import Noise, Noises


class AsAdvised(Implementation):
    kind: ClassVar[str] = "as_advised"

    def step(self, state: None, target: Target, year: int) -> tuple[None, Target]:
        return None, target


class ImplementationError(Implementation):
    """The advised TAC or F, times `bias`, times a `noise` that all fleets share."""

    kind: ClassVar[str] = "error"
    noise: Noise | None = None
    bias: NonNegative = Parameter(1)

    def init(self, context: Context) -> tuple[Array, Noises]:
        lanes = context.lanes
        return lanes.take(self.bias), Noises.of(lanes, (self.noise, "implementation"))

    def step(self, state: tuple[Array, Noises], target: Target, year: int) -> tuple[Any, Target]:
        bias, noises = state
        noises, error = noises.step(year, bias)
        return (bias, noises), replace(target, value=target.value * error)
