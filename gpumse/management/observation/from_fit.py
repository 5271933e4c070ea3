"""The observer that carries a real assessment's data on into the simulated years."""

import functools
from typing import Any, ClassVar, NoReturn

import numpy as np
import xarray as xr
from xarray import ufuncs

from gpumse.assessment import Method, Prepared, Series, prepare
from gpumse.assessment.inputs import CATCH
from gpumse.data.labels import labels_where, on_axes, present
from gpumse.data.tables import ESTIMATES
from gpumse.errors import InputError, section, suggest
from gpumse.management.observation.catch_at_age import CatchAtAge
from gpumse.management.observation.known import Past
from gpumse.management.observation.surveys import Survey
from gpumse.management.stages import Context, Truth
from gpumse.parameters import for_each
from gpumse.parameters.alternatives import is_grid

_MAX_LAG = 2
"""A fleet whose last value is older than this has stopped."""
_MISSING = -1.0
_WEIGHT_YEARS = 5
_OF_ANY_PAST = ("catch_numbers", "natural_mortality", "stock_weight", "maturity")
_NEEDED = ("numbers", "fishing_mortality", "catchability", "index_sd", "residuals")


class RealHistory(CatchAtAge):
    """An observer that carries a study's own data and assessment on, as `observer_from_fit` does.

    In a study of another tool's N and F, the estimator's method is fitted to the data for it.
    """

    kind: ClassVar[str] = "real_history"
    surveys: dict[str, dict[str, Any]] = {}  # type: ignore[assignment] # noqa: RUF012
    """By name, the keys that differ from a fitted survey's, or all those of a new one."""

    def over(self, real: CatchAtAge) -> CatchAtAge:
        """These settings, with the real history wherever they are silent."""

        def surveys(given: dict[str, dict[str, Any]]) -> dict[str, Survey]:
            merged = dict(real.surveys)
            for name, keys in given.items():
                if is_grid(keys):
                    cure = "put the grid on one of its keys, or on the whole of surveys"
                    raise InputError(f"cannot be a grid by itself; {cure}", ("surveys", name))
                if name not in merged and "catchability" not in keys:
                    message = f"is no fleet, and has no catchability; {suggest(name, real.surveys)}"
                    raise InputError(message, ("surveys", name))
                with section("surveys", name):
                    merged[name] = Survey(**dict(merged.get(name, {})) | keys)
            return merged

        silent = {name: value for name, value in real if getattr(self, name) is None}
        return CatchAtAge(**dict(self) | silent | {"surveys": for_each(self.surveys, surveys)})

    def init(self, context: Context, truth: Truth) -> NoReturn:
        message = "real_history belongs in a study file; in Python, use observer_from_fit"
        raise InputError(message, ("procedure", "observer"))


def observer_from_fit(
    data: xr.Dataset, method: Method, fit: xr.Dataset, truth: xr.Dataset | None = None
) -> CatchAtAge:
    """The real catches and indices, and each tuning fleet carried on as a survey.

    `fit` is `assess(data, method)`. It gives each survey's catchability, power and error, and the
    correlation of its residuals between ages; the data give its timing and lag. A fleet with no
    value in the last three catch years has stopped. After a VPA catches are exact, as it assumes,
    unless you `replace` their CV; the state-space model gives them its own errors. The stock must
    start in the year after the last catch.

    If the stock is made from another assessment's `numbers` and `fishing_mortality`, pass those as
    `truth`. Each catchability is then the one at which they give the indices that the fit does.

    >>> import gpumse as gm
    >>> from gpumse.resources import EXAMPLES
    >>> hake, method = gm.read_lowestoft(EXAMPLES / "hake_like"), gm.Adapt()
    >>> observer = observer_from_fit(hake, method, gm.assess(hake, method))
    >>> {survey.lag for survey in observer.replace(catch_cv=0.1).surveys.values()}
    {0}
    """
    if not isinstance(method, Method):
        raise InputError("must be one method, and the one that was fitted", ("method",))
    prepared = prepare(data, method.accepts)
    _check(prepared, fit)
    if truth is not None:
        fit = fit.assign(catchability=_catchability_of(truth, prepared, method, fit))
    layout = prepared.layout
    last = present(prepared.tables["catch_numbers"], "year")[-1]
    names = list(Past.model_fields if method.accepts.biology else _OF_ANY_PAST)
    weights = prepared.tables.get("catch_weight")
    if weights is not None and weights.sel(year=slice(last)).notnull().all():
        # The estimator in the loop may need what this method did not.
        names.append("catch_weight")
    tables = {
        name: _by_past_year(prepared.tables[name].sel(year=slice(last)).fillna(_MISSING), "year")
        for name in names
        if name in prepared.tables
    }
    # A method that counts its fleets, as SAM's configuration does, must find all of them again.
    kept = range(len(layout.fleets)) if method.accepts.biomass_index else set(layout.cells[0])
    surveys = {layout.fleets[at]: _survey(prepared, method, fit, at, last) for at in sorted(kept)}
    observer = CatchAtAge(past=Past(**tables), surveys=surveys)
    if "catch_sd" not in fit or fit["catch_sd"].isnull().all():
        return observer
    past_weight = prepared.tables.get("catch_numbers_weight")
    is_variance = CATCH in method.variance_weight_fleets(layout)
    sigma, weight = _weighted(fit["catch_sd"], past_weight, "year", last, is_variance)
    return observer.replace(
        catch_sigma=sigma.fillna(0),
        catch_correlation=_matrix(fit["catch_correlation"]),
        catch_numbers_weight=weight,
        follows_draws=True,
    )


