"""The labelled layer: alignment, grids, reports and refusals."""

import numpy as np
import pytest
import xarray as xr

from gpumse import replay
from gpumse.assessment import Adapt, LaurecShepherd, Vpa, Xsa, assess, prepare, retrospective
from gpumse.compute import Backend, get_backend
from gpumse.errors import GpumseWarning, InputError, StoreError
from gpumse.formats import Data
from gpumse.parameters import each
from gpumse.resources import EXAMPLES
from tests.assessment.stocks import noisy, simulated, worst

pytestmark = pytest.mark.filterwarnings("error::gpumse.errors.GpumseWarning")


def test_summaries_follow_their_definitions():
    data = simulated().assign(f_before_spawning=0.3, m_before_spawning=0.5)
    result = assess(data, Adapt(tolerance=1e-10), fbar_ages=(2, 4))
    biomass = data.true_n * data.stock_weight
    spawning = np.exp(-0.3 * data.true_f - 0.5 * data.natural_mortality) * data.maturity
    assert worst(result.ssb, (biomass * spawning).sum("age")) < 1e-9
    assert worst(result.biomass, biomass.sum("age")) < 1e-9
    assert worst(result.fbar, data.true_f.sel(age=[2, 3, 4]).mean("age")) < 1e-9
    assert worst(result.recruits, data.true_n.sel(age=1)) < 1e-9
    assert worst(result.catch, (data.catch_numbers * data.catch_weight).sum("age")) < 1e-12
    assert result.attrs["fbar_ages"] == [2, 4]


def test_a_residual_lies_at_its_own_label():
    data = simulated()
    cell = {"fleet": "survey", "index_year": 2005, "age": 3}
    data["index"].loc[cell] *= 2
    residuals = assess(data, Adapt(tuning_from=2003)).residuals
    assert residuals.loc[cell] == abs(residuals).max() == pytest.approx(np.log(2) * 11 / 12, 0.01)
    assert residuals.dropna("index_year", how="all").index_year.values.tolist() == [
        *range(2003, 2015)
    ]


def test_raw_and_loaded_data_agree(hake):
    loaded = Data(path=EXAMPLES / "hake_like").load()
    xr.testing.assert_equal(assess(hake, Xsa()), assess(loaded, Xsa()))


def test_everything_matches_by_label():
    data = noisy(simulated())
    method = Adapt(fleet_weights={"fleet": ["survey"], "values": [3]})
    backwards = {dim: slice(None, None, -1) for dim in ("age", "year", "index_year", "fleet")}
    # A survey that starts younger than the catches must not shift the ages.
    shuffled = data.reindex(age=range(8)).isel(backwards).transpose("age", ...)
    shuffled["index"].loc[{"age": 0}] = 5
    result = assess(shuffled, method).sel(fleet=data.fleet)
    xr.testing.assert_allclose(result, assess(data, method), rtol=1e-9)
    assert worst(result.ssb, assess(data, Adapt()).ssb) > 1e-3


def test_grids_alternatives_and_replicates_are_one_call(monkeypatch):
    data = noisy(simulated(), 3).assign_coords(replicate=[5, 6, 9])
    scale = xr.DataArray([1.5, 1], coords={"level": ["high", "low"]})
    data["natural_mortality"] = data.natural_mortality * scale
    se = xr.DataArray([0.5, 2], coords={"level": ["low", "high"]})
    ratio = xr.DataArray([0.8, 0.9, 1], coords={"replicate": [9, 6, 5]})
    methods = each(
        "method", xsa=Xsa(shrinkage_se=se, plateau_age=3), adapt=Adapt(oldest_ratio=ratio)
    )
    monkeypatch.setattr(Backend, "block_lanes", lambda self, size, sharers: 4)
    result = assess(data, methods)
    assert result.ssb.dims == ("method", "level", "replicate", "year")
    lane = {"level": "high", "replicate": 9}
    for name, method in (
        ("xsa", Xsa(shrinkage_se=2, plateau_age=3)),
        ("adapt", Adapt(oldest_ratio=0.8)),
    ):
        alone = assess(data.sel(lane, drop=True), method)
        ours = result.sel(lane | {"method": name}, drop=True)
        xr.testing.assert_equal(ours[list(alone.data_vars)], alone)
    assert result.objective.sel({"method": "xsa"}).isnull().all()


def test_only_the_wanted_variables_are_kept(hake):
    assert set(assess(hake, Xsa(), variables=["ssb"]).data_vars) == {"ssb", "status"}


def test_weights_of_zero_leave_data_out():
    data = noisy(simulated())
    method = Adapt(year_weights={"year": [2007], "values": [0]}, fleet_weights=[1, 0])
    with pytest.warns(GpumseWarning, match="survey is not used"):
        weighted = assess(data, method)
    cut = data.sel(fleet=["trawl"]).drop_sel(index_year=2007)
    xr.testing.assert_allclose(weighted.numbers, assess(cut, Adapt()).numbers, rtol=1e-10)


