"""Whether a simulation's recruitment is like the past's."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.compute import Lanes, get_backend
from gpumse.conditioning.points import past_series
from gpumse.evaluation.strategies import Derivation, Evaluation
from gpumse.parameters import Grid
from gpumse.population.noise import Lognormal
from gpumse.population.stock import Stock

RECENT_YEARS = 10
_REPLICATES = 400
_MIN_YEARS = 5
_TOLERATED_RATIO = 1.5


def _check(evaluation: Evaluation) -> xr.Dataset | None:
    """Set the past's recruits beside the future's, and what the model makes of the past's SSBs."""
    point = evaluation.recommended
    stock = evaluation.case(point).stock
    if stock.history is None or stock.history.recruits is None:
        return None
    ssb, seen = (typical(past_series(stock, name)) for name in ("ssb", "recruits"))
    ssb = ssb.assign_coords(year=ssb["year"] + stock.recruit_lag)
    ssb, seen = xr.align(ssb, seen[seen > 0])
    if len(ssb) < _MIN_YEARS:
        return None
    past = seen.values
    modelled = _modelled(stock, ssb.values)
    future = np.nanmedian(evaluation.results["recruits_band"].sel(point).sel(quantile=0.5).values)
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
    found = {
        "seen": evaluation.described(seen, "Recruits of the past", "count"),
        "ssb": evaluation.described(ssb, "SSB of their parents", "mass"),
        "modelled": evaluation.described(draws, "The model's recruits from that SSB", "count"),
        "ratio": evaluation.described(ratio, "Simulated recruitment / that of the past"),
        "differs": evaluation.described(differs.astype(np.int8), "1 where it is too far from 1"),
    }
    return xr.Dataset(found, attrs={"at": [point]})


RECRUITMENT = Derivation(
    "recruitment", ("seen", "ssb", "modelled", "ratio", "differs", "year", "draw", "period"), _check
)


def typical(values: xr.DataArray) -> xr.DataArray:
    """Return the median over any replicates."""
    return values.median("replicate") if "replicate" in values.dims else values


def _modelled(stock: Stock, parents: NDArray[Any]) -> NDArray[Any]:
    """Draw recruits by (year, draw), without the future's multiplier or memory of the last year."""
    noise = stock.recruitment.noise
    noise = noise.replace(previous=None) if isinstance(noise, Lognormal) else noise
    recruitment = stock.recruitment.replace(noise=noise, multiplier=None, multiplier_years=None)
    replicates = np.array(Grid.of(recruitment).replicates or range(_REPLICATES))[:_REPLICATES]
    lanes = Lanes(get_backend("numpy"), {"year": range(len(parents))}, {}, replicates, seed=1)
    curve = recruitment.curve.in_lanes(lanes)
    deviations = recruitment.deviations(lanes, range(len(parents)))
    yearly = (curve.recruits(np, ssb) * deviations[year] for year, ssb in enumerate(parents))
    return np.stack([lanes.spread(recruits) for recruits in yearly])
