"""A level of fishing that is named by a reference point."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError
from gpumse.parameters import NonNegative, Parameter, Spec
from gpumse.population.equilibrium import Equilibria, PointName, SteadyState
from gpumse.variables import Status

ReferenceName = Literal["f0.1", "f0.1_total", "fmsy", "fcrash", "max_f"]

_POINT_OF_F: dict[ReferenceName, PointName] = {
    "f0.1": "f0.1",
    "f0.1_total": "f0.1_total",
    "fmsy": "msy",
    "fcrash": "crash",
}
_MAX_APICAL_F = 10


def reference_effort(equilibria: Equilibria, name: ReferenceName) -> tuple[Array, ...]:
    """Return the effort at a named F, and the status of its search, which may pass `max_f`."""
    biology = equilibria.biology
    backend = biology.backend
    if name == "max_f":
        return biology.max_effort, backend.full(1, Status.SOLVED)
    highest = biology.effort_at(backend.full(1, _MAX_APICAL_F), "apical")
    top = backend.xp.maximum(biology.max_effort, highest)
    return equilibria.effort_at_point(_POINT_OF_F[name], top)


class Reference(Spec):
    """A multiple of the F at a reference point. A bare name, such as "fmsy", stands for that F."""

    at: ReferenceName = "f0.1"
    """The point. At "f0.1" the slope of the yield per recruit is a tenth of that without fishing,
    and at "f0.1_total" that of the total yield, recruitment included. "fmsy" gives the most yield,
    at "fcrash" the stock collapses, and "max_f" is the stock's own limit."""
    times: NonNegative = Parameter(1)
    """The multiple of that F. One that reaches fcrash is refused."""

    def equilibrium(self, lanes: Lanes, equilibria: Equilibria) -> tuple[Array, SteadyState]:
        """Return the effort and the equilibrium there, or raise `InputError` if there is none."""
        effort, status = reference_effort(equilibria, self.at)
        if (lanes.backend.to_host(status) != Status.SOLVED).any():
            raise InputError(f"the stock has no {self.at}; choose another point", ("at",))
        effort = effort * lanes.take(self.times)
        steady = equilibria.at(effort)
        collapsed = lanes.backend.to_host(steady.recruits) <= 0
        if collapsed.any() or (self.at == "fcrash" and self.times.values.max() >= 1):
            message = f"this multiple of {self.at} reaches fcrash, where no fish are left"
            raise InputError(f"{message}; choose a smaller one", ("times",))
        return effort, steady


def _named(value: Any) -> Any:
    return {"at": value} if isinstance(value, str) else value


NamedReference = Annotated[Reference, BeforeValidator(_named)]
