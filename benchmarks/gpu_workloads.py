"""Times every kind of job on a backend and on all the CPU's cores, in a small run and a large."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import xarray as xr

import gpumse as gm
from benchmarks import advice_rule, assessment_in_loop, reference_points, stocks
from benchmarks.gpu_speed import Way, ways
from benchmarks.monte_carlo_adapt import hake
from benchmarks.timing import wall_seconds
from gpumse.assessment.monte_carlo.driver import run_monte_carlo
from gpumse.ensemble import Execution, Run, run
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

SMALL = 1000
TOLERANCE = {64: 1e-6, 32: 0.02}
"""How far a workload's statistic may be from that of `native` in float64, on the same draws."""


@dataclass(frozen=True)
class Workload:
    """A job, with the replicates of its large run and the statistic that checks it."""

    run: Callable[..., xr.Dataset]
    """Takes `replicates`, `backend`, `engine` and `precision`."""
    large: int
    statistic: str


def _advice_rule(**options: Any) -> xr.Dataset:
    stock = stocks.cod(f=advice_rule.EFFORT, scale="multiplier")
    procedure = advice_rule.procedure(advice_rule.F_TARGET, advice_rule.TRIGGER)
    options |= {"years": advice_rule.YEARS, "statistics": stocks.STATISTICS}
    return gm.simulate(stock, procedure, save=[], **options)


def _in_the_loop(method: Any, **options: Any) -> xr.Dataset:
    job = assessment_in_loop.JOB
    procedure = assessment_in_loop.procedure_with(method)
    return gm.simulate(job.stock, procedure, years=job.years, save=[], **options)


def _monte_carlo(**options: Any) -> xr.Dataset:
    job = hake()
    return run_monte_carlo(job, Run(**options), Execution())


def _plans(**options: Any) -> xr.Dataset:
    study = read_study(EXAMPLES / "herring_risk.toml")
    job = Grid.select(
        study.job, {"foresight": True, "catch_limit": "none", "overrun": 1.0, "rho": 0.0}
    )
    return run(job, Run(save=("loss", "status"), **options))


WORKLOADS = {
    "advice_rule": Workload(_advice_rule, 1 << 20, "mean_catch"),
    "grid": Workload(advice_rule.simulate_grid, 10_000, "median_catch_long"),
    "laurec_shepherd": Workload(partial(_in_the_loop, None), 1 << 16, "mean_catch"),
    "xsa": Workload(partial(_in_the_loop, assessment_in_loop.XSA), 1 << 15, "mean_catch"),
    "monte_carlo_adapt": Workload(_monte_carlo, 1 << 18, "last_ssb"),
    "plans": Workload(_plans, 1 << 17, "mean_loss"),
    "reference_points": Workload(partial(reference_points.find_points, True), 5000, "fmsy"),
}


def measure(backend: str, names: Sequence[str], replicates: int | None, rounds: int) -> list[str]:
    """Print each one's median seconds and their range. Return the faults."""
    rivals = ways(backend)
    print(f"\nSeconds by the wall clock\n\n| | replicates | {' | '.join(map(str, rivals))} |")
    print(f"|---|{'--:|' * (len(rivals) + 1)}")
    faults = []
    for name in names:
        workload = WORKLOADS[name]
        sizes = [replicates] if replicates else [SMALL, workload.large]
        for way in rivals:  # to compile
            workload.run(replicates=sizes[0], **way._asdict())
        for size in sizes:
            times, answers = _take_turns(workload, size, rivals, rounds)
            cells = [f"{statistics.median(t):.2f} ({min(t):.2f}-{max(t):.2f})" for t in times]
            print(f"| {name} | {size:,} | {' | '.join(cells)} |", flush=True)
            for way, answer in zip(rivals, answers, strict=True):
                if not abs(answer / answers[0] - 1) <= TOLERANCE[way.precision]:
                    wrong = f"{workload.statistic} is {answer}, not {answers[0]}"
                    faults.append(f"{name}, {size:,} replicates, {way}: {wrong}")
    return faults


def _take_turns(
    workload: Workload, replicates: int, rivals: Sequence[Way], rounds: int
) -> tuple[list[list[float]], list[float]]:
    """Return each way's times, and its statistic."""
    times: dict[Way, list[float]] = {way: [] for way in rivals}
    answers = {}

    def answer(way: Way) -> None:
        results = workload.run(replicates=replicates, **way._asdict())
        answers[way] = float(results[workload.statistic].mean())

    for _ in range(rounds):
        for way in rivals:
            times[way].append(wall_seconds(partial(answer, way)))
    return list(times.values()), list(answers.values())
