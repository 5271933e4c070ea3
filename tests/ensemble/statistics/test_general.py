"""Streamed statistics against NumPy and SciPy on the saved values, and against their spread."""

from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpumse as gm
from gpumse.ensemble.statistics import general as s
from gpumse.ensemble.statistics.base import jackknife_error
from gpumse.ensemble.statistics.totals import Sums, estimate_from
from gpumse.management.performance.statistics import Payback
from tests.ensemble.jobs import Walk, walk

LIMIT = 0.7
SCALES = gm.each("scale", [1.0, 1.02])


class Tied(Walk):
    """Four values in ten are `scale` itself, and the rest lie to either side."""

    kind: ClassVar[str] = "test_tied"

    def compute(self, lanes, wanted):
        found = super().compute(lanes, wanted)
        is_tied = lanes.uniform("tie", 0, self.years) < 0.4
        return found | {"ssb": np.where(is_tied, lanes.take(self.scale), found["ssb"])}


def steps(x):
    return np.diff(x, axis=1)


# Each statistic, and its definition on (replicate, year) values.
AVERAGES = {
    "mean": (s.Mean(of="ssb"), lambda x: x.mean(axis=1)),
    "window": (s.Mean(of="ssb", years=(2, 4)), lambda x: x[:, 1:4].mean(axis=1)),
    "below": (s.Probability(of="ssb", limit=LIMIT), lambda x: (x < LIMIT).mean(axis=1)),
    "above": (s.Probability(of="ssb", limit=2, side="above"), lambda x: (x > 2).mean(axis=1)),
    "ever": (s.ProbabilityEver(of="ssb", limit=LIMIT), lambda x: (x < LIMIT).any(axis=1)),
}
OTHERS = {
    "sd": (s.StandardDeviation(of="ssb"), np.std),
    "worst": (s.WorstProbability(of="ssb", limit=LIMIT), lambda x: (x < LIMIT).mean(axis=0).max()),
    "risk": (s.YearlyProbability(of="ssb", limit=LIMIT), lambda x: (x < LIMIT).mean(axis=0)),
    "yearly": (s.YearlyMean(of="ssb"), lambda x: x.mean(axis=0)),
    "step": (s.Change(of="ssb"), lambda x: np.sqrt((steps(x) ** 2).mean())),
    "share": (
        s.Change(of="ssb", relative=True, size="mean_absolute", years=(3, 6)),
        lambda x: abs(steps(x) / x[:, :-1])[:, 1:].mean(),
    ),
    "from_mean": (
        s.Change(of="ssb", relative=True, base_years=3),
        lambda x: np.sqrt(
            np.mean([(x[:, y] / x[:, y - 3 : y].mean(axis=1) - 1) ** 2 for y in (3, 4, 5)])
        ),
    ),
    "late_from_mean": (
        s.Change(of="ssb", size="mean_absolute", base_years=2, years=(4, 5)),
        lambda x: np.mean([abs(x[:, y] - (x[:, y - 1] + x[:, y - 2]) / 2) for y in (3, 4)]),
    ),
}
QUANTILES = {
    "median": s.Quantile(of="ssb"),
    "low": s.Quantile(of="ssb", probability=0.05),
}
ALL = {name: pair[0] for name, pair in (AVERAGES | OTHERS).items()} | QUANTILES


@pytest.mark.parametrize("failing", [0, 0.2])
def test_values_and_exact_errors(small_chunks, backend_name, precision, failing):
    job = Walk(scale=SCALES, taken=ALL, failing=failing)
    results = walk(job, replicates=777, block=60, backend=backend_name, precision=precision)
    for scale in SCALES.labels:
        found = results.sel(scale=scale)
        x = found.ssb.dropna("replicate").values.astype(float)
        assert len(x) == pytest.approx(777 * (1 - failing), abs=35 * bool(failing))
        for name, (_, of_replicate) in AVERAGES.items():
            assert found[name] == pytest.approx(of_replicate(x).mean(), rel=1e-12)
            assert found[f"{name}_se"] == pytest.approx(stats.sem(of_replicate(x) + 0.0), rel=1e-9)
        for name, (_, definition) in OTHERS.items():
            rounding = 1e-7 if precision == 32 and isinstance(ALL[name], s.Change) else 1e-12
            np.testing.assert_allclose(found[name], definition(x), rtol=rounding)
        for name, statistic in QUANTILES.items():
            exact = np.quantile(x, statistic.probability, method="inverted_cdf")
            assert found[name] == pytest.approx(exact, rel=5e-4)


