"""A study of stochastic reference points."""

from functools import partial
from typing import ClassVar

import xarray as xr

from gpumse.ensemble import Execution, Job, run_then_analyse
from gpumse.study.kinds.with_stock import StockStudy
from gpumse.tuning.stochastic_points import StochasticEquilibrium, with_points


class ReferencePointStudy(StockStudy):
    """A study that finds Fmsy, its range and Fp.05 by long stochastic runs, as EqSim does."""

    kind: ClassVar[str] = "reference_points"
    no_accepted_risk: ClassVar[str] = "the points follow equilibrium.accepted_risk; set that"
    start_matters: ClassVar[bool] = False
    equilibrium: StochasticEquilibrium
    """The F targets to try, the limit, and the error in F."""

    def reported_job(self) -> Job:
        return self.equilibrium.simulation(self.operating_model())

    def execute(self, execution: Execution) -> xr.Dataset:
        job = self.equilibrium.simulation(self.operating_model(execution))
        return run_then_analyse(job, self.run, self.tracked(execution), partial(with_points, job))
