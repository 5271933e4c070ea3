"""A study that assesses a data set."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from pydantic import StrictBool

from gpumse.assessment.assess import AssessmentJob
from gpumse.assessment.leave_one_out import LeaveOneOutJob
from gpumse.assessment.retrospective import JUDGED, RetrospectiveJob
from gpumse.compute import Array, Lanes
from gpumse.conditioning import Conditioning
from gpumse.conditioning.assessed import Assessed, Assessment, as_a_section, assessed, job_fields
from gpumse.conditioning.operating_model import Model, OperatingModelSpec, joined
from gpumse.conditioning.stock import Conditioned
from gpumse.data.units import stated_units, unit_labels
from gpumse.ensemble import Execution, Run, rehearse, run
from gpumse.errors import InputError, section
from gpumse.evaluation.assessment import fit_figures
from gpumse.evaluation.recruitment import CURVE_STEPS, stock_recruit_fit
from gpumse.formats import Data
from gpumse.parameters import Axes, Grid, GridPoint, Spec, Whole
from gpumse.parameters.idle import IdleKeys, refuse_idle_keys
from gpumse.population.reference_points import equilibrium, reference_points
from gpumse.reporting import words
from gpumse.reporting.context import ReportContext
from gpumse.study.kinds.base import Study
from gpumse.variables import ASSESSMENT_VARIABLES, RETROSPECTIVE_VARIABLES, Variable

_LAST = {f"last_{name}": name for name in JUDGED.values()}
_PEELED = {f"retrospective_{name}": name for name in (*JUDGED.values(), "status")}
_LEFT_OUT = {f"leave_one_out_{name}": name for name in (*JUDGED.values(), "status")}
_REFERENCE_POINTS = {
    "fmsy": ("fbar", "msy"),
    "ssb_msy": ("ssb", "msy"),
    "msy": ("landings", "msy"),
    "fmax": ("fbar", "fmax"),
    "f01": ("fbar", "f0.1"),
    "fspr30": ("fbar", "spr"),
}


class AssessmentStudyJob(AssessmentJob):
    """An assessment and its retrospective in each lane of a study's whole grid."""

    kind: ClassVar[str] = "assessment_study"

    peels: Whole
    """The most years that the retrospective takes off; 0 for none."""
    leave_one_out: StrictBool | None
    """Whether to fit without each fleet too; None leaves that to the method."""
    conditioning: Conditioning | None
    """The study's section, whose grid and units the results share."""

    @cached_property
    def _retrospective(self) -> RetrospectiveJob:
        return RetrospectiveJob(
            method=self.method, data=self.data, fbar_ages=self.fbar_ages, peels=self.peels
        )

    @cached_property
    def _left_out(self) -> LeaveOneOutJob | None:
        job = LeaveOneOutJob(method=self.method, data=self.data, fbar_ages=self.fbar_ages)
        is_usual = self.method.leaves_one_out and len(job.fleets) > 1
        return job if (is_usual if self.leave_one_out is None else self.leave_one_out) else None

    def grid(self) -> Grid:
        return Grid.of({"data": self.data, **dict(self)})

    def check_labels(self) -> None:
        if self.peels:
            self._retrospective.check_labels()
        if self.leave_one_out and self._left_out:
            with section("leave_one_out"):
                self._left_out.check_labels()

    def axes(self) -> Axes:
        return {**self._retrospective.axes(), **(self._left_out.axes() if self._left_out else {})}

    def variables(self) -> Mapping[str, Variable]:
        known = dict(super().variables())
        known |= {key: replace(ASSESSMENT_VARIABLES[of], dims=()) for key, of in _LAST.items()}
        if self.peels:
            by_peel = self._retrospective.variables()
            known |= {key: by_peel[of] for key, of in _PEELED.items()} | RETROSPECTIVE_VARIABLES
        if self._left_out:
            by_fleet = self._left_out.variables()
            known |= {key: by_fleet[of] for key, of in _LEFT_OUT.items()}
        return known

    def units(self) -> dict[str, Any]:
        return unit_labels({**self.data.units, **stated_units(dict(self.conditioning or {}))})

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        found = dict(super().compute(lanes, super().variables()))
        found |= {key: found[of][-1] for key, of in _LAST.items()}
        if self.peels:
            runs = self._retrospective.compute(lanes, ())
            found |= {key: runs[_PEELED.get(key, key)] for key in (*_PEELED, *JUDGED)}
        if self._left_out:
            runs = self._left_out.compute(lanes, _LEFT_OUT.values())
            found |= {key: runs[of] for key, of in _LEFT_OUT.items()}
        return found


