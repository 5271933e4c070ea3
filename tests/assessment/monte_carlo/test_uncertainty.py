"""The perturbed inputs, against the distributions that define them."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gpumse as gm

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")
INPUTS = ["natural_mortality", "catch_numbers", "index"]


@pytest.fixture(scope="module")
def inputs(advise):
    return advise(replicates=4000, save=INPUTS)


def lognormal(cv, centre=-0.5):
    variance = np.log1p(cv**2)
    return stats.lognorm(np.sqrt(variance), scale=np.exp(centre * variance))


def follows(values, distribution):
    return stats.kstest(values.values.ravel(), distribution.cdf).pvalue > 1e-3


def test_m_is_uniform_clipped_and_shared_by_all_years(inputs):
    m = inputs.natural_mortality
    assert (m == m.isel(year=0)).all()
    assert m.min() == pytest.approx(0.12)
    assert 0.338 < m.max() <= 0.2 * (1 + np.sqrt(3) * 0.4)
    assert float(np.isclose(m[:, 0, 0], 0.12).mean()) == pytest.approx(0.21, abs=0.015)
    reach = 0.2 * np.sqrt(3) * 0.2
    assert follows(m[:, 0, 4], stats.uniform(0.2 - reach, 2 * reach))


def test_catches_and_indices_have_the_nominal_mean_and_their_own_cv(inputs, hake):
    catch = inputs.catch_numbers / hake.catch_numbers
    index = inputs["index"] / hake["index"]
    assert follows(catch.sel(age=0), lognormal(0.3))
    assert follows(catch.sel(age=4), lognormal(0.2))
    assert follows(index.sel(fleet="LESCONIL", age=0, index_year=1990), lognormal(0.4))
    assert follows(index.sel(fleet="RESSGASC", age=0, index_year=1990), lognormal(0.6))
    assert follows(index.sel(fleet="RESSGASC", age=4, index_year=1990), lognormal(0.3))
    print(float(catch[:500].min()), float(catch[:500].max()))


def test_every_cell_has_a_draw_of_its_own(inputs):
    tables = [inputs.natural_mortality[:, 0], inputs.catch_numbers, inputs["index"]]
    cells = np.hstack([table.values.reshape(4000, -1) for table in tables])
    cells = cells[:, np.isfinite(cells[0])]
    assert cells.shape[1] == 9 + 14 * 9 + 280
    assert abs(np.corrcoef(cells.T) - np.eye(cells.shape[1])).max() < 0.1


def test_other_distributions_and_a_cv_by_year(advise, hake):
    by_year = xr.where(hake.year < 1985, 0.0, 0.1)
    errors = gm.Uncertainty(
        catch_numbers={"cv": by_year, "distribution": "normal"},
        index={
            "cv": 0.5,
            "centre": "median",
            "exceptions": [{"year": [1988], "values": [2]}],
            "brackets": [0.1, 10],
        },
    )
    result = advise(replicates=300, uncertainty=errors, save=INPUTS)
    catch = result.catch_numbers / hake.catch_numbers
    index = result["index"] / hake["index"]
    assert (catch.sel(year=slice(None, 1984)) == 1).all()
    assert follows(catch.sel(year=slice(1985, None)), stats.norm(1, 0.1))
    assert follows(index.sel(fleet="SPAIN8", age=range(1, 8), index_year=1990), lognormal(0.5, 0))
    poor = index.sel(index_year=1988)
    assert (float(poor.min()), float(poor.max())) == pytest.approx((0.1, 10))
    assert (result.natural_mortality == 0.2).all()


def test_zeros_and_gaps_stay(advise, hake):
    data = hake.copy(deep=True)
    data.catch_numbers.loc[1980, 0] = 0
    data["index"].loc["SPAIN7", 1985, 3] = 0
    data["index"].loc["SPAIN7", 1986, 3] = np.nan
    result = advise(data, save=[*INPUTS, "residuals"])
    assert (result.catch_numbers.loc[:, 1980, 0] == 0).all()
    assert (result["index"].loc[:, "SPAIN7", 1985, 3] == 0).all()
    assert result["index"].loc[:, "SPAIN7", 1986, 3].isnull().all()
    assert result.residuals.count() == 40 * 278


def test_one_source_of_error_moves_no_other(advise, table_1, inputs):
    alone = gm.Uncertainty(index=table_1["uncertainty"].index)
    result = advise(uncertainty=alone, save=INPUTS)
    xr.testing.assert_equal(result["index"], inputs["index"][:40])


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"index": {"cv": [0.1, 0.2]}}, "uncertainty.index.cv: has 2 values, but there are 9 ages"),
        ({"index": {"cv": -1}}, "index.cv: must be at least 0"),
        ({"index": {"cv": 1, "brackets": [2, 3]}}, "brackets: are the least and greatest factor"),
        (
            {"catch_numbers": {"cv": {"fleet": ["SPAIN7"], "values": [1]}}},
            "catch_numbers.cv: cannot vary by fleet",
        ),
        (
            {"index": {"cv": 1, "exceptions": [{"fleet": ["SPAIN9"], "values": [1]}]}},
            "exceptions.0: names fleet SPAIN9, but the data have SPAIN7",
        ),
    ],
)
def test_bad_errors_are_refused(advise, errors, message):
    with pytest.raises(gm.InputError, match=message):
        advise(uncertainty=errors)