def _check(prepared: Prepared, fit: xr.Dataset) -> None:
    if absent := [name for name in _NEEDED if name not in fit]:
        message = f"lacks {', '.join(absent)}; use a tuned method, and keep all its variables"
        raise InputError(message, ("fit",))
    if extra := set(map(str, fit["numbers"].dims)) - {"year", "age"} or set(prepared.lane_labels):
        raise InputError(f"must be one assessment; select one {extra.pop()}", ("fit",))
    labels = prepared.years, prepared.layout.ages, prepared.layout.fleets
    for dim, expected in zip(("year", "age", "fleet"), labels, strict=True):
        if fit[dim].values.tolist() != list(expected):
            raise InputError(f"has other {dim}s than the data; assess these very data", ("fit",))
    if fit["numbers"].isnull().any():
        raise InputError("has failed; mend the assessment first", ("fit",))


def _catchability_of(
    truth: xr.Dataset, prepared: Prepared, method: Method, fit: xr.Dataset
) -> xr.DataArray:
    """Return the fit's catchabilities on the scale of other numbers, over each fleet's years."""
    if absent := [name for name in ESTIMATES if name not in truth]:
        raise InputError(f"lacks {', '.join(absent)}", ("truth",))
    layout = prepared.layout
    own = fit[list(ESTIMATES)]
    other = truth[list(ESTIMATES)].reindex(year=own["year"], age=own["age"])
    other = other.median("replicate") if "replicate" in other.dims else other
    power = fit.get("catchability_power", xr.ones_like(fit["catchability"])).fillna(1)
    catchability = fit["catchability"].transpose("fleet", "age").copy()
    for series in {series.fleet: series for series in layout.series}.values():
        middle = np.mean(method.survey_timing(series))
        ours, theirs = (
            e["numbers"] * np.exp(-middle * e["fishing_mortality"]) for e in (own, other)
        )
        index = _real_index(prepared, series).rename(index_year="year")
        ratio = ours / theirs.where(theirs > 0)
        if not series.has_ages:
            spawners = prepared.tables["stock_weight"] * prepared.tables["maturity"]
            ratio = (ours * spawners).sum("age") / (theirs * spawners).sum("age", min_count=1)
        logs = ufuncs.log(ratio.where((index > 0) & (ratio > 0))).mean("year").fillna(0)
        catchability[series.fleet] *= np.exp(power.isel(fleet=series.fleet, drop=True) * logs)
    return catchability


def _by_past_year(table: xr.DataArray, dim: str) -> xr.DataArray:
    return table.reset_coords(drop=True).rename({dim: "past_year"})


