"""A fleet of a mixed fishery, and its metiers, as a user describes them."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np

from gpumse.errors import InputError, Key
from gpumse.parameters import Parameter, Spec, Values
from gpumse.parameters.by_name import NUMBERS_BY_NAME
from gpumse.population.fleets import AbundanceEffect, ByAgeAndYear, ByYear
from gpumse.population.noise import Noise

COMBINED = ("min", "max", "value")
"""The behaviours that combine a fleet's needs, in the order of the kernel's codes."""
BEHAVIOURS = (*COMBINED, "status_quo")

ShareByYear = Annotated[Parameter, Values(over=("year",), least=0, most=1)]
ByStock = Annotated[dict[str, ByYear], NUMBERS_BY_NAME]
ShareByStock = Annotated[dict[str, ShareByYear], NUMBERS_BY_NAME]

_ONE = Parameter(1)
_ROUNDING = 1e-6


class Conduct(Spec):
    """How a fleet acts. What a fleet leaves out is as its fishery has it."""

    behaviour: str | None = None
    """How the effort follows from the efforts that its quotas need. It is their "min", by default;
    their "max"; their mean, weighted by the "value" of the quotas; the need for one stock, by its
    name; or the "status_quo", whatever the quotas."""
    unrestricted: tuple[str, ...] | None = None
    """The stocks whose quotas "min", "max" and "value" pass over; by default none."""
    capacity: ByYear | None = None
    """The greatest effort, relative to the base year's. By default it is the effort at which, if
    all fleets had it, one of this fleet's stocks would reach its `max_f`."""
    over_quota: Literal["landed", "discarded"] | None = None
    """What becomes of marketable fish beyond a quota. By default they are "landed" under a TAC of
    catch, which is a landing obligation, and "discarded" under a TAC of landings. They die."""
    catchability_trend: Annotated[Parameter, Values(above=-1, most=1)] | None = None
    """The share by which catchability grows each year after the base year; by default 0."""
    catchability_noise: Noise | None = None
    """A random multiplier on catchability, drawn for each fleet and stock; by default none."""


class Metier(Spec):
    """One way in which a fleet fishes, with a fixed share of its effort."""

    effort_share: ShareByYear
    """Its share of the fleet's effort. The shares of a fleet's metiers add up to 1."""
    catchability: ByStock
    """For each stock, the multiplier on its selectivity if this metier had all of an effort of
    1."""
    gear: dict[str, str | int] = {}  # noqa: RUF012 (pydantic copies it)
    """As a fleet's. By default it is the gear of the metier's name, or else the fleet's."""


class Exploitation(NamedTuple):
    """How a fleet, or one of its metiers, fishes one stock."""

    key: Key
    """Of its `catchability`, within the fleet."""
    stock: str
    catchability: Parameter
    effort_share: Parameter
    gear: str | int | None
    """As it was named, if it was."""
    names: tuple[str, ...]
    """Those of the metier and the fleet, which a gear may have too."""

    @property
    def is_f_share(self) -> bool:
        return self.key[0] == "f_share"


class Fleet(Conduct):
    """Vessels that have one effort, and catch several stocks with it.

    Its F at age on a stock is effort x catchability x the stock's selectivity. The effort is
    relative to that of the base year, which is the year before the first. Give `f_share` or
    `catchability` by stock, or `metiers`.

    >>> Fleet(f_share={"cod": 0.7, "haddock": 1}, behaviour="cod", capacity=2).stocks
    ['cod', 'haddock']
    """

    f_share: ShareByStock = {}  # noqa: RUF012
    """Its share of each stock's F in the base year, or of its gear's F. The shares add up to 1."""
    catchability: ByStock = {}  # noqa: RUF012
    """For each stock, the multiplier on its selectivity at an effort of 1."""
    catchability_at_age: Annotated[dict[str, ByAgeAndYear], NUMBERS_BY_NAME] = {}  # noqa: RUF012
    """For some stocks, a factor at age on its F, which may differ by year; by default 1."""
    abundance_effect: dict[str, AbundanceEffect] = {}  # noqa: RUF012
    """For some stocks, how its catchability follows their biomass; by default it does not."""
    metiers: dict[str, Metier] = {}  # noqa: RUF012
    """The metiers by name, which share its effort; by default none."""
    gear: dict[str, str | int] = {}  # noqa: RUF012
    """For a stock whose selectivity has a `fleet` dimension, the label whose selectivity, weights
    and discards this fleet has. By default it is any of the fleet's own name, or else their sum."""
    quota_share: ShareByStock = {}  # noqa: RUF012
    """Its share of each stock's TAC. The fleets' shares add up to 1, and a fleet that gives none
    has none. If no fleet gives one, each keeps its share of the catch of the starting stock."""
    effort: ByYear = _ONE
    """Its effort under "status_quo", and wherever no quota guides it."""
    price: ByStock = {}  # noqa: RUF012
    """For each stock, the price of a unit of mass landed. Without prices there is no revenue."""
    variable_cost: ByYear | None = None
    """What an effort of 1 costs in a year, in the money of the prices; by default nothing."""
    fixed_cost: ByYear | None = None
    """What a year costs at any effort; by default nothing. Without any costs there is no profit."""

    @property
    def stocks(self) -> list[str]:
        """The stocks that it catches."""
        return list(dict.fromkeys(one.stock for one in self.exploitations("")))

    def exploitations(self, name: str) -> Iterator[Exploitation]:
        """Yield how the fleet of some name fishes each stock, in each metier."""
        for field in ("f_share", "catchability"):
            for stock, value in getattr(self, field).items():
                yield Exploitation(
                    (field, stock), stock, value, _ONE, self.gear.get(stock), (name,)
                )
        for title, metier in self.metiers.items():
            for stock, value in metier.catchability.items():
                key = "metiers", title, "catchability", stock
                gear = metier.gear.get(stock, self.gear.get(stock))
                yield Exploitation(key, stock, value, metier.effort_share, gear, (title, name))

    def check(self) -> None:
        if self.metiers and (self.f_share or self.catchability):
            message = "cannot be combined with f_share or catchability; give each metier its own"
            raise InputError(message, ("metiers",))
        for stock in self.f_share.keys() & self.catchability.keys():
            raise InputError("has an f_share too; keep one of them", ("catchability", stock))
        if not any(one.catchability.values.any() for one in self.exploitations("")):
            raise InputError("catches no stock; give it an f_share or a catchability, or remove it")
        if self.metiers:
            shares = (metier.effort_share for metier in self.metiers.values())
            check_shares(shares, "the effort shares", ("metiers",))


def check_shares(shares: Iterable[Parameter], what: str, key: Key) -> None:
    """Raise `InputError` unless some shares add up to 1, in every year and at every grid point."""
    summed: Any = sum(share.array if share.dims else share.values for share in shares)
    totals = np.ravel(summed)
    if (wrong := totals[abs(totals - 1) > _ROUNDING]).size:
        raise InputError(f"{what} add up to {wrong[0]:.7g}, but must add up to 1", key)
