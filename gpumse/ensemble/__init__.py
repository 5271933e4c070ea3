"""Monte Carlo jobs at any size: blocks on Dask, a Zarr store, and mergeable statistics."""

from gpumse.ensemble.folder import ResultFolder
from gpumse.ensemble.job import Cost, Job
from gpumse.ensemble.runner import Execution, Progress, Replicates, Run, rehearse, run, run_stage
from gpumse.ensemble.statistic import Average, Outcome, Statistic

__all__ = [
    "Average",
    "Cost",
    "Execution",
    "Job",
    "Outcome",
    "Progress",
    "Replicates",
    "ResultFolder",
    "Run",
    "Statistic",
    "rehearse",
    "run",
    "run_stage",
]
