"""`gpumse init` on working groups' files."""

import pytest

from tests.study.init.test_init import command, ran, written


@pytest.mark.parametrize(
    ("stock", "section", "key", "value"),
    [
        ("celtic-sea-cod", "data", "plus_group", 7),
        ("north-sea-cod", "data", "plus_group", 7),
        ("north-sea-herring", "conditioning", "recruit_lag", 1),
        ("iceland-herring", "conditioning", "recruit_lag", 3),
        ("rockall-haddock", "conditioning", "recruit_lag", 1),
        ("southern-hake", "data", "ages", [1, 8]),
        ("northeast-atlantic-mackerel", "data", "plus_group", 12),
        ("american-plaice", "data", "plus_group", 11),
        ("georges-bank-haddock", "data", "plus_group", 9),
        ("gulf-of-maine-cod", "points", "blim", "breakpoint"),
    ],
)
def test_real_stocks_run_with_no_edit(tmp_path, reference, stock, section, key, value):
    assert written(reference(f"data/{stock}"), tmp_path)[section][key] == value
    ran(tmp_path)


def test_a_defective_file_is_named(tmp_path, reference, capsys):
    data = reference("data/west-of-scotland-herring")
    assert command("init", data, "--out", tmp_path / "study.toml") == 2
    assert "natmor.txt, line 58" in capsys.readouterr().err
