"""A user's own estimator, from a plain function of the observed data."""

import inspect
import math
from collections.abc import Callable
from typing import Any, ClassVar, overload

import numpy as np
import xarray as xr

from gpumse.assessment import Accepts, Fit
from gpumse.compute import Array
from gpumse.errors import GpumseError
from gpumse.management.estimators.full_assessment import Assessing
from gpumse.management.estimators.observed import observed_dataset
from gpumse.management.estimators.steady_structure import stock_with_ssb
from gpumse.management.observation.catch_at_age import AssessmentData
from gpumse.management.stages import Context, Estimator
from gpumse.parameters.code import code_text
from gpumse.population.own_functions import Function, bound_parameters, call_own, subclass_for
from gpumse.variables import Status

_ASSUMED_SECONDS = 0.01
_DIMS = {
    "numbers": ("year", "age"),
    "fishing_mortality": ("year", "age"),
    "ssb": ("year",),
    "survivors": ("age",),
    "status": (),
}
"""Of what a function may return."""


class _FunctionEstimator(Assessing):
    function: ClassVar[Function]
    takes_all: ClassVar[bool]

    @property
    def accepts(self) -> Accepts:
        return Accepts(
            index=True, biomass_index=True, plus_group_index=True, gaps=True, biology=True
        )

    def user_code(self) -> str:
        return f"{self.takes_all} {code_text(type(self).function)}"

    def fit_cost(self, years: int, ages: int, series: int) -> tuple[int, float]:
        return years * (6 * ages + 2 * series), 0 if self.takes_all else _ASSUMED_SECONDS

    def refit(self, context: Context, data: AssessmentData, last: Fit | None) -> Fit:
        lanes = context.lanes
        function = type(self).function
        lanes.need_values(f"the estimator {function.__name__}")
        observed = observed_dataset(lanes, data)
        own = {name: value for name, value in self if name not in Assessing.model_fields}
        parameters = {
            name: lanes.backend.to_host(lanes.spread(value)) if hasattr(value, "shape") else value
            for name, value in bound_parameters(own, lanes).items()
        }
        if self.takes_all:
            tables = _tables(
                function, call_own(function, lanes, observed.copy(), **parameters), observed
            )
        else:
            each_lane = []
            for lane in range(lanes.size):
                one = observed.isel(replicate=lane, drop=True).copy()
                values = {
                    n: x[..., lane][()] if hasattr(x, "shape") else x for n, x in parameters.items()
                }
                each_lane.append(_tables(function, call_own(function, lanes, one, **values), one))
            tables = _joined(function, each_lane)
        return _fit(tables, context, data, observed)


@overload
def estimator(function: Function, /) -> Callable[..., Estimator]: ...
@overload
def estimator(*, all_replicates: bool) -> Callable[[Function], Callable[..., Estimator]]: ...
def estimator(function: Function | None = None, /, *, all_replicates: bool = False) -> Any:
    """Make an estimator of a function that takes one replicate's observed data, as a Dataset.

    The data are as `Data.load` returns them, up to the last data year. The function returns a
    Dataset or a dict, with `numbers` and `fishing_mortality` by year and age, or else with `ssb`
    alone. None, NaN or a `status` other than 0 counts as a failed fit. Its further arguments
    become parameters, as a rule's do. With `all_replicates`, it is called once for many, along
    the dimension `replicate`.

    >>> import gpumse as gm
    >>> @estimator
    ... def my_xsa(data, shrinkage=1.0):
    ...     return gm.assess(data, gm.Xsa(shrinkage_se=shrinkage))
    >>> my_xsa(shrinkage=0.5).least_data_lag
    1
    """
    if function is None:
        return lambda later: estimator(later, all_replicates=all_replicates)  # type: ignore[call-overload]
    arguments = list(inspect.signature(function).parameters.values())[1:]
    return subclass_for(_FunctionEstimator, function, arguments, takes_all=all_replicates)


