"""Several stocks and the fleets that share them, as a user describes them."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any

from gpumse.errors import InputError, Key, section, suggest
from gpumse.parameters import Parameter, Values
from gpumse.parameters.by_name import NUMBERS_BY_NAME, lifted
from gpumse.parameters.idle import IdleKeys
from gpumse.population.mixed.correlation import RecruitmentCorrelation, check_correlations
from gpumse.population.mixed.fleet import (
    BEHAVIOURS,
    COMBINED,
    Conduct,
    Exploitation,
    Fleet,
    check_shares,
)
from gpumse.population.production import check_ages, named_stock
from gpumse.population.stock import Stock
from gpumse.population.together import check_together

MAX_STOCKS = 100
MAX_FLEETS = 1000

FactorAtAge = Annotated[Parameter, Values(over=("age",), least=0)]


class FisheryOptions(Conduct):
    """What all of a mixed fishery shares. The keys that a `Fleet` has too are its defaults."""

    recruitment_correlation: RecruitmentCorrelation = Parameter(0)
    """The correlation between the innovations of the stocks' lognormal recruitment in one year. It
    is one number for all pairs, or a table such as `{ cod = { haddock = 0.5 } }`."""
    price_at_age: Annotated[dict[str, FactorAtAge], NUMBERS_BY_NAME] = {}  # noqa: RUF012
    """For some stocks, a factor at age on every fleet's price; by default 1."""
    money_unit: str = "money"
    """The name of the unit of revenue and costs. It is only a label."""


