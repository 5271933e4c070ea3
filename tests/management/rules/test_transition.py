"""The transition rule and its statistics."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.management.performance.statistics import Payback
from tests.management.rules.north_sea_cod import simulate


def test_exact_data_give_the_true_f_and_ssb():
    save = ["fbar", "estimated_fbar", "ssb", "estimated_ssb"]
    result = simulate("a", [0, 0.6, 1], years=60, replicates=24, save=save).sel(year=slice(0, 49))
    np.testing.assert_allclose(result.estimated_fbar, result.fbar, rtol=1e-3)
    np.testing.assert_allclose(result.estimated_ssb, result.ssb, rtol=1e-3)


def test_without_a_peak_the_status_quo_stands_and_is_counted():
    stock = gm.Stock(
        ages=[1, 2, 3],
        natural_mortality=0.5,
        stock_weight=1,
        maturity=1,
        selectivity=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=100)),
        start=gm.Equilibrium(f=0.3),
    )
    result = gm.simulate(stock, gm.Procedure(rule=gm.Transition()), years=3, replicates=1)
    np.testing.assert_allclose(result.fbar, 0.3)
    assert (result.advice_status == gm.Status.CAPPED).all()


def test_payback_counts_from_the_year_before_its_window():
    catch = [10, 4, 8, 10, 15, 14, 9]
    saved = xr.Dataset(
        {"catch": (("replicate", "year"), np.array([catch, catch], float))},
        coords={"replicate": [0, 1], "year": range(7)},
    )
    own = {
        "regain": Payback(years=(1, 6)),
        "repay": Payback(measure="repay", years=(1, 6)),
        "never": Payback(measure="repay", years=(1, 4)),
    }
    result = gm.summarise(saved, gm.Performance(names=[], own=own))
    np.testing.assert_allclose([result[name] for name in own], [3, 4.75, np.nan])
    with pytest.raises(gm.InputError, match="year before its window"):
        gm.summarise(saved, gm.Performance(names=[], own={"early": Payback(years=(0, 6))}))


def test_a_change_window_must_be_a_window():
    with pytest.raises(gm.InputError, match=r"change_windows\.shrot.*short"):
        gm.Performance(windows={"short": (1, 5)}, change_windows={"shrot": (2, 6)})
