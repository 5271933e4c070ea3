"""A plan as a user describes it: the aim, the limits, and what the planner does not know."""

from collections.abc import Iterable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from gpumse.errors import InputError, brief, section
from gpumse.parameters import Count, NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.planning.objective import Cost, MaxHarvest, Objective, Revenue, idle_target_f
from gpumse.population.biology import Quantity, Scale
from gpumse.population.fleets import Fishery, Predation
from gpumse.population.noise import Noise
from gpumse.population.production import Stocks, aged_stock, check_ages, named_stock
from gpumse.population.reference_f import NamedReference, Reference
from gpumse.population.stock import CalendarYear


class RebuildingTarget(Spec):
    """A level that the SSB of some stocks must reach by a deadline."""

    level: Positive
    """The SSB or biomass to reach, in the stocks' mass unit."""
    year: CalendarYear | Literal["earliest"] | None = None
    """The deadline: by default the last planned year, and at latest the year after it, which is
    fished like the last. "earliest" is the first year in which closing every fishery would do,
    plus `grace`; each random future has its own."""
    grace: Whole = 0
    """The years that are added to an "earliest" deadline."""
    stocks: tuple[str, ...] = ()
    """The stocks that count together. By default the only one, or that of the target's name."""
    of: Literal["ssb", "biomass"] = "ssb"
    """Whether the level is of the SSB at spawning time, or of the biomass on 1 January."""
    penalty: NonNegative | None = None
    """The loss per unit of shortfall. Without it the target is a true constraint."""

    def check(self) -> None:
        if len(set(self.stocks)) < len(self.stocks):
            raise InputError("names a stock twice", ("stocks",))

    def idle_keys(self) -> IdleKeys:
        if self.year != "earliest":
            yield ("grace",), 'on a fixed deadline; set year = "earliest"'


class CatchChange(Spec):
    """A limit on the change of each stock's catch from one year to the next."""

    most: Annotated[Parameter, Values(least=0, most=1)] = Parameter(0.15)
    """The greatest rise or fall, as a share of the year before's catch."""
    anchored: bool = False
    """Whether the first planned catch is held to that of the year before the plan."""


class RecruitClasses(Spec):
    """Recruits for each class of SSB, in place of a stock's curve.

    A step has no slope, so a plan sees the class that it is in, but not the gain of another.
    """

    ssb: Annotated[tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1)]
    """The lower edge of each class, rising from 0, in the stock's mass unit."""
    recruits: tuple[Annotated[float, Field(ge=0)], ...]
    """The recruits of each class, in the stock's count unit."""

    def check(self) -> None:
        if self.ssb[0] != 0 or (np.diff(self.ssb) <= 0).any():
            raise InputError("must start at 0 and rise", ("ssb",))
        if len(self.recruits) != len(self.ssb):
            raise InputError("needs one value for each class of SSB", ("recruits",))


class Profile(Spec):
    """Scores the plan with all its F times 0, `step`, ... `most`, whatever the limits on F."""

    most: Annotated[float, Field(gt=0)] = 20
    """The greatest multiplier."""
    step: Annotated[float, Field(gt=0)] = 0.01
    """The step from one multiplier to the next."""
    penalty: NonNegative = Parameter(10)
    """The loss per unit of shortfall from a target that is a true constraint."""

    def check(self) -> None:
        if not 1 <= self.most / self.step <= 100_000:
            raise InputError("must divide `most` into 1 to 100,000 steps", ("step",))

    @property
    def multipliers(self) -> list[float]:
        return [round(n * self.step, 12) for n in range(int(self.most / self.step + 1e-9) + 1)]


Price = Annotated[Parameter, Values(over=("age", "year"), least=0)]
Evaluations = Annotated[Count, Field(le=10_000_000)]
Factor = Annotated[Parameter, Values(over=("stock",), least=0)]


