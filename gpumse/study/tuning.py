"""A study that tunes a rule."""

import json
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import xarray as xr

from gpumse.ensemble import Execution
from gpumse.management.procedure import Procedure
from gpumse.management.rules import ConstantF
from gpumse.management.tuning.goal import Tuning
from gpumse.management.tuning.tune import Tuner
from gpumse.parameters import Grid, to_data
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.report.evaluation import Evaluation
from gpumse.report.page import Findings, Part
from gpumse.report.recruitment_check import recruitment_cautions
from gpumse.report.tuned import Tuned
from gpumse.study.simulation import SimulationStudy
from gpumse.study.staged import run_and_conclude


class TuningStudy(SimulationStudy):
    kind: ClassVar[str] = "tuning"
    judged_later: ClassVar[tuple[str, ...]] = ("statistics", "procedure")
    tuning: Tuning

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

    def attributes(self) -> dict[str, str]:
        return super().attributes() | {"goal": json.dumps({"tuning": to_data(self.tuning)})}

    def execute(self, execution: Execution) -> xr.Dataset:
        self.operating_model(execution)
        tracked = self.tracked(execution)
        self.tuner.rehearse(tracked)
        conclude = partial(self.tuner.conclude, execution=tracked)
        with allowing_idle_keys():
            return run_and_conclude(self.tuner.space.job, self.run, tracked, conclude)

    def findings(self, results: xr.Dataset) -> Findings:
        tuned, evaluation = self._tuned(results).findings(), self._evaluation(results)
        cautions = [
            *tuned.cautions,
            *evaluation.cautions(),
            *self.report.cautions(results),
            *recruitment_cautions(evaluation),
        ]
        return self.with_source(Findings(tuned.results, cautions))

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return {"tuned_rule": self._tuned(results).table()}

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.tuning import tuning_parts

        yield from tuning_parts(self._tuned(results), self._evaluation(results))
        yield from super().parts(results)

    def _tuned(self, results: xr.Dataset) -> Tuned:
        return Tuned(self.tuning, results)

    def _evaluation(self, results: xr.Dataset) -> Evaluation:
        chosen = self.report.featured(results) or self._tuned(results).featured()
        return Evaluation(self.tuner.space.job, results, chosen, self.tuner.space.tuned)
