"""A stock from a state-space assessment: joint draws, and the process error."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.parameters import Parameter
from gpumse.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:In .* stock-recruit fit")

METHOD = gm.StateSpace(config=EXAMPLES / "whiting_like/model.cfg")
WHITING = gm.Data(path=EXAMPLES / "whiting_like").load()
TO_2024 = WHITING.sel(year=slice(2024), index_year=slice(2024))


@pytest.fixture(scope="module")
def fit():
    return gm.assess(WHITING, METHOD)


@pytest.fixture(scope="module")
def stock(fit):
    return gm.condition([WHITING, fit], replicates=4000)


def logs(parameter):
    array = np.log(parameter.array)
    return array.rename(past_year="year") if "past_year" in array.dims else array


def assert_drawn_about(drawn, estimate, sd):
    np.testing.assert_allclose((drawn.mean("replicate") - np.log(estimate)) / sd, 0, atol=0.2)
    np.testing.assert_allclose(drawn.std("replicate") / sd, 1, atol=0.06)


def test_the_draws_have_the_fits_standard_errors(fit, stock):
    for name in ("ssb", "fbar", "recruits"):
        assert_drawn_about(logs(getattr(stock.history, name)), fit[name], fit[f"sd_log_{name}"])
    assert (stock.first_year, stock.start.recruits) == (2025, "given")
    assert_drawn_about(logs(stock.start.numbers), fit.numbers[-1], fit.sd_log_numbers[-1])
    sd = fit.parameter_sd
    process = np.log(stock.survival_noise.sigma.array.sel(age=4))
    assert_drawn_about(process, fit.process_sd.sel(age=4), sd.sel(parameter="logSdLogN_1"))
    eggs = stock.sampling_draws["Eggs"]
    assert_drawn_about(logs(eggs.catchability).sel(age=1), 1, sd.sel(parameter="logFpar_8"))
    assert_drawn_about(logs(eggs.errors).sel(age=1), 1, sd.sel(parameter="logSdLogObs_3"))


def test_a_larger_stock_is_drawn_with_a_lower_catchability(stock):
    ssb = logs(stock.history.ssb).sel(year=slice(2002, None)).mean("year")
    assert xr.corr(ssb, logs(stock.sampling_draws["Autumn"].catchability).sel(age=4)) < -0.3


def test_without_a_later_survey_the_start_is_the_fits_forecast():
    fit = gm.assess(TO_2024, METHOD)
    stock = gm.condition([TO_2024, fit], replicates=4000)
    assert (stock.first_year, stock.start.recruits) == (2025, "drawn")
    start = np.log(stock.start.numbers.array.sel(age=slice(2, None)))
    assert_drawn_about(start, fit.survivors, fit.sd_log_survivors)


def test_recruits_that_no_survey_has_seen_are_drawn_from_the_curve():
    data = WHITING.copy(deep=True)
    data["index"].loc[{"index_year": 2025, "age": 1}] = np.nan
    assert gm.condition([data, gm.assess(data, METHOD)], replicates=4).start.recruits == "drawn"


def test_a_draw_goes_by_its_replicate_and_the_seed(fit, stock):
    few, other = (gm.condition([WHITING, fit], replicates=3, seed=seed) for seed in (1, 2))
    xr.testing.assert_equal(
        few.start.numbers.array, stock.start.numbers.array.isel(replicate=range(3))
    )
    assert (few.start.numbers.values != other.start.numbers.values).all()


def test_the_survivors_have_the_process_error(fit):
    stock = gm.condition([WHITING, fit], gm.Conditioning(draw_start=False))
    np.testing.assert_allclose(stock.start.numbers.values, fit.numbers[-1])
    result = gm.simulate(
        stock, gm.Procedure(rule=gm.ConstantF(f=0)), years=2, replicates=4000, save=["numbers"]
    )
    alive = result.numbers.sel(year=2025) * np.exp(-stock.natural_mortality.array)
    errors = np.log(result.numbers.sel(year=2026) / alive.shift(age=1)).sel(age=slice(2, 7))
    assert_drawn_about(errors, 1, fit.process_sd)
    own = gm.Conditioning(survival_noise=gm.Lognormal(sigma=0.01))
    assert gm.condition([WHITING, fit], own, replicates=2).survival_noise == own.survival_noise


def test_one_fit_of_a_grid_is_drawn_from_and_the_whole_grid_is_not(fit):
    grid = gm.assess(
        WHITING, gm.each("model", other=METHOD.replace(recruitment="ricker"), usual=METHOD)
    )
    picked = gm.condition([WHITING, grid.sel(model="usual", drop=True)], replicates=3)
    assert picked.start == gm.condition([WHITING, fit], replicates=3).start
    with pytest.warns(gm.GpumseWarning, match="Nothing is drawn from the state-space assessment"):
        assert gm.condition([WHITING, grid]).survival_noise.sigma.dims == ("model", "age")


def test_other_data_than_were_assessed_are_refused(fit):
    with pytest.raises(gm.InputError, match="draw_start: needs the very data that were assessed"):
        gm.condition([WHITING.assign(natural_mortality=2 * WHITING.natural_mortality), fit])
    with pytest.raises(gm.InputError, match="draw_start: 1,000,000 draws of the past do not fit"):
        gm.condition([WHITING, fit], replicates=1_000_000)


def test_a_process_error_is_no_noise_of_recruitment(stock):
    recruitment = stock.recruitment.replace(noise=gm.ProcessError(sigma=0.1))
    with pytest.raises(gm.InputError, match="is drawn for each age"):
        gm.simulate(
            stock.replace(recruitment=recruitment), gm.Procedure(rule=gm.ConstantF(f=0)), years=2
        )


def test_the_fit_may_be_merged_with_its_data_or_cut_down(fit):
    expected = gm.condition([WHITING, fit], replicates=3)
    merged = xr.merge([fit, WHITING], join="outer", compat="override", combine_attrs="override")
    assert gm.condition(merged, replicates=3).start == expected.start
    with pytest.warns(gm.GpumseWarning, match="lacks some of its variables"):
        bare = gm.condition([WHITING, fit[["numbers", "fishing_mortality"]]])
    assert bare.first_year == 2025


@pytest.mark.parametrize("data", [WHITING, TO_2024])
def test_errors_in_the_data_add_to_the_fits_own(data):
    def start(cv):
        errors = cv and gm.Uncertainty(natural_mortality={"cv": cv})
        method = METHOD.replace(starts=1)
        return logs(
            gm.build_model(data, method, uncertainty=errors, replicates=24)
            .stock.start.numbers.array.sel(age=slice(2, None))
            .pipe(Parameter)
        )

    np.testing.assert_allclose(start(1e-4), start(None), atol=2e-3)
    assert (start(0.5).std("replicate") > 1.2 * start(None).std("replicate")).any()
