"""The years and ages that a stock keeps, with gaps in its catches or a plus group that changes."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gpumse as gm
from tests.data.made_up import YEARS, as_folder, said, ssb, stock
from tests.study.init.test_init import written

COUNTS = ["catch_numbers", "numbers"]


def load(data, folder, **keys):
    return gm.Data(path=as_folder(data, folder / "stock"), **keys).load()


def without(data, names, years):
    return data.assign({name: data[name].where(~data.year.isin(years)) for name in names})


@pytest.mark.parametrize("gap", [[2001, 2002, 2003], [2006], [2004, 2005, 2009], [2011, 2012]])
@pytest.mark.parametrize("plus_group", [None, 5])
def test_a_gap_in_the_catches_costs_no_year(tmp_path, gap, plus_group):
    whole = stock()
    holed = without(whole, ["catch_numbers", *([] if plus_group else ["catch_weight"])], gap)
    data = load(holed, tmp_path, plus_group=plus_group)
    assert data.year.values.tolist() == YEARS.tolist()
    assert data.catch_numbers.sel(year=gap).isnull().all()
    history = gm.condition(data).history
    assert_allclose(history.ssb.values, ssb(whole), rtol=1e-9)
    caught = (whole.catch_numbers * whole.catch_weight).sum("age")
    assert_allclose(history.catch.values, caught, rtol=1e-9)
    assert "years" not in written(tmp_path / "stock", tmp_path)["data"]


def test_init_takes_n_and_f_from_beside_a_suite_with_a_gap(tmp_path):
    holed = without(stock(), ["catch_numbers"], [2002])
    estimates = ["numbers", "fishing_mortality"]
    folder = gm.write_lowestoft(holed.drop_vars(estimates), tmp_path / "stock").parent
    for name in estimates:
        holed[name].to_pandas().to_csv(folder / f"{name}.csv")
    chosen = written(folder, tmp_path)["data"]
    assert "years" not in chosen
    assert chosen["numbers"] == "stock/numbers.csv"


def test_observed_catches_stand_beside_implied_ones(tmp_path):
    whole = stock()
    holed = without(
        whole.assign(catch_numbers=1.2 * whole.catch_numbers), ["catch_numbers"], [2005]
    )
    caught = (whole.catch_numbers * whole.catch_weight).sum("age")
    expected = caught * np.where(YEARS == 2005, 1, 1.2)
    assert_allclose(gm.condition(load(holed, tmp_path)).history.catch.values, expected)


def test_unsampled_catch_weights_are_folded_by_the_implied_catch(tmp_path):
    whole = stock()
    data = load(without(whole, ["catch_numbers"], [2005]), tmp_path, plus_group=5)
    old = whole.sel(year=2005, age=[5, 6, 7])
    expected = np.average(old.catch_weight, weights=old.catch_numbers)
    assert_allclose(data.catch_weight.sel(year=2005, age=5), expected)


@pytest.mark.parametrize("years", [None, (2003, 2011)])
def test_the_year_after_the_catches_is_the_start(tmp_path, years):
    whole = stock()
    data = load(without(whole, ["catch_numbers"], [2012]), tmp_path, years=years)
    start = gm.condition(data)
    assert start.first_year == 2012
    assert_allclose(start.start.numbers.values, whole.numbers.sel(year=2012))


@pytest.mark.parametrize(
    ("placeholder", "words"),
    [
        (lambda last, row: 0 * row, "0 at every age in 2012"),
        (lambda last, row: row.where(row.age == row.age[0], 0), "2012 lack some ages"),
        (lambda last, row: last, "numbers for 2012 only repeat"),
        (lambda last, row: last.where(row.age == row.age[0], row), "recruits of 2012 only repeat"),
    ],
)
def test_placeholders_in_the_year_after_the_catches_are_not_the_start(tmp_path, placeholder, words):
    whole = stock()
    holed = without(whole, ["catch_numbers", "fishing_mortality"], [2012]).copy(deep=True)
    last, survivors = (whole.numbers.sel(year=year, drop=True) for year in (2011, 2012))
    holed.numbers.loc[{"year": 2012}] = placeholder(last, survivors)
    data = load(holed, tmp_path)
    future = gm.condition(data)
    assert said(data, words)
    assert (future.first_year, future.start.recruits) == (2012, "drawn")
    assert_allclose(future.start.numbers.values[1:], survivors[1:])


def test_a_stock_at_rest_keeps_the_numbers_that_follow_its_catches(tmp_path):
    whole = stock()
    at_rest = whole.isel(year=-2, drop=True).expand_dims(year=whole.year).copy(deep=True)
    data = load(without(at_rest, ["catch_numbers", "fishing_mortality"], [2012]), tmp_path)
    assert_allclose(data.next_numbers.squeeze(), whole.numbers.sel(year=2011))


def test_a_dataset_with_no_fish_in_the_year_after_starts_from_the_survivors():
    whole = stock()
    empty = 0 * whole.numbers.isel(year=[-1]).rename(year="next_year")
    future = gm.condition(whole.isel(year=slice(-1)).assign(next_numbers=empty))
    assert_allclose(future.start.numbers.values[1:], whole.numbers.sel(year=2012)[1:])


def test_an_earlier_end_does_not_look_ahead(tmp_path):
    assert "next_numbers" not in load(stock(), tmp_path, years=(2001, 2010))


def test_catches_before_the_assessment_are_left_out(tmp_path):
    data = load(without(stock(), ["numbers", "fishing_mortality"], [2001, 2002]), tmp_path)
    assert data.year[0] == 2003
    assert said(data, "no N or F in 2001-2002")


def test_an_assessment_that_ends_before_the_catches_is_refused(tmp_path):
    with pytest.raises(gm.InputError, match="numbers: is missing in 2011-2012"):
        load(without(stock(), ["numbers", "fishing_mortality"], [2011, 2012]), tmp_path)


def test_two_parts_of_the_catch_give_the_third(tmp_path):
    data = stock().drop_vars(["numbers", "fishing_mortality"])
    data["landings_numbers"] = 0.75 * data.catch_numbers
    data["discard_numbers"] = 0.25 * data.catch_numbers
    holed = without(without(data, ["discard_numbers"], [2003]), ["catch_numbers"], [2007])
    loaded = load(holed, tmp_path)
    assert_allclose(loaded.catch_numbers, data.catch_numbers)
    assert_allclose(loaded.landed_share, 0.75)


def with_younger_plus_group(whole, years, counts, others):
    """The stock with 5+ in some years, and `counts` or `others` in the cells above that."""
    old = whole.sel(age=slice(5, None))
    is_changed = whole.year.isin(years)
    changed = whole.copy()
    for name, values in whole.items():
        fish = old.catch_numbers if name == "catch_weight" or "numbers" not in old else old.numbers
        plus = old[name].sum("age") if name in COUNTS else old[name].weighted(fish).mean("age")
        pad = counts if name in COUNTS else plus if others == "repeated" else others
        values = values.where(~is_changed | (whole.age != 5), plus)
        changed[name] = values.where(~is_changed | (whole.age <= 5), pad)
    return changed


@pytest.mark.parametrize("is_assessed", [True, False])
@pytest.mark.parametrize("years", [YEARS[:4], YEARS[-3:]])
@pytest.mark.parametrize(
    ("counts", "others"),
    [(np.nan, np.nan), (-1, -1), (0, 0), (0, np.nan), (np.nan, 0), (0, 1), (-9, "repeated")],
)
def test_a_plus_group_that_changes(tmp_path, is_assessed, years, counts, others):
    whole = stock() if is_assessed else stock().drop_vars(["numbers", "fishing_mortality"])
    expected = with_younger_plus_group(whole, YEARS, 0, 0).sel(age=slice(None, 5))
    data = load(with_younger_plus_group(whole, years, counts, others), tmp_path)
    xr.testing.assert_allclose(data, expected)
    assert said(data, "taken as the plus group of every year")


def test_a_brief_change_needs_the_plus_group_named(tmp_path):
    whole = stock().drop_vars(["numbers", "fishing_mortality"])
    changed = with_younger_plus_group(whole, YEARS[:2], np.nan, np.nan)
    with pytest.raises(gm.InputError, match="younger in 2001-2002, set plus_group = 5"):
        load(changed, tmp_path)
    data = load(changed, tmp_path, plus_group=4)
    assert_allclose(data.catch_numbers.sel(age=4), whole.catch_numbers[:, 3:].sum("age"))


def test_a_lone_gap_at_the_oldest_age_is_no_plus_group(tmp_path):
    data = stock().drop_vars(["numbers", "fishing_mortality"])
    data.catch_numbers.loc[2006, 7] = np.nan
    with pytest.raises(gm.InputError, match="is missing in 2006 at age 7"):
        load(data, tmp_path, plus_group=5)


@pytest.mark.parametrize("placeholder", [0, 0.01])
def test_placeholders_stay_out_of_the_future(tmp_path, placeholder):
    changed = with_younger_plus_group(stock(), YEARS[-3:], 0, placeholder)
    future = gm.condition(load(changed, tmp_path, plus_group=7))
    for name in ("natural_mortality", "maturity", "stock_weight", "selectivity"):
        values = getattr(future, name).values
        assert_allclose(values[5:], values[4])


@pytest.mark.parametrize(("weights", "mean"), [([4, 0, 0], 4), ([0, 5, 0], 5), ([0, 5, 5], 5)])
def test_a_weight_of_zero_enters_no_mean(tmp_path, weights, mean):
    data = stock()
    data.stock_weight.loc[2006, 5:] = weights
    assert_allclose(load(data, tmp_path, plus_group=5).stock_weight.sel(year=2006, age=5), mean)
