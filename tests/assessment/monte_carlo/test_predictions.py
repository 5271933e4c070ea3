"""Each replicate's predictions, against plain loops and SciPy's searches."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import gpumse as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")


@pytest.fixture(scope="module")
def awkward(hake):
    """With discards, fishing before spawning, and biology that changes from year to year."""
    rng = np.random.default_rng(3)

    def about(values):
        return values * hake.maturity.copy(data=rng.uniform(0.7, 1, hake.maturity.shape))

    return hake.assign(
        stock_weight=about(hake.stock_weight),
        maturity=about(hake.maturity + 0.01 * (hake.age == 0)),
        natural_mortality=about(0.25),
        f_before_spawning=about(0.4),
        m_before_spawning=about(0.3),
        landed_share=about(1),
        landings_weight=about(1.3 * hake.catch_weight),
        discard_weight=about(0.8 * hake.catch_weight),
    )


class ByHand:
    """One replicate, with the last three years as its reference."""

    def __init__(self, one, data):
        one, data = (part.isel(year=slice(-3, None)) for part in (one, data))
        f = one.fishing_mortality.values
        caught = one.catch_numbers.values
        self.f = f.mean(0) * f[-1, 1:5].mean() / f[:, 1:5].mean()
        self.m = one.natural_mortality.values.mean(0)
        self.landed = (caught * data.landed_share * data.landings_weight).values.sum(0)
        self.landed /= caught.sum(0)
        self.spawning = np.average(data.stock_weight, 0, one.numbers) * data.maturity.values.mean(0)
        self.spawning *= np.exp(-self.m * data.m_before_spawning.values.mean(0))
        self.early = data.f_before_spawning.values.mean(0)

    def year(self, n, x):
        f = x * self.f
        z = x * self.f + self.m
        left = n * np.exp(-z)
        landings = ((n - left) * f / z) @ self.landed
        ssb = (n * np.exp(-self.early * f)) @ self.spawning
        return landings, ssb, np.array([0, *left[:-2], left[-2:].sum()])

    def per_recruit(self, x):
        z = x * self.f + self.m
        n = np.exp(z - z.cumsum())
        n[-1] /= -np.expm1(-z[-1])
        return self.year(n, x)[:2]

    def slope(self, x):
        return (self.per_recruit(x + 1e-5)[0] - self.per_recruit(x - 1e-5)[0]) / 2e-5

    def path(self, n, recruits, factors):
        years = []
        for young, x in zip(recruits, factors, strict=False):
            *totals, n = self.year(np.array([young, *n[1:]]), x)
            years.append(totals)
        return np.array(years).T


def root(function):
    return optimize.brentq(function, 0, 10, xtol=1e-12)


def check_replicate(one, data):
    hand = ByHand(one, data)
    close = np.testing.assert_allclose
    line = stats.linregress(one.ssb[:-1], np.log(one.recruits.values[1:] / one.ssb.values[:-1]))
    close([one.ricker_log_a, -one.ricker_b], [line.intercept, line.slope], 1e-9)
    residuals = np.log(one.recruits.values[1:] / one.ssb.values[:-1])
    residuals -= line.intercept + line.slope * one.ssb.values[:-1]
    close(one.ricker_log_a_corrected, line.intercept + residuals @ residuals / 11 / 2, 1e-9)
    close(one.status_quo_f, hand.f, 1e-12)
    for name, x in {
        "fmax": root(hand.slope),
        "f01": root(lambda x: hand.slope(x) - 0.1 * hand.slope(0)),
        "spr": root(lambda x: hand.per_recruit(x)[1] - 0.3 * hand.per_recruit(0)[1]),
    }.items():
        close(one[f"{name}_factor"], x, 1e-6)
        close(1 + one[f"{name}_gain"], hand.per_recruit(x)[0] / hand.per_recruit(1)[0], 1e-6)
    start = one.survivors.values
    drawn = []
    for row, factors in enumerate([[1] * 6, [1, 0.9, 0.8, 0.8, 0.8, 0.8]]):
        landings, ssb = hand.path(start, one.forecast_recruits.values[row], factors)
        close([one.forecast_landings[row], one.forecast_ssb[row]], [landings, ssb], 1e-10)
        close(one.mean_landings[row], landings[:5].mean(), 1e-10)
        assert one.years_below_recent_ssb[row] == (ssb[1:] < one.ssb.values[-5:].mean()).sum()
        parents = np.array([one.ssb[-1], *ssb[:-1]])
        curve = parents * np.exp(line.intercept + line.slope * parents)
        drawn.append(np.log(one.forecast_recruits.values[row] / curve))
    close(*drawn, atol=1e-9)
    assert abs(drawn[0][:, None] - residuals).min(1).max() < 1e-9
    recruits = one.forecast_recruits.values[0]
    x = root(lambda x: hand.path(start, recruits, [1, x])[0, 1] - 56_000)
    close(one.tac_factor.sel(tac=56_000), x, 1e-8)
    close(one.tac_fbar.sel(tac=56_000), x * hand.f[1:5].mean(), 1e-8)
    ssb = hand.path(start, recruits, [1, x, x])[1, 2]  # the youngest fish add very little
    close(one.tac_ssb.sel(tac=56_000), ssb, 1e-5)


def test_predictions_of_single_replicates(advise, awkward, backend_name):
    choices = {"reference_years": None, "landed_share": None, "recruit_lag": 1}
    result = advise(awkward, 3, save=["all"], backend=backend_name, **choices)
    for replicate in range(3):
        check_replicate(result.isel(replicate=replicate), awkward)


@pytest.mark.parametrize(
    "method",
    [gm.Adapt(tolerance=1e-9), gm.Xsa(plateau_age=5), gm.LaurecShepherd(), gm.Vpa(terminal_f=0.2)],
    ids=lambda method: method.kind,
)
def test_each_replicate_is_the_assessment_of_its_own_inputs(advise, awkward, method):
    result = advise(awkward, 5, assessment=method, save=["all"], recruit_lag=1)
    inputs = result[[name for name in awkward.data_vars if name in result]]
    again = gm.assess(awkward.assign(inputs.data_vars), method, fbar_ages=(1, 4))
    assert result.failed_share == 0
    for name in again.keys() - {"iterations"}:
        xr.testing.assert_allclose(result[name], again[name].reindex_like(result[name]), atol=1e-7)
    rows = again.sel(age=slice(1, 4))
    weighted = rows.fishing_mortality.weighted(rows.numbers).mean("age")
    xr.testing.assert_allclose(result.weighted_fbar, weighted)


def test_the_other_kinds_of_recruitment(advise):
    kinds = gm.each("kind", ["geometric_mean", "lognormal", "resampled"])
    result = advise(replicates=600, recruitment=kinds)
    past = np.log(result.recruits.sel(kind="resampled", year=slice(1978, 1988), drop=True))
    drawn = np.log(result.forecast_recruits.sel(option="status quo"))
    assert abs(drawn[0] - past.mean("year")).max() < 1e-12
    standard = (drawn[1] - past.mean("year")) / past.std("year", ddof=1)
    assert stats.kstest(standard.values.ravel(), "norm").pvalue > 1e-3
    gaps = abs(drawn[2] - past)
    assert gaps.min("year").max() < 1e-12
    assert stats.chisquare(np.bincount(gaps.argmin("year").values.ravel(), None, 11)).pvalue > 1e-3
    np.testing.assert_allclose(result.deterministic_forecast_recruits, 404816.2, 1e-6)
    given = advise(replicates=600, recruitment="lognormal", recruit_cv=1.0)
    noise = np.log(given.forecast_recruits[:, 0] / given.geometric_mean_recruits)
    np.testing.assert_allclose(noise, standard * np.sqrt(np.log(2)), atol=1e-12)


def test_multiannual_tacs_against_a_plain_loop(advise, awkward, backend_name):
    options = {"fixed": gm.TacOption(factors=[0.9], tacs=[40_000, 45_000])}
    choices = {"reference_years": None, "landed_share": None, "recruit_lag": 1, "options": options}
    result = advise(awkward, 2, save=["all"], backend=backend_name, **choices)
    for replicate in range(2):
        one = result.isel(replicate=replicate).sel(option="fixed")
        path = partial(
            ByHand(one, awkward).path, one.survivors.values, one.forecast_recruits.values
        )
        factors = [0.9]
        for tac in (40_000, *[45_000] * 4):
            factors.append(root(lambda x, p=path, f=factors, t=tac: p([*f, x])[0, -1] - t))
        np.testing.assert_allclose(one.forecast_factor, factors, 1e-8)
        np.testing.assert_allclose([one.forecast_landings, one.forecast_ssb], path(factors), 1e-8)


def test_a_tac_that_empties_the_stock_fails_no_replicate(advise, backend_name, precision):
    curves = gm.each("curve", ["ricker", "beverton_holt", "hockey_stick", "constant"])
    changes = {"options": {"greedy": {"tacs": [5e5]}}, "recruitment": curves, "years": 30}
    result = advise(replicates=4, backend=backend_name, precision=precision, **changes)
    greedy = result.sel(option="greedy")
    assert (result.failed_share == 0).all()
    assert np.isposinf(greedy.forecast_factor[..., -1]).all()
    assert (greedy.prob_forecast_above_status_quo_f == 1).all()
    assert (result.prob_forecast_above_status_quo_f.sel(option="status quo") == 0).all()


def test_what_no_f_reaches_is_infinite_and_no_failure(advise, hake, backend_name):
    flat = hake.assign(catch_weight=xr.ones_like(hake.catch_weight))  # landings only rise with F
    result = advise(flat, 4, tacs=[0, 1e9], landed_share=1, backend=backend_name)
    assert result.failed_share == 0
    assert np.isposinf(result.fmax_factor).all()
    assert result.prob_above_fmax == 0
    assert (result.tac_factor == [0, np.inf]).all()
    assert result.prob_above_status_quo_f.values.tolist() == [0, 1]


def test_defaults(hake):
    result = gm.monte_carlo(hake, gm.Uncertainty(catch_numbers={"cv": 0.1}), replicates=4)
    landed = float((hake.catch_numbers * hake.catch_weight)[-1].sum())
    np.testing.assert_allclose(result.tac, landed * np.array([0.5, 0.75, 1, 1.25, 1.5]), 0.05)
    xr.testing.assert_equal(result["limit"], result.ssb.min("year"))


def test_status_quo_without_scaling(advise):
    result = advise(replicates=3, scale_to_last_year=False, save=["default", "numbers"])
    plain = result.fishing_mortality.sel(year=slice(1988, 1990)).mean("year")
    xr.testing.assert_allclose(result.status_quo_f, plain)


def test_recruits_are_not_their_own_parents(advise, hake):
    precocious = hake.assign(maturity=hake.maturity.where(hake.age > 0, 0.5))
    with pytest.warns(gm.GpumseWarning, match="maturity at age 0 is set to 0"):
        result = advise(precocious, 3)
    xr.testing.assert_equal(result, advise(hake, 3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reference_years": (1990, 1995)}, "reference_years: must be a first and a last year"),
        ({"landed_share": [1, 1]}, "predictions.landed_share: has 2 values"),
        ({"tacs": [1, 1]}, "names a TAC twice"),
        ({"years": 3}, "has 5 factors for 3 years"),
        ({"options": {"status quo": [2]}}, "is always there"),
        ({"options": {"fixed": {"tacs": [1] * 5, "factors": [1]}}}, "has 6 factors and TACs for 5"),
        ({"options": {"fixed": {"tac": [1]}}}, "options.fixed.tac: unknown key; did you mean"),
        ({"options": {"fixed": {"tacs": [-1]}}}, "options.fixed.tacs.0: should be greater"),
        ({"options": {"fixed": [60_000]}}, "options.fixed.0: should be less than or equal to 100"),
        ({"recruit_lag": 12}, "a Ricker fit needs 3"),
        ({"recruit_lag": 11, "recruitment": "shepherd"}, "a Shepherd fit needs 4"),
        ({"recruitment": "hockey_stick"}, "a lag of 0 with fishing before spawning is circular"),
        (
            {"recruitment": "resampled", "recruit_residuals": "none"},
            "has no effect without a curve",
        ),
        ({"recruit_cv": 0.3, "recruit_lag": 1}, "no effect on these recruits; set recruit_resid"),
        ({"recruitment": "lognormal", "recruit_years": (1980, 1980)}, "needs two years"),
        ({}, "recruit_lag: a lag of 0 with fishing before spawning is circular"),
        ({"fbar_ages": (4, 12)}, "fbar_ages: expected the first and last"),
    ],
)
def test_bad_options_are_refused(advise, awkward, changes, message):
    with pytest.raises(gm.InputError, match=message):
        advise(awkward, **changes)


def test_rounding_does_not_decide_a_chance(hake):
    """With nothing random, the TAC that status quo F lands does not need more than that F."""

    def advise(**fields):
        predictions = gm.Predictions(recruitment="geometric_mean", **fields)
        return gm.monte_carlo(hake, gm.Uncertainty(), predictions=predictions, replicates=2)

    plain = advise()
    landed = float(plain.deterministic_forecast_landings[0, 1])
    above = 1 + xr.DataArray([1e-12, 1e-6], dims="excess")
    tacs = (landed * above).values.tolist()
    result = advise(tacs=tacs, ssb_limit=float(plain.deterministic_last_ssb) * above)
    assert result.prob_above_status_quo_f.values.tolist() == [[0, 1], [0, 1]]
    assert result.prob_last_ssb_below.values.tolist() == [0, 1]


def test_without_a_limit_the_last_ssb_is_set_against_the_lowest_before_it(advise):
    result = advise(ssb_limit=None, replicates=60)
    is_lowest = result.ssb.idxmin("year") == result.year[-1]
    assert 0 < is_lowest.mean() < 1
    assert result.prob_last_ssb_below == pytest.approx(float(is_lowest.mean()))
