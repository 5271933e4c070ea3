"""The state-space assessment in the loop, and the observer that carries its data on."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.assessment.state_space import method as module
from gpumse.resources import EXAMPLES
from tests.assessment.state_space.models import one_set
from tests.engines.comparing import assert_same_values, on_both_engines

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

METHOD = gm.StateSpace(config=EXAMPLES / "whiting_like/model.cfg")
WHITING = gm.Data(path=EXAMPLES / "whiting_like", years=(2010, 2025)).load()
RULE = gm.ConstantF(f=0.3, control="catch")
SAVED = ["ssb", "catch", "estimated_ssb", "estimated_fbar", "estimate_status", "beyond_bounds"]


def study(data=WHITING, method=METHOD, replicates=16, conditioning=None, **keys):
    fit = gm.assess(data, method)
    stages = {
        "observer": gm.observer_from_fit(data, method, fit),
        "estimator": gm.FullAssessment(method=method),
        "rule": RULE,
        "advice_lag": 1,
    }
    return gm.condition([data, fit], conditioning, replicates=replicates), gm.Procedure(
        **stages | keys
    )


def observed(stock, procedure, years, **options):
    """Return the data of the last year's assessment, and the results."""
    seen = []

    @gm.estimator(all_replicates=True)
    def listener(data):
        seen.append(data)

    procedure = procedure.replace(estimator=listener(), rule=gm.ConstantF(f=0.3))
    result = gm.simulate(stock, procedure, years=years, workers=1, block=10_000, **options)
    return seen[-1], result


def test_a_fit_in_the_loop_is_the_assessment_of_what_was_observed(monkeypatch):
    stock, procedure = study(replicates=8)
    seen = []

    @gm.estimator(all_replicates=True)
    def from_scratch(data):
        seen.append(gm.assess(data, METHOD))
        return seen[-1]

    effort = procedure.replace(rule=gm.ConstantF(f=0.3))
    ours = gm.simulate(stock, effort, years=5, save=SAVED)
    theirs = gm.simulate(stock, effort.replace(estimator=from_scratch()), years=5, save=SAVED)
    assert (ours.estimate_status == 0).all()
    np.testing.assert_allclose(ours.estimated_ssb, theirs.estimated_ssb, rtol=0.005)
    np.testing.assert_allclose(theirs.estimated_ssb.sel(year=2028), seen[-1].ssb.sel(year=2028))
    real = gm.assess(WHITING, METHOD)
    np.testing.assert_allclose(seen[-5].survivors, [real.numbers[-1]] * 8, rtol=1e-5)


def test_warm_fits_take_few_evaluations_and_keep_the_parameters_only_if_asked(monkeypatch):
    stock, procedure = study()
    found = []
    solve = module.solve
    monkeypatch.setattr(module, "solve", lambda *given: found.append(solve(*given)) or found[-1])
    gm.simulate(stock, procedure, years=5, workers=1, engine="eager")
    assert np.mean([one.iterations for one in found[-4:]]) < 5
    assert (found[-1].parameters != found[-2].parameters).mean() > 0.9
    frozen = gm.FullAssessment(method=METHOD.replace(loop_refits="states"))
    gm.simulate(stock, procedure.replace(estimator=frozen), years=5, workers=1, engine="eager")
    np.testing.assert_array_equal(found[-1].parameters, found[-4].parameters)


def test_the_engines_blocks_and_workers_give_the_same_bits(precision):
    resampled = gm.Conditioning(biology="resample", selectivity="resample")
    stock, procedure = study(replicates=19, conditioning=resampled)
    procedure = procedure.replace(observer=procedure.observer.replace(window=16))
    options = {"years": 4, "save": SAVED, "precision": precision}
    options["statistics"] = gm.Performance(names=["short_cut_rho", "prob_beyond_bounds"])
    fused = on_both_engines(stock, procedure, **options)
    assert fused.prob_failed == 0
    cut = gm.simulate(stock, procedure, block=5, workers=2, engine="eager", **options)
    assert_same_values(cut[SAVED], fused[SAVED])


