"""Each assessment in the loop, with a real past, surveys and fleets, on the device."""

import numpy as np
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES


@pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")
@pytest.mark.parametrize("method", [gm.LaurecShepherd(), gm.Xsa(power_age=2), gm.Adapt()])
def test_a_year_makes_no_copy_to_the_host_and_agrees_with_numpy(count, method):
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    fit = gm.assess(hake, method, backend="numpy")
    errors = {"catch_cv": 0.1, "effort_cv": 0.1, "weight_cv": 0.1, "commercial_indices": True}
    procedure = gm.Procedure(
        observer=gm.observer_from_fit(hake, method, fit).replace(**errors),
        estimator=gm.FullAssessment(method=method),
        rule=gm.Transition(reference="f0.1", blend=0.5),
    )
    stock, results = gm.condition([hake, fit], backend="numpy"), {}

    def simulate(backend, years):
        result = gm.simulate(stock, procedure, years=years, replicates=3, backend=backend)
        results[backend] = result.catch.values

    simulate("cuda", 2)  # the backend checks itself on first use
    short, long = (count(lambda years=years: simulate("cuda", years)) for years in (2, 4))
    print(f"{(long['launches'] - short['launches']) / 2:.0f} launches a year")
    assert long["downloads"] == short["downloads"]
    simulate("numpy", 4)
    np.testing.assert_allclose(results["cuda"], results["numpy"], rtol=1e-5)
