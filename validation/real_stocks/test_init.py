"""`gpumse init` on working groups' files."""

import re
from pathlib import Path

import pandas as pd
import pytest

import gpumse as gm
from gpumse.study.file import read_study
from tests.study.init.test_init import command, ran, written


@pytest.mark.parametrize(
    ("stock", "section", "key", "value"),
    [
        ("celtic-sea-cod", "data", "plus_group", 7),
        ("north-sea-herring", "conditioning", "recruit_lag", 1),
        ("iceland-herring", "conditioning", "recruit_lag", 3),
        ("rockall-haddock", "conditioning", "recruit_lag", 1),
        ("southern-hake", "data", "ages", [1, 8]),
        ("northeast-atlantic-mackerel", "data", "plus_group", 12),
        ("georges-bank-haddock", "data", "path", "GBHADDOCK_VPA.RDAT"),
    ],
)
def test_real_stocks_run_with_no_edit(tmp_path, reference, stock, section, key, value):
    found = written(reference(f"data/{stock}"), tmp_path)[section][key]
    assert (Path(found).name if key == "path" else found) == value
    assert "full loop" in ran(tmp_path).results.trial


@pytest.mark.parametrize(
    ("given", "chosen"),
    [
        ("north-sea-plaice-flr/ple4.RData", "ple4.RData"),
        ("american-plaice", "Run1SAMfit.RData"),
        ("gulf-of-maine-cod", "GOMCOD_ASAP.RDAT"),
    ],
)
def test_another_tools_assessment_runs_at_full_size(tmp_path, reference, capsys, given, chosen):
    assert Path(written(reference(f"data/{given}"), tmp_path)["data"]["path"]).name == chosen
    assert command("run", tmp_path / "study.toml", "--out", tmp_path / "out") == 0
    assert re.search("^(The best|No) rule", capsys.readouterr().out, re.M)
    summary = pd.read_csv(tmp_path / "out/summary.csv")
    assert (summary.prob_failed == 0).all()
    assert ((summary.median_landings_long > 0) == (summary.f_target > 0)).all()
    assert "full loop" in set(pd.read_csv(tmp_path / "out/tables/tuned_rule.csv").trial)


def test_north_sea_cod_gets_a_confirmed_rule_for_the_recruitment_of_late(tmp_path, reference):
    """ICES dates the stock's poor recruitment from 1998."""
    study = written(reference("data/north-sea-cod"), tmp_path)
    assert study["data"]["plus_group"] == 7
    assert study["conditioning"]["recruitment"]["years"]["each"]["recent"] == [1998, 2011]
    assert command("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--no-report") == 0
    winner = pd.read_csv(tmp_path / "out/tables/tuned_rule.csv").set_index(["trial", "regime"])
    assert winner.prob3_long.loc[["search", "fresh", "full loop"]].max() <= 0.05
    seen = gm.assess(read_study(tmp_path / "study.toml").data.load(), gm.StateSpace()).ssb.max()
    assert winner.median_ssb_long.loc["fresh", "recent"] < 2 * seen


def test_a_defective_file_is_named(tmp_path, reference, capsys):
    data = reference("data/west-of-scotland-herring")
    assert command("init", data, "--out", tmp_path / "study.toml") == 2
    assert "natmor.txt, line 58" in capsys.readouterr().err
