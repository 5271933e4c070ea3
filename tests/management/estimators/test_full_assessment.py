"""The sampled data, and the assessments that are refitted to them."""

from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

import gpumse as gm
from gpumse.assessment import prepare
from gpumse.ensemble import Execution, Job, ResultFolder
from gpumse.management.observation.catch_at_age import AssessmentData
from gpumse.management.stages import Estimate, Estimator
from gpumse.parameters import to_data
from gpumse.population.dynamics import Population, Target
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

AGES = list(range(1, 8))
PATTERN = np.array([0.2, 0.7, 1, 1, 1, 1, 1])
SHARE = np.array([0.8, 0.6, 0.5, 0.4, 0.3, 0.3, 0.3])
STOCK = gm.Stock(
    ages=AGES,
    natural_mortality=0.2,
    stock_weight=[0.6, 1.6, 4.5, 6.9, 9.2, 11.2, 14.4],
    maturity=[0, 0.3, 1, 1, 1, 1, 1],
    selectivity=xr.DataArray(
        [PATTERN * SHARE, PATTERN * (1 - SHARE)], coords={"fleet": ["trawl", "net"], "age": AGES}
    ),
    fbar_ages=(3, 5),
    recruitment=gm.Recruitment(curve=gm.Constant(recruits=3000), noise=gm.Lognormal(sigma=0.5)),
    start=gm.Equilibrium(f=0.5),
)
METHODS = {
    "laurec_shepherd": gm.LaurecShepherd(tolerance=1e-7),
    "xsa": gm.Xsa(catch_equation="exact", shrinkage_se=300, shrinkage_ages=3, plateau_age=5),
    "adapt": gm.Adapt(),
}
SURVEY = gm.Survey(catchability=[0.1, 0.2, 0.3, 0.3, 0.3, 0.3, 0])
NOISY = gm.CatchAtAge(
    catch_cv=0.2,
    effort_cv=0.15,
    weight_cv=0.1,
    commercial_indices=True,
    surveys={"spring": SURVEY.replace(sigma=0.3, timing=(0.2, 0.3), lag=-1)},
)
SEEN = ["ssb", "fbar", "estimated_ssb", "estimated_fbar", "estimate_status", "tac", "catch"]


def simulate(observer, estimator, stock=STOCK, timing=(), rule=None, **options):
    if not isinstance(estimator, Estimator):
        estimator = gm.FullAssessment(method=estimator, recruits="observed")
    procedure = gm.Procedure(
        observer=observer,
        estimator=estimator,
        rule=rule or gm.ConstantF(f=0.3, control="catch"),
        **{"first_year": 9} | dict(timing),
    )
    options = {"years": 14, "replicates": 8, "save": SEEN, "workers": 1} | options
    return gm.simulate(stock, procedure, **options)


class Spy(Estimator):
    """Keeps what it is shown."""

    needs: ClassVar = AssessmentData
    least_data_lag: ClassVar[int] = 1
    shown: ClassVar[dict] = {}

    def step(self, state, context, records):
        self.shown[records.year] = records, records.inputs.index.copy()
        one = context.lanes.backend.full(1, 1)
        population = Population(records.year, np.ones((len(context.lanes.axes["age"]), 1)), (one,))
        known = records.latest_biology, records.last_catch
        return state, Estimate(population, *known, Target("effort", one), one)


def records_of(observer, replicates=4000, **options):
    """What the last year shows, and the truth by (year, age, replicate)."""
    save = ["numbers", "catch_numbers", "fishing_mortality"]
    rule = gm.ConstantF(f=0.5)
    truth = simulate(observer, Spy(), rule=rule, replicates=replicates, save=save, **options)
    return *Spy.shown[14], truth[save].transpose("year", "age", "replicate")


