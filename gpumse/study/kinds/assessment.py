"""A study that assesses a data set."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import xarray as xr

from gpumse.compute import get_backend
from gpumse.conditioning import Conditioning
from gpumse.conditioning.assessed import Assessed, Assessment, assessed
from gpumse.conditioning.operating_model import Model, OperatingModelSpec, joined
from gpumse.conditioning.stock import Conditioned
from gpumse.ensemble import Execution
from gpumse.ensemble.store.provenance import Engine, Request
from gpumse.ensemble.store.resuming import find_start
from gpumse.ensemble.store.writing import write_whole
from gpumse.errors import InputError
from gpumse.formats import Data
from gpumse.parameters import Grid, GridPoint, Spec
from gpumse.parameters.idle import IdleKeys, refuse_idle_keys
from gpumse.population.reference_points import reference_points
from gpumse.report import words
from gpumse.report.assessment import AssessmentResults
from gpumse.report.page import Conclusions, Part
from gpumse.study.kinds.base import Study

_REFERENCE_POINTS = {
    "fmsy": ("fbar", "msy"),
    "ssb_msy": ("ssb", "msy"),
    "msy": ("landings", "msy"),
    "fmax": ("fbar", "fmax"),
    "f01": ("fbar", "f0.1"),
    "fspr30": ("fbar", "spr"),
}
_SUMMARY = (
    *("last_ssb", "last_fbar", "last_recruits"),
    *("mohn_rho_ssb", "mohn_rho_fbar", "mohn_rho_recruits"),
    *_REFERENCE_POINTS,
    *("iterations", "status"),
)


@dataclass(frozen=True)
class _Case:
    results: xr.Dataset
    cautions: list[str]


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
    """`conditioning` sets the stock-recruit fit, and the years behind the yield curve."""

    kind: ClassVar[str] = "assessment"
    data: Data
    assessment: Assessment
    conditioning: Conditioning | None = None

    def execute(self, execution: Execution) -> xr.Dataset:
        refuse_idle_keys(_Unsimulated(conditioning=self.conditioning))
        engine = Engine.of(get_backend(self.run.backend, self.run.precision))
        code = {**execution.code, **self._model_spec.data_digests()}
        results: xr.Dataset = joined([(labels, case.results) for labels, case in self._cases])
        grid = [str(dim) for dim in results["status"].dims]
        request = Request.of(
            self._model_spec,
            self.run.seed,
            engine,
            code,
            kind=self.kind,
            grid=grid,
            saved=sorted(map(str, results.data_vars)),
            statistics=[name for name in _SUMMARY if name in results],
        )
        results = results.transpose(*grid, ...).drop_attrs(deep=False)
        results = results.assign_attrs(request.attributes)
        if execution.folder:
            with execution.folder as folder:
                if not find_start(folder, "", request).is_finished:
                    folder.start_afresh()
                write_whole(folder, results, request.inputs)
        return results

    def findings(self, results: xr.Dataset) -> Conclusions:
        findings = AssessmentResults(results).findings()
        cautions = [caution for _, case in self._cases for caution in case.cautions]
        return Conclusions(findings.results, [*findings.cautions, *dict.fromkeys(cautions)])

    def tables(self, results: xr.Dataset) -> Mapping[str, Any]:
        return AssessmentResults(results).tables()

    def parts(self, results: xr.Dataset) -> Iterator[Part]:
        from gpumse.report.plots.assessment import assessment_parts

        model = self._model_spec.first_model(self.run.backend)
        conditioned, _ = self._conditioned(model, self._assessed(model))
        yield from assessment_parts(AssessmentResults(results), conditioned)

    @cached_property
    def _model_spec(self) -> OperatingModelSpec:
        return OperatingModelSpec(
            data=self.data, assessment=self.assessment, conditioning=self.conditioning
        )

    @cached_property
    def _cases(self) -> list[tuple[GridPoint, _Case]]:
        models = self._model_spec.models(self.run.backend)
        return [(labels, self._case(model, labels)) for labels, model in models]

    def _assessed(self, model: Model) -> Assessed:
        assert model.model_spec.data is not None
        model_spec = model.model_spec
        return assessed(
            model.model_spec.data, model_spec.assessment, self.run.backend, self.run.precision
        )

    def _conditioned(self, model: Model, made: Assessed) -> tuple[Conditioned | None, list[str]]:
        """An assessment stands even where the default conditioning cannot."""
        source = made.source()
        try:
            conditioned = model.conditioned(source)
        except InputError as error:
            if self.conditioning is not None:
                raise
            return None, [f"There is no stock-recruit fit or yield curve: {error}."]
        return conditioned, conditioned.recruitment.cautions()

    def _case(self, model: Model, labels: GridPoint) -> _Case:
        made = self._assessed(model)
        assert made.fit is not None
        if list(ages := made.fit.attrs["fbar_ages"]) != list(model.conditioning.fbar_ages or ages):
            message = "must be those of [assessment], so that every F is on one scale; remove it"
            raise InputError(message, ("conditioning", "fbar_ages"))
        conditioned, cautions = self._conditioned(model, made)
        more = {f"last_{name}": made.fit[name][..., -1] for name in ("ssb", "fbar", "recruits")}
        more |= {"first_fbar_age": xr.DataArray(ages[0]), "last_fbar_age": xr.DataArray(ages[1])}
        if (runs := made.retrospective) is not None:
            more |= {f"retrospective_{name}": runs[name] for name in ("ssb", "fbar", "recruits")}
            more |= {name: runs[name] for name in _SUMMARY if name.startswith("mohn")}
            cautions += [
                f"In the retrospective, {n}." for n in runs.attrs["notes"] if " fits " in n
            ]
        if conditioned:
            fit = conditioned.recruitment.fit
            more |= {f"recruitment_{name}": fit[name] for name in fit}
            points = reference_points(conditioned.stock, backend=self.run.backend)
            more |= {key: points[of].sel(point=at) for key, (of, at) in _REFERENCE_POINTS.items()}
        results = made.fit.assign({name: v.reset_coords(drop=True) for name, v in more.items()})
        units = {"t": model.conditioning.mass_unit, "thousands": model.conditioning.count_unit}
        for name, values in results.items():
            if unit := units.get(values.attrs.get("units", "")):
                results[name] = values.assign_attrs(units=unit)
        for dim, at in Grid.of(model.model_spec).labels.items():  # a grid in the conditioning alone
            if dim not in results["status"].dims:
                results["status"] = results["status"].expand_dims({dim: at})
        where = f"At {words.point(labels)}: " if labels else ""
        return _Case(results, [where + caution for caution in cautions] + made.cautions())
