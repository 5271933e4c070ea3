"""`catch_options`, for Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import xarray as xr

from gpumse.advice.adviser import Adviser
from gpumse.advice.job import OptionForecast
from gpumse.advice.options import STATUS_QUO, CatchOptions
from gpumse.advice.points import completed, with_aims
from gpumse.conditioning.references import with_points
from gpumse.ensemble import RunOptions, read_options, takes_run_options
from gpumse.errors import InputError, Key, section, suggest
from gpumse.parameters.cells import as_array
from gpumse.population.biology import Quantity
from gpumse.population.stock import Stock


@takes_run_options
def catch_options(
    stock: Stock,
    options: Mapping[str, Any] | Sequence[str] | None = None,
    *,
    intermediate: Any = STATUS_QUO,
    points: Mapping[str, Any] | None = None,
    standard: bool = False,
    limit: Any = None,
    last_tac: Any = None,
    quantity: Quantity = "catch",
    **run_options: Unpack[RunOptions],
) -> xr.Dataset:
    """Forecast what each choice of catch in the advice year would do to a stock.

    The stock's first year is the `intermediate` one, and the next is the advice year. The
    arguments are the keys of `[catch_options]`, and `points` holds numbers by name, such as fmsy
    and blim. Without `options`, ICES's standard list is made from those.

    Returns `catch`, `landings`, `discards`, `fbar`, `ssb_after`, `ssb_change`, `tac_change` and,
    with a limit, `prob_below`, over (*grid, option). `status` is not 0 where an option cannot be
    reached, and its figures are then the nearest that can. Where replicates differ, each option is
    one TAC for all of them, and the figures are medians with a `NAME_se`. The other keywords are
    the `RunOptions`; each variable in `save` comes back as `NAME_by_replicate`.

    >>> import gpumse as gm
    >>> stock = gm.Stock(
    ...     ages=[1, 2, 3], natural_mortality=0.2, stock_weight=[1, 2, 3], maturity=[0, 1, 1],
    ...     selectivity=1, recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    ...     start=gm.Equilibrium(f=0.3),
    ... )
    >>> options = {"steady": {"f": 0.3}, "rebuild": {"ssb": 4500}}
    >>> table = gm.catch_options(stock, options, intermediate={"catch": 1200})
    >>> round(float(table.ssb_after.sel(option="rebuild")))
    4500
    """
    values = {}
    for name, value in (points or {}).items():
        with section("points", name):
            values[name] = as_array(value, name)

    def look_up(name: Any, key: Key) -> xr.DataArray:
        if not isinstance(name, str) or name not in values:
            cure = suggest(name, values) if values else "add it"
            raise InputError(f"the points have no '{name}'; {cure}", key)
        return values[name]

    given = {
        "intermediate": intermediate,
        "options": options or {},
        "standard": standard,
        "limit": limit,
        "last_tac": last_tac,
        "quantity": quantity,
    }
    table = with_points(with_aims(given, dict.fromkeys(values)), look_up, ("catch_options",))
    with section("catch_options"):
        chosen = CatchOptions(**table)
    settings, execution = read_options(run_options)
    adviser = Adviser.of(stock, completed(chosen, values), settings)
    return adviser.run(replace(execution, of_study={"kind": OptionForecast.kind}))
