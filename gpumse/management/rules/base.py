"""The stage that decides, and the rules that need no estimate."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from gpumse.compute import YearTable
from gpumse.management.rules.controls import Controls
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Choice, Parameter, Values
from gpumse.population.biology import Biology, Quantity, Scale
from gpumse.population.dynamics import Target

ByYearAndFleet = Annotated[Parameter, Values(over=("year", "fleet"), least=0)]


def by_fleet_if_given(parameter: Parameter) -> tuple[str, ...]:
    return ("fleet",) if "fleet" in parameter.dims else ()


class Rule(Choice):
    """The stage that turns the manager's outlook into advice."""

    @property
    def own_period(self) -> int | None:
        """The years for which its advice stands, if the rule itself says."""
        return None

    @property
    def index_years(self) -> int:
        """How many years of `Outlook.indices` it reads."""
        return 0

    @property
    def survey_names(self) -> tuple[str, ...]:
        """The observer's surveys that it is known to read."""
        return ()

    @property
    def years_past_advice(self) -> int:
        """How many years after the advice year its forecasts reach."""
        return 0

    @property
    def fleet_controls(self) -> Mapping[str, str] | None:
        """By fleet, "catch" or "landings" for a TAC and else an effort, if they may differ."""
        return None

    @property
    def ssb_trigger(self) -> Parameter | None:
        """The SSB below which it lowers F, if it has one."""
        return None

    @abstractmethod
    def init(self, context: Context) -> Any:
        """Return its first state: its parameters as arrays, and any memory."""

    @abstractmethod
    def step(self, state: Any, outlook: Outlook) -> tuple[Any, Advice]:
        """Return its next state and its advice. It is called at each decision."""


class ConstantF(Rule):
    """A rule that fishes at a given F."""

    kind: ClassVar[str] = "constant_f"
    f: ByYearAndFleet
    """The F, per year. It may differ by year or fleet."""
    scale: Scale = "fbar"
    """What the F is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    control: Controls = "effort"
    """How the F is put into effect: as the TAC of "catch" or "landings" that a short-term
    forecast gives for it, or directly, as "effort". A table gives each fleet its own."""

    @property
    def fleet_controls(self) -> Mapping[str, str] | None:
        return self.control if isinstance(self.control, dict) else None

    def init(self, context: Context) -> YearTable:
        return context.lanes.by_year(self.f, *by_fleet_if_given(self.f))

    def step(self, state: YearTable, outlook: Outlook) -> tuple[YearTable, Advice]:
        return state, Advice(outlook.at_f(state(outlook.year), self.scale, self.control))

    def target(self, f: YearTable, year: int, biology: Biology) -> Target:
        """Return the effort that brings about a year's F, under some biology."""
        return Target("effort", biology.effort_at(f(year), self.scale, "fleet" in self.f.dims))


class ConstantCatch(Rule):
    """A rule that sets a given TAC, whatever the stock does."""

    kind: ClassVar[str] = "constant_catch"
    tac: ByYearAndFleet
    """The TAC, in the stock's mass unit. It may differ by year or fleet."""
    quantity: Quantity = "catch"
    """Whether the TAC counts the "catch" or the "landings"."""

    def init(self, context: Context) -> YearTable:
        return context.lanes.by_year(self.tac, *by_fleet_if_given(self.tac))

    def step(self, state: YearTable, outlook: Outlook) -> tuple[YearTable, Advice]:
        return state, Advice(self.target(state, outlook.year, outlook.biology))

    def target(self, tac: YearTable, year: int, biology: Biology) -> Target:
        """Return a year's TAC."""
        return Target(self.quantity, tac(year))
