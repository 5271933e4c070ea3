"""The parts of a Monte Carlo assessment that its example leaves out."""

import numpy as np
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")


@pytest.mark.parametrize(("recruitment", "precision"), [("shepherd", 64), ("lognormal", 32)])
def test_every_variable_agrees_with_numpy(cupy, recruitment, precision):
    hake = gm.Data(path=EXAMPLES / "hake_like", years=(1985, 1991)).load()
    errors = gm.Uncertainty(
        index={"cv": gm.each("cv", [0.1, 0.2]), "distribution": "normal"},
        ageing={"sample_size": 2000, "sd": 0.2},
        index_ageing={"sd": 0.2},
    )
    method = gm.Adapt(reweight=False)
    predictions = gm.Predictions(
        recruitment=recruitment,
        tacs=[6e4],
        years=2,
        recruit_lag=1,
        landed_share=[0.6, 0.5, 0.8, *[1] * 6],
        bias_correction=True,
        options={"fixed": {"tacs": [6e4]}},
    )
    got, expected = (
        gm.monte_carlo(
            hake.assign(f_before_spawning=0.2),
            errors,
            method,
            predictions,
            replicates=2,
            save=["all"],
            backend=backend,
            precision=precision,
        )
        for backend in ("cuda", "numpy")
    )
    assert (got.failed_share == 0).all()
    tolerance = 1e-6 if precision == 64 else 2e-3
    for name in expected.keys() - {"iterations", "deterministic_iterations"}:
        np.testing.assert_allclose(got[name], expected[name], tolerance, tolerance, err_msg=name)
