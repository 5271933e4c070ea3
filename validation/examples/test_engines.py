"""Every example has the same bits on both engines."""

import re
import shlex

import pytest
import xarray as xr

from gpumse.resources import EXAMPLES
from tests.engines.comparing import EAGER_ONLY, assert_same_values
from validation.examples.freeze import NAMES, run_example

WITH_A_LOOP = ("simulation", "tuning", "reference_points", "mixed_fishery")


@pytest.mark.parametrize("precision", ["64", "32"])
@pytest.mark.parametrize("name", [name for name in NAMES if name not in EAGER_ONLY])
def test_fused_and_eager(name, precision, tmp_path):
    quick = re.search(r"^# quick:(.*)", (EXAMPLES / f"{name}.toml").read_text("utf-8"), re.M)
    flags = [*shlex.split(quick[1] if quick else ""), "--precision", precision, "--no-report"]
    for engine in ("fused", "eager"):
        run_example(name, tmp_path / engine, *flags, "--engine", engine)
    fused, eager = (tmp_path / "fused", tmp_path / "eager")
    assert (fused / "summary.csv").read_bytes() == (eager / "summary.csv").read_bytes()
    fused, eager = (xr.open_zarr(out / "results.zarr", chunks=None) for out in (fused, eager))
    assert_same_values(fused, eager)
    assert eager.attrs["engine"] == "eager"
    assert (fused.attrs["engine"] == "fused") == (fused.attrs["kind"] in WITH_A_LOOP)
