"""What a new version number or a new attribute must not take from results that are stored."""

import re
from pathlib import Path

import pytest
import xarray as xr

import gpumse as gm
from tests.ensemble.jobs import command

HERE = Path(__file__).parent
CHANGELOG = (HERE.parents[2] / "CHANGELOG.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("version", [1, 2])
def test_a_frozen_store_is_inspected(capsys, version):
    code, text = command(capsys, "inspect", HERE / f"format_{version}")
    assert code == 0
    assert f"Results in format {version}" in text
    assert "Engine: eager" in text


@pytest.mark.parametrize("release", re.findall(r"^## ([\d.]+)$", CHANGELOG, re.M))
def test_results_of_every_release_are_replayed(release):
    results = gm.open_results(HERE / "format_2")
    results.attrs["gpumse_version"] = release
    xr.testing.assert_allclose(gm.replay(results, 6).ssb, results.ssb.sel(replicate=[6]).squeeze())
