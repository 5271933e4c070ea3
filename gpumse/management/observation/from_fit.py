"""The observer that carries a real assessment's data on into the simulated years."""

from typing import Any, ClassVar, NoReturn

import numpy as np
import xarray as xr

from gpumse.assessment import Adapt, LaurecShepherd, Method, Prepared, prepare
from gpumse.errors import InputError, section, suggest
from gpumse.management.observation.catch_at_age import CatchAtAge, Past
from gpumse.management.observation.surveys import Survey
from gpumse.management.stages import Context, Truth
from gpumse.parameters import for_each
from gpumse.parameters.alternatives import is_grid

_MAX_LAG = 2
"""A fleet whose last value is older than this has stopped."""
_MISSING = -1.0
_NEEDED = ("numbers", "fishing_mortality", "catchability", "index_sd", "residuals")


class RealHistory(CatchAtAge):
    """An observer that carries a study's own data and assessment on, as `observer_from_fit`
    does."""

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


def observer_from_fit(data: xr.Dataset, method: Method, fit: xr.Dataset) -> CatchAtAge:
    """The real catches and indices, and each tuning fleet carried on as a survey.

    `fit` is `assess(data, method)`. It gives each survey's catchability, power and error, and the
    correlation of its residuals between ages; the data give its timing and lag. A fleet with no
    value in the last three catch years has stopped. Catches are exact, as a VPA assumes, unless
    you `replace` their CV. The stock must start in the year after the last catch.

    >>> import gpumse as gm
    >>> from gpumse.resources import EXAMPLES
    >>> hake, method = gm.read_lowestoft(EXAMPLES / "hake_like"), gm.Adapt()
    >>> observer = observer_from_fit(hake, method, gm.assess(hake, method))
    >>> {survey.lag for survey in observer.replace(catch_cv=0.1).surveys.values()}
    {0}
    """
    prepared = prepare(data)
    _check(prepared, fit)
    tables = {name: _by_past_year(prepared.tables[name], "year") for name in Past.model_fields}
    surveys = {
        name: _survey(prepared, method, fit, position)
        for position, name in enumerate(prepared.layout.fleets)
        if position in prepared.layout.cells[0]
    }
    return CatchAtAge(past=Past(**tables), surveys=surveys)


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


def _by_past_year(table: xr.DataArray, dim: str) -> xr.DataArray:
    return table.reset_coords(drop=True).rename({dim: "past_year"})


def _survey(prepared: Prepared, method: Method, fit: xr.Dataset, fleet: int) -> Survey:
    index = prepared.tables["index"].isel(fleet=fleet, drop=True)
    held = index["index_year"].values[(index >= 0).any("age").values]
    years = {"index_year": slice(held[0], held[-1])}
    series = next(series for series in prepared.layout.series if series.fleet == fleet)
    # Laurec-Shepherd takes every index to follow the year's mean numbers.
    timing = (0.0, 1.0) if isinstance(method, LaurecShepherd) else (series.start, series.end)
    fitted = fit.isel(fleet=fleet, drop=True)
    if isinstance(method, Adapt) and method.transform != "log":
        fitted = _in_logs(fitted, index, prepared.tables["natural_mortality"], timing)
    lag = prepared.years[-1] - int(held[-1])
    power = fitted.get("catchability_power", xr.DataArray(1.0)).fillna(1)
    weight = prepared.tables.get("index_weight")
    if weight is not None:
        weight = _by_past_year(weight.isel(fleet=fleet, drop=True).sel(years), "index_year")
    return Survey(
        catchability=fitted["catchability"].fillna(0) * (lag <= _MAX_LAG),
        sigma=(fitted["index_sd"] * abs(power)).fillna(0),  # a power's residuals are in log N
        correlation=_correlation(fitted["residuals"].transpose("index_year", "age").values),
        power=power,
        timing=timing,
        lag=min(max(lag, -1), _MAX_LAG),
        past=_by_past_year(index.sel(years).fillna(_MISSING), "index_year"),
        past_weight=weight,
    )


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
