"""Histograms and bands, against exact quantiles."""

import functools
import operator

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gpumse.compute import Lanes, get_backend
from gpumse.ensemble.statistics import bands
from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.statistics.distribution import Distribution
from gpumse.ensemble.statistics.extremes import Extremes
from gpumse.ensemble.statistics.histogram import Histogram
from gpumse.ensemble.store.packing import from_bytes, to_bytes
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
    lanes = lanes_for(backend, values)
    return Histogram.of(lanes, values, counted, Extremes.of(lanes, values, counted, False), bits)


def estimate(backend, values, probability):
    """Of (year, grid point, replicate) values."""
    years, points, replicates = values.shape
    lanes = Lanes(backend, {}, {"point": np.arange(points)}, np.arange(replicates), 1)
    groups = np.arange(replicates) % 32
    sizes = np.tile(np.bincount(groups, minlength=32) + 0.0, (points, 1))
    distribution = Distribution.of(lanes, values.reshape(years, -1), None, groups, 32)
    with np.errstate(invalid="ignore", divide="ignore"):
        return distribution.estimate(probability, sizes), sizes


def rounded(rng, value, size, precision):
    """A TAC as solves meet it: to a few roundings either side."""
    return value * (1 + rng.uniform(-1, 1, size) * {32: 1e-6, 64: 1e-11}[precision])


def assert_within_stated_error(found, values, bits):
    exact = np.quantile(values, PROBABILITIES, method="inverted_cdf")
    floor = 2.0**-19 * values[np.isfinite(values)].max(initial=0)
    got = found.quantiles(PROBABILITIES).values.ravel()
    for read, value in zip(got, exact, strict=True):
        is_zeroed = value < floor and read <= value
        assert is_zeroed or read == pytest.approx(value, rel=2.0**-bits, abs=0)


@pytest.mark.parametrize("bits", [5, 7, 11])
@pytest.mark.parametrize("shape", SHAPES)
def test_quantiles_are_within_a_bin(backend, shape, bits):
    values = backend.asarray(SHAPES[shape])
    assert_within_stated_error(histogram(backend, values, bits=bits), values, bits)


def test_a_smooth_distribution_is_met_far_more_nearly():
    values = np.random.default_rng(1).lognormal(9, 0.5, 400_000)
    for bits, error in ((5, 1e-3), (7, 3e-4), (11, 1e-4)):
        found = histogram(get_backend("native", 64), values, bits=bits).quantiles(PROBABILITIES)
        exact = np.quantile(values, PROBABILITIES)
        np.testing.assert_allclose(found.values.ravel(), exact, rtol=error)


NEAR_TIES = st.integers(-12, 12).map(lambda steps: 1024 * (1 + steps * 1e-10))
VALUES = st.one_of(st.floats(1e-20, 1e20), st.sampled_from([0, 1, 2, 1024, np.inf]), NEAR_TIES)


@given(st.lists(st.lists(VALUES, min_size=1, max_size=9), min_size=1, max_size=5), st.randoms())
def test_parts_merge_to_the_whole_in_any_order(parts, random):
    backend = get_backend("native", 64)
    values = np.concatenate(parts).astype(float)
    whole = histogram(backend, values)
    random.shuffle(parts)
    stored = (from_bytes(to_bytes({"h": histogram(backend, part)}))["h"] for part in parts)
    merged = functools.reduce(operator.add, stored)
    np.testing.assert_array_equal(merged.counts, whole.counts)
    np.testing.assert_array_equal(merged.quantiles(PROBABILITIES), whole.quantiles(PROBABILITIES))
    assert_within_stated_error(merged, values, 7)


@pytest.mark.parametrize("seed", range(20))
def test_values_at_the_edge_of_a_tie_are_counted_alike_in_any_parts(backend, seed):
    rng = np.random.default_rng(seed)
    margin = 1e-5 if backend.dtype == np.float32 else 1e-9
    values = backend.asarray(rng.choice([1024, 8250.3]) * (1 + margin * rng.uniform(-2, 2, 60)))
    merged = functools.reduce(operator.add, (histogram(backend, v) for v in np.split(values, 20)))
    whole = histogram(backend, values).extremes
    np.testing.assert_array_equal(merged.extremes.low.counts, whole.low.counts)
    np.testing.assert_array_equal(merged.extremes.high.counts, whole.high.counts)
    gaps = 1 - values.astype(float) / values.max()
    assert (gaps < margin / 3).sum() <= whole.high.ties.item() <= (gaps < 4 * margin).sum()


def test_counts_outgrow_their_type():
    doubled = histogram(get_backend("native", 64), [1, 2, 2, 3])
    for _ in range(40):
        doubled = doubled + doubled
    assert doubled.counts.max() == 2 * 2**40
    assert doubled.quantiles([0.2, 0.8]).values.ravel().tolist() == [1, 3]


@pytest.mark.parametrize("tac", [0.3, 6208, 8192, 8250, 77_777.7])
def test_a_fixed_tac_is_exact_at_either_end_in_bands_and_statistics(backend, precision, tac):
    rng = np.random.default_rng(1)
    met = rounded(rng, tac, 900, precision)
    for others, quantiles in ((rng.random(100), slice(1, 5)), (1 + rng.random(100), slice(0, 4))):
        values = backend.asarray(np.r_[met, tac * others][None])
        band = bands.band(bands.gather(lanes_for(backend, values), values, None, False))
        np.testing.assert_allclose(band[quantiles], tac, rtol={32: 2e-6, 64: 2e-11}[precision])
        median, _ = estimate(backend, values[None], 0.5)
        assert median.value == band[2, 0]
        assert median.error == 0


