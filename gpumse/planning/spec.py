"""A plan as a user describes it: the parts of a mixed fishery, the aim, and the limits."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from gpumse.errors import InputError, Key, brief, section, suggest
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.planning.objective import Cost, MaxHarvest, Objective, Revenue, idle_target_f
from gpumse.planning.reference import NamedReference, Reference
from gpumse.population.biology import Quantity, Scale
from gpumse.population.curves import Form
from gpumse.population.noise import Noise
from gpumse.population.stock import Stock

CalendarYear = Annotated[int, Field(strict=True, ge=-100_000, le=100_000)]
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
    first_year: CalendarYear = 1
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
    closed_years: tuple[CalendarYear, ...] = ()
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
    year: CalendarYear | Literal["earliest"] | None = None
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


Stocks = Mapping[str, AnyStock]
Price = Annotated[Parameter, Values(over=("age", "year"), least=0)]
Evaluations = Annotated[Count, Field(le=10_000_000)]
Factor = Annotated[Parameter, Values(over=("stock",), least=0)]


class Rebuilding(Spec):
    """The F of each fishery that minimises the sum of the `objective`'s terms.

    F is on the given `scale`, and by `control` either free each year or constant. A stock that no
    `fisheries` are named for is only bycatch, unless none are named at all: then each stock has
    its own. With `limit_total_f`, a fishery's `max_f` also holds the total F on its stock. The
    plan starts in `first_year`, by default the stocks'. `target_f` gives the target equilibrium.

    The planner sees the starting numbers times `start_bias`. It does not foresee that its F will
    be times `implementation_bias` and `implementation_noise`. With `foresight`, each replicate's
    plan knows its recruits, so it is an upper bound and not advice. Without it one plan is fitted
    to `training_draws` futures, with no multiplier on recruitment, and scored on the replicates.

    >>> from gpumse import RebuildingTarget
    >>> Rebuilding(targets={"cod": RebuildingTarget(level=80_000)}, control="constant").scale
    'fbar'
    """

    objective: Objective = (MaxHarvest(),)
    control: Literal["flexible", "constant"] = "flexible"
    first_year: CalendarYear | None = None
    scale: Scale = "fbar"
    quantity: Quantity = "catch"
    fisheries: dict[str, Fishery] = Field(default_factory=dict)
    bycatch: bool = True
    limit_total_f: bool = True
    targets: dict[str, RebuildingTarget] = Field(default_factory=dict)
    catch_change: CatchChange | None = None
    target_f: NamedReference = Reference()
    prices: dict[str, Price] = Field(default_factory=dict)
    discount_rate: Annotated[Parameter, Values(above=-1)] = Parameter(0)
    predation: tuple[Predation, ...] = ()
    recruit_classes: dict[str, RecruitClasses] = Field(default_factory=dict)
    start_bias: Factor = Parameter(1)
    implementation_bias: Annotated[Parameter, Values(least=0)] = Parameter(1)
    implementation_noise: Noise | None = None
    foresight: bool = False
    training_draws: Annotated[Count, Field(le=1_000_000)] = 2000
    profile: Profile | None = None
    solver: Literal["auto", "scipy", "batched"] = "auto"
    max_evaluations: Evaluations = 20_000

    @property
    def needs_goal(self) -> bool:
        return any(term.needs_goal for term in self.objective)

    def idle_keys(self) -> IdleKeys:
        yield from idle_target_f(self.objective)
        if all(target.penalty is not None for target in self.targets.values()):
            yield ("profile", "penalty"), "as no target is a true constraint; add one"
        if any(term.user_code() for term in self.objective):
            return  # it may read prices, costs and the discount
        if not any(term.is_discounted for term in self.objective):
            yield ("discount_rate",), "as no term is discounted; add one such as max_harvest"
        if not any(isinstance(term, Cost) for term in self.objective):
            reason = 'without a cost term; add "cost" to the objective'
            for name in self.fisheries:
                yield ("fisheries", name, "cost"), reason
        revenues = [term for term in self.objective if isinstance(term, Revenue)]
        for name, price in self.prices.items():
            is_sold = any(not term.stocks or name in term.stocks for term in revenues)
            if not is_sold and (price.values != 1).any():
                cause = "as no term counts this stock's revenue"
                yield ("prices", name), f'{cause}; add "revenue" to the objective'

    def fisheries_for(self, stocks: Iterable[str]) -> dict[str, Fishery]:
        """Each with its stock named."""
        names = list(stocks)
        fisheries = self.fisheries or {name: Fishery() for name in names}
        return {
            name: fishery.model_copy(update={"stock": fishery.stock or _own(name, names)})
            for name, fishery in fisheries.items()
        }

    def stocks_of(self, target: str, stocks: Iterable[str]) -> tuple[str, ...]:
        return self.targets[target].stocks or (_own(target, list(stocks)),)

    def check_against(self, stocks: Stocks, planned: range) -> None:
        """Raise `InputError` for any name, year or age that the stocks do not have."""
        for position, term in enumerate(self.objective):
            with section("objective", position):
                term.check_against({"stock": list(stocks), "year": planned})
        for name, fishery in self.fisheries_for(stocks).items():
            _check_fishery(fishery, stocks, planned, ("fisheries", name))
        self._check_current_f(stocks)
        for name, target in self.targets.items():
            for stock in self.stocks_of(name, stocks):
                _known(stock, stocks, ("targets", name, "stocks"))
            if isinstance(target.year, int) and not planned[0] <= target.year <= planned[-1] + 1:
                message = f"must be one of the years {brief(planned)}, or the year after them"
                raise InputError(message, ("targets", name, "year"))
        for name, price in self.prices.items():
            _check_ages(price, _known(name, stocks, ("prices", name)), ("prices", name))
        for name in self.recruit_classes:
            if _aged(name, stocks, ("recruit_classes", name)).recruit_lag == 0:
                raise InputError("needs a recruit lag of at least 1", ("recruit_classes", name))
        for position, predation in enumerate(self.predation):
            _check_predation(predation, stocks, ("predation", position))
        no_year_before = planned[0] == next(iter(stocks.values())).first_year
        if self.catch_change and self.catch_change.anchored and no_year_before:
            message = "needs a year before the plan; set the plan's first_year after the stocks'"
            raise InputError(message, ("catch_change", "anchored"))

    def _check_current_f(self, stocks: Stocks) -> None:
        fisheries = self.fisheries_for(stocks)
        given = {fishery.stock for fishery in fisheries.values() if fishery.current_f is not None}
        for name, fishery in fisheries.items():
            if fishery.current_f is None and fishery.stock in given:
                message = f"is required, since another fishery on {fishery.stock} has one"
                raise InputError(message, ("fisheries", name, "current_f"))


def _own(name: str, stocks: list[str]) -> str:
    return stocks[0] if len(stocks) == 1 else name


def _known(name: str, stocks: Stocks, key: Key) -> AnyStock:
    if name not in stocks:
        raise InputError(f"there is no stock '{name}'; {suggest(name, stocks)}", key)
    return stocks[name]


def _aged(name: str, stocks: Stocks, key: Key) -> Stock:
    stock = _known(name, stocks, key)
    if not isinstance(stock, Stock):
        raise InputError(f"needs a stock with ages, which {name} is not", key)
    return stock


def _check_ages(parameter: Parameter, stock: AnyStock, key: Key) -> None:
    if "age" not in parameter.dims:
        return
    if not isinstance(stock, Stock):
        raise InputError("cannot vary by age, since the stock has none", key)
    with section(*key):
        parameter.positions("age", stock.ages)


def _check_fishery(fishery: Fishery, stocks: Stocks, planned: range, key: Key) -> None:
    stock = _known(str(fishery.stock), stocks, (*key, "stock"))
    fleets = stock.fleets if isinstance(stock, Stock) else []
    if fishery.fleet is not None and fishery.fleet not in fleets:
        cure = suggest(fishery.fleet, map(str, fleets))
        raise InputError(f"'{fishery.fleet}' is unknown; {cure}", (*key, "fleet"))
    for name in fishery.bycatch:
        _known(name, stocks, (*key, "bycatch", name))
        if name == fishery.stock:
            raise InputError("is the fishery's own stock; remove it", (*key, "bycatch", name))
    if outside := [year for year in fishery.closed_years if year not in planned]:
        message = f"{brief(outside)} is not among the planned years, {brief(planned)}"
        raise InputError(message, (*key, "closed_years"))


def _check_predation(predation: Predation, stocks: Stocks, key: Key) -> None:
    _check_ages(
        predation.mortality, _aged(predation.prey, stocks, (*key, "prey")), (*key, "mortality")
    )
    predator = _known(predation.predator, stocks, (*key, "predator"))
    key = (*key, "predator_ages")
    if not isinstance(predator, Stock) and predation.predator_ages is None:
        return
    predator = _aged(predation.predator, stocks, key)
    first, last = predation.predator_ages or (predator.ages[0], predator.ages[-1])
    if not predator.ages[0] <= first <= last <= predator.ages[-1]:
        raise InputError(f"must be a first and a last age of {brief(predator.ages)}", key)
    follows_ssb = predator.recruitment.curve.forms != Form.CONSTANT
    if first == predator.ages[0] and predator.recruit_lag == 0 and follows_ssb:
        raise InputError("recruits with a lag of 0 are not yet born; start an age later", key)
