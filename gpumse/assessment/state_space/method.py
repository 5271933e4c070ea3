"""The state-space assessment as a `Method`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, ClassVar, Literal, cast

import numpy as np
import xarray as xr
from pydantic import Field

from gpumse.assessment.inputs import CATCH, Accepts, Fit, Inputs, Layout, Series
from gpumse.assessment.method import Method
from gpumse.assessment.prepare import Prepared
from gpumse.assessment.state_space.design import Design, design_of
from gpumse.assessment.state_space.draws import joint_draws
from gpumse.assessment.state_space.fitting import best_of_starts, finished, from_earlier
from gpumse.assessment.state_space.kernel import Arguments, Optimum, cold_arguments, solve
from gpumse.assessment.state_space.options import Chosen, ModelOptions
from gpumse.assessment.state_space.results import (
    RESULTS,
    Analysis,
    StateSpaceFit,
    sees_next_recruits,
)
from gpumse.assessment.state_space.uncertainty import Curvature
from gpumse.compute import Array, Backend, get_backend
from gpumse.data.labels import labels_where
from gpumse.data.summaries import fbar_positions
from gpumse.errors import InputError, brief
from gpumse.parameters import Axes, Count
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
    loop_tolerance: Annotated[float, Field(gt=0, le=1)] = 1e-3
    """In a closed loop, a fit ends once twice the fall that is left in its negative log likelihood
    is expected to be less than this. Any other fit goes on as far as rounding allows."""
    loop_refits: Literal["parameters", "states"] = "parameters"
    """What a closed loop fits again each year. With "states" the parameters stay those of its
    first fit, which is faster, but moves the estimates and understates their error."""

    __hash__ = ModelOptions.__hash__

    def __init__(self, /, **fields: Any) -> None:
        super().__init__(**fields)
        of_config = (
            self.config.get("maxAgePlusGroup", (1,))[0] if isinstance(self.config, dict) else 1
        )
        if not of_config and self.plus_group == "accumulating":
            vars(self)["plus_group"] = "none"

    def check(self) -> None:
        if self.plus_group == "lifetime":
            raise InputError('must be "accumulating" or "none" in this model', ("plus_group",))
        if CATCH in self.plus_groups:
            raise InputError("is set by plus_group, and not here", ("plus_groups", CATCH))

    def idle_keys(self) -> IdleKeys:
        if self.config is not None:
            return
        if self.recruitment != "levels":
            yield ("recruitment_breaks",), 'on these recruits; set recruitment = "levels"'
        for fleet in self.correlation_keys:
            if self.correlation.get(fleet) != "ar":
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
        design = self._design(given.layout, given.fbar_rows)
        cold = self._cold(exact, given)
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
            design = self._design(real.layout, real.fbar_rows)
            first = best_of_starts(backend, design, self._cold(backend, real), self.starts)
            start = _as_fit(backend, real, first)
        tolerance = max(self.loop_tolerance, _LEAST_TOLERANCE[backend.precision])
        arguments = self._cold(backend, inputs)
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
        self._design(layout, None)
        if len(years) < _MIN_YEARS:
            raise InputError(
                f"the state-space model needs {_MIN_YEARS} years, but has {len(years)}"
            )

    def cautions(self, prepared: Prepared) -> list[str]:
        """Name the years of the settings and of the indices that the fit does not reach."""
        chosen = Chosen(self, prepared.layout)
        years = prepared.years
        named = {
            "catch_scaling": list(chosen.get("catch_scaling") or ()),
            "extra_sd": [row[1] for row in chosen.get("extra_sd") or ()],
        }
        found = [
            f"{name} names {brief(outside)}, which the data do not have"
            for name, given in named.items()
            if (outside := sorted(set(given) - set(range(years.start, years.stop + 1))))
        ]
        if unused := [
            year for year in prepared.index_years if not years.start <= year <= years.stop
        ]:
            found.append(
                f"the indices of {brief(unused)} are not used: they lie outside the catches"
            )
        if not prepared.layout.series:
            found.append("there is no index, so the stock's size rests on the catches alone")
        return found

    def notes(self, results: xr.Dataset) -> list[str]:
        if "parameter_sd" not in results or "parameters" not in results:
            return []
        is_flat = results["parameter_sd"].isnull() & results["parameters"].notnull()
        flat = labels_where(is_flat & (results["status"] == Status.SOLVED), "parameter")
        cure = "so that has no standard error, and is held fixed in all the others"
        return [f"the likelihood has no curvature in {brief(flat)}, {cure}"] if flat else []

    def axes(self, prepared: Prepared) -> Axes:
        layout = prepared.layout
        return {"parameter": self._design(layout, None).names, "other_age": layout.ages}

    def biomass_measure(self, layout: Layout, fleet: str) -> str:
        return Chosen(self, layout).get("biomass_measures", fleet) or "ssb"

    def plus_group_fleets(self, layout: Layout) -> set[str]:
        equations = self._design(layout, None).equations
        return {one.fleet for one in equations if one.fleet and len(one.sums[0].ages) > 1}

    def variance_weight_fleets(self, layout: Layout) -> set[str]:
        return {
            one.fleet for one in self._design(layout, None).equations if one.fleet and one.is_fixed
        }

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

    def _design(self, layout: Layout, fbar_rows: slice | None) -> Design:
        fbar = self._fbar(layout, None if self.own_fbar_ages else fbar_rows)
        return design_of(self, layout, self.plus_group != "none", fbar)

    def _cold(self, backend: Backend, inputs: Inputs) -> Arguments:
        return cold_arguments(backend, self._design(inputs.layout, inputs.fbar_rows), inputs)


def _converted(backend: Backend, inputs: Inputs) -> Inputs:
    """Return some inputs in a backend's precision."""
    arrays = {n: backend.asarray(x) for n, x in vars(inputs).items() if hasattr(x, "dtype")}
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
