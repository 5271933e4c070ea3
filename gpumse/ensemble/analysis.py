"""Jobs that run a grid, and then draw conclusions from it."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from gpumse.ensemble.job import Job
from gpumse.ensemble.options import Execution, Run
from gpumse.ensemble.runner import run
from gpumse.ensemble.store.reading import GRID_STAGE, stored_inputs
from gpumse.ensemble.store.writing import write_whole


def run_then_analyse(
    job: Job, settings: Run, execution: Execution, analyse: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """Run a grid, which by default saves no variable, and return what `analyse` makes of it.

    In a folder, that is the answer. The grid's own store, with any variables, is in stages/grid.
    The answer has the grid's inputs, unless it brings those of a later stage in its encoding.
    """
    settings = settings.replace(save=settings.save or ())
    if execution.folder is None:
        return analyse(run(job, settings, execution))
    with execution.folder as folder:
        grid = run(job, settings, replace(execution, stage=GRID_STAGE))
        statistics = grid.drop_dims("replicate", errors="ignore").compute()
        results = analyse(statistics.assign_attrs(saved=[]))
        write_whole(folder, results, results.encoding.get("inputs") or stored_inputs(grid))
    return results
