"""A study that simulates a mixed fishery, or tunes the rules of its stocks."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import xarray as xr
from pydantic import PrivateAttr

from gpumse.compute.random import seed_for
from gpumse.conditioning.builder import BuiltModel, ModelBuilder
from gpumse.conditioning.fleet_table import FleetTable
from gpumse.conditioning.points import Points
from gpumse.ensemble import Execution, Run, run
from gpumse.ensemble.store.provenance import digest
from gpumse.errors import InputError, section, suggest
from gpumse.evaluation.mixed import described_statistics
from gpumse.evaluation.selection import names_in_results
from gpumse.formats.text import read_bytes
from gpumse.management.loop import YearCount, naming
from gpumse.management.mixed_simulation import MixedSimulation
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.simulation import AnySimulation
from gpumse.parameters import Grid, GridPoint, Parameter, for_each
from gpumse.parameters.by_name import lifted
from gpumse.parameters.tree import with_parameters
from gpumse.population.mixed.fishery import FisheryOptions, MixedFishery
from gpumse.population.mixed.fleet import Fleet
from gpumse.reporting.context import ReportContext
from gpumse.reporting.named_points import named_by_stock
from gpumse.study.kinds.base import Study
from gpumse.study.kinds.tuning import TUNING_ON_TOP, rehearse_tuning
from gpumse.study.mixed_sections import (
    StockSource,
    builders_of,
    merged,
    settled,
    table_at,
    within_stock,
)
from gpumse.study.real_history import with_real_history
from gpumse.study.unperturbed import PERTURBED_FIRST, UnperturbedBuilder
from gpumse.tuning.goal import Tuning
from gpumse.tuning.tune import Tuner


class MixedStudy(Study):
    """Simulates several stocks that fleets catch together, or with `[tuning]` tunes their rules."""

    kind: ClassVar[str] = "mixed_fishery"
    no_accepted_risk: ClassVar[str] = ""
    judged_later: ClassVar[tuple[str, ...]] = ("statistics", "procedures", "fishery")

    years: YearCount
    """How many years to simulate."""
    stocks: dict[str, StockSource]
    """The stocks by name, each written out or made from its own `data`."""
    points: dict[str, Points] = {}  # noqa: RUF012 (pydantic copies it)
    """Each stock's numbers by name. `{ point = "NAME" }` stands for that of the stock at hand, in
    the stock, its procedure and the reference points of the statistics."""
    fleet_table: FleetTable | None = None
    """A file of the fleets' catches in a base year; by default the fleets are written out."""
    fleets: dict[str, Fleet] = {}  # noqa: RUF012
    """The fleets by name; with a `fleet_table`, the keys that differ from the table's."""
    fishery: FisheryOptions = FisheryOptions()
    """What all fleets and stocks share, such as the usual behaviour."""
    procedure: Procedure | None = None
    """What the procedures of all stocks share; by default nothing."""
    procedures: dict[str, Procedure] = {}  # noqa: RUF012
    """Each stock's own keys. A table's keys are added to those in `procedure`, unless it is of
    another kind, and `false` takes a table away."""
    statistics: Performance = Performance()
    """The statistics by which the procedures are judged; by default the usual ones."""
    tuning: Tuning | None = None
    """What to seek among the rules, and within which bounds; by default nothing is tuned."""
    _builders: dict[str, ModelBuilder] = PrivateAttr()
    _built: dict[str, BuiltModel] = PrivateAttr({})
    _notes: list[str] = PrivateAttr([])

    def __init__(self, /, **fields: Any) -> None:
        if not table_at(fields, "stocks"):
            raise InputError("is required; add a [stocks.NAME] for each", ("stocks",))
        builders = builders_of(fields)
        fields = settled(fields, builders)
        notes: list[str] = []
        if "fleet_table" in fields:
            fields["fleets"], notes = _with_table(fields, list(builders))
        super().__init__(**fields)
        self._builders = builders
        self._notes = notes

    @cached_property
    def job(self) -> MixedSimulation:
        job = MixedSimulation(
            fishery=self._fishery(self._models()),
            procedures=self.procedures,
            years=self.years,
            statistics=self.statistics,
        )
        return self._with_real_history(job)

    @cached_property
    def tuner(self) -> Tuner:
        assert self.tuning is not None

        def redrawn(settings: Run, execution: Execution) -> Any:
            return self._fishery(self._build(settings, execution))

        written = self.fleets, self.fishery
        stocks = tuple(model.stock for model in self._models().values())
        is_drawn = Grid.of(stocks).replicates is not None and not Grid.of(written).replicates
        can_redraw = is_drawn and not any(b.brings_replicates() for b in self._builders.values())
        redraw = redrawn if can_redraw else None
        return Tuner(self.job, self.tuning, self.run, redraw, self._with_real_history)

    def sketch(self) -> Self:
        sketch = super().sketch()
        if self._is_perturbed:
            sketch._builders = {n: UnperturbedBuilder(one) for n, one in self._builders.items()}
        else:
            sketch._built = self._models()
        return sketch

    def first_settings(self) -> Run:
        return self.tuner.searches[0] if self.tuning else self.run

    def rehearse(self) -> None:
        if self.tuning:
            rehearse_tuning(self.tuner)
        else:
            super().rehearse()

    def size(self) -> list[str]:
        first = [PERTURBED_FIRST] if self._is_perturbed else []
        return [*super().size(), *first, *([TUNING_ON_TOP] if self.tuning else [])]

    def execute(self, execution: Execution) -> xr.Dataset:
        self._models(execution)
        execution = replace(execution, code={**execution.code, **self._file_digests()})
        if self.tuning:
            return self.tuner.run(execution)
        return run(self.job, self.run, execution, derive=described_statistics)

    def context(self, execution: Execution) -> ReportContext:
        """Add each stock's named points, and the cautions on the stocks and then the fleets."""
        models = self._models(execution)
        stocks: dict[str, list[str]] = {}
        for name, model in models.items():
            for caution in model.cautions:
                stocks.setdefault(caution, []).append(name)
        cautions = [f"For {', '.join(names)}: {caution}" for caution, names in stocks.items()]
        values = {name: models[name].points for name in self.points}
        return replace(
            super().context(execution),
            cautions=[*cautions, *self._notes],
            points=named_by_stock(self.points, values).to_dict("list") if self.points else None,
        )

    def result_names(self) -> Collection[str] | None:
        return None if self.tuning else names_in_results(self.job)

    def reported_job(self) -> AnySimulation:
        return self.tuner.space.job if self.tuning else self.job

    @property
    def _is_perturbed(self) -> bool:
        return any(builder.spec.uncertainty for builder in self._builders.values())

    def _models(self, execution: Execution | None = None) -> dict[str, BuiltModel]:
        """Return the stocks, which are built once, under the first `execution`."""
        self._built = self._built or self._build(self.run, execution)
        return self._built

    def _build(self, settings: Run, execution: Execution | None) -> dict[str, BuiltModel]:
        built = {}
        for name, builder in self._builders.items():
            # Or every stock's bootstrap would resample the same years.
            own = settings.replace(seed=seed_for(settings.seed, f"stock {name}"))
            with within_stock(name):
                built[name] = builder.build(own, execution.client if execution else None)
        return built

    def _fishery(self, models: Mapping[str, BuiltModel]) -> Any:
        stocks = _on_common_replicates({name: model.stock for name, model in models.items()})

        def under(options: FisheryOptions) -> MixedFishery:
            return MixedFishery(stocks=stocks, fleets=self.fleets, **dict(options))

        try:
            fishery = for_each(self.fishery, under)
            list(Grid.of(fishery).cases(fishery))  # checks each, under the keys of the study
        except InputError as error:
            is_an_option = error.key[:1] and error.key[0] in FisheryOptions.model_fields
            raise error.under(*["fishery"] * bool(is_an_option)) from None
        return fishery

    def _with_real_history(self, job: AnySimulation) -> MixedSimulation:
        def filled(procedures: dict[str, Procedure]) -> Any:
            table = {}
            for name, procedure in procedures.items():
                with naming(name):
                    table[name] = with_real_history(procedure, self._builders[name])
            return lifted(table)

        assert isinstance(job, MixedSimulation)
        return job.replace(procedures=for_each(job.procedures, filled))

    def _file_digests(self) -> dict[str, str]:
        digests = {
            f"{file} of {name}": value
            for name, builder in self._builders.items()
            for file, value in builder.spec.data_digests().items()
        }
        if self.fleet_table:
            tables = Grid.of(self.fleet_table).cases(self.fleet_table)
            digests["fleet table"] = digest(b"".join(read_bytes(table.path) for table in tables))
        return digests


