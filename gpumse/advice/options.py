"""The `[catch_options]` section: the fishing of the intermediate year, and the options after it."""

from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, StrictBool

from gpumse.errors import InputError
from gpumse.management.rules.base import Rule
from gpumse.parameters import Each, NonNegative, Parameter, Positive, Spec, Values
from gpumse.population.biology import Quantity

STATUS_QUO = "status_quo"

TotalOrByFleet = Annotated[Parameter, Values(over=("fleet",), least=0)]
RelativeChange = Annotated[Parameter, Values(least=-1)]


class YearOfFishing(Spec):
    """How a year is fished. Give one key, or write "status_quo" in place of the table."""

    aims: ClassVar[dict[str, str]] = {
        "f": "F",
        "catch": "Catch",
        "landings": "Landings",
        "f_change": "F",
    }
    """The keys of which one is given, and what each sets."""

    f: TotalOrByFleet | None = None
    """Fbar, per year, which may differ by fleet; by default none."""
    catch: TotalOrByFleet | None = None
    """The catch, in the stock's mass unit, which may differ by fleet; by default none."""
    landings: TotalOrByFleet | None = None
    """The landings, in the stock's mass unit, which may differ by fleet; by default none."""
    f_change: RelativeChange | None = None
    """The change in Fbar from the year before, as a fraction; by default none. 0 is the status
    quo."""

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        given = [name for name in self.aims if getattr(self, name) is not None]
        if not given:
            raise InputError(f"needs one of {', '.join(self.aims)}")
        if len(given) > 1:
            raise InputError(f"has {' and '.join(given)}; keep one of them")

    @property
    def aim(self) -> str:
        """The name of the one key that is given."""
        return next(name for name in self.aims if getattr(self, name) is not None)

    def in_words(self) -> str:
        """Say what it aims at."""
        value = getattr(self, self.aim)
        name = self.aims[self.aim]
        if not isinstance(value, Parameter):
            return name
        if value.dims:
            return f"{name} as given"
        if self.aim in ("f_change", "tac_change", "ssb_change"):
            return f"{name} {100 * float(value):+.4g}%" if float(value) else f"{name} unchanged"
        return f"{name} = {value:,.0f}" if float(value) >= 1000 else f"{name} = {value:.4g}"


class CatchOption(YearOfFishing):
    """One choice for the advice year. Give one key, and any `basis`.

    A rule, "status_quo" or the name of a point may stand in place of the table.

    >>> CatchOption(tac_change=-0.15).in_words()
    'TAC -15%'
    """

    aims: ClassVar[dict[str, str]] = YearOfFishing.aims | {
        "tac_change": "TAC",
        "ssb": "SSB",
        "ssb_change": "SSB",
        "rule": "Harvest rule",
    }

    tac_change: RelativeChange | None = None
    """The change from the last TAC, as a fraction; by default none. 0 is a rollover."""
    ssb: Positive | None = None
    """The SSB to leave in the year after the advice, in the stock's mass unit; by default none."""
    ssb_change: Annotated[Parameter, Values(above=-1)] | None = None
    """The change in SSB from the advice year to the next, as a fraction; by default none."""
    rule: Rule | None = None
    """A harvest control rule, which sees the stock as the advice year opens; by default none."""
    basis: str | None = None
    """Its description in the table; by default what it aims at."""

    def check(self) -> None:
        if self.rule and self.rule.survey_names:
            cure = "give its advice as a tac_change"
            raise InputError(f"reads surveys, which a forecast lacks; {cure}", ("rule",))

    def in_words(self) -> str:
        """Return its `basis`, or else say what it aims at."""
        return super().in_words() if self.basis is None else self.basis


def _as_table(given: Any) -> Any:
    if isinstance(given, str) and given == STATUS_QUO:
        return {"f_change": 0}
    if not isinstance(given, dict | YearOfFishing):
        cure = f'write a table such as {{ f = 0.3 }} or {{ catch = 400 }}, or "{STATUS_QUO}"'
        raise InputError(f"does not say what {str(given)[:60]} is; {cure}")
    return given


def _as_option(given: Any) -> Any:
    is_rule = isinstance(given, Rule) or (isinstance(given, dict) and "kind" in given)
    return {"rule": given} if is_rule else _as_table(given)


class CatchOptions(Spec):
    """The choices for the advice year, and what is assumed until then.

    The stock's first year is the intermediate one, and the next is the advice year.
    """

    intermediate: Annotated[YearOfFishing, BeforeValidator(_as_table)] = YearOfFishing(f_change=0)
    """How the intermediate year is fished; by default at the status quo, the F of the year
    before."""
    options: dict[str, Annotated[CatchOption, BeforeValidator(_as_option)]] = {}  # noqa: RUF012
    """The options by name; by default ICES's standard list, as far as the named points allow."""
    standard: StrictBool = False
    """Whether the standard list follows the `options` that are given."""
    limit: Positive | None = None
    """The SSB below which the stock should not fall, in its mass unit; by default any point named
    blim."""
    last_tac: NonNegative | None = None
    """The TAC from which changes are reckoned, in the stock's mass unit; by default what is taken
    in the intermediate year."""
    quantity: Quantity = "catch"
    """Whether a TAC counts the "catch" or the "landings"."""

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        for name in ("options", "standard", "quantity"):
            if isinstance(getattr(self, name), Each):
                raise InputError("cannot be a grid", (name,))