def test_a_narrow_band_is_no_wider_than_its_values(backend):
    values = backend.asarray(np.linspace(8250, 8260, 1001)[None])
    band = bands.band(bands.gather(lanes_for(backend, values), values, None, False))
    np.testing.assert_allclose(band.ravel(), 8250 + 10 * np.array(bands.BAND_QUANTILES), atol=0.2)


@pytest.mark.parametrize("seed", range(30))
def test_a_quantile_is_right_to_a_twentieth_of_a_percent_whatever_the_ties(backend, seed):
    rng = np.random.default_rng(seed)
    shape = (rng.integers(1, 6), 3, rng.integers(2, 400))
    smooth = rng.lognormal(rng.uniform(-9, 9), 10 ** rng.uniform(-4, 0), shape)
    ties = rng.choice([0, *rng.choice(smooth.ravel(), 3)], shape)
    values = backend.asarray(np.where(rng.random(shape) < rng.random(), ties, smooth))
    for probability in (0.05, 0.5, rng.uniform(0.01, 0.99)):
        found, _ = estimate(backend, values, probability)
        exact = np.quantile(values.astype(float), probability, (0, 2), method="inverted_cdf")
        np.testing.assert_allclose(found.value, exact, rtol=5e-4)
        tie_margin = 4e-5 if backend.dtype == np.float32 else 2e-9
        assert (abs(found.value - exact) <= 2 * found.error + tie_margin * exact).all()


def test_the_error_covers_a_tie_among_other_values(backend, precision):
    rng = np.random.default_rng(2)
    tacs = np.r_[8192, 8250, rng.uniform(7000, 9000, 30)][:, None]
    values = tacs * rng.lognormal(0, 0.3, (4, 32, 2000))
    is_tied = rng.random(values.shape) < 0.4
    values = np.where(is_tied, rounded(rng, tacs, values.shape, precision), values)
    found, _ = estimate(backend, values, 0.5)
    assert (abs(found.value - tacs.ravel()) <= 1.01 * found.error).all()
    assert (found.error < 5e-4 * tacs.ravel()).all()


def test_the_error_covers_values_too_small_to_be_binned(backend):
    values = np.r_[np.linspace(1e-4, 1e-2, 900), np.full(100, 1e5)]
    found, _ = estimate(backend, values[None, None], 0.5)
    assert abs(found.value - np.median(values)) <= found.error <= 1e5 * 2.0**-19


@pytest.mark.parametrize("probability", [0.05, 0.5])
@pytest.mark.parametrize("sigma", [0.0003, 0.003, 0.03])
def test_the_error_covers_a_distribution_narrower_than_its_bins(sigma, probability):
    rng = np.random.default_rng(3)
    centres = rng.uniform(1000, 2000, 200)
    values = centres[:, None] * rng.lognormal(0, sigma, (1, 200, 1000))
    found, _ = estimate(get_backend("native", 64), values, probability)
    true = centres * stats.lognorm.ppf(probability, sigma)
    assert np.mean(abs(found.value - true) < 2 * found.error) > 0.9


@pytest.mark.parametrize("probability", [0.05, 0.5])
@pytest.mark.parametrize("replicates", [40, 400])
def test_own_and_paired_errors_match_the_spread_of_repeats(replicates, probability):
    """Each grid point is a repeat. The second strategy shares most of the first one's noise."""
    rng = np.random.default_rng(5)
    shape = (6, 300, replicates)
    noise = (rng.normal(size=shape) + rng.normal(size=shape[1:])) / 2**0.5
    backend = get_backend("native", 64)
    first, sizes = estimate(backend, np.exp(0.5 * noise), probability)
    second, _ = estimate(backend, np.exp(0.55 * noise + rng.normal(0, 0.1, shape)), probability)
    difference = second.value - first.value
    paired = jackknife_error(difference, second.jackknife - first.jackknife, sizes) ** 2
    paired += first.bin_error**2 + second.bin_error**2
    assert 0.77 < np.sqrt(np.mean(first.error**2)) / first.value.std() < 1.3
    assert 0.77 < np.sqrt(paired.mean()) / difference.std() < 1.3


def test_uncounted_lanes_leave_no_trace(backend):
    counted = np.arange(SIZE) % 3 > 0
    spoilt = np.where(counted, SHAPES["lognormal"], RNG.choice([np.nan, np.inf, 1e30, -5], SIZE))
    got = histogram(backend, spoilt, counted)
    expected = histogram(backend, spoilt[counted])
    np.testing.assert_array_equal(got.quantiles(PROBABILITIES), expected.quantiles(PROBABILITIES))
    assert np.isnan(histogram(backend, spoilt, counted & False).quantiles([0.5]).values)


@pytest.mark.parametrize("few", [True, False])
def test_a_nan_spoils_only_its_own_year(backend, few):
    values = backend.asarray(np.tile(SHAPES["lognormal"], (3, 1)))
    values[1, 7] = np.nan
    found = bands.band(bands.gather(lanes_for(backend, values), values, None, few))[..., 0]
    np.testing.assert_allclose(found, np.quantile(values, bands.BAND_QUANTILES, axis=1), rtol=0.01)


def test_a_negative_quantile_is_unknown_rather_than_zero(backend):
    low, high = histogram(backend, np.linspace(-1, 1, 999)).quantiles([0.25, 0.75]).values.ravel()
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