def test_the_twin_agrees():
    stock, procedure = study(replicates=2)
    ours, twins = (gm.simulate(stock, procedure, years=3, backend=b) for b in ("native", "numpy"))
    np.testing.assert_allclose(twins.catch, ours.catch, rtol=5e-3)


def test_a_closure_is_crossed():
    stock, procedure = study()
    f = xr.DataArray([0.3, 0, 0, 0, 0.3, 0.3, 0.3, 0.3], {"year": range(2026, 2034)})
    result = gm.simulate(
        stock,
        procedure.replace(rule=gm.ConstantF(f=f.reindex(year=range(2025, 2034), fill_value=0))),
        years=9,
        save=SAVED,
    )
    assert result.prob_failed < 0.02
    assert abs(np.log(result.estimated_ssb / result.ssb).mean()) < 0.06


def test_a_failed_fit_is_counted_and_the_last_advice_stands(monkeypatch):
    stock, procedure = study(replicates=4)
    solve = module.solve

    def cut_short(backend, arguments):
        is_late = len(arguments["catch_numbers"]) == 17  # the third fit
        return solve(backend, arguments | ({"most_steps": 1, "tolerance": 0.0} if is_late else {}))

    monkeypatch.setattr(module, "solve", cut_short)
    result = gm.simulate(stock, procedure, years=5, save=[*SAVED, "tac"], engine="eager")
    assert (result.estimate_status == [0, 0, gm.Status.NOT_CONVERGED, 0, 0]).all()
    assert result.prob_failed == pytest.approx(0.2)
    assert (result.tac.sel(year=2028) == result.tac.sel(year=2027)).all()
    assert result.estimated_ssb.sel(year=2026).isnull().all()


def test_it_needs_no_real_past():
    stock, procedure = study()
    surveys = {"Spring": gm.Survey(catchability=[0.1] * 6 + [0] * 2, sigma=0.2, timing=(0.2, 0.2))}
    observer = gm.CatchAtAge(catch_sigma=0.15, surveys=surveys)
    estimator = gm.FullAssessment(method=gm.StateSpace())
    procedure = procedure.replace(observer=observer, estimator=estimator, first_year=2040)
    result = gm.simulate(stock, procedure, years=18, save=SAVED)
    assert result.prob_failed == 0
    assert abs(np.log(result.estimated_ssb / result.ssb)).median() < 0.15


def test_the_short_cut_is_measured_alike_by_its_statistics_and_its_function():
    names = ["short_cut_bias", "short_cut_sigma", "short_cut_rho"]
    result = gm.simulate(*study(), years=8, save=SAVED, statistics=gm.Performance(names=names))
    short_cut = gm.measure_short_cut(result)
    expected = [float(x) for x in (short_cut.bias, short_cut.noise.sigma, short_cut.noise.rho)]
    np.testing.assert_allclose([result[name] for name in names], expected, rtol=0.01)
    assert 0.03 < result.short_cut_sigma < 0.2


def test_a_rule_is_tuned_in_the_full_loop_or_confirmed_in_it():
    rule = gm.ConstantF(f=gm.each("f", [0.1, 0.5, 0.9]), control="catch")
    stock, procedure = study(rule=rule)
    safe = gm.Constraint(statistic="prob2", at_most=0.1, margin=0)
    tuning = gm.Tuning(maximise="mean_catch", subject_to=[safe], refinements=1)
    options = {"years": 6, "statistics": gm.Performance(limit=100_000)}
    direct = gm.tune(stock, procedure, tuning, **options)
    assert direct.attrs["qualifies"]
    assert 0.1 < direct.best_f < 0.9
    loop = gm.FullLoop(observer=procedure.observer, estimator=procedure.estimator)
    perfect = gm.Procedure(rule=rule, data_lag=1, advice_lag=1)
    confirmed = gm.tune(stock, perfect, tuning.replace(full_loop=loop), **options)
    assert confirmed.tuned_prob_failed.sel(trial="full loop") == 0


