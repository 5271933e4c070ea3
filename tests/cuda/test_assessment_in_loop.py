"""Each assessment in the loop, with a real past, surveys and fleets, on the device."""

import numpy as np
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.management.estimators.test_state_space import METHOD, WHITING
from tests.management.estimators.test_state_space import study as state_space_study
from tests.management.observation.test_real_past import STOCK, surveyed

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")


@pytest.fixture(
    scope="module",
    params=[gm.LaurecShepherd(), gm.Xsa(power_age=2), gm.Adapt()],
    ids=lambda method: method.kind,
)
def catch(request):
    """Simulates the catch on a backend for so many years."""
    method = request.param
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    fit = gm.assess(hake, method, backend="numpy")
    errors = {"catch_cv": 0.1, "effort_cv": 0.1, "weight_cv": 0.1, "commercial_indices": True}
    errors |= {"ageing": {"sample_size": 2000, "sd": 0.2}} if method.kind == "adapt" else {}
    procedure = gm.Procedure(
        observer=gm.observer_from_fit(hake, method, fit).replace(**errors),
        estimator=gm.FullAssessment(method=method),
        rule=gm.Transition(reference="f0.1", blend=0.5),
    )
    stock = gm.condition([hake, fit], backend="numpy")

    def simulate(backend, years):
        return gm.simulate(stock, procedure, years=years, replicates=3, backend=backend).catch

    return simulate


def test_agrees_with_numpy(cupy, catch):
    np.testing.assert_allclose(catch("cuda", 4), catch("numpy", 4), rtol=1e-5)


def test_a_year_makes_no_copy_to_the_host(count, catch):
    catch("cuda", 2)  # the backend checks itself on first use
    short = count(lambda: catch("cuda", 2))
    long = count(lambda: catch("cuda", 4))
    print(f"{(long['launches'] - short['launches']) / 2:.0f} launches a year")
    assert long["launches"] > short["launches"]
    assert long["downloads"] == short["downloads"]


@pytest.mark.parametrize("method", [gm.Adapt(oldest_ages=2), gm.LaurecShepherd()])
def test_a_late_survey_and_a_first_cap_agree_with_numpy(cupy, method):
    """Laurec-Shepherd cannot use a late survey, so every one of its fits fails."""
    procedure = gm.Procedure(
        observer=surveyed(lag=2),
        estimator=gm.FullAssessment(method=method),
        rule=gm.IndexRule(trigger=500),
        cap=gm.TacCap(),
    )
    device, host = (
        gm.simulate(STOCK, procedure, years=3, replicates=2, backend=backend).catch
        for backend in ("cuda", "numpy")
    )
    np.testing.assert_allclose(device, host, rtol=1e-5)


def test_the_state_space_model_agrees_with_the_cpu_and_never_waits(count):
    stock, procedure = state_space_study(replicates=3)

    def catch(backend, years, engine="eager"):
        return gm.simulate(stock, procedure, years=years, backend=backend, engine=engine).catch

    np.testing.assert_allclose(catch("cuda", 3), catch("native", 3), rtol=1e-6)
    np.testing.assert_array_equal(catch("cuda", 3, "fused"), catch("cuda", 3))
    short, long = (count(lambda years=years: catch("cuda", years)) for years in (2, 4))
    assert long["launches"] > short["launches"]
    assert long["downloads"] == short["downloads"]


def test_a_state_space_fit_and_an_estimator_of_ones_own_agree_with_the_cpu(cupy):
    device, host = (gm.assess(WHITING, METHOD, backend=name) for name in ("cuda", "native"))
    for name in ("ssb", "sd_log_ssb", "parameter_sd", "residuals"):
        np.testing.assert_allclose(device[name], host[name], rtol=1e-4, atol=1e-6)
    stock, procedure = state_space_study(replicates=2)

    @gm.estimator
    def by_eggs(data, scale=100.0):
        return {"ssb": scale * float(data.biomass_index.mean())}

    procedure = procedure.replace(estimator=by_eggs())
    device, host = (
        gm.simulate(stock, procedure, years=2, backend=name) for name in ("cuda", "native")
    )
    np.testing.assert_allclose(device.catch, host.catch, rtol=1e-6)
