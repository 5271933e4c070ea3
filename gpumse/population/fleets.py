"""What ties several stocks together: the fisheries that catch them, and their predators."""

from typing import Annotated, Any

from pydantic import Field

from gpumse.compute import Array
from gpumse.errors import InputError, brief, section, suggest
from gpumse.parameters import NonNegative, Parameter, Positive, Spec, Values, Whole
from gpumse.population.curves import Form
from gpumse.population.production import AnyStock, Stocks, aged_stock, check_ages, named_stock
from gpumse.population.stock import CalendarYear, Stock

ByYear = Annotated[Parameter, Values(over=("year",), least=0)]
PositiveByYear = Annotated[Parameter, Values(over=("year",), above=0)]
ByAgeAndYear = Annotated[Parameter, Values(over=("age", "year"), least=0)]

LEAST_ABUNDANCE = 1e-6
"""Below this share of its reference, a biomass has no further effect on an F."""


class AbundanceEffect(Spec):
    """Multiplies the F on a stock by (its biomass on 1 January / `biomass`)^`power`.

    Recruits with a lag of 0 are not yet born then, so the first age of such a stock is left out.
    """

    power: Annotated[Parameter, Values(above=-1, most=5)]
    """At 0 the F is fixed, so the catch is in proportion to the stock. Above 0 a plentiful stock
    is harder still to avoid. Below 0 the catch holds up as the stock falls."""
    biomass: Positive
    """The biomass at which the F is as given, in the stock's mass unit."""

    def check_against(self, stock: AnyStock) -> None:
        """Raise `InputError` if the stock has no fish to count."""
        if isinstance(stock, Stock) and len(stock.ages) == 1 and stock.recruit_lag == 0:
            raise InputError("needs more ages than the one of the unborn recruits; use lag = 1")


def abundance_factor(xp: Any, relative: Array, power: Array) -> Array:
    """Return the factor of an `AbundanceEffect`, from the biomass over its reference."""
    return xp.exp(power * xp.log(xp.maximum(relative, LEAST_ABUNDANCE)))


class Fishery(Spec):
    """A fishery that is aimed at one stock, or at one fleet of it, and may catch others too.

    Every F is per year, on the plan's `scale`. A value by year covers the planned years.
    """

    stock: str | None = None
    """The stock that it aims at. By default the only one, or that of the fishery's own name."""
    fleet: str | int | None = None
    """The fleet whose selectivity it has, and over whose `fleet_fbar_ages` its Fbar is taken. By
    default it has the selectivity of all the stock's fleets together."""
    min_f: ByYear = Parameter(0)
    """The least directed F, which may vary by year."""
    max_f: ByYear | None = None
    """The greatest directed F, which may vary by year. By default it is the stock's `max_f`."""
    closed_years: tuple[CalendarYear, ...] = ()
    """The years in which its directed F is zero. Other fisheries' bycatch goes on."""
    bycatch: dict[str, ByAgeAndYear] = Field(default_factory=dict)
    """For each other stock, the F there per unit of directed F. It multiplies that stock's
    selectivity, and may differ by its age, as a plain list does, and by year. Bycatch counts as
    catch."""
    abundance_effect: dict[str, AbundanceEffect] = Field(default_factory=dict)
    """For some stocks of its `bycatch`, how that follows their biomass. By default it does not."""
    catchability: PositiveByYear = Parameter(1)
    """The directed F of a unit of effort."""
    max_effort: ByYear | None = None
    """The greatest effort. By default only `max_f` limits it."""
    cost: ByYear = Parameter(0)
    """The cost of a unit of effort, in the money of the prices. Only a `cost` term uses it."""
    current_f: ByYear | None = None
    """The total F in the years before the plan's `first_year`; a value by year covers those. By
    default it is the F of the stock's start."""

    def check_against(self, stocks: Stocks, years: range) -> None:
        """Raise `InputError` for a stock, fleet or year that there is not."""
        with section("stock"):
            stock = named_stock(stocks, str(self.stock))
        fleets = stock.fleets if isinstance(stock, Stock) else []
        if self.fleet is not None and self.fleet not in fleets:
            cure = suggest(self.fleet, map(str, fleets))
            raise InputError(f"'{self.fleet}' is unknown; {cure}", ("fleet",))
        for name, share in self.bycatch.items():
            with section("bycatch", name):
                check_ages(share, named_stock(stocks, name))
                if name == self.stock:
                    raise InputError("is the fishery's own stock; remove it")
        for name, effect in self.abundance_effect.items():
            with section("abundance_effect", name):
                effect.check_against(named_stock(stocks, name))
                if name not in self.bycatch:
                    raise InputError("is not in the fishery's bycatch; add it, or remove this")
        if outside := [year for year in self.closed_years if year not in years]:
            message = f"{brief(outside)} is not among the planned years, {brief(years)}"
            raise InputError(message, ("closed_years",))


class Predation(Spec):
    """One stock's eating of another, or of its own young.

    Predators are counted in numbers, and a production stock by its biomass. The target equilibrium
    and the reference points leave predation out.
    """

    predator: str
    """The name of the stock that eats."""
    prey: str
    """The name of the stock that is eaten. It must have ages."""
    predator_ages: tuple[Whole, Whole] | None = None
    """The first and last age of the predators. By default all ages count."""
    mortality: Annotated[Parameter, Values(over=("age",), least=0)] = Parameter(0)
    """What each predator adds to the prey's M, per year. It may vary by the prey's age."""
    on_recruits: NonNegative = Parameter(0)
    """What each predator takes off the logarithm of the prey's recruits in the next year."""

    def check_against(self, stocks: Stocks) -> None:
        """Raise `InputError` for a stock or age that there is not."""
        with section("prey"):
            prey = aged_stock(stocks, self.prey)
        with section("mortality"):
            check_ages(self.mortality, prey)
        with section("predator"):
            predator = named_stock(stocks, self.predator)
        if isinstance(predator, Stock) or self.predator_ages is not None:
            with section("predator_ages"):
                self._check_predator_ages(aged_stock(stocks, self.predator))

    def _check_predator_ages(self, predator: Stock) -> None:
        ages = predator.ages
        first, last = self.predator_ages or (ages[0], ages[-1])
        if not ages[0] <= first <= last <= ages[-1]:
            raise InputError(f"must be a first and a last age of {brief(ages)}")
        follows_ssb = predator.recruitment.curve.forms != Form.CONSTANT
        if first == ages[0] and predator.recruit_lag == 0 and follows_ssb:
            raise InputError("recruits with a lag of 0 are not yet born; start an age later")