def test_the_observer_has_each_replicates_errors():
    data = one_set(30)
    data["index_weight"] = xr.full_like(data["index"], 4).where(data.fleet == "Autumn")
    data["catch_numbers_weight"] = xr.full_like(data.catch_numbers, 0.25).where(data.age == 1)
    method = gm.StateSpace(correlation={"catch": "ar", "Spring": "ar"})
    fit = gm.assess(data, method)
    stock, procedure = study(data, method, replicates=3000)
    saved = ["numbers", "fishing_mortality", "catch_numbers"]
    seen, truth = (one.sel(year=2026) for one in observed(stock, procedure, 2, save=saved))
    seen = seen.sel(index_year=2026)
    z = truth.fishing_mortality + stock.natural_mortality.array
    errors = {"catch": np.log(seen.catch_numbers / truth.catch_numbers)}
    for name, timing in (("Spring", 0.2), ("Autumn", 0.8)):
        q = fit.catchability.sel(fleet=name) * stock.sampling_draws[name].catchability.array
        errors[name] = np.log(seen["index"].sel(fleet=name) / (q * truth.numbers)) + timing * z
    expected = {
        "catch": fit.catch_sd * xr.where(fit.age == 1, 2, 1),
        "Spring": fit.index_sd.sel(fleet="Spring"),
        "Autumn": fit.index_sd.sel(fleet="Autumn") / 2,
    }
    for name, error in errors.items():
        assert abs(error.mean("replicate")).max() < 0.03
        np.testing.assert_allclose(error.std("replicate"), expected[name], rtol=0.06)
    found = xr.corr(errors["Spring"].sel(age=2, drop=True), errors["Spring"], "replicate")
    spring = fit.index_correlation.sel(fleet="Spring", other_age=2)
    np.testing.assert_allclose(found, spring, atol=0.05)
    assert (seen.index_weight.sel(fleet="Autumn", age=3) == 4).all()
    assert seen.index_weight.sel(fleet="Spring").isnull().all()
    assert (seen.catch_numbers_weight.sel(age=1) == 0.25).all()


@pytest.mark.parametrize(
    "measure", ["ssb", "catch", "exploited_biomass", "biomass", "numbers", "fbar"]
)
def test_a_survey_without_error_is_what_the_model_predicts(measure):
    stock, _ = study(replicates=2)
    keys = {"timing": (0.3, 0.3), "power": 0.9, "power_of": "surveyed"}
    surveys = {
        "whole": gm.Survey(catchability=2, measures=measure, **keys),
        "old": gm.Survey(catchability=[0, 0, 3, 3, 3, 0, 0, 0], plus_group=True, **keys),
    }
    procedure = gm.Procedure(
        observer=gm.CatchAtAge(surveys=surveys),
        estimator=gm.FullAssessment(method=METHOD),
        rule=RULE,
        first_year=2028,
    )
    saved = ["numbers", "fishing_mortality", "ssb", "catch", "fbar"]
    seen, truth = (one.sel(year=2026) for one in observed(stock, procedure, 4, save=saved))
    f = truth.fishing_mortality
    z = f + stock.natural_mortality.array
    alive = truth.numbers * np.exp(-0.3 * z)
    exploited = f / f.sum("age") * truth.numbers * np.exp(-z / 2) * stock.catch_weight.array
    sums = {
        "biomass": alive * stock.stock_weight.array,
        "numbers": alive,
        "exploited_biomass": exploited,
    }
    whole = sums[measure].sum("age") if measure in sums else truth[measure]
    seen = seen.sel(index_year=2026)
    np.testing.assert_allclose(seen.biomass_index.sel(fleet="whole"), 2 * whole**0.9)
    old = alive.sel(age=slice(5, None)).sum("age")
    np.testing.assert_allclose(seen.plus_group_index.sel(fleet="old", age=5), 3 * old**0.9)
    np.testing.assert_allclose(seen["index"].sel(fleet="old", age=4), 3 * alive.sel(age=4) ** 0.9)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [([[1, 0.5], [0.4, 1]], "symmetric"), ([[1, 1], [1, 1]], "positive definite")],
)
def test_a_matrix_must_be_a_correlation(matrix, message):
    correlation = xr.DataArray(matrix, {"age": [1, 2], "other_age": [1, 2]})
    with pytest.raises(gm.InputError, match=f"correlation: must be {message}"):
        gm.Survey(catchability=1, correlation=correlation)