def textbook_jackknife(definition, *arrays):
    groups = np.arange(len(arrays[0])) % 32
    left_out = np.array([definition(*(x[groups != g] for x in arrays)) for g in range(32)])
    return np.sqrt(31 * left_out.var(axis=0))


def test_other_errors_are_the_jackknife_over_groups_of_replicates(small_chunks):
    results = walk(Walk(taken=ALL), replicates=640, block=50)
    for name, (_, definition) in OTHERS.items():
        expected = textbook_jackknife(definition, results.ssb.values)
        if name == "worst":  # that year's own error, since the jackknife fails for a maximum
            expected = stats.sem(results.ssb.values < LIMIT).max()
        np.testing.assert_allclose(results[f"{name}_se"], expected, rtol=1e-9)


def test_with_one_replicate_in_a_group_the_jackknife_of_a_mean_is_exact():
    results = walk(Walk(taken=ALL), replicates=11)
    np.testing.assert_allclose(results.yearly_se, stats.sem(results.ssb.values), rtol=1e-10)


def test_unequal_groups_leave_the_variance_unbiased():
    sizes = np.array([1.0, 2, 10, 30, 0])
    sums = np.random.default_rng(1).normal(size=(40_000, 5)) * np.sqrt(sizes)
    whole = sums.sum(axis=1)
    errors = jackknife_error(whole / 43, (whole[:, None] - sums) / (43 - sizes), sizes)
    assert np.mean(errors**2) == pytest.approx(1 / 43, rel=0.02)


def test_errors_match_the_spread_over_seeds():
    """With 120 seeds a spread is known to 6.5%, so the bounds are about four of those."""
    job = Walk(scale=SCALES, sigma=gm.each("scale", {1.0: 0.5, 1.02: 0.55}), taken=ALL)
    runs = [walk(job, replicates=400, seed=seed, workers=1) for seed in range(120)]
    paired = [gm.differences(results, scale=1.0) for results in runs]
    for results in (runs, paired):
        for name in ALL.keys() & results[0].keys():
            values, errors = (
                np.array([r[n].values[1] for r in results]) for n in (name, f"{name}_se")
            )
            ratio = np.sqrt(np.mean(errors**2)) / np.sqrt(np.mean(values.var(axis=0, ddof=1)))
            assert ratio > 0.77, name
            if results is paired and name == "low":
                # Both strategies rank every value alike, which bins cannot show, and the spread
                # is a thirtieth of either side's. The error stops short of that.
                assert errors.mean() < np.mean([r.low_se.values[1] for r in runs]) / 10
            else:
                assert ratio < 1.3, name


def repeats(statistic, name, values):
    """The estimate from (year, repeat, replicate) tallies, with each repeat as a grid point."""
    in_group = np.arange(values.shape[-1])[:, None] % 32 == np.arange(32)
    sizes = np.tile(in_group.sum(axis=0) + 0.0, (values.shape[1], 1))
    totals = {"s": Sums(sizes), f"s/{name}": Sums(values @ (in_group + 0.0))}
    return estimate_from(totals, "s", statistic), sizes


@pytest.mark.parametrize("trend", [0, 0.1])
@pytest.mark.parametrize("replicates", [20, 100, 500])
def test_the_paired_error_of_a_rare_worst_risk_matches_its_spread(replicates, trend):
    rng = np.random.default_rng(replicates)
    shape = (12, 400, replicates)
    first = (rng.normal(size=shape) + rng.normal(size=shape[1:])) / 2**0.5
    first += trend * np.arange(12)[:, None, None]
    second = first + rng.normal(0.05, 0.2, shape)
    a, sizes = repeats(ALL["worst"], "beyond", first < -1.645)
    b, _ = repeats(ALL["worst"], "beyond", second < -1.645)
    errors = jackknife_error(b.value - a.value, b.jackknife - a.jackknife, sizes)
    assert 0.77 < np.sqrt(np.mean(errors**2)) / np.std(b.value - a.value) < 1.3


def test_the_error_of_a_first_crossing_matches_its_spread():
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(30, 400, 100)) + rng.normal(size=(400, 100))
    found, _ = repeats(Payback(), "gain", np.linspace(-1, 1, 30)[:, None, None] + noise)
    assert 0.77 < np.sqrt(np.mean(found.error**2)) / found.value.std() < 1.3


