"""A fleet's catchability at age, and its following of a stock's biomass."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.engines.comparing import on_both_engines
from tests.fisheries import ADVICE, GEARS, two_stocks
from tests.stocks import COD, cod

YOUNG = np.linspace(2, 0.2, 7)
EFFECT = {"power": 0.5, "biomass": 20_000}
SAVED = ["ssb", "catch", "fbar", "effort", "fleet_catch", "quota"]


def run(fishery, procedure=ADVICE, **options):
    return gm.simulate(fishery, procedure, **{"years": 6, "replicates": 3, "save": SAVED} | options)


def fleets(nets, **trawl):
    return {
        "trawl": {"catchability": {"cod": 0.1, "sprat": 0.1}, **trawl},
        "nets": {"catchability": {"cod": 0.1}, **nets},
    }


@pytest.mark.parametrize("behaviour", ["min", "max"])
def test_a_factor_at_age_is_a_gear_of_ones_own(behaviour, backend_name):
    """The default quotas and the advice of an effort follow it too."""
    plain = xr.DataArray([COD["selectivity"]] * 2, GEARS.coords)
    start = gm.Numbers(numbers=3000 * 0.6 ** np.arange(7))
    sprat = cod(ages=4)
    options = {"behaviour": behaviour, "capacity": 5}
    factor = two_stocks(
        stocks={"cod": cod(start=start), "sprat": sprat},
        fleets=fleets({"catchability_at_age": {"cod": YOUNG}}),
        **options,
    )
    geared = cod(start=start, selectivity=plain * [np.ones(7), YOUNG])
    gear = two_stocks(stocks={"cod": geared, "sprat": sprat}, fleets=fleets({}), **options)
    for rule in (gm.ConstantCatch(tac=5000), gm.ConstantF(f=0.2, control="effort")):
        procedure = gm.Procedure(rule=rule)
        found, expected = (run(one, procedure, backend=backend_name) for one in (factor, gear))
        xr.testing.assert_allclose(found[SAVED], expected[SAVED], rtol=1e-8)


def test_the_default_capacity_is_the_effort_of_the_greatest_fbar(backend_name):
    stock = cod(max_f=0.9, max_f_scale="fbar")
    nets = {"catchability_at_age": {"cod": YOUNG}, "abundance_effect": {"cod": EFFECT}}
    fishery = two_stocks(stocks={"cod": stock, "sprat": cod(ages=4, max_f=9)}, fleets=fleets(nets))
    result = run(fishery, gm.Procedure(rule=gm.ConstantCatch(tac=1e9)), backend=backend_name)
    np.testing.assert_allclose(result.fbar.sel(stock="cod"), 0.9)


def test_catchability_follows_each_replicates_biomass():
    fishery = two_stocks(
        fleets=fleets({"abundance_effect": {"cod": EFFECT}}), behaviour="status_quo"
    )
    result = run(fishery, save=["biomass", "fleet_fbar"]).sel(stock="cod")
    ratio = result.fleet_fbar.sel(fleet="nets") / result.fleet_fbar.sel(fleet="trawl")
    np.testing.assert_allclose(ratio, np.sqrt(result.biomass / 20_000))


def test_a_stock_of_which_no_age_is_caught_chokes_no_fleet():
    by_year = xr.DataArray([1, 1, 0, 1, 1, 1], {"year": range(1, 7)})
    fishery = two_stocks(fleets=fleets({}, catchability_at_age={"sprat": by_year}))
    tacs = {"cod": 5000, "sprat": 0}
    result = run(fishery, {k: gm.Procedure(rule=gm.ConstantCatch(tac=t)) for k, t in tacs.items()})
    assert ((result.effort.sel(fleet="trawl") > 0) == (by_year == 0)).all()


def varied_fishery():
    """With all that goes by age, year or abundance."""
    by_year = xr.DataArray(np.linspace(0.3, 0.9, 6), {"year": range(1, 7)})
    noise = gm.Lognormal(sigma=by_year, rho=0.5, sigma_of="innovation")
    stocks = {
        "cod": cod(selectivity=GEARS, noise=noise),
        "sprat": cod(ages=4, lag=0, noise=gm.Lognormal(sigma=by_year, rho=0.3, clip=2)),
    }
    effect = EFFECT | {"power": gm.each("power", [-0.3, 0.5])}
    trawl = {"catchability_at_age": {"sprat": YOUNG[:4]}, "abundance_effect": {"sprat": effect}}
    nets = {"catchability_at_age": {"cod": xr.DataArray(YOUNG, dims="age") ** by_year}}
    return two_stocks(stocks=stocks, fleets=fleets(nets, **trawl), recruitment_correlation=0.4)


VARIED = {
    "years": 6,
    "replicates": 9,
    "save": SAVED,
    "statistics": gm.Performance(limit=30_000, names=["severity"]),
}


@pytest.mark.slow
def test_both_engines_give_the_same_bits():
    results = on_both_engines(varied_fishery(), ADVICE, backend="native", **VARIED)
    assert (results.severity > 0).all()


@pytest.mark.parametrize(
    ("nets", "message"),
    [
        ({"catchability_at_age": {"cod": [1, 2]}}, "cod: has 2 values, but there are 7 ages"),
        ({"catchability_at_age": {"sprat": 2}}, "sprat: is a stock that it does not catch"),
        ({"abundance_effect": {"hake": EFFECT}}, "abundance_effect.hake: there is no stock"),
        ({"catchability_at_age": {"cod": {"year": [1], "values": [1]}}}, "does not line up"),
    ],
)
def test_bad_factors_are_refused(nets, message):
    with pytest.raises(gm.InputError, match=message):
        run(two_stocks(fleets=fleets(nets)))
