"""The fused engine gives the eager one's bits."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.compute import Lanes, get_backend
from gpumse.compute.tracing.program import Program
from gpumse.ensemble import fusion
from gpumse.management.loop import ClosedLoop
from gpumse.management.managed_stock import ManagedStock
from tests.engines.comparing import assert_same_bits, assert_same_values, on_both_engines
from tests.engines.random_studies import random_study
from tests.ensemble.jobs import stop_after
from tests.stocks import CURVES, cod, multiannual

QUICK_SEEDS = 4
SEEDS = [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= QUICK_SEEDS)) for seed in range(31)]
STATISTICS = gm.Performance(limit=9000, names=["prob3", "mean_catch", "median_ssb"])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a random rule may well give NaN
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_study(seed):
    results = on_both_engines(**random_study(seed), backend="native")
    further = results["further" if "further" in results else "further_late"]
    assert np.isfinite(further).any()


def test_the_random_studies_use_every_rule_estimator_and_method():
    procedures = [random_study(seed.values[0])["procedure"] for seed in SEEDS]
    rules = {procedure.rule.kind for procedure in procedures}
    estimators = [procedure.estimator for procedure in procedures]
    assert len(rules) == 9
    assert len({estimator.kind for estimator in estimators}) == 5
    assert len({one.method.kind for one in estimators if one.kind == "full_assessment"}) == 3
    for key in ("assumes", "misreporting", "recruit_index", "advice_years"):
        assert any(getattr(procedure, key) for procedure in procedures), key
    assert any(procedure.rule.fleet_controls for procedure in procedures)


def simulate(stock=None, target=30_000, **options):
    options = {"years": 7, "statistics": STATISTICS, "backend": "native"} | options
    return on_both_engines(stock or cod(), multiannual(3, target), **options)


def test_a_grid_in_many_chunks_and_spans(small_chunks, monkeypatch):
    monkeypatch.setattr(fusion, "_SPAN_POINTS", 5)
    stock = cod(curve=gm.Constant(recruits=gm.each("level", [2000, 3000, 4000])))
    results = simulate(stock, gm.each("target", np.linspace(1e4, 4e4, 4)), replicates=45, workers=2)
    assert len(np.unique(results.mean_catch)) == 12


@pytest.mark.parametrize("block", [None, 3])
def test_parameters_of_each_replicate_in_many_spans(small_chunks, monkeypatch, block):
    monkeypatch.setattr(fusion, "_SPAN_LANES", 200)
    mortality = xr.DataArray(np.linspace(0.1, 0.3, 290), {"replicate": np.arange(290) * 7})
    stock = cod(natural_mortality=mortality)
    results = simulate(stock, gm.each("target", [1e4, 3e4]), block=block, save=["ssb"])
    last = results.ssb.isel(year=-1)
    assert len(np.unique(last)) == last.size


def test_a_run_that_one_engine_began_is_finished_by_the_other(small_chunks, tmp_path):
    def run(out, **options):
        study = {"years": 7, "replicates": 300, "statistics": STATISTICS, "workers": 1}
        return gm.simulate(cod(), multiannual(3), out=tmp_path / out, **study, **options).compute()

    with pytest.raises(KeyboardInterrupt):
        run("mixed", engine="eager", progress=stop_after(0.3))
    mixed = run("mixed", engine="fused", resume=True)
    assert_same_bits(mixed, run("eager", engine="eager"))
    replayed = gm.replay(mixed, 299)
    assert_same_values(replayed[["ssb"]], mixed[["ssb"]].sel(replicate=299))


def check_several_stocks(backend):
    """Stocks of different ages, curves and procedures, stepped in one loop."""
    advice = gm.Procedure(rule=gm.AdviceRule(f_target=0.3, trigger=20_000), advice_lag=1)
    stocks = {
        "cod": (cod(curve=CURVES["ricker"], lag=2), multiannual(2)),
        "short lived": (cod(ages=4, plus_group="lifetime"), advice),
    }

    def catches(lanes):
        managed = []
        for name, (stock, procedure) in stocks.items():
            own = replace(lanes.own_draws(name), axes={**lanes.axes, "age": stock.ages})
            managed.append(ManagedStock(stock, procedure, own))
        loop = ClosedLoop(tuple(managed))
        history = lanes.history(9, len(stocks))
        state = loop.init()
        for row in lanes.steps(9):
            state, years = loop.step(state)
            history[row] = lanes.xp.stack([year.fished.catch for year in years.stocks])
        yield "catch", history

    lanes = Lanes(backend, {"year": range(1, 10), "fleet": ["all"]}, {}, np.arange(40), seed=1)
    fused = Program.of(catches, lanes)(lanes, np.zeros(1, int))["catch"]
    eager = backend.to_host(dict(catches(lanes))["catch"])
    np.testing.assert_array_equal(backend.to_host(fused), eager, strict=True)
    assert (eager.std(axis=-1)[1:] > 0).all()


def test_several_stocks_in_one_kernel(precision):
    check_several_stocks(get_backend("native", precision))
