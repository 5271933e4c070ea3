"""CPU time for a herring plan with foresight: the batch, against SciPy one replicate at a time.

    python -m benchmarks.plans [REPLICATES] [SCIPY_REPLICATES]

The baseline is a model of its own in plain NumPy, with an exact gradient, under SLSQP. It sees the
same recruits as the batch, so it also checks the optima.
"""

import sys

import numpy as np
from scipy.optimize import minimize
from threadpoolctl import threadpool_limits

from benchmarks.timing import Contender, race
from gpumse.compute import Lanes, get_backend
from gpumse.ensemble import Run, run
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

YEARS = 10
LIMITS = [0.12, 0.45]
TARGET = 1300
PENALTY = 10
PLATEAU = 44220
BREAKPOINT = 495
SIZE = 5000  # of the loss, which SLSQP wants near 1


class Baseline:
    """The unknowns are each year's two F as shares of their limits, and then the shortfall."""

    def __init__(self, job):
        stock = job.stock
        self.m = stock.natural_mortality.values
        self.weight = stock.catch_weight.values
        self.spawner = stock.maturity.values * stock.stock_weight.values
        self.selectivity = stock.selectivity.values
        self.start = stock.start.numbers.values
        self.current = [float(f.current_f.values) for f in job.plan.fisheries.values()]

    def project(self, x, deviations):
        """The catch and the last SSB, and the gradient of each, in one backward pass."""
        f = np.vstack([self.current, x[:-1].reshape(YEARS, 2) * LIMITS]) @ self.selectivity
        z = f + self.m
        survival = np.exp(-z)
        numbers = np.empty_like(f)
        numbers[0] = self.start
        slopes = np.empty(YEARS)
        for y in range(YEARS):
            alive = numbers[y] * survival[y]
            ssb = numbers[y] @ self.spawner
            numbers[y + 1, 1:] = alive[:-1]
            numbers[y + 1, -1] += alive[-1]
            numbers[y + 1, 0] = PLATEAU * min(ssb / BREAKPOINT, 1) * deviations[y]
            slopes[y] = PLATEAU / BREAKPOINT * deviations[y] * (ssb < BREAKPOINT)
        taken = self.weight * f / z * (1 - survival)
        older = np.minimum(np.arange(len(self.m)) + 1, len(self.m) - 1)
        worth = [taken[-1], self.spawner]
        by_f = np.zeros((2, *f.shape))
        worth = np.array(worth)
        by_f[0] = numbers * self.weight * (self.m * (1 - survival) / z + f * survival) / z
        for y in range(YEARS - 1, 0, -1):
            later = worth[:, older] * survival[y]
            by_f[:, y] -= later * numbers[y]
            worth = later + worth[:, :1] * (slopes[y] * self.spawner)
            worth[0] += taken[y]
        gradients = (by_f[:, 1:] @ self.selectivity.T * LIMITS).reshape(2, -1)
        return (numbers * taken)[1:].sum(), numbers[-1] @ self.spawner, gradients

    def loss(self, deviations):
        latest = {}

        def at(x):
            if (key := x.tobytes()) not in latest:
                latest[key] = self.project(x, deviations)
            return latest[key]

        price = PENALTY * TARGET
        found = minimize(
            lambda x: ((price * x[-1] - at(x)[0]) / SIZE, np.append(-at(x)[2][0], price) / SIZE),
            np.append(np.full(2 * YEARS, 0.5), 0),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * (2 * YEARS + 1),
            constraints={
                "type": "ineq",
                "fun": lambda x: at(x)[1] / TARGET + x[-1] - 1,
                "jac": lambda x: np.append(at(x)[2][1] / TARGET, 1),
            },
            options={"ftol": 1e-9, "maxiter": 300},
        )
        return found.fun * SIZE


def compare(job, replicates, few):
    settings = Run(replicates=replicates, backend="native", workers=1, save=("loss", "status"))
    lanes = Lanes(get_backend("native", 64), job.axes(), {}, np.arange(few), settings.seed)
    baseline = Baseline(job)
    found = {}
    deviations = np.transpose(job.stock.recruitment.deviations(lanes, job.planned))
    contenders = {
        "SciPy": Contender(lambda: found.update(scipy=list(map(baseline.loss, deviations))), few),
        "batch": Contender(lambda: found.update(batch=run(job, settings)), replicates),
    }
    rates = race(contenders, rounds=2)
    gain = found["batch"].loss.values[:few] / found["scipy"] - 1
    print(
        f"SciPy {1e3 / rates['SciPy']:.1f} ms, batch {1e6 / rates['batch']:.0f} us a replicate: "
        f"{rates['batch'] / rates['SciPy']:.0f} times. "
        f"Not converged: {int(found['batch'].status.astype(bool).sum())}. "
        f"Within 1e-5 of SciPy's optimum: {(abs(gain) < 1e-5).mean():.1%}; "
        f"batch better by {gain.mean():.1e} on average, from {gain.min():.1e} to {gain.max():.1e}."
    )


def main(replicates=10_000, few=500):
    study = read_study(EXAMPLES / "herring_risk.toml")
    for rho in (0.0, 0.56):
        print(f"rho {rho}:", end=" ")
        job = Grid.select(
            study.job, {"foresight": True, "catch_limit": "none", "overrun": 1.0, "rho": rho}
        )
        with threadpool_limits(1):
            compare(job, replicates, few)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
