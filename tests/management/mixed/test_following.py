"""A plan that is followed in the closed loop, against the planner's own projection."""

import numpy as np
import pytest
import xarray as xr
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


YEARS = xr.DataArray([1, 0.5, 0, 1.5], {"year": range(3, 7)})
AT_AGE = xr.DataArray(np.linspace(0.9, 0.1, 7), {"age": range(1, 8)})
VARYING = PLAN.replace(
    fisheries={
        "trawl": PLAN.fisheries["trawl"].replace(
            bycatch={"hake": AT_AGE**YEARS * YEARS, "sprat": 0.4 * YEARS},
            abundance_effect={"sprat": {"power": -0.4, "biomass": 9000}},
        ),
        "nets": PLAN.fisheries["nets"].replace(bycatch={"hake": 0.2 * YEARS.drop_vars("year")}),
        "hake": PLAN.fisheries["hake"].replace(
            bycatch={"cod": AT_AGE}, abundance_effect={"cod": {"power": 0.6, "biomass": 30_000}}
        ),
    },
    control="flexible",
    targets={"hake": {"level": 25_000, "year": 7}},
)


@pytest.mark.parametrize("behaviour", ["effort", "min"])
@pytest.mark.parametrize("lag", [0, 1])
def test_the_loop_repeats_a_plan_with_bycatch_by_age_year_and_abundance(behaviour, lag):
    sprat = cod(noise=None, ages=4, curve=CURVES["beverton_holt"])
    stocks = STOCKS | {"sprat": sprat.replace(recruitment=sprat.recruitment.replace(lag=lag))}
    planned = gm.plan(stocks, VARYING, years=4)
    assert (planned.fishery_closed_years < 4).all()
    save = ["ssb", "landings", "fbar", "fleet_landings"]
    following = gm.Following(behaviour=behaviour)
    followed = gm.follow_plan(stocks, VARYING, planned, following, years=4, replicates=1, save=save)
    years = followed.squeeze("replicate").sel(year=planned.year)
    np.testing.assert_allclose(years.ssb, planned.ssb, rtol=1e-9)
    np.testing.assert_allclose(years.fbar, planned.fbar, rtol=1e-9)
    np.testing.assert_allclose(years.landings, planned.catch, rtol=1e-9)
    fleets = years.fleet_landings.sel(fleet=[f"{name} fishery" for name in VARYING.fisheries])
    caught = fleets.sum(["year", "stock"])
    np.testing.assert_allclose(caught, planned.directed_catch + planned.bycatch_taken, rtol=1e-9)


def test_a_noise_by_year_must_cover_the_plan(planned):
    def follow(sigma):
        following = gm.Following(recruitment_noise=gm.Lognormal(sigma=sigma))
        return gm.follow_plan(STOCKS, PLAN, planned, following, years=4, replicates=20)

    spread = follow(0.4 * YEARS).recruits.sel(stock="cod", control="constant").std("replicate")
    assert (spread.sel(year=[4, 5, 6]) > 1).values.tolist() == [True, False, True]
    with pytest.raises(gm.InputError, match=r"following.recruitment_noise.sigma: has 2 values"):
        follow([0.2, 0.3])
    with pytest.raises(gm.InputError, match="does not line up"):
        follow(YEARS[:2])
