"""Monte Carlo jobs at any size: blocks on Dask, a Zarr store, and mergeable statistics."""

from gpumse.ensemble.analysis import run_then_analyse
from gpumse.ensemble.job import Job, LaneCost
from gpumse.ensemble.options import RunOptions, read_options, takes_run_options
from gpumse.ensemble.runner import Execution, Progress, Replicates, Run, dry_run, run, run_stage
from gpumse.ensemble.statistics.base import Average, Outcome, Statistic
from gpumse.ensemble.store.folder import ResultFolder

__all__ = [
    "Average",
    "Execution",
    "Job",
    "LaneCost",
    "Outcome",
    "Progress",
    "Replicates",
    "ResultFolder",
    "Run",
    "RunOptions",
    "Statistic",
    "dry_run",
    "read_options",
    "run",
    "run_stage",
    "run_then_analyse",
    "takes_run_options",
]
