"""The robustness tests in a mixed fishery."""

import numpy as np
import pytest

import gpumse as gm
from tests.fisheries import ADVICE, two_stocks
from tests.stocks import cod


@gm.biology
def thinning(stock, strength=0.2):
    density = np.maximum(stock.biomass, 100) / 60_000
    return {"stock_weight": stock.base.stock_weight * density**-strength}


MISLED = ADVICE.replace(
    assumes=gm.Assumptions(natural_mortality_factor=1.3, maturity_factor=0.8),
    misreporting=gm.Misreporting(factor=0.8, noise=gm.Lognormal(sigma=0.1)),
    recruit_index=gm.RecruitIndex(years_ahead=2, noise=gm.Lognormal(sigma=0.3)),
    advice_years=[2, 3, 6],
)


def test_a_stock_whose_quotas_are_its_f_fares_as_it_does_alone():
    stock = cod(feedback=thinning())
    fleets = {"a": {"f_share": {"cod": 0.8}}, "b": {"f_share": {"cod": 0.2}}}
    fishery = gm.MixedFishery(stocks={"cod": stock}, fleets=fleets)
    options = {"years": 8, "replicates": 20, "save": ["ssb", "catch", "tac"]}
    mixed = gm.simulate(fishery, MISLED, **options).sel(stock="cod")
    alone = gm.simulate(stock.replace(name="cod"), MISLED, **options)
    for name in options["save"]:
        np.testing.assert_allclose(mixed[name], alone[name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_an_exact_index_foresees_correlated_recruits(correlation):
    """So the TAC brings the very F that was advised."""
    stock = cod(curve=gm.Constant(recruits=3000))
    fishery = two_stocks(
        stocks={"cod": stock, "sprat": stock},
        fleets={name: {"f_share": {name: 1}} for name in ("cod", "sprat")},
        recruitment_correlation=correlation,
    )
    rule = gm.ConstantF(f=0.3, control="catch")
    procedure = gm.Procedure(rule=rule, advice_lag=1, recruit_index=gm.RecruitIndex())
    results = gm.simulate(fishery, procedure, years=6, replicates=20)
    np.testing.assert_allclose(results.fbar.sel(year=slice(2, None)), 0.3, rtol=1e-9)


def test_a_plan_with_a_feedback_cannot_be_followed():
    planned = gm.plan(cod(noise=None), gm.Rebuilding(), years=3)
    with pytest.raises(gm.InputError, match="feedback"):
        gm.follow_plan(cod(noise=None, feedback=thinning()), gm.Rebuilding(), planned, years=3)
