"""What the fused engine costs: a rule of one's own, compiling, and tracing a tiny run."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import gpumse as gm
from benchmarks import advice_rule
from benchmarks.stocks import cod, simulate
from benchmarks.timing import Contender, race, show
from gpumse.resources import EXAMPLES

LOOPS = (
    *("advice_rule", "celtic_cod", "celtic_cod_methods", "north_sea_cod"),
    *("north_sea_cod_depletion", "reference_points", "tuned_rule"),
)
"""The examples with a closed loop."""
TIME_COMPILES = """
import sys, time
from gpumse.cli import main
from gpumse.compute.toolchain import Toolchain

load = Toolchain.load_linked

def timed(toolchain, libraries):
    started = time.perf_counter()
    loaded = load(toolchain, libraries)
    with open(sys.argv[1], "a") as log:
        print(len(libraries), time.perf_counter() - started, file=log)
    return loaded

Toolchain.load_linked = timed
main(sys.argv[2:])
"""


@gm.rule
def own_advice_rule(outlook, f_target, trigger):
    return outlook.catch_at(f_target * np.minimum(outlook.ssb_at(0) / trigger, 1))


def own_rule(replicates: int = 320_000) -> None:
    built_in = advice_rule.procedure(advice_rule.F_TARGET, advice_rule.TRIGGER)
    rule = own_advice_rule(f_target=advice_rule.F_TARGET, trigger=advice_rule.TRIGGER)
    procedures = {"built in": built_in, "own": built_in.replace(rule=rule)}
    stock = cod(f=advice_rule.EFFORT, scale="multiplier")
    runs = {
        name: partial(simulate, stock, procedure, advice_rule.YEARS, "native", 64, replicates)
        for name, procedure in procedures.items()
    }
    built, own = (run() for run in runs.values())
    np.testing.assert_allclose(list(own.values()), list(built.values()), rtol=1e-12)
    work = replicates * advice_rule.YEARS
    rates = race({name: Contender(run, work) for name, run in runs.items()}, rounds=5)
    show("The advice rule, fused", "replicate-years", rates, "built in")


def compiling() -> None:
    """By the clock, with an empty cache for each example."""
    print("\n| example | fused kernels | seconds to compile |\n|---|--:|--:|")
    for name in LOOPS:
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log")
            study = ["run", EXAMPLES / f"{name}.toml", "--out", Path(folder, "out")]
            flags = ["--engine", "fused", "--backend", "native", "--no-report"]
            subprocess.run(
                [sys.executable, "-c", TIME_COMPILES, log, *study, *flags],
                env=os.environ | {"GPUMSE_CACHE": folder},
                check=True,
                capture_output=True,
            )
            kernels, seconds = np.loadtxt(log, ndmin=2).sum(axis=0)
        print(f"| {name} | {kernels:.0f} | {seconds:.1f} |", flush=True)


def tracing() -> None:
    procedure = advice_rule.procedure(advice_rule.F_TARGET, advice_rule.TRIGGER)
    print("\n| 32 replicates of 30 years | CPU milliseconds |\n|---|--:|")
    for engine in ("eager", "fused"):
        run = partial(simulate, cod(f=0.3), procedure, 30, "native", 64, 32, engine)
        (rate,) = race({engine: Contender(run, 1)}, rounds=10).values()
        print(f"| {engine} | {1000 / rate:.0f} |")


def main() -> None:
    own_rule()
    tracing()
    compiling()


if __name__ == "__main__":
    main()
