import numpy as np
import pytest

import gpumse as gm
from tests.stocks import cod


@pytest.mark.parametrize("engine", ["eager", "fused"])
def test_the_ages_have_their_sds_and_err_together(engine):
    sigma = np.linspace(0.1, 0.4, 7)
    noise = gm.AssessmentError(sigma=sigma.tolist(), correlation=0.6)
    stock = cod(start=gm.Numbers(numbers=100, noise=noise))
    procedure = gm.Procedure(rule=gm.ConstantF(f=0))
    options = {"years": 1, "replicates": 20_000, "save": ["numbers"], "engine": engine}
    logs = np.log(gm.simulate(stock, procedure, **options).numbers.values[:, 0] / 100)
    np.testing.assert_allclose(logs.mean(axis=0), 0, atol=0.01)
    np.testing.assert_allclose(logs.std(axis=0), sigma, rtol=0.02)
    np.testing.assert_allclose(np.corrcoef(logs.T), 0.6 + 0.4 * np.eye(7), atol=0.02)
