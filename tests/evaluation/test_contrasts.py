"""A table of the differences between named strategies."""

import pytest
from scipy import stats

import gpumse as gm
from tests.evaluation.test_variability import STOCK
from tests.fisheries import two_stocks

THREE = {"hard": {"f": 0.6}, "mild": {"f": 0.3}, "light": {"f": 0.1}}


@pytest.fixture(scope="module")
def results():
    stock = STOCK.replace(natural_mortality=gm.each("m", [0.2, 0.4]))
    procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.1 + 0.2, 0.6])))
    return gm.simulate(stock, procedure, years=5, replicates=20)


def table(**keys):
    return gm.ReportTable(**{"title": "Gains", "show": ["mean_catch"], "between": THREE} | keys)


def test_each_strategy_less_every_later_one_with_the_paired_error(results):
    found = gm.tables(results, tables=[table()])["gains"]
    assert list(found) == ["difference", "m", "mean_catch", "mean_catch_se"]
    pairs = ["hard less mild", "hard less light", "mild less light"]
    assert found.difference.tolist() == [pair for pair in pairs for _ in range(2)]
    means = results.catch.mean("year")
    for row in found.itertuples():
        first, second = (
            means.sel(THREE[name], method="nearest").sel(m=row.m)
            for name in row.difference.split(" less ")
        )
        assert row.mean_catch == pytest.approx(float((first - second).mean()))
        assert row.mean_catch_se == pytest.approx(stats.sem((first - second).values))


def test_one_pair_may_differ_along_the_whole_grid(results):
    between = {"a": {"f": 0.6, "m": 0.4}, "b": {"f": 0.1, "m": 0.2}}
    (row,) = gm.tables(results, tables=[table(between=between)])["gains"].itertuples()
    first, second = (results.catch.sel(point).mean().item() for point in between.values())
    assert (row.difference, row.mean_catch) == ("a less b", pytest.approx(first - second))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"between": {"alone": {"f": 0.1}}}, "two or more"),
        ({"between": {"a": {"f": 0.1}, "b": {"m": 0.2}}}, "the same dimensions"),
        ({"table": "payback"}, "leave out table"),
        ({"at": {"f": 0.1}}, "cannot name f"),
    ],
)
def test_what_cannot_be_compared_is_refused(keys, words):
    with pytest.raises(gm.InputError, match=words):
        table(**keys)


@pytest.mark.parametrize(
    ("dim", "words"), [("f", r"between\.b\.f: 0.7 is not one of"), ("ff", "no dimension")]
)
def test_a_strategy_that_the_results_lack_is_named(results, dim, words):
    with pytest.raises(gm.InputError, match=words):
        gm.tables(results, tables=[table(between={"a": {dim: 0.1}, "b": {dim: 0.7}})])


def test_a_statistic_by_stock_has_a_row_for_each():
    procedure = gm.Procedure(rule=gm.ConstantF(f=gm.each("f", [0.1, 0.6]), control="catch"))
    procedures = dict.fromkeys(["cod", "sprat"], procedure)
    results = gm.simulate(two_stocks(), procedures, years=3, replicates=4)
    between = {"hard": {"f": 0.6}, "light": {"f": 0.1}}
    found = gm.tables(results, tables=[table(between=between)])["gains"].set_index("stock")
    gains = results.catch.mean(["year", "replicate"]).diff("f").squeeze("f").to_series()
    assert found.mean_catch.to_dict() == pytest.approx(gains.to_dict())
