"""Histograms and bands, against exact quantiles."""

import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpumse.compute import Lanes, get_backend
from gpumse.ensemble import bands
from gpumse.ensemble.histogram import Histogram
from gpumse.ensemble.totals import from_bytes, to_bytes
from tests.ensemble.jobs import Walk, walk

PROBABILITIES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
RNG = np.random.default_rng(4)
SIZE = 5003
SHAPES = {
    "lognormal": RNG.lognormal(9, 1, SIZE),
    "wide": RNG.lognormal(0, 4, SIZE),
    "tiny": RNG.lognormal(-50, 1, SIZE),
    "closures": RNG.lognormal(9, 1, SIZE) * (RNG.random(SIZE) < 0.6),
    "point masses": RNG.choice([3.0, 1024.0, 7000.1], SIZE),
    "infinities": np.where(RNG.random(SIZE) < 0.1, np.inf, RNG.lognormal(0, 1, SIZE)),
    "zeros": np.zeros(SIZE),
}


def lanes_for(backend, values):
    return Lanes(backend, {}, {}, np.arange(values.shape[-1]), 1)


def histogram(backend, values, counted=None, bits=7):
    values = backend.asarray(np.atleast_2d(values))
    groups = np.zeros(values.shape[-1], int)
    return Histogram.of(lanes_for(backend, values), values, groups, 1, bits, False, counted)


def assert_within_stated_error(found, values, bits):
    exact = np.quantile(values, PROBABILITIES, method="inverted_cdf")
    floor = 2.0**-19 * values[np.isfinite(values)].max(initial=0)
    got = found.quantiles(PROBABILITIES).ravel()
    for estimate, value in zip(got, exact, strict=True):
        is_zeroed = value < floor and estimate <= value
        assert is_zeroed or estimate == pytest.approx(value, rel=2.0**-bits, abs=0)


@pytest.mark.parametrize("bits", [5, 7])
@pytest.mark.parametrize("shape", SHAPES)
def test_quantiles_are_within_a_bin(backend, shape, bits):
    values = backend.asarray(SHAPES[shape])
    assert_within_stated_error(histogram(backend, values, bits=bits), values, bits)


def test_a_smooth_distribution_is_met_far_more_nearly():
    values = np.random.default_rng(1).lognormal(9, 0.5, 400_000)
    for bits, error in ((5, 1e-3), (7, 3e-4)):
        found = histogram(get_backend("native", 64), values, bits=bits).quantiles(PROBABILITIES)
        np.testing.assert_allclose(found.ravel(), np.quantile(values, PROBABILITIES), rtol=error)


VALUES = st.one_of(st.floats(1e-20, 1e20), st.sampled_from([0, 1, 2, 1024, np.inf]))


@given(st.lists(st.lists(VALUES, min_size=1, max_size=9), min_size=1, max_size=5), st.randoms())
def test_parts_merge_to_the_whole_in_any_order(parts, random):
    backend, values = get_backend("native", 64), np.concatenate(parts).astype(float)
    whole = histogram(backend, values)
    random.shuffle(parts)
    stored = (from_bytes(to_bytes({"h": histogram(backend, part)}))["h"] for part in parts)
    merged = functools.reduce(operator.add, stored)
    np.testing.assert_array_equal(merged.counts, whole.counts)
    np.testing.assert_array_equal(merged.quantiles(PROBABILITIES), whole.quantiles(PROBABILITIES))
    assert_within_stated_error(merged, values, 7)


def test_uncounted_lanes_leave_no_trace(backend):
    counted = np.arange(SIZE) % 3 > 0
    spoilt = np.where(counted, SHAPES["lognormal"], RNG.choice([np.nan, np.inf, 1e30, -5], SIZE))
    got, expected = histogram(backend, spoilt, counted), histogram(backend, spoilt[counted])
    np.testing.assert_array_equal(got.quantiles(PROBABILITIES), expected.quantiles(PROBABILITIES))
    assert np.isnan(histogram(backend, spoilt, counted & False).quantiles([0.5]))


@pytest.mark.parametrize("few", [True, False])
def test_a_nan_spoils_only_its_own_year(backend, few):
    values = backend.asarray(np.tile(SHAPES["lognormal"], (3, 1)))
    values[1, 7] = np.nan
    found = bands.band(bands.gather(lanes_for(backend, values), values, None, few))[..., 0]
    np.testing.assert_allclose(found, np.quantile(values, bands.BAND_QUANTILES, axis=1), rtol=0.01)


def test_a_negative_quantile_is_unknown_rather_than_zero(backend):
    low, high = histogram(backend, np.linspace(-1, 1, 999)).quantiles([0.25, 0.75]).ravel()
    assert np.isnan(low)
    assert high == pytest.approx(0.5, rel=2**-7)


@pytest.mark.parametrize("failing", [0, 0.3])
@pytest.mark.parametrize("replicates", [2, 37, 256, 257, 1500])
def test_bands_are_exact_for_few_replicates_and_within_a_bin_for_more(
    small_chunks, tmp_path, replicates, failing
):
    job = Walk(scale={"s": [1, 2], "values": [1, 1e6]}, failing=failing, taken={})
    results = walk(job, tmp_path, replicates=replicates, block=30).compute()
    method, error = ("linear", 1e-14) if replicates <= 256 else ("inverted_cdf", 2**-5)
    exact = results.ssb.quantile(results["quantile"].values, "replicate", method=method)
    np.testing.assert_allclose(results.ssb_band, exact.transpose("s", ...), rtol=error)


@pytest.mark.parametrize(
    "spoil", [lambda b: b[:-1], lambda b: b[:40] + b"?" + b[41:], lambda b: b""]
)
def test_damaged_totals_are_noticed(spoil):
    content = to_bytes({"h": histogram(get_backend("native", 64), SHAPES["wide"])})
    with pytest.raises(ValueError, match="checksum"):
        from_bytes(spoil(content))