@pytest.mark.parametrize("cell", [{"index_year": 2007}, {"year": 2007}, {"age": 3}])
def test_an_index_weight_may_lack_dimensions(cell):
    data = noisy(simulated())
    ((dim, label),) = cell.items()
    weighted = data.assign(index_weight=xr.where(data[dim] == label, 0, 1))
    kept = data["age" if dim == "age" else "index_year"] != label
    cut = data.assign(index=data["index"].where(kept))
    xr.testing.assert_allclose(assess(weighted, Adapt()).ssb, assess(cut, Adapt()).ssb, rtol=1e-10)


def test_a_weight_for_a_year_without_indices_is_reported():
    with pytest.warns(GpumseWarning, match="year_weights names 2070"):
        assess(simulated(), Adapt(year_weights={"year": [2070], "values": [0]}))


def test_the_taper_is_mesnils(hake):
    taper = Adapt(taper_years=15).taper(prepare(hake).inputs(get_backend()), range(1982, 1992))
    printed = [0.482, 0.610, 0.725, 0.820, 0.893, 0.944, 0.976, 0.993, 0.999, 1]
    np.testing.assert_allclose(taper[:, 0], printed, atol=5e-4)


def test_a_biomass_index_is_reported():
    data = simulated()
    data["biomass_index"] = data["index"].sum("age").where(data.fleet == "survey")
    with pytest.warns(GpumseWarning, match="biomass index of survey is not used"):
        assert len(assess(data, Adapt()).attrs["notes"]) == 1


def test_a_fleet_outside_the_ages_is_reported():
    data = simulated().reindex(age=range(8))
    data["index"].loc["survey"] = np.nan
    data["index"].loc["survey", :, 0] = 1
    with pytest.warns(GpumseWarning, match="survey is not used: .* ages 1-7"):
        assess(data, Adapt())


def test_a_stand_in_replaces_a_zero_catch():
    data = simulated()
    true_catch = data.catch_numbers[4, 5].item()
    data["catch_numbers"][4, 5] = 0
    with pytest.raises(InputError, match=r"age 6.*2005.*plus_group = 6.*zero_catch_stand_in"):
        assess(data, Adapt())
    assert worst(assess(data, Adapt(zero_catch_stand_in=true_catch)).numbers, data.true_n) < 1e-5


def test_a_failed_replicate_is_counted():
    data = noisy(simulated(), 4)
    data["catch_numbers"][2, 4, 5] = 0
    with pytest.warns(GpumseWarning, match="1 of 4 fits failed"):
        result = assess(data, Xsa())
    assert result.ssb.notnull().all("year").values.tolist() == [True, True, False, True]


def spoil(name, value, **cells):
    data = simulated()
    data[name] = data[name].astype(float)
    data[name].loc[cells] = value
    return data


@pytest.mark.parametrize(
    ("data", "method", "options", "message"),
    [
        (spoil("catch_numbers", np.nan, year=[2004, 2005, 2006]), Xsa(), {}, "in 2004-2006"),
        (simulated().drop_sel(year=[2004, 2005, 2006]), Xsa(), {}, "missing in 2004-2006"),
        (spoil("natural_mortality", -1, age=2), Xsa(), {}, "natural_mortality: is negative"),
        (spoil("maturity", 50, age=2), Xsa(), {}, "maturity: is above 1"),
        (spoil("stock_weight", np.nan, age=2), Xsa(), {}, "stock_weight: is missing"),
        (spoil("survey_end", 12, fleet="trawl"), Xsa(), {}, "trawl fishes from 0 to 12"),
        (spoil("index", np.inf, age=2), Xsa(), {}, "index: is infinite"),
        (spoil("index", np.nan, index_year=2014), LaurecShepherd(), {}, "last year with no index"),
        (simulated().assign(maturity="1"), Xsa(), {}, "maturity: must hold numbers"),
        (simulated().drop_vars("maturity"), Xsa(), {}, "have no maturity"),
        (simulated().drop_vars("index"), Adapt(), {}, "needs an index at age"),
        (simulated().drop_vars("age"), Adapt(), {}, "whole numbers as the labels of age"),
        (simulated().sel(age=[1, 2]), Adapt(), {}, "two true ages"),
        (simulated(), Xsa(tuning_from=2020), {}, "earlier year"),
        (simulated(), Xsa(power_age=6), {}, "power_age: must be below"),
        (simulated(), Xsa(f_shrinkage=False, tuning_from=2008), {}, "no F shrinkage"),
        (simulated(), Xsa(fleet_weights={"fleet": ["trawls"], "values": [2]}), {}, "'trawl'"),
        (simulated(), Xsa(fleet_weights=[1, 2, 3]), {}, "fleet_weights: has 3 values"),
        (simulated(), Vpa(terminal_f=[1, 2]), {}, "terminal_f: has 2 values"),
        (simulated(), "xza", {}, "did you mean 'xsa'"),
        (simulated(), Xsa, {}, "method"),
        (simulated(), Xsa(), {"fbar_ages": (2, 9)}, "fbar_ages.*1-7"),
        (simulated(), Xsa(), {"variables": ["sbb"]}, "did you mean 'ssb'"),
        (simulated(), Xsa(), {"variables": ["ssb"], "save": ["ssb"]}, "give one of them"),
        (noisy(simulated(), 3), Xsa(minimum_se=xr.DataArray([1], dims="replicate")), {}, "labels"),
        ("cod.csv", Xsa(), {}, "expected a Dataset"),
    ],
)
def test_bad_input_is_refused_by_name(data, method, options, message):
    with pytest.raises(InputError, match=message):
        assess(data, method, **options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: Vpa(terminal_f=1, oldest_rule="given"),
        lambda: Vpa(terminal_f=1, oldest_rule="linked", plus_group="none"),
        lambda: Xsa(power_age=3, plateau_age=3),
    ],
)
def test_contradictory_settings_are_refused(make):
    with pytest.raises(InputError):
        make()