def _tables(function: Function, result: Any, data: xr.Dataset) -> dict[str, Array]:
    """Return a function's result as arrays that end in the last data year, any replicates last."""
    if result is None:
        return {}
    is_table = hasattr(result, "keys")
    names = [name for name in _DIMS if is_table and name in result]
    has_failed = names == ["status"] and np.all(np.asarray(result["status"]) != 0)
    if {"numbers", "fishing_mortality"} <= set(names):
        names = [name for name in names if name != "ssb"]
    elif [name for name in names if name != "status"] != ["ssb"] and not has_failed:
        raise GpumseError(
            f"{function.__name__}() must return a Dataset or a dict with numbers and "
            "fishing_mortality, or with ssb; or None for a fit that has failed"
        )
    tables = {}
    for name in names:
        try:
            tables[name] = _table(result[name], _DIMS[name], data)
        except (KeyError, ValueError, TypeError, IndexError):
            sizes = {
                dim: data.sizes[dim] for dim in ("replicate", *_DIMS[name]) if dim in data.dims
            }
            raise GpumseError(
                f"{function.__name__}() must return {name} as numbers that match the data's "
                f"{sizes}, whose last year is {int(data['year'][-1])}, but returned the shape "
                f"{np.shape(result[name])}"
            ) from None
    if len({len(tables[name]) for name in names if "year" in _DIMS[name]}) > 1:
        raise GpumseError(f"{function.__name__}() must return numbers and F for the same years")
    return tables


def _table(values: Any, dims: tuple[str, ...], data: xr.Dataset) -> Array:
    lanes = ("replicate",) * ("replicate" in data.dims)
    if not isinstance(values, xr.DataArray):
        values = np.asarray(values, float)
        values = xr.DataArray(values, dims=(*lanes, *dims[len(lanes) + len(dims) - values.ndim :]))
    if "year" in dims and "year" not in values.dims:  # the last year alone
        values = values.drop_vars("year", errors="ignore").expand_dims("year")
    labels = {dim: data[dim].values for dim in (*dims, *lanes)}
    if "year" in values.indexes:
        labels["year"] = labels["year"][
            labels["year"] >= min(values.indexes["year"].min(), labels["year"][-1])
        ]
    elif "year" in dims:
        labels["year"] = labels["year"][-values.sizes["year"] :]
    values = values.assign_coords(
        {dim: at for dim, at in labels.items() if dim not in values.indexes}
    )
    return values.sel(labels).transpose(*labels).to_numpy().astype(float)


def _joined(function: Function, each_lane: list[dict[str, Array]]) -> dict[str, Array]:
    """Stack the lanes' tables. A lane without any gets NaN."""
    shapes = {
        tuple((n, x.shape) for n, x in one.items() if n != "status")
        for one in each_lane
        if one.keys() - {"status"}
    }
    if len(shapes) > 1:
        raise GpumseError(f"{function.__name__}() must return the same tables and years every time")
    joined = {
        name: np.stack([one.get(name, np.full(shape, math.nan)) for one in each_lane], axis=-1)
        for name, shape in next(iter(shapes), ())
    }
    return joined | {"status": np.array([one.get("status", 0) for one in each_lane])}


@np.errstate(all="ignore")  # failed lanes may hold anything
def _fit(
    tables: dict[str, Array], context: Context, data: AssessmentData, observed: xr.Dataset
) -> Fit:
    lanes = context.lanes
    if "numbers" in tables:
        numbers, f = tables["numbers"], tables["fishing_mortality"]
    else:
        ssb = tables.get("ssb", np.full((1, lanes.size), math.nan))
        selectivity = lanes.backend.to_host(data.latest_biology.selectivity)
        numbers, f = stock_with_ssb(ssb, observed, selectivity, context.conventions.plus_group)
    is_sound = (np.isfinite(numbers + f) & (numbers >= 0) & (f >= 0)).all(axis=(0, 1))
    status = tables.get("status", np.zeros(1))
    status = np.where(np.isin(status, list(Status)), status, Status.NOT_CONVERGED)
    status = np.where(is_sound | (status > 0), status, Status.NOT_CONVERGED)
    alive = numbers[-1] * np.exp(-f[-1] - observed["natural_mortality"].values[:, -1].T)
    survivors = np.pad(alive[:-1], ((1, 0), (0, 0)))
    survivors[-1] += alive[-1] * (context.conventions.plus_group == "accumulating")
    given = tables.get("survivors", math.nan * survivors)
    survivors[1:] = np.where(given >= 0, given, survivors)[1:]
    has_recruits = given[0] > 0
    first_year = data.inputs.years.stop - len(numbers)
    placed = lanes.backend.asarray
    return Fit(
        first_year,
        placed(numbers),
        placed(f),
        placed(survivors),
        placed(status, np.int8),
        next_recruits=placed(np.where(has_recruits, given[0], math.nan)),
    )
