"""Whole fits, with their standard errors and diagnostics."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.assessment.state_space.models import one_set
from tools import simulated_stock
from tools.simulated_stock import FBAR_AGES, simulated

METHOD = gm.StateSpace(fbar_ages=FBAR_AGES, correlation={"Spring": "ar"})
FOLDER = EXAMPLES / "whiting_like"


@pytest.fixture(scope="module")
def whiting():
    return gm.Data(path=FOLDER).load()


pytestmark = pytest.mark.filterwarnings("ignore:the data come with SAM's own configuration")


def test_the_example_is_what_its_script_writes(whiting):
    drawn = simulated_stock.example()
    np.testing.assert_array_equal(whiting.catch_numbers, drawn.catch_numbers)
    np.testing.assert_array_equal(whiting["index"], drawn["index"])


def test_the_estimates_and_their_errors_suit_the_truth():
    data, truth = simulated(48, years=25)
    fit = gm.assess(data, METHOD.replace(starts=1))
    assert (fit.status == 0).all()
    for name in ("ssb", "fbar", "numbers"):
        errors = np.log(fit[name] / truth[name])
        assert abs(errors.median()) < 0.03
        assert 0.85 < (errors / fit[f"sd_log_{name}"]).std() < 1.2
    true = {"logSdLogObs_0": np.log(0.2), "logFpar_0": np.log(0.02), "logSdLogN_1": np.log(0.1)}
    for name, value in true.items():
        assert abs(fit.parameters.sel(parameter=name).median() - value) < 0.12
    spring = fit.index_correlation.sel(fleet="Spring", age=2, other_age=[3, 4]).median("replicate")
    np.testing.assert_allclose(spring, [0.6, 0.36], atol=0.07)


def test_a_forecast_covers_the_next_year():
    data, truth = simulated(48, years=21)
    fit = gm.assess(data.sel(year=slice(2024)), METHOD.replace(starts=1))
    scores = np.log(fit.survivors / truth.numbers.sel(year=2025)) / fit.sd_log_survivors
    assert scores.sel(age=1).isnull().all()
    assert abs(scores.mean()) < 0.25
    assert 0.85 < scores.std() < 1.25


def test_every_backend_and_precision_gives_the_same_fit(backend):
    data = one_set(12)
    expected = gm.assess(data, METHOD, backend="native")
    got = gm.assess(data, METHOD, backend=backend.name, precision=backend.precision)
    xr.testing.assert_allclose(
        got.drop_vars("iterations"), expected.drop_vars("iterations"), rtol=2e-3, atol=1e-4
    )


def test_a_fit_has_the_same_bits_alone_and_among_others():
    data = simulated(11, years=12)[0]
    together = gm.assess(data, METHOD).isel(replicate=[9])
    xr.testing.assert_equal(gm.assess(data.isel(replicate=[9]), METHOD), together)


def test_zero_is_missing():
    data = one_set()
    is_gap = (data.year == 2015) & (data.age > 3)
    zeros, gaps = (
        gm.assess(
            data.assign({n: data[n].where(~is_gap, x) for n in ("catch_numbers", "index")}), METHOD
        )
        for x in (0, np.nan)
    )
    assert zeros.negative_log_likelihood == gaps.negative_log_likelihood
    assert zeros.catch_residuals.sel(year=2015).isnull().values.tolist() == [False] * 3 + [True] * 5


def test_an_age_that_is_never_caught_has_no_f():
    data = one_set()
    fit = gm.assess(data.assign(catch_numbers=data.catch_numbers.where(data.age > 1, 0)), METHOD)
    assert fit.status == 0
    assert (fit.fishing_mortality.sel(age=1) == 0).all()
    assert fit.sd_log_fishing_mortality.sel(age=1).isnull().all()


def test_a_hidden_share_of_the_catch_is_found():
    data = one_set(30)
    years = range(2010, 2016)
    reported = data.catch_numbers / xr.where(data.year.isin(years), 2, 1)
    method = METHOD.replace(catch_scaling={year: [0] * 8 for year in years})
    fit = gm.assess(data.assign(catch_numbers=reported), method).sel(parameter="logScale_0")
    assert abs(fit.parameters - np.log(2)) < 2 * fit.parameter_sd < 0.3


def test_a_last_year_without_catch_is_a_year_of_the_model_but_not_of_a_vpa(whiting):
    assert any(note.startswith("2025 has surveys but no catch") for note in whiting.attrs["notes"])
    fit = gm.assess(whiting, METHOD)
    assert fit.year[-1] == 2025
    assert fit.sd_log_fbar[-1] > 1.3 * fit.sd_log_fbar[-2]
    without_biology = gm.assess(whiting.sel(year=slice(2024)), METHOD)
    assert without_biology.year[-1] == 2024
    np.testing.assert_allclose(without_biology.survivors, fit.numbers[-1], rtol=1e-5)
    np.testing.assert_allclose(without_biology.sd_log_survivors, fit.sd_log_numbers[-1], rtol=1e-4)
    recent = whiting.sel(year=slice(1998, None))
    with pytest.warns(gm.GpumseWarning, match="biomass index of Eggs"):
        vpas = [gm.assess(data, gm.Adapt()) for data in (recent, recent.sel(year=slice(2024)))]
    xr.testing.assert_equal(*vpas)
    with pytest.raises(gm.InputError, match=r"missing in 1997 .* or use the state-space model"):
        gm.assess(whiting, gm.Adapt())


def test_a_peel_is_the_assessment_as_it_would_have_been(whiting):
    peeled = gm.retrospective(whiting, METHOD, peels=2).sel(peel=2).dropna("year")
    earlier = whiting.sel(year=slice(2023), index_year=slice(2023)).copy(deep=True)
    earlier["catch_numbers"].loc[2023] = np.nan
    earlier["index"].loc["Autumn", 2023] = np.nan
    np.testing.assert_allclose(peeled.ssb, gm.assess(earlier, METHOD).ssb, rtol=1e-5)


def test_leaving_a_fleet_out_is_not_having_it(whiting):
    runs = gm.leave_one_out(whiting, METHOD)
    assert runs["without"].values.tolist() == ["Spring", "Autumn", "Eggs"]
    expected = gm.assess(whiting.drop_sel(fleet="Autumn"), METHOD)
    np.testing.assert_allclose(runs.ssb.sel(without="Autumn"), expected.ssb, rtol=1e-5)
    with pytest.raises(gm.InputError, match="needs two tuning fleets, but there are 1"):
        gm.leave_one_out(whiting.sel(fleet=["Spring"]), METHOD)


def test_a_parameter_without_curvature_is_named(whiting):
    method = METHOD.replace(catch_scaling={1997: [0] * 8})  # which has no catch
    with pytest.warns(gm.GpumseWarning, match="no curvature in logScale_0, so"):
        fit = gm.assess(whiting, method)
    assert fit.status == 0
    assert fit.parameter[fit.parameter_sd.isnull()].values.tolist() == ["logScale_0"]
    np.testing.assert_allclose(fit.sd_log_ssb, gm.assess(whiting, METHOD).sd_log_ssb, rtol=1e-4)


def test_an_sd_may_go_to_nothing(monkeypatch):
    monkeypatch.setattr(simulated_stock, "PROCESS_SD", 0)
    with pytest.warns(gm.GpumseWarning, match="no curvature in logSdLogN_1"):
        fit = gm.assess(simulated(8)[0], METHOD)
    assert (fit.status == 0).all()
    assert fit.process_sd.sel(age=2).min() < 2e-3
    assert ((fit.sd_log_ssb > 0.01) & (fit.sd_log_ssb < 0.3)).all()


def test_a_data_set_that_cannot_be_fitted_fails_alone():
    data = simulated(3, years=12)[0]
    data["catch_numbers"] = data.catch_numbers.where(data.replicate != 1, 0)
    with pytest.warns(gm.GpumseWarning, match="1 of 3 fits failed"):
        fit = gm.assess(data, METHOD)
    assert fit.status.values.tolist() == [0, gm.Status.CLOSED, 0]
    assert fit.sd_log_ssb.notnull().all("year").values.tolist() == [True, False, True]


def test_it_shares_a_grid_with_a_vpa_and_runs_in_a_monte_carlo():
    data = one_set().drop_vars("biomass_index")
    both = gm.assess(data, gm.each("model", sam=METHOD, adapt=gm.Adapt()), fbar_ages=FBAR_AGES)
    assert both.sd_log_ssb.notnull().all("year").values.tolist() == [True, False]
    errors = gm.Uncertainty(natural_mortality={"cv": 0.2})
    result = gm.monte_carlo(data, errors, METHOD, replicates=4)
    assert (result.status == 0).all()
    assert result.attrs["fbar_ages"] == list(FBAR_AGES)


def test_the_default_tacs_of_a_prediction_go_by_the_last_catch(whiting):
    errors = gm.Uncertainty(natural_mortality={"cv": 0.1})
    result = gm.monte_carlo(whiting, errors, METHOD, predictions=gm.Predictions(), replicates=2)
    assert result["tac"].min() > 10_000


@pytest.mark.parametrize("ages", [[8], [7, 8], [6, 7, 8]])
def test_fish_that_the_first_year_never_shows_have_a_vague_prior(whiting, ages, backend_name):
    data = whiting.sel(year=slice(2008, None)).copy(deep=True)
    expected = gm.assess(data, METHOD)
    data["catch_numbers"].loc[2008, ages] = 0
    data["index"].loc[{"index_year": 2008, "age": ages}] = np.nan
    with pytest.warns(gm.GpumseWarning, match=r"age (7-)?8 in 2008 are never observed apart"):
        fit = gm.assess(data, METHOD, backend=backend_name, variables=["ssb"])
    assert fit.status == 0
    assert (abs(np.log(fit.ssb / expected.ssb)) < 0.5 * expected.sd_log_ssb)[3:].all()


def test_catches_alone_are_refused():
    with pytest.raises(gm.InputError, match="needs an index, since catches alone"):
        gm.assess(one_set().drop_dims("fleet"), gm.StateSpace())


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"f_states": [-1, 0, 1, 2, 3, 4, 5, 5]}, "age 1 has no F, so its catches are not used"),
        ({"catchability_keys": {"Eggs": [-1]}}, "Eggs has an age without a catchability"),
        ({"catch_scaling": {2024: [0] * 8}}, "the catch of 2024 is scaled"),
        ({"extra_sd": [("catch", 1950, 1, 0)]}, "extra_sd names 1950, which the data do not have"),
        ({}, "the data come with SAM's own configuration, which is not used"),
    ],
)
@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
def test_a_doubtful_choice_is_noted(whiting, keys, message):
    assert message in " ".join(gm.assess(whiting, METHOD.replace(**keys)).attrs["notes"])


def test_a_replicate_whose_survey_ends_early_is_peeled_as_it_is_alone(whiting):
    ends = xr.DataArray([2025, 2021], {"replicate": [0, 1]})
    is_held = (whiting.index_year <= ends) | (whiting.fleet != "Autumn")
    data = whiting.assign(index=whiting["index"].where(is_held))
    together = gm.retrospective(data, METHOD, peels=1).ssb.sel(replicate=1)
    alone = gm.retrospective(data.sel(replicate=[1]), METHOD, peels=1).ssb.sel(replicate=1)
    np.testing.assert_allclose(together, alone, rtol=1e-5)
