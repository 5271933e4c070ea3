import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.evaluation.strategies import Evaluation
from gpumse.management.simulation import Simulation
from gpumse.reporting.simulation import remarks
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
            before = result[name].values[:, 4:14]
            after = result[name].values[:, 5:15]
            return abs(after - before).sum() / after.sum()

        recovered = (ssb >= 25_000).any(axis=1)
        return {
            "prob1": (ssb < 14_000).mean(),
            "prob2": (ssb < 14_000).any(axis=1).mean(),
            "prob3": (ssb < 14_000).mean(axis=0).max(),
            "severity": (14_000 - ssb[ssb < 14_000]).mean(),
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
            "prob_rebuilt": (ssb >= 25_000).mean(),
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


def test_a_rule_that_aims_exactly_at_a_reference_point_does_not_pass_it(backend_name, precision):
    def taken(rule, **statistics):
        statistics = gm.Performance(windows={"late": (2, 12)}, **statistics)
        options = {"backend": backend_name, "precision": precision, "statistics": statistics}
        stock = cod(noise=gm.Lognormal(sigma=0.3))
        return gm.simulate(stock, gm.Procedure(rule=rule), years=12, replicates=50, **options)

    names = ["prob_overfishing", "kobe_green"]
    at_fmsy = taken(gm.ConstantF(f=0.3, control="catch"), fmsy=0.3, ssb_msy=1, names=names)
    assert (at_fmsy.prob_overfishing_late, at_fmsy.kobe_green_late) == (0, 1)
    limits = gm.each("limit", [15_000, 15_010])
    left = taken(
        gm.Escapement(escapement=15_000),
        limit=limits,
        recovery_ssb=limits,
        names=["prob1", "prob_rebuilt"],
    )
    assert left.prob1_late.values.tolist() == [0, 1]
    assert left.prob_rebuilt_late.values.tolist() == [1, 0]


def test_a_year_without_a_tac_is_on_neither_side_of_a_limit():
    own = {
        name: gm.Probability(of="tac", limit=200, years=(first, 4))
        for name, first in {"with_interim": 1, "advised": 2}.items()
    }
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=100), advice_lag=1)
    statistics = gm.Performance(own=own)
    result = gm.simulate(cod(), procedure, years=4, replicates=3, statistics=statistics)
    assert np.isnan(result.with_interim)
    assert result.advised == 1


def test_a_statistic_that_pools_its_replicates_is_refused():
    @gm.statistic
    def test_pooled(ssb):
        return (ssb < 800).mean()

    procedure = gm.Procedure(rule=gm.ConstantF(f=0.3))
    statistics = {"own": {"a": test_pooled()}}
    with pytest.raises(gm.GpumseError, match=r"one number for each replicate.*axis=0"):
        gm.simulate(cod(), procedure, years=3, replicates=5, statistics=statistics)


def test_a_statistic_cannot_hide_another_of_the_same_full_name():
    own = {"mean_ssb_long": gm.Mean(of="catch", years=(1, 2))}
    with pytest.raises(gm.InputError, match="two statistics would be named mean_ssb_long"):
        gm.Performance(windows={"long": (1, 9)}, own=own)


def test_paired_errors_keep_their_names_in_whatever_order_a_case_lists_them(tmp_path):
    windows = {"short": (1, 3), "long": (6, 12)}
    both = gm.each("order", given=windows, reversed=dict(reversed(windows.items())))
    statistics = gm.Performance(names=["mean_ssb"], windows=both)
    procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.2, 0.4])))
    gm.simulate(cod(), procedure, years=12, replicates=64, statistics=statistics, out=tmp_path)
    paired = gm.differences(tmp_path, f=0.2)
    xr.testing.assert_equal(*(paired.isel(order=at, drop=True) for at in (0, 1)))


def test_a_variability_is_blank_only_in_a_window_without_any_catch():
    windows = {"closing": (2, 4), "closed": (3, 4)}
    statistics = gm.Performance(names=["catch_variability", "tac_variability"], windows=windows)
    procedure = gm.Procedure(rule=gm.ConstantCatch(tac=[300, 200, 0, 0]))
    job = Simulation(stock=cod(), procedure=procedure, years=4, statistics=statistics)
    result = gm.simulate(job.stock, procedure, years=4, replicates=2, statistics=statistics)
    for name in statistics.names:
        assert result[f"{name}_closing"] == pytest.approx((100 + 200) / 200)
        assert np.isnan(result[f"{name}_closed"])
        assert not np.isinf(result[f"{name}_closed_se"])
    blank = "Catch variability closed is blank where its years have no catch at all."
    assert blank in remarks(Evaluation(job, result))
