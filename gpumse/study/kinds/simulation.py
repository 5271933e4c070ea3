"""A study that simulates a stock under a grid of procedures."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution, run
from gpumse.evaluation.derivations import FOR_CAUTIONS, FOR_TABLES, derivations_for, with_derived
from gpumse.evaluation.selection import names_in_results
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.management.loop import YearCount
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.simulation import Simulation
from gpumse.reporting.basis import basis
from gpumse.reporting.context import ReportContext
from gpumse.study.kinds.with_stock import StockStudy


class SimulationStudy(StockStudy):
    """A study that simulates a stock under a procedure, or under a grid of them."""

    kind: ClassVar[str] = "simulation"
    no_accepted_risk: ClassVar[str] = ""
    always_derived: ClassVar[tuple[Derivation, ...]] = (*FOR_CAUTIONS, *FOR_TABLES)
    """What is derived from the results even where no figure is drawn."""

    years: YearCount
    """How many years to simulate."""
    procedure: Procedure
    """How the stock is observed, assessed and managed."""
    statistics: Performance = Performance()
    """The statistics by which the procedure is judged; by default the usual ones."""

    @cached_property
    def job(self) -> Simulation:
        return Simulation(
            stock=self.operating_model(),
            procedure=self.with_real_history(self.procedure),
            years=self.years,
            statistics=self.statistics,
        )

    def execute(self, execution: Execution) -> xr.Dataset:
        self.operating_model(execution)
        # Only a stored run is sure to keep the bands that they read.
        wanted = self.always_derived if execution.folder else ()
        return self._execute(execution, [one for one in derivations_for(self.job) if one in wanted])

    def execute_for_report(self, execution: Execution) -> xr.Dataset:
        self.operating_model(execution)
        return self._execute(replace(execution, reads_saved=False), derivations_for(self.job))

    def context(self, execution: Execution) -> ReportContext:
        context = super().context(execution)
        if self.data is None:
            return context
        said = basis(self._builder.spec, self.operating_model(), self.procedure)
        return replace(context, description=f"{self.description}\n\n{said}".strip())

    def result_names(self) -> Collection[str] | None:
        job = self.reported_job()
        derived = (f"{one.prefix}_{name}" for one in derivations_for(job) for name in one.names)
        return [*names_in_results(job), *derived]

    def reported_job(self) -> Simulation:
        return self.job

    def _execute(self, execution: Execution, derivations: Sequence[Derivation]) -> xr.Dataset:
        context = ReportContext().asking(self.report)

        def derive(job: Any, results: xr.Dataset) -> xr.Dataset:
            return with_derived(context.evaluation(Evaluation, job, results), derivations)

        return run(self.job, self.run, self.tracked(execution), derive=derive)
