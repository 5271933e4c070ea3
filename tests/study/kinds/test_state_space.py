"""Studies with the state-space assessment, through the command."""

import shutil

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES

SMALL = ("--replicates", "3", "--set", "years=3", "--set", "statistics.windows={}", "--no-report")


@pytest.fixture
def folder(tmp_path):
    shutil.copytree(EXAMPLES / "whiting_like", tmp_path / "whiting_like")
    for name in ("state_space", "state_space_in_loop"):
        shutil.copy(EXAMPLES / f"{name}.toml", tmp_path)
    return tmp_path


def test_the_report_has_intervals_and_every_diagnostic(gpumse, folder):
    gpumse(
        "run", folder / "state_space.toml", "--out", folder / "out", "--set", "assessment.peels=1"
    )
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    for part in (
        "Their 95% intervals",
        "Residuals by fleet",
        "Residuals of the catch",
        "Retrospective",
        "Leaving out one fleet",
        "logSdLogObs_0",
    ):
        assert part in page
    results = gm.open_results(folder / "out")
    table = pd.read_csv(folder / "out/tables/stock_summary.csv")
    np.testing.assert_allclose(table.ssb_high, results.ssb * np.exp(2 * results.sd_log_ssb))
    assert results.leave_one_out_ssb.sizes == {"without": 3, "year": 36}


def test_a_run_replays_without_its_files_and_resumes_only_under_the_same_configuration(
    gpumse, folder
):
    command = ("run", folder / "state_space_in_loop.toml", "--out", folder / "out", *SMALL)
    assert gpumse(*command)[0] == gpumse(*command, "--resume")[0] == 0
    config = folder / "whiting_like/model.cfg"
    config.write_text(config.read_text().replace('"AR"', '"ID"'))
    assert "file of assessment.method has changed" in gpumse(*command, "--resume")[2]
    shutil.rmtree(folder / "whiting_like")
    stored = gm.open_results(folder / "out")
    again = gm.replay(folder / "out", 1, f_target=0.5)
    np.testing.assert_array_equal(
        again.catch.squeeze(), stored.catch.sel(replicate=1, f_target=0.5)
    )


def test_init_proposes_it_where_the_catches_have_gaps(gpumse, folder):
    gpumse("init", folder / "whiting_like", "--out", folder / "study.toml")
    assert 'kind = "state_space"' in (folder / "study.toml").read_text(encoding="utf-8")
