"""The kernel that fits the state-space model, and its arguments."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpumse.assessment.inputs import BIOLOGY_TABLES, Inputs, Layout, Series
from gpumse.assessment.state_space.design import Design, design_of
from gpumse.assessment.state_space.options import ModelOptions
from gpumse.assessment.state_space.search import ParameterSearch
from gpumse.assessment.state_space.tables import (
    Adjustment,
    AgeTerm,
    Correlation,
    Pool,
    Reach,
    Residual,
    Use,
)
from gpumse.compute import (
    Array,
    Backend,
    Indices,
    Kernel,
    Reals,
    Scalar,
    Statuses,
    YearlyReals,
    get_backend,
)
from gpumse.compute.kernel import Sizes

Arguments = dict[str, Any]

USUAL_LOG_F = -1.2
_DENSE_VALUES = 2_000_000
"""The twin takes so many lanes at once that its matrices of residuals have about this size."""


class Optimum(NamedTuple):
    """The kernel's outputs, each with its lanes last."""

    states: Array
    numbers: Array
    fishing_mortality: Array
    next_numbers: Array
    parameters: Array
    gradient: Array
    negative_log_likelihood: Array
    beyond_bounds: Array
    iterations: Array
    status: Array


def solve(backend: Backend, arguments: Mapping[str, Any]) -> Optimum:
    """Launch the kernel."""
    return Optimum(*backend.launch(STATE_SPACE, **arguments))


def cold_arguments(backend: Backend, design: Design, inputs: Inputs) -> Arguments:
    """Return the arguments for a cold start within the usual bounds, to a rough optimum."""
    years = inputs.years
    index_years = inputs.index.shape[1]
    no_years = backend.full((0, design.ages, 1), 0)
    initial = np.array([family.initial for family in design.families])[:, None]
    is_ahead = any(series.is_ahead for series in inputs.layout.series)
    tables = design.tables | {
        "adjustments": design.adjustments(range(years.start, years.stop + is_ahead))
    }
    return {
        "catch_numbers": inputs.catch_numbers,
        "catch_numbers_weight": _given(inputs.catch_numbers_weight, no_years),
        "natural_mortality": inputs.natural_mortality,
        "index": inputs.index,
        "index_weight": _given(inputs.index_weight, backend.full((0, index_years, 1), 0)),
        **{
            name: inputs.biology[name][: len(years)] if Use.BIOMASS in design.uses else no_years
            for name in BIOLOGY_TABLES
        },
        **{name: backend.asarray(table, np.int32) for name, table in tables.items()},
        "timing": backend.asarray(np.array(design.timing)[:, None]),
        **bounds(backend, [family.usual for family in design.families]),
        "initial": backend.asarray(initial),
        "initial_log_f": backend.full(1, USUAL_LOG_F),
        "earlier_parameters": backend.asarray(initial),
        "earlier_states": backend.full((0, design.states, 1), 0),
        "is_warm": backend.full(1, 0),
        "tolerance": 1e-3,
        "state_tolerance": 1e-2,
        "most_steps": 300,
        "refresh": 4,
        "retries": 1,
        "earlier_offset": 0,
        "index_offset": inputs.first_year - inputs.first_index_year,
        "cell_count": design.cell_count,
        "F_STATES": design.states - design.ages,
        "USES": int(design.uses),
    }


def bounds(backend: Backend, pairs: list[tuple[float, float]]) -> Arguments:
    """Return the arguments for soft bounds on the parameters."""
    lower, upper = np.array(pairs).T[..., None]
    return {"lower": backend.asarray(lower), "upper": backend.asarray(upper)}


def _given(array: Array | None, otherwise: Array) -> Array:
    return otherwise if array is None else array


def lane_count(arguments: Mapping[str, Any]) -> int:
    """Return how many lanes some arguments span."""
    return max(int(arguments[name].shape[-1]) for name in WITH_LANES)


