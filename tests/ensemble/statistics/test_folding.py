"""Statistics and bands by stock and fleet, against NumPy and SciPy on the saved values."""

from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpumse as gm
from gpumse.ensemble.job import COUNTED
from gpumse.ensemble.statistics import general as s
from gpumse.variables import Variable
from tests.ensemble.jobs import Walk, assert_same, interrupt, walk
from tests.ensemble.statistics.test_general import ALL, AVERAGES, OTHERS, QUANTILES, SCALES
from tests.ensemble.statistics.test_general import textbook_jackknife as jackknife
from tests.planning.test_plans import two_fleets

SIZES = {"cod": 1.0, "plaice": 0.6, "sprat": 1e-8}
"""The last is far below the lowest bin of the first's histogram."""
DECLARED = {
    "ssb": Variable(("year", "stock"), "mass", "SSB"),
    "catch": Variable(("year", "stock", "fleet"), "mass", "Catch"),
    "effort": Variable(("year", "fleet"), "", "Effort"),
    "usual_ssb": Variable(("stock",), "mass", "Median SSB"),
    "fit": Variable((), "status", "How a fit ended"),
    "fishing_status": Variable(("year", "stock"), "status", "How the fishing ended"),
}


class Mixed(Walk):
    """Lognormal stocks of very different sizes, which some fleets catch."""

    kind: ClassVar[str] = "test_mixed"
    saved: ClassVar = tuple(DECLARED)
    banded: ClassVar = ("ssb", "catch")
    fleets: tuple[str, ...] = ("trawl", "net")

    def axes(self):
        return {**super().axes(), "stock": list(SIZES), "fleet": list(self.fleets)}

    def variables(self):
        return DECLARED

    def compute(self, lanes, wanted):
        usual = lanes.backend.asarray([[size] for size in SIZES.values()]) * lanes.take(self.scale)
        ssb = usual * np.exp(lanes.take(self.sigma) * lanes.normal("own", 0, self.years, 3))
        effort = lanes.uniform("effort", 0, self.years, len(self.fleets))
        counted = lanes.uniform("failure", 0) > self.failing
        return {
            "ssb": np.where(counted, ssb, np.nan),
            "catch": np.where(counted, ssb[:, :, None] * effort[:, None], np.nan),
            "effort": effort,
            "usual_ssb": usual,
            "fit": lanes.choice("fit", 0, 4).astype(np.int8),
            "fishing_status": lanes.choice("fishing", 0, 4, self.years, 3).astype(np.int8),
            COUNTED: counted,
        }


@pytest.mark.parametrize("failing", [0, 0.2])
def test_every_statistic_has_a_value_for_each_stock(small_chunks, backend_name, failing):
    job = Mixed(scale=SCALES, taken=ALL, failing=failing)
    results = walk(job, replicates=333, block=60, backend=backend_name)
    assert results["mean"].dims == ("scale", "stock")
    assert results.risk_se.dims == ("scale", "year", "stock")
    for scale in SCALES.labels:
        for stock in SIZES:
            found = results.sel(scale=scale, stock=stock)
            x = found.ssb.dropna("replicate").values
            for name, (_, of_replicate) in AVERAGES.items():
                values = of_replicate(x) + 0.0
                np.testing.assert_allclose(found[name], values.mean(), 1e-12)
                np.testing.assert_allclose(found[f"{name}_se"], stats.sem(values), 1e-9)
            for name, (_, definition) in OTHERS.items():
                np.testing.assert_allclose(found[name], definition(x), 1e-12)
            for name, statistic in QUANTILES.items():
                exact = np.quantile(x, statistic.probability, method="inverted_cdf")
                np.testing.assert_allclose(found[name], exact, 5e-4)


def test_statistics_by_stock_and_fleet_or_at_one_of_them(precision):
    taken = {
        "both": s.Mean(of="catch", years=(2, 3)),
        "net": s.Mean(of="catch", years=(2, 3), at={"fleet": "net"}),
        "one": s.Quantile(of="catch", at={"stock": "plaice", "fleet": "trawl"}),
        "plain": s.Mean(of="usual_ssb"),
    }
    results = walk(Mixed(scale=SCALES, taken=taken), replicates=50, precision=precision)
    catch = results.catch.astype(float)
    expected = catch.sel(year=[2, 3]).mean(["replicate", "year"])
    xr.testing.assert_allclose(results.both, expected, rtol=1e-12, atol=0)
    xr.testing.assert_allclose(results.net, expected.sel(fleet="net", drop=True), 1e-12, 0)
    one = catch.sel(stock="plaice", fleet="trawl")
    np.testing.assert_allclose(
        results.one, np.quantile(one, 0.5, axis=(1, 2), method="inverted_cdf"), 5e-4
    )
    np.testing.assert_allclose(results.plain, np.outer(SCALES.labels, list(SIZES.values())), 1e-6)
    assert results["statistic"].values.tolist() == ["one"]


def test_a_limit_may_go_by_stock_by_grid_point_and_by_another_variable():
    by_stock = xr.DataArray([2e-8, 0.5, 0.9], {"stock": ["sprat", "plaice", "cod"]})
    limit = by_stock * xr.DataArray([1, 0.5], {"caution": [1, 0.5]})
    taken = {
        "low": s.Probability(of="ssb", limit=limit),
        "plaice": s.Probability(of="ssb", limit=limit, at={"stock": "plaice"}),
        "hard": s.Probability(of="catch", limit=0.3, relative_to="ssb", side="above"),
        "poor": s.YearlyProbability(of="ssb", limit=0.8, relative_to="usual_ssb"),
    }
    results = walk(Mixed(taken=taken), replicates=70)
    pooled = ["replicate", "year"]
    expected = {
        "low": (results.ssb < limit.sel(stock=list(SIZES))).mean(pooled),
        "hard": (results.catch > 0.3 * results.ssb).mean(pooled),
        "poor": (results.ssb < 0.8 * results.usual_ssb).mean("replicate"),
    }
    expected["plaice"] = expected["low"].sel(stock="plaice", drop=True)
    for name, values in expected.items():
        np.testing.assert_allclose(results[name], values, 1e-12)


