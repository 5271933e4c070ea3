"""A stock's biology year by year: as it is, and as the manager expects it."""

import functools
from collections.abc import Callable

from gpumse.compute import Array, Lanes
from gpumse.parameters import Parameter
from gpumse.population.biology import Biology
from gpumse.population.stock import BIOLOGY_FIELDS, FISHERY_FIELDS, Stock

Schedule = Callable[[int], Biology]
"""The biology of any year. It keeps no state, so years may be asked for in any order."""
Choose = Callable[[str, int], Array]
"""A year's draw from a stream, among so many options."""


def schedule(stock: Stock, lanes: Lanes, *, resample: bool) -> Schedule:
    """Return a stock's schedule. What varies by `past_year` is resampled, or else averaged."""
    given = {name: getattr(stock, name) for name in BIOLOGY_FIELDS + FISHERY_FIELDS}
    given["catch_weight"] = stock.catch_weight or stock.stock_weight
    given["discard_weight"] = stock.discard_weight or given["catch_weight"]
    dims = {dim for parameter in (*given.values(), stock.max_f) for dim in parameter.dims}
    # What the grid does not touch is worked out for one grid point, and then repeated.
    narrow = lanes.narrowed(*given.values(), stock.max_f)
    series = {name: _series(name, given[name], stock, narrow, resample) for name in given}
    if stock.discard_weight is None:
        series["discard_weight"] = series["catch_weight"]
    series["fleet_selectivity"] = series.pop("selectivity")
    conventions = stock.conventions
    max_f = narrow.take(stock.max_f)

    def arrays(year: int) -> dict[str, Array]:
        choose = functools.cache(lambda stream, options: narrow.choice(stream, year, options))
        drawn = {values: values(year, choose) for values in dict.fromkeys(series.values())}
        return {name: drawn[values] for name, values in series.items()}

    def widened(biology: Biology) -> Biology:
        return biology if narrow.size == lanes.size else biology.repeated(lanes.point_count)

    first = Biology(lanes.backend, conventions, max_f, **arrays(stock.first_year))
    if "year" in dims or (resample and "past_year" in dims):
        return lambda year: widened(first.changed(**arrays(year)))
    constant = widened(first)
    return lambda year: constant


def _series(
    name: str, parameter: Parameter, stock: Stock, lanes: Lanes, resample: bool
) -> Callable[[int, Choose], Array]:
    """Return the function that gives a parameter in a year."""
    dims = ("fleet", "age") if name in FISHERY_FIELDS else ("age",)

    def by_year(known: Parameter) -> Callable[[int, Choose], Array]:
        table = lanes.by_year(known, *dims)
        return lambda year, choose: table(year)

    if "past_year" not in parameter.dims:
        return by_year(parameter)
    if not resample:
        return by_year(Parameter(parameter.array.mean("past_year")))
    first = parameter.array.isel(past_year=0, drop=True)
    if (parameter.array == first).all():
        return by_year(Parameter(first))
    is_biology = name in BIOLOGY_FIELDS or parameter is stock.stock_weight
    stream = "biology year" if is_biology else "fishery year"
    options = lanes.take(parameter, "past_year", *dims)
    return lambda year, choose: lanes.pick(options, choose(stream, len(options)))
