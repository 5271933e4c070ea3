"""A store of format 2, as release 0.2.0 wrote it. Every later release must pass these."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpumse as gm

FOLDER = Path(__file__).with_name("format_2")


@pytest.fixture(scope="module")
def results():
    return gm.open_results(FOLDER).compute()


def test_its_values(results):
    assert results.attrs["format_version"] == 2
    assert results.numbers.dims == ("f", "replicate", "year", "age")
    assert results.year.values.tolist() == [2001, 2002, 2003, 2004]
    assert (results.fishing_status == gm.Status.SOLVED).all()
    young = results.numbers.sel(f="high", age=1).values[:, :-1]
    survival = np.exp(-0.5 - np.linspace(0.2, 0.3, 2001)[:7, None])
    np.testing.assert_allclose(results.numbers.sel(f="high", age=2)[:, 1:], young * survival)
    spawners = 2 * results.numbers.sel(age=2) + 3 * results.numbers.sel(age=3)
    np.testing.assert_allclose(results.ssb, spawners, rtol=1e-14)
    np.testing.assert_allclose(results.prob_below, (spawners < 3000).mean(["replicate", "year"]))


def test_its_statistics_are_taken_again(results):
    again = gm.summarise(FOLDER, gm.Performance(limit=3000, names=["prob_below"]))
    np.testing.assert_allclose(again.prob_below_se, results.prob_below_se, rtol=1e-12)
    paired = gm.differences(results, f="low").median_catch.sel(f="high")
    low, high = np.quantile(results.catch, 0.5, axis=(1, 2), method="inverted_cdf")
    assert paired == pytest.approx(high - low, abs=5e-4 * (high + low))


def test_a_replicate_is_replayed(results):
    replayed = gm.replay(FOLDER, 6)
    for name in results.attrs["saved"]:
        xr.testing.assert_allclose(replayed[name], results[name].sel(replicate=6), rtol=1e-9)
