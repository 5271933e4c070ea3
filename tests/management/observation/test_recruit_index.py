"""An index of the recruits after the last data year."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpumse as gm
from tests.stocks import COD, CURVES, baranov, cod

AR1 = gm.Lognormal(sigma=0.6, rho=0.5)
STOCK = cod(noise=AR1, curve=CURVES["beverton_holt"])
BY_TAC = gm.ConstantF(f=0.3, scale="apical", control="catch")


@gm.rule
def tells_the_recruits(outlook):
    return 0.1 * outlook.population.numbers[0]


def simulate(stock, rule, index, replicates=3, years=8, backend="auto", **procedure):
    procedure = gm.Procedure(rule=rule, recruit_index=index, **procedure)
    save = ["tac", "recruits", "numbers", "ssb", "fbar"]
    return gm.simulate(
        stock, procedure, years=years, replicates=replicates, save=save, backend=backend
    )


@pytest.mark.parametrize(("data_lag", "advice_lag"), [(1, 0), (1, 1), (2, 0), (0, 1)])
def test_a_perfect_index_makes_a_perfect_forecast(data_lag, advice_lag):
    index = gm.RecruitIndex(years_ahead=data_lag + advice_lag)
    stock = STOCK.replace(recruitment=STOCK.recruitment.replace(multiplier=np.arange(1, 9)))
    run = simulate(stock, BY_TAC, index, data_lag=data_lag, advice_lag=advice_lag)
    for year in (4, 8):
        true = run.sel(year=year, replicate=2)
        tac = baranov(true.numbers.values, 0.3 * COD["selectivity"], 0.2, COD["catch_weight"])
        assert true.tac == pytest.approx(tac)


def test_an_assessment_takes_it_too_and_the_curve_gives_the_years_beyond():
    stages = {"observer": "catch_at_age", "estimator": gm.FullAssessment(method=gm.Adapt())}
    index = gm.RecruitIndex(years_ahead=gm.each("ahead", [1, 2]), bias=0.9)
    run = simulate(cod(), tells_the_recruits(), index, first_year=6, advice_lag=1, **stages)
    run = run.sel(year=[7, 8])
    assert_allclose(run.tac.sel(ahead=1), 0.1 * 3000)
    assert_allclose(run.tac.sel(ahead=2), 0.1 * 0.9 * run.recruits.sel(ahead=2))


def test_parents_that_have_yet_to_spawn_are_fished_at_last_years_effort():
    stock = STOCK.replace(f_before_spawning=0.5)
    run = simulate(stock, tells_the_recruits(), gm.RecruitIndex(), advice_lag=1).sel(replicate=1)
    f = COD["selectivity"] / COD["selectivity"].mean() * run.fbar.sel(year=1).item()
    foreseen = run.numbers.sel(year=2).values @ (
        np.exp(-f / 2) * COD["stock_weight"] * COD["maturity"]
    )
    ssb = run.ssb.sel(year=2).item()
    ratio = foreseen / (5000 + foreseen) / (ssb / (5000 + ssb))
    assert ratio < 0.995
    assert run.tac.sel(year=3) == pytest.approx(0.1 * ratio * run.recruits.sel(year=3).item())


def test_looking_ahead_changes_no_bit_of_the_truth():
    @gm.rule(sets="fbar")
    def looks_but_stays(outlook):
        return 0.3 + 0 * outlook.population.numbers[0]

    stock = STOCK.replace(survival_noise=gm.Lognormal(sigma=0.1, rho=0.5))
    index = gm.each("index", none=None, far=gm.RecruitIndex(years_ahead=2, noise=AR1))
    run = simulate(stock, looks_but_stays(), index, advice_lag=2)
    assert_array_equal(*run.numbers.values)


def test_each_year_class_has_one_error_of_the_stated_size():
    index = gm.RecruitIndex(years_ahead=2, noise=AR1.replace(centre="median"))
    lags = gm.each("lag", [1, 2])
    run = simulate(cod(), tells_the_recruits(), index, replicates=2000, years=4, advice_lag=lags)
    sooner, later = np.log(10 * run.tac / run.recruits).sel(year=[3, 4]).values
    assert_allclose(sooner, later, atol=1e-12)
    assert_allclose(
        [later.mean(), later.std(), np.corrcoef(later.T)[0, 1]], [0, 0.6, 0.5], atol=0.04
    )


@pytest.mark.parametrize("period", [1, 2])
def test_a_rule_that_looks_past_the_advice_year_meets_its_target(backend_name, period):
    rule = gm.MultiannualTac(period=period, target_ssb=25_000)
    stock = STOCK.replace(maturity=1, start=gm.Equilibrium(f=0.25))
    run = simulate(stock, rule, gm.RecruitIndex(years_ahead=period), years=3, backend=backend_name)
    if period == 2:  # the second year class comes of parents that were fished otherwise
        assert abs(run.ssb.sel(year=3) / 25_000 - 1).max() < 0.01
    else:
        assert_allclose(run.ssb.sel(year=2), 25_000)


def test_replanning_expects_the_recruits_that_were_seen():
    rule = gm.Replanning(objective=["max_harvest"], horizon=1, target_ssb=30_000)
    run = simulate(STOCK.replace(maturity=1), rule, gm.RecruitIndex(), replicates=2, years=2)
    assert_allclose(run.ssb.sel(year=2), 30_000, rtol=2e-3)
