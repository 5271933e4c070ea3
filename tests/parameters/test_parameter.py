"""A stock's values take arithmetic and indexing, by label."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.parameters import Grid, Parameter

AGES = [2, 3, 4]
M = np.array([0.5, 0.25, 0.125])


def at_age(values, ages=AGES):
    return xr.DataArray(values, coords={"age": ages})


def stock_with(natural_mortality):
    return gm.Stock(
        ages=AGES,
        natural_mortality=natural_mortality,
        stock_weight=at_age([4, 1, 2], [4, 2, 3]),
        maturity=[0, 1, 1],
        selectivity=1,
        recruitment=gm.Recruitment(curve=gm.Constant(recruits=1000)),
    )


@pytest.fixture(params=[list(M), at_age(M[::-1], AGES[::-1])], ids=["list", "labelled"])
def stock(request):
    return stock_with(request.param)


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1.1,
        lambda x: np.float64(1.1) * x,
        lambda x: 2 / x,
        lambda x: 1 - x,
        lambda x: abs(-x),
        lambda x: x**2,
        lambda x: 2**x,
        lambda x: x + x * 2,
        lambda x: x * [1, 2, 3],
        lambda x: np.array([1, 2, 3]) * x,
        lambda x: x * (x > 0.2),
        lambda x: x / x[0],
        np.exp,
        lambda x: np.minimum(x, 0.3),
        lambda x: np.minimum(x, np.inf),
    ],
)
def test_arithmetic_is_numpys_and_goes_back_into_the_stock(stock, change):
    changed = stock.replace(natural_mortality=change(stock.natural_mortality))
    xr.testing.assert_equal(changed.natural_mortality.array, at_age(change(M)))
    assert stock.natural_mortality.values.tolist() == M.tolist()


@pytest.mark.parametrize(
    "other",
    [
        at_age([4, 2, 1], [4, 3, 2]),
        pd.Series([4, 2, 1], [4, 3, 2]),
        {"age": [4, 3, 2], "values": [4, 2, 1]},
        stock_with(0.2).stock_weight,
    ],
)
def test_operands_meet_by_label(stock, other):
    assert (stock.natural_mortality * other).values.tolist() == [0.5, 0.5, 0.5]


def test_fleets_meet_by_name():
    first = Parameter({"fleet": ["trawl", "net"], "values": [1, 2]})
    total = first + Parameter({"fleet": ["net", "trawl"], "values": [20, 10]})
    assert (total.labels("fleet"), total.values.tolist()) == (["trawl", "net"], [11, 22])


@pytest.mark.parametrize(
    "other", [at_age([1, 1, 1], [3, 4, 5]), at_age([1, 1], [2, 3]), at_age([1], [2]), [1, 2]]
)
def test_other_labels_are_refused_and_never_intersected(stock, other):
    with pytest.raises(gm.InputError, match=r"age 2-4 and .* do not line up"):
        stock.natural_mortality * other
    with pytest.raises(gm.InputError, match="do not line up"):
        np.add(Parameter(other, "age"), stock.natural_mortality)


def test_a_data_array_on_the_left_goes_by_label_too(stock):
    numbers = xr.DataArray(np.ones((3, 3)), coords={"age": AGES, "year": [1, 2, 3]})
    assert (numbers * stock.natural_mortality).sel(year=1).values.tolist() == M.tolist()
    for ages in ([3, 4, 5], [4, 3, 2]):
        with pytest.raises(ValueError, match="age"):
            at_age([1, 1, 1], ages) * stock.natural_mortality


def test_a_single_number_times_a_list_lies_along_age():
    stock = stock_with(0.25)
    changed = stock.replace(natural_mortality=stock.natural_mortality * 2 * [1, 0.5, 0.25])
    assert changed.natural_mortality.values.tolist() == M.tolist()


def test_a_grid_of_factors_gives_what_each_factor_does_alone(stock):
    def ssb(natural_mortality):
        changed = stock.replace(natural_mortality=natural_mortality)
        return gm.equilibrium(changed, 0.2, backend="numpy").ssb

    factors = gm.each("m", low=0.5, high=2)
    scaled = stock.natural_mortality * factors
    assert Grid.of(stock.replace(natural_mortality=scaled)).labels == {"m": ["low", "high"]}
    assert (factors * stock.natural_mortality).sel(m="high") == scaled.sel(m="high")
    assert float(ssb(scaled).sel(m="high")) == float(ssb(list(2 * M)))


def test_indexing(stock):
    x = stock.natural_mortality
    assert [x[0], x[-1], x.sel(age=3), x.sel({"age": 4}), x.isel(age=1)] == [*M[[0, 2, 1, 2, 1]]]
    assert x[1:].labels("age") == x.sel(age=slice(3, 4)).labels("age") == [3, 4]
    assert (len(x), [float(one) for one in x], np.asarray(x).tolist()) == (3, [*M], [*M])
    assert (np.sum(x), max(x), f"{x[1]:.1%}") == (0.875, 0.5, "25.0%")
    assert stock.replace(natural_mortality=[x[0], 1, 1]).natural_mortality.values[0] == 0.5
    assert pickle.loads(pickle.dumps(stock)).natural_mortality.sel(age=3) == 0.25
    with pytest.raises(KeyError):
        x.sel(age=0)
    with pytest.raises(TypeError, match="not a single number"):
        float(x)
    with pytest.raises(TypeError):
        list(x[0])


def test_a_list_follows_its_stocks_ages_and_alone_has_none():
    younger = stock_with(list(M)).replace(ages=[1, 2, 3], stock_weight=1)
    assert younger.natural_mortality.sel(age=3) == 0.125
    with pytest.raises(gm.InputError, match="without age labels"):
        Parameter([1, 2, 3], "age").sel(age=1)


def test_comparisons_are_by_element_and_equality_is_of_the_whole(stock):
    x = stock.natural_mortality
    assert (x > 0.2).values.tolist() == [True, True, False]
    assert (x == pickle.loads(pickle.dumps(x))) is True
    assert (x != x * 2) is True
    assert x not in (None, 0.5, "text", gm.each("m", [0.5]))
    assert x[0] == pytest.approx(0.5)
    assert {0.5: "found"}[x[0]] == "found"
    assert stock == stock.replace() != stock.replace(natural_mortality=x * 2)


@pytest.mark.parametrize("value", [0, [0, 0]])
def test_a_parameter_that_is_given_is_true(value):
    assert bool(Parameter(value, "age")) is True


def test_an_operator_in_place_leaves_the_stock_alone(stock):
    x = stock.natural_mortality
    x *= 2
    assert (x[0], stock.natural_mortality[0]) == (1, 0.5)


def test_a_stock_refuses_a_result_that_it_cannot_hold(stock):
    with np.errstate(divide="ignore"):
        infinite = 1 / stock.maturity
    with pytest.raises(gm.InputError, match=r"stock_weight: must be a finite .* inf at age 2"):
        stock.replace(stock_weight=infinite)
    with pytest.raises(gm.InputError, match="maturity: must be at most 1"):
        stock.replace(maturity=stock.maturity * 1.1)


def test_a_single_number_fills_a_column():
    table = pd.DataFrame({"year": [1, 2]}).assign(f=gm.ConstantF(f=0.3).f)
    assert table["f"].astype(float).tolist() == [0.3, 0.3]


def test_a_pair_may_hold_numpy_integers():
    assert gm.Conditioning(fbar_ages=(1, np.int64(4))).fbar_ages == (1, 4)
