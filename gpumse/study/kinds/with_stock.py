"""The base of every study that needs a stock to simulate."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from gpumse.assessment.monte_carlo import Uncertainty
from gpumse.compute import BackendName
from gpumse.conditioning import Conditioning
from gpumse.conditioning.assessed import Assessment
from gpumse.conditioning.operating_model import Model, OperatingModelSpec
from gpumse.conditioning.recruitment import Sampling
from gpumse.conditioning.stock import Conditioned, at_labels
from gpumse.conditioning.uncertainty import AssessedReplicates
from gpumse.ensemble import Execution, Run
from gpumse.ensemble.workload import DEFAULT_REPLICATES
from gpumse.errors import InputError
from gpumse.formats import Data
from gpumse.management.procedure import Procedure
from gpumse.parameters import Grid, GridPoint, Spec, refuse_alternatives
from gpumse.population.start import Numbers
from gpumse.population.stock import Stock
from gpumse.report import words
from gpumse.report.page import Conclusions, Part, Table
from gpumse.study.kinds.base import Study
from gpumse.study.points import Points, PointValues, names_a_point, with_points, without_points
from gpumse.study.real_history import with_real_history


@dataclass(frozen=True)
class _Built:
    stock: Stock
    cautions: list[str]


class StockStudy(Study):
    """Holds a `stock`, or the `data`, `assessment` and `conditioning` that make one.

    Any number in any section may be written `{ point = "NAME" }`. `guesses` are the keys whose
    values `gpumse init` guessed. A subclass runs `operating_model(execution)` under
    `tracked(execution)`, and adds `with_stock_cautions` and `source_parts` to its report.
    """

    start_matters: ClassVar[bool] = True
    """False where the first years are thrown away."""

    stock: Stock | None = None
    data: Data | None = None
    assessment: Assessment | None = None
    uncertainty: Uncertainty | None = None
    conditioning: Conditioning | None = None
    points: Points = {}  # noqa: RUF012 (pydantic copies it)
    guesses: tuple[str, ...] = ()

    def __init__(self, /, **fields: Any) -> None:
        sections, derived = _resolved(fields)
        super().__init__(**sections)
        self.model_spec()
        self._point_values.known |= derived

    def model_spec(self) -> OperatingModelSpec:
        return OperatingModelSpec(
            **{name: getattr(self, name) for name in OperatingModelSpec.model_fields}
        )

    def operating_model(self, execution: Execution | None = None) -> Stock:
        """The stock, or alternatives of it. It is built once, under the first `execution`."""
        return self._built(execution).stock

    @property
    def draws_replicates(self) -> bool:
        """Whether the stock varies by replicate, and only through a bootstrap or `uncertainty`."""
        model_spec = self.model_spec()
        if self.stock is not None or Grid.of(model_spec).replicates:
            return False
        made = (model.assessed for _, model in model_spec.models(_backend(self.run)))
        brought = any("replicate" in one.data.dims for one in made if one)
        return not brought and Grid.of(self.operating_model()).replicates is not None

    def redrawn(self, run: Run, execution: Execution) -> Stock:
        """The stock under another seed and number of replicates."""
        return self._build(run, execution).stock

    def with_real_history(self, procedure: Procedure) -> Procedure:
        """The procedure, with the study's data and fit in any observer that asks for them."""
        return cast(Procedure, with_real_history(procedure, self.model_spec(), _backend(self.run)))

    def tracked(self, execution: Execution) -> Execution:
        """The execution with digests of the data files, which a resumed run must share."""
        return replace(execution, code={**execution.code, **self.model_spec().data_digests()})

    def with_stock_cautions(self, findings: Conclusions) -> Conclusions:
        """Findings with the named points, and the cautions on where the stock came from."""
        values = self._point_values
        named = [
            f"{name} {words.number(float(values.value(name)))} ({point.kind.replace('_', ' ')})"
            for name, point in self.points.items()
            if not values.value(name).dims
        ]
        results = [f"Named points: {'; '.join(named)}."] if named else []
        cautions = [*findings.cautions, *_guessed(self.guesses), *self._built(None).cautions]
        return Conclusions([*findings.results, *results], cautions)

    def source_parts(self) -> Iterator[Part]:
        """The first operating model's stock-recruit fit, and the named points."""
        from gpumse.report.plots.recruitment import stock_recruit_figure

        if fitted := self._point_values.first_model.best_estimate:
            yield stock_recruit_figure(fitted)
        rows = [
            (name, point.kind, words.point(_labels_of(cell)), float(cell))
            for name, point in self.points.items()
            for value in [self._point_values.value(name)]
            for cell in (value[at] for at in np.ndindex(value.shape))
        ]
        if rows:
            frame = pd.DataFrame(rows, columns=["point", "method", "at", "value"])
            frame = frame if frame["at"].any() else frame.drop(columns="at")
            yield Table("Named points", frame, "The values that the study's points stand for.")

    def _replicates(self, run: Run, execution: Execution) -> AssessedReplicates | None:
        """With `uncertainty`, each replicate starts from an assessment of its own."""
        if self.data is None or self.uncertainty is None:
            return None
        sections = self.data, self.assessment, self.uncertainty
        return AssessedReplicates.of(*sections, run, execution)

    @cached_property
    def _point_values(self) -> PointValues:
        return PointValues(self.points, self.model_spec, _backend(self.run))

    @cached_property
    def _memory(self) -> list[_Built]:
        return []

    def _built(self, execution: Execution | None) -> _Built:
        if not self._memory:
            for name in self.points:  # one that is wrong must not cost a finished run
                self._point_values.value(name)
            self._memory.append(self._build(self.run, execution or Execution()))
        return self._memory[0]

    def _build(self, run: Run, execution: Execution) -> _Built:
        if self.stock is not None:
            return _Built(self.stock, [])
        model_spec = self.model_spec()
        backend = _backend(run)
        cautions = list[str]()
        sampling = Sampling(run.replicates or DEFAULT_REPLICATES, run.seed, backend)
        replicates = self._replicates(run, execution)
        cautions += replicates.cautions if replicates else []

        def build(labels: GridPoint) -> Stock:
            model = Model(Grid.select(model_spec, labels), backend)
            assert model.assessed is not None
            own = [at_labels(replicates.tables, labels)] if replicates else []
            made = model.conditioned([*model.assessed.source(), *own], sampling)
            where = f" ({words.point(labels)})" if labels else ""
            if self.start_matters:
                cautions.extend(_one_state(made, self.assessment is not None))
            cautions.extend(f"{caution[:-1]}{where}." for caution in made.recruitment.cautions())
            cautions.extend(model.assessed.cautions())
            return made.stock

        stock = Grid.of(model_spec).build(build)
        return _Built(stock, list(dict.fromkeys(cautions)))


