"""A study that tunes a rule."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution, rehearse
from gpumse.evaluation.derivations import FOR_CAUTIONS, with_derived
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantF
from gpumse.management.simulation import Simulation
from gpumse.parameters import Grid
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.report.page import Conclusions, Part
from gpumse.report.tuning import TuningResults
from gpumse.study.kinds.simulation import SimulationStudy
from gpumse.tuning.goal import Tuning
from gpumse.tuning.tune import Tuner

TUNING_ON_TOP = "That is the first grid. The search and the confirmations come on top."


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

    def rehearse(self) -> None:
        rehearse_tuning(self.tuner)

    def size(self) -> list[str]:
        return [*super().size(), TUNING_ON_TOP]

    def findings(self, results: xr.Dataset) -> Conclusions:
        tuned = self._tuned(results).findings()
        cautions = [*tuned.cautions, *self._cautions(self._evaluation(results))]
        return self.with_stock_cautions(Conclusions(tuned.results, cautions))

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return {"tuned_rule": self._tuned(results).table()}

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.plots.tuning import tuning_parts

        yield from tuning_parts(self._tuned(results), self._evaluation(results))
        yield from super().parts(results)

    def _execute(self, execution: Execution, derivations: Sequence[Derivation]) -> xr.Dataset:
        def derive(results: xr.Dataset) -> xr.Dataset:
            return with_derived(self._evaluation(results), derivations)

        return self.tuner.run(self.tracked(execution), derive)

    def _tuned(self, results: xr.Dataset) -> TuningResults:
        return TuningResults(self.tuning, results)

    def _evaluation(self, results: xr.Dataset) -> Evaluation:
        chosen = self.report.featured(results) or self._tuned(results).featured()
        space = self.tuner.space
        assert isinstance(space.job, Simulation)
        return Evaluation(space.job, results, chosen, space.tuned)


def rehearse_tuning(tuner: Tuner) -> None:
    """Raise whatever any stage of a tuning would refuse."""
    tuner.check(Execution())
    with allowing_idle_keys():  # the tuner has judged them, with any full loop
        rehearse(tuner.space.job, tuner.settings)
