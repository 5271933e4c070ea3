"""The parts of a mixed fishery, as a user describes them."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from gpumse.errors import InputError
from gpumse.parameters import NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.population.stock import Stock

Year = Annotated[int, Field(strict=True, ge=-100_000, le=100_000)]
ByYear = Annotated[Parameter, Values(over=("year",), least=0)]
PositiveByYear = Annotated[Parameter, Values(over=("year",), above=0)]


class ProductionStock(Spec):
    """A stock without ages: X grows by r X (1 - X / K) a year, and yields F X. X stands for SSB.

    `f` is the F in any years before the plan, unless its fisheries give a `current_f`.
    """

    growth_rate: Positive
    carrying_capacity: Positive
    biomass: NonNegative
    f: NonNegative = Parameter(0)
    max_f: Annotated[Parameter, Values(above=0, most=1)] = Parameter(1)
    first_year: Year = 1
    mass_unit: str = "t"


def _either_stock(value: Any) -> Any:
    if isinstance(value, Stock | ProductionStock):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"expected a stock, but got {str(value)[:60]!r}")
    produces = {"growth_rate", "carrying_capacity"} & set(value)
    return (ProductionStock if produces else Stock)(**value)


AnyStock = Annotated[Stock | ProductionStock, PlainValidator(_either_stock)]


class Fishery(Spec):
    """A fishery aimed at one `stock`, by default that of its own name, or at one `fleet` of it.

    Its directed F lies between `min_f` and `max_f` (by default the stock's), and is zero in
    `closed_years`. Each other stock in `bycatch` suffers that share of it. F is `catchability` x
    effort, so `max_effort` limits it too, and `cost` is per unit of effort. `current_f` is the
    total F in any years before the plan; by default, that of the stock's start.
    """

    stock: str | None = None
    fleet: str | int | None = None
    min_f: ByYear = Parameter(0)
    max_f: ByYear | None = None
    closed_years: tuple[Year, ...] = ()
    bycatch: dict[str, NonNegative] = Field(default_factory=dict)
    catchability: PositiveByYear = Parameter(1)
    max_effort: ByYear | None = None
    cost: ByYear = Parameter(0)
    current_f: ByYear | None = None


class RebuildingTarget(Spec):
    """The SSB of `stocks` together, by default the one of its own name, must reach `level`.

    `year` is the deadline: by default the plan's last year, and at latest the year after it.
    "earliest" is the first year in which closing every fishery would do, plus `grace` years.
    With a `penalty` it is no constraint, but costs so much loss per unit of shortfall.
    """

    level: Positive
    year: Year | Literal["earliest"] | None = None
    grace: Whole = 0
    stocks: tuple[str, ...] = ()
    of: Literal["ssb", "biomass"] = "ssb"
    penalty: NonNegative | None = None

    def check(self) -> None:
        if len(set(self.stocks)) < len(self.stocks):
            raise InputError("names a stock twice", ("stocks",))

    def idle_keys(self) -> IdleKeys:
        if self.year != "earliest":
            yield ("grace",), 'on a fixed deadline; set year = "earliest"'


class CatchChange(Spec):
    """Each stock's catch may change by at `most` this share from one year to the next.

    If `anchored`, the first planned catch is held to that of the year before the plan.
    """

    most: Annotated[Parameter, Values(least=0, most=1)] = Parameter(0.15)
    anchored: bool = False


class Predation(Spec):
    """A `predator`, counted in numbers over `predator_ages` (first and last), eats `prey`.

    Each predator adds `mortality` to the prey's M at age, and takes `on_recruits` off the
    logarithm of next year's recruits. A production stock is counted by its biomass.
    """

    predator: str
    prey: str
    predator_ages: tuple[Whole, Whole] | None = None
    mortality: Annotated[Parameter, Values(over=("age",), least=0)] = Parameter(0)
    on_recruits: NonNegative = Parameter(0)


class RecruitClasses(Spec):
    """`recruits` for each class of SSB, whose lower edges are `ssb`. They replace the curve.

    A step has no slope, so a plan sees the class that it is in, but not the gain of another.
    """

    ssb: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1)]
    recruits: tuple[Annotated[float, Field(ge=0)], ...]

    def check(self) -> None:
        if self.ssb[0] != 0 or (np.diff(self.ssb) <= 0).any():
            raise InputError("must start at 0 and rise", ("ssb",))
        if len(self.recruits) != len(self.ssb):
            raise InputError("needs one value for each class of SSB", ("recruits",))


class Profile(Spec):
    """Scores the plan with all its F times 0, `step`, ... `most`, whatever the limits on F.

    A target that is a constraint is charged at `penalty` per unit of shortfall.
    """

    most: Annotated[float, Field(gt=0)] = 20
    step: Annotated[float, Field(gt=0)] = 0.01
    penalty: NonNegative = Parameter(10)

    def check(self) -> None:
        if not 1 <= self.most / self.step <= 100_000:
            raise InputError("must divide `most` into 1 to 100,000 steps", ("step",))

    @property
    def multipliers(self) -> list[float]:
        return [round(n * self.step, 12) for n in range(int(self.most / self.step + 1e-9) + 1)]
