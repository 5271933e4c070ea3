"""Building a stock and its named points from data, for a study file and for Python alike."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import xarray as xr

from gpumse.assessment import Method
from gpumse.assessment.monte_carlo import Uncertainty
from gpumse.compute import BackendName
from gpumse.conditioning.assessed import Assessment
from gpumse.conditioning.operating_model import Model, OperatingModelSpec, joined
from gpumse.conditioning.options import Conditioning
from gpumse.conditioning.points import Bpa, Derived, Given, Points
from gpumse.conditioning.recruitment import Sampling
from gpumse.conditioning.references import with_points, without_points
from gpumse.conditioning.stock import Conditioned, at_labels
from gpumse.conditioning.uncertainty import assessed_replicates
from gpumse.ensemble import Run
from gpumse.ensemble.workload import DEFAULT_REPLICATES
from gpumse.errors import GpumseWarning, InputError, Key, section, suggest
from gpumse.formats import Data
from gpumse.parameters import Each, Grid, GridPoint, Spec, for_each, leaves, refuse_alternatives
from gpumse.parameters.display import as_call, as_html
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.population.start import Numbers
from gpumse.population.stock import Stock


@dataclass(frozen=True)
class BuiltModel:
    """What `build_model` returns."""

    stock: Stock
    """The stock to simulate; or alternatives of it, for a grid of anything but real numbers."""
    points: dict[str, xr.DataArray]
    """The value of each named point: an SSB or catch in the stock's mass unit, or an F per year."""
    cautions: list[str]
    """What was assumed about the data, and what is doubtful in the fits."""

    def __repr__(self) -> str:
        return as_call("BuiltModel", vars(self))

    def _repr_html_(self) -> str:
        return as_html("BuiltModel", vars(self))


def build_model(
    data: xr.Dataset | Data | Mapping[str, Any],
    assessment: Assessment | Method | Mapping[str, Any] | None = None,
    conditioning: Conditioning | Mapping[str, Any] | None = None,
    *,
    uncertainty: Uncertainty | Mapping[str, Any] | None = None,
    points: Mapping[str, Any] | None = None,
    replicates: int | None = None,
    seed: int = 1,
    backend: BackendName = "auto",
    client: Any = None,
) -> BuiltModel:
    """Read, assess and condition a stock, as a study file with these sections does.

    Each section is an object, or a table with the study file's keys, and may hold grids. In a
    table, `{"point": NAME}` stands for one of the `points`. `data` may also be a Dataset, and
    `assessment` a method alone; without one, the data must hold another tool's numbers and F.

    With `uncertainty`, each replicate starts from an assessment of its own, made by the workers of
    any `client`. `replicates` (by default 1,000) and `seed` are those of these assessments and of a
    bootstrap. Each of the result's cautions is also given as a warning.

    >>> import gpumse as gm
    >>> from gpumse.resources import EXAMPLES
    >>> hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    >>> noise = gm.Conditioning(start_noise=gm.Lognormal(sigma=0.2))
    >>> model = build_model(hake, gm.Adapt(), noise, points={"blim": "lowest_ssb"})
    >>> model.stock.first_year, float(model.points["blim"]) == min(model.stock.history.ssb)
    (1992, True)
    """
    builder = ModelBuilder.of(
        {
            "data": for_each(data, _data_section),
            "assessment": for_each(assessment, _assessment_section),
            "uncertainty": uncertainty,
            "conditioning": conditioning,
            "points": points or {},
            "run": Run(replicates=replicates, seed=seed, backend=backend),
        }
    )
    refuse_idle_keys({**dict(builder.spec), "points": builder.methods})
    built = builder.build(builder.run, client)
    for caution in built.cautions:
        warnings.warn(caution, GpumseWarning, stacklevel=2)
    return built


class _Loaded(Data):
    """A `[data]` section whose tables are already in memory."""

    read: Callable[[], xr.Dataset]
    """Returns the tables. Unlike a Dataset it has a hash, by which their fit is found again."""

    def check(self) -> None:
        """Ask for no files."""

    def files(self) -> list[Path]:
        return []

    def load(self) -> xr.Dataset:
        data = self.read()
        return data.assign_attrs(notes=data.attrs.get("notes", []))


def _data_section(data: Any) -> Any:
    return _Loaded(read=lambda: data) if isinstance(data, xr.Dataset) else data


def _assessment_section(assessment: Any) -> Any:
    return Assessment(method=assessment) if isinstance(assessment, Method) else assessment


class _EarlySections(Spec):
    """The sections that must be understood before any point can be."""

    run: Run = Run()
    points: Points = {}  # noqa: RUF012 (pydantic copies it)


