"""Stocks and studies that the tests of planning share."""

import numpy as np

import gpumse as gm
from gpumse.compute import Lanes, get_backend
from gpumse.ensemble import Run, run
from gpumse.parameters import Grid
from gpumse.planning.job import Planning, pose
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

PLAN = ("ssb", "catch", "directed_f", "total_f", "status", "loss")


def example(name, changes=None, **point):
    """An example's job, with some keys changed, at some grid labels."""
    study = read_study(EXAMPLES / f"{name}.toml", list((changes or {}).items()))
    return Grid.select(study.job, point)


def solve(job, **settings):
    return run(job, Run(workers=1, **settings))


def posed(job, backend=None, replicates=1, seed=1):
    backend = backend or get_backend("native", 64)
    return pose(job.model(Lanes(backend, job.axes(), {}, np.arange(replicates), seed)))


def stock(curve=None, lag=None, noise=None, **changes):
    curve = curve or gm.BevertonHolt(a=1000, b=400)
    fields = {
        "ages": [1, 2, 3, 4, 5, 6, 7],
        "natural_mortality": [0.4, 0.3, 0.2, 0.2, 0.2, 0.2, 0.25],
        "stock_weight": [0.2, 0.6, 1.2, 2, 2.8, 3.4, 4],
        "maturity": [0, 0.3, 0.8, 1, 1, 1, 1],
        "selectivity": [0.1, 0.5, 0.9, 1, 1, 0.9, 0.8],
        "max_f": 0.8,
        "recruitment": gm.Recruitment(curve=curve, lag=lag, noise=noise),
        "start": gm.Numbers(numbers=[700, 400, 200, 90, 40, 20, 10], f=0.5),
    }
    return gm.Stock(**fields | changes)


def prey(**changes):
    """With other ages than `stock`."""
    fields = {
        "ages": [0, 1, 2, 3, 4],
        "natural_mortality": 0.5,
        "stock_weight": [0.02, 0.1, 0.2, 0.3, 0.35],
        "maturity": [0, 0.5, 1, 1, 1],
        "selectivity": [0.2, 0.7, 1, 1, 1],
        "max_f": 0.9,
        "recruitment": gm.Recruitment(curve=gm.Ricker(a=20, b=6e-4), lag=1),
        "start": gm.Numbers(numbers=[9000, 4000, 1500, 600, 300], f=0.4),
    }
    return gm.Stock(**fields | changes)


def planning(stocks, years=6, **plan):
    given = {"stocks": stocks} if isinstance(stocks, dict) else {"stock": stocks}
    return Planning(**given, years=years, plan=gm.Rebuilding(**plan))
