"""The stage that decides, and the rules that need no estimate."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar

from gpumse.management.rules.outlook import Control, Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Choice, Parameter, Values
from gpumse.population.biology import Biology, Quantity, Scale
from gpumse.population.dynamics import Target

Decide = Callable[[Outlook], Advice]
ByYearAndFleet = Annotated[Parameter, Values(over=("year", "fleet"), least=0)]


def by_fleet_if_given(parameter: Parameter) -> tuple[str, ...]:
    return ("fleet",) if "fleet" in parameter.dims else ()


class Rule(Choice):
    @property
    def own_period(self) -> int | None:
        """The years for which its advice stands, if the rule itself says."""
        return None

    @property
    def index_years(self) -> int:
        """How many years of `Outlook.indices` it reads."""
        return 0

    @property
    def ssb_trigger(self) -> Parameter | None:
        """The SSB below which it lowers F, if it has one."""
        return None

    @abstractmethod
    def start(self, context: Context) -> Decide: ...


class ConstantF(Rule):
    """Fish at `f`, which may differ by year or fleet: directly, or by `control` through a TAC."""

    kind: ClassVar[str] = "constant_f"
    f: ByYearAndFleet
    scale: Scale = "fbar"
    control: Control = "effort"

    def start(self, context: Context) -> Decide:
        f = context.lanes.by_year(self.f, *by_fleet_if_given(self.f))
        return lambda outlook: Advice(outlook.at_f(f(outlook.year), self.scale, self.control))

    def targets(self, context: Context) -> Callable[[int, Biology], Target]:
        """The effort that brings about each year's F, under some biology."""
        f = context.lanes.by_year(self.f, *by_fleet_if_given(self.f))
        by_fleet = "fleet" in self.f.dims

        def target(year: int, biology: Biology) -> Target:
            return Target("effort", biology.effort_at(f(year), self.scale, by_fleet))

        return target


class ConstantCatch(Rule):
    """The same `tac` whatever the stock does. It may differ by year or fleet."""

    kind: ClassVar[str] = "constant_catch"
    tac: ByYearAndFleet
    quantity: Quantity = "catch"

    def start(self, context: Context) -> Decide:
        targets = self.targets(context)
        return lambda outlook: Advice(targets(outlook.year, outlook.biology))

    def targets(self, context: Context) -> Callable[[int, Biology], Target]:
        """Each year's TAC."""
        tac = context.lanes.by_year(self.tac, *by_fleet_if_given(self.tac))
        return lambda year, biology: Target(self.quantity, tac(year))