class ModelBuilder:
    """Makes the stock and the named points of a study, and reads no data until one is asked for."""

    def __init__(self, sections: Mapping[str, Any], methods: Points, run: Run) -> None:
        self.methods = methods
        self.run = run
        # One assessment is made on the driver, which on a cluster need not have the workers' GPU.
        self.backend: BackendName = "auto" if run.backend == "cuda" else run.backend
        self._sections = sections
        self._known: dict[str, xr.DataArray] = {}

    @classmethod
    def of(cls, sections: Mapping[str, Any]) -> Self:
        """Make the builder for a study's sections.

        The stock's own sections may name points, such as a breakpoint fixed at Blim. Those are
        derived at once, with the keys that name them at their defaults, and must then not move.
        """
        early = _EarlySections(**_own(sections, _EarlySections))
        refuse_alternatives({"run": early.run})
        if any(isinstance(leaf, Each) for _, leaf in leaves(early.points)):
            raise InputError("only numbers can be a grid here; name a point for each", ("points",))
        own = _own(sections, OperatingModelSpec)
        draft = cls(without_points(own), early.points, early.run)
        settled = {name: with_points(value, draft.point, (name,)) for name, value in own.items()}
        builder = cls(settled, early.points, early.run)
        for name, value in draft._known.items():
            if not (abs(builder.point(name) - value) <= 1e-9 * abs(value)).all():
                message = "depends on a setting that names it; give a number"
                raise InputError(message, ("points", name))
        return builder

    @cached_property
    def spec(self) -> OperatingModelSpec:
        """The sections that say what the stock is, with numbers in place of points."""
        return OperatingModelSpec(**self._sections)

    @cached_property
    def first_model(self) -> Model:
        """The operating model at the first label of every grid."""
        return self.spec.first_model(self.backend)

    def point(self, name: Any, key: Key = (), asking: tuple[str, ...] = ()) -> xr.DataArray:
        """Return the value of the point that `key` names. The points `asking` wait for it."""
        if not isinstance(name, str) or name not in self.methods:
            cure = suggest(name, self.methods) if self.methods else "add it"
            raise InputError(f"[points] has no '{name}'; {cure}", key)
        if name in asking:
            raise InputError("is derived from itself", ("points", name))
        if name not in self._known:
            method = self.methods[name]
            if isinstance(method, Bpa):
                value = method.above(self.point(method.of, ("points", name, "of"), (*asking, name)))
            elif isinstance(method, Given):
                value = method.value.array
            else:
                assert isinstance(method, Derived)
                value = self._derived(name, method)
            self._known[name] = value.drop_attrs()
        return self._known[name]

    def _derived(self, name: str, method: Derived) -> xr.DataArray:
        models = self.spec.models(self.backend) if method.per_model else [({}, self.first_model)]
        cases = []
        for labels, model in models:
            model.stock()  # so that a fault in the data is not reported as this point's
            with section("points", name):
                value = method.derive(model)
            median = value.median("replicate") if "replicate" in value.dims else value
            cases.append((labels, median))
        return joined(cases)

    def build(self, run: Run, client: Any, start_matters: bool = True) -> BuiltModel:
        """Build the stock under a run's seed and replicates, with every named point.

        Unless `start_matters`, there is no caution that all replicates start from one state.
        """
        spec = self.spec
        # First, since one that is wrong must not cost the replicates' assessments.
        points = {name: self.point(name) for name in self.methods}
        if spec.stock is not None:
            return BuiltModel(spec.stock, points, [])
        sampling = Sampling(run.count or DEFAULT_REPLICATES, run.seed, self.backend)
        starts = xr.Dataset()
        cautions = list[str]()
        if spec.data is not None and spec.uncertainty is not None:
            starts, cautions = assessed_replicates(
                spec.data, spec.assessment, spec.uncertainty, run, client
            )

        def build_case(labels: GridPoint) -> Stock:
            model = Model(Grid.select(spec, labels), self.backend)
            assert model.assessed is not None
            source = [*model.assessed.source(), at_labels(starts, labels)]
            made = model.conditioned(source, sampling)
            if start_matters:
                cautions.extend(made.cautions or _one_state(made, spec.assessment is not None))
            cautions.extend(_naming_case(text, labels) for text in made.recruitment.cautions())
            cautions.extend(model.assessed.cautions())
            return made.stock

        stock = Grid.of(spec).build(build_case)
        return BuiltModel(stock, points, list(dict.fromkeys(cautions)))

    def brings_replicates(self) -> bool:
        """Whether the sections or their data vary by replicate, so that no seed can redraw them."""
        if Grid.of(self.spec).replicates:
            return True
        assessed = (model.assessed for _, model in self.spec.models(self.backend))
        return any("replicate" in one.data.dims for one in assessed if one)


def _own(sections: Mapping[str, Any], spec: type[Spec]) -> dict[str, Any]:
    return {name: sections[name] for name in spec.model_fields if name in sections}


def _naming_case(caution: str, labels: GridPoint) -> str:
    """Add to a sentence the case of the grid to which it applies."""
    case = ", ".join(f"{dim} {label}" for dim, label in labels.items())
    return f"{caution.removesuffix('.')} ({case})." if case else caution


def _one_state(made: Conditioned, is_assessed: bool) -> list[str]:
    """A caution, if every replicate starts from the same numbers."""
    start = made.stock.start
    assert isinstance(start, Numbers)
    is_drawn = bool(made.recruitment.past.errors) and "replicate" in start.numbers.dims
    if start.noise or is_drawn or "replicate" in made.recruitment.past["numbers"].dims:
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
