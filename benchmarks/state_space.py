"""The state-space assessment, alone and in the loop: `python -m benchmarks.state_space`.

It times the simulated example. With GPUMSE_REFERENCE_DATA it also times two of SAM's own cases.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import gpumse as gm
from benchmarks.timing import Contender, race, wall_seconds
from gpumse.resources import EXAMPLES
from tools.simulated_stock import simulated

YEARS = 20
REPLICATES = 256
SAM_WARM_FITS = 1.3
"""What SAM 0.12.0 refitted in a CPU-second on either real stock, on an AMD EPYC with AVX2."""
STUDY = """
kind = "simulation"
years = {years}
data.path = {data!r}
assessment.method = {{ kind = "state_space", config = {config!r} }}
conditioning.recruit_lag = 1
[procedure]
advice_lag = 1
observer = "real_history"
estimator = {{ kind = "full_assessment", method = {{ same_as = "assessment.method" }} }}
rule = {{ kind = "constant_f", f = 0.25, control = "catch" }}
"""


def stocks() -> dict[str, tuple[Path, Path]]:
    """Return each stock's folder, and its configuration."""
    found = {"Whiting-like": (EXAMPLES / "whiting_like", EXAMPLES / "whiting_like/model.cfg")}
    if root := os.environ.get("GPUMSE_REFERENCE_DATA"):
        cases = Path(root, "peer-results/state-space")
        herring = cases / "north-sea-herring-2015"
        found["Plaice"] = Path(root, "data/american-plaice"), cases / "american-plaice/model.cfg"
        found["Herring"] = herring, herring / "model.cfg"
    return found


def closed_loop(data, method, replicates):
    """Return a function that simulates on one thread, and keeps only statistics."""
    fit = gm.assess(data, method)
    stock = gm.condition([data, fit], gm.Conditioning(recruit_lag=1), replicates=replicates)
    procedure = gm.Procedure(
        observer=gm.observer_from_fit(data, method, fit),
        estimator=gm.FullAssessment(method=method),
        rule=gm.ConstantF(f=0.25, control="catch"),
        advice_lag=1,
    )

    def simulate(years=YEARS, **options):
        result = gm.simulate(stock, procedure, years=years, save=[], workers=1, **options)
        assert result.prob_failed <= 1e-3

    return simulate


def command_seconds(folder, config):
    """Time `gpumse run` from the files to a report on 1,000 replicates, with nothing compiled."""
    with tempfile.TemporaryDirectory() as place:
        study = Path(place, "study.toml")
        study.write_text(
            STUDY.format(years=YEARS, data=folder.as_posix(), config=config.as_posix())
        )
        command = [sys.executable, "-m", "gpumse", "run", study, "--out", Path(place, "out")]
        fresh = os.environ | {"GPUMSE_CACHE": str(Path(place, "cache"))}
        return wall_seconds(
            partial(subprocess.run, command, env=fresh, check=True, capture_output=True)
        )


def show_rates():
    print("\nThe state-space model in the loop, in replicate-years per CPU-second\n")
    print("| | float64 | float32 | float64 over SAM | One fit with errors | Files to report |")
    print("|---|---:|---:|---:|---:|---:|")
    for name, (folder, config) in stocks().items():
        data = gm.Data(path=folder).load()
        method = gm.StateSpace(config=config)
        simulate = closed_loop(data, method, REPLICATES)
        runs = {
            bits: Contender(partial(simulate, precision=bits), REPLICATES * YEARS)
            for bits in (64, 32)
        }
        rates = race(runs | {"fit": Contender(partial(gm.assess, data, method), 1)})
        ratio = "" if name == "Whiting-like" else f"{rates[64] / SAM_WARM_FITS:,.0f}"
        print(
            f"| {name} | {rates[64]:,.0f} | {rates[32]:,.0f} | {ratio} | {1 / rates['fit']:.2f} s "
            f"| {command_seconds(folder, config):.0f} s |"
        )


def show_growth():
    print("\n| Years of data | CPU-ms a replicate-year | For each year of data |\n|--:|--:|--:|")
    method = gm.StateSpace(correlation={"Spring": "ar"})
    for years in (25, 50, 100, 200):
        data = simulated(1, years, seed=3)[0].isel(replicate=0, drop=True)
        simulate = closed_loop(data, method, 512)
        simulate(years=2, replicates=8)
        seconds = []
        for simulated_years in (2, 8):  # their difference leaves out the start
            started = time.process_time()
            simulate(years=simulated_years, block=512)
            seconds.append(time.process_time() - started)
        each = 1000 * (seconds[1] - seconds[0]) / (6 * 512)
        print(f"| {years + 4} | {each:.2f} | {each / (years + 4):.4f} |")

    print("\n| Replicates | Most MB allocated by a simulation |\n|---:|---:|")
    folder, config = stocks()["Whiting-like"]
    for replicates in (500, 2000, 8000):
        simulate = closed_loop(
            gm.Data(path=folder).load(), gm.StateSpace(config=config), replicates
        )
        tracemalloc.start()
        simulate()
        print(f"| {replicates:,} | {tracemalloc.get_traced_memory()[1] / 1e6:.0f} |")
        tracemalloc.stop()


def main():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gm.GpumseWarning)
        show_rates()
        show_growth()


if __name__ == "__main__":
    main()