def _guessed(guesses: tuple[str, ...]) -> list[str]:
    if not guesses:
        return []
    return [
        f"These settings are guesses by gpumse init: {', '.join(guesses)}. Check each, and then "
        "take it out of the study's list of guesses."
    ]


def _one_state(made: Conditioned, is_assessed: bool) -> list[str]:
    start = made.stock.start
    assert isinstance(start, Numbers)
    if start.noise or "replicate" in made.recruitment.past["numbers"].dims:
        return []
    cure = (
        "An [uncertainty] section"
        if is_assessed
        else "A conditioning.start_noise, or N and F by replicate,"
    )
    return [
        "Every replicate starts from one state, as if the assessment were exact, so the risks of "
        f"the first years are understated. {cure} gives each a state of its own."
    ]


def _labels_of(cell: Any) -> dict[str, Any]:
    return {str(dim): label.item() for dim, label in cell.coords.items()}


def _backend(run: Run) -> BackendName:
    """One assessment is made on the driver, which on a cluster need not have the workers' GPU."""
    return "auto" if run.backend == "cuda" else run.backend


class _Early(Spec):
    """The sections that must be understood before any point can be."""

    run: Run = Run()
    points: Points = {}  # noqa: RUF012


def _resolved(fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, xr.DataArray]]:
    """The sections with numbers in place of points, and the values of those points.

    The stock's own sections may name points too, such as a breakpoint fixed at Blim. Those are
    derived with the keys that name them left at their defaults, and must then stay as they are.
    """
    if not any(names_a_point(value) for name, value in fields.items() if name != "points"):
        return dict(fields), {}
    early = _Early(**{name: fields[name] for name in _Early.model_fields if name in fields})
    refuse_alternatives({"run": early.run})
    own = {name: fields[name] for name in OperatingModelSpec.model_fields if name in fields}
    backend = _backend(early.run)
    before = PointValues(early.points, lambda: OperatingModelSpec(**without_points(own)), backend)
    settled = {name: with_points(value, before, (name,)) for name, value in own.items()}
    after = PointValues(early.points, lambda: OperatingModelSpec(**settled), backend)
    for name, value in before.known.items():
        if not (abs(after.value(name) - value) <= 1e-9 * abs(value)).all():
            raise InputError("depends on a setting that names it; give a number", ("points", name))
    sections = {
        name: value if name == "points" else with_points(value, after, (name,))
        for name, value in {**fields, **settled}.items()
    }
    return sections, after.known