def test_no_vpa_is_given_a_gap():
    data = gm.Data(path=EXAMPLES / "whiting_like").load()
    stock, procedure = study(data, replicates=2, estimator=gm.FullAssessment(method=gm.Adapt()))
    with pytest.raises(
        gm.InputError, match=r"past.catch_numbers: has gaps, which no VPA can cross"
    ):
        gm.simulate(stock, procedure, years=2)


def test_a_window_may_begin_on_a_gap():
    data = gm.Data(path=EXAMPLES / "whiting_like").load()
    stock, procedure = study(data, replicates=4)
    observer = procedure.observer.replace(window=28)
    assert gm.simulate(stock, procedure.replace(observer=observer), years=2).prob_failed == 0


def test_data_without_error_are_fitted(precision):
    stock, _ = study(replicates=8)
    stock = stock.replace(survival_noise=None)
    estimator = gm.FullAssessment(method=gm.StateSpace())
    procedure = gm.Procedure(
        observer=gm.CatchAtAge(), estimator=estimator, rule=RULE, first_year=2040
    )
    result = gm.simulate(stock, procedure, years=18, save=SAVED, precision=precision)
    assert result.prob_failed == 0
    assert (result.beyond_bounds.sel(year=slice(2040, None)) > 0).all()


def test_no_real_index_is_seen_before_it_is_due():
    stock, procedure = study(replicates=2, data_lag=2)
    seen, _ = observed(stock, procedure, 1)
    assert seen.year[-1] == 2023
    assert seen["index"].sel(index_year=2024).count(["age", "replicate"]).values.tolist() == [
        12,
        0,
        0,
    ]
    assert seen["index"].sel(index_year=2020, fleet="Spring").isnull().all()
    doubled = WHITING["index"].where(
        (WHITING.index_year != 2024) | (WHITING.fleet == "Spring"), 2 * WHITING["index"]
    )
    past = (
        doubled.sel(fleet="Autumn", index_year=slice(2024), drop=True)
        .fillna(-1)
        .rename(index_year="year")
    )
    surveys = procedure.observer.surveys
    observer = procedure.observer.replace(
        surveys=surveys | {"Autumn": surveys["Autumn"].replace(past=past)}
    )
    first, second = (
        gm.simulate(stock, procedure.replace(observer=o), years=2).catch
        for o in (procedure.observer, observer)
    )
    np.testing.assert_array_equal(first, second)


def test_a_real_index_from_after_the_start_is_not_carried_on():
    data = WHITING.sel(year=slice(2023))
    _, procedure = study(data, replicates=2)
    assert procedure.observer.surveys["Spring"].years[-1] == 2024


def test_a_variance_that_is_given_is_not_drawn():
    data = one_set()
    data["index_weight"] = xr.full_like(data["index"], 0.09).where(data.year > 2015)
    stock, procedure = study(data, gm.StateSpace(weights_are_variances={"Autumn": True}))
    assert (stock.sampling_draws["Autumn"].errors.values == 1).all()
    np.testing.assert_allclose(procedure.observer.surveys["Autumn"].sigma.values[:7], 0.3)
