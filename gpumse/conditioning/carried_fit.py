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
from gpumse.population.noise import ProcessError
from gpumse.population.stock import SamplingDraws

_STREAM = "joint draw"
_SAME_FIT = 0.05
"""Two fits to the same data differ by less than this in their negative log likelihood."""
_NOT_DRAWN = (
    "Nothing is drawn from the state-space assessment, since it is of several data sets or "
    "settings, so each starts as if it were exact. Condition on one of them to draw from it."
)
_BARE = (
    "The state-space assessment lacks some of its variables, so nothing is drawn from it, and its "
    "process error is not carried on. Condition on the whole result."
)
_DRAWN = (*ESTIMATES, "survivors")
_VALUE = "negative_log_likelihood"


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
        assessed = next((part for part in reversed(source) if "numbers" in part), xr.Dataset())
        best = next((part for part in reversed(source) if _has_process_error(part)), None)
        if best is not assessed and "replicate" not in assessed.dims:
            best = None  # another assessment prevails
        if best is None and not _lacks_its_process_error(assessed):
            return cls(source)
        end = next(
            at for at, part in enumerate(source) if part is (assessed if best is None else best)
        )
        data = xr.Dataset(
            {name: part[name] for part in source[:end] or source[:1] for name in part}
        )

        def starting_from(tables: xr.Dataset) -> list[xr.Dataset]:
            return [_with_start(tables, data) if part is assessed else part for part in source]

        if best is None:
            return cls(starting_from(assessed), cautions=[_BARE])
        if sampling is None or best["process_sd"].dims != ("age",):
            cautions = [_NOT_DRAWN] if sampling else []
            return cls(starting_from(assessed), _process_error(best), cautions=cautions)
        if assessed is best:
            draws = _draws(data, best, sampling)
            tables = best.drop_vars(_DRAWN, errors="ignore").assign(
                {name: draws[name] for name in _DRAWN}
            )
        else:
            labels = assessed.get_index("replicate")
            draws = _draws(data, best, replace(sampling, replicates=labels.max() + 1))
            draws = draws.sel(replicate=labels)
            tables = _with_errors(assessed, best, draws, data)
        fleets = {
            str(name): _sampling(draws.sel(fleet=name, drop=True)) for name in draws["fleet"].values
        }
        return cls(starting_from(tables), _process_error(draws), fleets)


def _has_process_error(part: xr.Dataset) -> bool:
    return "process_sd" in part and bool(part["process_sd"].notnull().any())


def _lacks_its_process_error(part: xr.Dataset) -> bool:
    """Whether it is of a method that has one, but has been cut down to other variables."""
    return "methods" in part.attrs and "process_sd" not in part


def _process_error(fit: xr.Dataset) -> ProcessError:
    """Return it without the recruits' own, which is the noise of recruitment."""
    sigma = fit["process_sd"].where(fit["age"] > fit["age"][0], 0).fillna(0)
    return ProcessError(sigma=sigma.reset_coords(drop=True))


def _draws(data: xr.Dataset, fit: xr.Dataset, sampling: Sampling) -> xr.Dataset:
    """Fit the data again, since a result does not hold all that a draw needs, and draw."""
    if sampling.replicates * fit["numbers"].size > 2 * MAX_CELLS:
        message = f"{sampling.replicates:,} draws of the past do not fit in memory"
        raise InputError(f"{message}; run fewer replicates, or make this false", ("draw_start",))
    backend = get_backend(sampling.backend, 64)

    def normals(replicates: range, count: int) -> Array:
        labels = np.array(replicates, np.uint32)
        return draw(get_backend("numpy"), labels, sampling.seed, _STREAM, 0, count, True)

    is_whole = "catch_numbers" in data and _VALUE in fit
    for method in map(Method.from_table, json.loads(fit.attrs.get("methods", "[]")) * is_whole):
        prepared = prepare(read_by([method], data), method.accepts)
        if prepared.lane_labels:
            break
        rows = fbar_positions(prepared.layout.ages, fit.attrs.get("fbar_ages"))
        inputs = replace(prepared.inputs(backend), fbar_rows=rows)
        draws = method.draws(backend, inputs, normals, sampling.replicates)
        if draws and abs(draws[_VALUE] - fit[_VALUE]) < _SAME_FIT:
            return draws
    raise InputError(
        "needs the very data that were assessed, and then the whole result with its attributes, as "
        "in condition([data, assess(data, method)]); give those, or make this false",
        ("draw_start",),
    )


def _with_errors(
    assessed: xr.Dataset, best: xr.Dataset, draws: xr.Dataset, data: xr.Dataset
) -> xr.Dataset:
    """Return assessments of perturbed data, each with the errors of one draw about the best fit."""
    errors = {name: (draws[name] / best[name]).fillna(1) for name in ESTIMATES}
    changed = assessed.assign({name: assessed[name] * errors[name] for name in ESTIMATES})

    def aged(part: xr.Dataset) -> xr.DataArray:
        mortality = part.get("natural_mortality", data["natural_mortality"])
        alive = (part["numbers"] * np.exp(-part["fishing_mortality"] - mortality)).isel(
            year=-1, drop=True
        )
        stays = (alive["age"] == alive["age"][-1]) & (best.attrs.get("plus_group") != "none")
        return alive.shift(age=1).fillna(alive) + alive.where(stays, 0)

    return changed.assign(survivors=draws["survivors"] * aged(assessed) / aged(best))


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
