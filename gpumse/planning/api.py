"""`plan`, the way in from Python."""

import warnings
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from gpumse.compute import BackendName, Precision
from gpumse.ensemble import Execution, Progress, ResultFolder, Run, run
from gpumse.errors import GpumseWarning
from gpumse.planning.findings import problems
from gpumse.planning.job import Planning
from gpumse.planning.parts import ProductionStock
from gpumse.planning.rebuilding import Rebuilding
from gpumse.population.stock import Stock


def plan(
    stocks: Stock | ProductionStock | Mapping[str, Stock | ProductionStock],
    rebuilding: Rebuilding,
    *,
    years: int,
    replicates: int | None = None,
    seed: int = 1,
    save: Collection[str] | None = None,
    backend: BackendName = "auto",
    precision: Precision = 64,
    workers: int | None = None,
    block: int | None = None,
    out: str | Path | None = None,
    resume: bool = False,
    force: bool = False,
    client: Any = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The best F for each of so many `years`, for one stock or for several by name.

    Returns `directed_f` over (*grid, year, fishery); `tac`, `catch` and `ssb` over (*grid, year,
    stock); and statistics over the grid. Anything random adds a `replicate` dimension. A plan
    that cannot keep to its constraints comes as near as it can, with a warning that says how
    near. The other arguments are those of `simulate`.

    >>> import gpumse as gm
    >>> stock = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    >>> rebuilding = gm.Rebuilding(targets={"rebuilt": gm.RebuildingTarget(level=500, year=11)})
    >>> result = gm.plan(stock, rebuilding, years=10)
    >>> result.directed_f.squeeze().values.round(2)[:7]
    array([0.  , 0.  , 0.  , 0.  , 0.03, 0.25, 0.25])
    """
    given: dict[str, Any] = (
        {"stocks": dict(stocks)} if isinstance(stocks, Mapping) else {"stock": stocks}
    )
    job = Planning(**given, plan=rebuilding, years=years)
    settings = Run(
        replicates=replicates,
        seed=seed,
        backend=backend,
        precision=precision,
        workers=workers,
        block=block,
        save=save,
    )
    folder = ResultFolder.if_asked(out, resume, force)
    results = run(job, settings, Execution(folder, client, progress))
    for sentence in problems(results):
        warnings.warn(sentence, GpumseWarning, stacklevel=2)
    return results
