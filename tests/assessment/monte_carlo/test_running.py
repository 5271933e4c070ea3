"""Grids, blocks, stores and failures."""

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.assessment.inputs import Inputs, Settings
from gpumse.assessment.prepare import prepare
from gpumse.compute import get_backend
from gpumse.data import StockData

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")


def replicates_of(result):
    return result[[name for name in result.data_vars if "replicate" in result[name].dims]]


def test_a_replicate_has_the_same_bits_whatever_is_beside_it(advise, table_1, backend):
    engine = {"backend": backend.name, "precision": backend.precision, "save": ["all"]}
    method = table_1["assessment"].replace(reweight=False, tuning_from=1986)
    grid = method.replace(oldest_ratio=gm.each("ratio", [0.9, 1]))
    whole = advise(replicates=19, assessment=grid, **engine)
    pieces = advise(replicates=3, assessment=method, block=2, **engine)
    expected = replicates_of(whole).sel(ratio=1, drop=True).isel(replicate=slice(3))
    xr.testing.assert_equal(replicates_of(pieces), expected)
    assert whole.deterministic_last_ssb[0] > 1.2 * whole.deterministic_last_ssb[1]


def test_grids_of_errors_data_and_methods(advise, hake):
    errors = gm.Uncertainty(index={"cv": gm.each("cv", [0, 0.3])})
    scaled = hake.natural_mortality * xr.DataArray([1, 1.5], {"m": [1, 1.5]})
    methods = gm.each("model", adapt=gm.Adapt(), xsa=gm.Xsa(plateau_age=5))
    result = advise(
        hake.assign(natural_mortality=scaled), 6, uncertainty=errors, assessment=methods
    )
    assert result.last_ssb.dims == ("model", "m", "cv", "replicate")
    assert (result.last_ssb.sel(cv=0) == result.deterministic_last_ssb).all()
    assert (result.last_ssb.sel(cv=0.3).std("replicate") > 1000).all()
    assert (result.deterministic_fmax_factor.diff("m") > 0).all()


def test_a_setting_that_varies_by_replicate(advise, table_1):
    ratio = xr.DataArray([0.9, 1, 1.3], dims="replicate")
    result = advise(replicates=3, assessment=table_1["assessment"].replace(oldest_ratio=ratio))
    plain = advise(replicates=3)
    assert (result.last_ssb == plain.last_ssb).values.tolist() == [False, True, False]
    assert result.deterministic_last_ssb == plain.deterministic_last_ssb


def test_settings_without_effect_are_announced(advise):
    method = gm.Adapt(year_weights={"year": [1895], "values": [0]})
    notes = " ".join(advise(replicates=2, assessment=method).notes)
    assert "year_weights names 1895" in notes


def test_landings_weigh_what_the_discards_leave(hake):
    data = hake.assign(landed_share=0.5, discard_weight=0.6 * hake.catch_weight)
    np.testing.assert_allclose(StockData.of(data).landings_weight.values, 1.4 * hake.catch_weight)


def test_a_store_is_extended_replayed_and_guarded(advise, hake, tmp_path):
    advise(replicates=10, out=tmp_path, save=["tac_factor"])
    longer = advise(replicates=20, out=tmp_path, save=["tac_factor"], resume=True)
    xr.testing.assert_allclose(longer.compute(), advise(replicates=20, save=["tac_factor"]))
    one = gm.replay(tmp_path, 13)
    assert (one.tac_factor == longer.tac_factor[13]).all()
    assert one.residuals.count() == 280
    other = hake.assign(catch_numbers=hake.catch_numbers * 1.01)
    with pytest.raises(gm.StoreError, match="catch_numbers has changed"):
        advise(other, 20, out=tmp_path, save=["tac_factor"], resume=True)


def test_failed_fits_are_counted_and_left_out(advise, table_1, backend_name):
    hurried = table_1["assessment"].replace(max_iterations=18)
    with pytest.warns(gm.GpumseWarning, match=r"\d+ of 40 replicates failed .* did not converge"):
        result = advise(assessment=hurried, backend=backend_name)
    failed = result.status != 0
    assert 5 < failed.sum() < 35
    assert result.failed_share == failed.mean()
    assert (result.fmax_factor.isnull() == failed).all()
    above = result.fmax_factor[~failed] < 1
    assert float(result.prob_above_fmax) == pytest.approx(float(above.mean()))
    error = above.std(ddof=1) / np.sqrt(above.size)
    assert float(result.prob_above_fmax_se) == pytest.approx(float(error))


def test_data_that_cannot_be_assessed_leave_no_store(advise, hake, tmp_path):
    holed = hake.copy(deep=True)
    holed.catch_numbers.loc[1985, 4:6] = 0
    with pytest.raises(gm.InputError, match="cannot fix every cohort"):
        advise(holed, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_adapt_takes_its_bounds_from_the_nominal_catch(hake, backend_name):
    backend = get_backend(backend_name)
    guess = 0.5
    own = prepare(hake).inputs(backend, Settings())
    nominal = own.catch_numbers[-1] * 1e-5, own.natural_mortality[-1] * 2
    inputs = Inputs(**vars(own) | {"nominal_last_year": nominal})
    fit = gm.Adapt(initial_f=guess).fit(backend, inputs)
    z = guess + nominal[1]
    bound = 1000 * nominal[0] * z / (guess * np.expm1(z))
    assert fit.status == gm.Status.CAPPED
    assert (fit.survivors[1:8] / bound[:7]).max() == pytest.approx(1)


def test_an_untuned_method_says_that_it_reads_no_index(advise):
    notes = " ".join(advise(replicates=2, assessment=gm.Vpa(terminal_f=0.3)).notes)
    assert "vpa reads no index" in notes


def test_exact_quantiles_leave_out_failures_at_each_grid_point(advise, table_1):
    method = table_1["assessment"].replace(max_iterations=gm.each("steps", [1, 18]))
    result = advise(assessment=method)
    exact = result.exact_quantiles.sel(exact_quantity="forecast_ssb[status quo, 1993]")
    values = result.forecast_ssb.sel(option="status quo", forecast_year=1993, steps=18)
    solved = values.dropna("replicate").values
    expected = {
        "count": len(solved),
        "p25": np.quantile(solved, 0.25, method="inverted_cdf"),
        "mean": solved.mean(),
        "mean_se": solved.std(ddof=1) / np.sqrt(len(solved)),
    }
    assert len(solved) < 35
    found = exact.sel(steps=18, exact_measure=list(expected))
    np.testing.assert_allclose(found, list(expected.values()), 1e-12)
    assert exact.sel(steps=1).isnull().all()
