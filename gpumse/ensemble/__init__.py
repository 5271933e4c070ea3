"""Monte Carlo jobs at any size: blocks on Dask, a Zarr store, and mergeable statistics."""

from gpumse.ensemble.folder import ResultFolder
from gpumse.ensemble.job import Job
from gpumse.ensemble.runner import Execution, Progress, Run, run
from gpumse.ensemble.statistic import Average, Outcome, Statistic

__all__ = [
    "Average",
    "Execution",
    "Job",
    "Outcome",
    "Progress",
    "ResultFolder",
    "Run",
    "Statistic",
    "run",
]
