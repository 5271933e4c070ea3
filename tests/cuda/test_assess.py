"""Assessments as jobs on the device."""

import numpy as np

import gpumse as gm
from gpumse.compute import on_device
from gpumse.resources import EXAMPLES


def test_a_retrospective_stays_on_the_device_and_agrees_with_numpy(cupy):
    hake = gm.Data(path=EXAMPLES / "hake_like", years=(1984, 1991)).load()
    method = gm.LaurecShepherd(oldest_ratio=gm.each("ratio", [0.9, 1]))
    save = ["ssb", "survivors", "residuals", "mohn_rho_ssb"]
    got = gm.retrospective(hake, method, 1, save=save, backend="cuda", on_device=True)
    expected = gm.retrospective(hake, method, 1, save=save, backend="numpy")
    assert got.attrs["notes"] == expected.attrs["notes"]
    for name in save:
        assert on_device(got[name].data)
        np.testing.assert_allclose(got[name].data.get(), expected[name], 1e-6, 1e-9)
