"""Studies that run a grid, which can be resumed, and then draw conclusions from it."""

from collections.abc import Callable
from dataclasses import replace

import xarray as xr

from gpumse.ensemble import Execution, Job, Run, run
from gpumse.ensemble.provenance import serialised
from gpumse.ensemble.store import write_whole


def run_and_conclude(
    job: Job, settings: Run, execution: Execution, conclude: Callable[[xr.Dataset], xr.Dataset]
) -> xr.Dataset:
    """The grid's own store, with any trajectories that were asked for, is in stages/grid."""
    folder = execution.folder
    assert folder is not None
    settings = settings.replace(save=settings.save or ())
    grid = run(job, settings, replace(execution, folder=folder.stage("grid")))
    results = conclude(
        grid.drop_dims("replicate", errors="ignore").compute().assign_attrs(saved=[])
    )
    write_whole(folder, results, serialised(job)[1])
    return results
