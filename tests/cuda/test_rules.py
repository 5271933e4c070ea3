"""Every rule's array code on the device, a user's own included."""

import runpy

import numpy as np
import pytest
import xarray as xr

import gpumse as gm
from gpumse.resources import EXAMPLES
from tests.stocks import COD, cod

FLEETS = xr.DataArray([0.3, 0.7], coords={"fleet": ["net", "trawl"]})
RULES = {
    "rebuild": gm.AdviceRule(f_target=0.6, trigger=3e4, limit=2.5e4, below_limit="rebuild"),
    "floor": gm.AdviceRule(f_target=0.6 * FLEETS, trigger=3e4, limit=2.5e4, below_limit="floor"),
    "forty_ten": gm.HockeyStickRule(f_target=0.3, trigger=4e4, limit=1e4, falls="catch"),
    "escapement": gm.Escapement(escapement=25_000, f_cap=0.5),
    "index": gm.IndexRule(trigger=25_000),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_agrees_with_numpy(cupy, rule):
    selectivity = FLEETS * xr.DataArray(COD["selectivity"], dims="age")
    stock = cod(selectivity=selectivity, f_before_spawning=0.2 * (rule == "rebuild"))
    procedure = gm.Procedure(estimator=gm.NoisyNumbers(cv=0.2), rule=RULES[rule], advice_lag=1)
    device, host = (
        gm.simulate(stock, procedure, years=4, replicates=5, backend=backend).catch
        for backend in ("cuda", "numpy")
    )
    np.testing.assert_allclose(device, host, rtol=1e-9)


def test_the_custom_rule_example(cupy):
    compare = runpy.run_path(str(EXAMPLES / "custom_rule.py"))["compare"]
    device = compare(4, "cuda")
    host = compare(4, "numpy")
    for name in ("catch", "lean_years", "tac_variability"):
        np.testing.assert_allclose(device[name], host[name], rtol=1e-9)
