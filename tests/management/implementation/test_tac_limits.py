"""When a cap or banking gives way, and what the first TAC is capped against."""

import numpy as np
import pytest

import gpumse as gm

F = 0.5
M = 0.2
CAUGHT = F / (F + M) * -np.expm1(-F - M)
"""The share of the fish that an F of 0.5 catches."""
LAST = gm.ConstantCatch(tac=600)


def stock(start=1000, **changes):
    """One year class lives for a year, and 2,000 t of recruits follow it."""
    fields = {
        "ages": [1],
        "plus_group": "none",
        "natural_mortality": M,
        "stock_weight": 1,
        "maturity": 1,
        "selectivity": 1,
        "recruitment": gm.Recruitment(curve=gm.Constant(recruits=2000)),
        "start": gm.Numbers(numbers=start, f=F),
    }
    return gm.Stock(**fields | changes)


def advised(rule, stock, name="tac", **stages):
    """The first advice, or what else is named of its year."""
    procedure = gm.Procedure(rule=rule, **stages)
    result = gm.simulate(stock, procedure, years=2, replicates=1, save=[name])
    return result[name].sel(year=1 + procedure.advice_lag).item()


def catch(numbers, f):
    return numbers * f / (f + M) * -np.expm1(-f - M)


@pytest.mark.parametrize(
    "rule",
    [
        gm.AdviceRule(f_target=0.3, trigger=1800, limit=1500, below_limit="close"),
        gm.HockeyStickRule(f_target=0.3, trigger=1800, limit=1500),
        gm.Escapement(escapement=5000),
        gm.ConstantCatch(tac=0),
    ],
    ids=lambda rule: rule.kind,
)
def test_a_closure_wins_over_a_cap_unless_it_is_to_be_capped(rule):
    always = gm.TacCap(while_ssb_above=0)
    assert advised(rule, stock(), cap=gm.TacCap(), interim=LAST) == 0
    assert advised(rule, stock(), cap=always, interim=LAST) == 0
    held = advised(rule, stock(), cap=always.replace(closure="capped"), interim=LAST)
    assert held == pytest.approx(0.8 * 600)


@pytest.mark.parametrize(
    ("trigger", "expected"), [(999, 480), (1000, 480), (1250, catch(1000, 0.1 * 0.8))]
)
def test_a_cap_is_lifted_below_the_rules_trigger(trigger, expected):
    rule = gm.AdviceRule(f_target=0.1, trigger=trigger)
    assert advised(rule, stock(), cap=gm.TacCap(), interim=LAST) == pytest.approx(expected)


@pytest.mark.parametrize(("trigger", "expected"), [(1000, 480), (1250, 600 * 0.5 * 0.8)])
def test_a_cap_is_lifted_below_an_index_rules_trigger(trigger, expected):
    rule = gm.IndexRule(multiplier=0.5, trigger=trigger)
    assert advised(rule, stock(), cap=gm.TacCap(), interim=LAST) == pytest.approx(expected)


@pytest.mark.parametrize("rules_ssb", ["data_year", "advice_year"])
@pytest.mark.parametrize("named", [None, "data_year", "advice_year"])
def test_a_cap_and_banking_judge_the_rules_ssb_unless_they_name_another(rules_ssb, named):
    """The SSB is 1,000 t in the data year, and 2,000 t in the advice year."""
    is_low = (named or rules_ssb) == "data_year"
    timing = {"interim": LAST, "advice_lag": 1}
    rule = gm.AdviceRule(f_target=0.1, trigger=0, ssb=rules_ssb)
    wanted = catch(2000, 0.1)
    cap = gm.TacCap(while_ssb_above=1500, ssb=named)
    assert advised(rule, stock(), cap=cap, **timing) == pytest.approx(wanted if is_low else 480)
    banking = gm.Banking(rates=[0.1], suspend_ssb_below=1500, ssb=named)
    taken = advised(rule, stock(), "catch", banking=banking, **timing)
    assert taken == pytest.approx(wanted * (1 if is_low else 1.1))


def test_a_cap_sets_the_ssb_that_it_names_against_the_rules_trigger():
    rule = gm.AdviceRule(f_target=0.1, trigger=1500)
    timing = {"interim": LAST, "advice_lag": 1}
    assert advised(rule, stock(), cap=gm.TacCap(), **timing) == pytest.approx(480)
    lifted = advised(rule, stock(), cap=gm.TacCap(ssb="data_year"), **timing)
    assert lifted == pytest.approx(catch(2000, 0.1))


@pytest.mark.parametrize(("tac", "bound"), [(1, 0.8), (5000, 1.25)])
def test_the_first_tac_is_capped_against_the_forecast_catch_of_the_year_before(tac, bound):
    """The manager sees half as many fish again as there are, so its forecast is not the truth."""
    stages = {"cap": gm.TacCap(), "estimator": gm.ShortCut(bias=1.5), "advice_lag": 1}
    capped = advised(gm.ConstantCatch(tac=tac), stock(), **stages)
    assert capped == pytest.approx(bound * 1500 * CAUGHT)


@pytest.mark.parametrize("data_lag", [0, 1])
def test_a_tac_in_the_first_year_is_capped_against_the_last_real_catch(data_lag):
    stages = {"cap": gm.TacCap(), "data_lag": data_lag}
    rule = gm.ConstantCatch(tac=1)
    assert advised(rule, stock(), **stages) == pytest.approx(0.8 * 1000 * CAUGHT)
    series = {"year": [-1, 0], "values": [900, 700]}
    real = stock(history=gm.History(ssb=series, catch=series))
    assert advised(rule, real, **stages) == pytest.approx(0.8 * 700)


def test_a_stock_that_was_not_fished_has_no_cap_on_its_first_tac():
    unfished = stock().replace(start=gm.Equilibrium())
    assert advised(gm.ConstantCatch(tac=300), unfished, cap=gm.TacCap()) == 300


@pytest.mark.parametrize(
    ("stage", "idle"),
    [
        ({"cap": gm.TacCap(ssb="advice_year")}, "cap.ssb"),
        ({"banking": gm.Banking(rates=[0.1], ssb="advice_year")}, "banking.ssb"),
        ({"banking": gm.Banking(rates=[0], suspend_f_above=1, suspend="both")}, "banking.suspend"),
    ],
)
def test_a_test_that_nothing_makes_is_refused(stage, idle):
    with pytest.raises(gm.InputError, match=f"{idle}: has no effect"):
        advised(LAST, stock(), **stage)


def test_the_ssb_that_is_judged_anyway_may_be_named():
    banking = gm.Banking(rates=[0.1], ssb="data_year")
    assert advised(LAST, stock(), cap=gm.TacCap(ssb="data_year"), banking=banking) > 0