def test_a_crossing_in_the_last_year_still_has_an_error():
    noise = np.random.default_rng(1).normal(size=(1, 320))
    gain = np.array([-1, 0.04])[:, None, None] + noise - noise.mean()
    found, _ = repeats(Payback(), "gain", gain)
    assert found.error == pytest.approx(textbook_jackknife(np.mean, noise[0]) / 1.04)


def test_the_difference_of_tied_quantiles_is_covered_by_its_error():
    job = Tied(scale=gm.each("scale", [8250.0, 8251.0, 8300.0]))
    paired = gm.differences(walk(job, replicates=500), scale=8250.0)
    assert paired.median_se[0] == 0
    assert (abs(paired["median"] - [0, 1, 50]) <= 1.5 * paired.median_se).all()
    assert (paired.median_se < 5e-4 * 8300).all()


def test_a_quantile_beyond_all_but_the_greatest_value_still_has_an_error():
    highest = s.Quantile(of="ssb", years=(6, 6), probability=0.95)
    results = walk(Walk(taken={"highest": highest}), replicates=5)
    second, first = np.sort(results.ssb.values[:, -1])[-2:]
    assert results.highest_se == pytest.approx(0.8 * (first - second), abs=first / 100)


def test_paired_differences():
    results = walk(Walk(scale=SCALES, taken=ALL), replicates=640)
    paired = gm.differences(results, scale=1.0)
    first, second = results.ssb.values
    assert paired["sd"].values == pytest.approx([0, second.std() - first.std()], abs=1e-12)
    expected = textbook_jackknife(lambda a, b: b.std() - a.std(), first, second)
    assert paired.sd_se.values == pytest.approx([0, expected], abs=1e-12)
    assert paired.mean_se[1] < results.mean_se[1] / 20


def test_differences_of_narrowed_results_and_bad_baselines():
    results = walk(Walk(scale=SCALES, years=gm.each("years", [3, 4])), replicates=64)
    narrowed = gm.differences(results.sel(years=3), scale=1.0)
    xr.testing.assert_equal(narrowed, gm.differences(results, scale=1.0).sel(years=3))
    for baseline, words in [({"scal": 1}, "did you mean"), ({"scale": 9}, "not one"), ({}, "name")]:
        with pytest.raises(gm.InputError, match=words):
            gm.differences(results, **baseline)


def test_no_spread_gives_no_error_and_one_replicate_an_unknown_one():
    steady = walk(Walk(scale=1234.567, sigma=0), replicates=100)
    assert steady["sd"] == steady.mean_se == steady.median_se == 0
    assert steady["median"] == 1234.567
    alone = walk(replicates=1)
    assert np.isnan([alone.mean_se, alone.sd_se, alone.median_se]).all()


def test_when_every_replicate_fails_only_the_failures_are_counted():
    taken = ALL | {"capped": s.StatusShare(of=["fishing_status"], status="capped")}
    results = walk(Walk(failing=1, taken=taken), replicates=50)
    assert all(results[name].isnull().all() for name in ALL)
    assert results.capped == pytest.approx((results.fishing_status == 1).mean())


@pytest.mark.parametrize(
    ("taken", "words"),
    [
        ({"a": s.Mean(of="sbb")}, "did you mean 'ssb'"),
        ({"a": s.Mean(of="ssb", years=(0, 3))}, "not within the years 1-6"),
        ({"a": s.Change(of="ssb", years=(1, 1))}, "at least two years"),
        ({"a": s.Change(of="ssb", years=(2, 3), base_years=3)}, "lower base_years"),
        ({"a_se": ALL["mean"], "a": ALL["mean"]}, "'a_se' cannot be used"),
        *(({name: ALL["mean"]}, "cannot be used") for name in ("ssb_band", "a/b", "a\\b", "..")),
    ],
)
def test_bad_statistics_are_refused_before_anything_runs(taken, words):
    with pytest.raises(gm.InputError, match=words):
        walk(Walk(taken=taken), save=())
    assert not Walk.calls


def test_a_quantile_of_negative_values_is_refused():
    with pytest.raises(gm.InputError, match="can be negative"):
        walk(Walk(scale=-1), replicates=9)