def test_the_errors_have_their_stated_sizes():
    observer = gm.CatchAtAge(catch_cv=0.2, weight_cv=0.1, recruit_cv=0.3)
    records, _, truth = records_of(observer)
    error = records.inputs.catch_numbers / truth.catch_numbers.values[:13] - 1
    np.testing.assert_allclose(error.mean(axis=(0, 2)), 0, atol=3e-3)
    np.testing.assert_allclose(error.std(axis=(0, 2)), 0.2 * np.hypot(SHARE, 1 - SHARE), rtol=0.02)
    assert stats.kstest(records.weight_error.ravel(), stats.norm(1, 0.1).cdf).pvalue > 0.01
    assert (records.recruits / truth.numbers.values[13, 0]).std() == pytest.approx(0.3, rel=0.05)
    earlier = Spy.shown[13][0]
    assert abs(np.corrcoef(earlier.weight_error[0], records.weight_error[0])[0, 1]) < 0.05
    once = records_of(observer.replace(weight_errors="once"), 3)[0]
    np.testing.assert_array_equal(once.weight_error, Spy.shown[9][0].weight_error)


def test_each_fleets_catch_is_aged_from_its_own_sample():
    sizes = {"fleet": ["trawl", "net"], "values": [400, 100]}
    records, index, truth = records_of(gm.CatchAtAge(ageing={"sample_size": sizes}), 2000)
    true = truth.catch_numbers.values[:13]
    caught = records.inputs.catch_numbers
    variance = 0
    for share, size in ((SHARE, 400), (1 - SHARE, 100)):
        own = true * share[:, None]
        variance += own * (own.sum(1, keepdims=True) - own) * size / (size + 1) ** 2
    standard = (caught - true) / np.sqrt(variance)
    np.testing.assert_allclose(caught.sum(1), true.sum(1), 1e-12)
    np.testing.assert_allclose(standard.mean((0, 2)), 0, atol=0.025)
    np.testing.assert_allclose(standard.std((0, 2)), 1, atol=0.03)
    np.testing.assert_allclose((index[0] + index[6])[:13] * 0.5, caught[:, 0], 1e-12)


def test_a_survey_misreads_only_into_the_ages_that_it_covers():
    exact = records_of(gm.CatchAtAge(surveys={"s": SURVEY}), 3)[1][:, :13]
    observer = gm.CatchAtAge(surveys={"s": SURVEY.replace(ageing={"sd": 0.5})})
    misread = records_of(observer, 3)[1][:, :13]
    matrix = np.diff(stats.norm.cdf([-np.inf, *np.arange(1.5, 7)], np.c_[1:7], 0.5))
    matrix += np.diag(1 - matrix.sum(1))
    np.testing.assert_allclose(misread, np.tensordot(matrix.T, exact, 1), 1e-12)
    assert not observer.is_exact


def test_reported_effort_is_lognormal_with_a_mean_of_one():
    _, index, truth = records_of(gm.CatchAtAge(effort_cv=0.4))
    reported = truth.catch_numbers.values[:13, 0] * SHARE[0] / index[0, :13]
    assert reported.mean() == pytest.approx(0.5, rel=0.01)
    assert reported.std() / reported.mean() == pytest.approx(0.4, rel=0.02)


def test_switching_one_source_off_moves_no_other():
    records, index, _ = records_of(NOISY, 5)
    without, other_index, _ = records_of(NOISY.replace(effort_cv=0), 5)
    np.testing.assert_array_equal(without.inputs.catch_numbers, records.inputs.catch_numbers)
    np.testing.assert_array_equal(without.weight_error, records.weight_error)
    np.testing.assert_array_equal(other_index[12:], index[12:])
    assert (other_index[:12, :13] != index[:12, :13]).all()


def test_a_survey_sees_the_mean_numbers_of_its_season():
    survey = SURVEY.replace(timing=(0.2, 0.9), power=[0.5, 1, 1, 1, 1, 1, 1])
    stock = STOCK.replace(season=(0.4, 0.6))
    _, index, truth = records_of(gm.CatchAtAge(surveys={"long": survey}), 1, stock=stock)
    n, f = (truth[name].values[5, :6, 0] for name in ("numbers", "fishing_mortality"))
    alive = integrate.quad_vec(
        lambda t: np.exp(-0.2 * t - f * np.clip((t - 0.4) / 0.2, 0, 1)), 0.2, 0.9, points=(0.4, 0.6)
    )[0]
    expected = survey.catchability.values[:6] * n ** survey.power.values[:6] * alive / 0.7
    np.testing.assert_allclose(index[:, 5, 0], expected, rtol=1e-9)


