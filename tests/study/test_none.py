"""The word "none" in a study file."""

import numpy as np
import pandas as pd
import pytest

import gpumse as gm
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.study.file import parse_override, read_study
from tests.study.small_study import STUDY

CAPS = 'procedure.cap={ each = { none = "none", capped = { lower = 0.99, upper = 1.01 } } }'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY, encoding="utf-8")
    return tmp_path / "study.toml"


def read(path, *overrides):
    return read_study(path, [parse_override(text) for text in overrides])


def test_none_is_a_study_without_the_key_when_stored_resumed_and_replayed(gpumse, path, tmp_path):
    both, bare = tmp_path / "both", tmp_path / "bare"
    run = ["run", path, "--no-report", "--set", CAPS, "--out", both]
    assert gpumse(*run, "--replicates", 4)[0] == gpumse(*run, "--resume")[0] == 0
    path.write_text(STUDY.replace("cap = { lower = 0.8 }\n", ""), encoding="utf-8")
    assert gpumse("run", path, "--no-report", "--out", bare)[0] == 0
    catch = gm.open_results(both).catch
    expected = gm.open_results(bare).catch
    np.testing.assert_array_equal(catch.sel(cap="none"), expected)
    assert (catch.sel(cap="capped") != expected).any()
    replayed = gm.replay(both, 5, cap="none", f_target=0.3).catch
    np.testing.assert_array_equal(replayed, expected.sel(f_target=0.3, replicate=5))
    assert pd.read_csv(both / "tables/best_by_option.csv").cap.tolist() == ["none", "capped"]


@pytest.mark.parametrize("times", ["300", '{ point = "blim" }'])
def test_it_may_stand_among_numbers(path, times):
    study = read(path, f'procedure.rule.limit={{ each = ["none", 0.5], times = {times} }}')
    limit = study.procedure.rule.limit
    assert limit.labels == ("none", "0.5")
    assert (limit.alternatives[0], limit.alternatives[1].values) == (None, 150)


def test_it_takes_away_a_key_a_default_a_file_or_a_section(path):
    study = read(path, "procedure.cap=none", "procedure.banking=none", "tuning=none")
    assert (study.procedure.cap, study.procedure.banking, study.kind) == (None, None, "simulation")
    assert (gm.Xsa().taper_years, gm.Xsa(taper_years="none").taper_years) == (20, None)
    assert gm.Data(path="cod", discard_numbers="none").discard_numbers is None


def test_the_word_stays_where_it_is_a_value_or_text(path):
    study = read(path, "stock.plus_group=none", "stock.name=none", "title=none", "run.save=none")
    assert (study.stock.plus_group, study.stock.name, study.title) == ("none",) * 3
    assert study.run.save == ()
    assert gm.Conditioning(plus_group="none").plus_group == "none"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("procedure.advice_lag=none", "advice_lag: cannot be .* absent; expected whole number"),
        ('procedure.rule.trigger={ each = ["none", 1] }', "trigger.each.none: cannot be"),
        ("procedure.implementation=none", 'absent; expected "as_advised" or "error"'),
    ],
)
def test_a_key_that_cannot_be_absent_refuses_it(path, override, message):
    with pytest.raises(gm.InputError, match=message):
        read(path, override)


def test_a_key_is_idle_only_if_every_alternative_is_none():
    refuse_idle_keys(gm.Xsa(taper_years={"each": ["none", 9]}, taper_power=2))
    with pytest.raises(gm.InputError, match="taper_power: has no effect"):
        refuse_idle_keys(gm.Xsa(taper_years="none", taper_power=2))
