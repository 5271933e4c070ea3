"""Chunks sized by cost, files of a readable size, and the memory that a run may take."""

import math
import sys

import numpy as np
import psutil
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpumse as gm
from gpumse.compute import Backend, free_memory
from gpumse.ensemble.chunking import Chunking
from gpumse.ensemble.store.checked import CheckedStore
from gpumse.parameters import Grid
from tests.ensemble.jobs import Walk, assert_same, walk
from tests.stocks import cod

STRATEGIES = gm.ConstantF(f=gm.each("f", [0.1, 0.2, 0.3, 0.4]))


def chunks_of(procedure, **options):
    """How many chunks 1,000 replicates of 20 years are cut into. Only the first is computed."""
    steps = []

    def progress(done, lanes):
        if done:
            steps.append(math.ceil(lanes / done))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gm.simulate(cod(), procedure, years=20, backend="native", progress=progress, **options)
    return steps[0]


def test_a_full_loop_gives_every_worker_a_chunk_and_a_short_cut_stays_whole():
    survey = gm.Survey(catchability=1, sigma=0.2)
    full_loop = gm.Procedure(
        observer=gm.CatchAtAge(surveys={"survey": survey}),
        estimator=gm.FullAssessment(method=gm.Adapt()),
        rule=STRATEGIES,
        first_year=10,
    )
    assert chunks_of(full_loop, workers=64) >= 64
    assert chunks_of(gm.Procedure(rule=STRATEGIES), workers=64) == 1


@given(
    st.lists(st.integers(1, 9), max_size=2),
    st.integers(1, 90),
    st.integers(5, 400),
    st.integers(2, 40),
    st.sampled_from([math.floor, math.ceil]),
)
def test_files_cover_every_lane_once(shape, replicates, lanes, file_lanes, rounding):
    grid = Grid({f"d{i}": list(range(size)) for i, size in enumerate(shape)}, (), None)
    layout = Chunking.fit(grid, replicates, lanes).in_files(file_lanes, rounding)
    assert math.prod(layout.file_shape) <= file_lanes
    lane = np.arange(grid.size * replicates).reshape(*shape, replicates)
    found = []
    for chunk in layout.chunks(grid, replicates):
        for position, part in layout.files(chunk):
            steps = zip(position, layout.file_shape, strict=True)
            file = tuple(slice(at * step, (at + 1) * step) for at, step in steps)
            np.testing.assert_array_equal(lane[chunk.region][part], lane[file])
            found.extend(lane[file].ravel())
    assert sorted(found) == list(range(lane.size))


@pytest.mark.parametrize("block", [None, 50_001])
def test_a_gpus_large_chunks_are_read_a_small_file_at_a_time(tmp_path, monkeypatch, block):
    monkeypatch.setattr(Backend, "block_lanes", lambda *_: 1 << 20)
    job = Walk(scale=gm.each("scale", [1.0, 2.0, 3.0]), years=2)
    options = {"block": block, "workers": 1}
    results = walk(job, tmp_path / "out", replicates=70_001, **options)
    assert math.prod(results.attrs["chunk"]) > 45_000
    sizes = []
    read = CheckedStore.read

    def measured(store, name):
        content = read(store, name)
        sizes.append(len(content))
        return content

    monkeypatch.setattr(CheckedStore, "read", measured)
    results.ssb.isel(scale=1, replicate=60_000).compute()
    assert 0 < sum(sizes) <= 16_000 * 2 * 8 + 4
    longer = walk(job, tmp_path / "out", replicates=90_000, resume=True, **options)
    in_memory = walk(job, replicates=90_000)
    assert_same(longer[list(in_memory.variables)], in_memory)


def test_results_too_large_for_memory_are_refused(monkeypatch):
    memory = psutil.virtual_memory()._replace(available=1 << 20)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    with pytest.raises(gm.StoreError, match=r"in memory.*a folder \(out\)"):
        walk(replicates=100_000)
    with pytest.raises(gm.StoreError, match="statistics of 5,000 grid points"):
        walk(Walk(scale=xr.DataArray(np.ones(5000), dims="point")), save="none")


def test_a_job_or_container_limits_the_memory(monkeypatch, tmp_path):
    limit = psutil.Process().memory_info().rss + (200 << 20)
    for name, text in {"memory.max": "max", "memory.high": limit, "memory.low": 0}.items():
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr("gpumse.compute.memory._CGROUPS", tmp_path)
    assert free_memory() == pytest.approx(200 << 20, rel=0.2)
    with pytest.raises(gm.StoreError, match="in memory"):
        walk(replicates=10_000_000)


@pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's limits")
def test_a_limit_on_the_process_limits_the_memory():
    process = psutil.Process()
    before = process.rlimit(psutil.RLIMIT_AS)
    process.rlimit(psutil.RLIMIT_AS, (process.memory_info().vms + (500 << 20), before[1]))
    try:
        assert free_memory() == pytest.approx(500 << 20, rel=0.2)
    finally:
        process.rlimit(psutil.RLIMIT_AS, before)
