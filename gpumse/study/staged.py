"""Studies that run a grid, and then draw conclusions from it."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from gpumse.ensemble import Execution, Job, Run, run
from gpumse.ensemble.reading import GRID_STAGE, stored_inputs
from gpumse.ensemble.store import write_whole


def run_and_conclude(
    job: Job, settings: Run, execution: Execution, conclude: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """The grid's own store, with any trajectories that were asked for, is in stages/grid."""
    assert execution.folder is not None
    settings = settings.replace(save=settings.save or ())
    with execution.folder as folder:
        grid = run(job, settings, replace(execution, stage=GRID_STAGE))
        statistics = grid.drop_dims("replicate", errors="ignore").compute()
        results = conclude(statistics.assign_attrs(saved=[]))
        write_whole(folder, results, stored_inputs(grid))
    return results
