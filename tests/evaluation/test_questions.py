"""A question's answer is what a plain search of the rows finds."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gpumse as gm
from gpumse.evaluation.selection import ResultTables

SAFE = gm.Bound(statistic="risk", at_most=0.3)


def source(models=(), **columns):
    results = xr.Dataset(columns)
    results = results.assign_coords({dim: range(size) for dim, size in results.sizes.items()})
    return ResultTables(results, {"summary": results.to_dataframe().reset_index()}, models)


def answer(source, **keys):
    return gm.Question(ask="?", **keys).answer(source)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("sought", ["f", "harvest"])
@pytest.mark.parametrize("way", ["least", "greatest"])
def test_the_choice_is_that_of_plain_loops(seed, sought, way):
    dims = ("period", "model", "f", "trigger")
    risk, harvest = np.random.default_rng(seed).random((2, 3, 2, 4, 2))
    risk[0, 0, 0, 0] = np.nan
    tables = source(["model"], risk=(dims, risk), harvest=(dims, harvest))
    found = answer(tables, for_each="period", subject_to=[SAFE], show="harvest", **{way: sought})
    assert found.across == ["model"]
    for period, row in found.frame.set_index("period").iterrows():
        safe = [
            {"f": f, "trigger": trigger, "harvest": harvest[period, :, f, trigger].mean()}
            | {"risk": risk[period, :, f, trigger].max()}
            for f, trigger in itertools.product(range(4), range(2))
            if (risk[period, :, f, trigger] <= 0.3).all()
        ]
        if not safe:
            assert row.isna().all()
            continue
        best = {"least": min, "greatest": max}[way](safe, key=lambda one: one[sought])
        assert row.to_dict() == pytest.approx(best)


def test_a_bound_holds_in_every_year_and_on_a_lone_strategy_s_models():
    risk = xr.DataArray([[0.1, 0.2], [0.1, 0.4]], dims=("f", "year"))
    assert answer(source(risk=risk), greatest="f", subject_to=[SAFE]).points() == [{"f": 0}]
    models = source(["model"], risk=risk.rename(year="model"), harvest=risk.rename(year="model"))
    asked = {"greatest": "harvest", "subject_to": [SAFE], "at": {"f": 1}}
    assert answer(models, **asked).frame["harvest"].isna().all()
    assert answer(models, greatest="risk", at={"f": 1}).points() == [{"model": 1}]


def test_a_choice_within_two_errors_is_named():
    risk = ("f", [0.1, 0.29, 0.33, 0.5])
    tight = source(risk=risk, risk_se=("f", [0.001] * 4))
    loose = source(risk=risk, risk_se=("f", [0.02] * 4))
    assert answer(tight, greatest="f", subject_to=[SAFE]).rivals == []
    assert answer(loose, greatest="f", subject_to=[SAFE]).rivals == [({}, [{"f": 2}, {"f": 0}])]


def test_choices_within_an_error_of_the_best_are_named_if_they_qualify():
    harvest = {"harvest": ("f", [7, 9.2, 10, 9.5, 9.9]), "harvest_se": ("f", [1] * 5)}
    tables = source(**harvest, risk=("f", [0, 0, 0, 0, 1]))
    assert answer(tables, greatest="harvest", subject_to=[SAFE]).close == [{"f": 3}, {"f": 1}]
    assert answer(tables, greatest="f").close == []


def test_rows_are_read_off_in_the_order_asked_for():
    frame = pd.DataFrame(
        {"on": ["true"] * 3 + ["false"] * 3, "tac": [0.1, 0.1 + 0.2, 0.5] * 2, "chance": range(6)}
    )
    tables = ResultTables(xr.Dataset(), {"tacs": frame})
    found = answer(tables, table="tacs", at={"on": False, "tac": [0.5, 0.3, 9]}, show="chance")
    assert found.frame["chance"].tolist() == [5, 4]
    assert (found.dims, found.absent) == (["tac"], {"tac": [9]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "asks for nothing"),
        ({"least": "f", "greatest": "f"}, "not both"),
        ({"least": "f", "for_each": "f"}, "for_each: has f"),
        ({"least": "rsk"}, "least: 'rsk' is unknown; did you mean 'risk'"),
        ({"least": "f", "table": "sumary"}, "table: .* did you mean 'summary'"),
        ({"least": "f", "at": {"f": 7}}, "at.f: no row has f 7; there are 0-1"),
        ({"least": "name"}, "holds words"),
        ({"least": "f", "name": "../x"}, "name: "),
        ({"least": "f", "subject_to": [{"statistic": "risk"}]}, "either at_most or at_least"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(gm.InputError, match=message):
        answer(source(risk=("f", [0.1, 0.5]), name=("f", ["a", "b"])), **keys)


def test_combinations_of_labels_can_be_left_out():
    tables = source(harvest=(("period", "f"), [[9, 8, 1], [7, 2, 3]]))
    without = [{"period": 0, "f": [0, 1]}, {"period": 1, "f": 0}]
    found = answer(tables, greatest="harvest", without=without)
    assert found.frame.to_dict("records") == [{"period": 1, "f": 2, "harvest": 3}]
    with pytest.raises(gm.InputError, match="without: leaves no rows"):
        answer(tables, show="harvest", without={"period": [0, 1]})
    with pytest.raises(gm.InputError, match="without: 'perod' is unknown"):
        answer(tables, show="harvest", without={"perod": 0})


def test_a_choice_without_a_figure_is_counted():
    tables = source(harvest=("f", [1, np.nan, 3, 4]), risk=("f", [0, 0, 0, np.nan]))
    found = answer(tables, greatest="harvest", subject_to=[SAFE])
    assert (found.points(), found.blank) == ([{"f": 2}], 2)