def test_a_value_within_rounding_of_a_limit_equals_it():
    sides = {"below": 0, "at_most": 1, "at_least": 1, "above": 0}
    taken = {side: s.Probability(of="ssb", limit=2, side=side) for side in sides}
    scale = gm.each("scale", [1.9, 2 - 1e-12, 2 + 1e-12, 2.1])
    results = walk(Walk(scale=scale, sigma=0, taken=taken), replicates=2)
    for side, at_the_limit in sides.items():
        is_low = side in ("below", "at_most")
        assert results[side].values.tolist() == [is_low, at_the_limit, at_the_limit, not is_low]


def test_each_status_variable_may_have_a_status_of_its_own():
    failed = s.StatusShare(of=["fit", "fishing_status"], status=["unsolved", "not_converged"])
    results = walk(Mixed(taken={"failed": failed}, failing=0.5), replicates=70)
    expected = (results.fit != 0) | (results.fishing_status == 3)
    np.testing.assert_allclose(results.failed, expected.mean(["replicate", "year"]), 1e-12)
    with pytest.raises(gm.InputError, match="status: needs one status, or one for each"):
        s.StatusShare(of="fit", status=["solved", "capped"])


@pytest.mark.parametrize(
    ("replicates", "method", "error"), [(60, "linear", 1e-12), (300, "inverted_cdf", 1 / 32)]
)
def test_bands_by_stock_and_fleet(tmp_path, small_chunks, replicates, method, error):
    """The cases have different fleets, so each has gaps."""
    fleets = gm.each("gear", two=["trawl", "net"], other=["pot"])
    job = Mixed(scale=SCALES, fleets=fleets, failing=0.1, taken={})
    results = walk(job, tmp_path, replicates=replicates).compute()
    for name in ("ssb", "catch"):
        kept = results[name].dropna("replicate", how="all")
        exact = kept.quantile(results["quantile"].values, "replicate", method=method, skipna=False)
        band = results[f"{name}_band"]
        np.testing.assert_allclose(band, exact.transpose(*band.dims), error)
    assert results.catch_band.dims[2:] == ("quantile", "year", "stock", "fleet")


def test_a_run_by_stock_resumes(tmp_path, small_chunks):
    job = Mixed(scale=SCALES)
    interrupt(tmp_path / "resumed", job, replicates=300)
    resumed = walk(job, tmp_path / "resumed", resume=True, replicates=300)
    assert_same(resumed, walk(job, tmp_path / "whole", replicates=300))


def test_paired_differences_by_stock():
    taken = ALL | {"cod": s.StandardDeviation(of="ssb", at={"stock": "cod"})}
    results = walk(Mixed(scale=SCALES, taken=taken), replicates=64)
    paired = gm.differences(results, scale=1.0).sel(scale=1.02)
    assert "risk" not in paired
    for stock in SIZES:
        first, second = results.ssb.sel(stock=stock).values
        found = paired.sel(stock=stock)
        np.testing.assert_allclose(found["sd"], second.std() - first.std(), 1e-9)
        expected = jackknife(lambda a, b: b.std() - a.std(), first, second)
        np.testing.assert_allclose(found.sd_se, expected, 1e-9)
    np.testing.assert_allclose(paired.cod_se, paired.sd_se.sel(stock="cod"), 1e-9)


def test_a_simulation_has_statistics_by_fleet():
    @gm.statistic
    def fleet_surplus(fleet_catch, needed=0.0):
        return (fleet_catch - needed).sum(axis=0)

    needed = xr.DataArray([10.0, 200.0], {"fleet": ["small", "large"]})
    own = {"by_fleet": gm.Mean(of="fleet_catch"), "surplus": fleet_surplus(needed=needed)}
    noise = gm.Recruitment(curve=gm.Constant(recruits=900), noise=gm.Lognormal(sigma=0.5))
    results = gm.simulate(
        two_fleets(recruitment=noise),
        gm.Procedure(rule=gm.ConstantF(f=0.3)),
        years=4,
        replicates=9,
        statistics=gm.Performance(own=own),
        save=["fleet_catch"],
    )
    xr.testing.assert_allclose(results.by_fleet, results.fleet_catch.mean(["replicate", "year"]))
    xr.testing.assert_allclose(results.surplus, 4 * (results.by_fleet - needed))


@pytest.mark.parametrize(
    ("statistic", "words"),
    [
        (s.Mean(of="ssb", at={"stock": "hake"}), "at.stock: hake is not one of cod, plaice"),
        (s.Mean(of="ssb", at={"stok": "cod"}), "at.stok: .*did you mean 'stock'"),
        (s.Mean(of="ssb", at={"year": 1}), "at.year: .*set years"),
        (s.Probability(of="effort", limit=[1, 2, 3]), "limit: cannot vary by stock, since"),
        (s.Probability(of="ssb", limit=[1, 2]), "limit: has 2 values, but there are 3 stocks"),
        (s.Probability(of="ssb", limit=1, relative_to="sbb"), "did you mean 'ssb'"),
        (s.Probability(of="ssb", limit=1, relative_to="effort"), "variables that line up"),
    ],
)
def test_bad_labels_are_refused(statistic, words):
    with pytest.raises(gm.InputError, match=words):
        walk(Mixed(taken={"a": statistic}))
