"""Bycatch by age, year and abundance, and what a plan does to each fishery, against plain loops."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.planning.cases import planning, solve, stock

YEARS = 5
COD = stock(gm.Constant(recruits=800), fbar_ages=[2, 5])
STOCKS = {"cod": COD, "hake": stock()}
AGES = slice(1, 5)


def held(f, **fields):
    return gm.Fishery(min_f=f, max_f=f, **fields)


def cod_by_loops(directed, shares, power=0, reference=1):
    """Return each year's Fbar, the cod fishery's catch, and that of the others."""
    n = COD.start.numbers.values.copy()
    m, weight = COD.natural_mortality.values, COD.stock_weight.values
    selectivity = COD.selectivity.values / COD.selectivity.values[AGES].mean()
    rows = []
    for share in shares:
        other = selectivity * share * (n @ weight / reference) ** power
        f = selectivity * directed + other
        dying = n * weight * -np.expm1(-f - m) / (f + m)
        rows.append([f[AGES].mean(), dying @ (f - other), dying @ other])
        left = n * np.exp(-f - m)
        n = np.array([800, *left[:-2], left[-2:].sum()])
    return np.transpose(rows)


@pytest.mark.parametrize("seed", range(6))
def test_bycatch_is_that_of_plain_loops(seed, backend_name):
    rng = np.random.default_rng(seed)
    shares = xr.DataArray(rng.uniform(0, 1, (YEARS, 7)), dims=["year", "age"])
    share = [shares, shares[0], shares[:, 0]][seed % 3]
    power = rng.uniform(-0.8, 1.5) * (seed > 2)
    effect = {"cod": {"power": power, "biomass": 1000}} if power else {}
    fisheries = {
        "cod": held(0.1),
        "hake": held(0.3, bycatch={"cod": share}, abundance_effect=effect),
    }
    job = planning(STOCKS, YEARS, fisheries=fisheries, limit_total_f=False)
    result = solve(job, backend=backend_name)
    fbar, own, other = cod_by_loops(0.1, 0.3 * share.broadcast_like(shares).values, power, 1000)
    np.testing.assert_allclose(result.fbar.sel(stock="cod"), fbar, 1e-10)
    np.testing.assert_allclose(result.total_f.sel(fishery="cod"), fbar, 1e-10)
    np.testing.assert_allclose(result.catch.sel(stock="cod"), own + other, 1e-10)
    np.testing.assert_allclose(result.directed_catch, [own.sum(), result.catch_hake], 1e-10)
    np.testing.assert_allclose(result.bycatch_taken, [0, other.sum()], 1e-10)
    np.testing.assert_allclose(result.stock_catch, [(own + other).sum(), result.catch_hake], 1e-10)
    np.testing.assert_allclose(result.mean_total_f, [fbar.mean(), 0.3], 1e-10)
    at_reference = cod_by_loops(0, share.broadcast_like(shares).values)[0].mean()
    np.testing.assert_allclose(result.bycatch_share, [[1, 0], [at_reference, 1]], 1e-10)
    np.testing.assert_allclose(result.mean_directed_f, [0.1, 0.3], 1e-10)


@pytest.mark.parametrize("solver", ["scipy", "batched"])
def test_the_limit_on_total_f_holds_the_fishery_that_causes_the_bycatch(solver):
    share = np.linspace(1.5, 0.3, 7)
    effect = {"cod": {"power": 0.5, "biomass": 1000}}
    hake = gm.Fishery(bycatch={"cod": share}, abundance_effect=effect)
    fisheries = {"cod": gm.Fishery(max_f=0.1, closed_years=[1, 2, 3]), "hake": hake}
    result = solve(planning(STOCKS, 3, fisheries=fisheries, solver=solver))
    directed = result.directed_f.sel(fishery="hake").values
    fbar, *_ = cod_by_loops(0, directed[:, None] * share, 0.5, 1000)
    np.testing.assert_allclose(fbar, 0.1, 2e-4)
    assert result.fishery_closed_years.values.tolist() == [3, 0]
    assert (result.closed_years_cod, result.closed_years_hake, result.closed_years) == (3, 0, 0)


def test_bycatch_that_is_alike_at_all_ages_gives_the_plan_of_one_number():
    plans = [
        solve(planning(STOCKS, fisheries={"cod": {"max_f": 0.2}, "hake": {"bycatch": {"cod": s}}}))
        for s in (0.4, [0.4] * 7)
    ]
    np.testing.assert_allclose(plans[0].directed_f, plans[1].directed_f, atol=1e-5)
    np.testing.assert_allclose(plans[0].bycatch_taken, plans[1].bycatch_taken, 1e-5)


def test_random_bycatch_leaves_the_directed_f_alone():
    fisheries = {"cod": held(0.1), "hake": held(0.3, bycatch={"cod": 0.5})}
    plan = {"bycatch_noise": gm.Lognormal(sigma=0.4), "limit_total_f": False, "training_draws": 2}
    job = planning(STOCKS, 3, fisheries=fisheries, **plan)
    fbar = solve(job, replicates=4000, save=["fbar"]).fbar
    np.testing.assert_allclose(fbar.sel(stock="hake"), 0.3)
    error = np.log((fbar.sel(stock="cod") - 0.1) / 0.15)
    np.testing.assert_allclose(error.std("replicate"), 0.4, atol=0.02)
    np.testing.assert_allclose(error.mean("replicate"), -0.08, atol=0.025)


EFFECT = {"power": 1, "biomass": 1}


@pytest.mark.parametrize(
    ("hake", "message"),
    [
        ({"bycatch": {"cod": [1, 2]}}, "bycatch.cod: has 2 values, but there are 7 ages"),
        ({"bycatch": {"skate": [1, 2]}}, "bycatch.skate: cannot vary by age"),
        ({"bycatch": {"cod": {"year": [1, 2], "values": [1, 2]}}}, "cod: has year 1.* not line up"),
        ({"abundance_effect": {"cod": EFFECT}}, "abundance_effect.cod: is not in the fishery's"),
        ({"abundance_effect": {"cod": EFFECT | {"power": -1}}}, "power: must be above -1"),
    ],
)
def test_bad_bycatch_is_refused(hake, message):
    skate = gm.ProductionStock(growth_rate=0.4, carrying_capacity=900, biomass=300)
    with pytest.raises(gm.InputError, match=message):
        solve(planning(STOCKS | {"skate": skate}, fisheries={"hake": hake}))


def test_severity_is_the_mean_of_the_shortfalls_that_occur():
    targets = {"ssb": {"level": 1500, "penalty": 0.1}}
    job = planning(stock(noise=gm.Lognormal(sigma=0.7)), targets=targets, training_draws=20)
    result = solve(job, replicates=400)
    short = (1500 - result.ssb.squeeze("stock")).where(lambda gap: gap > 0.15)
    np.testing.assert_allclose(result.severity_ssb, short.mean("replicate").fillna(0))
    np.testing.assert_allclose(result.mean_severity_ssb, short.mean())
    last = short.isel(year=-1)
    np.testing.assert_allclose(result.final_severity_ssb, last.mean())
    error = last.std(ddof=1) / np.sqrt(last.count())
    np.testing.assert_allclose(result.final_severity_ssb_se, error, 0.4)
    product = result.mean_prob_below_ssb * result.mean_severity_ssb
    np.testing.assert_allclose(product, result.mean_risk_ssb)
