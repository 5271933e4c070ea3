"""Catch options on the device. The example's test covers the standard list in 64 bits."""

import numpy as np
import xarray as xr

import gpumse as gm
from tests.stocks import COD, cod


def test_fleets_that_fish_before_spawning_in_32_bits(cupy):
    fleets = xr.DataArray([0.3, 0.7], coords={"fleet": ["net", "trawl"]})
    selectivity = fleets * xr.DataArray(COD["selectivity"], dims="age")
    stock = cod(selectivity=selectivity, f_before_spawning=0.2)
    rule = gm.Escapement(escapement=20_000)
    options = {"own": {"f": 0.3 * fleets}, "ssb": {"ssb": 20_000}, "rule": rule, "no": {"ssb": 1e6}}
    device, host = (
        gm.catch_options(stock, options, replicates=3, backend=backend, precision=precision)
        for backend, precision in (("cuda", 32), ("numpy", 64))
    )
    for name in ("catch", "fbar", "ssb_after", "status"):
        np.testing.assert_allclose(device[name], host[name], rtol=1e-4)
