"""Options that are each right alone, taken together."""

import numpy as np
import pytest

import gpumse as gm

CURVE = gm.BevertonHolt(a=1000, b=800)
TWO_FLEETS = {
    "fleet": ["young", "old"],
    "age": [1, 2, 3, 4],
    "values": [[0.3, 0.2, 0, 0], [0, 0.8, 1, 1]],
}


def by_fleet(young, old):
    return {"fleet": ["old", "young"], "values": [old, young]}


def stock(**changes):
    fields = {
        "ages": [1, 2, 3, 4],
        "natural_mortality": 0.2,
        "stock_weight": [1, 2, 3, 4],
        "maturity": [0, 0.5, 1, 1],
        "selectivity": [0.3, 1, 1, 1],
        "recruitment": gm.Recruitment(curve=CURVE),
        "start": gm.Equilibrium(f=0.3),
    }
    return gm.Stock(**fields | changes)


def run(stock, *save, years=4, statistics=None, backend="numpy", **procedure):
    options = {"replicates": 2, "backend": backend, "statistics": statistics, "save": save}
    return gm.simulate(stock, gm.Procedure(**procedure), years=years, **options).isel(replicate=0)


def test_one_tac_is_capped_on_the_sum_of_the_fleets_first_tacs():
    result = run(
        stock(selectivity=TWO_FLEETS), "tac", rule=gm.ConstantCatch(tac=700), cap=gm.TacCap(),
        interim=gm.ConstantCatch(tac=by_fleet(100, 900)), advice_lag=1,
    )  # fmt: skip
    np.testing.assert_allclose(result.tac, [1000, 800, 700, 700])


def test_a_first_tac_of_catch_bounds_a_tac_of_landings():
    options = {"interim": gm.ConstantCatch(tac=1000), "advice_lag": 1}
    half_landed = stock(landed_share=0.5)
    rule = gm.ConstantCatch(tac=10, quantity="landings")
    capped = run(half_landed, "tac", rule=rule, cap=gm.TacCap(), **options)
    np.testing.assert_allclose(capped.tac, [1000, 400, 320, 256])
    steady = run(half_landed, "tac", rule=gm.IndexRule(gain=0, quantity="landings"), **options)
    np.testing.assert_allclose(steady.tac, [1000, 500, 500, 500])


def test_the_interim_f_cannot_go_through_a_forecast():
    with pytest.raises(gm.InputError, match=r"interim\.control"):
        gm.Procedure(rule=gm.ConstantF(f=0.1), interim=gm.ConstantF(f=0.3, control="catch"))


def test_functions_that_work_in_place_change_nothing_else():
    @gm.rule
    def in_place(outlook, share=0.9):
        tac = outlook.last_tac
        tac *= share
        for array in (share, outlook.ssb, outlook.population.numbers, *outlook.indices):
            array *= 0
        return tac

    @gm.statistic
    def emptied(catch):
        catch *= 0
        return catch[0]

    statistics = gm.Performance(own={"emptied": emptied()})
    tacs = 1000 * 0.9 ** np.arange(4)
    for lag in (0, 1):
        result = run(
            stock(), "catch", rule=in_place(), interim=gm.ConstantCatch(tac=1000),
            advice_lag=lag, statistics=statistics,
        )  # fmt: skip
        np.testing.assert_allclose(result.catch, tacs * (1 if lag else 0.9))


def test_an_infinite_tac_is_fished_at_the_cap(backend_name):
    @gm.rule
    def boundless(outlook):
        return np.inf

    result = run(stock(), "fishing_mortality", rule=boundless(), backend=backend_name)
    np.testing.assert_allclose(result.fishing_mortality.max("age"), 3)
    assert result.prob_capped == 1


@pytest.mark.parametrize("sets", ["catch", "fbar"])
@pytest.mark.parametrize(("wrong", "failed"), [(np.nan, 1), (-1, 0)])
def test_a_fleet_without_a_sound_target_is_closed(sets, wrong, failed):
    @gm.rule(sets=sets)
    def lopsided(outlook):
        return np.array([[wrong], [0.2]])

    result = run(stock(selectivity=TWO_FLEETS), "fleet_catch", rule=lopsided())
    np.testing.assert_array_equal(result.fleet_catch.sel(fleet="young"), 0)
    assert (result.fleet_catch.sel(fleet="old") > 0).all()
    assert result.prob_failed == failed


def test_a_neighbour_that_is_fished_before_spawning_changes_no_bit():
    rule = gm.AdviceRule(f_target=0.3, trigger=9000)
    both = run(stock(f_before_spawning=gm.each("before", [0, 0.3])), "catch", rule=rule)
    np.testing.assert_array_equal(both.catch.sel(before=0), run(stock(), "catch", rule=rule).catch)


