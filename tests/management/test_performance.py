import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from tests.stocks import cod


def test_the_three_risks_of_a_worked_case():
    below = np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1], [0, 0, 0]])
    ssb = xr.DataArray(2.0 - below, coords={"replicate": range(4), "year": [1, 2, 3]})
    risks = gm.summarise(
        ssb.to_dataset(name="ssb"), gm.Performance(limit=1.5, names=["prob1", "prob2", "prob3"])
    )
    assert (risks.prob1, risks.prob2, risks.prob3) == pytest.approx((1 / 3, 3 / 4, 1 / 2))


def test_every_named_statistic_against_its_definition():
    rule = gm.AdviceRule(f_target=0.5, trigger=20_000, limit=12_000, below_limit="close")
    procedure = gm.Procedure(
        estimator=gm.NoisyNumbers(cv=0.3),
        rule=rule,
        advice_lag=1,
        implementation=gm.ImplementationError(bias=1.1),
    )
    save = ["ssb", "catch", "landings", "fbar", "tac", "on_slope"]

    def definitions(result):
        ssb, catch, landings, f, tac, slope = (result[name].values[:, 5:15] for name in save)

        def variability(name):
            before, after = result[name].values[:, 4:14], result[name].values[:, 5:15]
            return abs(after - before).sum() / before.sum()

        recovered = (ssb >= 25_000).any(axis=1)
        return {
            "prob1": (ssb < 14_000).mean(),
            "prob2": (ssb < 14_000).any(axis=1).mean(),
            "prob3": (ssb < 14_000).mean(axis=0).max(),
            "median_catch": np.median(catch),
            "median_ssb": np.median(ssb),
            "mean_fbar": f.mean(),
            "mean_discards": (catch - landings).mean(),
            "catch_variability": variability("catch"),
            "tac_variability": variability("tac"),
            "prob_closed": (tac == 0).mean(),
            "prob_on_slope": slope.mean(),
            "kobe_green": ((ssb >= 18_000) & (f <= 0.45)).mean(),
            "kobe_yellow": ((ssb < 18_000) & (f <= 0.45)).mean(),
            "kobe_orange": ((ssb >= 18_000) & (f > 0.45)).mean(),
            "kobe_red": ((ssb < 18_000) & (f > 0.45)).mean(),
            "prob_overfishing": (f > 0.45).mean(),
            "prob_rebuilt": (ssb > 25_000).mean(),
            "prob_recovery": recovered.mean(),
            "years_to_recovery": (ssb >= 25_000).argmax(axis=1)[recovered].mean(),
        }

    options = {"years": 16, "replicates": 2000, "save": save}
    stock = cod(first_year=2020, landed_share=0.8)
    expected = definitions(gm.simulate(stock, procedure, **options))
    statistics = gm.Performance(
        limit=14_000,
        ssb_msy=18_000,
        fmsy=0.45,
        recovery_ssb=25_000,
        names=list(expected),
        windows={"mid": [2025, 2034]},
    )
    result = gm.simulate(stock, procedure, statistics=statistics, **options)
    for name, value in expected.items():
        assert value > 0
        assert result[f"{name}_mid"] == pytest.approx(
            value, rel=1e-3 if "median" in name else 1e-12
        ), name
        assert 0 < result[f"{name}_mid_se"] < 0.2 * value


def test_small_runs_overstate_prob3():
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.25))
    statistics = gm.Performance(
        limit=18_000, names=["prob1", "prob3"], windows={"steady": [31, 40]}
    )
    many = gm.simulate(cod(), procedure, years=40, replicates=20_000, statistics=statistics)
    batches = (many.ssb.values[:, 30:] < 18_000).reshape(200, 100, 10)
    assert many.prob3_steady == pytest.approx(float(many.prob1_steady), abs=0.005)
    assert batches.mean(axis=1).max(axis=1).mean() > many.prob3_steady + 0.02


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"names": ["prob4"]}, "did you mean 'prob"),
        ({"own": {"mean_ssb": gm.Mean(of="catch")}}, "own.mean_ssb: is the name of a built-in"),
        ({"own": {"mean": gm.Mean}}, "own.mean: is a class; write Mean"),
        ({"names": ["kobe_red"], "ssb_msy": 1}, "fmsy: is required for kobe_red"),
        ({"windows": {"long": [11, 20]}}, "the window 11-20 is not within the years 1-5"),
    ],
)
def test_refusals(fields, message):
    with pytest.raises(gm.InputError, match=message):
        gm.simulate(
            cod(),
            gm.Procedure(rule=gm.ConstantF(f=0)),
            years=5,
            statistics=gm.Performance(**fields),
        )
