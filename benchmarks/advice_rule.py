"""The ICES advice rule on a short-cut estimate: one rule beside Numba, and a 20 x 20 grid."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import gpumse as gm
from benchmarks.stocks import agreeing_contenders, cod, simulate
from benchmarks.timing import BY_HAND, Contender, race, show, with_best_width

EFFORT = 0.3
FIRST_TAC = 7500
F_TARGET = 0.3
TRIGGER = 20_000
SIGMA = 0.2
YEARS = 30


def procedure(f_target: object, trigger: object, **timing: object) -> gm.Procedure:
    return gm.Procedure(
        estimator=gm.ShortCut(noise=gm.Lognormal(sigma=SIGMA, centre="median")),
        rule=gm.AdviceRule(f_target=f_target, trigger=trigger),
        interim=gm.ConstantCatch(tac=FIRST_TAC),
        advice_lag=1,
        **timing,
    )


def one_rule() -> dict[str, Contender]:
    from benchmarks.peers import numba_cod  # other benchmarks use this module without Numba

    stock = cod(f=EFFORT, scale="multiplier")
    ours = partial(simulate, stock, procedure(F_TARGET, TRIGGER), YEARS)
    job = (EFFORT, FIRST_TAC, F_TARGET, TRIGGER, SIGMA, YEARS)
    runs = {
        "fused, float64": (partial(ours, "native", 64), 640_000),
        "fused, float32": (partial(ours, "native", 32), 640_000),
        "eager, float64": (partial(ours, "native", 64, engine="eager"), 160_000),
        "eager, float32": (partial(ours, "native", 32, engine="eager"), 320_000),
        "numpy, float64": (partial(ours, "numpy", 64), 16_000),
        "Numba": (partial(numba_cod.advice_rule, 1, *job), 64_000),
    }
    return agreeing_contenders(
        runs, lambda width, count: numba_cod.advice_rule(width, *job, count), YEARS, 16_000
    )


def simulate_grid(**options: Any) -> xr.Dataset:
    """Run 400 rules with both of ICES's lags, a cap, and statistics over three windows."""
    f_target = gm.each("f_target", np.linspace(0.1, 0.6, 20))
    trigger = gm.each("trigger", np.linspace(5000, 40_000, 20))
    rules = procedure(f_target, trigger, data_lag=1, cap=gm.TacCap(while_ssb_above=trigger))
    statistics = gm.Performance(
        limit=8000,
        names=["prob1", "prob2", "prob3", "median_catch", "median_ssb", "catch_variability"],
        windows={"short": (1, 5), "medium": (6, 10), "long": (11, 30)},
    )
    return gm.simulate(cod(f=0.3), rules, years=YEARS, statistics=statistics, save=(), **options)


def grid() -> dict[str, Contender]:
    run = partial(simulate_grid, replicates=1000, workers=1)
    return {
        f"{engine} on {backend}, float{precision}": Contender(
            partial(run, backend=backend, precision=precision, engine=engine), 1
        )
        for engine, backend, precision in [
            ("fused", "native", 64),
            ("fused", "native", 32),
            ("eager", "native", 64),
        ]
    }


def main() -> None:
    rates = with_best_width(race(one_rule(), rounds=5))
    show("Short-cut advice rule", "replicate-years", rates, BY_HAND)
    print(f"\n20 x 20 rules x 1,000 replicates x {YEARS} years")
    for name, rate in race(grid(), rounds=1).items():
        print(f"  {name}: {1 / rate:.1f} CPU-seconds")


if __name__ == "__main__":
    main()
