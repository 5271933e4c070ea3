"""The fit of recruitment to the past, and whether a simulation's recruitment is like the past's."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.assessment.stock_recruit import fitted_recruits
from gpumse.compute import Lanes, get_backend
from gpumse.conditioning.points import past_series
from gpumse.conditioning.stock import Conditioned
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.parameters import Grid, Parameter
from gpumse.population.noise import Lognormal
from gpumse.population.stock import Stock
from gpumse.variables import Variable

RECENT_YEARS = 10
CURVE_STEPS = xr.DataArray(np.linspace(0, 1, 300), dims="curve_step")
_REPLICATES = 400
_MIN_YEARS = 5
_TOLERATED_RATIO = 1.5


def stock_recruit_fit(model: Conditioned) -> xr.Dataset:
    """Return a fit with its pairs and residuals by `recruit_year` and its curve by `curve_step`."""
    fitted = model.recruitment
    past = fitted.past
    parents = past.ssb.assign_coords(year=past.ssb["year"] + past.lag)
    parents, recruits = xr.align(parents, past.recruits)
    residuals = fitted.residuals(slice(None)).reindex(year=recruits["year"])
    ssb = 1.05 * typical(parents).max("year") * CURVE_STEPS
    found = {
        "lag": (xr.DataArray(past.lag), "", "Years from spawning to recruitment"),
        "parents": (parents, "mass", "SSB of the parents"),
        "recruits": (recruits, "count", "Recruits"),
        "residuals": (residuals, "", "Log recruits over the curve"),
        "curve_ssb": (ssb, "mass", "SSB"),
        "curve_recruits": (fitted_recruits(fitted.fit, ssb), "count", "Recruits on the curve"),
    }
    units = model.stock.mass_unit, model.stock.count_unit
    described = {
        name: values.drop_attrs().assign_attrs(Variable((), unit, meaning).attributes(*units))
        for name, (values, unit, meaning) in found.items()
    }
    return fitted.fit.assign(described).rename(year="recruit_year")


def typical_fit(model: Conditioned) -> xr.Dataset:
    """Return the median of the replicates' fits. Its `form` is the sum of all that occur."""
    fit = stock_recruit_fit(model)
    return fit.map(typical, keep_attrs=True).assign(form=np.unique(fit["form"]).sum())


def against_the_past(stock: Stock, band: xr.DataArray) -> xr.Dataset | None:
    """Set the past's recruits beside a future's band, and the model's from the past's SSBs."""
    if stock.history is None or stock.history.recruits is None:
        return None
    ssb, seen = (typical(past_series(stock, name)) for name in ("ssb", "recruits"))
    ssb = ssb.assign_coords(year=ssb["year"] + stock.recruit_lag)
    ssb, seen = xr.align(ssb, seen[seen > 0])
    if len(ssb) < _MIN_YEARS:
        return None
    past = seen.values
    modelled = _modelled(stock, ssb.values)
    future = np.nanmedian(band.sel(quantile=0.5).values)
    ratios = {
        "future": future / np.median(past),
        "past": modelled.mean() / past.mean(),
        "recent": np.exp(np.log(np.median(modelled, 1) / past)[-RECENT_YEARS:].mean()),
    }
    ratio = xr.DataArray(list(ratios.values()), {"period": list(ratios)})
    differs = ~((ratio >= 1 / _TOLERATED_RATIO) & (ratio <= _TOLERATED_RATIO))
    low, high = np.quantile(past, [0.25, 0.75])
    differs.loc["future"] &= not low <= future <= high
    draws = xr.DataArray(modelled, dims=("year", "draw")).assign_coords(year=seen["year"])
    found = {"seen": seen, "ssb": ssb, "modelled": draws, "ratio": ratio}
    return xr.Dataset(found | {"differs": differs.astype(np.int8)})


_MEANINGS = {
    "seen": ("Recruits of the past", "count"),
    "ssb": ("SSB of their parents", "mass"),
    "modelled": ("The model's recruits from that SSB", "count"),
    "ratio": ("Simulated recruitment / that of the past",),
    "differs": ("1 where it is too far from 1",),
}


def _check(evaluation: Evaluation) -> xr.Dataset | None:
    point = evaluation.recommended
    band = evaluation.results["recruits_band"].sel(point)
    if (check := against_the_past(evaluation.case(point).stock, band)) is None:
        return None
    found = {name: evaluation.described(check[name], *said) for name, said in _MEANINGS.items()}
    return xr.Dataset(found, attrs={"at": [point]})


RECRUITMENT = Derivation("recruitment", (*_MEANINGS, "year", "draw", "period"), _check)


def typical(values: xr.DataArray) -> xr.DataArray:
    """Return the median over any replicates."""
    return values.median("replicate") if "replicate" in values.dims else values


def _modelled(stock: Stock, parents: NDArray[Any]) -> NDArray[Any]:
    """Draw recruits by (year, draw), without the future's multiplier or memory of the last year."""
    noise = stock.recruitment.noise
    if isinstance(noise, Lognormal):
        sigma = noise.sigma
        if "year" in sigma.dims:  # that of the first year is nearest to the past
            first = sigma.positions("year", [stock.first_year]) if sigma.labels("year") else [0]
            sigma = Parameter(sigma.array.isel(year=first[0], drop=True))
        noise = noise.replace(sigma=sigma, previous=None)
    recruitment = stock.recruitment.replace(noise=noise, multiplier=None, multiplier_years=None)
    replicates = np.array(Grid.of(recruitment).replicates or range(_REPLICATES))[:_REPLICATES]
    lanes = Lanes(get_backend("numpy"), {"year": range(len(parents))}, {}, replicates, seed=1)
    curve = recruitment.curve.in_lanes(lanes)
    deviations = recruitment.deviations(lanes, range(len(parents)))
    yearly = (curve.recruits(np, ssb) * deviations[year] for year, ssb in enumerate(parents))
    return np.stack([lanes.spread(recruits) for recruits in yearly])