def _survey(prepared: Prepared, method: Method, fit: xr.Dataset, fleet: int, last: int) -> Survey:
    """Return one fleet as a survey. `last` is the year of the last catch."""
    layout = prepared.layout
    name = layout.fleets[fleet]
    series = next((series for series in layout.series if series.fleet == fleet), None)
    if series is None:
        return Survey(catchability=0)
    # A later value would not be of the stock that each replicate has by then.
    index = _real_index(prepared, series).sel(index_year=slice(last + 1))
    if not (held := labels_where(index >= 0, "index_year")):
        return Survey(catchability=0)
    years = {"index_year": slice(held[0], held[-1])}
    timing = method.survey_timing(series)
    fitted = fit.isel(fleet=fleet, drop=True)
    if not method.fits_logs:
        fitted = _in_logs(fitted, index, prepared.tables["natural_mortality"], timing)
    lag = last - held[-1]
    power = fitted.get("catchability_power", xr.DataArray(1.0)).fillna(1)
    past_weight = None
    if weights := [prepared.tables[name] for name in prepared.weight_tables]:
        past_weight = functools.reduce(xr.DataArray.combine_first, weights)
        past_weight = past_weight.isel(fleet=fleet, drop=True).reindex_like(index.sel(years))
    keys: dict[str, Any]
    if "index_correlation" in fitted and fitted["index_correlation"].notnull().any():
        is_variance = name in method.variance_weight_fleets(layout)
        sigma, weight = _weighted(
            fitted["index_sd"], past_weight, "index_year", held[-1], is_variance
        )
        keys = {
            "sigma": sigma.fillna(0),
            "weight": weight,
            "correlation": _matrix(fitted["index_correlation"]),
            "power_of": "surveyed",
            "plus_group": series.has_ages and name in method.plus_group_fleets(layout),
            "measures": "numbers_at_age"
            if series.has_ages
            else method.biomass_measure(layout, name),
        }
    else:
        sigma = fitted["index_sd"] * abs(power)  # a VPA's power has its residuals in log N
        keys = {
            "sigma": sigma.fillna(0),
            "correlation": _correlation(fitted["residuals"].transpose("index_year", "age").values),
        }
    if past_weight is not None and past_weight.notnull().any():
        keys["past_weight"] = _by_past_year(past_weight.fillna(_MISSING), "index_year")
    return Survey(
        **keys,
        catchability=fitted["catchability"].fillna(0) * (lag <= _MAX_LAG),
        power=power,
        timing=timing,
        lag=min(max(lag, -1), _MAX_LAG),
        past=_by_past_year(index.sel(years).fillna(_MISSING), "index_year"),
    )


def _real_index(prepared: Prepared, series: Series) -> xr.DataArray:
    """Return all that the method uses of a series' fleet, over `index_year` and age."""
    ages = prepared.layout.ages
    names = ["index", *["plus_group_index"] * prepared.accepts.plus_group_index]
    parts = [
        prepared.tables[name].isel(fleet=series.fleet, drop=True)
        for name in (names if series.has_ages else ["biomass_index"])
        if name in prepared.tables
    ]
    index = functools.reduce(xr.DataArray.combine_first, parts)
    index = index if series.has_ages else index.expand_dims(age=[ages[0]])
    return on_axes(index, index_year=prepared.index_years, age=ages)


def _weighted(
    sd: xr.DataArray, weights: xr.DataArray | None, dim: str, last: int, is_variance: bool
) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Return the SD and the weight of future values, whose weight is the usual one of late."""
    recent = None if weights is None else weights.sel({dim: slice(last - _WEIGHT_YEARS + 1, last)})
    if recent is None or not (recent > 0).any():
        return sd.drop_attrs(), None
    usual = recent.where(recent > 0).where((recent > 0).any(dim), _MISSING).median(dim)
    root = usual.where(usual > 0) ** 0.5
    return (root if is_variance else sd / root).fillna(sd).drop_attrs(), usual


def _matrix(correlation: xr.DataArray) -> xr.DataArray | float:
    """Return a fit's correlation between all ages, or 0 if there is none."""
    is_same = correlation["age"] == correlation["other_age"]
    others = correlation.fillna(0).where(~is_same, 0).reset_coords(drop=True).drop_attrs()
    return others + is_same if others.any() else 0.0


def _in_logs(
    fitted: xr.Dataset, index: xr.DataArray, m: xr.DataArray, timing: tuple[float, float]
) -> xr.Dataset:
    """The lognormal survey that best describes the values which a fit on another scale used."""
    z = fitted["fishing_mortality"] + m
    during = np.maximum((timing[1] - timing[0]) * z, 1e-12)
    available = fitted["numbers"] * np.exp(-timing[0] * z) * -np.expm1(-during) / during
    used = index.where((index > 0) & fitted["residuals"].notnull())
    raw: Any = np.log(used / available.rename(year="index_year"))
    count = raw.count("index_year")
    count = count.where(count > 1)
    mean = raw.sum("index_year") / count
    variance = ((raw - mean) ** 2).sum("index_year") / (count - 1)
    return xr.Dataset(
        {"catchability": np.exp(mean), "index_sd": variance**0.5, "residuals": raw - mean}
    )


def _correlation(residuals: Any) -> float:
    """The mean product of the standardised residuals of two ages in one year, from 0 to 1."""
    used = np.isfinite(residuals)
    count = np.maximum(used.sum(axis=0), 1)
    centred = np.where(used, residuals - np.nansum(residuals, axis=0) / count, 0)
    scaled = centred / np.maximum(np.sqrt((centred**2).sum(axis=0) / count), 1e-12)
    ages = used.sum(axis=1)
    products = (scaled.sum(axis=1) ** 2).sum() - (scaled**2).sum()
    return float(np.clip(products / max((ages * (ages - 1)).sum(), 1), 0, 1))