def _with_table(fields: Mapping[str, Any], stocks: list[str]) -> tuple[Any, list[str]]:
    """Return the fleets of the table, or alternatives of them, and its notes."""
    given = table_at(fields, "fleet_table")
    with section("fleet_table"):
        tables = FleetTable(**given)
        grid = Grid.of(tables)
    shared = fields.get("fishery")
    notes: list[str] = []

    def fleets_at(point: GridPoint) -> dict[str, Any]:
        with section("fleet_table"):
            fleets, own_notes = Grid.select(tables, point).load()
            _check_stocks(fleets, stocks)
        notes.extend(own_notes)
        for keys in fleets.values() if isinstance(shared, dict) and "capacity" in shared else ():
            keys.pop("capacity", None)
        for name, keys in table_at(fields, "fleets").items():
            if name not in fleets:
                raise InputError(f"is not in the table; {suggest(name, fleets)}", ("fleets", name))
            fleets[name] = merged(fleets[name], keys) if isinstance(keys, dict) else keys
        return fleets

    return grid.build(fleets_at), list(dict.fromkeys(notes))


def _check_stocks(fleets: Mapping[str, Any], stocks: list[str]) -> None:
    for stock in {stock: None for keys in fleets.values() for stock in keys["f_share"]}:
        if stock not in stocks:
            cure = f"{suggest(stock, stocks)}; to leave it out, list the stocks to use"
            raise InputError(f"the table's '{stock}' is no stock; {cure}", ("stocks",))


def _on_common_replicates(stocks: dict[str, Any]) -> dict[str, Any]:
    """Leave out of every stock the replicates whose assessment failed for any."""
    own = [set(found) for stock in stocks.values() if (found := Grid.of(stock).replicates)]
    if all(labels == own[0] for labels in own):
        return stocks
    common = sorted(set.intersection(*own))

    def narrowed(value: Parameter) -> Parameter:
        return value.sel(replicate=common) if "replicate" in value.dims else value

    return with_parameters(stocks, narrowed)
