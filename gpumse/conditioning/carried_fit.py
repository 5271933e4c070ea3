"""What a stock carries on from a state-space assessment: joint draws, and its process error."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import xarray as xr

from gpumse.assessment import Method, prepare
from gpumse.assessment.assess import read_by
from gpumse.compute import Array, get_backend
from gpumse.compute.random import draw
from gpumse.conditioning.recruitment import Sampling
from gpumse.data.check import MAX_CELLS
from gpumse.data.labels import labels_where, present
from gpumse.data.summaries import fbar_positions
from gpumse.data.tables import ESTIMATES
from gpumse.errors import InputError
from gpumse.parameters import Grid, Spec
from gpumse.population.noise import ProcessError
from gpumse.population.stock import SamplingDraws

_STREAM = "joint draw"
_SAME_FIT = 0.05
"""Two fits to the same data differ by less than this in their negative log likelihood."""
_NOT_DRAWN = (
    "Nothing is drawn from the state-space assessment, since it is of several data sets or "
    "settings, so each starts as if it were exact. Condition on one of them to draw from it."
)


class _Fitted(Spec):
    """A method, or alternatives of one, as a result's attributes hold it."""

    method: Method


@dataclass(frozen=True)
class CarriedFit:
    """A source as it is conditioned on, and what else the stock takes from it."""

    source: Sequence[xr.Dataset]
    process_error: ProcessError | None = None
    sampling_draws: dict[str, SamplingDraws] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, source: Sequence[xr.Dataset], sampling: Sampling | None) -> Self:
        """Carry on any state-space assessment among some Datasets, and draw from it if asked."""
        fits = [at for at, part in enumerate(source) if "process_sd" in part]
        if not fits or source[fits[-1]]["process_sd"].isnull().all():
            return cls(source)
        fit = source[fits[-1]]
        last = max((at for at, part in enumerate(source) if "numbers" in part), default=fits[-1])
        assessed = source[last]
        data = _merged(source[: fits[-1]])
        drawn = {}
        cautions = []
        if sampling and assessed is fit and fit["process_sd"].dims == ("age",):
            fit = assessed = _draws(data, fit, sampling)
            drawn = {
                str(name): _sampling(fit.sel(fleet=name, drop=True)) for name in fit["fleet"].values
            }
        elif sampling and "replicate" not in assessed.dims:
            cautions.append(_NOT_DRAWN)
        started = [*source[:last], _with_start(assessed, data), *source[last + 1 :]]
        # The recruits' own error is the noise of recruitment.
        sigma = fit["process_sd"].where(fit["age"] > fit["age"][0], 0).fillna(0)
        return cls(started, ProcessError(sigma=sigma.reset_coords(drop=True)), drawn, cautions)


def _merged(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    return (
        parts[0] if len(parts) == 1 else xr.Dataset({n: p[n] for p in parts for n in p.data_vars})
    )


def _draws(data: xr.Dataset, fit: xr.Dataset, sampling: Sampling) -> xr.Dataset:
    """Fit the data again, since a result does not hold all that a draw needs, and draw."""
    if sampling.replicates * fit["numbers"].size > 2 * MAX_CELLS:
        message = f"{sampling.replicates:,} draws of the past do not fit in memory"
        raise InputError(f"{message}; run fewer replicates, or make this false", ("draw_start",))
    backend = get_backend(sampling.backend, 64)

    def normals(replicates: range, count: int) -> Array:
        labels = np.array(replicates, np.uint32)
        return draw(get_backend("numpy"), labels, sampling.seed, _STREAM, 0, count, True)

    is_whole = {"catch_numbers", "negative_log_likelihood"} <= {
        *data,
        *fit,
    } and "method" in fit.attrs
    fitted = _Fitted(method=json.loads(fit.attrs["method"])) if is_whole else None
    for case in Grid.of(fitted).cases(fitted) if fitted else ():
        prepared = prepare(read_by([case.method], data), case.method.accepts)
        if prepared.lane_labels:
            break
        rows = fbar_positions(prepared.layout.ages, fit.attrs.get("fbar_ages"))
        inputs = replace(prepared.inputs(backend), fbar_rows=rows)
        draws = case.method.draws(backend, inputs, normals, sampling.replicates)
        if (
            draws
            and abs(draws["negative_log_likelihood"] - fit["negative_log_likelihood"]) < _SAME_FIT
        ):
            return draws.assign_attrs(fit.attrs)
    raise InputError(
        "needs the very data that were assessed, and then the whole result, as in "
        "condition([data, assess(data, method)]); give those, or make this false",
        ("draw_start",),
    )


def _sampling(draws: xr.Dataset) -> SamplingDraws:
    """Return one fleet's draws, without whatever is the same in all of them."""
    errors = draws["error_factor"]
    is_same = errors["age"] == errors["other_age"]
    if not errors.where(~is_same, 0).any():
        errors = errors.sum("other_age")
    factors = {"catchability": draws["catchability_factor"], "power": draws["power_factor"]}
    return SamplingDraws(errors=errors, **{n: x for n, x in factors.items() if (x != 1).any()})


def _with_start(assessed: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Return an assessment up to its last catch, with the next year's numbers if it has them."""
    if not set(ESTIMATES) <= set(assessed.data_vars):
        return assessed
    last = int(assessed["year"][-1])
    if "catch_numbers" in data and present(data["catch_numbers"], "year")[-1] < last:
        following = assessed["numbers"].sel(year=last, drop=True)
        if not _has_seen_recruits(data, last):
            following = following.where(following["age"] > following["age"][0])
        assessed = assessed.sel(year=slice(last - 1))
        last -= 1
    elif "survivors" in assessed:
        following = assessed["survivors"]
    else:
        return assessed
    return assessed.assign(next_numbers=following.drop_attrs().expand_dims(next_year=[last + 1]))


def _has_seen_recruits(data: xr.Dataset, year: int) -> bool:
    if "index" not in data:
        return False
    youngest = data["index"].sel(age=present(data["catch_numbers"], "age")[0])
    return year in labels_where(
        youngest > 0, "index_year" if "index_year" in youngest.dims else "year"
    )
