"""EqSim's job: 41 F targets x 500 replicates x 200 years of a stock with ten ages."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import gpumse as gm
from benchmarks.timing import Contender, race, show

AGES = np.arange(1, 11)
STEPS = 40
YEARS = 200


def flatfish(resampled: bool) -> gm.Stock:
    """Invented, in the shape of North Sea plaice; with five years to draw from, or their mean."""
    rng = np.random.default_rng(1)

    def five_years(at_age: np.ndarray) -> xr.DataArray:
        years = xr.DataArray(at_age * rng.lognormal(0, 0.1, (5, 10)), dims=["past_year", "age"])
        return years if resampled else years.mean("past_year")

    noise = gm.Lognormal(sigma=0.5, rho=0.3 * resampled, centre="median", clip=3)
    return gm.Stock(
        ages=AGES,
        natural_mortality=0.1,
        maturity=np.minimum((AGES - 1) / 3, 1),
        stock_weight=five_years(0.055 * AGES),
        catch_weight=five_years(0.06 * AGES),
        selectivity=five_years(np.exp(-(((AGES - 3.5) / 3.5) ** 2))),
        fbar_ages=(2, 6),
        recruitment=gm.Recruitment(curve=gm.HockeyStick(a=1e6, b=2e5), noise=noise),
        start=gm.Equilibrium(f=0.2),
    )


def find_points(resampled: bool, **options: Any) -> xr.Dataset:
    errors = {"trigger": 290_000} if resampled else {"f_cv": 0, "f_phi": 0}
    long_term = gm.StochasticEquilibrium(limit=207_000, highest_f=0.6, steps=STEPS, **errors)
    return gm.stochastic_reference_points(flatfish(resampled), long_term, **options)


def contender(resampled: bool, backend: str, precision: int, replicates: int = 500) -> Contender:
    options = {"backend": backend, "precision": precision, "replicates": replicates, "workers": 1}
    engine = "eager" if backend == "numpy" else "fused"
    run = partial(find_points, resampled, engine=engine, **options)
    rules = 1 + resampled  # with the trigger, and without
    return Contender(run, rules * (STEPS + 1) * replicates * YEARS)


def main() -> None:
    for resampled, title in ((False, "mean biology"), (True, "resampled biology, with a trigger")):
        contenders = {
            "fused, float64": contender(resampled, "native", 64),
            "fused, float32": contender(resampled, "native", 32),
            "numpy, float64": contender(resampled, "numpy", 64, 100),
        }
        title = f"Stochastic reference points, {title}"
        show(title, "replicate-years", race(contenders), "numpy, float64")


if __name__ == "__main__":
    main()
