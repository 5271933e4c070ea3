"""A store of format 1, as the first release wrote it. Every later release must pass these."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpumse as gm

FOLDER = Path(__file__).with_name("format_1")


@pytest.fixture(scope="module")
def results():
    return gm.open_results(FOLDER).compute()


def test_its_values(results):
    assert results.attrs["format_version"] == 1
    assert results.numbers.dims == ("period", "target", "replicate", "year", "age")
    assert results.year.values.tolist() == [2001, 2002, 2003, 2004]
    ssb = results.ssb.sel(period=3, target="high", replicate=4).values.tolist()
    assert ssb == [2617.626638898998, 3050.247081907091, 3516.938690729402, 5654.633955179094]
    np.testing.assert_allclose(results.prob_below * 24, [[15, 1], [10, 5]])
    spawners = 2 * results.numbers.sel(age=2) + 3 * results.numbers.sel(age=3)
    np.testing.assert_allclose(results.ssb, spawners, rtol=1e-14)
    np.testing.assert_allclose(results.ssb_band.sel(quantile=0.5), results.ssb.median("replicate"))


def test_its_statistics_are_taken_again(results):
    again = gm.summarise(FOLDER, gm.Performance(limit=3500, names=["prob_below", "mean_catch"]))
    for name in ("prob_below", "mean_catch", "mean_catch_se", "risk"):
        np.testing.assert_allclose(again[name], results[name], rtol=1e-12)
    paired = gm.differences(results, period=1).mean_catch.sel(period=3, target="low")
    assert paired == pytest.approx(1624.0403297976452 - 1529.9807304450508)


def test_a_replicate_is_replayed(results):
    replayed = gm.replay(FOLDER, 4)
    for name in results.attrs["saved"]:
        xr.testing.assert_allclose(replayed[name], results[name].sel(replicate=4), rtol=1e-9)


def test_a_replicate_that_this_release_computes_differently_is_refused(results):
    changed = results.assign(catch=results.catch * 1.001)
    changed.encoding = results.encoding
    with pytest.raises(gm.StoreError, match=r"gpumse 0\.1\.0 made.*their catch differently"):
        gm.replay(changed, 4, period=3)


def test_without_trajectories_only_the_samples_are_replayed(results):
    unsaved = results.drop_dims("replicate")
    replayed = gm.replay(unsaved, 4, period=3, target="high")
    np.testing.assert_allclose(replayed.ssb[0], 2617.626638898998, rtol=1e-9)
    with pytest.raises(gm.StoreError, match=r"gpumse 0\.1\.0 made.*no values of this replicate"):
        gm.replay(unsaved, 5)
