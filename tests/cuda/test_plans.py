"""What the planning examples leave out: every term and constraint, and the rule."""

import numpy as np

import gpumse as gm
from gpumse.compute import get_backend
from tests.engines.comparing import on_both_engines
from tests.fisheries import ADVICE
from tests.management.mixed.test_gears import VARIED, varied_fishery
from tests.planning.cases import planning, posed, stock
from tests.planning.test_gradients import AS_MORTALITY, TERMS, mixed


def every_term_and_constraint(backend):
    targets = {"cod": gm.RebuildingTarget(level=900, year="earliest")}
    job = mixed(
        objective=list(TERMS.values()), targets=targets, catch_change={}, predation=[AS_MORTALITY]
    )
    return posed(job, get_backend(backend, 64))


def gradient(problem):
    at = problem.at(problem.guess)
    return at.gradient(at.excess)


def test_the_gradient_agrees_with_numpy(cupy):
    ours = gradient(every_term_and_constraint("cuda"))
    theirs = gradient(every_term_and_constraint("numpy"))
    np.testing.assert_allclose(ours.get(), theirs, 1e-9, 1e-6)


def test_the_gradient_makes_no_copy_to_the_host(count):
    problem = every_term_and_constraint("cuda")
    gradient(problem)
    cost = count(lambda: gradient(problem))
    assert cost["launches"]
    assert not cost["downloads"]


def test_statistics_and_bands_by_stock(cupy):
    targets = {"cod": gm.RebuildingTarget(level=900, penalty=1)}
    stocks = {"cod": stock(noise=gm.Lognormal(sigma=0.5)), "other": stock()}
    fixed = {name: gm.Fishery(min_f=0.3, max_f=0.3) for name in stocks}
    rebuilding = gm.Rebuilding(fisheries=fixed, targets=targets, training_draws=2)
    ours, theirs = (
        gm.plan(stocks, rebuilding, years=2, replicates=3, save=[], backend=name)
        for name in ("cuda", "numpy")
    )
    for name in ("ssb_band", "total_f_band", "catch_other", "risk_cod", "directed_catch"):
        np.testing.assert_allclose(ours[name], theirs[name], 1e-9)


def test_bycatch_by_age_year_and_abundance(cupy):
    effect = {"cod": {"power": 0.5, "biomass": 1000}}
    fisheries = {
        "cod": {
            "min_f": 0.1,
            "max_f": 0.1,
            "bycatch": {"hake": {"year": [1, 2], "values": [0, 1]}},
        },
        "hake": {"bycatch": {"cod": np.linspace(1, 0, 7)}, "abundance_effect": effect},
    }
    noise = gm.Lognormal(sigma=[0.2, 0.5], rho=0.4)
    stocks = {"cod": stock(noise=noise), "hake": stock(noise=noise.replace(sigma_of="innovation"))}
    job = planning(stocks, 2, fisheries=fisheries, bycatch_noise=noise)
    ours, theirs = (gradient(posed(job, get_backend(name, 64), 2)) for name in ("cuda", "numpy"))
    np.testing.assert_allclose(ours.get(), theirs, 1e-9)


def test_a_mixed_fishery_by_age_year_and_abundance(cupy):
    ours = on_both_engines(varied_fishery(), ADVICE, backend="cuda", **VARIED)
    theirs = gm.simulate(varied_fishery(), ADVICE, backend="numpy", **VARIED)
    for name in ("fleet_catch", "severity"):
        np.testing.assert_allclose(ours[name], theirs[name], 1e-7)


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
