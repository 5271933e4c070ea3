"""What several stocks must share to be in one study."""

from gpumse.errors import InputError
from gpumse.population.production import Stocks
from gpumse.population.stock import Stock


def check_together(stocks: Stocks) -> None:
    """Raise `InputError` unless some stocks have one first year and one mass unit."""
    for name, stock in stocks.items():
        for field in ("first_year", "mass_unit"):
            if getattr(stock, field) != (usual := getattr(next(iter(stocks.values())), field)):
                message = f"must be the same for every stock, here {usual!r}"
                if field == "first_year" and getattr(stock, "history", None):
                    message += "; end the data of all in one year, with data.years"
                raise InputError(message, ("stocks", name, field))


def units_of(stocks: Stocks) -> dict[str, str]:
    """Return the `mass` and `count` units. Where counts differ, that unit names each stock's."""
    counts = {name: stock.count_unit for name, stock in stocks.items() if isinstance(stock, Stock)}
    count = ", ".join(f"{unit} of {name}" for name, unit in counts.items())
    if len(units := set(counts.values())) == 1:
        count = units.pop()
    return {"mass": next(iter(stocks.values())).mass_unit, "count": count}