@pytest.mark.parametrize("data_lag", [0, 2])
@pytest.mark.parametrize("first_year", [1, 6])
def test_an_index_rule_has_every_data_year_once(data_lag, first_year):
    result = run(
        stock(), "tac", "ssb", years=7, rule=gm.IndexRule(), data_lag=data_lag,
        first_year=first_year, interim=gm.ConstantCatch(tac=500),
    )  # fmt: skip
    known = result.ssb.sel(year=slice(1, 6 - data_lag)).values[-5:]
    ratio = result.tac.sel(year=6) / result.tac.sel(year=5)
    assert ratio == pytest.approx(known[-2:].mean() / known[:-2].mean())


def test_the_parents_of_coming_recruits_are_estimated_too():
    @gm.rule
    def coming_recruits(outlook):
        return outlook.population.numbers[0]

    late = stock(recruitment=gm.Recruitment(curve=CURVE, lag=3))
    result = run(
        late, "tac", "ssb", rule=coming_recruits(), estimator=gm.ShortCut(bias=0.5), advice_lag=1
    )
    parents = 0.5 * float(result.ssb[0])
    assert result.tac[1] == pytest.approx(1000 * parents / (800 + parents))


def test_a_forecast_by_fleet_spawns_after_the_fleets_own_efforts():
    seen = []

    @gm.rule(sets="fbar")
    def watching(outlook):
        seen.append(outlook.population.numbers[0, 0])
        return np.array([[0.1], [0.2]])

    early = stock(
        selectivity=TWO_FLEETS,
        f_before_spawning=0.5,
        recruitment=gm.Recruitment(curve=CURVE, lag=0),
    )
    interim = gm.ConstantF(f=by_fleet(0.1, 0.2))
    result = run(early, "recruits", rule=watching(), interim=interim, advice_lag=1)
    np.testing.assert_allclose(seen[-4:-1], result.recruits[1:])


def test_the_last_residual_fades_through_a_first_year_whose_recruits_are_given():
    noise = gm.Lognormal(sigma=0, rho=0.5, previous=0.8)
    recruitment = gm.Recruitment(curve=gm.Constant(recruits=1), noise=noise)
    known = stock(recruitment=recruitment, start=gm.Numbers(numbers=1))
    result = run(known, "recruits", rule=gm.ConstantF(f=0))
    np.testing.assert_allclose(np.log(result.recruits), [0, 0.2, 0.1, 0.05])


def test_the_trigger_of_the_stochastic_points_sees_the_true_ssb():
    weights = {"past_year": [1, 2], "values": [1, 3]}
    long_term = gm.StochasticEquilibrium(limit=1, trigger=1e4, f_cv=0, steps=4, years=4, kept=1)
    job = long_term.simulation(stock(stock_weight=weights))
    result = run(job.stock, "ssb", "fbar", **dict(job.procedure)).sel(rule="trigger", f_target=1)
    np.testing.assert_allclose(result.fbar, result.ssb / 1e4)


def test_a_cap_holds_a_closure_of_every_fleet_after_one_first_tac():
    result = run(
        stock(selectivity=TWO_FLEETS), "tac", rule=gm.ConstantCatch(tac=by_fleet(0, 0)),
        cap=gm.TacCap(closure="capped"), interim=gm.ConstantCatch(tac=1000), advice_lag=1,
    )  # fmt: skip
    np.testing.assert_allclose(result.tac, [1000, 800, 640, 512])


def test_banking_does_not_hand_on_a_failed_year():
    @gm.rule
    def failing_once(outlook):
        return np.nan if outlook.year == 2 else 100

    result = run(stock(), "catch", rule=failing_once(), banking=gm.Banking(rates=[0.1]))
    np.testing.assert_allclose(result.catch, [110, 0, 110, 100])


def test_what_would_spoil_a_result_is_refused_before_the_run():
    with pytest.raises(gm.InputError, match="above the trigger"):
        gm.HockeyStickRule(f_target=0.2, limit=1000, trigger=gm.each("trigger", [500, 4000]))
    with pytest.raises(gm.InputError, match="built-in"):
        gm.Performance(own={"risk": {"kind": "mean", "of": "catch"}})
    with pytest.raises(gm.InputError, match="confirm_replicates"):
        gm.tune(
            stock(natural_mortality={"replicate": [0, 1], "values": [0.1, 0.2]}),
            gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.5]))),
            gm.Tuning(maximise="mean_catch", confirm_replicates=3),
            years=2, statistics=gm.Performance(), backend="numpy",
        )  # fmt: skip
