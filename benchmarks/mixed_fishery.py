"""A mixed fishery in the closed loop: `python -m benchmarks.mixed_fishery`.

With GPUMSE_REFERENCE_DATA it times five North Sea stocks and their 40 fleets, and otherwise
invented ones of that size. Every stock has recruitment noise, a short cut and the advice rule.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import gpumse as gm
from benchmarks.timing import Contender, race
from validation.north_sea_mixed import FLEET_TABLE, read_stock

YEARS = 20
REPLICATES = 10_000
NORTH_SEA = ("HAD", "POK", "WIT", "PLE-NS", "PLE-EC")


def invented(stocks: int, fleets: int) -> gm.MixedFishery:
    """Return stocks of 6 to 15 ages, and fleets that each catch about four fifths of them."""
    rng = np.random.default_rng(1)
    names = [f"stock {number}" for number in range(stocks)]
    shares = rng.random((fleets, stocks)) * (rng.random((fleets, stocks)) < 0.8)
    shares[:, 0] += 0.01
    shares /= shares.sum(axis=0)

    def stock(number: int) -> gm.Stock:
        ages = np.arange(1, 7 + number % 10)
        noise = gm.Lognormal(sigma=0.5, rho=0.3)
        return gm.Stock(
            ages=ages,
            natural_mortality=0.2,
            stock_weight=0.3 * ages,
            maturity=np.minimum((ages - 1) / 3, 1),
            selectivity=np.minimum(ages / 3, 1),
            recruitment=gm.Recruitment(curve=gm.HockeyStick(a=1e5, b=2e4), noise=noise),
            start=gm.Equilibrium(f=rng.uniform(0.1, 0.4)),
        )

    def fleet(own: np.ndarray) -> gm.Fleet:
        f_share = {name: share for name, share in zip(names, own, strict=True) if share}
        return gm.Fleet(f_share=f_share, price=dict.fromkeys(f_share, 2000), capacity=5)

    return gm.MixedFishery(
        stocks={name: stock(number) for number, name in enumerate(names)},
        fleets={f"fleet {number}": fleet(own) for number, own in enumerate(shares)},
    )


def north_sea(folder: Path) -> gm.MixedFishery:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.GpumseWarning)
        noisy = {"curve": "hockey_stick", "years": None, "residuals": "lognormal"}
        stocks = {name: read_stock(folder / f"{name}.RData", **noisy) for name in NORTH_SEA}
    return gm.MixedFishery(stocks=stocks, fleets=gm.read_fleets(folder / FLEET_TABLE, NORTH_SEA))


def split(fishery: gm.MixedFishery, parts: int) -> gm.MixedFishery:
    """Return the fishery with each fleet cut into equal parts."""

    def part(fleet: gm.Fleet) -> gm.Fleet:
        tables = {name: getattr(fleet, name) for name in ("f_share", "quota_share")}
        return fleet.replace(**{n: {s: x / parts for s, x in t.items()} for n, t in tables.items()})

    cut = {name: part(fleet) for name, fleet in fishery.fleets.items()}
    return fishery.replace(fleets={f"{n} {i}": cut[n] for n in cut for i in range(parts)})


def simulate(fishery: gm.MixedFishery, replicates: int = REPLICATES, **options: object) -> None:
    """Run with the usual statistics, by stock, by fleet and by both."""
    limits = {
        name: float(stock.history.ssb.values.min()) if stock.history else 2e4
        for name, stock in fishery.stocks.items()
    }
    procedures = {
        name: gm.Procedure(
            estimator=gm.ShortCut(noise=gm.Lognormal(sigma=0.2, rho=0.5)),
            rule=gm.AdviceRule(f_target=0.2, trigger=1.4 * limit),
            data_lag=1,
            advice_lag=1,
        )
        for name, limit in limits.items()
    }
    options = {"save": [], "workers": 1, "engine": "fused"} | options
    statistics = gm.Performance(limit=limits)
    result = gm.simulate(
        fishery, procedures, years=YEARS, statistics=statistics, replicates=replicates, **options
    )
    assert not result.prob_failed.any()


def cold_seconds(stocks: int, fleets: int) -> tuple[float, float]:
    """Return the wall and CPU time of a small fused run in a new process, with nothing compiled."""
    code = f"from benchmarks.mixed_fishery import *; simulate(invented({stocks}, {fleets}), 64)"
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        before = sum(os.times()[2:4])
        subprocess.run(
            [sys.executable, "-c", code], env=os.environ | {"GPUMSE_CACHE": cache}, check=True
        )
        return time.perf_counter() - started, sum(os.times()[2:4]) - before


def main() -> None:
    root = os.environ.get("GPUMSE_REFERENCE_DATA")
    fishery = north_sea(Path(root, "data/north-sea-mixed")) if root else invented(5, 40)
    runs = {
        "40 fleets, min": partial(simulate, fishery),
        "40 fleets, min, float32": partial(simulate, fishery, precision=32),
        "40 fleets, min, eager": partial(simulate, fishery, engine="eager"),
        "40 fleets, max": partial(simulate, fishery.replace(behaviour="max")),
        "400 fleets, min": partial(simulate, split(fishery, 10)),
    }
    rates = race({name: Contender(run, 1) for name, run in runs.items()}, rounds=2)
    print(
        f"\n{'North Sea' if root else 'Invented'} stocks, {REPLICATES:,} replicates x {YEARS} years"
    )
    print("\n| | CPU-seconds | x the first |\n|---|---:|---:|")
    for name, rate in rates.items():
        print(f"| {name} | {1 / rate:.2f} | {rates['40 fleets, min'] / rate:.2f} |")
    print("\n| With nothing compiled | seconds | CPU-seconds |\n|---|---:|---:|")
    for stocks in (5, 20):
        print(
            "| {} stocks, 40 fleets | {:.0f} | {:.0f} |".format(stocks, *cold_seconds(stocks, 40))
        )


if __name__ == "__main__":
    main()
