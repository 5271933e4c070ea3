"""The base of every study that needs a stock to simulate."""

from dataclasses import replace
from typing import Any, ClassVar, Self, cast

from pydantic import PrivateAttr

from gpumse.assessment.monte_carlo import Uncertainty
from gpumse.conditioning import Conditioning
from gpumse.conditioning.assessed import Assessed, Assessment
from gpumse.conditioning.builder import BuiltModel, ModelBuilder
from gpumse.conditioning.points import Points
from gpumse.conditioning.references import with_points
from gpumse.ensemble import Execution, Run
from gpumse.evaluation.recruitment import typical_fit
from gpumse.formats import Data
from gpumse.management.procedure import Procedure
from gpumse.parameters import Grid
from gpumse.population.stock import Stock
from gpumse.reporting.context import ReportContext
from gpumse.reporting.named_points import named_frame, point_sentences
from gpumse.reporting.source import source_cautions
from gpumse.study.kinds.base import Study
from gpumse.study.real_history import with_real_history
from gpumse.study.unperturbed import PERTURBED_FIRST, UnperturbedBuilder


class StockStudy(Study):
    """A study of a `stock`, or of the one that `data`, `assessment` and `conditioning` make.

    Any number in any section may be written `{ point = "NAME" }`.
    """

    start_matters: ClassVar[bool] = True
    """False where the first years are thrown away."""

    stock: Stock | None = None
    """The stock, written out. By default it is made from `data`."""
    data: Data | None = None
    """The stock's files. They are required unless there is a `stock`."""
    assessment: Assessment | None = None
    """How the data are assessed. By default they must hold another tool's numbers and F."""
    uncertainty: Uncertainty | None = None
    """Errors in the data, so that each replicate starts from an assessment of its own.

    By default all start from the best estimate.
    """
    conditioning: Conditioning | None = None
    """Which part of the past the future is like. By default its own defaults hold."""
    points: Points = {}  # noqa: RUF012 (pydantic copies it)
    """Numbers by name, such as Blim: each a number, a grid of numbers, or a method's table."""
    guesses: tuple[str, ...] = ()
    """The dotted keys whose values `gpumse init` guessed. The report cautions against them."""
    _builder: ModelBuilder = PrivateAttr()
    _built: BuiltModel | None = PrivateAttr(None)

    def __init__(self, /, **fields: Any) -> None:
        builder = ModelBuilder.of(fields)
        for name in fields:
            if name != "points":
                fields[name] = with_points(fields[name], builder.point, (name,))
        super().__init__(**fields)
        self._builder = builder
        self.check_source()

    def check_source(self) -> None:
        """Raise `InputError` unless the study has either a stock or the data for one."""
        _ = self._builder.spec

    def sketch(self) -> Self:
        sketch = super().sketch()
        if self.uncertainty:
            sketch._builder = UnperturbedBuilder(self._builder)
        if self.stock or self.data:
            sketch._built = (sketch if self.uncertainty else self)._model()
        return sketch

    def size(self) -> list[str]:
        return [*super().size(), *([PERTURBED_FIRST] if self.uncertainty else [])]

    def operating_model(self, execution: Execution | None = None) -> Stock:
        """The stock, or alternatives of it. It is built once, under the first `execution`."""
        return self._model(execution).stock

    @property
    def draws_replicates(self) -> bool:
        """Whether the stock varies by replicate, and only through draws that a seed makes."""
        is_drawn = Grid.of(self.operating_model()).replicates is not None
        return is_drawn and not self._builder.brings_replicates()

    def redrawn(self, run: Run, execution: Execution) -> Stock:
        """The stock under another seed and number of replicates."""
        return self._builder.build(run, execution.client).stock

    def with_real_history(self, procedure: Procedure) -> Procedure:
        """The procedure, with the study's data and fit in any observer that asks for them."""
        return cast(Procedure, with_real_history(procedure, self._builder))

    def tracked(self, execution: Execution) -> Execution:
        """The execution with digests of the data files, which a resumed run must share."""
        return replace(execution, code={**execution.code, **self._builder.spec.data_digests()})

    def context(self, execution: Execution) -> ReportContext:
        """Add the named points, the stock-recruit fit, and cautions on the stock's source."""
        model = self._model(execution)
        fitted = self._builder.first_model.best_estimate
        return replace(
            super().context(execution),
            sentences=point_sentences(self.points, model.points),
            cautions=source_cautions(self.guesses, model, self._assessed),
            points=named_frame(self.points, model.points).to_dict("list") if self.points else None,
            fit=typical_fit(fitted).drop_attrs(deep=False).to_dict() if fitted else None,
        )

    @property
    def _assessed(self) -> Assessed | None:
        """The first model's data and fit, if the start that they give matters."""
        return self._builder.first_model.assessed if self.start_matters else None

    def _model(self, execution: Execution | None = None) -> BuiltModel:
        if self._built is None:
            client = execution.client if execution else None
            self._built = self._builder.build(self.run, client, self.start_matters)
        return self._built
