"""Statistics by stock and by fleet, against the saved trajectories; and tuning on them."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.variables import MIXED_VARIABLES
from tests.fisheries import ADVICE, random_fishery, two_stocks
from tests.stocks import cod

LIMITS = xr.DataArray([45_000, 20_000, 14_000], {"stock": ["cod", "hake", "sprat"]})
POOLED = ["replicate", "year"]
NAMES = [
    *("prob1", "prob3", "prob_any_below", "prob_any_ever_below", "prob3_any", "catch_over_tac"),
    *("quota_uptake", "prob_choke", "prob_at_capacity", "mean_profit", "prob_loss"),
    *("mean_total_revenue", "mean_over_quota_discards"),
]
STATISTICS = gm.Performance(limit={"sprat": 14_000, "cod": 45_000, "hake": 20_000}, names=NAMES)


@pytest.fixture(scope="module")
def results():
    fishery, procedures = random_fishery(2)
    return gm.simulate(
        fishery.replace(money_unit="EUR"),
        procedures | {"hake": ADVICE},
        years=6,
        replicates=60,
        statistics=STATISTICS,
        save=list(MIXED_VARIABLES),
    )


def test_each_statistic_is_that_of_the_trajectories(results):
    low = results.ssb < LIMITS
    quota = results.quota.sum(POOLED)
    expected = {
        "prob1": low.mean(POOLED),
        "prob3": low.mean("replicate").max("year"),
        "prob_any_below": low.any("stock").mean(),
        "prob_any_ever_below": low.any(["stock", "year"]).mean(),
        "prob3_any": low.any("stock").mean("replicate").max(),
        "risk_any": low.any("stock").mean("replicate"),
        "catch_over_tac": results.quota_used.sum([*POOLED, "fleet"]) / results.tac.sum(POOLED),
        "quota_uptake": results.quota_used.sum(POOLED) / quota.where(quota > 0),
        "prob_choke": results.choked.where(results.tac.notnull() & results.need.notnull()).mean(
            POOLED
        ),
        "prob_at_capacity": (results.fleet_status == gm.Status.CAPPED).mean(POOLED),
        "mean_profit": results.profit.mean(POOLED),
        "mean_total_revenue": results.revenue.sum("fleet").mean(),
        "mean_over_quota_discards": results.over_quota_discards.mean(POOLED),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(results[name], values, rtol=1e-12, err_msg=name)
        assert values.max() > 0, name
    assert results.prob1.max() < results.prob_any_below < results.prob1.sum()
    assert results.tac.sel(stock="hake", year=1).isnull().all()
    assert results.revenue.attrs["units"] == "EUR"


def test_new_statistics_and_a_replay_come_from_the_results(results):
    again = gm.summarise(results, STATISTICS)
    for name in NAMES:
        np.testing.assert_allclose(again[name], results[name], rtol=1e-12, err_msg=name)
    replayed = gm.replay(results, 17)
    np.testing.assert_array_equal(replayed.fleet_catch, results.fleet_catch.sel(replicate=17))


STEADY = {"cod": cod(noise=None), "sprat": cod(ages=4, noise=None)}
RANGES = {
    name: gm.Procedure(rule=gm.ConstantF(f=gm.each(f"f_{name}", [0.1, 0.3, 0.5]), control="catch"))
    for name in STEADY
}


def steady_ssb(stock, f):
    return gm.equilibrium(stock, f=[f])["ssb"].item()


def tune(fleets, limit, **tuning):
    statistics = gm.Performance(limit=limit, windows={"long": [60, 60]}, names=["mean_catch"])
    fishery = gm.MixedFishery(stocks=STEADY, fleets=fleets)
    goal = gm.Tuning(window="long", refinements=2, **tuning)
    return gm.tune(fishery, RANGES, goal, years=60, statistics=statistics, replicates=1)


def test_tuning_keeps_every_stock_safe_across_their_ranges():
    """Each stock has its own fleet, so each F stops where that stock's SSB meets its limit."""
    limits = {"cod": steady_ssb(STEADY["cod"], 0.17), "sprat": steady_ssb(STEADY["sprat"], 0.22)}
    fleets = {name: {"f_share": {name: 1}} for name in STEADY}
    safe = {"statistic": "prob3", "window": "long", "at_most": 0.05}
    tuned = tune(fleets, limits, maximise="mean_total_catch", subject_to=[safe])
    assert (tuned.best_f_cod, tuned.best_f_sprat) == (0.15, 0.2)
    assert tuned.tuned_prob3_long.dims == ("trial", "stock")


def test_tuning_takes_the_stock_and_fleet_that_are_named():
    fleets = {
        "trawl": {"f_share": {"cod": 1, "sprat": 0.5}},
        "seine": {"f_share": {"sprat": 0.5}, "behaviour": "status_quo"},
    }
    busy = {"statistic": "mean_effort", "window": "long", "at": {"fleet": "trawl"}, "at_most": 0.81}
    tuned = tune(fleets, 1, minimise="mean_ssb", at={"stock": "cod"}, subject_to=[busy])
    efforts = tuned.tuned_mean_effort_long
    np.testing.assert_allclose(efforts.sel(trial="fresh"), [0.8, 1], rtol=0.02)
    assert not efforts.sel(trial="no fishing").any()


@pytest.mark.parametrize(
    ("tuning", "message"),
    [
        ({"maximise": "mean_catch"}, "tuning.at: is required, as mean_catch goes by stock"),
        ({"maximise": "mean_catch", "at": {"stock": "cot"}}, "tuning.at.stock: .* mean 'cod'"),
        ({"maximise": "mean_total_catch", "at": {"fleet": "a"}}, "does not go by fleet"),
        ({"maximise": "mean_total_profit"}, "'total_profit' is not at hand"),
    ],
)
def test_an_objective_must_be_one_number(tuning, message):
    with pytest.raises(gm.InputError, match=message):
        tune(two_stocks().fleets, 1, **tuning)


def test_an_own_statistic_reads_a_variable_of_the_fleets_unless_it_is_given_a_value(results):
    @gm.statistic
    def years_over_quota(fleet_catch, quota):
        return (fleet_catch > 1.01 * quota).sum(axis=0)

    own = {"read": years_over_quota(), "given": years_over_quota(quota=500)}
    found = gm.summarise(results, gm.Performance(names=(), own=own))
    for name, quota in {"read": results.quota, "given": 500}.items():
        expected = (results.fleet_catch > 1.01 * quota).sum("year").mean("replicate")
        np.testing.assert_allclose(found[name], expected)
