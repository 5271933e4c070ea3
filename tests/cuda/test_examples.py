"""Every example study, small and short, through the command line on cuda and on numpy.

A study's comment line `# quick: FLAGS` holds the flags that make it small and short.
"""

import os
import re
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpumse.cli import main
from gpumse.compute import get_backend
from gpumse.compute.cuda import CudaBackend
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from tests.engines.comparing import EAGER_ONLY

STUDIES = sorted(EXAMPLES.glob("*.toml"))
COD = EXAMPLES / "celtic_cod.toml"
TOLERANCE = 1e-7
AGAINST_NATIVE = {"state_space_in_loop"}
"""The twin of a fit in the loop agrees with the kernel only to that fit's own tolerance."""


@pytest.fixture
def run(cupy, tmp_path, monkeypatch):
    """Runs a study in this process, where the device is, and returns its output folder."""
    monkeypatch.chdir(EXAMPLES)

    def run_study(study, backend, *flags):
        quick = re.search(r"^# quick:(.*)", study.read_text(encoding="utf-8"), re.M)
        out = tmp_path / str(len(list(tmp_path.iterdir())))
        command = ["run", str(study), "--out", str(out), "--backend", backend, "--no-report"]
        flags = [*shlex.split(quick[1] if quick else ""), *flags]
        with pytest.raises(SystemExit) as stopped:
            main([*command, *flags])
        assert not stopped.value.code
        return out

    return run_study


def assert_close(got, expected, name, tolerance):
    if expected.dtype.kind != "f":
        return np.testing.assert_array_equal(got, expected, name)
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    # The floor is for what is zero but for rounding, such as the error of a constant.
    floor = tolerance * max(largest, 1e-3)
    return np.testing.assert_allclose(got, expected, 0, floor, err_msg=name)


def assert_same_results(got, expected, tolerance):
    tables = sorted(path.name for path in expected.glob("*.csv"))
    assert "summary.csv" in tables
    for name in tables:
        ours = pd.read_csv(got / name)
        theirs = pd.read_csv(expected / name)
        assert list(ours) == list(theirs)
        for column in theirs:
            assert_close(ours[column].to_numpy(), theirs[column].to_numpy(), column, tolerance)
    ours, theirs = (xr.open_zarr(out / "results.zarr", chunks=None) for out in (got, expected))
    assert set(ours) == set(theirs)
    for name in set(theirs) - {"largest_gradient"}:  # that is what rounding leaves
        assert_close(ours[name].values, theirs[name].values, name, tolerance)


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.stem)
def test_agrees_with_numpy_and_has_the_same_bits_fused(run, study, monkeypatch):
    launched = []
    launch = CudaBackend._run

    def recorded(backend, kernel, *arguments):
        launched.append(kernel)
        return launch(backend, kernel, *arguments)

    monkeypatch.setattr(CudaBackend, "_run", recorded)
    eager = run(study, "cuda", "--engine", "eager")
    assert_same_results(
        eager, run(study, "native" if study.stem in AGAINST_NATIVE else "numpy"), TOLERANCE
    )
    assert launched, "no kernel ran on the device"
    has_a_loop = read_study(study).kind in ("simulation", "tuning", "reference_points")
    if has_a_loop and study.stem not in EAGER_ONLY:
        fused = run(study, "cuda", "--engine", "fused")
        assert xr.open_zarr(fused / "results.zarr").attrs["engine"] == "fused"
        assert_same_results(fused, eager, tolerance=0)


@pytest.mark.parametrize("period", [1, 5])
def test_a_year_of_celtic_sea_cod_takes_few_launches_and_no_copy(run, count, period):
    """One case in one block, so that what two lengths of run differ by is its years alone."""

    def cost(years):
        flags = ["--set", f"years={years}", "--set", f"procedure.rule.period={period}"]
        return count(lambda: run(COD, "cuda", "--engine", "eager", *flags))

    get_backend("cuda", 64)  # it checks itself on first use
    short = cost(20)
    long = cost(60)
    launches = (long["launches"] - short["launches"]) / 40
    print(f"{launches:.1f} launches a year")
    assert 1 < launches <= 30
    assert long["downloads"] == short["downloads"]
    assert long["uploads"] == short["uploads"]


def test_without_a_device_the_command_exits_2_with_the_cure(tmp_path):
    command = ["run", COD, "--out", tmp_path / "out", "--backend", "cuda"]
    done = subprocess.run(
        [sys.executable, "-c", "from gpumse.cli import main; main()", *command],
        env=os.environ | {"CUDA_VISIBLE_DEVICES": "", "COLUMNS": "400"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 2
    assert re.search("cuda backend cannot run: .*; (install one|check nvidia-smi)", done.stderr)
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.rglob("results.zarr"))
