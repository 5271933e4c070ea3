"""Advice in named years."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpumse as gm
from tests.engines.comparing import assert_same_values
from tests.stocks import cod

RULE = gm.AdviceRule(f_target=0.3, trigger=20_000)


def simulate(rule=RULE, **procedure):
    procedure = gm.Procedure(rule=rule, **procedure)
    return gm.simulate(cod(), procedure, years=10, replicates=2, save=["tac", "catch"])


@pytest.mark.parametrize("advice_lag", [0, 2])
def test_each_advice_stands_until_the_next(advice_lag):
    rule = gm.ConstantCatch(tac=100 * np.arange(1, 11))
    run = simulate(rule, advice_years=[3, 4, 8, 12, 40], advice_lag=advice_lag)
    assert_allclose(run.tac[0], [np.nan, np.nan, 300, 400, 400, 400, 400, 800, 800, 800])


def test_regular_years_are_a_period():
    stages = {"data_lag": 2, "advice_lag": 1, "cap": {}, "banking": {"rates": [0.1, -0.1]}}
    named = simulate(advice_years=[3, 6, 9], **stages)
    assert_same_values(named, simulate(first_year=2, advice_period=3, **stages))


@pytest.mark.parametrize(
    ("procedure", "message"),
    [
        ({"advice_years": [4, 4]}, "must be rising"),
        ({"advice_years": [1], "advice_lag": 1}, "the first is decided in 0"),
        ({"advice_years": [2], "first_year": 2}, "cannot be combined with first_year"),
        ({"advice_years": [2], "rule": gm.MultiannualTac(period=3, target_ssb=1)}, "cannot be"),
    ],
)
def test_years_that_cannot_hold_are_refused(procedure, message):
    with pytest.raises(gm.InputError, match=f"advice_years: {message}"):
        simulate(**procedure)
