"""The demonstration study at its full size, through the command."""

import pandas as pd
import pytest
import xarray as xr

from tests.cli.test_command import (
    COD,
)


def test_the_cod_example(gpumse, tmp_path):
    code, out, _ = gpumse("run", COD, "--out", tmp_path)
    assert code == 0
    assert "greatest yield" not in out
    assert "6 for period 5; 10 for period 10.\n  Marchal and Horwood (1995): " in out
    summary = pd.read_csv(tmp_path / "summary.csv").set_index(["period", "target_ratio"])
    names = [
        "prob_ever_below",
        "prob_below",
        "mean_ssb",
        "mean_catch",
        "sd_catch",
        "prob_closed",
        "prob_capped",
    ]
    assert list(summary)[:14] == [column for name in names for column in (name, f"{name}_se")]
    assert len(summary) == 6 * 39
    least = pd.read_csv(tmp_path / "tables/least_safe_target.csv", index_col="period")
    safe = summary.query("prob_below <= 0.05").reset_index()
    assert least.target_ratio.equals(safe.groupby("period").target_ratio.min())
    best = summary.loc[5, 7.5]
    assert best.mean_catch == pytest.approx(7843, abs=3 * best.mean_catch_se)
    results = xr.open_zarr(tmp_path / "results.zarr")
    assert results.ssb.sizes == {"period": 6, "target_ratio": 39, "replicate": 200, "year": 200}
    assert results.catch.sel(period=5, target_ratio=7.5).values.mean() == pytest.approx(
        best.mean_catch
    )
    page = (tmp_path / "report.html").read_text()
    assert page.count("data:image/png") == len(list((tmp_path / "figures").iterdir())) >= 6
