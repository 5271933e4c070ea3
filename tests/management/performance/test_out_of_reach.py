"""The share of periods in which no TAC reaches the target."""

import numpy as np
import pytest

import gpumse as gm
from tests.stocks import cod

SHARE = gm.Performance(names=["prob_out_of_reach"])


@pytest.mark.parametrize("engine", ["eager", "fused"])
def test_periods_are_counted_and_not_years(engine):
    """Three years have no advice, and the last period is cut short."""
    rule = gm.MultiannualTac(period=4, target_ssb=3000)
    procedure = gm.Procedure(
        estimator=gm.NoisyNumbers(cv=0.3), rule=rule, first_year=3, advice_lag=1
    )
    save = ["advice_status", "new_advice"]
    found = gm.simulate(
        cod(), procedure, years=20, replicates=50, statistics=SHARE, save=save, engine=engine
    )
    firsts = [4, 8, 12, 16, 20]
    assert (found.new_advice == found.year.isin(firsts)).all()
    expected = (found.advice_status.sel(year=firsts) == gm.Status.CAPPED).mean()
    assert 0.05 < expected < 0.95
    assert found.prob_out_of_reach == pytest.approx(expected)


@pytest.mark.parametrize(("target", "share"), [(0.99, 1), (1.01, 0), (100, 0)])
def test_a_target_under_what_the_cap_leaves_is_out_of_reach(target, share):
    """Of 1000 recruits, 1000 exp(-0.2 - 1) spawn a year later if fished at the cap."""
    stock = gm.Stock(
        ages=[1, 2],
        plus_group="none",
        natural_mortality=0.2,
        stock_weight=1,
        maturity=[0, 1],
        selectivity=1,
        max_f=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    )
    rule = gm.MultiannualTac(period=1, target_ssb=target * 1000 * np.exp(-1.2))
    found = gm.simulate(stock, gm.Procedure(rule=rule), years=3, replicates=1, statistics=SHARE)
    assert found.prob_out_of_reach == share
