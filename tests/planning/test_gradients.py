"""Every gradient against central differences, and the sweep against the operating model."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.compute import Lanes, get_backend
from gpumse.population.dynamics import Target
from gpumse.population.model import OperatingModel
from tests.planning.cases import planning, posed, prey, stock

NOISE = gm.Lognormal(sigma=0.4, rho=0.5)
FLEETS = xr.DataArray(
    [[0.6, 0.8, 0.3, 0.1, 0, 0, 0], [0, 0.2, 0.7, 1, 1, 1, 1]],
    coords={"fleet": ["inshore", "offshore"], "age": range(1, 8)},
)
BY_YEAR = xr.DataArray(np.linspace(0.8, 1.2, 8), coords={"year": range(1, 9)})
LATE = {"season": (0.2, 0.7), "f_before_spawning": 0.6, "m_before_spawning": 0.5}
DRAWN = gm.Numbers(numbers=[0, 400, 200, 90, 40, 20, 10], f=0.5, recruits="drawn")
GIVEN = {"year": [3, 4], "values": [50, 3000]}

STOCKS = {
    "beverton_holt": stock(),
    "constant": stock(gm.Constant(recruits=800), lag=0, maturity=0.5),
    "ricker": stock(gm.Ricker(a=3, b=1e-3), noise=NOISE),
    "hockey_stick": stock(gm.HockeyStick(a=900, b=900)),
    "shepherd": stock(gm.Shepherd(a=2, b=700, c=1.7)),
    "resampled": stock(gm.Resampled(recruits=[300, 900, 1500])),
    "given": stock(recruitment=gm.Recruitment(curve=gm.Ricker(a=3, b=1e-3), given=GIVEN)),
    "long_lag": stock(lag=3, history={"ssb": {"year": [-1, 0], "values": [100, 2000]}}),
    "no_lag": stock(lag=0, noise=NOISE),
    "no_lag_late_spawning": stock(lag=0, noise=NOISE, start=DRAWN, **LATE),
    "season": stock(**LATE),
    "no_plus_group": stock(plus_group="none"),
    "lifetime": stock(plus_group="lifetime"),
    "no_mortality": stock(natural_mortality=[0, 0, *[0.2] * 5], selectivity=[0, *[1] * 6]),
    "discards": stock(selectivity=FLEETS, landed_share=0.7, discard_weight=0.3),
    "by_year": stock(natural_mortality=0.2 * BY_YEAR, selectivity=FLEETS * BY_YEAR**FLEETS.age),
    "past_years": stock(stock_weight={"past_year": [1, 2, 3], "values": [1, 2, 3]}),
    "survival_noise": stock(survival_noise=gm.Lognormal(sigma=0.1)),
}
TERMS = {
    "target_biomass": gm.TargetBiomass(),
    "target_spawning": gm.TargetSpawning(share=0.8, years=(2, 4)),
    "target_harvest": gm.TargetHarvest(level=300, above=0.2),
    "max_harvest": gm.MaxHarvest(relative=True, stocks=["cod"]),
    "log_harvest": gm.LogHarvest(unit=10),
    "end_point": gm.EndPoint(),
    "smoothing": gm.Smoothing(weight=BY_YEAR),
    "smoothing_to_a_level": gm.Smoothing(level=250),
    "revenue": gm.Revenue(),
    "price_feedback": gm.Revenue(elasticity=0.4, reference_catch=300),
    "one_market": gm.Revenue(elasticity=0.4, reference_catch=300, one_market=True),
    "cost": gm.Cost(),
}
# Terms that need no equilibrium, and between them touch every yearly path.
EVERY_PATH = [
    gm.TargetBiomass(level=1500),
    gm.TargetSpawning(level=900),
    gm.LogHarvest(),
    gm.Revenue(weight=1e-3),
]
TARGETS = {
    "ssb": gm.RebuildingTarget(level=900, year=5),
    "biomass": gm.RebuildingTarget(level=900, year=7, of="biomass"),
}
MIXED = {
    "cod": stock(selectivity=FLEETS, **LATE),
    "sprat": prey(**LATE),
    "skate": gm.ProductionStock(growth_rate=0.4, carrying_capacity=900, biomass=300, f=0.1),
}
FISHERIES = {
    "inshore": gm.Fishery(stock="cod", fleet="inshore", max_f=0.3, bycatch={"sprat": 0.2}),
    "offshore": gm.Fishery(stock="cod", fleet="offshore", closed_years=[3], cost=40),
    "sprat": gm.Fishery(bycatch={"cod": 0.1, "skate": 0.1}, catchability=BY_YEAR, cost=25),
    "skate": gm.Fishery(min_f=0.02, max_effort=0.3),
}
ON_RECRUITS = gm.Predation(predator="cod", prey="sprat", predator_ages=(3, 7), on_recruits=1e-3)
AS_MORTALITY = gm.Predation(predator="cod", prey="sprat", mortality=[4e-4, 2e-4, 1e-4, 0, 0])
VARIANTS = {
    "constant": {"control": "constant"},
    "years_before": {"first_year": 3, "catch_change": gm.CatchChange(anchored=True)},
    "catch_change": {"catch_change": gm.CatchChange(), "quantity": "landings"},
    "areas": {"targets": {"all": gm.RebuildingTarget(level=3000, stocks=["cod", "sprat"])}},
    "classes": {"recruit_classes": {"cod": {"ssb": [0, 650], "recruits": [300, 900]}}},
    "predation_on_recruits": {"predation": [ON_RECRUITS]},
    "predation_as_mortality": {"predation": [AS_MORTALITY]},
    "food_web": {
        "predation": [
            AS_MORTALITY,
            ON_RECRUITS,
            gm.Predation(predator="cod", prey="cod", predator_ages=(4, 7), mortality=1e-3),
            gm.Predation(predator="skate", prey="cod", mortality=1e-4, on_recruits=1e-3),
        ]
    },
}


def mixed(**plan):
    prices = {"cod": [1, 1, 2, 2, 3, 3, 4], "sprat": BY_YEAR, "skate": 2}
    return planning(MIXED, fisheries=FISHERIES, prices=prices, discount_rate=0.05, **plan)


def check_gradient(job, backend_name, rounding=0.0):
    """Of the loss, and apart from it of a random mix of the constraints."""
    problem = posed(job, get_backend(backend_name, 64))
    rng = np.random.default_rng(1)
    problem = replace(problem, projection=replace(problem.projection, rounding=rounding))
    point = rng.uniform(0.1, 0.7, problem.guess.shape)
    at = problem.at(point)
    step = 1e-6 * np.eye(len(point))
    up = problem.at(point + step)
    down = problem.at(point - step)
    weights = rng.normal(size=at.excess.shape)
    for exact, change in (
        (at.gradient(), up.loss - down.loss),
        (at.gradient(weights, of_loss=False), (weights * (up.excess - down.excess)).sum(axis=0)),
    ):
        assert abs(change).max() > 0
        np.testing.assert_allclose(exact[:, 0], change / 2e-6, 0, 1e-6 * abs(exact).max())
    return at.paths


@pytest.mark.parametrize("name", STOCKS)
def test_gradient_of_each_kind_of_stock(name, backend_name):
    check_gradient(planning(STOCKS[name], objective=EVERY_PATH, targets=TARGETS), backend_name)


def test_gradient_where_a_production_stock_is_fished_out(backend_name):
    """It overshoots its capacity in the first year, and the second year's F takes all the rest."""
    booming = gm.ProductionStock(growth_rate=3.5, carrying_capacity=900, biomass=450)
    fisheries = {"all": gm.Fishery(min_f=0.3, max_f=0.55)}
    targets = {"stock": gm.RebuildingTarget(level=900, year=2)}
    job = planning(booming, 3, fisheries=fisheries, targets=targets)
    paths = check_gradient(job, backend_name)
    assert paths.biomass[0, 2] == 0 < paths.catch[0, 1] < (paths.directed_f * paths.biomass)[0, 1]


