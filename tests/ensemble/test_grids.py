"""However a run is cut up or kept, each grid point gets what it would get alone."""

import time
import warnings
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import gpumse as gm
from gpumse.ensemble import Execution, ResultFolder, Run, run, schedulers
from gpumse.ensemble.chunking import Chunking
from gpumse.ensemble.sizing import choose_chunking
from gpumse.ensemble.store.provenance import Machine, Request
from gpumse.ensemble.store.writing import write_whole
from gpumse.ensemble.workload import Workload
from gpumse.parameters import Grid
from tests.ensemble.jobs import Walk, assert_same, walk
from tests.stocks import COD, cod, multiannual

GRID = Walk(
    scale=gm.each("scale", np.arange(1.0, 8)),
    sigma=gm.each("sigma", [0.1, 0.2, 0.3]),
    years=gm.each("years", [3, 5]),
)


def open_plainly(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return xr.open_zarr(folder / "results.zarr").compute()


@given(
    st.lists(st.integers(1, 9), max_size=3),
    st.integers(0, 2),
    st.integers(1, 50),
    st.integers(5, 400),
)
def test_chunks_cover_every_lane_once(shape, structural, replicates, lanes):
    labels = {f"d{i}": list(range(size)) for i, size in enumerate(shape)}
    grid = Grid(labels, tuple(labels)[:structural], None)
    covered = np.zeros((*shape, replicates), int)
    for chunk in Chunking.fit(grid, replicates, lanes).chunks(grid, replicates):
        covered[chunk.region] += 1
        assert chunk.lanes <= lanes
        assert set(chunk.shape[:structural]) <= {1}
    assert (covered == 1).all()


@pytest.mark.parametrize("replicates", [3, 20, 130])
def test_a_tiled_grid_equals_its_points_run_alone(small_chunks, tmp_path, replicates):
    stored = walk(GRID, tmp_path, replicates=replicates).compute()
    assert stored.ssb.dims == ("years", "scale", "sigma", "replicate", "year")
    for point in ({"years": 5, "scale": 7, "sigma": 0.3}, {"years": 3, "scale": 4, "sigma": 0.1}):
        alone = walk(Walk(**point), replicates=replicates)
        part = stored.sel(point, drop=True).sel(year=alone.year)
        assert_same(part[list(alone.variables)], alone)
    in_memory = walk(GRID, replicates=replicates, block=7, workers=3)
    assert_same(stored[list(in_memory.variables)], in_memory)
    assert_same(open_plainly(tmp_path), stored)


@pytest.mark.parametrize(("points", "replicates"), [(1, 10**8), (1000, 10**5), (50_000, 2000)])
def test_a_hundred_million_lanes_are_a_few_thousand_chunks(points, replicates):
    job = Walk(scale=xr.DataArray(np.ones(points), dims="point"), years=50)
    plan = Workload(job, job.grid(), replicates, 1, 64, None, True)
    layout = choose_chunking(plan, "native", 16_000, None, 2)
    assert len(list(layout.chunks(plan.grid, replicates))) < 7500


def test_few_results_wait_for_a_slow_chunk_and_they_come_in_order():
    started = []
    taken = []

    def task(chunk, stop):
        started.append(chunk)
        time.sleep(0 if chunk else 0.2)
        return -chunk

    def take(chunk, result):
        assert len(started) <= chunk + 12
        taken.append((chunk, result))

    schedulers.on_threads(task, range(1000), take, 3)
    assert taken == [(n, -n) for n in range(1000)]


@pytest.mark.parametrize(
    "labels", [["low", "très haut", "=1+1", ""], [False, True], [0.1, 1e-9, 3], [2**40, -1]]
)
def test_labels_come_back_as_they_were(tmp_path, labels):
    values = range(2, 2 + len(labels))
    job = Walk(
        scale=gm.each("a b", dict(zip(labels, map(float, values), strict=True))),
        years=gm.each("case", dict(zip(labels, values, strict=True))),
    )
    walk(job, tmp_path, replicates=4)
    for results in (gm.open_results(tmp_path), open_plainly(tmp_path)):
        assert results["a b"].values.tolist() == results["case"].values.tolist() == labels
        assert type(results["case"].values.tolist()[0]) is type(labels[0])
        picked = results.ssb.sel({"a b": labels[1], "case": labels[0]}).dropna("year")
        np.testing.assert_array_equal(picked, walk(Walk(scale=3, years=2), replicates=4).ssb)
    replayed = gm.replay(tmp_path, 2, **{"a b": labels[1], "case": labels[0]})
    np.testing.assert_array_equal(replayed.ssb, picked[2])
    assert (gm.differences(results, case=labels[1])["mean"].sel(case=labels[1]) == 0).all()


def test_unequal_ages_years_and_fleets_are_padded(tmp_path):
    shares = xr.DataArray([0.3, 0.7], {"fleet": ["trawl", "net"]})
    selectivity = xr.DataArray(COD["selectivity"], {"age": range(1, 8)}) * shares
    stocks = {
        "two": cod(selectivity=selectivity, first_year=2001),
        "late": cod(ages=3, first_year=2003),
    }
    options = {"years": 4, "replicates": 6, "save": ["numbers", "fleet_catch", "fishing_status"]}
    procedure = gm.Procedure(rule=gm.ConstantF(f=0.2))
    gm.simulate(gm.each("kind", stocks), procedure, out=tmp_path, **options)
    stored = open_plainly(tmp_path)
    assert stored.numbers.dims == ("kind", "replicate", "year", "age")
    assert stored.year.values.tolist() == list(range(2001, 2007))
    for label, stock in stocks.items():
        alone = gm.simulate(stock, procedure, **options)
        for name in options["save"]:
            fill = -1 if name == "fishing_status" else np.nan
            part = stored[name].sel(kind=label, drop=True)
            xr.testing.assert_equal(part, alone[name].reindex_like(part, fill_value=fill))
    assert stored.ssb_band.sel(kind="late", year=[2001, 2002]).isnull().all()
    assert stored.ssb_band.sel(kind="late", year=slice(2003, None)).notnull().all()


def test_parameters_bring_their_own_replicates_and_large_ones_go_in_the_store(tmp_path):
    numbers = np.arange(2500) * 2 + 10
    scale = xr.DataArray(1 + numbers / 7, {"replicate": numbers})
    results = walk(Walk(scale=scale[::-1], sigma=0), tmp_path)
    xr.testing.assert_equal(results.ssb.isel(year=0, drop=True).compute(), scale)
    assert len(results.attrs["study"]) < 2000
    assert "inputs" not in open_plainly(tmp_path)
    assert gm.replay(tmp_path, 14).ssb[0] == 3
    assert gm.replay(walk(Walk(scale=scale, sigma=0), replicates=5), 14).ssb[0] == 3
    with pytest.raises(gm.InputError, match="replicate: must be one of"):
        gm.replay(tmp_path, 15)
    with pytest.raises(gm.InputError, match="only 2500 replicates"):
        walk(Walk(scale=scale), replicates=2501)


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("block", [None, 2])
def test_saving_nothing_keeps_statistics_bands_and_samples(tmp_path, stored, block):
    whole = walk(GRID, tmp_path / "whole", replicates=12, save=["ssb", "catch"]).compute()
    light = walk(
        GRID, tmp_path / "light" if stored else None, replicates=12, save="none", block=block
    )
    assert_same(light, whole.drop_dims("replicate"))
    for name in ("ssb", "catch"):
        np.testing.assert_array_equal(light[f"{name}_sample"], whole[name][..., :5, :])


def test_what_only_the_samples_need_is_computed_for_them_alone(small_chunks):
    walk(replicates=500, save="none")
    assert [len(replicates) for replicates, wanted in Walk.calls if "catch" in wanted] == [5]


def test_a_stored_simulation_equals_one_in_memory(tmp_path):
    options = {"years": 12, "replicates": 40, "precision": 32}
    stored = gm.simulate(cod(), multiannual(), out=tmp_path, **options)
    in_memory = gm.simulate(cod(), multiannual(), **options)
    assert stored.ssb.dtype == np.float32
    assert stored.ssb.attrs == in_memory.ssb.attrs
    assert_same(stored[list(in_memory.variables)], in_memory)
    estimates = gm.simulate(cod(), multiannual(), save=["estimated_ssb"], **options).estimated_ssb
    np.testing.assert_array_equal(stored.estimated_ssb_sample, estimates[:5])


class Steady(Walk):
    kind: ClassVar[str] = "test_steady"
    is_random: ClassVar[bool] = False


@pytest.mark.parametrize("scale", [2, gm.each("scale", [2.0, 3.0])])
def test_a_job_without_chance_has_no_replicates(tmp_path, scale):
    job = Steady(scale=scale, sigma=0)
    stored = walk(job, tmp_path)
    in_memory = walk(job)
    assert "replicate" not in stored.dims
    xr.testing.assert_equal(stored.ssb.compute(), in_memory.ssb)
    xr.testing.assert_equal(gm.replay(stored, 0).ssb, in_memory.ssb)


def test_results_made_in_one_piece(tmp_path, backend):
    def write():
        request = Request.of(Walk(), 1, Machine.of(backend), {})
        variables = {"f": ("name", [0.0, np.nan]), "cost": 3.5, "met": ("name", [False, False])}
        coords = {"name": np.array(["a", "b"], object), "rank": ("name", [2, 1])}
        results = xr.Dataset(variables, coords, request.attributes)
        write_whole(ResultFolder(tmp_path), results, request.inputs)
        return results

    xr.testing.assert_equal(write(), open_plainly(tmp_path))
    with pytest.raises(gm.StoreError, match="already holds"):
        write()


def test_results_on_the_device_cannot_be_stored(tmp_path):
    with pytest.raises(gm.InputError, match="on_device"):
        run(Walk(), Run(), Execution(ResultFolder(tmp_path), on_device=True))
