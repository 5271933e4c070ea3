"""The fused engine on the device."""

import threading
from collections import defaultdict

import pytest

import gpumse as gm
from benchmarks.cuda_resources import fused_source, fused_studies, measure
from gpumse.compute.cuda import MOST_THREADS, CudaBackend
from gpumse.ensemble import LaneCost
from gpumse.ensemble.store.writing import Store
from tests.engines.comparing import on_both_engines
from tests.engines.random_studies import random_study
from tests.engines.test_same_bits import check_several_stocks
from tests.management.mixed.test_stocks import check_engines
from tests.stocks import cod, multiannual


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # a random rule may well give NaN
@pytest.mark.parametrize("seed", [6, 7, 9, 12])
def test_a_random_study_has_the_eager_engines_bits(cupy, seed):
    on_both_engines(**random_study(seed), backend="cuda")


def test_several_stocks_in_one_kernel(backend):
    check_several_stocks(backend)


def test_a_mixed_fishery_has_the_eager_engines_bits(cupy):
    check_engines(0, backend="cuda")


def test_more_years_take_no_more_launches_or_copies(count):
    def cost(years):
        mortality = {
            "year": list(range(1, years + 1)),
            "values": [0.2 + y / 999 for y in range(years)],
        }
        options = {"replicates": 300, "save": (), "statistics": gm.Performance(limit=9000)}
        stock = cod(natural_mortality=mortality)
        counts = count(
            lambda: gm.simulate(
                stock, multiannual(), years=years, backend="cuda", engine="fused", **options
            )
        )
        return [counts[name] for name in ("launches", "uploads", "downloads")]

    cost(15)  # the backend checks itself on first use
    assert cost(15) == cost(40)


def test_a_chunk_is_computed_while_the_one_before_is_written(count, monkeypatch, tmp_path):
    launches = threading.Semaphore(0)
    overlapped = []
    run_fused = CudaBackend.run_fused
    write = Store.write

    def counted(*arguments):
        run_fused(*arguments)
        launches.release()

    def slow(store, chunk, computed):
        if not chunk.replicates.start:
            overlapped.append(all(launches.acquire(timeout=60) for _ in range(2)))
        write(store, chunk, computed)

    monkeypatch.setattr(CudaBackend, "run_fused", counted)
    monkeypatch.setattr(CudaBackend, "block_lanes", lambda *_: 128)
    monkeypatch.setattr(Store, "write", slow)
    options = {"years": 6, "replicates": 256, "out": tmp_path, "save": ["ssb"], "engine": "fused"}
    counts = count(lambda: gm.simulate(cod(), multiannual(), backend="cuda", **options))
    assert overlapped == [True]
    assert counts["copies on other streams"] == 2


@pytest.mark.parametrize("name", fused_studies(7))
def test_a_whole_block_of_threads_fits_on_a_multiprocessor(name):
    found = measure(fused_source(*fused_studies(7)[name], 64), 90)
    assert not found.warnings
    assert found.registers * MOST_THREADS <= 65_536
    assert name != "advice rule" or found.spilled_bytes == found.local_bytes == 0


def test_a_last_block_that_is_not_full_keeps_in_step(cupy, set_attributes):
    set_attributes(MultiProcessorCount=1)
    on_both_engines(cod(), multiannual(), years=6, replicates=MOST_THREADS + 45, backend="cuda")


def test_a_run_that_repays_compiling_on_a_cpu_does_not_on_a_gpu(cupy, monkeypatch):
    monkeypatch.setattr(LaneCost, "fusing_gain", 1.0)
    monkeypatch.setattr("gpumse.ensemble.engine._gains", defaultdict(float))
    monkeypatch.setattr("gpumse.ensemble.engine.is_remembered", lambda _: False)

    def engine(backend, replicates):
        options = {"replicates": replicates, "backend": backend, "workers": 1}
        return gm.simulate(cod(), multiannual(), years=6, **options).attrs["engine"]

    assert engine("native", 40) == "fused"
    assert engine("cuda", 40) == "eager"
    assert engine("cuda", 4000) == "fused"
