"""How time and memory grow with the size of a run, what saving costs, and what threads gain.

    python -m benchmarks.scaling [growth] [saving] [workers] [lanes]

Each size runs in a process of its own, so that its peak memory is its own. Stores go to the
temporary folder, which needs 1 GB.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import ClassVar

import numpy as np
import xarray as xr

import gpumse as gm
from benchmarks.stocks import with_ages
from benchmarks.timing import Contender, race
from gpumse.ensemble import Execution, Job, ResultFolder, Run, run
from gpumse.parameters import Positive
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from gpumse.variables import VARIABLES

YEARS = 50


def cod(replicates, years=YEARS, ages=7, save=("ssb", "catch"), workers=2, precision=64):
    """Celtic Sea cod at period 5, into a store. Further ages repeat the seventh."""
    changes = [("procedure.rule.period", 5), ("procedure.rule.target_ssb", 30_000)]
    job = read_study(EXAMPLES / "celtic_cod.toml", changes).job
    job = job.replace(years=years, stock=with_ages(job.stock, ages))
    settings = Run(replicates=replicates, save=save, workers=workers, precision=precision)
    stored(job, settings.replace(engine="fused"))


class Draws(Job):
    """One random number a lane, so that the runner is all that is measured."""

    banded: ClassVar = ("ssb",)
    scale: Positive

    def axes(self):
        return {"year": [1]}

    def variables(self):
        return {"ssb": VARIABLES["ssb"]}

    def named_statistics(self):
        return {"mean": gm.Mean(of="ssb")}

    def compute(self, lanes, wanted):
        return {"ssb": lanes.take(self.scale) * lanes.uniform("draws", 1, 1)}


def draws(replicates, points=1):
    job = Draws(scale=xr.DataArray(np.ones(points), dims="point"))
    stored(job, Run(replicates=replicates, precision=32, workers=2))


def stored(job, settings):
    with tempfile.TemporaryDirectory() as out:
        run(job, settings.replace(backend="native"), Execution(ResultFolder(out)))


def measure(function, replicates, options):
    """CPU-seconds, and peak resident megabytes."""
    function(2, **options)  # compiles
    started = time.process_time()
    function(replicates, **options)
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def alone(function, replicates, **options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(measure, function, replicates, options).result()


def growth():
    print("\n| replicates | years | ages | CPU-seconds | x | peak MB | x |\n|" + "--:|" * 7)
    sizes = [(100_000, YEARS, 7), (1_000_000, YEARS, 7), (100_000, 500, 7), (100_000, YEARS, 70)]
    first = None
    for replicates, years, ages in sizes:
        seconds, peak = alone(cod, replicates, years=years, ages=ages)
        first = first or (seconds, peak)
        figures = f"{seconds:.2f} | {seconds / first[0]:.1f} | {peak:.0f} | {peak / first[1]:.2f}"
        print(f"| {replicates:,} | {years} | {ages} | {figures} |", flush=True)


def saving(replicates=200_000):
    print("\n| ns per replicate-year | nothing saved | SSB and catch | saving |\n|---|--:|--:|--:|")
    for precision in (64, 32):
        job = partial(cod, replicates, workers=1, precision=precision)
        runs = {"none": partial(job, save=()), "both": job}
        rates = race({name: Contender(runs[name], replicates * YEARS) for name in runs}, rounds=12)
        none, both = (1e9 / rate for rate in rates.values())
        print(f"| float{precision} | {none:.0f} | {both:.0f} | {both - none:.0f} |", flush=True)


def workers(replicates=400_000):
    """By the clock, so it needs two idle cores."""
    cod(2)
    load = os.getloadavg()[0]
    best = {1: np.inf, 2: np.inf}
    for count in (1, 2) * 3:
        started = time.perf_counter()
        cod(replicates, workers=count)
        best[count] = min(best[count], time.perf_counter() - started)
    print(
        f"\nOne worker takes {best[1]:.2f} s and two {best[2]:.2f} s: {best[1] / best[2]:.2f} "
        f"times as fast. The load average was {load:.1f} before."
    )


def lanes():
    print("\n| grid points | replicates | CPU-seconds | peak MB |\n|" + "--:|" * 4)
    for points, replicates in ((1, 10**6), (1, 10**8), (1000, 10**5)):
        seconds, peak = alone(draws, replicates, points=points)
        print(f"| {points:,} | {replicates:,} | {seconds:.1f} | {peak:.0f} |", flush=True)


PARTS = {part.__name__: part for part in (growth, saving, workers, lanes)}


def main(names=()):
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
