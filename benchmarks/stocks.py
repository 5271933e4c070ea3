"""The stock that the closed-loop benchmarks share, and the check that rivals do the same job."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import gpumse as gm
from benchmarks.peers import cod as constants
from benchmarks.timing import Contender, at_every_width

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


def with_ages(stock: gm.Stock, ages: int) -> gm.Stock:
    """The cod with more ages, which repeat its last."""
    rows = np.minimum(np.arange(ages), constants.AGES - 1)
    at_age = ("selectivity", "catch_weight", "stock_weight", "maturity")
    tables = {name: getattr(stock, name).values[rows] for name in at_age}
    return stock.replace(ages=range(1, ages + 1), **tables)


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


def agreeing_contenders(
    runs: Mapping[str, tuple[Callable[[int], Mapping[str, float]], int]],
    by_hand: Callable[[int, int], Mapping[str, float]],
    years: int,
    checked: int,
) -> dict[str, Contender]:
    """Enter each run with its replicates, once all agree on so many `checked` ones.

    `by_hand` takes a number of lanes and one of replicates, and has as many as the largest run.
    """
    most = max(count for _, count in runs.values())
    peers = at_every_width(lambda width: by_hand(width, most), most * years)
    results = {name: run(checked) for name, (run, _) in runs.items()}
    agree(results | {name: peer.run() for name, peer in peers.items()})
    return {name: Contender(partial(run, n), n * years) for name, (run, n) in runs.items()} | peers
