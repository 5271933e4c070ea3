"""`plan`, the way in from Python."""

import warnings
from collections.abc import Mapping
from typing import Unpack

import xarray as xr

from gpumse.ensemble import RunOptions, read_options, run, takes_run_options
from gpumse.errors import GpumseWarning
from gpumse.planning.cautions import problems
from gpumse.planning.job import planning_of
from gpumse.planning.spec import Rebuilding
from gpumse.population.production import ProductionStock
from gpumse.population.stock import Stock


@takes_run_options
def plan(
    stocks: Stock | ProductionStock | Mapping[str, Stock | ProductionStock],
    rebuilding: Rebuilding,
    *,
    years: int,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Find the best F for each of so many `years`, for one stock or for several by name.

    Returns `directed_f` over (*grid, year, fishery); `tac`, `catch` and `ssb` over (*grid, year,
    stock); and statistics over the grid. Anything random adds a `replicate` dimension. A plan
    that cannot keep to its constraints comes as near as it can, with a warning that says how
    near. The other keywords are the `RunOptions`.

    >>> import gpumse as gm
    >>> stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    >>> rebuilding = gm.Rebuilding(targets={"rebuilt": gm.RebuildingTarget(level=500, year=11)})
    >>> result = gm.plan(stock, rebuilding, years=10)
    >>> result.directed_f.squeeze().values.round(2)[:7]
    array([0.  , 0.  , 0.  , 0.  , 0.03, 0.25, 0.25])
    """
    job = planning_of(stocks, rebuilding, years)
    settings, execution = read_options(options)
    results = run(job, settings, execution)
    for sentence in problems(results):
        warnings.warn(sentence, GpumseWarning, stacklevel=2)
    return results
