"""The future's biology is the mean of recent years, by year or by fish."""

import numpy as np

from gpumse.population.future_biology import future_biology

RECENT = {
    "maturity": np.array([[0.0, 1], [0.5, 1]]),
    "stock_weight": np.array([[1.0, 2], [3, 4]]),
    "landed_share": np.array([[1.0, 1], [0.5, 1]]),
    "catch_weight": np.array([[2.0, 2], [8, 4]]),
    "discard_weight": np.array([[9.0, 1], [1, 3]]),
}


def means(**weights):
    return {name: mean.tolist() for name, mean in future_biology(np, RECENT, **weights).items()}


def test_every_year_counts_alike_by_default():
    assert list(means().values()) == [[0.25, 1], [2, 3], [0.75, 1], [5, 3], [5, 2]]


def test_every_fish_counts_alike_where_there_are_any():
    assert means(numbers=np.array([[3.0, 0], [1, 0]]), caught=np.array([[2.0, 0], [6, 5]])) == {
        "maturity": [0.25, 1],
        "stock_weight": [1.5, 3],
        "landed_share": [0.625, 1],
        "catch_weight": [5.6, 4],
        "discard_weight": [1, 2],
    }
