"""Monte Carlo jobs at any size: blocks on threads or Dask, a Zarr store, and their statistics."""

from gpumse.ensemble.analysis import run_then_analyse as run_then_analyse
from gpumse.ensemble.job import Job as Job
from gpumse.ensemble.job import LaneCost as LaneCost
from gpumse.ensemble.options import Execution as Execution
from gpumse.ensemble.options import Progress as Progress
from gpumse.ensemble.options import Replicates as Replicates
from gpumse.ensemble.options import Run as Run
from gpumse.ensemble.options import RunOptions as RunOptions
from gpumse.ensemble.options import read_options as read_options
from gpumse.ensemble.options import takes_run_options as takes_run_options
from gpumse.ensemble.runner import dry_run as dry_run
from gpumse.ensemble.runner import rehearse as rehearse
from gpumse.ensemble.runner import run as run
from gpumse.ensemble.runner import run_stage as run_stage
from gpumse.ensemble.statistics.base import Average as Average
from gpumse.ensemble.statistics.base import Outcome as Outcome
from gpumse.ensemble.statistics.base import Statistic as Statistic
from gpumse.ensemble.store.folder import ResultFolder as ResultFolder
