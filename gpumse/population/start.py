"""The state in which a stock starts."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal

from gpumse.compute import Array, Lanes, lowered, raised
from gpumse.errors import InputError
from gpumse.parameters import Choice, NonNegative, Parameter, Positive, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Biology, Scale
from gpumse.population.dynamics import Dynamics
from gpumse.population.equilibrium import Equilibria
from gpumse.population.noise import Noise
from gpumse.population.reference_f import Reference, ReferenceName
from gpumse.variables import Status

_LEAST_SSB = 1e-20


class Start(Choice):
    """The numbers on 1 January of the first year."""

    noise: Noise | None = None
    """A noise on the starting numbers, drawn for each age; by default none."""

    @abstractmethod
    def state(self, lanes: Lanes, biology: Biology, dynamics: Dynamics) -> tuple[Array, Array]:
        """Return the numbers before noise, and the effort of the year before."""


class Equilibrium(Start):
    """A start from the equilibrium at an `f` or with an `ssb`; unfished if neither is given."""

    kind: ClassVar[str] = "equilibrium"
    f: NonNegative | None = None
    """The F of the equilibrium, per year; by default 0, unless `ssb` is given."""
    scale: Scale = "fbar"
    """What the F is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    ssb: Positive | None = None
    """The SSB of the equilibrium, in the stock's mass unit; by default that which `f` gives. It
    may lie below a hockey stick's breakpoint: the stock then starts there, at the F at which it
    just replaces itself."""

    def check(self) -> None:
        if self.f is not None and self.ssb is not None:
            raise InputError("give f or ssb, not both")

    def idle_keys(self) -> IdleKeys:
        if self.f is None:
            yield ("scale",), "without an F; give f"

    def state(self, lanes: Lanes, biology: Biology, dynamics: Dynamics) -> tuple[Array, Array]:
        numbers, effort, status = self.steady(lanes, biology, dynamics)
        to_host = lanes.backend.to_host
        if status is not None and (missed := to_host(status).max()) != Status.SOLVED:
            bound = "above the unfished SSB" if missed == Status.CLOSED else "below that at max_f"
            raise InputError(f"no equilibrium has this SSB, which is {bound}", ("ssb",))
        if not (to_host(numbers[0]) > 0).all():
            raise InputError("the stock has collapsed at this equilibrium; start from a lower F")
        return numbers, effort

    def steady(
        self, lanes: Lanes, biology: Biology, dynamics: Dynamics
    ) -> tuple[Array, Array, Array | None]:
        """Return the same without refusing anything, and how any search for the SSB ended."""
        equilibria = Equilibria(biology, dynamics.curve)
        status = None
        if self.ssb is None:
            effort = biology.effort_at(lanes.take(self.f or Parameter(0)), self.scale)
        else:
            effort, status = equilibria.effort_at_ssb(lanes.take(self.ssb), biology.max_effort)
        steady = equilibria.at(effort)
        recruits = steady.recruits
        if self.ssb is not None:
            # Below a hockey stick's breakpoint every SSB is steady at one F, which cannot tell.
            needed = lanes.take(self.ssb) / lanes.xp.maximum(steady.ssb_per_recruit, _LEAST_SSB)
            is_off = (recruits < lowered(needed)) | (recruits > raised(needed))
            recruits = lanes.xp.where(is_off, needed, recruits)
        return steady.numbers_per_recruit * recruits, effort, status


class Depleted(Start):
    """A start from the equilibrium under a multiple of the F at a reference point."""

    kind: ClassVar[str] = "depleted"
    at: ReferenceName = "f0.1"
    """The point, with the catch as yield: "f0.1" of the yield per recruit, "f0.1_total" of the
    total yield, "fmsy", "fcrash", or the stock's own "max_f"."""
    times: NonNegative = Parameter(1)
    """The multiple of that F. One that reaches fcrash is refused."""

    def state(self, lanes: Lanes, biology: Biology, dynamics: Dynamics) -> tuple[Array, Array]:
        equilibria = Equilibria(biology, dynamics.curve, "catch")
        effort, steady = Reference(at=self.at, times=self.times).equilibrium(lanes, equilibria)
        return steady.numbers_per_recruit * steady.recruits, effort


class Numbers(Start):
    """A start from given numbers."""

    kind: ClassVar[str] = "numbers"
    numbers: Annotated[Parameter, Values(over=("age",), least=0)]
    """Numbers at age, in the stock's count unit."""
    f: NonNegative | None = None
    """The F of the year before, per year; by default that of an effort of 1."""
    scale: Scale = "fbar"
    """What the F is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    recruits: Literal["given", "drawn"] = "given"
    """Whether the first age is "given", or unknown and so "drawn" from the stock's recruitment.
    If that age is also the plus group, `numbers` are then its survivors, which the recruits
    join."""

    def idle_keys(self) -> IdleKeys:
        if self.f is None:
            yield ("scale",), "without an F; give f"

    def state(self, lanes: Lanes, biology: Biology, dynamics: Dynamics) -> tuple[Array, Array]:
        effort = lanes.backend.full(1, 1)
        if self.f is not None:
            effort = biology.effort_at(lanes.take(self.f), self.scale)
        return lanes.take(self.numbers, "age"), effort
