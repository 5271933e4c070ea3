"""What a folder of SAM's files holds beyond that of a VPA."""

import shutil

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.data import StockData
from gpumse.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

WEIGHTS = "fleet,year,age,weight\n1,2001,2,0.5\n2,2003,1,40\nEggs,2004,-1,3\n"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(EXAMPLES / "whiting_like", tmp_path / "whiting")


def rewritten(folder, change):
    gm.write_lowestoft(change(gm.read_data(folder)), folder, overwrite=True).unlink()
    return folder


@pytest.mark.parametrize(
    "text", [WEIGHTS, WEIGHTS.replace(",", ";").replace(".", ",").upper().replace("EGGS", "Eggs")]
)
def test_weights_beside_a_configuration_are_read_but_not_by_a_vpa(folder, text):
    plain = gm.Data(path=folder, years=(1998, 2024)).load()
    (folder / "weights.csv").write_text(text)
    data = gm.Data(path=folder, years=(1998, 2024)).load()
    assert data.catch_numbers_weight.to_series().dropna().to_dict() == {(2001, 2): 0.5}
    assert data.survey_weight.to_series().dropna().to_dict() == {
        ("Spring", 2003, 1): 40,
        ("Eggs", 2004, 1): 3,
    }
    xr.testing.assert_equal(gm.assess(data, gm.Xsa()), gm.assess(plain, gm.Xsa()))
    fits = [gm.assess(one, gm.StateSpace()) for one in (data, plain)]
    assert (
        abs(fits[0].residuals.loc["Spring", 2003, 1])
        < abs(fits[1].residuals.loc["Spring", 2003, 1]) / 2
    )
    (folder / "model.cfg").unlink()
    assert "survey_weight" not in gm.Data(path=folder).load()
    assert (
        "survey_weight" in gm.Data(path=folder, observation_weights=folder / "weights.csv").load()
    )


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("9,2001,2,1", "there is no fleet 9; name one, or count from 1 for the catch to 4"),
        ("1,2001,2,1", "line 5: repeats a fleet, year and age"),
        ("1,2002,2,-3", "line 5: expected a year, an age and a weight from 0 up"),
        ("1,2002.5,2,1", "line 5: years 2002.5 to 2002.5 cannot be right"),
    ],
)
def test_a_wrong_weight_is_refused(folder, row, message):
    (folder / "weights.csv").write_text(f"{WEIGHTS}{row}\n")
    with pytest.raises(gm.InputError, match=message):
        gm.Data(path=folder).load()


def test_a_last_year_is_kept_only_with_its_biology_and_a_survey(folder):
    assert gm.Data(path=folder).load().year[-1] == 2025
    assert gm.Data(path=folder, fleets=["Autumn"]).load().year[-1] == 2024
    assert gm.Data(path=folder, years=(2000, 2024)).load().year[-1] == 2024
    rewritten(folder, lambda data: data.assign(maturity=data.maturity.where(data.year < 2025)))
    assert gm.Data(path=folder).load().year[-1] == 2024


def test_a_gap_needs_a_survey(folder):
    with pytest.raises(gm.InputError, match="catch_numbers: is missing in 1997"):
        gm.Data(path=folder, fleets=[]).load()


def test_a_surveys_plus_group_is_kept_apart(folder):
    whole = gm.Data(path=folder).load()
    folded = gm.Data(path=folder, plus_group=6).load()
    expected = whole["index"].sel(age=slice(6, None)).sum("age", min_count=1)
    np.testing.assert_allclose(folded.plus_group_index.sel(age=6), expected)
    assert folded["index"].sel(age=6).isnull().all()
    assert (
        gm.assess(folded, gm.StateSpace()).catchability.loc[["Spring", "Autumn"], 6].notnull().all()
    )


def test_an_age_may_be_surveyed_but_not_caught(folder):
    rewritten(
        folder, lambda data: data.assign(catch_numbers=data.catch_numbers.where(data.age > 1))
    )
    assert gm.Data(path=folder).load().age[0] == 2
    fit = gm.assess(gm.Data(path=folder, ages=(1, 8)).load(), gm.StateSpace())
    assert fit.status == 0
    assert (fit.fishing_mortality.sel(age=1) == 0).all()
    assert fit.catchability.loc["Spring", 1] == pytest.approx(0.02, rel=0.3)


def test_a_missing_plus_group_at_the_start_is_a_gap_once_that_is_said(folder):
    def change(data):
        data["catch_numbers"].loc[1990, 8] = np.nan
        return data

    with pytest.raises(gm.InputError, match="plus_group = 8 makes them gaps"):
        gm.Data(path=rewritten(folder, change)).load()
    assert gm.Data(path=folder, plus_group=8).load().catch_numbers.loc[1990, 8].isnull()


def test_a_last_year_without_catch_fills_no_gap_in_the_weights(folder):
    data = gm.Data(path=folder).load()
    data["catch_numbers"].loc[{"year": 2000, "age": 1}] = 0
    data["stock_weight"].loc[{"year": 2000, "age": 1}] = float("nan")
    data["stock_weight"].loc[{"year": 2025, "age": 1}] = 100
    data["catch_weight"].loc[{"year": 2025}] = float("nan")
    checked = StockData.of(data)
    expected = data.stock_weight.sel(year=slice(2024), age=1).mean()
    assert checked.table("stock_weight").sel(year=2000, age=1) == pytest.approx(float(expected))
    assert [note.partition(",")[0] for note in checked.notes] == [
        "stock_weight is missing in 2000 at age 1"
    ]