class MixedFishery(FisheryOptions):
    """Several stocks, and the fleets that catch them together.

    A stock that no fleet catches is fished as if it were alone. The keys that a `Fleet` has too
    are the defaults of every fleet.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ... )
    >>> trawl = gm.Fleet(catchability={"cod": 0.3, "haddock": 0.2})
    >>> fishery = MixedFishery(stocks={"cod": stock, "haddock": stock}, fleets={"trawl": trawl})
    >>> fishery.behaviour_of("trawl")
    'min'
    """

    stocks: dict[str, Stock]
    """Up to 100 stocks by name, all with the same first year and mass unit."""
    fleets: dict[str, Fleet] = {}  # noqa: RUF012 (pydantic copies it)
    """Up to 1,000 fleets by name; by default none."""

    def __init__(self, /, **fields: Any) -> None:
        for name, most in (("stocks", MAX_STOCKS), ("fleets", MAX_FLEETS)):
            if isinstance(table := fields.get(name), dict):
                if len(table) > most:
                    raise InputError(f"has {len(table):,}, but the most is {most:,}", (name,))
                with section(name):
                    fields[name] = lifted(table)
        super().__init__(**fields)

    @property
    def first_year(self) -> int:
        """The label of the first simulated year."""
        return next(iter(self.stocks.values())).first_year

    @property
    def caught_stocks(self) -> set[str]:
        """Those that any fleet catches."""
        return {stock for fleet in self.fleets.values() for stock in fleet.stocks}

    @property
    def has_prices(self) -> bool:
        """Whether there is any revenue."""
        return any(fleet.price for fleet in self.fleets.values())

    @property
    def has_costs(self) -> bool:
        """Whether there is any profit."""
        return any(fleet.variable_cost or fleet.fixed_cost for fleet in self.fleets.values())

    def setting(self, fleet: str, name: str) -> Any:
        """Return a key of a fleet: its own, or else the fishery's, which may be None."""
        own = getattr(self.fleets[fleet], name)
        return getattr(self, name) if own is None else own

    def behaviour_of(self, fleet: str) -> str:
        """Return a fleet's behaviour."""
        return self.setting(fleet, "behaviour") or "min"

    def gears_of(self, exploitation: Exploitation) -> list[int]:
        """Return the positions of the selectivities with which a stock is fished."""
        gears = self.stocks[exploitation.stock].fleets
        named = (name for name in (exploitation.gear, *exploitation.names) if name in gears)
        return [gears.index(name) for name in named][:1] or list(range(len(gears)))

    def check(self) -> None:
        if not self.stocks:
            raise InputError("needs at least one stock", ("stocks",))
        check_together(self.stocks)
        for name, stock in self.stocks.items():
            if name in BEHAVIOURS:
                raise InputError("is the name of a behaviour; rename the stock", ("stocks", name))
            if stock.name not in (None, name):
                message = f"differs from the stock's key, '{name}'; remove it"
                raise InputError(message, ("stocks", name, "name"))
        self._check_conduct(self)
        for name in self.fleets:
            with section("fleets", name):
                self._check_fleet(name)
        self._check_shares()
        self._check_money()
        with section("recruitment_correlation"):
            check_correlations(self.recruitment_correlation, self.stocks)

    def idle_keys(self) -> IdleKeys:
        for name in Conduct.model_fields:
            if all(getattr(fleet, name) is not None for fleet in self.fleets.values()):
                reason = "as every fleet has its own" if self.fleets else "without fleets"
                yield (name,), f"{reason}; give a fleet without one"
        for name, fleet in self.fleets.items():
            if "effort" in fleet.model_fields_set and self._quotas_always_guide(name):
                yield ("fleets", name, "effort"), 'as quotas guide it; set behaviour = "status_quo"'
        if not self.has_prices:
            for name in self.price_at_age:
                yield ("price_at_age", name), "without prices; give each fleet its price"

    def _quotas_always_guide(self, name: str) -> bool:
        behaviour = self.behaviour_of(name)
        free = self.setting(name, "unrestricted") or ()
        return any(
            one.effort_share.values.all()
            and one.catchability.values.all()
            and (one.stock not in free if behaviour in COMBINED else one.stock == behaviour)
            for one in self.fleets[name].exploitations(name)
        )

    def _check_conduct(self, conduct: Conduct) -> None:
        known = [*BEHAVIOURS, *self.stocks]
        if conduct.behaviour is not None and conduct.behaviour not in known:
            cure = suggest(conduct.behaviour, known)
            message = f"'{conduct.behaviour}' is no behaviour and no stock; {cure}"
            raise InputError(message, ("behaviour",))
        for stock in conduct.unrestricted or ():
            with section("unrestricted"):
                named_stock(self.stocks, stock)

    def _check_fleet(self, name: str) -> None:
        fleet = self.fleets[name]
        self._check_conduct(fleet)
        for one in fleet.exploitations(name):
            with section(*one.key):
                named_stock(self.stocks, one.stock)
        for key, stock, caught in _by_stock(fleet):
            with section(*key, stock):
                named_stock(self.stocks, stock)
                if stock not in caught:
                    raise InputError("is a stock that it does not catch; add that, or remove this")
        for stock, factor in fleet.catchability_at_age.items():
            with section("catchability_at_age", stock):
                check_ages(factor, self.stocks[stock])
        for stock, effect in fleet.abundance_effect.items():
            with section("abundance_effect", stock):
                effect.check_against(self.stocks[stock])
        for one in fleet.exploitations(name):
            gears = self.stocks[one.stock].fleets
            if one.gear is not None and one.gear not in gears:
                cure = suggest(one.gear, map(str, gears))
                message = f"'{one.gear}' is no fleet of this stock's selectivity; {cure}"
                raise InputError(message, ("gear", one.stock))
            if one.gear is None and not set(one.names) & set(gears):
                _refuse_misspelt_gear(one, gears)

    def _check_shares(self) -> None:
        exploited: dict[str, list[Exploitation]] = {}
        for name, fleet in self.fleets.items():
            for one in fleet.exploitations(name):
                exploited.setdefault(one.stock, []).append(one)
        for stock, ways in exploited.items():
            quotas = [f.quota_share[stock] for f in self.fleets.values() if stock in f.quota_share]
            if quotas:
                check_shares(quotas, f"the quota shares of {stock}", ("fleets",))
            if not any(one.is_f_share for one in ways):
                continue
            if not all(one.is_f_share for one in ways):
                message = f"some have an f_share of {stock}, and some a catchability"
                raise InputError(f"{message}; give all the same", ("fleets",))
            gears = self.stocks[stock].fleets
            for position, gear in enumerate(gears):
                shares = (one.catchability for one in ways if position in self.gears_of(one))
                what = f"the F shares of {stock}" + f" by {gear}" * (len(gears) > 1)
                check_shares(shares, what, ("fleets",))

    def _check_money(self) -> None:
        is_priced = self.has_prices or self.has_costs
        for name, fleet in self.fleets.items():
            if is_priced or self.behaviour_of(name) == "value":
                for stock in (stock for stock in fleet.stocks if stock not in fleet.price):
                    reason = "for revenue" if is_priced else 'under the behaviour "value"'
                    raise InputError(f"is required {reason}", ("fleets", name, "price", stock))
            is_free = not any(price.values.any() for price in fleet.price.values())
            if is_free and self.behaviour_of(name) == "value":
                message = 'is 0 for every stock, so the behaviour "value" has no weights'
                raise InputError(message, ("fleets", name, "price"))
        for name, factor in self.price_at_age.items():
            with section("price_at_age", name):
                check_ages(factor, named_stock(self.stocks, name))


def _refuse_misspelt_gear(one: Exploitation, gears: Sequence[object]) -> None:
    """Refuse a name that is a gear's but for its case, which would get the sum of all gears."""
    names = [name.casefold() for name in one.names]
    for gear in (gear for gear in gears if str(gear).casefold() in names and len(gears) > 1):
        message = f"is required, as the name is not quite that of the selectivity '{gear}'"
        raise InputError(f"{message}; give it, or spell them alike", ("gear", one.stock))


def _by_stock(fleet: Fleet) -> Iterator[tuple[Key, str, list[str]]]:
    """Yield each stock that a table of a fleet names, with the key and those that are caught."""
    caught = fleet.stocks
    for field in ("quota_share", "price", "gear", "catchability_at_age", "abundance_effect"):
        for stock in getattr(fleet, field):
            yield (field,), stock, caught
    for name, metier in fleet.metiers.items():
        for stock in metier.gear:
            yield ("metiers", name, "gear"), stock, list(metier.catchability)
