"""The real surveys, carried on for a stock that another assessment has sized."""

import numpy as np
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES


def test_twice_the_fish_are_half_as_catchable():
    folder = EXAMPLES / "whiting_like"
    data = gm.Data(path=folder).load()
    method = gm.StateSpace(config=folder / "model.cfg")
    fit = gm.assess(data, method)
    own = gm.observer_from_fit(data, method, fit).surveys
    doubled = gm.observer_from_fit(data, method, fit, fit.assign(numbers=2 * fit.numbers)).surveys
    assert {survey.measures for survey in own.values()} > {"numbers_at_age"}
    for name, survey in own.items():
        expected = survey.catchability.values * 0.5**survey.power.values
        np.testing.assert_allclose(doubled[name].catchability.values, expected, rtol=1e-12)
    with pytest.raises(gm.InputError, match="truth: lacks fishing_mortality"):
        gm.observer_from_fit(data, method, fit, fit[["numbers"]])
