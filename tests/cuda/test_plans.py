"""What the planning examples leave out: every term and constraint, and the rule."""

import numpy as np

import gpumse as gm
from gpumse.compute import get_backend
from tests.planning.cases import posed, stock
from tests.planning.test_gradients import AS_MORTALITY, TERMS, mixed


def test_every_term_and_constraint_without_a_copy_to_the_host(cupy, count):
    targets = {"cod": gm.RebuildingTarget(level=900, year="earliest")}
    job = mixed(
        objective=list(TERMS.values()), targets=targets, catch_change={}, predation=[AS_MORTALITY]
    )

    def gradient(problem):
        at = problem.at(problem.guess)
        return at.gradient(at.excess)

    ours, theirs = (posed(job, get_backend(name, 64)).problem for name in ("cuda", "numpy"))
    np.testing.assert_allclose(gradient(ours).get(), gradient(theirs), 1e-9, 1e-6)
    assert not count(lambda: gradient(ours))["downloads"]


def test_replanning(cupy):
    rule = gm.Replanning(objective="target_spawning", horizon=2)
    ours, theirs = (
        gm.simulate(
            stock(noise=gm.Lognormal(sigma=0.5), start=gm.Depleted(times=0.9)),
            gm.Procedure(rule=rule),
            years=2,
            replicates=3,
            backend=name,
        )
        for name in ("cuda", "numpy")
    )
    assert (theirs.fbar > 0).all()
    np.testing.assert_allclose(ours.fbar, theirs.fbar, 1e-6)
