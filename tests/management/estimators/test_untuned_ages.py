"""An assessment in the loop whose survey misses the youngest age."""

import numpy as np
import pytest

import gpumse as gm
from tests.stocks import cod


@pytest.mark.parametrize("method", [gm.Adapt(), gm.LaurecShepherd()])
def test_the_youngest_year_class_is_sized_through_a_closure(method):
    seen = []

    @gm.rule(sets="fbar")
    def closing(outlook):
        seen.append(outlook.population.numbers[1, 0])
        return 0.0 if outlook.year in (10, 11) else 0.3

    stock = cod(noise=None, selectivity=[0.1, 1, 1, 1, 1, 1, 1])
    procedure = gm.Procedure(
        observer=gm.CatchAtAge(surveys={"autumn": {"catchability": [0, 1, 1, 1, 1, 1, 0]}}),
        estimator=gm.FullAssessment(method=method),
        rule=closing(),
        first_year=8,
    )
    result = gm.simulate(
        stock, procedure, years=14, replicates=1, save=["numbers"], backend="numpy"
    )
    np.testing.assert_allclose(
        seen, result.numbers.sel(replicate=0, age=2, year=range(8, 15)), 0.02
    )