class Rebuilding(Spec):
    """Asks for the F of each fishery that minimises the sum of the `objective`'s terms.

    >>> from gpumse import RebuildingTarget
    >>> Rebuilding(targets={"cod": RebuildingTarget(level=80_000)}, control="constant").scale
    'fbar'
    """

    objective: Objective = (MaxHarvest(),)
    """A term, or a list of terms to add up. By default, "max_harvest"."""
    control: Literal["flexible", "constant"] = "flexible"
    """Whether each fishery has an F for each year, or one for all years."""
    first_year: CalendarYear | None = None
    """The first planned year; by default the stocks' first. Earlier years are fished at each
    fishery's `current_f`, and not counted."""
    scale: Scale = "fbar"
    """Whether every F of the plan is an Fbar, an apical F, or a multiplier on the selectivity."""
    quantity: Quantity = "catch"
    """Whether catches and TACs count discards, or are "landings"."""
    fisheries: dict[str, Fishery] = Field(default_factory=dict)
    """The fisheries by name; by default one for each stock. A stock at which none is aimed is only
    bycatch."""
    bycatch: bool = True
    """If false, every fishery's bycatch is ignored."""
    bycatch_noise: Noise | None = None
    """A random multiplier on each fishery's bycatch of each stock in each year. The planner
    reckons with it as with random recruits. By default there is none."""
    limit_total_f: bool = True
    """Whether a fishery's `max_f` also holds the total F on its stock, bycatch included."""
    targets: dict[str, RebuildingTarget] = Field(default_factory=dict)
    """The levels to be reached, by name. By default there are none."""
    catch_change: CatchChange | None = None
    """A limit on each stock's yearly change of catch. By default there is none."""
    target_f: NamedReference = Reference()
    """The F of the target equilibrium: by default "f0.1", or "f0.1_total", "fmsy", "max_f", or a
    multiple such as `{ at = "fcrash", times = 0.5 }`."""
    prices: dict[str, Price] = Field(default_factory=dict)
    """For each stock, the price of a unit of weight landed, by age or year if need be; by default
    1. Only a `revenue` term uses them."""
    discount_rate: Annotated[Parameter, Values(above=-1)] = Parameter(0)
    """Per year, from the first planned year."""
    predation: tuple[Predation, ...] = ()
    """Which stocks eat which. By default none do."""
    recruit_classes: dict[str, RecruitClasses] = Field(default_factory=dict)
    """For some stocks, recruits by class of SSB in place of the curve."""
    start_bias: Factor = Parameter(1)
    """Multiplies the starting numbers, by stock if need be. The planner sees it."""
    implementation_bias: Annotated[Parameter, Values(least=0)] = Parameter(1)
    """Multiplies each fishery's F after planning. The F may then pass its limit."""
    implementation_noise: Noise | None = None
    """A random multiplier on each fishery's F after planning. By default there is none."""
    foresight: bool = False
    """Whether each replicate has a plan of its own, which knows its recruits and its resampled
    years. That is an upper bound, and not advice. Otherwise one plan serves all replicates."""
    training_draws: Annotated[Count, Field(le=1_000_000)] = 2000
    """How many futures the one plan for all replicates is fitted to. It is scored on others."""
    profile: Profile | None = None
    """Also scores the plan with all its F multiplied. By default that is not done."""
    solver: Literal["auto", "scipy", "batched"] = "auto"
    """The optimiser. "auto" takes "batched" for plans with foresight, and otherwise "scipy"."""
    max_evaluations: Evaluations = 20_000
    """The most projections in one search. SLSQP takes 1,000 steps at most."""

    @property
    def needs_goal(self) -> bool:
        return any(term.needs_goal for term in self.objective)

    def idle_keys(self) -> IdleKeys:
        yield from idle_target_f(self.objective)
        if not (self.bycatch and any(fishery.bycatch for fishery in self.fisheries.values())):
            yield ("bycatch_noise",), "as there is no bycatch; give a fishery some"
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
        """Return the fisheries, each with its stock named."""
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
            with section("fisheries", name):
                fishery.check_against(stocks, planned)
        self._check_current_f(stocks)
        for name, target in self.targets.items():
            with section("targets", name, "stocks"):
                for stock in self.stocks_of(name, stocks):
                    named_stock(stocks, stock)
            if isinstance(target.year, int) and not planned[0] <= target.year <= planned[-1] + 1:
                message = f"must be one of the years {brief(planned)}, or the year after them"
                raise InputError(message, ("targets", name, "year"))
        for name, price in self.prices.items():
            with section("prices", name):
                check_ages(price, named_stock(stocks, name))
        for name in self.recruit_classes:
            with section("recruit_classes", name):
                if aged_stock(stocks, name).recruit_lag == 0:
                    raise InputError("needs a recruit lag of at least 1")
        for position, predation in enumerate(self.predation):
            with section("predation", position):
                predation.check_against(stocks)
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