@pytest.mark.parametrize("name", TERMS)
def test_gradient_of_each_term(name, backend_name):
    check_gradient(mixed(objective=TERMS[name]), backend_name)


@pytest.mark.parametrize("name", VARIANTS)
def test_gradient_of_each_mixed_fishery(name, backend_name):
    objective = [*EVERY_PATH, gm.EndPoint(weight=1)]
    check_gradient(mixed(objective=objective, **VARIANTS[name]), backend_name)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("first_year", [1, 3])
def test_gradient_of_bycatch_by_age_year_and_abundance(lag, first_year, backend_name):
    at_age = xr.DataArray(np.linspace(0.9, 0.1, 7), dims="age")
    stocks = MIXED | {"cod": stock(selectivity=FLEETS, lag=lag, **LATE)}
    fisheries = FISHERIES | {
        "inshore": FISHERIES["inshore"].replace(bycatch={"sprat": [0.5, 0.3, 0.1, 0, 0]}),
        "sprat": gm.Fishery(
            bycatch={"cod": at_age * BY_YEAR**at_age, "skate": 0.1 * BY_YEAR},
            abundance_effect={
                "cod": {"power": 0.7, "biomass": 900},
                "skate": {"power": -0.5, "biomass": 400},
            },
        ),
        "offshore": FISHERIES["offshore"].replace(cost=0),
    }
    predation = [AS_MORTALITY.replace(predator_ages=(2, 7))]
    plan = {"fisheries": fisheries, "first_year": first_year, "predation": predation}
    check_gradient(planning(stocks, objective=EVERY_PATH, **plan), backend_name)


