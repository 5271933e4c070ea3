"""A plan that is followed in the closed loop, against the planner's own projection."""

import numpy as np
import pytest
from scipy.stats import norm

import gpumse as gm
from tests.fisheries import GEARS, LANDED
from tests.stocks import CURVES, cod

STOCKS = {
    "cod": cod(noise=None, selectivity=GEARS, landed_share=LANDED, f_before_spawning=0.3),
    "hake": cod(noise=None, curve=CURVES["beverton_holt"], start=gm.Equilibrium(f=0.6)),
    "sprat": cod(noise=None, ages=4),
}
PLAN = gm.Rebuilding(
    first_year=3,
    control=gm.each("control", ["constant", "flexible"]),
    quantity="landings",
    fisheries={
        "trawl": {"stock": "cod", "fleet": "trawl", "max_f": 0.2, "bycatch": {"hake": 0.5}},
        "nets": {"stock": "cod", "fleet": "nets", "max_f": 0.1, "closed_years": [4]},
        "hake": {"max_f": 0.3, "bycatch": {"cod": 0.1}, "current_f": 0.5},
    },
    limit_total_f=False,
    targets={
        "hake": {"level": 30_000, "year": 7},
        "both": {"level": 70_000, "stocks": ["cod", "hake"], "of": "biomass"},
    },
)


@pytest.fixture(scope="module")
def planned():
    return gm.plan(STOCKS, PLAN, years=4)


@pytest.mark.parametrize("behaviour", ["effort", "own_stock", "min", "max"])
def test_without_noise_the_loop_repeats_the_plan(planned, behaviour):
    following = gm.Following(behaviour=behaviour)
    save = ["ssb", "landings", "fbar"]
    followed = gm.follow_plan(STOCKS, PLAN, planned, following, years=4, replicates=1, save=save)
    years = followed.squeeze("replicate").sel(year=planned.year)
    np.testing.assert_allclose(years.ssb, planned.ssb, rtol=1e-9)
    np.testing.assert_allclose(years.fbar, planned.fbar, rtol=1e-9)
    np.testing.assert_allclose(years.landings, planned.catch, rtol=1e-9)
    assert not followed.prob_missed_hake.any()
    assert not followed.prob_missed_both.any()


def test_the_chance_of_a_miss_is_that_of_the_noise():
    """Only recruits spawn, so the SSB is lognormal about the plan's."""
    stock = cod(noise=None, maturity=[1, 0, 0, 0, 0, 0, 0], stock_weight=1)
    rebuilding = gm.Rebuilding(targets={"safe": {"level": 2000}}, fisheries={"f": {"max_f": 0.3}})
    following = gm.Following(recruitment_noise=gm.Lognormal(sigma=0.5, centre="median"))
    planned = gm.plan(stock, rebuilding, years=3)
    followed = gm.follow_plan(stock, rebuilding, planned, following, years=3, replicates=4000)
    expected = norm.cdf(np.log(2000 / 3000) / 0.5)
    assert abs(followed.prob_missed_safe - expected) < 3 * followed.prob_missed_safe_se


def test_what_the_loop_lacks_is_refused(planned):
    with pytest.raises(
        gm.InputError, match=r"plan\.implementation_bias: is not in the closed loop"
    ):
        gm.follow_plan(STOCKS, PLAN.replace(implementation_bias=1.1), planned, years=4)
    with pytest.raises(gm.InputError, match="planned: was made with years = 4, not 5"):
        gm.follow_plan(STOCKS, PLAN, planned, years=5)
    with pytest.raises(gm.InputError, match="planned: was made with quantity = landings, not"):
        gm.follow_plan(STOCKS, PLAN.replace(quantity="catch"), planned, years=4)
    with pytest.raises(gm.InputError, match="planned: is not a plan of these stocks"):
        gm.follow_plan(STOCKS, PLAN, planned.isel(stock=[0]), years=4)
    production = gm.ProductionStock(growth_rate=0.5, carrying_capacity=1000, biomass=100)
    with pytest.raises(gm.InputError, match="has no ages"):
        gm.follow_plan(production, gm.Rebuilding(), planned, years=4)
