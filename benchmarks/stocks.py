"""The stock that the closed-loop benchmarks share, and the check that rivals do the same job."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

import gpumse as gm
from benchmarks.peers import cod as constants

STATISTICS = gm.Performance(limit=constants.LIMIT)
MULTIANNUAL_TAC = gm.Procedure(
    estimator=gm.NoisyNumbers(cv=constants.CV),
    rule=gm.MultiannualTac(period=constants.PERIOD, target_ssb=constants.TARGET),
)


def cod(**start: object) -> gm.Stock:
    noise = gm.Lognormal(sigma=constants.SIGMA)
    return gm.Stock(
        ages=range(1, constants.AGES + 1),
        natural_mortality=constants.M,
        selectivity=constants.SELECTIVITY,
        catch_weight=constants.CATCH_WEIGHT,
        stock_weight=constants.STOCK_WEIGHT,
        maturity=constants.MATURITY,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=constants.RECRUITS), noise=noise),
        start=gm.Equilibrium(noise=noise, **start),
    )


def five_yearly_cod(**options: Any) -> xr.Dataset:
    """Celtic Sea cod from its target under `MULTIANNUAL_TAC`, with any options of `gm.simulate`."""
    return gm.simulate(cod(ssb=constants.TARGET), MULTIANNUAL_TAC, **options)


def simulate(
    stock: gm.Stock,
    procedure: gm.Procedure,
    years: int,
    backend: str,
    precision: int,
    count: int,
    engine: str = "fused",
) -> dict[str, float]:
    """Statistics on one thread. Saving one small variable spares it the bands that peers lack."""
    results = gm.simulate(
        stock,
        procedure,
        years=years,
        replicates=count,
        statistics=STATISTICS,
        save=["fishing_status"],
        backend=backend,
        precision=precision,
        workers=1,
        engine="eager" if backend == "numpy" else engine,
    )
    return {name: float(results[name]) for name in ("mean_ssb", "mean_catch", "sd_catch")}


def agree(results: Mapping[str, Mapping[str, float]]) -> None:
    """Within the Monte Carlo error of different random numbers."""
    expected, *_ = results.values()
    for name, got in results.items():
        for statistic, value in expected.items():
            np.testing.assert_allclose(got[statistic], value, rtol=0.02, err_msg=name)
