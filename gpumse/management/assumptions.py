"""What a manager assumes of a stock's biology and recruitment, where that is not the truth."""

from dataclasses import replace
from typing import Annotated, Literal

from gpumse.compute import Array, Lanes, YearTable
from gpumse.compute.joining import stack
from gpumse.errors import InputError
from gpumse.parameters import Parameter, Positive, Spec, Values
from gpumse.population.biology import BY_FLEET, Biology
from gpumse.population.curves import Curve
from gpumse.population.dynamics import Dynamics
from gpumse.population.stock import Stock

_ONE = Parameter(1)
_ASSUMED = ("natural_mortality", "stock_weight", "catch_weight", "maturity")

AssumedAtAge = Annotated[Parameter, Values(over=("age", "year"), least=0)]
FactorAtAge = Annotated[Parameter, Values(over=("age", "year"), above=0)]


class Assumptions(Spec):
    """The biology and the recruitment that a manager assumes, in place of the stock's own.

    Each key changes only what it names, and may differ by age and by data year. A factor
    multiplies the value given here, or else the one that the manager would have had.

    >>> Assumptions(natural_mortality_factor=0.8).natural_mortality_factor
    0.8
    """

    natural_mortality: AssumedAtAge | None = None
    """M at age, per year; by default the stock's."""
    natural_mortality_factor: FactorAtAge = _ONE
    """A factor on M."""
    stock_weight: AssumedAtAge | None = None
    """The weight of a fish in the stock, at age; by default the stock's."""
    stock_weight_factor: FactorAtAge = _ONE
    """A factor on the weights in the stock."""
    catch_weight: Annotated[Parameter, Values(over=("age", "year", "fleet"), least=0)] | None = None
    """The weight of a landed fish, at age and by fleet, and of a discarded one unless the stock
    has a `discard_weight`. By default it is the stock's."""
    catch_weight_factor: Annotated[Parameter, Values(over=("age", "year", "fleet"), above=0)] = _ONE
    """A factor on the weights of landed and discarded fish."""
    maturity: Annotated[Parameter, Values(over=("age", "year"), least=0, most=1)] | None = None
    """The share of fish that are mature, at age; by default the stock's."""
    maturity_factor: FactorAtAge = _ONE
    """A factor on maturity, which stays at most 1."""
    curve: Curve | None = None
    """The recruits of every forecast, at the SSB as the manager reckons it; by default the stock's
    curve."""
    recruitment_factor: Positive = _ONE
    """A factor on the recruits of that curve."""
    real_years: Literal["kept", "assumed"] = "kept"
    """Whether the tables of an observer's real `past` are "kept" as data, or the same is "assumed"
    of those years too."""

    def check_against(self, stock: Stock) -> None:
        """Raise `InputError` for what a stock with these conventions could not have either."""
        recruitment = stock.recruitment.replace(curve=self.curve or stock.recruitment.curve)
        given = {name: getattr(self, name) for name in ("natural_mortality", "maturity")}
        try:
            stock.replace(recruitment=recruitment, **{n: x for n, x in given.items() if x})
        except InputError as error:
            causes = {"plus_group": "natural_mortality"}
            causes["recruitment"] = "maturity" if self.maturity else "curve"
            name = str(error.key[0])
            raise InputError(error.message, (causes.get(name, name),)) from None

    def dynamics(self, true: Dynamics, lanes: Lanes) -> Dynamics:
        """Return the dynamics of the manager's forecasts."""
        curve = self.curve.in_lanes(lanes) if self.curve else true.curve
        if self.recruitment_factor != _ONE:
            form, a, b, c = curve.rows  # every curve is in proportion to its a
            rows = form, a * lanes.take(self.recruitment_factor), b, c
            curve = replace(curve, rows=stack(lanes.xp, rows))
        return replace(true, curve=curve)


class AssumedBiology:
    """Turns a year's biology into the one that the manager assumes, in a block of lanes."""

    def __init__(self, assumptions: Assumptions, stock: Stock, lanes: Lanes) -> None:
        self._values: dict[str, YearTable] = {}
        self._factors: dict[str, YearTable] = {}
        for name in _ASSUMED:
            dims = ("fleet", "age") if name in BY_FLEET else ("age",)
            if value := getattr(assumptions, name):
                self._values[name] = lanes.by_year(value, *dims)
            if (factor := getattr(assumptions, f"{name}_factor")) != _ONE:
                self._factors[name] = lanes.by_year(factor, *dims)
        if "catch_weight" in self._values and stock.discard_weight is None:
            self._values["discard_weight"] = self._values["catch_weight"]
        if "catch_weight" in self._factors:
            self._factors["discard_weight"] = self._factors["catch_weight"]
        names = {*self._values, *self._factors}
        self.changes_catch = "catch_weight" in names
        self.changes_ssb = bool(names.difference(BY_FLEET))

    def __call__(self, biology: Biology, year: int) -> Biology:
        arrays: dict[str, Array] = {name: table(year) for name, table in self._values.items()}
        for name, factor in self._factors.items():
            arrays[name] = arrays.get(name, getattr(biology, name)) * factor(year)
        if "maturity" in self._factors:
            arrays["maturity"] = biology.backend.xp.minimum(arrays["maturity"], 1)
        return biology.changed(**arrays) if arrays else biology