def test_mohns_rho_follows_its_definition():
    data = noisy(simulated(), 2)
    method = Adapt(next_year_indices=True)
    runs = retrospective(data, method, peels=3)
    full = assess(data, method)
    assert runs.ssb.dims == ("replicate", "peel", "year")
    for name in ("ssb", "fbar", "recruits"):
        errors = []
        for last in (2013, 2012, 2011):
            cut = data.sel(year=slice(last), index_year=slice(last + 1))
            errors.append(assess(cut, method)[name].sel(year=last) / full[name].sel(year=last) - 1)
        np.testing.assert_allclose(runs[f"mohn_rho_{name}"], np.mean(errors, axis=0), rtol=1e-12)
    assert runs.ssb.sel(peel=3, year=slice(2012, None)).isnull().all()


def test_exact_data_have_no_retrospective_pattern():
    assert abs(retrospective(simulated(), Adapt()).mohn_rho_ssb) < 1e-5


def test_a_failed_peel_leaves_rho_undefined():
    with pytest.warns(GpumseWarning, match="1 of 3 fits failed"):
        runs = retrospective(spoil("index", np.nan, index_year=2013), LaurecShepherd(), peels=2)
    assert runs.mohn_rho_ssb.isnull()


@pytest.mark.parametrize(("peels", "message"), [(0, "1 to 11"), (12, "1 to 11"), (6, "at peel 6")])
def test_too_many_peels_are_refused(peels, message):
    with pytest.raises(InputError, match=message):
        retrospective(simulated(), Adapt(tuning_from=2008), peels)


def test_fish_that_were_not_caught_or_weighed_still_count_in_the_ssb():
    data = simulated()
    data["natural_mortality"][4, 1] += data.true_f[4, 1]
    data["catch_numbers"][4, 1] = 0
    weighed = data.stock_weight.broadcast_like(data.catch_numbers)
    data["stock_weight"] = weighed.where(data.catch_numbers > 0)
    with pytest.warns(GpumseWarning, match="stock_weight is missing in 2005 at age 2"):
        result = assess(data, Adapt(tolerance=1e-9))
    assert worst(result.ssb, (data.true_n * weighed * data.maturity).sum("age")) < 1e-7


@pytest.mark.parametrize("job", [assess, retrospective])
def test_a_stored_run_on_threads_is_extended_and_replayed(job, tmp_path):
    data = noisy(simulated(), 70)
    whole = job(data, Adapt(), workers=1)
    job(data, Adapt(), out=tmp_path, replicates=9)
    done = []
    stored = job(
        data, Adapt(), out=tmp_path, resume=True, workers=2, progress=lambda *at: done.append(at)
    )
    xr.testing.assert_equal(stored.compute(), whole)
    assert done[-1] == (70, 70)
    assert stored.attrs["fbar_ages"] == [2, 6]
    np.testing.assert_array_equal(replay(tmp_path, 41).ssb, whole.ssb[41])
    with pytest.raises(StoreError, match="oldest_ages was 3 and is now 2"):
        job(data, Adapt(oldest_ages=2), out=tmp_path, resume=True)


def test_settings_that_cannot_be_fitted_leave_no_store(tmp_path):
    with pytest.raises(InputError, match="power_age"):
        assess(simulated(), Xsa(power_age=6), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("last", [np.int64(4), 4.0])
def test_an_fbar_age_is_any_whole_number(hake, last):
    assert assess(hake, Adapt(), fbar_ages=(1, last)).attrs["fbar_ages"] == [1, 4]