def test_gradient_round_the_corner_of_a_hockey_stick(backend_name):
    job = planning(STOCKS["hockey_stick"], objective=EVERY_PATH, targets=TARGETS)
    check_gradient(job, backend_name, rounding=0.5)


@pytest.mark.parametrize("name", STOCKS)
def test_the_sweep_is_the_operating_model(name, backend_name):
    """With the same draws, year by year."""
    own = STOCKS[name]
    backend = get_backend(backend_name, 64)
    problem = posed(planning(own), backend, replicates=3)
    paths = problem.at(np.random.default_rng(2).uniform(0, 0.9, (6, 3))).paths
    # The twins, so that each kind of stock costs no compile.
    axes = {"year": range(1, 8), "age": own.ages, "fleet": own.fleets}
    model = OperatingModel(own, Lanes(get_backend("numpy", 64), axes, {}, np.arange(3), 1))
    state = model.init()
    for row in range(len(axes["year"])):
        effort = state.biology.effort_at(paths.directed_f[0, row], "fbar")
        state, fished = model.step(state, Target("effort", effort))
        numbers = fished.population.numbers
        expected = {
            "catch": fished.catch,
            "revenue": fished.landings,
            "ssb": fished.ssb,
            "recruits": numbers[0],
            "biomass": (numbers * fished.biology.stock_weight).sum(axis=0),
        }
        for path, values in expected.items():
            np.testing.assert_allclose(getattr(paths, path)[0, row], values, 1e-12, err_msg=path)
    np.testing.assert_allclose(paths.final_numbers, numbers, 1e-12)


def test_predation_is_natural_mortality():
    """The prey alone, with the M that its predators caused, has the same history."""
    stocks = {"cod": stock(), "sprat": prey(**LATE)}
    eaten = gm.Predation(predator="cod", prey="sprat", predator_ages=(1, 1), mortality=3e-4)
    both = posed(planning(stocks, predation=[eaten])).at(np.full((12, 1), 0.3)).paths
    m = xr.DataArray(0.5 + 3e-4 * both.recruits[0, :, 0], coords={"year": range(1, 8)})
    # Nothing spawned before the first year matters, since the lag is 1.
    alone = posed(planning(prey(natural_mortality=m, **LATE)))
    paths = alone.at(np.full((6, 1), 0.3)).paths
    for path in ("catch", "ssb", "late_biomass", "recruits"):
        np.testing.assert_allclose(getattr(both, path)[1], getattr(paths, path)[0], 1e-12)


def test_predation_on_recruits_is_a_term_of_the_ricker_curve():
    stocks = {"cod": stock(), "sprat": prey()}
    eaten = gm.Predation(predator="cod", prey="sprat", predator_ages=(1, 1), on_recruits=1e-3)
    paths = posed(planning(stocks, predation=[eaten])).at(np.full((12, 1), 0.3)).paths
    ssb = paths.ssb[1, :-1]
    predators = paths.recruits[0, :-1]
    expected = np.log(20) - 6e-4 * ssb - 1e-3 * predators
    np.testing.assert_allclose(np.log(paths.recruits[1, 1:] / ssb), expected, 1e-12)
