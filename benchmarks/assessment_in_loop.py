"""North Sea cod with an assessment refitted every year: `python -m benchmarks.assessment_in_loop`.

The work is that of examples/north_sea_cod.toml at error level c and Fmax(0.6). Only its 20 managed
years are counted, though each run also simulates the 10 before them.
"""

from functools import partial
from typing import Any

import numpy as np

import gpumse as gm
from benchmarks.timing import (
    BY_HAND,
    WIDTHS,
    Contender,
    at_every_width,
    race,
    show,
    with_best_width,
)
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

BLEND = 0.6
YEARS = 20
REPLICATES = 4160
UNIT = "replicate-years"
POINT = {"error_level": "c", "reference": "fmax", "blend": BLEND}
JOB = Grid.select(read_study(EXAMPLES / "north_sea_cod.toml").job, POINT)
XSA = gm.Xsa(plus_group="lifetime", plateau_age=5)


def procedure_with(method: Any) -> gm.Procedure:
    """Return the study's procedure, with another assessment method if one is given."""
    procedure = JOB.procedure
    if method is None:
        return procedure
    return procedure.replace(estimator=procedure.estimator.replace(method=method))


def simulate(replicates, backend="native", precision=64, method=None, engine="fused"):
    """Catch by (year, replicate)."""
    procedure = procedure_with(method)
    options = {"replicates": replicates, "backend": backend, "precision": precision, "workers": 1}
    options["engine"] = "eager" if backend == "numpy" else engine
    result = gm.simulate(JOB.stock, procedure, years=JOB.years, save=["catch"], **options)
    assert result.prob_failed < 1e-3
    return result.catch.values.T


def check_agreement(ours, theirs):
    """Yields and their yearly steps, within four standard errors of the difference."""
    for measure in (
        lambda catch: catch[-YEARS:],
        lambda catch: np.diff(catch[-YEARS:], axis=0) ** 2,
    ):
        a, b = (measure(catch).mean(axis=0) for catch in (ours, theirs))
        assert abs(a.mean() - b.mean()) < 4 * np.sqrt(a.var() / a.size + b.var() / b.size)


def main():
    # Other benchmarks use this module without Numba.
    from benchmarks.peers.numba_transition import transition

    runs = {
        "fused, float64": (simulate, 8192),
        "fused, float32": (partial(simulate, precision=32), 8192),
        "eager, float64": (partial(simulate, engine="eager"), REPLICATES),
        "eager, float32": (partial(simulate, precision=32, engine="eager"), REPLICATES),
        "numpy, float64": (lambda count: simulate(count, "numpy"), 1040),
        "Numba, a replicate at a time": (lambda count: transition(1, BLEND, count), 1024),
    }
    ours = simulate(REPLICATES)
    for width in (1, *WIDTHS):
        check_agreement(ours, transition(width, BLEND, 1024))
    contenders = {
        name: Contender(lambda run=run, count=count: run(count), count * YEARS)
        for name, (run, count) in runs.items()
    }
    contenders |= at_every_width(lambda width: transition(width, BLEND, 8192), 8192 * YEARS)
    show("Laurec-Shepherd in the loop", UNIT, with_best_width(race(contenders)), BY_HAND)
    methods = {
        "Laurec-Shepherd": None,
        "XSA": XSA,
        "ADAPT": gm.Adapt(plus_group="lifetime"),
    }
    contenders = {
        name: Contender(lambda method=method: simulate(1000, method=method), 1000 * YEARS)
        for name, method in methods.items()
    }
    show("1,000 replicates by each method, fused", UNIT, race(contenders, 1), "Laurec-Shepherd")


if __name__ == "__main__":
    main()
