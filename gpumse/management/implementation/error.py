"""How advice becomes what the fishery aims at."""

from dataclasses import replace
from typing import ClassVar

from gpumse.management.stages import Context, Implement, Implementation
from gpumse.parameters import NonNegative, Parameter
from gpumse.population.dynamics import Target
from gpumse.population.noise import Noise


class AsAdvised(Implementation):
    kind: ClassVar[str] = "as_advised"

    def start(self, context: Context) -> Implement:
        return lambda target, year: target


class ImplementationError(Implementation):
    """The advised TAC or F, times `bias`, times a `noise` that all fleets share."""

    kind: ClassVar[str] = "error"
    noise: Noise | None = None
    bias: NonNegative = Parameter(1)

    def start(self, context: Context) -> Implement:
        bias = context.lanes.take(self.bias)
        draws = self.noise and self.noise.start(context.lanes, "implementation")

        def implement(target: Target, year: int) -> Target:
            return replace(target, value=target.value * (bias * draws(year) if draws else bias))

        return implement
