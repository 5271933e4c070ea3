"""Whether a simulation's recruitment is like the past's."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.compute import Lanes, get_backend
from gpumse.conditioning.points import past_series
from gpumse.parameters import Grid, GridPoint
from gpumse.population.noise import Lognormal
from gpumse.population.stock import Stock
from gpumse.report import words
from gpumse.report.evaluation import Evaluation

_REPLICATES = 400
_RECENT_YEARS = 10
_MIN_YEARS = 5
_TOLERATED_RATIO = 1.5


@dataclass(frozen=True)
class RecruitmentCheck:
    """The past's pairs by year, and by (year, replicate) what the model makes of those parents."""

    parents: xr.DataArray
    recruits: xr.DataArray
    modelled: NDArray[Any]

    @classmethod
    def of(cls, stock: Stock) -> Self | None:
        """For a stock without a grid; None unless its history has enough pairs."""
        if stock.history is None or stock.history.recruits is None:
            return None
        ssb, recruits = (typical(past_series(stock, name)) for name in ("ssb", "recruits"))
        ssb = ssb.assign_coords(year=ssb["year"] + stock.recruit_lag)
        ssb, recruits = xr.align(ssb, recruits[recruits > 0])
        if len(ssb) < _MIN_YEARS:
            return None
        return cls(ssb, recruits, _modelled(stock, ssb.values))

    def disagreements(self, future: float) -> list[str]:
        """`future` is the simulation's median recruitment."""
        past = self.recruits.values
        recent = slice(-_RECENT_YEARS, None)
        found = []
        low, high = np.quantile(past, [0.25, 0.75])
        if _differs(ratio := future / np.median(past)) and not low <= future <= high:
            found.append(f"its median is {ratio:.2g} times the past's")
        if _differs(ratio := self.modelled.mean() / past.mean()):
            found.append(f"at the past's SSBs its mean would be {ratio:.2g} times what was seen")
        if _differs(ratio := np.exp(np.log(np.median(self.modelled, 1) / past)[recent].mean())):
            years = len(past[recent])
            found.append(f"in the last {years} years it would be {ratio:.2g} times what was seen")
        return found


def recruitment_cautions(evaluation: Evaluation) -> list[str]:
    point = recommended(evaluation)
    check = RecruitmentCheck.of(evaluation.case(point).stock)
    future = evaluation.results["recruits_band"].sel(point).sel(quantile=0.5).values
    if check is None or not (found := check.disagreements(float(np.nanmedian(future)))):
        return []
    where = f" at {words.point(point)}" if point else ""
    return [
        f"Simulated recruitment{where} disagrees with the past: {'; '.join(found)}. "
        "Check the curve, its years and its residuals."
    ]


def recommended(evaluation: Evaluation) -> GridPoint:
    """The strategy that the report recommends, or else the first that it features."""
    return {**evaluation.featured[0], **(evaluation.safe_best or {})}


def typical(values: xr.DataArray) -> xr.DataArray:
    return values.median("replicate") if "replicate" in values.dims else values


def _differs(ratio: float) -> bool:
    return not 1 / _TOLERATED_RATIO <= ratio <= _TOLERATED_RATIO


def _modelled(stock: Stock, parents: NDArray[Any]) -> NDArray[Any]:
    """Without what belongs to the future alone: a multiplier, and the memory of the last year."""
    noise = stock.recruitment.noise
    noise = noise.replace(previous=None) if isinstance(noise, Lognormal) else noise
    recruitment = stock.recruitment.replace(noise=noise, multiplier=None, multiplier_years=None)
    replicates = np.array(Grid.of(recruitment).replicates or range(_REPLICATES))[:_REPLICATES]
    lanes = Lanes(get_backend("numpy"), {"year": range(len(parents))}, {}, replicates, seed=1)
    curve = recruitment.curve.in_lanes(lanes)
    deviations = recruitment.deviations(lanes, range(len(parents)))
    yearly = (curve.recruits(np, ssb) * deviations[year] for year, ssb in enumerate(parents))
    return np.stack([lanes.spread(recruits) for recruits in yearly])
