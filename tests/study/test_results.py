"""Opening results, taking new statistics from them, replaying a replicate, and inspecting."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpumse as gm
from tests.ensemble.jobs import assert_same, command, stop_after
from tests.stocks import cod, multiannual

PROCEDURE = multiannual(gm.each("period", [1, 3]), gm.each("target", [9000.0, 30_000.0, 20_000.0]))
STATISTICS = gm.Performance(
    limit=9000, names=["prob3", "prob_below", "median_catch", "sd_catch", "prob_closed"]
)
REPLICATES = 70


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    gm.simulate(cod(), PROCEDURE, years=10, replicates=REPLICATES, statistics=STATISTICS, out=out)
    return out


@pytest.fixture(scope="module")
def results(folder):
    return gm.open_results(folder).compute()


def test_results_open_lazily_from_the_folder_or_the_store(folder, monkeypatch):
    monkeypatch.chdir(folder)
    opened = [gm.open_results(path) for path in (".", "results.zarr")]
    monkeypatch.chdir("/")
    assert isinstance(opened[0].ssb.data, dask.array.Array)
    xr.testing.assert_identical(*opened)
    xr.testing.assert_identical(opened[0], xr.open_zarr(folder / "results.zarr"))


def test_the_same_statistics_come_out_again(folder, results, small_chunks):
    again = gm.summarise(folder, STATISTICS)
    assert again.attrs["statistics"] == [*STATISTICS.names, "risk"]
    names = [name for name in again.data_vars if name not in ("jackknife", "bin_error")]
    assert_same(again[names], results[names])


def test_another_limit_and_window(folder, results):
    limits = gm.each("limit", [8000.0, 20_000.0])
    asked = gm.Performance(limit=limits, names=["prob1"], windows={"late": (6, 10)})
    found = gm.summarise(folder, asked)
    shares = (results.ssb.sel(year=slice(6, 10)) < found.limit).mean("year")
    shares = shares.transpose(*found.prob1_late.dims, "replicate")
    xr.testing.assert_allclose(found.prob1_late, shares.mean("replicate"), rtol=1e-12)
    np.testing.assert_allclose(found.prob1_late_se, stats.sem(shares, axis=-1), atol=1e-12)
    assert gm.differences(found, period=1).prob1_late.sel(period=3).any()


@pytest.mark.parametrize(
    "part",
    [
        {"period": 3, "target": 9000},
        {"target": [20_000, 9000], "year": slice(3, 8)},
        {"replicate": [40, 3, 17]},
    ],
)
def test_a_part_of_the_results(results, part):
    part = results.sel(part)
    found = gm.summarise(part.drop_attrs(), gm.Performance())
    np.testing.assert_allclose(found.mean_ssb, part.ssb.mean(["replicate", "year"]), rtol=1e-12)


def test_a_limit_for_each_replicate(results):
    limit = xr.DataArray(np.linspace(5000, 30_000, REPLICATES), dims="replicate")
    found = gm.summarise(results, gm.Performance(limit=limit))
    xr.testing.assert_allclose(found.prob_below, (results.ssb < limit).mean(["replicate", "year"]))
    with pytest.raises(gm.InputError, match="no value for replicate 60-69"):
        gm.summarise(results, gm.Performance(limit=limit[:60]))


@pytest.mark.parametrize("save", [None, ["fishing_status"]])
def test_strategies_of_unequal_years_keep_their_own(save):
    asked = gm.Performance(names=["prob_closed"] if save else ["mean_ssb", "prob_closed"])
    options = {"replicates": 20, "statistics": asked, "save": save}
    results = gm.simulate(cod(), PROCEDURE, years=gm.each("years", [4, 7]), **options)
    assert results.prob_closed.any()
    names = list(asked.names)
    assert_same(
        gm.summarise(results, asked)[names].transpose(*results.attrs["grid"]), results[names]
    )


def test_what_cannot_be_summarised_is_named(results):
    for part, asked, words in [
        (results, {"names": ["mean_landings"]}, "needs landings by year; run again"),
        (results.drop_dims("replicate"), {}, "no trajectories"),
        (results.sel(year=[1, 3]), {}, "without gaps"),
        (results.sel(replicate=[1, 1]), {}, "a replicate twice"),
        (results, {"limit": gm.each("target", [1.0, 2.0])}, "needs the results' target"),
    ]:
        with pytest.raises(gm.InputError, match=words):
            gm.summarise(part, gm.Performance(**asked))


@pytest.mark.parametrize("point", [{}, {"period": 3}, {"period": 1, "target": 20_000}])
def test_a_replay_repeats_a_replicate_in_full_detail(folder, results, point):
    replayed = gm.replay(folder, 41, **point)
    for name in results.attrs["saved"]:
        xr.testing.assert_identical(replayed[name], results[name].sel(point).sel(replicate=41))
    xr.testing.assert_equal(replayed.numbers.sel(age=1, drop=True), replayed.recruits)
    xr.testing.assert_identical(gm.replay(results.sel(point), 41), replayed)


def test_the_worst_replicate_can_be_replayed_as_xarray_names_it(results):
    part = results.sel(period=3, target=9000)
    assert gm.replay(part, part.ssb.min("year").idxmin()).ssb.min() == part.ssb.min()


def test_what_cannot_be_replayed_is_named(results):
    for arguments, point, words in [
        ((results, REPLICATES), {}, "from 0 to 69"),
        ((results, 0), {"perod": 1}, "did you mean 'period'"),
        ((results, 0), {"period": 2}, "2 is not one of 1, 3"),
        ((results.drop_attrs(), 0), {}, "not the results of a run of replicates"),
    ]:
        with pytest.raises(gm.InputError, match=words):
            gm.replay(*arguments, **point)
    with pytest.raises(gm.StoreError, match=r"gpumse 0\.0 made these"):
        gm.replay(results.assign_attrs(gpumse_version="0.0"), 0, period=1)


def test_inspect_says_what_results_hold(folder, results, capsys):
    code, text = command(capsys, "inspect", folder)
    closed = int((results.fishing_status == gm.Status.CLOSED).sum())
    assert code == 0
    assert closed
    for words in ("format 2", "Replicates: 70", "period: 1, 3", "year: 1-10", f"{closed:,} closed"):
        assert words in text


def test_inspect_says_what_is_wrong(tmp_path, capsys):
    options = {"years": 3, "replicates": 4, "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        gm.simulate(cod(), PROCEDURE, progress=stop_after(0), **options)
    assert "unfinished" in command(capsys, "inspect", tmp_path)[1]
    gm.simulate(cod(), PROCEDURE, resume=True, **options)
    next((tmp_path / "results.zarr" / "ssb").glob("c*")).unlink()
    code, text = command(capsys, "inspect", tmp_path)
    assert code == 2
    assert "lacks some of its files" in text
