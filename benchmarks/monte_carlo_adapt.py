"""Perturb, ADAPT and every prediction: `python -m benchmarks.monte_carlo_adapt`.

The work is that of examples/hake_like_monte_carlo.toml without its multi-annual TACs, with its
default variables kept in memory.
"""

from functools import partial

from benchmarks.timing import Contender, race, show
from gpumse.assessment.monte_carlo.driver import run_monte_carlo
from gpumse.assessment.monte_carlo.job import MonteCarlo
from gpumse.ensemble import Execution, Run
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

ENGINES = {
    "native, float64": ("native", 64, 100_000),
    "native, float32": ("native", 32, 100_000),
    "numpy, float64": ("numpy", 64, 1000),
}


def hake() -> MonteCarlo:
    options = [("predictions.options", {"reduced F": [1, 0.9, 0.8, 0.8, 0.8]})]
    return read_study(EXAMPLES / "hake_like_monte_carlo.toml", options).job


def main() -> None:
    job = hake()
    contenders = {}
    for name, (backend, precision, replicates) in ENGINES.items():
        run = Run(replicates=replicates, backend=backend, precision=precision, workers=1)
        contenders[name] = Contender(partial(run_monte_carlo, job, run, Execution()), replicates)
    rates = race(contenders, rounds=2)
    show("Monte Carlo over ADAPT, hake-like stock", "replicates", rates, "numpy, float64")


if __name__ == "__main__":
    main()