def test_a_surveys_errors_are_correlated_between_ages():
    exact, noisy = (
        records_of(gm.CatchAtAge(surveys={"s": survey}))[1][:, :13]
        for survey in (SURVEY, SURVEY.replace(sigma=0.4, correlation=0.6))
    )
    errors = np.log(noisy / exact).reshape(6, -1)
    np.testing.assert_allclose(np.cov(errors), 0.16 * (0.6 + 0.4 * np.eye(6)), atol=4e-3)


@pytest.mark.parametrize(("data_lag", "lag"), [(1, -1), (1, 0), (1, 2), (2, -1), (3, 1)])
def test_data_arrive_after_their_lags_and_the_window_slides(data_lag, lag):
    observer = gm.CatchAtAge(surveys={"s": SURVEY.replace(lag=lag)}, window=5)
    records, index, truth = records_of(observer, 2, timing={"data_lag": data_lag})
    last = 14 - data_lag
    assert records.inputs.years == range(last - 4, last + 1)
    np.testing.assert_allclose(records.inputs.catch_numbers, truth.catch_numbers[last - 5 : last])
    np.testing.assert_array_equal(np.isfinite(index[0, :, 0]), truth.year <= last - lag)
    np.testing.assert_array_equal(records.recruits, truth.numbers.sel(year=last + 1, age=1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "observer", [gm.CatchAtAge(), gm.CatchAtAge(surveys={"s": SURVEY}, window=6)]
)
def test_exact_data_realise_the_target_f(method, observer, backend_name):
    stock = STOCK.replace(f_before_spawning=0.3, m_before_spawning=0.2)
    result = simulate(observer, METHODS[method], stock, replicates=2, backend=backend_name)
    assert not result.estimate_status.any()
    assessed = result.sel(year=slice(8, 13))
    np.testing.assert_allclose(assessed.estimated_fbar, assessed.fbar, rtol=1e-3)
    np.testing.assert_allclose(assessed.estimated_ssb, assessed.ssb, rtol=1e-3)
    np.testing.assert_allclose(result.fbar.sel(year=slice(9, None)), 0.3, rtol=1e-3)


@pytest.mark.parametrize("lag", [0, 1, 2])
def test_a_forecast_through_the_intermediate_year_follows_the_curve(lag):
    recruitment = gm.Recruitment(curve=gm.BevertonHolt(a=3500, b=5000), lag=lag)
    estimator = gm.FullAssessment(method=METHODS["laurec_shepherd"], recruits="curve")
    timing = {"advice_lag": 1, "data_lag": 2}
    result = simulate(gm.CatchAtAge(), estimator, STOCK.replace(recruitment=recruitment), timing)
    np.testing.assert_allclose(result.fbar.sel(year=slice(10, None)), 0.3, rtol=1e-4)


@pytest.mark.parametrize(("recruits", "mean"), [("mean", np.mean), ("geometric_mean", stats.gmean)])
def test_the_forecast_recruits_are_a_mean_of_the_last(recruits, mean):
    method = METHODS["laurec_shepherd"]
    estimator = gm.FullAssessment(method=method, recruits=recruits, recruit_years=4)
    result = simulate(gm.CatchAtAge(), estimator, replicates=1, save=["numbers", "tac"]).squeeze()
    numbers = result.numbers.sel(year=12).values.copy()
    f = 0.3 * PATTERN
    numbers[0] = mean(result.numbers.sel(age=1, year=slice(8, 11)).values)
    caught = numbers * f / (f + 0.2) * -np.expm1(-f - 0.2)
    assert result.tac.sel(year=12) == pytest.approx(caught @ STOCK.stock_weight.values, rel=1e-5)


def test_each_fleet_gets_its_own_f():
    f = xr.DataArray([0.05, 0.25], coords={"fleet": ["trawl", "net"]})
    estimator = gm.FullAssessment(
        method=gm.Adapt(oldest_ages=1), recruits="observed", status_quo_years=1
    )
    rule = gm.ConstantF(f=f, control="catch")
    result = simulate(gm.CatchAtAge(), estimator, rule=rule, save=["fleet_fbar"])
    realised = result.fleet_fbar.sel(year=slice(9, None))
    np.testing.assert_allclose(realised, f.broadcast_like(realised), rtol=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_a_closed_fishery_is_still_assessed_and_reopens(method):
    f = xr.DataArray([0.3] * 10 + [0] * 4 + [0.3] * 3, coords={"year": range(1, 18)})
    rule = gm.ConstantF(f=f, control="catch")
    result = simulate(gm.CatchAtAge(surveys={"s": SURVEY}), METHODS[method], rule=rule, years=17)
    assert not result.estimate_status.any()
    assert not result.catch.sel(year=slice(11, 14)).any()
    assessed = result.sel(year=slice(8, 16))
    np.testing.assert_allclose(assessed.estimated_ssb, assessed.ssb, rtol=0.02)
    np.testing.assert_allclose(result.fbar.sel(year=slice(15, None)), 0.3, rtol=0.02)


def test_a_failed_fit_is_counted_and_the_last_advice_stands():
    result = simulate(NOISY, gm.LaurecShepherd(max_iterations=3), replicates=200)
    failed = result.estimate_status != gm.Status.SOLVED
    assert 0.05 < failed.mean() < 0.5
    assert result.prob_failed.item() == pytest.approx(failed.mean().item())
    kept = (result.tac == result.tac.shift(year=1)).sel(year=slice(10, None))
    assert (kept == failed).all()
    unknown = result.estimated_ssb.isnull().sel(year=slice(8, 13))
    np.testing.assert_array_equal(unknown, failed.sel(year=slice(9, 14)))
    first = result.sel(year=9)
    reported = first.tac / result.catch.sel(year=8)
    assert reported[failed.sel(year=9)].mean() == pytest.approx(1, abs=0.05)


def test_without_any_usable_index_nothing_becomes_nan():
    observer = gm.CatchAtAge(surveys={"late": SURVEY.replace(lag=1)})
    result = simulate(observer, gm.LaurecShepherd(), rule=gm.Transition())
    assert (result.estimate_status.sel(year=slice(9, None)) == gm.Status.CLOSED).all()
    assert np.isfinite(result.catch).all()


@pytest.mark.parametrize(
    "method", [gm.LaurecShepherd(), gm.Xsa(), gm.Adapt(next_year_indices=True)]
)
def test_the_block_size_changes_no_bit(method):
    estimator = gm.FullAssessment(method=method)
    rule = gm.Transition(blend=gm.each("b", [0, 0.5]))
    whole, parts = (
        simulate(NOISY, estimator, rule=rule, replicates=19, block=block) for block in (None, 3)
    )
    alone = simulate(NOISY, estimator, rule=gm.Transition(blend=0.5), replicates=1)
    for name in SEEN:
        np.testing.assert_array_equal(parts[name], whole[name])
        np.testing.assert_array_equal(alone[name], whole[name][1, :1])


def test_float32_agrees_with_float64():
    double, single = (simulate(NOISY, gm.LaurecShepherd(), precision=bits) for bits in (64, 32))
    assert single.catch.dtype == np.float32
    np.testing.assert_allclose(single.catch, double.catch, rtol=2e-3)


def test_bias_and_error_of_the_estimates():
    statistics = gm.Performance(names=["ssb_bias", "fbar_error"])
    result = simulate(NOISY, gm.LaurecShepherd(), statistics=statistics)
    assert result.ssb_bias == pytest.approx((result.estimated_ssb / result.ssb - 1).mean().item())
    squares = (result.estimated_fbar / result.fbar - 1) ** 2
    assert result.fbar_error == pytest.approx(squares.mean().item() ** 0.5)


def test_a_method_may_weight_some_fleets_and_years():
    broken = gm.CatchAtAge(surveys={"good": SURVEY, "bad": SURVEY.replace(sigma=1)})
    method = gm.Adapt(
        fleet_weights={"fleet": ["bad"], "values": [0]}, year_weights={"year": [3], "values": [0.5]}
    )
    result = simulate(broken, method).sel(year=13)
    np.testing.assert_allclose(result.estimated_ssb, result.ssb, rtol=1e-4)


@pytest.mark.parametrize(
    ("observer", "method", "timing", "message"),
    [
        (NOISY, gm.Xsa(), {"first_year": 2}, "first_year.*3 years of data"),
        (NOISY, gm.Xsa(plus_group="none"), {}, "method.plus_group.*accumulating"),
        (NOISY, gm.Vpa(terminal_f=0.5), {}, "must be tuned"),
        (NOISY, gm.Xsa(), {"data_lag": 0}, "data_lag.*at least 1"),
        (NOISY, gm.Adapt(initial_f=[1, 2]), {}, "method.initial_f"),
        (NOISY.replace(surveys={"net": SURVEY}), gm.Xsa(), {}, "surveys.net.*rename"),
        (gm.CatchAtAge(commercial_indices=False), gm.Xsa(), {}, "needs an index"),
        ("census", gm.Xsa(), {}, "catch_at_age"),
        ("real_history", gm.Xsa(), {}, "observer_from_fit"),
    ],
)
def test_bad_input_is_refused(observer, method, timing, message):
    with pytest.raises(gm.InputError, match=message):
        simulate(observer, method, timing=timing)


@pytest.fixture(scope="module")
def hake():
    return gm.read_lowestoft(EXAMPLES / "hake_like")


def carried_on(data, method, stock, observer, **options):
    """The estimates of the last real year, as the loop first makes them."""
    seen = []

    class Watched(gm.FullAssessment):
        def step(self, *arguments):
            state, estimate = super().step(*arguments)
            seen.append(estimate)
            return state, estimate

    timing = {"first_year": None}
    return simulate(observer, Watched(method=method), stock, timing, **options), seen[0]


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
@pytest.mark.parametrize(
    "method",
    [
        gm.LaurecShepherd(),
        gm.Xsa(power_age=2, plateau_age=5, shrinkage_se=2),
        gm.Adapt(transform="sqrt"),
    ],
)
def test_the_loop_starts_from_the_real_fit_and_its_surveys_go_on_alike(hake, method):
    fit = gm.assess(hake, method, fbar_ages=(1, 4))
    stock = gm.condition([hake, fit])
    observer = gm.observer_from_fit(hake, method, fit)
    result, first = carried_on(hake, method, stock, observer, years=6, replicates=200)
    np.testing.assert_allclose(first.ssb, fit.ssb[-1].item(), rtol=1e-9)
    np.testing.assert_allclose(first.fbar, fit.fbar[-1].item(), rtol=1e-9)
    np.testing.assert_allclose(first.population.numbers[1:, 0], fit.survivors[1:], rtol=1e-9)
    # A catchability or a timing that did not carry over would show as a jump.
    ratio = (result.estimated_ssb / result.ssb).median("replicate")
    np.testing.assert_allclose(ratio[:-1], 1, atol=0.1)
    assert result.prob_failed < 0.02


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
def test_surveys_take_their_error_and_lag_from_the_fit(hake):
    fleets = prepare(hake).layout.fleets
    last = hake.year.values[-1]
    ends = xr.DataArray(last - np.array([0, 1, 3, 0, 2]), coords={"fleet": hake.fleet})
    data = hake.assign(index=hake["index"].where(hake.year <= ends))
    fit = gm.assess(data, gm.Adapt())
    surveys = gm.observer_from_fit(data, gm.Adapt(), fit).surveys
    for name, end in zip(fleets, ends.values, strict=True):
        survey = surveys[name]
        fitted = fit.sel(fleet=name).fillna(0)
        np.testing.assert_array_equal(survey.sigma.values, fitted.index_sd)
        stopped = end < last - 2
        np.testing.assert_array_equal(survey.catchability.values, fitted.catchability * ~stopped)
        assert stopped or survey.lag == last - end


def test_a_past_must_join_the_first_year(hake):
    fit = gm.assess(hake, gm.Adapt())
    stock = gm.condition([hake, fit])
    observer = gm.observer_from_fit(hake, gm.Adapt(), fit)
    with pytest.raises(gm.InputError, match="ends in 1991"):
        carried_on(hake, gm.Adapt(), stock.replace(first_year=1995), observer)
    with pytest.raises(gm.InputError, match="other years"):
        gm.observer_from_fit(hake, gm.Adapt(), fit.isel(year=slice(-1)))


STUDY = """
years = 8
run = {{ replicates = 16, workers = 1, save = ["ssb", "estimated_ssb"] }}
data = {{ {data} }}
assessment = {{ method = {{ {method} }}, fbar_ages = [2, 5], peels = 0 }}
[procedure]
advice_lag = 1
observer = {{ kind = "real_history", catch_cv = 0.05 }}
estimator = {{ kind = "full_assessment", method = {{ same_as = "assessment.method" }} }}
rule = {{ kind = "constant_f", f = 0.3, control = "catch" }}
"""


def run_study(folder, **fields):
    (folder / "study.toml").write_text(STUDY.format(**fields))
    return read_study(folder / "study.toml").execute(Execution())


def test_a_study_file_alone_carries_each_assessment_on(tmp_path):
    data = f"path = '{EXAMPLES / 'hake_like'}'"
    method = "kind = 'adapt', oldest_ratio = { each = [0.9, 1] }"
    result = run_study(tmp_path, data=data, method=method)
    alone = run_study(tmp_path, data=data, method="kind = 'adapt', oldest_ratio = 0.9")
    np.testing.assert_allclose(result.ssb.sel(oldest_ratio=0.9), alone.ssb, rtol=1e-6)
    job = read_study(tmp_path / "study.toml").job
    assert Job.from_table(to_data(job)) == job  # so a stored run can be replayed


@pytest.mark.parametrize("method", ["xsa", "adapt"])
def test_a_survey_ahead_of_the_catches_is_exact_once_its_year_is_fished(method):
    f = gm.ConstantF(f=[0.8] * 10 + [0.2] * 4)
    observer = gm.CatchAtAge(surveys={"autumn": SURVEY.replace(timing=(0.75, 0.85), lag=-1)})
    result = simulate(observer, METHODS[method], rule=f).sel(year=slice(8, 13))
    np.testing.assert_allclose(result.estimated_ssb, result.ssb, rtol=2e-3)


def test_a_wrong_m_is_assumed_by_the_assessment_and_the_forecast_alike():
    """With a steady stock, the TAC for the estimated F of last year is last year's catch."""
    stock = STOCK.replace(recruitment=gm.Recruitment(curve=gm.Constant(recruits=3000)))
    observer = gm.CatchAtAge(surveys={"s": SURVEY}, natural_mortality=gm.each("m", [0.2, 0.3]))
    estimator = gm.FullAssessment(method=gm.Adapt())
    result = simulate(observer, estimator, stock, rule=gm.Transition(blend=1), replicates=1)
    ratio = (result.estimated_ssb / result.ssb).sel(year=8).values.ravel()
    assert ratio[0] == pytest.approx(1, abs=1e-4)
    assert ratio[1] > 1.1
    np.testing.assert_allclose(result.tac.sel(year=9), result.catch.sel(year=8), rtol=0.005)


def test_without_a_warm_start_a_fit_owes_nothing_to_the_one_before():
    def last_estimate(first_year, warm_start):
        estimator = gm.FullAssessment(method=gm.Xsa(tolerance=1e-2), warm_start=warm_start)
        timing = {"first_year": first_year}
        rule = gm.ConstantF(f=0.5)
        return simulate(NOISY, estimator, timing=timing, rule=rule).estimated_ssb.sel(year=13)

    np.testing.assert_allclose(last_estimate(9, False), last_estimate(14, False), rtol=1e-10)
    np.testing.assert_array_equal(last_estimate(9, None), last_estimate(9, False))
    assert abs(last_estimate(9, True) / last_estimate(14, True) - 1).max() > 1e-4


def test_recruits_of_a_year_before_the_simulation_are_not_taken_from_a_later_one(hake):
    fit = gm.assess(hake, gm.Adapt())
    procedure = gm.Procedure(
        observer=gm.observer_from_fit(hake, gm.Adapt(), fit),
        estimator=gm.FullAssessment(method=gm.Adapt(), recruits="observed"),
        rule=gm.ConstantF(f=0.3, control="catch"),
        data_lag=2,
    )
    result = gm.simulate(gm.condition([hake, fit]), procedure, years=2, replicates=5, save=["tac"])
    assert [len(np.unique(tacs)) for tacs in result.tac.values.T] == [1, 5]


def test_naming_a_fitted_survey_changes_only_the_keys_that_are_given(tmp_path, hake):
    name = str(hake.fleet[0].item())
    (tmp_path / "study.toml").write_text(
        STUDY.format(data=f"path = '{EXAMPLES / 'hake_like'}'", method="kind = 'adapt'")
    )

    def observer(**sections):
        return read_study(tmp_path / "study.toml", list(sections.items())).job.procedure.observer

    fitted = observer()
    changed = observer(**{"procedure.observer.surveys": {name: {"sigma": 0.01}}})
    assert changed.surveys == fitted.surveys | {name: fitted.surveys[name].replace(sigma=0.01)}
    with pytest.raises(gm.InputError, match="is no fleet, and has no catchability; did you mean"):
        observer(**{"procedure.observer.surveys": {name + "x": {"sigma": 0.01}}})
    uncertain = observer(uncertainty={"natural_mortality": {"cv": 0.2}})
    np.testing.assert_array_equal(uncertain.natural_mortality.values, hake.natural_mortality[-1])


def test_a_tuned_rule_is_tried_with_each_models_own_assessment(tmp_path):
    def tried(ratio, name):
        changes = {
            "years": 3,
            "run": {"replicates": 4, "workers": 1},
            "assessment.method.oldest_ratio": ratio,
            "assessment.method.reweight": False,
            "conditioning.recruitment.multiplier": 1,
            "statistics.windows": {"long": [1993, 1994]},
            "procedure.rule": {"kind": "constant_f", "f": {"each": [0.1]}, "control": "catch"},
            "tuning.confirm_replicates": 4,
            "tuning.full_loop.replicates": 4,
        }
        study = read_study(EXAMPLES / "tuned_rule.toml", list(changes.items()))
        with ResultFolder(tmp_path / name) as folder:
            results = study.execute(Execution(folder))
        return results.tuned_median_catch_long.sel(trial="full loop")

    both = tried({"each": [0.8, 1]}, "both")
    np.testing.assert_allclose(both.sel(oldest_ratio=0.8), tried(0.8, "one"), rtol=1e-6)
    assert both.sel(oldest_ratio=0.8) != both.sel(oldest_ratio=1)


@pytest.mark.parametrize(
    ("key", "options", "message"),
    [
        ("tuning.full_loop.observer.catch_cv", [0.1, 0.2], "full_loop: cannot vary by catch_cv"),
        ("tuning.full_loop.replicates", [4, 8], "replicates: cannot be a grid"),
        ("tuning", {"most": {"maximise": "f_target"}}, "tuning: cannot be a grid"),
    ],
)
def test_a_tuning_has_no_grid_of_its_own(key, options, message):
    with pytest.raises(gm.InputError, match=message):
        read_study(EXAMPLES / "tuned_rule.toml", [(key, {"each": options})]).execute(Execution())