@dataclass(frozen=True)
class _Case:
    """The stock that one case of the grid gives, if any, and the cautions about it."""

    assessed: Assessed
    conditioned: Conditioned | None
    cautions: list[str]

    def conclusions(self) -> xr.Dataset:
        """Return what is drawn from the fit: its stock-recruit curve and its equilibria."""
        fit = self.assessed.source()[-1]
        found = fit_figures(fit)
        if self.conditioned:
            stock = self.conditioned.stock
            backend = self.assessed.backend
            points = reference_points(stock, backend=backend)
            top = 1.25 * np.fmax(points["fbar"].max("point"), fit["fbar"].isel(year=-1, drop=True))
            curve = equilibrium(stock, top * CURVE_STEPS, backend=backend)
            found |= {key: points[of].sel(point=at) for key, (of, at) in _REFERENCE_POINTS.items()}
            groups = {"recruitment": stock_recruit_fit(self.conditioned), "reference": points}
            for group, results in {**groups, "curve": curve}.items():
                found |= {f"{group}_{name}": values for name, values in results.items()}
        return xr.Dataset({name: values.reset_coords(drop=True) for name, values in found.items()})


class _Unsimulated(Spec):
    """A conditioning from which only a stock-recruit fit and a yield curve are taken."""

    conditioning: Conditioning | None

    def idle_keys(self) -> IdleKeys:
        reason = "as an assessment study simulates nothing; use it in a simulation"
        for name in ("start_noise", "survival_noise"):
            yield ("conditioning", name), reason
        for name in ("bootstrap", "block", "multiplier"):
            yield ("conditioning", "recruitment", name), reason


class AssessmentStudy(Study):
    """An assessment of a data set, with its retrospective, stock-recruit fit and yield curve."""

    kind: ClassVar[str] = "assessment"
    data: Data
    """The files that hold the stock's tables."""
    assessment: Assessment
    """The method, the Fbar ages and the length of the retrospective."""
    conditioning: Conditioning | None = None
    """The stock-recruit fit, and the years behind the yield curve. By default it is that of
    `Conditioning()`, and where that cannot be fitted the assessment stands without it."""

    def first_settings(self) -> Run:
        return self.run.replace(replicates=None, save=None)

    def rehearse(self) -> None:
        _ = self._cases
        job = self._job
        with as_a_section():
            rehearse(job, self.first_settings())

    def execute(self, execution: Execution) -> xr.Dataset:
        beside = joined([(labels, case.conclusions()) for labels, case in self._cases])
        job = self._job
        grid = job.grid()
        beside = beside.sel({dim: at for dim, at in grid.labels.items() if dim in beside.dims})
        beside = beside.drop_vars("replicate", errors="ignore")  # the runner labels them
        beside.attrs = {}
        execution = replace(execution, code={**execution.code, **self._model_spec.data_digests()})
        with as_a_section():
            results = run(job, self.first_settings(), execution, beside=beside)
        return results.assign(beside).load()  # what is at hand need not be read back

    def context(self, execution: Execution) -> ReportContext:
        """Add the cautions on each fit, and then those on its stock-recruit curve."""
        cautions = [caution for _, case in self._cases for caution in case.assessed.cautions()]
        for labels, case in self._cases:
            where = f"At {words.point(labels)}: " if labels else ""
            cautions += [where + caution for caution in case.cautions]
        return replace(super().context(execution), cautions=list(dict.fromkeys(cautions)))

    def reported_job(self) -> AssessmentStudyJob:
        return self._job

    @cached_property
    def _model_spec(self) -> OperatingModelSpec:
        return OperatingModelSpec(
            data=self.data, assessment=self.assessment, conditioning=self.conditioning
        )

    @cached_property
    def _job(self) -> AssessmentStudyJob:
        fields = job_fields(self.data, self.assessment)
        return AssessmentStudyJob(**fields, conditioning=self.conditioning)

    @cached_property
    def _cases(self) -> list[tuple[GridPoint, _Case]]:
        refuse_idle_keys(_Unsimulated(conditioning=self.conditioning))
        models = self._model_spec.models(self.run.backend)
        return [(labels, self._case(model)) for labels, model in models]

    def _case(self, model: Model) -> _Case:
        """Condition one case. An assessment stands even where the default conditioning cannot."""
        spec = model.model_spec
        assert spec.data is not None
        made = assessed(spec.data, spec.assessment, self.run.backend, self.run.precision)
        source = made.source()
        ages = list(source[-1].attrs["fbar_ages"])
        if ages != list(model.conditioning.fbar_ages or ages):
            message = "must be those of [assessment], so that every F is on one scale; remove it"
            raise InputError(message, ("conditioning", "fbar_ages"))
        try:
            conditioned = model.conditioned(source)
        except InputError as error:
            if self.conditioning is not None:
                raise
            return _Case(made, None, [f"There is no stock-recruit fit or yield curve: {error}."])
        return _Case(made, conditioned, conditioned.recruitment.cautions())
