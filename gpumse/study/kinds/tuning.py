"""A study that tunes a rule."""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import xarray as xr

from gpumse.ensemble import Execution, Run, rehearse
from gpumse.evaluation.derivations import FOR_CAUTIONS
from gpumse.evaluation.strategies import Derivation
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantF
from gpumse.management.simulation import Simulation
from gpumse.parameters import Grid
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.reporting.context import ReportContext
from gpumse.reporting.kinds.tuning import TuningReport
from gpumse.study.kinds.simulation import SimulationStudy
from gpumse.tuning.goal import Tuning
from gpumse.tuning.tune import Tuner

TUNING_ON_TOP = "The rest of the search and the confirmations come on top of that first grid."


class TuningStudy(SimulationStudy):
    """A study that searches a grid of rules for the best one that keeps some bounds."""

    kind: ClassVar[str] = "tuning"
    judged_later: ClassVar[tuple[str, ...]] = ("statistics", "procedure")
    always_derived: ClassVar[tuple[Derivation, ...]] = FOR_CAUTIONS

    tuning: Tuning
    """What to seek, and within which bounds."""

    @cached_property
    def tuner(self) -> Tuner:
        tuning = self.tuning
        if loop := tuning.full_loop:
            stages = Procedure(
                observer=loop.observer, estimator=loop.estimator, rule=ConstantF(f=0)
            )
            observer = self.with_real_history(stages).observer
            tuning = tuning.replace(full_loop=loop.replace(observer=observer))
        others = Grid.of(self.procedure).replicates or Grid.of(self.statistics).replicates
        can_redraw = self.draws_replicates and not others
        return Tuner(self.job, tuning, self.run, self.redrawn if can_redraw else None)

    def first_settings(self) -> Run:
        return self.tuner.searches[0]

    def rehearse(self) -> None:
        rehearse_tuning(self.tuner)

    def size(self) -> list[str]:
        return [*super().size(), TUNING_ON_TOP]

    def result_names(self) -> None:
        """Its search adds results of its own."""

    def reported_job(self) -> Simulation:
        job = self.tuner.space.job
        assert isinstance(job, Simulation)
        return job

    def _execute(self, execution: Execution, derivations: Sequence[Derivation]) -> xr.Dataset:
        context = ReportContext().asking(self.report)

        def derive(results: xr.Dataset) -> xr.Dataset:
            return TuningReport(results, context, self.reported_job).with_derived(derivations)

        return self.tuner.run(self.tracked(execution), derive)


def rehearse_tuning(tuner: Tuner) -> None:
    """Raise whatever any stage of a tuning would refuse."""
    tuner.check(Execution())
    with allowing_idle_keys():  # the tuner has judged them, with any full loop
        rehearse(tuner.space.job, tuner.searches[0])
