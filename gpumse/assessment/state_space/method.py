"""The state-space assessment as a `Method`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, Self, cast

import numpy as np
import xarray as xr
from pydantic import Field

from gpumse.assessment.inputs import Accepts, Fit, Inputs, Layout, Series
from gpumse.assessment.method import Method
from gpumse.assessment.prepare import Prepared
from gpumse.assessment.state_space.cautions import (
    doubtful_choices,
    doubtful_results,
    unreached_years,
)
from gpumse.assessment.state_space.design import Design, design_of
from gpumse.assessment.state_space.draws import joint_draws
from gpumse.assessment.state_space.fitting import best_of_starts, finished, from_earlier
from gpumse.assessment.state_space.kernel import Optimum, cold_arguments, solve
from gpumse.assessment.state_space.options import Chosen, ModelOptions
from gpumse.assessment.state_space.results import (
    RESULTS,
    Analysis,
    StateSpaceFit,
    sees_next_recruits,
)
from gpumse.assessment.state_space.uncertainty import Curvature
from gpumse.compute import Array, Backend, get_backend
from gpumse.data.summaries import fbar_positions
from gpumse.errors import InputError
from gpumse.formats.sam.configuration import Configuration
from gpumse.parameters import Axes, Count, for_each, leaves
from gpumse.parameters.idle import IdleKeys
from gpumse.variables import Status, Variable

_MIN_YEARS = 3
_LEAST_TOLERANCE = {64: 1e-13, 32: 1e-4}


class StateSpace(ModelOptions, Method):
    """The state-space model of Nielsen and Berg (2014), as SAM fits it.

    Log N and log F are random effects, and catches and indices are observed with error. In a
    list of keys, equal numbers share a parameter, also between fleets. Such a list has a value
    for each of the stock's ages, or for each of the fleet's own.

    >>> StateSpace(correlation={"catch": "ar"}, recruitment="ricker").f_correlation is None
    True
    """

    kind: ClassVar[str] = "state_space"
    accepts: ClassVar[Accepts] = Accepts(
        index=True, biomass_index=True, plus_group_index=True, gaps=True, biology=True
    )
    returns: ClassVar[Mapping[str, Variable]] = RESULTS
    leaves_one_out: ClassVar[bool] = True
    failures: ClassVar[Mapping[Status, str]] = {
        **Method.failures,
        Status.CLOSED: "the data cannot fix the stock; check the catches and indices",
        Status.NOT_CONVERGED: "let more ages share a parameter, or raise starts",
    }

    starts: Annotated[Count, Field(le=12)] = 4
    """From how many starting points a cold fit is made. The likeliest is kept."""
    loop_tolerance: Annotated[float, Field(gt=0, le=1)] = 0.02
    """In a closed loop, a fit takes its last step once that is expected to lower twice the negative
    log likelihood by less than this. Any other fit goes on as far as rounding allows."""
    loop_refits: Literal["parameters", "states"] = "parameters"
    """What a closed loop fits again each year. With "states" the parameters stay those of its
    first fit, which is faster, but moves the estimates and understates their error."""

    __hash__ = ModelOptions.__hash__

    def __init__(self, /, **fields: Any) -> None:
        if fields.get("config") is not None and "plus_group" not in fields:
            fields["config"] = ModelOptions(config=fields["config"]).config
            if "none" in (leaf for _, leaf in leaves(for_each(fields["config"], _plus_group))):
                fields["plus_group"] = for_each(fields["config"], _plus_group)
        super().__init__(**fields)

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some fields changed. Another `config` brings its own plus group."""
        kept = {
            name: value for name, value in self if name != "plus_group" or "config" not in changes
        }
        return type(self)(**kept | changes)

    def check(self) -> None:
        if self.plus_group == "lifetime":
            raise InputError('must be "accumulating" or "none" in this model', ("plus_group",))
        if self.config is not None and not self.own_fbar_ages:
            message = "is required, since SAM would guess it; add it, or give fbar_ages"
            raise InputError(message, ("config", "fbarRange"))

    def idle_keys(self) -> IdleKeys:
        has_levels = (self.config or {}).get("stockRecruitmentModelCode") == (3,)
        if self.recruitment != "levels" and (self.recruitment or not has_levels):
            yield ("recruitment_breaks",), 'on these recruits; set recruitment = "levels"'
        for fleet in self.correlation_keys:
            if self.correlation.get(fleet, "ar" if self.config else None) != "ar":
                yield ("correlation_keys", fleet), 'unless its correlation is "ar"; set that'

    @property
    def own_fbar_ages(self) -> tuple[int, int] | None:
        return self.fbar_ages or cast(tuple[int, int] | None, (self.config or {}).get("fbarRange"))

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> StateSpaceFit:
        """Fit every lane to SAM's own tolerance, in float64 whatever the backend's precision."""
        exact = get_backend(backend.name, 64) if backend.precision == 32 else backend
        given = _converted(exact, inputs)
        design = self._design(given)
        cold = cold_arguments(exact, design, given)
        if isinstance(start, StateSpaceFit):
            earlier = Optimum(
                *(exact.asarray(x, np.int8 if x.dtype == np.int8 else None) for x in start.solution)
            )
            rough = solve(
                exact, cold | from_earlier(exact, earlier, inputs.first_year - start.first_year)
            )
        else:
            rough = best_of_starts(exact, design, cold, self.starts)
        solution = finished(exact, design, cold, rough)
        solution = solution._replace(iterations=solution.iterations + rough.iterations)

        @cache
        def analyse() -> Analysis:
            fbar = self._fbar(given.layout, given.fbar_rows)
            curvature = Curvature(exact, design, cold, solution)
            return Analysis(exact, design, given, fbar, solution, curvature)

        return replace(_as_fit(backend, inputs, solution), analyse=analyse, backend=backend)

    def refit(
        self, backend: Backend, inputs: Inputs, start: Fit | None, real: Inputs | None = None
    ) -> StateSpaceFit:
        """Fit from last year's fit, or at first from the best fit of any real years."""
        if start is None and real is not None and len(real.years) >= _MIN_YEARS:
            design = self._design(real)
            cold = cold_arguments(backend, design, real)
            first = best_of_starts(backend, design, cold, self.starts)
            start = _as_fit(backend, real, first)
        tolerance = max(self.loop_tolerance, _LEAST_TOLERANCE[backend.precision])
        arguments = cold_arguments(backend, self._design(inputs), inputs)
        arguments["tolerance"] = tolerance
        arguments["state_tolerance"] = min(math.sqrt(tolerance / 10), arguments["state_tolerance"])
        if isinstance(start, StateSpaceFit):
            arguments |= from_earlier(backend, start.solution, inputs.first_year - start.first_year)
            if self.loop_refits == "states":
                arguments |= {"most_steps": 0, "retries": 0, "is_warm": backend.full(1, 1)}
        return _as_fit(backend, inputs, solve(backend, arguments))

    def draws(
        self,
        backend: Backend,
        inputs: Inputs,
        normals: Callable[[range, int], Array],
        replicates: int,
    ) -> xr.Dataset:
        fit = self.fit(backend, inputs)
        assert fit.analyse is not None
        if (backend.to_host(fit.status) != Status.SOLVED).any():
            raise InputError("the assessment has not converged, so nothing can be drawn from it")
        found = joint_draws(fit.analyse(), normals, replicates)
        return found.assign(negative_log_likelihood=fit.analyse()["negative_log_likelihood"][0])

    def check_labels(self, layout: Layout, years: range) -> None:
        self._outline(layout)
        if len(years) < _MIN_YEARS:
            raise InputError(
                f"the state-space model needs {_MIN_YEARS} years, but has {len(years)}"
            )

    def cautions(self, prepared: Prepared) -> list[str]:
        chosen = Chosen(self, prepared.layout)
        design = self._outline(prepared.layout)
        return [*unreached_years(chosen, prepared), *doubtful_choices(chosen, design, prepared)]

    def passed_over(self, attributes: Mapping[Any, Any]) -> list[str]:
        if self.config is not None or "sam_configuration" not in attributes:
            return []
        return ["the data come with SAM's own configuration, which is not used; name it as config"]

    def notes(self, results: xr.Dataset) -> list[str]:
        return list(doubtful_results(results))

    def axes(self, prepared: Prepared) -> Axes:
        layout = prepared.layout
        return {"parameter": self._outline(layout).names, "other_age": layout.ages}

    def biomass_measure(self, layout: Layout, fleet: str) -> str:
        return Chosen(self, layout).get("biomass_measures", fleet) or "ssb"

    def plus_group_fleets(self, layout: Layout) -> set[str]:
        equations = self._outline(layout).equations
        return {one.fleet for one in equations if one.fleet and len(one.sums[0].ages) > 1}

    def variance_weight_fleets(self, layout: Layout) -> set[str]:
        return {one.fleet for one in self._outline(layout).equations if one.fleet and one.is_fixed}

    def survey_timing(self, series: Series) -> tuple[float, float]:
        middle = (series.start + series.end) / 2
        return middle, middle

    def fit_values(self, years: int, ages: int, series: int) -> int:
        return years * (2 * ages**2 + 40 * ages + 16 * series)

    def fit_seconds(self, years: int, ages: int, is_in_loop: bool) -> float:
        return years * ages**2 * (1e-7 if is_in_loop else 6e-6)

    def _fbar(self, layout: Layout, rows: slice | None) -> range:
        rows = rows or fbar_positions(layout.ages, self.own_fbar_ages)
        return range(len(layout.ages))[rows]

    def _outline(self, layout: Layout) -> Design:
        """Return the model as far as the layout alone tells it, which settles its parameters."""
        return design_of(self, layout, self.plus_group != "none", range(0))

    def _design(self, inputs: Inputs) -> Design:
        layout = inputs.layout
        fbar = self._fbar(layout, None if self.own_fbar_ages else inputs.fbar_rows)
        unseen: tuple[int, ...] = ()
        if inputs.is_observed is not None:
            unseen = self._outline(layout).unseen_ages(inputs.is_observed[:, : len(inputs.years)])
        return design_of(self, layout, self.plus_group != "none", fbar, unseen)


def _plus_group(config: Configuration | None) -> str:
    return "accumulating" if (config or {}).get("maxAgePlusGroup", (1,))[0] else "none"


def _converted(backend: Backend, inputs: Inputs) -> Inputs:
    """Return some inputs in a backend's precision."""
    reals = {name: x for name, x in vars(inputs).items() if getattr(x, "dtype", None) == np.float32}
    arrays = {name: backend.asarray(values) for name, values in reals.items()}
    biology = {name: backend.asarray(table) for name, table in inputs.biology.items()}
    return replace(inputs, **arrays, biology=biology)


def _as_fit(backend: Backend, inputs: Inputs, solution: Optimum) -> StateSpaceFit:
    following = backend.asarray(solution.next_numbers)
    survivors = following.copy()
    survivors[0] = 0
    return StateSpaceFit(
        inputs.first_year,
        backend.asarray(solution.numbers),
        backend.asarray(solution.fishing_mortality),
        survivors,
        solution.status,
        backend.asarray(solution.iterations),
        next_recruits=following[0] if sees_next_recruits(inputs) else None,
        beyond_bounds=backend.asarray(solution.beyond_bounds),
        solution=solution,
    )