def in_batches(arguments: Mapping[str, Any]) -> Iterator[tuple[slice, Arguments]]:
    """Cut arguments on the host into batches of lanes, which NumPy's dense matrices can afford."""
    lanes = lane_count(arguments)
    years, residuals, _ = arguments["adjustments"].shape
    size = max(_DENSE_VALUES // (years * residuals**2), 1)
    for first in range(0, lanes, size):
        batch = slice(first, first + size)
        own = {
            name: np.broadcast_to(arguments[name], (*arguments[name].shape[:-1], lanes))[..., batch]
            for name in WITH_LANES
        }
        yield batch, {**arguments, **own}


def scratch_rows(sizes: Sizes) -> int:
    """Count the working rows of a lane, as the headers take them."""
    ages = sizes["AGES"]
    states = ages + sizes["F_STATES"]
    residuals, terms, parameters = (sizes[f"{n}_count"] for n in ("residual", "term", "parameter"))
    pivot = states * (states + 1) // 2
    steps = ages + sizes["F_STATES"] ** 2
    cells = sizes["cell_count"]
    years = sizes["state_years"]
    yearly = ages + 4 * residuals + states + cells - steps + pivot + 2 * terms
    model = 7 * terms + sizes["pool_count"] + residuals + 8 * parameters + cells + 3 * steps + pivot
    model += (sizes["correlation_count"] + 1) * ages**2 + states * (states + 12) + 1
    search = parameters * (parameters + 6)
    gradient = years * (states + residuals + cells - steps) + 2 * pivot + states * (states + 1)
    gradient += steps + cells + residuals
    information = parameters * (residuals + 2 * states) + 2 * residuals
    return years * yearly + model + search + max(gradient, information)


def _twin(**arguments: Any) -> tuple[Array, ...]:
    batches = [ParameterSearch(batch).outputs() for _, batch in in_batches(arguments)]
    return tuple(np.moveaxis(np.concatenate(parts), 0, -1) for parts in zip(*batches, strict=True))


def _example(rng: np.random.Generator, lanes: int) -> Arguments:
    """Two steps of a small model that has every kind of term."""
    years = 8
    numbers = 1000 * np.exp(rng.normal(0, 0.3, (years, 3, lanes)) - 0.5 * np.arange(3)[:, None])
    observed = np.concatenate([numbers, numbers.sum(1, keepdims=True)], 1).swapaxes(0, 1)
    index = observed * rng.lognormal(0, 0.3, observed.shape)
    index[1, 2, ::3] = np.nan
    series = (*(Series(0, age) for age in range(3)), Series(1, 0, has_ages=False))
    biology = dict.fromkeys(BIOLOGY_TABLES, np.full((years, 3, 1), 0.5))
    layout = Layout((1, 2, 3), ("survey", "biomass"), series)
    catch = 0.25 * numbers * rng.lognormal(0, 0.2, numbers.shape)
    inputs = Inputs(catch, np.full((years, 3, 1), 0.2), index, layout, biology=biology)
    options = ModelOptions(
        recruitment="beverton_holt",
        correlation={"catch": "ar", "survey": "unstructured"},
        power_keys={"biomass": (0,)},
    )
    design = design_of(options, layout, True, range(3))
    short = {"most_steps": 2, "tolerance": 0.0, "state_tolerance": 1e-9}
    return cold_arguments(get_backend("numpy", 64), design, inputs) | short


_BY_PARAMETER = Reals("parameter_count")
STATE_SPACE = Kernel(
    "state_space",
    "state_space/fit.h",
    inputs={
        "catch_numbers": Reals("years", "AGES"),
        "catch_numbers_weight": Reals("weighted_years", "AGES"),
        "natural_mortality": Reals("years", "AGES"),
        "index": Reals("series", "index_years"),
        "index_weight": Reals("weighted_series", "index_years"),
        **dict.fromkeys(BIOLOGY_TABLES, Reals("biology_years", "AGES")),
        "residuals": Indices("residual_count", len(Residual._fields)),
        "pools": Indices("pool_count", len(Pool._fields)),
        "terms": Indices("term_count", len(AgeTerm._fields)),
        "correlations": Indices("correlation_count", len(Correlation._fields)),
        "reaches": Indices("parameter_count", len(Reach._fields)),
        "adjustments": Indices("state_years", "residual_count", len(Adjustment._fields)),
        "timing": Reals("term_count"),
        **dict.fromkeys(("lower", "upper", "initial", "earlier_parameters"), _BY_PARAMETER),
        "earlier_states": Reals("earlier_years", "state_count"),
        **dict.fromkeys(("initial_log_f", "is_warm"), Reals()),
        **dict.fromkeys(("tolerance", "state_tolerance"), Scalar()),
    },
    integers=(
        *("most_steps", "refresh", "retries", "earlier_offset", "index_offset", "cell_count"),
        *("F_STATES", "USES"),
    ),
    outputs={
        "states": YearlyReals("state_years", "state_count"),
        **dict.fromkeys(("numbers", "fishing_mortality"), YearlyReals("years", "AGES")),
        "next_numbers": Reals("AGES"),
        **dict.fromkeys(("parameters", "gradient"), _BY_PARAMETER),
        **dict.fromkeys(("negative_log_likelihood", "beyond_bounds", "iterations"), Reals()),
        "status": Statuses(),
    },
    scratch={"cells": scratch_rows},
    twin=_twin,
    example=_example,
    tolerance=(1e-6, 2e-3),
)
WITH_LANES = tuple(name for name, declared in STATE_SPACE.inputs.items() if declared.has_lanes)
