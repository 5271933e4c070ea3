import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.reporting.catch_options import option_findings, option_tables

# Without M, the 1,000 fish of age 1 are the next year's catch or the spawners of the year after.
STUDY = """
kind = "catch_options"

[stock]
ages = [1, 2, 3]
natural_mortality = 0
stock_weight = 1
maturity = [0, 0, 1]
selectivity = [0, 1, 0]
fbar_ages = [2, 2]
plus_group = "none"
first_year = 2025
start = { kind = "numbers", numbers = [1000, 900, 0] }
recruitment = { curve = { kind = "constant", recruits = 1000 } }

[catch_options]
intermediate = { catch = 420 }
options = { msy = { f = 0.27 }, rollover = { catch = 380 }, "<b>=1" = { ssb = 1650 } }
"""
NOISE = ("--set", "stock.start.noise={ kind = 'lognormal', sigma = 0.2 }")


@pytest.fixture
def run(gpumse, tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    return lambda *flags: gpumse("run", tmp_path / "study.toml", "--out", tmp_path / "out", *flags)


def summary(tmp_path):
    return pd.read_csv(tmp_path / "out" / "summary.csv").set_index("option")


def test_the_table_the_terminal_and_the_page(run, tmp_path):
    code, said, _ = run()
    assert code == 0
    table = summary(tmp_path)
    catch = np.array([1000 * -np.expm1(-0.27), 380, 0])
    np.testing.assert_allclose(table.catch, catch)
    np.testing.assert_allclose(table.ssb_after, 1000 - catch)
    np.testing.assert_allclose(table.ssb_change, (1000 - catch) / 480 - 1)
    np.testing.assert_allclose(table.tac_change, catch / 420 - 1)
    assert table.reached.tolist() == [True, True, False]
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for text in (table.note.iloc[2], said, page):
        assert "be reached: the SSB falls short even with no fishing" in text
    assert "<b>" not in page
    assert "&lt;b&gt;=1" in page
    stored = gm.open_results(tmp_path / "out")
    assert all(sentence in said for sentence in option_findings(stored).results)
    headings = [heading for one in option_tables(stored) for heading in one.frame]
    assert "SSB in 2027 (t)" in headings
    assert not set(headings) & set(stored.variables)


def test_points_stand_for_options_and_the_limit(run, tmp_path):
    points = "points={ blim = 500, goal = { kind = 'bpa', sigma = 0.1 }, fmsy = 0.2 }"
    options = "{ a = 'goal', b = { point = 'fmsy', times = 2 }, c = { catch = { point = 'blim', times = 1.2 } } }"  # noqa: E501
    settings = [points, f"catch_options.options={options}", "catch_options.intermediate.catch=2e3"]
    code, said, _ = run("--no-report", *(part for one in settings for part in ("--set", one)))
    assert code == 0
    table = summary(tmp_path)
    np.testing.assert_allclose(table.ssb_after, [500 * np.exp(0.1645), 1000 * np.exp(-0.4), 400])
    assert table.prob_below.tolist() == [0, 0, 1]
    assert table.basis.tolist() == ["SSB = goal", "F = 2 x Fmsy", "Catch = 600"]
    assert all("The intermediate year cannot be reached" in text for text in (*table.note, said))


def test_a_resumed_run_is_the_longer_one_and_no_other(run, tmp_path):
    flags = (*NOISE, "--no-report", "--replicates")
    assert run(*flags, 9)[0] == 0
    assert run(*flags, 9)[0] == 2
    assert run(*flags, 15, "--resume")[0] == 0
    resumed = summary(tmp_path)
    code, _, error = run(*flags, 15, "--resume", "--set", "catch_options.last_tac=1")
    assert code == 2
    assert "another run" in error
    assert run(*flags, 15, "--force")[0] == 0
    pd.testing.assert_frame_equal(summary(tmp_path), resumed)
    assert resumed.catch_se["msy"] > 0
    replayed = gm.replay(tmp_path / "out", 3)
    assert replayed.catch.sel(option="msy") == pytest.approx(resumed.catch["msy"])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("statistics.limit=5", "statistics: has no place in catch options; remove it, and write"),
        ("catch_options.intermediate=statusquo", "did you mean 'status_quo'"),
        ("stock.first_year={ each = [1, 2] }", "stock.first_year: must be the same"),
    ],
)
def test_bad_input_exits_2(run, setting, message):
    code, _, error = run("--set", setting)
    assert code == 2
    assert message in " ".join(error.split())
