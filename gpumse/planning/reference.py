"""Levels of fishing named by a reference point, and a stock that starts from one."""

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError
from gpumse.parameters import NonNegative, Parameter, Spec
from gpumse.population.biology import Biology
from gpumse.population.dynamics import Dynamics
from gpumse.population.equilibrium import Equilibria
from gpumse.population.start import Start
from gpumse.variables import Status

ReferenceName = Literal["f0.1", "fmsy", "fcrash", "max_f"]

_HIGHEST_APICAL_F = 10


def reference_effort(equilibria: Equilibria, point: ReferenceName) -> tuple[Array, Array]:
    """The effort at a point, and the status of its search, which may pass the stock's `max_f`.

    f0.1 is where the slope of the total yield, recruitment included, is a tenth of that at zero.
    """
    biology = equilibria.biology
    backend = equilibria.biology.backend
    if point == "max_f":
        return biology.max_effort, backend.full(1, Status.SOLVED)
    highest = biology.effort_at(backend.full(1, _HIGHEST_APICAL_F), "apical")
    top = backend.xp.maximum(biology.max_effort, highest)
    if point == "fcrash":
        return equilibria.effort_at_ssb(backend.full(1, 0), top)
    return equilibria.effort_at_slope(0.1 if point == "f0.1" else 0, top)


class Reference(Spec):
    """`times` the F `at` a reference point. "f0.1" is of total yield, not per recruit."""

    at: ReferenceName = "f0.1"
    times: NonNegative = Parameter(1)

    def effort(self, lanes: Lanes, equilibria: Equilibria) -> Array:
        """Raises `InputError` if the stock has no equilibrium there."""
        effort, status = reference_effort(equilibria, self.at)
        if (lanes.backend.to_host(status) != Status.SOLVED).any():
            raise InputError(f"the stock has no {self.at}; choose another point", ("at",))
        effort = effort * lanes.take(self.times)
        collapsed = lanes.backend.to_host(equilibria.at(effort).recruits) <= 0
        if collapsed.any() or (self.at == "fcrash" and self.times.values.max() >= 1):
            message = f"this multiple of {self.at} reaches fcrash, where no fish are left"
            raise InputError(f"{message}; choose a smaller one", ("times",))
        return effort


def _named(value: Any) -> Any:
    return {"at": value} if isinstance(value, str) else value


NamedReference = Annotated[Reference, BeforeValidator(_named)]


class Depleted(Start):
    """The equilibrium under `times` the F `at` "f0.1", "fmsy", "fcrash" or "max_f"."""

    kind: ClassVar[str] = "depleted"
    at: ReferenceName = "f0.1"
    times: NonNegative = Parameter(1)

    def state(self, lanes: Lanes, biology: Biology, dynamics: Dynamics) -> tuple[Array, Array]:
        equilibria = Equilibria(biology, dynamics.curve, "catch")
        effort = Reference(at=self.at, times=self.times).effort(lanes, equilibria)
        steady = equilibria.at(effort)
        return steady.numbers_per_recruit * steady.recruits, effort
