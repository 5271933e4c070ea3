"""A TAC for one of a stock's fleets, and an effort for another."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import gpumse as gm
from tests.stocks import COD, cod

TRAWL = COD["selectivity"]
NET = np.linspace(0.1, 1, 7)
STOCK = cod(selectivity=xr.DataArray([TRAWL, NET], {"fleet": ["trawl", "net"], "age": range(1, 8)}))
CONTROL = {"trawl": "catch", "net": "effort"}
EFFORTS = {"fleet": ["trawl", "net"], "values": [0.2, 0.15]}
RULE = gm.ConstantF(f=EFFORTS, scale="multiplier", control=CONTROL)
SAVED = ["numbers", "tac", "effort", "fleet_catch", "fleet_fbar", "fishing_status"]


def simulate(rule=RULE, backend="auto", **procedure):
    procedure = gm.Procedure(rule=rule, **procedure)
    run = gm.simulate(STOCK, procedure, years=7, replicates=3, save=SAVED, backend=backend)
    return run.sel(fleet="trawl"), run.sel(fleet="net")


def trawled(numbers, trawl, net):
    z = trawl * TRAWL + net * NET + 0.2
    return np.sum(COD["catch_weight"] * numbers * trawl * TRAWL / z * -np.expm1(-z))


def test_the_tac_is_solved_for_beside_the_other_fleets_effort(backend_name):
    trawl, net = simulate(backend=backend_name, estimator=gm.ShortCut(bias=1.3))
    assert_allclose(net.effort, 0.15, rtol=1e-15)
    assert not trawl.fishing_status.any()
    true = trawl.sel(year=4, replicate=2)
    numbers = true.numbers.values
    tac = trawled(1.3 * numbers, 0.2, 0.15)
    effort = brentq(lambda effort: trawled(numbers, effort, 0.15) - tac, 0, 2)
    assert_allclose([true.tac, true.fleet_catch, true.effort], [tac, tac, effort])


@pytest.mark.parametrize(
    ("efforts", "bias", "status"),
    [([0.2, 9], 1, 1), ([0.2, 0.1], 50, 1), ([0, 0], 1, 2), ([0, 0.1], 1, 0), ([0.2, 0], 1, 0)],
)
def test_the_status_is_that_of_either_fleet(efforts, bias, status):
    rule = RULE.replace(f=EFFORTS | {"values": efforts})
    trawl, net = simulate(rule, estimator=gm.ShortCut(bias=bias))
    assert_array_equal(trawl.fishing_status.sel(year=1), status)
    assert_allclose(net.effort, min(efforts[1], 3 / (TRAWL + NET).max()))


@pytest.mark.parametrize("interim", [gm.ConstantF(f=0.6), gm.ConstantCatch(tac=15_000)])
def test_a_cap_and_banking_hold_only_the_tac_and_an_error_moves_both(interim):
    trawl, net = simulate(
        gm.AdviceRule(f_target=0.01, trigger=0, scale="multiplier", control=CONTROL),
        cap=gm.TacCap(lower=0.9),
        banking=gm.Banking(rates=[0.1, 0]),
        implementation=gm.ImplementationError(bias=1.1),
        interim=interim,
        first_year=2,
    )
    assert_allclose(net.effort.sel(year=slice(2, None)), 0.011)
    first, second = (trawl.tac.sel(year=year) for year in (2, 3))
    if isinstance(interim, gm.ConstantF):
        assert_allclose(first, 0.9 * trawl.fleet_catch.sel(year=1))
    else:  # the trawl's share of the interim TAC, as forecast
        assert_allclose(first, 0.9 * trawl.fleet_catch.sel(year=1), rtol=0.25)
    assert_allclose(second, 0.9 * first)
    assert_allclose(trawl.fleet_catch.sel(year=2), 1.1 * 1.1 * first)
    assert_allclose(trawl.fleet_catch.sel(year=3), 1.1 * (second - 0.1 * first))


def test_after_a_failed_first_fit_each_fleet_goes_on_in_its_own_terms():
    failing = gm.FullAssessment(method=gm.Xsa(max_iterations=1))
    trawl, net = simulate(observer=gm.CatchAtAge(), estimator=failing, first_year=6)
    assert_allclose(trawl.tac.sel(year=[6, 7]) / trawl.fleet_catch.sel(year=5), 1)
    assert_allclose(net.effort.sel(year=[6, 7]) / net.effort.sel(year=5), 1)


def test_a_rule_of_your_own_may_fix_one_fleets_f_under_the_others_tac():
    @gm.rule(sets={"trawl": "catch", "net": "fbar"})
    def dwindling(outlook):
        return {"net": 0.05, "trawl": 0.9 * outlook.last_tac}

    trawl, net = simulate(dwindling(), first_year=2)
    assert_allclose(net.fleet_fbar.sel(year=slice(2, None)), 0.05)
    assert_allclose(trawl.fleet_catch[:, 1:].values / trawl.fleet_catch[:, :-1].values, 0.9)


@pytest.mark.parametrize(
    ("control", "message"),
    [
        ({"trawl": "catch"}, "control: must name every fleet; add net"),
        ({"trawl": "catch", "nets": "effort"}, r"control\.nets: is no fleet; did you mean 'net'"),
        ({"trawl": "catch", "net": "landings"}, "control: a stock's TACs must all count"),
        ({"trawl": "catch", "net": "days"}, r"control\.net: must be 'catch', 'landings' or"),
    ],
)
def test_a_wrong_table_is_refused(control, message):
    with pytest.raises(gm.InputError, match=message):
        simulate(RULE.replace(control=control))
