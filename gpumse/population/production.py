"""A stock without ages, and tables of stocks of either kind."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import PlainValidator

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError, suggest
from gpumse.parameters import NonNegative, Parameter, Positive, Spec, Values
from gpumse.population.biology import BY_FLEET, Biology, Conventions
from gpumse.population.reference_f import Reference, ReferenceName
from gpumse.population.stock import CalendarYear, Stock

_SHARE_OF_GROWTH_RATE = {"f0.1": 0.45, "f0.1_total": 0.45, "fmsy": 0.5, "fcrash": 1}


class ProductionStock(Spec):
    """A stock without ages, whose biomass X grows by r X (1 - X / K) a year and yields F X.

    X stands for the SSB. An overrun catches no more than X and its year's growth. Such a stock has
    no recruits, so its f0.1 is that of its total yield, 0.45 r.
    """

    growth_rate: Positive
    """The intrinsic rate of growth r, per year."""
    carrying_capacity: Positive
    """The unfished biomass K, in the mass unit."""
    biomass: NonNegative
    """X in the first year, in the mass unit."""
    f: NonNegative = Parameter(0)
    """The F in any years before a plan, unless the stock's fisheries give a `current_f`."""
    max_f: Annotated[Parameter, Values(above=0, most=1)] = Parameter(1)
    """The greatest share of X that may be caught in a year; at most 1."""
    first_year: CalendarYear = 1
    """The year of `biomass`."""
    mass_unit: str = "t"
    """The label of every mass in the results."""

    def biology(self, lanes: Lanes) -> Biology:
        """Return the stock as one age of mature fish, which weigh 1 and die only of fishing."""
        ages = slice(1)
        conventions = Conventions(
            "none", (0, 1), ages, (ages,), "multiplier", fished_before_spawning=False
        )
        zero = lanes.backend.full((1, 1), 0)
        one = lanes.backend.full((1, 1), 1)
        arrays = dict.fromkeys(BY_FLEET, one[None]) | {"stock_weight": one, "maturity": one}
        arrays |= {"natural_mortality": zero, "f_before_spawning": zero, "m_before_spawning": zero}
        return Biology(lanes.backend, conventions, lanes.take(self.max_f), **arrays)

    def reference_f(self, lanes: Lanes, point: ReferenceName) -> Array:
        """Return the F at a reference point."""
        if point == "max_f":
            return lanes.take(self.max_f)
        return lanes.take(self.growth_rate) * _SHARE_OF_GROWTH_RATE[point]

    def equilibrium(self, lanes: Lanes, reference: Reference) -> tuple[Array, Array]:
        """Return the F and the steady biomass there, or raise `InputError` if none is left."""
        f = self.reference_f(lanes, reference.at) * lanes.take(reference.times)
        biomass = lanes.take(self.carrying_capacity) * (1 - f / lanes.take(self.growth_rate))
        if (lanes.backend.to_host(biomass) <= 0).any():
            raise InputError("reaches the growth rate, where no fish are left", ("times",))
        return f, biomass


def _either_stock(value: Any) -> Any:
    if isinstance(value, Stock | ProductionStock):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"expected a stock, but got {str(value)[:60]!r}")
    produces = {"growth_rate", "carrying_capacity"} & set(value)
    return (ProductionStock if produces else Stock)(**value)


AnyStock = Annotated[Stock | ProductionStock, PlainValidator(_either_stock)]
Stocks = Mapping[str, AnyStock]


def named_stock(stocks: Stocks, name: str) -> AnyStock:
    """Return the stock of a name, or raise `InputError`."""
    if name not in stocks:
        raise InputError(f"there is no stock '{name}'; {suggest(name, stocks)}")
    return stocks[name]


def aged_stock(stocks: Stocks, name: str) -> Stock:
    """Return the stock of a name, or raise `InputError` unless it has ages."""
    stock = named_stock(stocks, name)
    if not isinstance(stock, Stock):
        raise InputError(f"needs a stock with ages, which {name} is not")
    return stock


def check_ages(parameter: Parameter, stock: AnyStock) -> None:
    """Raise `InputError` if a parameter varies by other ages than the stock's."""
    if "age" not in parameter.dims:
        return
    if not isinstance(stock, Stock):
        raise InputError("cannot vary by age, since the stock has none")
    parameter.positions("age", stock.ages)
