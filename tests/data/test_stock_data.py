"""`StockData` checks and completes a Dataset, and is a value that a job can hold."""

import json

import numpy as np
import pytest
import xarray as xr

from gpumse.data import StockData
from gpumse.data.tables import CATCH_PARTS
from gpumse.errors import InputError
from gpumse.parameters import Grid, to_data

NAN = np.nan


def table(rows):
    return xr.DataArray(np.array(rows, float), {"year": [2001, 2002, 2003], "age": [1, 2]})


def stock(**changes):
    tables = {
        "catch_numbers": table([[0, 5], [7, 6], [8, 4]]),
        "catch_weight": table([[1, 4], [2, 5], [4, 6]]),
        "stock_weight": table([[1, 4], [2, 5], [4, 6]]),
        "natural_mortality": 0.2,
        "maturity": xr.DataArray([0.0, 1], {"age": [1, 2]}),
    }
    return xr.Dataset(tables | changes)


def with_fleets():
    axes = {"fleet": ["trawl", "sonar"], "index_year": [2002, 2003, 2004]}
    index = [[[3, NAN], [-1, 2], [NAN, NAN]], np.full((3, 2), NAN)]
    return stock(
        index=xr.DataArray(index, axes | {"age": [1, 2]}),
        biomass_index=xr.DataArray([[NAN] * 3, [9, NAN, 7]], axes),
        effort=xr.DataArray(np.ones((2, 3)), axes),
        survey_start=("fleet", [0.25, NAN]),
        survey_end=("fleet", [0.5, NAN]),
    )


def test_what_is_absent_takes_its_default():
    data = StockData.of(stock().assign_attrs(mass_unit="kt"))
    assert (data.years, data.ages, data.fleets) == (range(2001, 2004), (1, 2), ())
    assert data.units == {"mass_unit": "kt"}
    assert (data.table("natural_mortality") == 0.2).sum() == 6
    assert (data.table("f_before_spawning") == 0).all()
    assert (data.table("landed_share") == 1).all()
    assert data.discard_weight == data.catch_weight


def test_gaps_in_catches_and_biomass_indices_are_legal():
    given = with_fleets().assign(catch_numbers=table([[0, 5], [NAN, NAN], [8, 4]]))
    data = StockData.of(given)
    np.testing.assert_array_equal(data.table("catch_numbers"), [[0, 5], [NAN, NAN], [8, 4]])
    np.testing.assert_array_equal(data.table("biomass_index").sel(fleet="sonar"), [9, NAN, 7])
    np.testing.assert_array_equal(data.table("index").sel(fleet="trawl"), [[3, NAN], [NAN, 2]])
    assert data.fleets == ("trawl", "sonar")
    assert data.table("survey_end").values.tolist() == [0.5, 1]


def test_it_survives_a_dataset_and_a_store():
    data = StockData.of(with_fleets())
    assert StockData.of(data.dataset()) == data
    assert StockData(**json.loads(json.dumps(to_data(data)))) == data


@pytest.mark.parametrize("name", ["catch_numbers", "maturity", "index", "survey_start"])
def test_any_table_may_vary_by_replicate_and_grid(name):
    given = with_fleets()
    factor = xr.DataArray([[1, 0.5]] * 3, {"replicate": [0, 1, 2], "case": ["a", "b"]})
    data = StockData.of(given.assign({name: given[name] * factor}))
    grid = Grid.of(data)
    assert (grid.replicates, dict(grid.labels)) == ([0, 1, 2], {"case": ["a", "b"]})
    assert Grid.select(data, {"case": "b"}).table(name).max() == given[name].max() / 2


@pytest.mark.parametrize(
    "name", ["catch_weight", "stock_weight", "landings_weight", "discard_weight"]
)
def test_a_missing_weight_has_one_meaning(name):
    data = StockData.of(stock(landed_share=0.5, **{name: table([[NAN, 4], [2, 5], [4, 6]])}))
    assert data.table(name).sel(year=2001, age=1) == 3
    assert any(note.startswith(f"{name} is missing in 2001 at age 1") for note in data.notes)
    with pytest.raises(InputError, match=f"{name}: is missing in 2002 at age 2"):
        StockData.of(stock(landed_share=0.5, **{name: table([[1, 4], [2, NAN], [4, 6]])}))


def test_an_age_that_is_never_discarded_takes_the_weight_of_the_catch():
    given = stock(
        discard_numbers=table([[0, 0], [1, 0], [2, 0]]),
        discard_weight=table([[1, NAN], [1, NAN], [1, NAN]]),
    )
    assert StockData.of(given).table("discard_weight").sel(age=2).values.tolist() == [4, 5, 6]


def test_ignored_tables_are_not_checked():
    given = stock(landed_share=7.0, fishing_mortality=-1.0)
    data = StockData.of(given, ignore=(*CATCH_PARTS, "fishing_mortality"))
    assert data.fishing_mortality is None
    assert (data.table("landed_share") == 1).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maturity": 50}, "maturity: is above 1 in 2001-2003 at age 1-2"),
        ({"natural_mortality": table([[1, 1], [1, NAN], [1, 1]])}, "is missing in 2002 at age 2"),
        ({"catch_numbers": table([[1, 1], [1, 1], [-1, 1]])}, "is negative in 2003 at age 1"),
        ({"stock_weight": np.inf}, "stock_weight: is infinite"),
        ({"maturity": "all"}, "maturity: must hold numbers"),
        ({"maturity": NAN}, "the data have no maturity"),
        ({"maturity": ("fleet", [1, 1])}, "maturity: cannot vary by fleet"),
        ({"catch_numbers": 3}, "catch_numbers: must lie over year and age"),
        ({"survey_end": ("fleet", [0.1, 1])}, "fleet trawl fishes from 0.25 to 0.1"),
        ({"index_weight": -1}, "index_weight: is negative"),
    ],
)
def test_bad_tables_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        StockData.of(with_fleets().assign(changes))
